//! Temporary files that the system removes when they are closed, however their process ends.

use std::fs::{File, OpenOptions};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};

/// An empty file on the disk that holds `folder`, which no other user can open.
#[cfg(unix)]
pub(crate) fn create_in(folder: &Path) -> io::Result<File> {
    use std::os::unix::fs::OpenOptionsExt;

    let mut options = OpenOptions::new();
    options.read(true).write(true).mode(0o600);
    #[cfg(target_os = "linux")]
    if let Ok(file) = options.clone().custom_flags(libc::O_TMPFILE).open(folder) {
        return Ok(file);
    }
    // On other systems, and some of Linux's file systems, the file has a name while it is empty.
    let path = random_path(folder);
    let file = options.create_new(true).open(&path)?;
    std::fs::remove_file(path).map(|()| file)
}

/// An empty file on the disk that holds `folder`, which nobody else can open.
#[cfg(windows)]
pub(crate) fn create_in(folder: &Path) -> io::Result<File> {
    use std::os::windows::fs::OpenOptionsExt;

    const FILE_FLAG_DELETE_ON_CLOSE: u32 = 0x0400_0000;
    let mut options = OpenOptions::new();
    options.read(true).write(true).create_new(true).share_mode(0);
    options.custom_flags(FILE_FLAG_DELETE_ON_CLOSE).open(random_path(folder))
}

fn random_path(folder: &Path) -> PathBuf {
    folder.join(format!("udf-{:016x}", RandomState::new().hash_one(std::process::id())))
}
