//! Reads which files of a crate import from which.
//!
//! An import is a `use`, or a path in the code or in a macro's arguments. It leads to the file that
//! defines the item, through any re-exports. `mod` declarations and test code are not imports.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{TokenStream, TokenTree};
use syn::visit_mut::{self, VisitMut};
use syn::{Attribute, ImplItem, Item, ItemMod, Macro, Meta, Stmt, UseTree, Visibility};

/// The text of each file, by its path from the crate root's folder.
pub type Sources = BTreeMap<String, String>;

/// For each file of a crate, the other files that it imports from.
pub type Graph = BTreeMap<String, BTreeSet<String>>;

pub fn graph(sources: &Sources, root_file: &str) -> Graph {
    let mut modules = Modules::new();
    let items = &mut parse(sources, root_file);
    read_module(sources, &mut modules, Path::new(), root_file, items);
    let mut graph = Graph::new();
    for (location, module) in &modules {
        let targets = module.paths.iter().filter_map(|path| resolve(&modules, location, path, 0));
        let files = targets.filter_map(|target| match target {
            Target::Item { file } => (file != module.file).then(|| file.to_owned()),
            Target::Module(_) => None,
        });
        graph.entry(module.file.clone()).or_default().extend(files);
    }
    graph
}

type Path = Vec<String>;
type Modules = BTreeMap<Path, Module>;

#[derive(Default)]
struct Module {
    file: String,
    defined: BTreeSet<String>,
    /// What each `use` calls its item, or `*`, and the path that it names.
    imported: Vec<(String, Path)>,
    /// Every path that the module's code mentions.
    paths: BTreeSet<Path>,
}

enum Target<'a> {
    Module(Path),
    Item { file: &'a str },
}

fn parse(sources: &Sources, file: &str) -> Vec<Item> {
    syn::parse_file(&sources[file]).unwrap_or_else(|error| panic!("{file}: {error}")).items
}

fn read_module(
    sources: &Sources,
    modules: &mut Modules,
    location: Path,
    file: &str,
    items: &mut [Item],
) {
    let mut module = Module { file: file.to_owned(), ..Module::default() };
    for item in items.iter_mut().filter(|item| !is_test_item(item)) {
        let Item::Mod(ItemMod { ident, content, .. }) = item else {
            module.defined.extend(name_and_attributes(item).0.map(ToString::to_string));
            module.visit_item_mut(item);
            continue;
        };
        let child = [&location[..], &[ident.to_string()]].concat();
        if let Some((_, items)) = content {
            read_module(sources, modules, child, file, items);
        } else {
            let files = [".rs", "/mod.rs"].map(|ending| child.join("/") + ending);
            let file = files.iter().find(|file| sources.contains_key(*file));
            let file = file.unwrap_or_else(|| panic!("there is no {}", files[0]));
            read_module(sources, modules, child, file, &mut parse(sources, file));
        }
    }
    modules.insert(location, module);
}

/// `None` is something outside the crate, or a local name.
fn resolve<'a>(
    modules: &'a Modules,
    from: &Path,
    path: &[String],
    depth: u32,
) -> Option<Target<'a>> {
    // `use time::time;` and globs that import each other would never end.
    let depth = Some(depth + 1).filter(|depth| *depth < 8)?;
    let (name, rest) = path.split_first()?;
    let module = &modules[from];
    let child = [&from[..], std::slice::from_ref(name)].concat();
    let as_module = || modules.contains_key(&child).then(|| Target::Module(child.clone()));
    let as_item = || {
        if module.defined.contains(name) {
            return Some(Target::Item { file: &module.file });
        }
        let mut imports = module.imported.iter().filter(|(alias, _)| alias == name);
        imports.find_map(|(_, path)| resolve(modules, from, path, depth))
    };
    let through_glob = || {
        let mut globs = module.imported.iter().filter(|(alias, _)| alias == "*");
        globs.find_map(|(_, glob)| match resolve(modules, from, glob, depth)? {
            Target::Module(source) => resolve(modules, &source, &path[..1], depth),
            Target::Item { .. } => None,
        })
    };
    // A module and a function may have the same name, and only the module can have more after it.
    let target = match name.as_str() {
        "crate" => Target::Module(Path::new()),
        "self" => Target::Module(from.clone()),
        "super" => Target::Module(from.split_last()?.1.to_vec()),
        _ if rest.is_empty() => as_item().or_else(as_module).or_else(through_glob)?,
        _ => as_module().or_else(as_item).or_else(through_glob)?,
    };
    match target {
        Target::Module(inner) if !rest.is_empty() => resolve(modules, &inner, rest, depth - 1),
        target => Some(target),
    }
}

impl Module {
    fn add_use(&mut self, mut path: Path, tree: &UseTree) {
        let (name, alias) = match tree {
            UseTree::Path(next) => {
                path.push(next.ident.to_string());
                return self.add_use(path, &next.tree);
            }
            UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.add_use(path.clone(), tree));
            }
            UseTree::Name(leaf) if leaf.ident == "self" => {
                (Some(&leaf.ident), path[path.len() - 1].clone())
            }
            UseTree::Name(leaf) => (Some(&leaf.ident), leaf.ident.to_string()),
            UseTree::Rename(leaf) => (Some(&leaf.ident), leaf.rename.to_string()),
            UseTree::Glob(_) => (None, "*".to_owned()),
        };
        path.extend(name.map(ToString::to_string));
        self.paths.insert(path.clone());
        self.imported.push((alias, path));
    }

    fn add_paths_in(&mut self, tokens: TokenStream) {
        let (mut path, mut colons) = (Path::new(), 0);
        for token in tokens {
            match token {
                TokenTree::Punct(mark) if mark.as_char() == ':' => colons += 1,
                TokenTree::Ident(name) => {
                    if std::mem::take(&mut colons) != 2 {
                        path.clear();
                    }
                    path.push(name.to_string());
                    self.paths.insert(path.clone());
                }
                other => {
                    (path, colons) = (Path::new(), 0);
                    if let TokenTree::Group(group) = other {
                        self.add_paths_in(group.stream());
                    }
                }
            }
        }
    }
}

impl VisitMut for Module {
    fn visit_item_mut(&mut self, item: &mut Item) {
        match item {
            _ if is_test_item(item) => {}
            Item::Use(import) => self.add_use(Path::new(), &import.tree),
            _ => visit_mut::visit_item_mut(self, item),
        }
    }

    fn visit_impl_item_mut(&mut self, item: &mut ImplItem) {
        if !matches!(item, ImplItem::Fn(function) if is_test(&function.attrs)) {
            visit_mut::visit_impl_item_mut(self, item);
        }
    }

    fn visit_stmt_mut(&mut self, statement: &mut Stmt) {
        if !matches!(statement, Stmt::Local(local) if is_test(&local.attrs)) {
            visit_mut::visit_stmt_mut(self, statement);
        }
    }

    fn visit_path_mut(&mut self, path: &mut syn::Path) {
        self.paths.insert(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        visit_mut::visit_path_mut(self, path);
    }

    fn visit_macro_mut(&mut self, call: &mut Macro) {
        self.visit_path_mut(&mut call.path);
        self.add_paths_in(call.tokens.clone());
    }

    fn visit_visibility_mut(&mut self, _: &mut Visibility) {}
}

fn is_test_item(item: &Item) -> bool {
    is_test(name_and_attributes(item).1)
}

fn is_test(attributes: &[Attribute]) -> bool {
    attributes.iter().any(|attribute| match &attribute.meta {
        Meta::List(list) if list.path.is_ident("cfg") => {
            let predicate = list.tokens.to_string().replace(' ', "");
            predicate == "test" || predicate.starts_with("all(test,")
        }
        _ => false,
    })
}

fn name_and_attributes(item: &Item) -> (Option<&syn::Ident>, &[Attribute]) {
    match item {
        Item::Const(item) => (Some(&item.ident), &item.attrs),
        Item::Enum(item) => (Some(&item.ident), &item.attrs),
        Item::Fn(item) => (Some(&item.sig.ident), &item.attrs),
        Item::Macro(item) => (item.ident.as_ref(), &item.attrs),
        Item::Static(item) => (Some(&item.ident), &item.attrs),
        Item::Struct(item) => (Some(&item.ident), &item.attrs),
        Item::Trait(item) => (Some(&item.ident), &item.attrs),
        Item::Type(item) => (Some(&item.ident), &item.attrs),
        Item::Union(item) => (Some(&item.ident), &item.attrs),
        Item::Impl(item) => (None, &item.attrs),
        Item::Mod(item) => (None, &item.attrs),
        Item::Use(item) => (None, &item.attrs),
        _ => (None, &[]),
    }
}
