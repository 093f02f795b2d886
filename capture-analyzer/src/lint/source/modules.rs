//! Finds the file of each `mod name;`.

use std::path::{Path, PathBuf};

use syn::ext::IdentExt;
use syn::punctuated::Punctuated;
use syn::{Attribute, Expr, ExprLit, Item, Lit, Meta, Token};

use super::Source;
use crate::lint::support::paths::folder_of;

/// Each module's file, by the offset of the module's name.
pub type Files = Vec<(u32, PathBuf)>;

/// A module that has no file is left out: it may be generated, or meant for another platform.
pub fn files_of(source: &Source, items: &[Item]) -> Files {
    let beside = folder_of(&source.path).to_owned();
    // `jobs.rs` keeps its modules in `jobs/`, unless it is the root of a crate or was named by a
    // `#[path]`. The file does not say which, so both places are tried.
    let folders = match source.path.file_stem().and_then(|stem| stem.to_str()) {
        Some("lib" | "main" | "mod") | None => vec![beside.clone()],
        Some(stem) => vec![beside.join(stem), beside.clone()],
    };
    let mut found = Vec::new();
    collect(source, items, &folders, &[beside], &mut found);
    found
}

fn collect(
    source: &Source,
    items: &[Item],
    folders: &[PathBuf],
    path_attribute_bases: &[PathBuf],
    found: &mut Files,
) {
    for item in items {
        let Item::Mod(module) = item else { continue };
        let (paths, has_default) = path_attributes(&module.attrs);
        let name = module.ident.unraw().to_string();
        let under = |bases: &[PathBuf], path: &str| {
            bases.iter().map(|base| base.join(path)).collect::<Vec<_>>()
        };
        if let Some((_, items)) = &module.content {
            let places = paths
                .first()
                .map_or(under(folders, &name), |path| under(path_attribute_bases, path));
            collect(source, items, &places, &places, found);
            continue;
        }
        let default = under(folders, &name).into_iter().filter(|_| has_default);
        let default = default.flat_map(|place| [place.with_extension("rs"), place.join("mod.rs")]);
        let choices =
            paths.iter().map(|path| under(path_attribute_bases, path)).chain([default.collect()]);
        let files = choices.filter_map(|places| places.iter().find_map(|place| existing(place)));
        found.extend(files.map(|file| (source.offset(module.ident.span().start()), file)));
    }
}

fn existing(file: &Path) -> Option<PathBuf> {
    file.is_file().then(|| file.canonicalize().ok())?
}

/// The value of each `#[path]`, also inside a `cfg_attr`, and whether some build has none of them.
fn path_attributes(attributes: &[Attribute]) -> (Vec<String>, bool) {
    if let Some(path) = attributes.iter().find_map(|attribute| path_in(&attribute.meta)) {
        return (vec![path], false);
    }
    let conditional = attributes.iter().filter(|attribute| attribute.path().is_ident("cfg_attr"));
    let lists = conditional
        .flat_map(|it| it.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated));
    (lists.flatten().filter_map(|meta| path_in(&meta)).collect(), true)
}

fn path_in(meta: &Meta) -> Option<String> {
    match meta {
        Meta::NameValue(pair) if pair.path.is_ident("path") => match &pair.value {
            Expr::Lit(ExprLit { lit: Lit::Str(path), .. }) => Some(path.value()),
            _ => None,
        },
        _ => None,
    }
}
