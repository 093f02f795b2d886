//! Paths as the user sees them.

use std::env;
use std::path::{Component, Path, PathBuf};
use std::sync::LazyLock;

pub static CURRENT_FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    env::current_dir().and_then(|folder| folder.canonicalize()).unwrap_or_default()
});

/// `path` relative to the current folder, with `/` between its parts on every platform.
pub fn shown(path: &Path) -> String {
    relative_to(&CURRENT_FOLDER, &CURRENT_FOLDER.join(path))
}

/// `file` from the root of its git repository, as GitHub wants it, or else as [`shown`].
pub fn in_repository(file: &Path) -> String {
    // The current folder's repository comes first, so that a submodule's files keep its prefix.
    let root = [CURRENT_FOLDER.as_path(), file].into_iter().find_map(|start| {
        start.ancestors().find(|it| it.join(".git").exists()).filter(|it| file.starts_with(it))
    });
    relative_to(root.unwrap_or(&CURRENT_FOLDER), file)
}

/// A path that leads nowhere is left as it is, for whoever opens it to report.
pub fn canonical(path: impl AsRef<Path>) -> PathBuf {
    path.as_ref().canonicalize().unwrap_or_else(|_| path.as_ref().to_owned())
}

pub fn folder_of(file: &Path) -> &Path {
    file.parent().unwrap_or(file)
}

fn relative_to(base: &Path, path: &Path) -> String {
    let pairs = path.components().zip(base.components());
    let shared = pairs.take_while(|(ours, theirs)| ours == theirs).count();
    if shared == 0 {
        return path.display().to_string();
    }
    let up = base.components().skip(shared).map(|_| Component::ParentDir);
    let parts = up.chain(path.components().skip(shared));
    let parts: Vec<_> = parts.map(|part| part.as_os_str().to_string_lossy()).collect();
    if parts.is_empty() { ".".to_owned() } else { parts.join("/") }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_relative_path_climbs_out_of_its_base() {
        let from_base = |path: &str| super::relative_to("/a/b".as_ref(), path.as_ref());
        assert_eq!(["/a/b/c.rs", "/a/d/c.rs", "/a/b"].map(from_base), ["c.rs", "../d/c.rs", "."]);
    }
}
