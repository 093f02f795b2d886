//! What the Cargo.toml files around the sources say.
//!
//! They are read directly. `cargo metadata` would cost more than the whole check, and a path may
//! lie in no package at all.

use std::path::{Path, PathBuf};

use foldhash::HashMap;

use super::manifest::{Dependency, Manifest};
use super::settings::Settings;
use crate::lint::levels::RuleNames;
use crate::lint::support::paths::folder_of;
use crate::lint::support::problem::{Problem, Result};

/// The name of the runtime's package.
pub const RUNTIME: &str = "udf-runtime";

pub type PackageId = usize;

/// The packages that have been met so far.
pub struct Workspace {
    rules: RuleNames,
    pub packages: Vec<Package>,
    /// The nearest Cargo.toml at or above each folder.
    by_folder: HashMap<PathBuf, Option<PackageId>>,
}

/// A folder with a Cargo.toml, which may hold only a `[workspace]`.
pub struct Package {
    pub folder: PathBuf,
    pub name: Option<String>,
    /// The name and the root file of its library.
    pub library: Option<(String, PathBuf)>,
    pub dependencies: Vec<Dependency>,
    /// Its own, over those of its workspace.
    pub settings: Settings,
    /// The folder with its `[workspace]`, if that is another.
    pub(super) root: Option<PackageId>,
    pub(super) manifest: Manifest,
}

impl Workspace {
    pub fn new(rules: RuleNames) -> Workspace {
        Workspace { rules, packages: Vec::new(), by_folder: HashMap::default() }
    }

    /// The package that `file` lies in. A Cargo.toml that cannot be used is reported once.
    pub fn package_of(&mut self, file: &Path, problems: &mut Vec<Problem>) -> Option<PackageId> {
        self.nearest(folder_of(file)).unwrap_or_else(|problem| {
            problems.push(problem);
            None
        })
    }

    pub fn package_in(&self, folder: &Path) -> Option<&Package> {
        Some(&self.packages[(*self.by_folder.get(folder)?)?])
    }

    pub fn excludes(&self, package: Option<PackageId>, file: &Path) -> bool {
        package.is_some_and(|package| self.packages[package].settings.excludes(file))
    }

    pub(super) fn nearest(&mut self, folder: &Path) -> Result<Option<PackageId>> {
        if let Some(known) = self.by_folder.get(folder) {
            return Ok(*known);
        }
        self.by_folder.insert(folder.to_owned(), None);
        let found = match folder.parent() {
            _ if folder.join("Cargo.toml").is_file() => Some(self.read_package(folder)?),
            Some(parent) => self.nearest(parent)?,
            None => None,
        };
        self.by_folder.insert(folder.to_owned(), found);
        Ok(found)
    }

    fn read_package(&mut self, folder: &Path) -> Result<PackageId> {
        let manifest = Manifest::read(folder)?;
        let root =
            if manifest.workspace.is_some() { None } else { self.root_above(folder, &manifest)? };
        let root_package = root.map(|root| &self.packages[root]);
        let (root_folder, root_manifest) =
            root_package.map_or((folder, &manifest), |root| (&root.folder, &root.manifest));
        let mut settings = Settings::default();
        if let Some(workspace) = &root_manifest.workspace {
            settings.add(root_folder, "workspace", &workspace.metadata, &self.rules)?;
        }
        if let Some(package) = &manifest.package {
            settings.add(folder, "package", &package.metadata, &self.rules)?;
        }
        self.packages.push(Package {
            folder: folder.to_owned(),
            name: manifest.package.as_ref().map(|package| package.name.clone()),
            library: manifest.library(folder),
            dependencies: manifest.dependencies(folder, root_manifest, root_folder),
            settings,
            root,
            manifest,
        });
        Ok(self.packages.len() - 1)
    }

    fn root_above(&mut self, folder: &Path, manifest: &Manifest) -> Result<Option<PackageId>> {
        let named = manifest.package.as_ref().and_then(|package| package.workspace.as_ref());
        let named = named.and_then(|root| folder.join(root).canonicalize().ok());
        let Some(above) = named.as_deref().or(folder.parent()) else { return Ok(None) };
        let root = self.nearest(above)?.map(|above| self.packages[above].root.unwrap_or(above));
        Ok(root.filter(|root| {
            let root = &self.packages[*root];
            let is_excluded = |path: &String| folder.starts_with(root.folder.join(path));
            root.manifest
                .workspace
                .as_ref()
                .is_some_and(|table| !table.exclude.iter().any(is_excluded))
        }))
    }
}
