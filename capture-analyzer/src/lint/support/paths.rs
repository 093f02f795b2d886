//! Paths as the user sees them.

use std::env;
use std::path::{Component, Path, PathBuf};
use std::sync::LazyLock;

pub static CURRENT_FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    env::current_dir().and_then(|folder| folder.canonicalize()).unwrap_or_default()
});

/// `path` relative to the current folder, with `/` between its parts on every platform.
pub fn shown(path: &Path) -> String {
    let path = CURRENT_FOLDER.join(path);
    let pairs = path.components().zip(CURRENT_FOLDER.components());
    let shared = pairs.take_while(|(ours, theirs)| ours == theirs).count();
    if shared == 0 {
        return path.display().to_string();
    }
    let up = CURRENT_FOLDER.components().skip(shared).map(|_| Component::ParentDir);
    let parts = up.chain(path.components().skip(shared));
    let parts: Vec<_> = parts.map(|part| part.as_os_str().to_string_lossy()).collect();
    if parts.is_empty() { ".".to_owned() } else { parts.join("/") }
}

pub fn folder_of(file: &Path) -> &Path {
    file.parent().unwrap_or(file)
}
