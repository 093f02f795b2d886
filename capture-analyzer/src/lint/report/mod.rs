//! Prints findings, for people and for other programs.

mod common;
pub mod explain;
mod human;
mod json;
mod lines;
mod rustc;
mod sarif;

use std::io::{self, Write};

use clap::ValueEnum;

use crate::lint::check::Report;
use crate::lint::levels::Level;
use crate::lint::support::problem::Result;
use crate::lint::support::terminal;

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// With the source, labels and help
    #[default]
    Human,
    /// One line a finding
    Short,
    /// One object a line
    Json,
    /// Annotations for GitHub Actions
    Github,
    /// SARIF 2.1.0, for code scanning
    Sarif,
    /// rustc's JSON diagnostics, for rust-analyzer
    Rustc,
}

pub fn print(report: &Report, format: Format, has_color: bool) -> Result<()> {
    let model = &report.model;
    let is_for_people = matches!(format, Format::Human | Format::Short);
    terminal::print(|output| {
        if format == Format::Sarif {
            return write_json(output, &sarif::log(report));
        }
        for (level, finding) in &report.findings {
            match format {
                Format::Human => {
                    writeln!(output, "{}", human::render(model, *level, finding, has_color))?
                }
                Format::Github => writeln!(output, "{}", lines::github(model, *level, finding))?,
                Format::Json => write_json(output, &json::Object::new(model, *level, finding))?,
                Format::Rustc => write_json(output, &rustc::diagnostic(model, *level, finding))?,
                Format::Short | Format::Sarif => {
                    writeln!(output, "{}", lines::short(model, *level, finding))?
                }
            }
        }
        if is_for_people { writeln!(output, "{}", summary(report)) } else { Ok(()) }
    })?;
    if !is_for_people {
        terminal::note(summary(report));
    }
    Ok(())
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
