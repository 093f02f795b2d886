//! How the files hang together: parents, dependencies and glob imports.

use foldhash::{HashMap, HashSet};

use super::{Id, Library, Meaning};
use crate::lint::load::File;
use crate::lint::syntax::{Item, Name, Tree};
use crate::lint::workspace::Workspace;

pub(super) struct ModuleTree {
    /// The module that declares each file. A crate's root has none.
    pub parents: Vec<Option<Id>>,
    /// What each package's code calls its own library and its dependencies.
    pub crates: Vec<HashMap<String, Meaning>>,
    /// For each scope, what its glob imports point at, and whether they are public.
    pub globs: HashMap<Id, Vec<(Meaning, bool)>>,
    /// Every name that some scope declares or imports. No glob need be searched for another.
    pub declared: HashSet<Name>,
}

impl ModuleTree {
    pub(super) fn new(workspace: &Workspace, files: &[File<Tree>]) -> ModuleTree {
        let mut parents: Vec<Option<Id>> = vec![None; files.len()];
        let mut declared = HashSet::default();
        for (file, loaded) in files.iter().enumerate() {
            for (index, scope) in (0..).zip(&loaded.lowered.scopes) {
                declared.extend(scope.bindings.keys().cloned());
                for binding in scope.bindings.values().flatten().flatten() {
                    if let Item::FileModule(offset) = binding.item
                        && let Some(&child) = loaded.modules.get(&offset)
                        && parents[child].is_none()
                        && !std::iter::successors(Some(file), |it| Some(parents[*it]?.file))
                            .any(|it| it == child)
                    {
                        parents[child] = Some(Id { file, index });
                    }
                }
            }
        }
        let by_path: HashMap<_, _> =
            files.iter().enumerate().map(|(id, file)| (&file.source.path, id)).collect();
        let root = |path| Some(Meaning::Module(Id { file: *by_path.get(path)?, index: 0 }));
        let crates = workspace.packages.iter().map(|package| {
            let mut crates = HashMap::default();
            crates.extend(
                package.library.iter().filter_map(|(name, path)| Some((name.clone(), root(path)?))),
            );
            for dependency in &package.dependencies {
                let known = dependency
                    .folder
                    .as_ref()
                    .and_then(|folder| workspace.package_in(folder)?.library.as_ref());
                let is_renamed = dependency.name != dependency.package.replace('-', "_");
                let name = known.filter(|_| !is_renamed).map_or(&dependency.name, |(name, _)| name);
                let library = Library::of_package(&dependency.package);
                let loaded =
                    known.filter(|_| library != Library::Runtime).and_then(|(_, path)| root(path));
                crates.insert(name.clone(), loaded.unwrap_or(Meaning::in_library(library, "")));
            }
            crates
        });
        ModuleTree { parents, crates: crates.collect(), globs: HashMap::default(), declared }
    }
}
