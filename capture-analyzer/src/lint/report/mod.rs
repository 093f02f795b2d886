//! Prints findings, for people and for other programs.

mod common;
pub mod explain;
mod human;
mod json;
mod lines;
mod rustc;
mod sarif;

use std::io::{self, Write};

use serde_json::json;

use crate::lint::check::Report;
use crate::lint::levels::Level;
use crate::lint::support::problem::Result;
use crate::lint::support::terminal;
use crate::lint::workspace::Workspace;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Human,
    Short,
    Json,
    Github,
    Sarif,
    Rustc,
    /// rustc's diagnostics inside the messages of `cargo check --message-format json`.
    Cargo,
}

pub fn print(
    report: &Report,
    workspace: &Workspace,
    format: Format,
    has_color: bool,
) -> Result<()> {
    let model = &report.model;
    let is_for_people = matches!(format, Format::Human | Format::Short);
    terminal::print(|output| {
        for (level, finding) in &report.findings {
            let diagnostic = || rustc::diagnostic(model, *level, finding, has_color);
            match format {
                Format::Human => {
                    writeln!(output, "{}", human::render(model, *level, finding, has_color))?
                }
                Format::Short => writeln!(output, "{}", lines::short(model, *level, finding))?,
                Format::Github => writeln!(output, "{}", lines::github(model, *level, finding))?,
                Format::Json => write_json(output, &json::Object::new(model, *level, finding))?,
                Format::Rustc => write_json(output, &diagnostic())?,
                Format::Cargo => {
                    let file = &model.files[finding.primary.site.file];
                    let package = file.package.map(|id| &workspace.packages[id]);
                    write_json(output, &rustc::cargo_message(package, &file.source, diagnostic()))?
                }
                Format::Sarif => break,
            }
        }
        match format {
            Format::Sarif => write_json(output, &sarif::log(report)),
            Format::Cargo => {
                let success = !report.is_denied() && report.problems.is_empty();
                write_json(output, &json!({"reason": "build-finished", "success": success}))
            }
            _ if is_for_people => writeln!(output, "{}", summary(report)),
            _ => Ok(()),
        }
    })?;
    if !is_for_people {
        terminal::note(summary(report));
    }
    Ok(())
}

impl Report {
    pub fn is_denied(&self) -> bool {
        self.findings.iter().any(|(level, _)| *level == Level::Deny)
    }
}

/// "2 files".
pub fn count(number: usize, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}

fn summary(report: &Report) -> String {
    let files =
        count(report.model.files.iter().filter(|file| file.is_selected).count(), "file", "files");
    let files = if report.problems.is_empty() { files } else { files + ", with problems" };
    let findings = &report.findings;
    if findings.is_empty() {
        return format!("checked {files}: no findings");
    }
    let errors = findings.iter().filter(|(level, _)| *level == Level::Deny).count();
    let counts = format!(
        "{}, {}",
        count(errors, "error", "errors"),
        count(findings.len() - errors, "warning", "warnings")
    );
    match findings.iter().filter(|(_, finding)| finding.fix.is_some()).count() {
        0 => format!("checked {files}: {counts}"),
        fixable => format!("checked {files}: {counts}; `--fix` fixes {fixable}"),
    }
}

fn write_json(output: &mut dyn Write, value: &impl serde::Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *output, value)?;
    writeln!(output)
}
