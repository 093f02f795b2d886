//! Turns paths and cargo's package flags into files.

use std::fs;
use std::path::{Component, Path, PathBuf};

use clap::Args;
use ignore::WalkBuilder;

use super::packages::{PackageId, RUNTIME, Workspace};
use super::settings::glob;
use crate::lint::support::paths::{CURRENT_FOLDER, folder_of, shown};
use crate::lint::support::problem::{Problem, Result};

#[derive(Args)]
pub struct Targets {
    /// Files or folders, with or without a Cargo.toml [default: the current package or workspace]
    #[arg(value_name = "PATH", conflicts_with_all = ["package", "workspace", "manifest_path"])]
    paths: Vec<PathBuf>,

    /// Only this package of the workspace
    #[arg(short, long, value_name = "NAME", help_heading = "Package selection")]
    package: Vec<String>,

    /// Every package of the workspace
    #[arg(long, help_heading = "Package selection")]
    workspace: bool,

    /// The Cargo.toml to start from
    #[arg(long, value_name = "PATH", help_heading = "Package selection")]
    manifest_path: Option<PathBuf>,
}

/// Canonical paths, so that a file that is reached twice is read once.
#[derive(Default)]
pub struct Selection {
    pub files: Vec<PathBuf>,
    /// The roots of the crates that the files belong to, or can call into.
    pub background: Vec<PathBuf>,
}

impl Workspace {
    /// A path that cannot be used adds to `problems`, and the others are still selected.
    pub fn select(&mut self, targets: &Targets, problems: &mut Vec<Problem>) -> Result<Selection> {
        let mut files = Vec::new();
        for path in &targets.paths {
            match path.canonicalize() {
                Ok(folder) if folder.is_dir() => files.extend(rust_files(&folder, true, problems)),
                Ok(file) if file.extension().is_none_or(|it| it.eq_ignore_ascii_case("rs")) => {
                    files.push(file)
                }
                Ok(_) => problems.push(Problem::new(
                    format!("{} is not a Rust file", shown(path)),
                    "name a `.rs` file or a folder; a Cargo.toml goes after `--manifest-path`",
                )),
                Err(cause) => problems.push(Problem::io("read", path, &cause)),
            }
        }
        if targets.paths.is_empty() {
            for package in self.chosen_packages(targets)? {
                files.extend(rust_files(&self.packages[package].folder, false, problems));
            }
        }
        files.sort();
        files.dedup();
        let mut selection = Selection::default();
        for file in files {
            let package = self.package_of(&file, problems);
            if !self.excludes(package, &file) {
                selection.files.push(file);
            }
        }
        Ok(selection)
    }

    /// Adds the crates around the selected files, and the libraries that they depend on by path.
    pub fn add_background(&mut self, selection: &mut Selection) {
        let mut pending = Vec::new();
        for file in &selection.files {
            let Ok(Some(package)) = self.nearest(folder_of(file)) else { continue };
            let sources = self.packages[package].folder.join("src");
            if file.starts_with(&sources)
                && !selection.background.contains(&sources.join("main.rs"))
            {
                selection.background.push(sources.join("main.rs"));
            }
            pending.push(package);
        }
        let packages = self.with_path_dependencies(pending, |_, name| name != RUNTIME);
        let libraries = packages.into_iter().filter_map(|id| self.packages[id].library.as_ref());
        selection.background.extend(libraries.map(|(_, file)| file.clone()));
    }

    fn chosen_packages(&mut self, targets: &Targets) -> Result<Vec<PackageId>> {
        let current = self.current_package(targets.manifest_path.as_deref())?;
        let root = self.packages[current].root.unwrap_or(current);
        let mut chosen = if targets.workspace || !targets.package.is_empty() {
            self.members(root)?
        } else {
            let package = &self.packages[current];
            match package.manifest.workspace.as_ref().and_then(|it| it.default_members.clone()) {
                Some(patterns) => self.matching(root, &patterns)?,
                None if package.name.is_some() => vec![current],
                None => self.members(root)?,
            }
        };
        if !targets.workspace && !targets.package.is_empty() {
            let name = |id: &PackageId| self.packages[*id].name.as_deref();
            let find = |wanted: &String| {
                let found = chosen.iter().find(|id| name(id) == wanted.split('@').next());
                found.copied().ok_or_else(|| {
                    Problem::unknown("package", wanted, chosen.iter().filter_map(name))
                })
            };
            chosen = targets.package.iter().map(find).collect::<Result<_>>()?;
        }
        chosen.retain(|id| self.packages[*id].name.is_some());
        if chosen.is_empty() {
            let message =
                format!("the workspace in {} has no package", shown(&self.packages[root].folder));
            return Err(Problem::new(message, "name the files or folders to check"));
        }
        Ok(chosen)
    }

    fn current_package(&mut self, manifest: Option<&Path>) -> Result<PackageId> {
        let mut folder = CURRENT_FOLDER.clone();
        if let Some(manifest) = manifest {
            let file =
                manifest.canonicalize().map_err(|cause| Problem::io("read", manifest, &cause))?;
            if !file.ends_with("Cargo.toml") {
                let message = format!("{} is not a Cargo.toml", shown(manifest));
                return Err(Problem::new(message, "`--manifest-path` takes the file, as in cargo"));
            }
            folder = folder_of(&file).to_owned();
        }
        self.nearest(&folder)?.ok_or_else(|| {
            let message = "there is no Cargo.toml in the current folder or above it";
            Problem::new(message, "name the files or folders, as in `cargo udf check .`")
        })
    }

    /// As in cargo, a path dependency inside the workspace's folder is a member too.
    fn members(&mut self, root: PackageId) -> Result<Vec<PackageId>> {
        let table = self.packages[root].manifest.workspace.as_ref();
        let patterns = table.map(|table| table.members.clone()).unwrap_or_default();
        let mut listed = self.matching(root, &patterns)?;
        listed.push(root);
        let folder = self.packages[root].folder.clone();
        let mut members =
            self.with_path_dependencies(listed.clone(), |path, _| path.starts_with(&folder));
        members.retain(|id| {
            let package = &self.packages[*id];
            *id == root || package.root == Some(root) || !package.folder.starts_with(&folder)
        });
        Ok(members)
    }

    fn matching(&mut self, root: PackageId, patterns: &[String]) -> Result<Vec<PackageId>> {
        let mut packages = Vec::new();
        for pattern in patterns {
            let mut folders = vec![self.packages[root].folder.clone()];
            for part in Path::new(pattern).components() {
                folders = expand(folders, part)?;
            }
            for folder in folders.iter().filter_map(|folder| folder.canonicalize().ok()) {
                if folder.join("Cargo.toml").is_file() {
                    packages.extend(self.nearest(&folder)?);
                }
            }
        }
        Ok(packages)
    }

    fn with_path_dependencies(
        &mut self,
        mut pending: Vec<PackageId>,
        follows: impl Fn(&Path, &str) -> bool,
    ) -> Vec<PackageId> {
        let mut reached = std::collections::BTreeSet::new();
        while let Some(package) = pending.pop() {
            if !reached.insert(package) {
                continue;
            }
            let folders: Vec<PathBuf> = (self.packages[package].dependencies.iter())
                .filter_map(|it| it.folder.clone().filter(|folder| follows(folder, &it.package)))
                .collect();
            // A dependency whose manifest is broken is only code that the lint cannot see into.
            pending.extend(folders.iter().filter_map(|folder| self.nearest(folder).ok().flatten()));
        }
        reached.into_iter().collect()
    }
}

/// Follows one part of a pattern such as `crates/*`.
fn expand(folders: Vec<PathBuf>, part: Component) -> Result<Vec<PathBuf>> {
    let text = part.as_os_str().to_string_lossy();
    if !text.contains(['*', '?', '[']) {
        return Ok(folders.into_iter().map(|folder| folder.join(part)).collect());
    }
    let pattern = glob(&text)?;
    let entries =
        folders.into_iter().filter_map(|folder| fs::read_dir(folder).ok()).flatten().flatten();
    Ok(entries
        .filter(|entry| pattern.is_match(entry.file_name()))
        .map(|entry| entry.path())
        .collect())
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
    let known_problems = problems.len();
    for entry in walk.build() {
        match entry {
            Ok(entry) if is_rust(entry.path()) && !entry.path().is_dir() => {
                files.push(entry.path().canonicalize().unwrap_or_else(|_| entry.into_path()));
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
    if files.is_empty() && problems.len() == known_problems {
        let help =
            "`target`, hidden files and those in .gitignore are skipped unless you name them";
        problems.push(Problem::new(format!("{} holds no Rust files", shown(folder)), help));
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
