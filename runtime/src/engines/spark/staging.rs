//! A temporary folder for an upload. The client takes only paths, and names files by them.

use std::io;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

/// It is removed when it is dropped, and on Unix also when the driver is killed.
pub(super) struct Staging {
    folder: TempDir,
    /// Removes the folder once its input closes, which the driver's end does.
    sweeper: Option<Child>,
}

impl Staging {
    pub(super) fn new() -> io::Result<Staging> {
        let folder = tempfile::tempdir()?;
        let mut sweeper = Command::new("/bin/sh");
        sweeper.args(["-c", r#"read -r _; rm -rf -- "$0""#]).arg(folder.path());
        sweeper.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        // Ctrl-C must not reach it.
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut sweeper, 0);
        Ok(Staging { folder, sweeper: cfg!(unix).then(|| sweeper.spawn().ok()).flatten() })
    }

    pub(super) fn path(&self) -> &Path {
        self.folder.path()
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        if let Some(sweeper) = &mut self.sweeper {
            let _ = sweeper.kill().and_then(|()| sweeper.wait());
        }
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn the_folder_goes_when_the_drivers_pipe_closes() {
        let mut staging = Staging::new().unwrap();
        std::fs::write(staging.path().join("part"), "bytes").unwrap();
        // Waiting closes the pipe, as the system does for a process that was killed.
        staging.sweeper.take().unwrap().wait().unwrap();
        assert!(!staging.path().exists());
    }
}
