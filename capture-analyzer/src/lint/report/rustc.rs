//! The JSON of `rustc --error-format=json`, which rust-analyzer reads from a check command.

use serde_json::{Value, json};

use super::common::{Location, help_with_example, severity};
use super::human;
use crate::lint::levels::Level;
use crate::lint::rules::Finding;
use crate::lint::semantic::Model;
use crate::lint::source::{Site, Source};
use crate::lint::workspace::Package;

pub fn diagnostic(model: &Model, level: Level, finding: &Finding, has_color: bool) -> Value {
    let labels = [&finding.primary].into_iter().chain(&finding.labels).enumerate();
    let spans = labels
        .map(|(position, label)| span(model, label.site, position == 0, Some(&label.text), None));
    let edits = finding.fix.iter().flat_map(|fix| &fix.edits);
    let edits = edits.map(|edit| span(model, edit.site, true, None, Some(&edit.text)));
    // An editor shows the help of a fix as the title of an action.
    let help = if finding.fix.is_some() {
        finding.help.trim_end_matches(':').to_owned()
    } else {
        help_with_example(finding)
    };
    json!({
        "$message_type": "diagnostic",
        "message": finding.message,
        "code": {"code": finding.rule, "explanation": null},
        "level": severity(level),
        "spans": spans.collect::<Value>(),
        "children": [{"message": help, "code": null, "level": "help", "spans": edits.collect::<Value>(), "children": [], "rendered": null}],
        "rendered": human::render(model, level, finding, has_color),
    })
}

/// Wraps a diagnostic as cargo does. A file that cargo does not build is a target of its own.
pub fn cargo_message(package: Option<&Package>, source: &Source, diagnostic: Value) -> Value {
    let target = package.and_then(|package| package.targets_around(&source.path).next());
    let alone = || {
        let path = source.path.to_string_lossy();
        json!({"name": source.name, "kind": ["bin"], "crate_types": ["bin"], "src_path": path})
    };
    json!({
        "reason": "compiler-message",
        "package_id": package.map_or("", |it| &it.id),
        "manifest_path": package.map(|it| it.folder.join("Cargo.toml").display().to_string()),
        "target": target.map_or_else(alone, |(target, _)| json!(target)),
        "message": diagnostic,
    })
}

fn span(
    model: &Model,
    site: Site,
    is_primary: bool,
    label: Option<&str>,
    replacement: Option<&str>,
) -> Value {
    let (source, at) = (model.source(site.file), Location::of(model, site));
    // An editor needs the lines to turn characters into its own columns.
    let text = (at.line..=at.end_line).map(|number| {
        let line = source.slice(source.line(number)).trim_end_matches(['\r', '\n']);
        let start = if number == at.line { at.column } else { 1 };
        let end = if number == at.end_line { at.end_column } else { line.chars().count() + 1 };
        json!({"text": line, "highlight_start": start, "highlight_end": end})
    });
    let skipped = source.byte_order_mark.len();
    json!({
        // The editor may take a relative path from another folder than this command ran in.
        "file_name": source.path.to_string_lossy(),
        "byte_start": skipped + site.span.range().start,
        "byte_end": skipped + site.span.range().end,
        "line_start": at.line,
        "line_end": at.end_line,
        "column_start": at.column,
        "column_end": at.end_column,
        "is_primary": is_primary,
        "text": text.collect::<Value>(),
        "label": label,
        "suggested_replacement": replacement,
        "suggestion_applicability": replacement.map(|_| "MachineApplicable"),
        "expansion": null,
    })
}
