//! Turns paths and cargo's package flags into files.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use cargo_metadata::Package as Member;
use ignore::WalkBuilder;

use super::cargo;
use super::packages::Workspace;
use super::settings::glob;
use crate::lint::support::paths::{CURRENT_FOLDER, canonical, folder_of, shown};
use crate::lint::support::problem::{Problem, Result};
use crate::lint::support::terminal;

/// cargo's flags for choosing packages.
pub struct PackageSelection {
    /// Names, each of which may be a glob or end in `@VERSION`.
    pub packages: Vec<String>,
    pub is_whole_workspace: bool,
    pub excluded: Vec<String>,
    pub manifest_path: Option<PathBuf>,
}

/// Canonical paths, so that a file that is reached twice is read once.
pub struct Selection {
    pub files: Vec<PathBuf>,
    /// The roots of the crates that the files belong to, or can call into.
    pub background: Vec<PathBuf>,
}

impl Workspace {
    /// A path that cannot be used adds to `problems`, and the others are still selected.
    pub fn select_paths(&mut self, paths: &[PathBuf], problems: &mut Vec<Problem>) -> Selection {
        let mut files = Vec::new();
        for path in paths {
            match path.canonicalize() {
                Ok(folder) if folder.is_dir() => files.extend(self.files_in(&folder, problems)),
                Ok(file) if file.extension().is_none_or(|it| it.eq_ignore_ascii_case("rs")) => {
                    let package = self.package_of(&file, problems);
                    if self.excludes(package, &file) {
                        terminal::warn(&format!(
                            "{} is skipped, because `exclude` in Cargo.toml matches it",
                            shown(path)
                        ));
                    }
                    files.push(file)
                }
                Ok(_) => problems.push(Problem::new(
                    format!("{} is not a Rust file", shown(path)),
                    "name a `.rs` file or a folder; a Cargo.toml goes after `--manifest-path`",
                )),
                Err(cause) => problems.push(Problem::io("read", path, &cause)),
            }
        }
        self.select(files, problems)
    }

    pub fn select_packages(
        &mut self,
        flags: &PackageSelection,
        problems: &mut Vec<Problem>,
    ) -> Result<Selection> {
        let current = flags.current_folder()?;
        // Our own message about a syntax error has a position that editors can follow.
        let manifest = cargo::manifest(&current)?;
        let is_one_package = manifest["package"].is_object()
            && manifest["workspace"]["members"].is_null()
            && !flags.is_whole_workspace
            && flags.packages.is_empty();
        let metadata = match cargo::metadata(&current, &self.cargo_flags) {
            // Its folder can be checked like any other, but only cargo knows a workspace's members.
            Err(_) if is_one_package => return Ok(self.select_paths(&[current], problems)),
            metadata => metadata?,
        };
        self.add_members(&metadata);
        let mut files = Vec::new();
        for member in flags.choose(&metadata)? {
            let folder = canonical(folder_of(member.manifest_path.as_ref()));
            self.nearest(&folder)?;
            files.extend(member.targets.iter().map(|target| canonical(&target.src_path)));
            files.extend(rust_files(&folder, false, problems));
        }
        Ok(self.select(files, problems))
    }

    /// What cargo builds is among them, even if an ignore file names it.
    fn files_in(&mut self, folder: &Path, problems: &mut Vec<Problem>) -> Vec<PathBuf> {
        let known_problems = problems.len();
        let mut files = rust_files(folder, true, problems);
        for path in files.iter().map(PathBuf::as_path).chain([folder]) {
            self.package_of(path, problems);
        }
        for package in &self.packages {
            let is_inside =
                |root: &&PathBuf| root.starts_with(folder) || package.folder.starts_with(folder);
            files.extend(package.targets.iter().map(|(_, root)| root).filter(is_inside).cloned());
        }
        if files.is_empty() && problems.len() == known_problems {
            let help =
                "`target`, hidden files and those in .gitignore are skipped unless you name them";
            problems.push(Problem::new(format!("{} holds no Rust files", shown(folder)), help));
        }
        files
    }

    fn select(&mut self, mut files: Vec<PathBuf>, problems: &mut Vec<Problem>) -> Selection {
        files.sort();
        files.dedup();
        let (mut background, mut pending) = (BTreeSet::new(), BTreeSet::new());
        files.retain(|file| {
            let Some(package) = self.package_of(file, problems) else { return true };
            if self.excludes(Some(package), file) {
                return false;
            }
            background.extend(self.packages[package].targets_around(file).map(|it| it.1.clone()));
            pending.insert(package);
            true
        });
        for failure in pending.iter().filter_map(|id| self.packages[*id].cargo_failure.as_ref()) {
            terminal::warn(&format!(
                "calls into other crates are not followed: {}",
                failure.message
            ));
        }
        let mut reached = pending.clone();
        while let Some(package) = pending.pop_first().map(|id| &self.packages[id]) {
            background.extend(package.library.iter().map(|(_, root)| root.clone()));
            let others = package.dependencies.iter().filter(|it| it.package != "udf-runtime");
            for folder in others.filter_map(|it| it.folder.clone()).collect::<Vec<_>>() {
                // A dependency whose manifest is broken is only code that the lint cannot see into.
                pending
                    .extend(self.nearest(&folder).ok().flatten().filter(|id| reached.insert(*id)));
            }
        }
        Selection { files, background: background.into_iter().collect() }
    }
}

impl PackageSelection {
    fn current_folder(&self) -> Result<PathBuf> {
        let Some(manifest) = &self.manifest_path else {
            let found = CURRENT_FOLDER.ancestors().find(|it| it.join("Cargo.toml").is_file());
            return found.map(Path::to_owned).ok_or_else(|| {
                let message = "there is no Cargo.toml in the current folder or above it";
                Problem::new(message, "name the files or folders, as in `cargo udf check .`")
            });
        };
        let file =
            manifest.canonicalize().map_err(|cause| Problem::io("read", manifest, &cause))?;
        if !file.ends_with("Cargo.toml") {
            let message = format!("{} is not a Cargo.toml", shown(manifest));
            return Err(Problem::new(message, "`--manifest-path` takes the file, as in cargo"));
        }
        Ok(folder_of(&file).to_owned())
    }

    fn choose<'a>(&self, metadata: &'a cargo_metadata::Metadata) -> Result<Vec<&'a Member>> {
        let members = &metadata.packages;
        let mut chosen = Vec::new();
        if self.is_whole_workspace {
            chosen.extend(members);
        } else if self.packages.is_empty() {
            chosen = metadata.workspace_default_packages();
        }
        for pattern in &self.packages {
            chosen.extend(matching(pattern, members)?);
        }
        for pattern in &self.excluded {
            match matching(pattern, members) {
                Ok(excluded) => {
                    chosen.retain(|member| excluded.iter().all(|it| it.id != member.id))
                }
                // As in cargo, so that a script outlives the package that it leaves out.
                Err(problem) => terminal::warn(&format!("`--exclude`: {}", problem.message)),
            }
        }
        if chosen.is_empty() {
            let root = shown(metadata.workspace_root.as_ref());
            let message = format!("the workspace in {root} has no package to check");
            return Err(Problem::new(message, "name the files or folders to check"));
        }
        Ok(chosen)
    }
}

fn matching<'a>(pattern: &str, members: &'a [Member]) -> Result<Vec<&'a Member>> {
    let name = glob(pattern.split('@').next().unwrap_or(pattern))?;
    let is_match = |member: &&Member| name.is_match(&**member.name) || member.id.repr == pattern;
    match members.iter().filter(is_match).collect::<Vec<_>>() {
        found if found.is_empty() => {
            Err(Problem::unknown("package", pattern, members.iter().map(|it| &**it.name)))
        }
        found => Ok(found),
    }
}

fn rust_files(folder: &Path, enters_packages: bool, problems: &mut Vec<Problem>) -> Vec<PathBuf> {
    let is_rust = |path: &Path| path.extension().is_some_and(|extension| extension == "rs");
    let mut walk = WalkBuilder::new(folder);
    // A module that is called `target` is still reached through its `mod`.
    walk.follow_links(true).require_git(false).filter_entry(move |entry| {
        let is_folder = entry.file_type().is_some_and(|kind| kind.is_dir());
        let holds = |name| entry.path().join(name).is_file();
        let is_output = || entry.file_name() == "target" || holds("CACHEDIR.TAG");
        !is_folder || !(is_output() || (!enters_packages && holds("Cargo.toml")))
    });
    let mut files = Vec::new();
    for entry in walk.build() {
        match entry {
            Ok(entry) if is_rust(entry.path()) && !entry.path().is_dir() => {
                files.push(canonical(entry.path()));
            }
            Ok(_) => {}
            // Links that loop or lead nowhere hide no source, unless they are named like one.
            Err(error) => {
                if let (Some(path), Some(cause)) = (path_of(&error), error.io_error())
                    && (is_rust(path) || path.is_dir())
                {
                    let cause = fs::File::open(path).err().unwrap_or_else(|| cause.kind().into());
                    problems.push(Problem::io("read", path, &cause));
                }
            }
        }
    }
    files
}

fn path_of(error: &ignore::Error) -> Option<&Path> {
    match error {
        ignore::Error::WithPath { path, .. } => Some(path),
        ignore::Error::WithDepth { err, .. } => path_of(err),
        _ => None,
    }
}
