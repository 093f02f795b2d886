//! A finding as a miette diagnostic.

use std::borrow::Cow;
use std::fmt::{self, Debug, Display};

use miette::{
    Diagnostic, GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteError,
    MietteSpanContents, Severity, SourceCode, SourceSpan, SpanContents,
};

use super::common::help_with_example;
use super::lines;
use crate::lint::levels::Level;
use crate::lint::rules::{Finding, Label};
use crate::lint::semantic::Model;
use crate::lint::source::{Source, Span};
use crate::lint::support::escape::{is_control, one_line};

/// A finding near a longer line is printed without its source.
const LONGEST_LINE: usize = 1000;

pub fn render(model: &Model, level: Level, finding: &Finding, has_color: bool) -> String {
    let (file, labels) = (finding.primary.site.file, &finding.labels);
    let mut other_files: Vec<usize> =
        labels.iter().map(|label| label.site.file).filter(|it| *it != file).collect();
    other_files.sort_unstable();
    other_files.dedup();
    let in_file = |file: usize| labels.iter().filter(move |label| label.site.file == file);
    let elsewhere = other_files.into_iter().map(|other| {
        let source = model.source(other);
        FileDiagnostic::new(source, format!("in {}", source.name), in_file(other))
    });
    let diagnostic = FileDiagnostic {
        severity: if level == Level::Deny { Severity::Error } else { Severity::Warning },
        code: Some(finding.rule),
        help: Some(without_controls(&help_with_example(finding)).into_owned()),
        related: elsewhere.collect(),
        ..FileDiagnostic::new(
            model.source(file),
            finding.message.clone(),
            [&finding.primary].into_iter().chain(in_file(file)),
        )
    };
    let theme =
        if has_color { GraphicalTheme::unicode() } else { GraphicalTheme::unicode_nocolor() };
    let handler =
        GraphicalReportHandler::new_themed(theme).with_wrap_lines(false).with_links(false);
    let mut text = String::new();
    let fits = [&diagnostic].into_iter().chain(&diagnostic.related).all(|it| it.excerpt.fits);
    if !fits || handler.render_report(&mut text, &diagnostic).is_err() {
        text = format!(
            "{}\n  help: {}\n",
            lines::short(model, level, finding),
            one_line(&finding.help)
        );
    }
    text
}

/// What a finding has to show in one file.
struct FileDiagnostic<'a> {
    message: String,
    severity: Severity,
    code: Option<&'static str>,
    help: Option<String>,
    labels: Vec<LabeledSpan>,
    excerpt: Excerpt<'a>,
    related: Vec<FileDiagnostic<'a>>,
}

/// The file, for miette. Its own sources count lines from the top for every label, which would be
/// quadratic.
struct Excerpt<'a> {
    source: &'a Source,
    name: String,
    fits: bool,
}

impl<'a> FileDiagnostic<'a> {
    /// The first label is the primary one.
    fn new(
        source: &'a Source,
        message: String,
        labels: impl Iterator<Item = &'a Label>,
    ) -> FileDiagnostic<'a> {
        let mut fits = true;
        let labels = labels.enumerate().map(|(position, label)| {
            // The first line of a long call says enough.
            let (line, _) = source.line_and_column(label.site.span.start);
            fits &= (line.max(2) - 1..=line + 1)
                .all(|near| source.line(near).range().len() <= LONGEST_LINE);
            let length = source.slice(label.site.span).lines().next().map_or(0, str::len);
            let (text, span) = (
                Some(one_line(&label.text).into_owned()),
                (label.site.span.start as usize, length),
            );
            if position == 0 {
                LabeledSpan::new_primary_with_span(text, span)
            } else {
                LabeledSpan::new_with_span(text, span)
            }
        });
        let labels: Vec<LabeledSpan> = labels.collect();
        let excerpt = Excerpt { source, name: one_line(&source.name).into_owned(), fits };
        FileDiagnostic {
            message,
            severity: Severity::Advice,
            code: None,
            help: None,
            labels,
            excerpt,
            related: Vec::new(),
        }
    }
}

impl SourceCode for Excerpt<'_> {
    fn read_span<'a>(
        &'a self,
        span: &SourceSpan,
        before: usize,
        after: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        let (line, column) = self.source.line_and_column(span.offset() as u32);
        let (last, _) = self.source.line_and_column(
            (span.offset() + span.len()).saturating_sub(1).max(span.offset()) as u32,
        );
        let first = line.saturating_sub(before).max(1);
        let whole_lines = self.source.line(first).to(self.source.line(last + after));
        let (shown, column) = match before {
            0 => (Span { start: span.offset() as u32, ..whole_lines }, column - 1),
            _ => (whole_lines, 0),
        };
        // miette only borrows the text. Almost none needs the copy, so that one is never freed.
        let text: &str = match without_controls(self.source.slice(shown)) {
            Cow::Borrowed(text) => text,
            Cow::Owned(text) => text.leak(),
        };
        let (name, lines) = (self.name.clone(), last + after - first + 1);
        Ok(Box::new(MietteSpanContents::new_named(
            name,
            text.as_bytes(),
            shown.range().into(),
            first - 1,
            column,
            lines,
        )))
    }
}

/// Replaces what a terminal would obey with a character of as many bytes, so that labels still fit.
fn without_controls(text: &str) -> Cow<'_, str> {
    let is_obeyed = |&(offset, character): &(usize, char)| match character {
        '\n' | '\t' => false,
        '\r' => !text[offset..].starts_with("\r\n"),
        other => is_control(other),
    };
    let mut result = Cow::Borrowed(text);
    for (offset, character) in text.char_indices().filter(is_obeyed) {
        let replacement = ["?", "¿", "\u{fffd}"][character.len_utf8() - 1];
        result.to_mut().replace_range(offset..offset + replacement.len(), replacement);
    }
    result
}

impl Diagnostic for FileDiagnostic<'_> {
    fn code<'a>(&'a self) -> Option<Box<dyn Display + 'a>> {
        Some(Box::new(self.code?))
    }

    fn severity(&self) -> Option<Severity> {
        Some(self.severity)
    }

    fn help<'a>(&'a self) -> Option<Box<dyn Display + 'a>> {
        Some(Box::new(self.help.as_ref()?))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(&self.excerpt)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(self.labels.iter().cloned()))
    }

    fn related<'a>(&'a self) -> Option<Box<dyn Iterator<Item = &'a dyn Diagnostic> + 'a>> {
        Some(Box::new(self.related.iter().map(|it| it as &dyn Diagnostic)))
    }
}

impl Display for FileDiagnostic<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&one_line(&self.message))
    }
}

impl Debug for FileDiagnostic<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        Display::fmt(self, formatter)
    }
}

impl std::error::Error for FileDiagnostic<'_> {}
