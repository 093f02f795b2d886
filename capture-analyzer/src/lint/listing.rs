//! `cargo udf captures`.

use std::io::{self, Write};

use crate::captures::{self, Certainty, Closures, Reason};
use clap::ValueEnum;
use foldhash::HashSet;
use quote::ToTokens;
use serde::Serialize;
use syn::visit_mut::{self, VisitMut};
use syn::{Fields, Ident};

use crate::lint::load::{Overlay, load};
use crate::lint::source::Source;
use crate::lint::support::problem::{Problem, Result};
use crate::lint::support::{escape::one_line, terminal};
use crate::lint::workspace::{Selection, Workspace};

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum Format {
    /// A closure, then one capture a line
    #[default]
    Human,
    /// One object a line
    Json,
}

pub fn print(
    workspace: &mut Workspace,
    selection: &Selection,
    wanted: Closures,
    format: Format,
    problems: &mut Vec<Problem>,
) -> Result<()> {
    let digest = |source: &Source, tree| list(source, tree, wanted);
    let mut files = load(workspace, selection, &Overlay::default(), digest, problems);
    files.sort_by(|a, b| a.source.name.cmp(&b.source.name));

    let constants: HashSet<String> =
        files.iter_mut().flat_map(|file| std::mem::take(&mut file.digest.1.constants)).collect();
    let mut closures = Vec::new();
    for file in files.into_iter().filter(|file| file.is_selected) {
        let (listed, names) = file.digest;
        let is_declared = |name: &String| constants.contains(name) || names.imports.contains(name);
        for mut closure in listed {
            closure.captures.retain(|it| !it.maybe_constant.as_ref().is_some_and(is_declared));
            closures.push(closure);
        }
    }
    terminal::print(|output| match format {
        Format::Human if closures.is_empty() => writeln!(output, "no UDFs"),
        Format::Human => closures.iter().try_for_each(|closure| closure.write(output)),
        Format::Json => closures.iter().try_for_each(|closure| {
            serde_json::to_writer(&mut *output, closure)?;
            writeln!(output)
        }),
    })
}

#[derive(Serialize)]
struct Closure {
    file: String,
    line: usize,
    column: usize,
    captures: Vec<Capture>,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    udf: bool,
}

#[derive(Serialize)]
struct Capture {
    place: String,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    shared_scope: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    cfg: Option<String>,
    /// The variable's name, if the pattern that binds it could be naming a constant.
    #[serde(skip)]
    maybe_constant: Option<String>,
}

impl Closure {
    fn write(&self, output: &mut dyn Write) -> io::Result<()> {
        let kind = if self.udf { "UDF" } else { "closure" };
        let name = self.name.as_ref().map(|name| format!(" `{name}`")).unwrap_or_default();
        let nothing = if self.captures.is_empty() { " nothing" } else { "" };
        let Closure { file, line, column, .. } = self;
        writeln!(output, "{}:{line}:{column}: {kind}{name} captures{nothing}", one_line(file))?;
        self.captures.iter().try_for_each(|capture| {
            let scope = if capture.shared_scope { " (from the shared scope)" } else { "" };
            let cfg = capture.cfg.as_ref().map(|cfg| format!(" (with cfg {})", one_line(cfg)));
            writeln!(output, "    {}{scope}{}", capture.place, cfg.unwrap_or_default())
        })
    }
}

fn list(source: &Source, mut tree: syn::File, wanted: Closures) -> (Vec<Closure>, Names) {
    let describe = |capture: &captures::Capture| Capture {
        place: capture.place.to_string(),
        shared_scope: capture.reason == Reason::SharedScope,
        cfg: (!capture.condition.is_always())
            .then(|| capture.condition.to_token_stream().to_string()),
        maybe_constant: (capture.place.certainty == Certainty::MaybeConstant)
            .then(|| capture.place.root.to_string()),
    };
    let closures = captures::analyze(&mut tree.items, None, wanted).closures;
    let closures = closures.iter().map(|closure| {
        let start = closure.start.start();
        let shipped =
            closure.shipped().filter(|it| it.place.certainty != Certainty::LikelyConstant);
        Closure {
            file: source.name.clone(),
            line: start.line,
            column: start.column + 1,
            captures: shipped.map(describe).collect(),
            name: closure.name.as_ref().map(Ident::to_string),
            udf: closure.mark.is_some(),
        }
    });
    let mut names = Names::default();
    names.visit_file_mut(&mut tree);
    (closures.collect(), names)
}

/// The names in a file that a pattern cannot bind.
#[derive(Default)]
struct Names {
    constants: Vec<String>,
    imports: HashSet<String>,
}

impl VisitMut for Names {
    fn visit_item_mut(&mut self, item: &mut syn::Item) {
        self.constants.extend(match item {
            syn::Item::Const(item) => Some(item.ident.to_string()),
            syn::Item::Static(item) => Some(item.ident.to_string()),
            syn::Item::Struct(item) if matches!(item.fields, Fields::Unit) => {
                Some(item.ident.to_string())
            }
            _ => None,
        });
        visit_mut::visit_item_mut(self, item);
    }

    fn visit_variant_mut(&mut self, variant: &mut syn::Variant) {
        if matches!(variant.fields, Fields::Unit) {
            self.constants.push(variant.ident.to_string());
        }
    }

    fn visit_use_name_mut(&mut self, import: &mut syn::UseName) {
        self.imports.insert(import.ident.to_string());
    }

    fn visit_use_rename_mut(&mut self, import: &mut syn::UseRename) {
        self.imports.insert(import.rename.to_string());
    }
}
