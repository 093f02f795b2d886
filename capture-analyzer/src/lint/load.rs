//! Reads and parses the selected files, and the modules that they declare.
//!
//! A syntax tree cannot leave its thread, so each file is lowered where it was parsed.

use std::path::{Path, PathBuf};

use foldhash::HashMap;

use crate::lint::source::{FileId, SPLIT_OR_EXCLUDE, Source, modules, nesting};
use crate::lint::support::problem::{Problem, Result};
use crate::lint::support::threads;
use crate::lint::workspace::{PackageId, Selection, Workspace};

pub struct File<T> {
    pub source: Source,
    pub package: Option<PackageId>,
    /// Any other file is read only to understand the selected ones.
    pub is_selected: bool,
    /// The file of each `mod name;`, by the offset of its name.
    pub modules: HashMap<u32, FileId>,
    pub lowered: T,
}

/// Files that are to be read again are taken from here, which is how fixes see each other.
pub type Overlay = HashMap<PathBuf, String>;

/// Loads what it can. A selected file that cannot be loaded adds to `problems`.
pub fn load<T: Send>(
    workspace: &mut Workspace,
    selection: &Selection,
    overlay: &Overlay,
    lower: impl Fn(&Source, syn::File) -> T + Sync,
    problems: &mut Vec<Problem>,
) -> Vec<File<T>> {
    let mut files = Vec::new();
    let mut declared_modules = Vec::new();
    let mut ids: HashMap<PathBuf, Option<FileId>> = HashMap::default();
    // The selected files come first, so that none of their modules is taken for background.
    for (roots, are_selected) in [(&selection.files, true), (&selection.background, false)] {
        let mut pending = roots.clone();
        while !pending.is_empty() {
            pending
                .retain(|path| !ids.contains_key(path) && ids.insert(path.clone(), None).is_none());
            let parsed = threads::map(&pending, |path| parse(path, overlay, &lower));
            for (path, parsed) in std::mem::take(&mut pending).into_iter().zip(parsed) {
                let package = workspace.package_of(&path, problems);
                let is_selected = are_selected && !workspace.excludes(package, &path);
                match parsed {
                    Ok((source, modules, lowered)) => {
                        ids.insert(path, Some(files.len()));
                        pending.extend(modules.iter().map(|(_, path)| path.clone()));
                        declared_modules.push(modules);
                        let modules = HashMap::default();
                        files.push(File { source, package, is_selected, modules, lowered });
                    }
                    Err(problem) if is_selected => problems.push(problem),
                    Err(_) => {}
                }
            }
        }
    }
    for (file, modules) in files.iter_mut().zip(declared_modules) {
        let loaded = modules.into_iter().filter_map(|(offset, path)| Some((offset, ids[&path]?)));
        file.modules = loaded.collect();
    }
    files
}

fn parse<T>(
    path: &Path,
    overlay: &Overlay,
    lower: impl Fn(&Source, syn::File) -> T,
) -> Result<(Source, modules::Files, T)> {
    let source = match overlay.get(path) {
        Some(text) => Source::new(path, text.clone()),
        None => Source::read(path)?,
    };
    // A quote in a shebang starts no string, so the text is also scanned from its second line.
    let second_line = source.text.starts_with("#!").then(|| source.text.find('\n')).flatten();
    for start in [0].into_iter().chain(second_line) {
        if let Some((offset, excess)) = nesting::first_excess(&source.text[start..]) {
            let problem = Problem::new(format!("{excess}, which is the limit"), SPLIT_OR_EXCLUDE);
            return Err(problem.at(source.locate(start as u32 + offset)));
        }
    }
    // The parser keeps a copy of each text that its thread has seen.
    proc_macro2::extra::invalidate_current_thread_spans();
    let tree = syn::parse_file(&source.text).map_err(|error| syntax_problem(&source, &error))?;
    let modules = modules::files_of(&source, &tree.items);
    let lowered = lower(&source, tree);
    Ok((source, modules, lowered))
}

fn syntax_problem(source: &Source, error: &syn::Error) -> Problem {
    let mut cause = error.to_string();
    let mut offset = source.offset(error.span().start());
    if cause == "cannot parse string into token stream" {
        "a bracket, quote or comment is not closed, or a character is not Rust"
            .clone_into(&mut cause);
    } else if offset == 0 && cause.starts_with("unexpected end of input") {
        offset = source.text.trim_end().len() as u32;
    }
    let help = "`cargo check` says more about syntax errors";
    Problem::new(format!("the file does not parse: {cause}"), help).at(source.locate(offset))
}
