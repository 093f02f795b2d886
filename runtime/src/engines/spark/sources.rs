//! Refuses a program for the executors that was built from other sources than the driver.
//!
//! A UDF's id covers its own text, but not the functions that it calls, so a stale build would run
//! old code without a word. Beside each program, Cargo writes a `.d` file that lists its sources.
//! As for Cargo, a program is stale if one of them is newer than it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{env, fs};

use super::failure;
use crate::error::{Error, ErrorKind};
use crate::sys::warn;

/// Warns if it cannot tell.
pub(super) fn check_sources(program: &Path) -> Result<(), Error> {
    let name = program.display();
    match compare(program, &env::current_exe().unwrap_or_default()) {
        Verdict::Same => {}
        Verdict::Unknown(why) => warn(format_args!(
            "the program for the executors, {name}, may be built from other sources than this one: {why}"
        )),
        Verdict::Different(why) => {
            let message = format!(
                "the program for the executors, {name}, was built from other sources than this one: {why}"
            );
            let help = format!("rebuild both: {}", failure::HOW_TO_BUILD);
            return Err(Error::new(ErrorKind::OtherBuild, message).with_help(help));
        }
    }
    Ok(())
}

#[derive(Debug, PartialEq)]
enum Verdict {
    Same,
    Different(String),
    Unknown(String),
}

fn compare(program: &Path, driver: &Path) -> Verdict {
    let Some((theirs, built)) = sources_of(program).zip(modified(program)) else {
        return Verdict::Unknown(format!(
            "{} does not list its sources",
            program.with_extension("d").display()
        ));
    };
    let ours = sources_of(driver).unwrap_or_default();
    let is_newer = |source: &&PathBuf, than: Option<SystemTime>| modified(source) > than;
    if let Some(source) = theirs.iter().find(|source| is_newer(source, Some(built))) {
        return Verdict::Different(format!("{} has changed since it was built", source.display()));
    }
    let driver_built = modified(driver).or(Some(built));
    if let Some(source) = theirs.intersection(&ours).find(|source| is_newer(source, driver_built)) {
        return Verdict::Different(format!(
            "{} has changed since the driver was built",
            source.display()
        ));
    }
    if let Some(source) = differs_in_another_checkout(&ours, &theirs) {
        return Verdict::Different(format!("its copy of {} differs", source.display()));
    }

    if let Some(source) = theirs.iter().find(|source| !source.exists()) {
        return Verdict::Unknown(format!("its source {} is not on this machine", source.display()));
    }
    if ours.is_empty()
        && let Some(source) = theirs.iter().find(|source| is_newer(source, driver_built))
    {
        return Verdict::Unknown(format!("{} is newer than the driver", source.display()));
    }
    // The list leaves out crates from a registry, but their versions are in the lock file.
    let lock_file =
        program.ancestors().map(|folder| folder.join("Cargo.lock")).find(|it| it.exists());
    match lock_file.filter(|lock_file| is_newer(&lock_file, Some(built))) {
        Some(lock_file) => {
            Verdict::Unknown(format!("{} has changed since it was built", lock_file.display()))
        }
        None => Verdict::Same,
    }
}

/// One of our sources for which the program has only other files of the same name and folder name.
fn differs_in_another_checkout<'a>(
    ours: &'a BTreeSet<PathBuf>,
    theirs: &'a BTreeSet<PathBuf>,
) -> Option<&'a PathBuf> {
    // What a build script writes may depend on the target.
    let is_generated = |source: &Path| {
        source.ancestors().any(|it| {
            it.ends_with("out") && it.ancestors().nth(2).is_some_and(|it| it.ends_with("build"))
        })
    };
    ours.difference(theirs).filter(|source| !is_generated(source)).find(|source| {
        let is_copy = |other: &&PathBuf| other.iter().rev().take(2).eq(source.iter().rev().take(2));
        let copies: Vec<_> = theirs.difference(ours).filter(is_copy).flat_map(fs::read).collect();
        !copies.is_empty() && fs::read(source).is_ok_and(|text| !copies.contains(&text))
    })
}

/// Reads the first rule of the `.d` file, which is `program: source source`, with `\ ` for a space.
fn sources_of(program: &Path) -> Option<BTreeSet<PathBuf>> {
    let text = fs::read_to_string(program.with_extension("d")).ok()?.replace("\\ ", "\0");
    let (_, sources) = text.lines().next()?.split_once(": ")?;
    let sources = sources.split_whitespace().map(|source| PathBuf::from(source.replace('\0', " ")));
    let sources: BTreeSet<_> =
        sources.map(|source| source.canonicalize().unwrap_or(source)).collect();
    Some(sources).filter(|sources| !sources.is_empty())
}

fn modified(path: &Path) -> Option<SystemTime> {
    path.metadata().and_then(|file| file.modified()).ok()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    struct Folder(tempfile::TempDir);

    impl Folder {
        fn write(&self, name: &str, text: &str, second: u64) -> PathBuf {
            let path = self.0.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(&path, text).unwrap();
            let time = SystemTime::UNIX_EPOCH + Duration::from_secs(1 << 30 | second);
            fs::File::options().write(true).open(&path).unwrap().set_modified(time).unwrap();
            path
        }

        fn build(&self, name: &str, sources: &[&PathBuf], second: u64) -> PathBuf {
            let sources: Vec<_> =
                sources.iter().map(|it| it.display().to_string().replace(' ', "\\ ")).collect();
            self.write(&format!("{name}.d"), &format!("{name}: {}\n", sources.join(" ")), second);
            self.write(name, "", second)
        }
    }

    #[track_caller]
    fn assert_says(verdict: Verdict, start: &str, part: &str) {
        let text = format!("{verdict:?}");
        assert!(text.starts_with(start) && text.contains(part), "{text}");
    }

    #[test]
    fn a_source_that_changed_between_the_two_builds_is_found() {
        let folder = Folder(tempfile::tempdir().unwrap());
        let (main, rates) =
            (folder.write("src/main.rs", "", 1), folder.write("src/my rates.rs", "", 3));
        let build = |name, second| folder.build(name, &[&main, &rates], second);
        assert_eq!(compare(&build("program", 4), &build("driver", 5)), Verdict::Same);
        assert_eq!(compare(&build("program", 5), &build("driver", 4)), Verdict::Same);
        assert_says(
            compare(&build("program", 2), &build("driver", 4)),
            "Different",
            "my rates.rs has changed since it",
        );
        assert_says(
            compare(&build("program", 4), &build("driver", 2)),
            "Different",
            "since the driver",
        );
        // A module for the executors' platform is no part of the driver.
        assert_eq!(
            compare(&build("program", 4), &folder.build("driver", &[&main], 2)),
            Verdict::Same
        );
    }

    #[test]
    fn another_checkout_is_compared_by_its_contents() {
        let folder = Folder(tempfile::tempdir().unwrap());
        let build = |checkout: &str, text| {
            let generated =
                folder.write(&format!("{checkout}/build/a-1/out/target.rs"), checkout, 1);
            folder.build(
                &format!("{checkout}/job"),
                &[&folder.write(&format!("{checkout}/src/main.rs"), text, 1), &generated],
                2,
            )
        };
        assert_eq!(compare(&build("theirs", "1"), &build("ours", "1")), Verdict::Same);
        assert_says(
            compare(&build("theirs", "1"), &build("ours", "2")),
            "Different",
            "main.rs differs",
        );
    }

    #[test]
    fn what_cannot_be_known_is_said() {
        let folder = Folder(tempfile::tempdir().unwrap());
        let main = folder.write("src/main.rs", "", 2);
        let driver = folder.build("driver", &[&main], 3);
        assert_says(compare(&folder.write("copy", "", 3), &driver), "Unknown", "copy.d");
        let elsewhere = folder.build("program", &[&PathBuf::from("/nowhere/main.rs")], 3);
        assert_says(compare(&elsewhere, &driver), "Unknown", "not on this machine");
        let program = folder.build("program", &[&main], 3);
        assert_says(
            compare(&program, &folder.write("installed", "", 1)),
            "Unknown",
            "newer than the driver",
        );
        folder.write("Cargo.lock", "", 4);
        assert_says(compare(&program, &driver), "Unknown", "Cargo.lock");
    }
}
