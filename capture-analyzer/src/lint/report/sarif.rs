//! SARIF 2.1.0.

use std::fmt::Write;

use serde_json::{Value, json};

use super::common::{Location, help_with_example, severity};
use crate::lint::check::Report;
use crate::lint::fixes::{Edit, Fix};
use crate::lint::levels::Level;
use crate::lint::rules::{Finding, Label, RULES};
use crate::lint::semantic::Model;
use crate::lint::source::Site;
use crate::lint::support::paths::in_repository;

pub fn log(report: &Report) -> Value {
    let rules = RULES.map(|rule| {
        let introduction = rule.explanation.trim().split("\n\n").next().unwrap_or_default();
        json!({
            "id": rule.name,
            "shortDescription": {"text": rule.summary},
            "fullDescription": {"text": introduction.replace('\n', " ")},
            "help": {"text": rule.explanation.trim(), "markdown": rule.explanation.trim()},
            "defaultConfiguration": {"enabled": rule.level != Level::Allow, "level": severity(rule.level)},
        })
    });
    let results: Vec<Value> = report
        .findings
        .iter()
        .map(|(level, finding)| result(&report.model, *level, finding))
        .collect();
    let notifications: Vec<Value> = report
        .problems
        .iter()
        .map(|it| json!({"level": "error", "message": message(&it.message)}))
        .collect();
    json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": {"driver": {"name": "cargo-udf", "version": env!("CARGO_PKG_VERSION"), "rules": rules}},
            "invocations": [{"executionSuccessful": notifications.is_empty(), "toolExecutionNotifications": notifications}],
            "columnKind": "unicodeCodePoints",
            "results": results,
        }],
    })
}

fn result(model: &Model, level: Level, finding: &Finding) -> Value {
    let location = |label: &Label| {
        let physical = json!({"artifactLocation": artifact(model, label.site.file), "region": region(model, label.site)});
        json!({"physicalLocation": physical, "message": message(&label.text)})
    };
    json!({
        "ruleId": finding.rule,
        "ruleIndex": RULES.iter().position(|rule| rule.name == finding.rule),
        "level": severity(level),
        "message": message(&format!("{}\nhelp: {}", finding.message, help_with_example(finding))),
        "locations": [location(&finding.primary)],
        "relatedLocations": finding.labels.iter().map(location).collect::<Value>(),
        "fixes": finding.fix.iter().map(|it| fix(model, it)).collect::<Value>(),
    })
}

fn fix(model: &Model, fix: &Fix) -> Value {
    let replacement = |edit: &Edit| json!({"deletedRegion": region(model, edit.site), "insertedContent": {"text": edit.text}});
    let changes = fix.by_file().map(|(file, edits)| {
        let replacements: Value = edits.iter().map(replacement).collect();
        json!({"artifactLocation": artifact(model, file), "replacements": replacements})
    });
    json!({"artifactChanges": changes.collect::<Value>()})
}

fn region(model: &Model, site: Site) -> Value {
    let Location { line, column, end_line, end_column, .. } = Location::of(model, site);
    json!({"startLine": line, "startColumn": column, "endLine": end_line, "endColumn": end_column})
}

fn artifact(model: &Model, file: usize) -> Value {
    let mut uri = String::new();
    for byte in in_repository(&model.source(file).path).bytes() {
        let is_plain = byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte);
        let _ = if is_plain { uri.write_char(byte.into()) } else { write!(uri, "%{byte:02X}") };
    }
    json!({"uri": uri})
}

/// In a message, braces make placeholders and brackets make links.
fn message(text: &str) -> Value {
    let text = text.replace('{', "{{").replace('}', "}}").replace('[', "\\[").replace(']', "\\]");
    json!({"text": text})
}
