//! Imports run one way, in the order that docs/architecture.md shows, and the core names no engine.

mod imports;

use std::collections::BTreeSet;
use std::fs;

use imports::{Graph, Sources};
use support::root;
use walkdir::WalkDir;

const LIBRARIES: [&str; 3] = ["capture-analyzer/src/", "runtime/src/", "udf-macro/src/"];

#[test]
fn no_files_import_each_other() {
    let libraries = LIBRARIES.map(|folder| (folder, "lib.rs"));
    for (folder, root_file) in
        libraries.into_iter().chain([("capture-analyzer/src/bin/cargo-udf/", "main.rs")])
    {
        let cycle = cycle(&imports::graph(&sources(folder), root_file));
        assert!(cycle.is_empty(), "in {folder}: {}", cycle.join(" imports "));
    }
}

#[test]
fn modules_keep_the_order_of_the_architecture_page() {
    let page = fs::read_to_string(root().join("docs/architecture.md")).unwrap();
    for folder in LIBRARIES {
        let graph = imports::graph(&sources(folder), "lib.rs");
        assert!(graph.values().flatten().count() > graph.len(), "{folder} has too few imports");
        let faults = order_faults(&graph, &layers(&page, folder));
        assert!(faults.is_empty(), "in {folder}:\n{}", faults.join("\n"));
    }
}

#[test]
fn the_core_names_no_engine() {
    let manifest = fs::read_to_string(root().join("runtime/Cargo.toml")).unwrap();
    let sources = sources("runtime/src/");
    // `local` is too common a word to search for. The order of the layers keeps it out of the core.
    let engines = sources.keys().filter_map(|file| engine_of(file));
    let engines: BTreeSet<_> =
        engines.filter(|name| manifest.contains(&format!("\n{name} = ["))).collect();
    // This variant of `ErrorKind` is public, and so cannot move.
    assert_eq!(mentions_in_core(&sources, &engines), ["error.rs: Spark,"]);
}

#[test]
fn no_engine_imports_another() {
    for (file, imports) in imports::graph(&sources("runtime/src/"), "lib.rs") {
        let Some(own) = engine_of(&file) else { continue };
        let foreign = imports.iter().find(|import| engine_of(import).is_some_and(|it| it != own));
        assert_eq!(foreign, None, "in {file}");
    }
}

#[test]
fn a_mention_of_an_engine_is_found() {
    let switch = r#"#[cfg(feature = "spark")]"#;
    let sources = sources_of(&[
        ("driver/job.rs", &format!("// As in Spark.\n{switch}\nfn f(_: SparkOptions) {{}}")),
        ("engines/spark/mod.rs", switch),
        ("lib.rs", switch),
    ]);
    assert_eq!(
        mentions_in_core(&sources, &["spark"].into()),
        [&format!("driver/job.rs: {switch}"), "driver/job.rs: fn f(_: SparkOptions) {}"]
    );
}

#[test]
fn a_cycle_is_found_however_it_is_written() {
    let cycle_with = |low: &str| {
        let sources = sources_of(&[
            ("lib.rs", "mod low; mod high; pub use high::Thing as Renamed;"),
            ("high/mod.rs", "mod thing; pub use thing::*;"),
            ("high/thing.rs", "use crate::low::Base; pub struct Thing(Base);"),
            ("low.rs", &format!("pub struct Base; {low}")),
        ]);
        cycle(&imports::graph(&sources, "lib.rs"))
    };
    for import in [
        "use crate::high::thing::Thing;",
        "use super::{high::{Thing}};",
        "use crate::Renamed;",
        "use crate::high::{self}; type Alias = Vec<high::Thing>;",
        "use crate::high::*; fn f(_: Thing) {}",
        "fn f() { use crate::high::Thing; }",
        "fn f() { crate::high::Thing::new(); }",
        "fn f() { assert!([super::high::Thing::new()]); }",
        "mod inner { impl super::super::Renamed {} }",
        "#[cfg(not(test))] use crate::Renamed;",
    ] {
        assert_eq!(cycle_with(import), ["high/thing.rs", "low.rs", "high/thing.rs"], "{import}");
    }
    for no_import in [
        "/// See [`crate::Renamed`].\n fn f() {}",
        "#[cfg(test)] mod tests { use crate::Renamed; }",
        "impl Base { #[cfg(test)] fn f(_: crate::Renamed) {} }",
        "use other_crate::high::Thing;",
    ] {
        assert_eq!(cycle_with(no_import), [""; 0], "{no_import}");
    }
}

#[test]
fn a_page_that_differs_from_the_code_is_found() {
    let graph = imports::graph(
        &sources_of(&[
            ("lib.rs", "mod high; mod low;"),
            ("high/mod.rs", "use crate::low::Base;"),
            ("low.rs", "pub struct Base;"),
        ]),
        "lib.rs",
    );
    let faults = |cell: &str| {
        let page = format!("### `src/`\n\n| Module | Job |\n|---|---|\n| {cell} | `x` |\n");
        order_faults(&graph, &layers(&page, "src/"))
    };
    assert_eq!(faults("`low`, `high/`, `lib`"), [""; 0]);
    assert_eq!(
        faults("`high/`, `low`, `lib`"),
        ["high/mod.rs imports low.rs, which the page lists later"]
    );
    assert_eq!(faults("`low`, `lib`"), ["the page does not list high/mod.rs"]);
    assert_eq!(faults("`low`, `gone`, `high/`, `lib`"), ["the page lists gone, which has no file"]);
}

/// A path of imports that ends where it starts, or nothing.
fn cycle(graph: &Graph) -> Vec<String> {
    // Files that import nothing are taken away until each one that is left leads to a cycle.
    let mut left: BTreeSet<&String> = graph.keys().collect();
    let next =
        |left: &BTreeSet<&String>, file: &String| graph[file].iter().find(|it| left.contains(it));
    while let Some(&file) = left.iter().find(|file| next(&left, file).is_none()) {
        left.remove(file);
    }
    let mut path: Vec<String> = Vec::new();
    let mut current = left.first().copied();
    while let Some(file) = current {
        let start = path.iter().position(|earlier| earlier == file);
        path.push(file.clone());
        if let Some(start) = start {
            return path.split_off(start);
        }
        current = next(&left, file);
    }
    path
}

/// The modules in the first column of the table under the folder's heading.
fn layers<'a>(page: &'a str, folder: &str) -> Vec<&'a str> {
    let (_, section) =
        page.split_once(&format!("### `{folder}`")).expect("a heading for the folder");
    let rows = section.lines().take_while(|line| !line.starts_with('#'));
    let cells = rows.filter_map(|row| row.strip_prefix('|')?.split('|').next());
    cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect()
}

fn order_faults(graph: &Graph, layers: &[&str]) -> Vec<String> {
    // `a/` is a folder, and `a` is the file a.rs.
    let holds = |layer: &str, file: &str| {
        if layer.ends_with('/') {
            file.starts_with(layer)
        } else {
            file.strip_suffix(".rs") == Some(layer)
        }
    };
    let position = |file: &str| {
        let holders = (0..layers.len()).filter(|&position| holds(layers[position], file));
        holders.max_by_key(|&position| layers[position].len())
    };
    let empty = layers.iter().filter(|layer| !graph.keys().any(|file| holds(layer, file)));
    let mut faults: Vec<_> =
        empty.map(|layer| format!("the page lists {layer}, which has no file")).collect();
    for (file, imports) in graph {
        let Some(own) = position(file) else {
            faults.push(format!("the page does not list {file}"));
            continue;
        };
        let later = imports.iter().filter(|import| position(import) > Some(own));
        faults.extend(
            later.map(|import| format!("{file} imports {import}, which the page lists later")),
        );
    }
    faults
}

fn engine_of(file: &str) -> Option<&str> {
    Some(file.strip_prefix("engines/")?.split_once('/')?.0)
}

/// The core's lines of code that have an engine's name in them.
fn mentions_in_core(sources: &Sources, engines: &BTreeSet<&str>) -> Vec<String> {
    let is_core =
        |file: &str| !(file.starts_with("engines/") || matches!(file, "lib.rs" | "init.rs"));
    let mut mentions = Vec::new();
    for (file, text) in sources.iter().filter(|(file, _)| is_core(file)) {
        let code = text.lines().map(str::trim).filter(|line| !line.starts_with("//"));
        let named =
            code.filter(|line| engines.iter().any(|name| line.to_lowercase().contains(name)));
        mentions.extend(named.map(|line| format!("{file}: {line}")));
    }
    mentions
}

fn sources(folder: &str) -> Sources {
    let folder = root().join(folder);
    let paths = WalkDir::new(&folder).into_iter().map(|entry| entry.unwrap().into_path());
    let read = |path: std::path::PathBuf| {
        let name = path.strip_prefix(&folder).unwrap().to_str().unwrap().replace('\\', "/");
        (name, fs::read_to_string(path).unwrap())
    };
    paths.filter(|path| path.extension().is_some_and(|it| it == "rs")).map(read).collect()
}

fn sources_of(files: &[(&str, &str)]) -> Sources {
    files.iter().map(|&(path, text)| (path.to_owned(), text.to_owned())).collect()
}
