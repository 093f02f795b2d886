//! How a narrower capture reads, and how it crosses files. That it compiles is in `tests/lint`.

use crate::{Project, manifest};

const MODEL: &str = "\
#[derive(Clone, Serialize, Deserialize)]
pub struct Model {
    pub name: String,
    pub width: usize,
    pub history: Vec<u8>,
}
";

const METHOD: &str = "
impl Model {
    /// Cuts `text` to fit.
    pub fn label(&self, mut text: String) -> String {
        text.truncate(self.width); // In bytes.
        text + &self.name.to_uppercase()
    }
}
";

const JOB: &str = "
#[udf]
fn job(model: Model) {
    #[udf]
    let label = |text: String| model.label(text);
}
";

const NARROWED: &str = "
impl Model {
    /// Cuts `text` to fit.
    pub fn label(name: &str, width: usize, mut text: String) -> String {
        text.truncate(width); // In bytes.
        text + &name.to_uppercase()
    }
}
";

const MAIN: &str = "\nfn main() {}\n";

/// What `--fix` makes of the code after [`MODEL`].
#[track_caller]
fn fixed(file: &str, code: &str) -> String {
    let project = Project::new(&[(file, &format!("{MODEL}{code}"))]);
    project.check(". --fix --allow-no-vcs").finds(0, &[]);
    project.read(file).strip_prefix(MODEL).unwrap().to_owned()
}

fn calling(function: &str) -> String {
    JOB.replace("model.label(", &format!("Model::{function}(&model.name, model.width, "))
}

#[test]
fn a_method_takes_the_fields_that_it_reads() {
    let expected = [NARROWED, &calling("label"), MAIN].concat();
    assert_eq!(fixed("main.rs", &[METHOD, JOB, MAIN].concat()), expected);
}

#[test]
fn a_librarys_method_keeps_its_signature_and_its_documentation() {
    let split = "
impl Model {
    /// Cuts `text` to fit.
    pub fn label(&self, text: String) -> String {
        Self::label_with(&self.name, self.width, text)
    }

    fn label_with(name: &str, width: usize, mut text: String) -> String {
        text.truncate(width); // In bytes.
        text + &name.to_uppercase()
    }
}
";
    let twice = |job: &str| format!("{job}{}", job.replace("fn job", "fn again"));
    let expected = [split, &twice(&calling("label_with"))].concat();
    assert_eq!(fixed("lib.rs", &[METHOD, &twice(JOB)].concat()), expected);
}

#[test]
fn a_call_in_a_test_is_changed_since_it_would_not_keep_the_old_method_alive() {
    let test = |call| format!("\n#[test]\nfn fits() {{ let m: Model = load(); {call}text); }}\n");
    let (old, new) = (test("m.label("), test("Model::label(&m.name, m.width, "));
    let expected = [NARROWED, &calling("label"), MAIN, &new].concat();
    assert_eq!(fixed("main.rs", &[METHOD, JOB, MAIN, &old].concat()), expected);
}

#[test]
fn a_short_method_is_written_out_and_removed_with_its_empty_block() {
    let method = "\nimpl Model {\n    fn fits(&self, n: usize) -> bool {\n        n < self.width\n    }\n}\n";
    let job = |body| JOB.replace("|text: String| model.label(text)", body);
    let code = [method, &job("|length: usize| !model.fits(length)")].concat();
    assert_eq!(fixed("main.rs", &code), job("|length: usize| !(length < model.width)"));
}

#[test]
fn an_import_goes_with_its_last_use() {
    let code = |import, parameter, field, argument| {
        let job = JOB.replace("model.label(text)", &format!("text::cut({argument}, text)"));
        format!(
            "mod text {{\n    use super::{{{import}}};\n\n    pub fn cut({parameter}, mut text: Text) {{ text.truncate({field}); }}\n}}{job}{MAIN}"
        )
    };
    let old = code("Model, Text", "model: &Model", "model.width", "&model");
    assert_eq!(fixed("main.rs", &old), code("Text", "width: usize", "width", "model.width"));
}

#[test]
fn a_fix_changes_all_of_its_files_or_none() {
    let (model, main) =
        ([MODEL, METHOD].concat(), ["mod model;\nuse model::Model;\n", JOB, MAIN].concat());
    let files =
        [("Cargo.toml", &*manifest("a", "")), ("src/model.rs", &model), ("src/main.rs", &main)];
    let (project, finding) = (Project::new(&files), "src/main.rs:7:32 warn");
    let edits = &project.check("").objects()[0]["edits"];
    let changes = |file| edits.as_array().unwrap().iter().any(|edit| edit["file"] == file);
    assert!(changes("src/model.rs") && changes("src/main.rs"), "{edits}");

    project.write("Cargo.toml", manifest("a", "metadata.udf.exclude = [\"src/model.rs\"]"));
    project.check("--fix --allow-no-vcs").finds(0, &[finding]);
    project.write("Cargo.toml", manifest("a", ""));

    let writable = std::fs::metadata(project.path("src/model.rs")).unwrap().permissions();
    let mut read_only = writable.clone();
    read_only.set_readonly(true);
    std::fs::set_permissions(project.path("src/model.rs"), read_only).unwrap();
    project.check("--fix --allow-no-vcs").finds(2, &[finding]).fails(&["read-only", "src/main.rs"]);
    assert_eq!(project.read("src/main.rs"), main);

    std::fs::set_permissions(project.path("src/model.rs"), writable).unwrap();
    assert!(
        project.check("--fix --allow-no-vcs").finds(0, &[]).stderr.contains("1 fix in 2 files")
    );
    assert_eq!(project.read("src/model.rs"), [MODEL, NARROWED].concat());
}

#[test]
fn without_a_safe_fix_the_help_still_shows_this_programs_code() {
    let code = "pub trait Label { fn label(&self, text: String) -> String; }
        impl Label for Model { fn label(&self, text: String) -> String { text.repeat(self.width) } }";
    let run = Project::new(&[("a.rs", &[MODEL, code, JOB].concat())]).check(".");
    let finding = &run.objects()[0];
    assert!(
        finding["help"].as_str().unwrap().ends_with(":\n#[serde(skip)]\nhistory: Vec<u8>,"),
        "{run:?}"
    );
    assert_eq!(finding["edits"], serde_json::json!([]));
}
