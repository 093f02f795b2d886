//! The package that each file belongs to.

use std::path::{Path, PathBuf};

use cargo_metadata::{Metadata, Target, TargetKind};
use foldhash::HashMap;

use super::cargo;
use super::settings::Settings;
use crate::lint::levels::RuleNames;
use crate::lint::support::paths::{canonical, folder_of};
use crate::lint::support::problem::{Problem, Result};

pub type PackageId = usize;

/// The packages that have been met so far. They may belong to several of cargo's workspaces.
pub struct Workspace {
    pub packages: Vec<Package>,
    /// Flags such as `--offline`, which are passed on to cargo.
    pub cargo_flags: Vec<String>,
    rules: RuleNames,
    /// The package of each folder that has been looked up, and of each crate root.
    by_path: HashMap<PathBuf, Result<Option<PackageId>>>,
}

/// A folder with a Cargo.toml, which may hold only a `[workspace]`.
#[derive(Default)]
pub struct Package {
    pub folder: PathBuf,
    /// cargo's package ID.
    pub id: String,
    /// Each with its root file.
    pub targets: Vec<(Target, PathBuf)>,
    /// The name and the root file of its library.
    pub library: Option<(String, PathBuf)>,
    pub dependencies: Vec<Dependency>,
    /// Its own, over those of its workspace.
    pub settings: Settings,
    /// Why cargo did not describe it. Only its settings are known then.
    pub cargo_failure: Option<Problem>,
}

pub struct Dependency {
    /// As it is written in code, unless the library has a name of its own.
    pub name: String,
    pub package: String,
    pub folder: Option<PathBuf>,
}

impl Workspace {
    pub fn new(rules: RuleNames) -> Workspace {
        let (packages, cargo_flags, by_path) = Default::default();
        Workspace { packages, cargo_flags, rules, by_path }
    }

    /// The package that `file` belongs to. A Cargo.toml that cannot be used adds to `problems`.
    pub fn package_of(&mut self, file: &Path, problems: &mut Vec<Problem>) -> Option<PackageId> {
        self.nearest(file).map_err(|problem| problems.push(problem)).ok()?
    }

    pub fn package_in(&self, folder: &Path) -> Option<&Package> {
        Some(&self.packages[(*self.by_path.get(folder)?.as_ref().ok()?)?])
    }

    pub fn excludes(&self, package: Option<PackageId>, file: &Path) -> bool {
        package.is_some_and(|package| self.packages[package].settings.excludes(file))
    }

    pub(super) fn nearest(&mut self, path: &Path) -> Result<Option<PackageId>> {
        if let Some(known) = self.by_path.get(path) {
            return known.clone();
        }
        let found = match path.parent() {
            _ if path.join("Cargo.toml").is_file() => self.read_package(path).map(Some),
            Some(parent) => self.nearest(parent),
            None => Ok(None),
        };
        // What cargo has just said about the path comes before its position among the folders.
        self.by_path.entry(path.to_owned()).or_insert(found).clone()
    }

    pub(super) fn add_members(&mut self, metadata: &Metadata) {
        let root = canonical(&metadata.workspace_root);
        let mut outside = Vec::new();
        for member in &metadata.packages {
            let folder = canonical(folder_of(member.manifest_path.as_ref()));
            let tables = [(&*root, &metadata.workspace_metadata), (&folder, &member.metadata)];
            let added = Settings::read(tables, &self.rules).map(|settings| {
                self.add(Package { settings, ..Package::from_cargo(member, folder.clone()) })
            });
            let roots = member.targets.iter().map(|target| canonical(&target.src_path));
            for file in roots.filter(|file| !file.starts_with(&folder)) {
                outside.push((file, added.clone().map(Some)));
            }
            self.by_path.insert(folder, added.map(Some));
        }
        // A crate whose `path` leaves its package takes the modules beside it along, unless they
        // could be another crate's.
        for (file, package) in outside {
            let folder = folder_of(&file);
            let mut roots = self.packages.iter().flat_map(|it| &it.targets).map(|(_, root)| root);
            if roots.all(|root| *root == file || !root.starts_with(folder)) {
                self.by_path.insert(folder.to_owned(), package.clone());
            }
            self.by_path.insert(file, package);
        }
    }

    fn read_package(&mut self, folder: &Path) -> Result<PackageId> {
        let cargo_failure =
            cargo::metadata(folder, &self.cargo_flags).map(|it| self.add_members(&it)).err();
        if let Some(member) = self.by_path.get(folder).cloned().and_then(Result::transpose) {
            return member;
        }
        // Settings hold without cargo too.
        let own = cargo::manifest(folder)?;
        let mut above = folder.ancestors().filter_map(|it| Some((it, cargo::manifest(it).ok()?)));
        let (root, workspace) =
            above.find(|(_, it)| it["workspace"].is_object()).unwrap_or((folder, own.clone()));
        let tables =
            [(root, &workspace["workspace"]["metadata"]), (folder, &own["package"]["metadata"])];
        let settings = Settings::read(tables, &self.rules)?;
        Ok(self.add(Package {
            folder: folder.into(),
            settings,
            cargo_failure,
            ..Package::default()
        }))
    }

    fn add(&mut self, package: Package) -> PackageId {
        self.packages.push(package);
        self.packages.len() - 1
    }
}

impl Package {
    /// The targets that `file` may be a part of.
    pub fn targets_around(&self, file: &Path) -> impl Iterator<Item = &(Target, PathBuf)> {
        let is_root = self.targets.iter().any(|(_, root)| root == file);
        self.targets.iter().filter(move |(_, root)| match is_root {
            true => root == file,
            false => file.starts_with(folder_of(root)),
        })
    }

    fn from_cargo(member: &cargo_metadata::Package, folder: PathBuf) -> Package {
        use TargetKind::{Bench, Bin, CustomBuild, Example, Test};

        let targets = member.targets.iter().map(|it| (it.clone(), canonical(&it.src_path)));
        let targets: Vec<(Target, PathBuf)> = targets.collect();
        let library = targets
            .iter()
            .find(|(it, _)| !matches!(it.kind[..], [Bench | Bin | CustomBuild | Example | Test]));
        let dependencies = member.dependencies.iter().map(|it| Dependency {
            name: it.rename.as_ref().unwrap_or(&it.name).replace('-', "_"),
            package: it.name.clone(),
            folder: it.path.as_ref().map(canonical),
        });
        Package {
            folder,
            id: member.id.repr.clone(),
            library: library.map(|(it, root)| (it.name.replace('-', "_"), root.clone())),
            targets,
            dependencies: dependencies.collect(),
            ..Package::default()
        }
    }
}
