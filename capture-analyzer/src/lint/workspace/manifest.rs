//! The parts of a Cargo.toml that the lint needs.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::{Table, Value};

use crate::lint::source::Source;
use crate::lint::support::problem::{Problem, Result};

pub struct Dependency {
    /// As it is written in code, unless the library has a name of its own.
    pub name: String,
    pub package: String,
    pub folder: Option<PathBuf>,
}

#[derive(Deserialize)]
pub struct Manifest {
    pub package: Option<PackageTable>,
    pub workspace: Option<WorkspaceTable>,
    #[serde(default)]
    lib: LibraryTable,
    #[serde(default)]
    target: BTreeMap<String, DependencyTables>,
    #[serde(flatten)]
    dependencies: DependencyTables,
}

#[derive(Deserialize)]
pub struct PackageTable {
    pub name: String,
    pub workspace: Option<String>,
    pub metadata: Option<Value>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct WorkspaceTable {
    pub members: Vec<String>,
    pub default_members: Option<Vec<String>>,
    pub exclude: Vec<String>,
    pub metadata: Option<Value>,
    dependencies: Table,
}

#[derive(Default, Deserialize)]
struct LibraryTable {
    name: Option<String>,
    path: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
struct DependencyTables {
    dependencies: Table,
    dev_dependencies: Table,
}

impl Manifest {
    pub fn read(folder: &Path) -> Result<Manifest> {
        let source = Source::read(&folder.join("Cargo.toml"))?;
        toml::from_str(&source.text).map_err(|error| {
            let message = format!("the manifest does not parse: {}", error.message());
            let offset = error.span().map_or(0, |span| span.start as u32);
            Problem::new(message, "`cargo check` says more about it").at(source.locate(offset))
        })
    }

    pub fn library(&self, folder: &Path) -> Option<(String, PathBuf)> {
        let name = self.lib.name.as_ref().unwrap_or(&self.package.as_ref()?.name);
        let file = folder.join(self.lib.path.as_deref().unwrap_or("src/lib.rs"));
        Some((name.replace('-', "_"), file.canonicalize().ok()?))
    }

    pub fn dependencies(
        &self,
        folder: &Path,
        root: &Manifest,
        root_folder: &Path,
    ) -> Vec<Dependency> {
        let tables = self.target.values().chain([&self.dependencies]);
        let entries =
            tables.flat_map(|tables| tables.dependencies.iter().chain(&tables.dev_dependencies));
        let dependency = |(name, entry): (&String, &Value)| {
            let inherited = (root.workspace.as_ref())
                .filter(|_| entry.get("workspace").is_some())
                .and_then(|workspace| workspace.dependencies.get(name));
            let (entry, base) = inherited.map_or((entry, folder), |entry| (entry, root_folder));
            let text = |key| entry.get(key).and_then(Value::as_str);
            Dependency {
                name: name.replace('-', "_"),
                package: text("package").unwrap_or(name).to_owned(),
                folder: text("path").and_then(|path| base.join(path).canonicalize().ok()),
            }
        };
        entries.map(dependency).collect()
    }
}
