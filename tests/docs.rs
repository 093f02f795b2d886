//! The code in the README and the docs runs, and the README's diagnostic is real.

use std::fs;
use std::path::Path;

use support::{Package, cargo_udf, root, stdout_of};

fn blocks(page: &str, language: &str) -> Vec<String> {
    let text = fs::read_to_string(root().join(page)).unwrap().replace("\r\n", "\n");
    let fence = format!("```{language}\n");
    text.split(&fence).skip(1).map(|rest| rest.split_once("```").unwrap().0.to_owned()).collect()
}

/// The first block of `language` in a page.
fn block(page: &str, language: &str) -> String {
    blocks(page, language).remove(0)
}

#[test]
fn the_recipes_run_and_pass_the_lint() {
    let (package, recipes) = (Package::new("recipes"), blocks("docs/recipes.md", "rust"));
    for (index, recipe) in recipes.iter().enumerate() {
        package.write(&format!("src/bin/recipe{index}.rs"), recipe);
        stdout_of(package.cargo("run").args(["--bin", &format!("recipe{index}")]));
    }
    let printed = stdout_of(cargo_udf().arg("check").current_dir(&package.folder));
    assert_eq!(printed, "checked 6 files: no findings\n");
}

#[test]
fn the_programs_and_the_test_run() {
    let package = Package::new("docs");
    package.write("src/bin/readme.rs", block("README.md", "rust"));
    package.write("src/bin/marks.rs", block("docs/captures.md", "rust"));
    package.write("tests/set_up.rs", block("docs/runtime.md", "rust"));
    stdout_of(package.cargo("run").args(["--bin", "readme"]));
    stdout_of(package.cargo("run").args(["--bin", "marks"]));
    assert!(stdout_of(package.cargo("test").args(["--test", "set_up"])).contains("ok. 1 passed"));
}

#[test]
fn the_readme_shows_what_the_lint_prints() {
    let package = Package::new("readme-diagnostic");
    let program = block("README.md", "rust");
    let mut lines: Vec<_> = program.lines().collect();
    let destroy = lines.iter().position(|line| line.contains(".destroy()")).unwrap();
    lines.swap(destroy - 1, destroy);
    package.write("src/main.rs", lines.join("\n"));

    let mut check = cargo_udf();
    let output =
        check.args(["check", "--color=never"]).current_dir(&package.folder).output().unwrap();
    let printed = String::from_utf8(output.stdout).unwrap();
    let printed: String = printed.lines().map(|line| line.trim_end().to_owned() + "\n").collect();
    assert!(printed.starts_with(&block("README.md", "text")), "{printed}");
    assert_eq!(output.status.code(), Some(1));
}

#[test]
fn links_lead_somewhere_and_the_named_tests_exist() {
    let pages = fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    for page in pages.chain(["README.md", "CONTRIBUTING.md"].map(|name| root().join(name))) {
        let text = fs::read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let exists = target.exists() && (anchor.is_empty() || has_anchor(&target, anchor));
            assert!(exists, "{} links to {link}", page.display());
        }
    }

    let folders = ["tests", "runtime/src", "capture-analyzer/tests"].map(|name| root().join(name));
    let files = folders.into_iter().flat_map(walkdir::WalkDir::new).map(Result::unwrap);
    let sources: String = files.filter_map(|file| fs::read_to_string(file.path()).ok()).collect();
    let promises = fs::read_to_string(root().join("docs/reliability.md")).unwrap();
    let cells = promises.lines().filter_map(|line| line.strip_suffix(" |")?.rsplit('|').next());
    let tests: Vec<_> = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect();
    assert!(!tests.is_empty());
    for test in tests {
        assert!(sources.contains(&format!("fn {test}(")), "{test}");
    }
}

/// Whether GitHub gives this anchor to one of the page's headings.
fn has_anchor(page: &Path, anchor: &str) -> bool {
    let text = fs::read_to_string(page).unwrap().to_lowercase();
    text.lines().filter(|line| line.starts_with('#')).any(|heading| {
        let words = heading.replace(|it: char| !it.is_alphanumeric() && !" -_".contains(it), "");
        words.trim().replace(' ', "-") == anchor
    })
}
