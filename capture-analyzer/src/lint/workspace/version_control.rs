//! Makes sure that a fix can be undone, on the terms of `cargo fix`.

use std::path::Path;
use std::process::Command;

use crate::lint::support::paths::{folder_of, shown};
use crate::lint::support::problem::{Problem, Result};

pub struct FixPermissions {
    pub allow_dirty: bool,
    pub allow_staged: bool,
    pub allow_no_vcs: bool,
}

impl FixPermissions {
    pub fn check(&self, file: &Path) -> Result<()> {
        if self.allow_no_vcs {
            return Ok(());
        }
        let git = |arguments: &[&str], path: Option<&Path>| {
            let output = Command::new("git")
                .args(arguments)
                .args(path)
                .current_dir(folder_of(file))
                .output()
                .ok()?;
            output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
        };
        let status = git(
            &["--no-optional-locks", "status", "--porcelain", "--untracked-files=normal"],
            None,
        );
        let Some(status) = status.filter(|_| git(&["check-ignore", "--"], Some(file)).is_none())
        else {
            let message =
                format!("git does not track {}, so a fix could not be undone", shown(file));
            return Err(Problem::new(
                message,
                "pass `--allow-no-vcs` to fix it anyway, or `--diff` to see the changes",
            ));
        };
        let is_only_staged = |line: &&str| line.as_bytes().get(1) == Some(&b' ');
        let refused = status
            .lines()
            .filter(|line| !(self.allow_dirty || (self.allow_staged && is_only_staged(line))));
        let names: Vec<&str> = refused.filter_map(|line| line.get(3..)).collect();
        let Some(first) = names.first() else { return Ok(()) };
        let others =
            if names.len() > 1 { format!(" and {} more", names.len() - 1) } else { String::new() };
        let flag = if status.lines().all(|line| is_only_staged(&line)) {
            "--allow-staged"
        } else {
            "--allow-dirty"
        };
        Err(Problem::new(
            format!(
                "there are uncommitted changes in {first}{others}, which fixes would be mixed with"
            ),
            format!("commit them, or pass `{flag}`"),
        ))
    }
}
