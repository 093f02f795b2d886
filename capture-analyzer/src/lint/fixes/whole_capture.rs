//! Advice for a capture that has to stay whole, such as a generic `T`. The user must judge whether
//! it suits the rest of the program, so it is never applied.

use super::declarations::{function_at, statement_at};
use super::edit::{Edit, Suggestion, edited};
use super::field_uses::WideCapture;
use super::layout::Layout;
use super::naming::{declaration_of_type, is_positional, type_span};
use super::syntax_text::words;
use crate::lint::semantic::{Model, Type};
use crate::lint::source::Site;

/// The statement with the call at `destroy`, written with `unpersist`.
pub fn unpersist_instead(model: &Model, destroy: Site) -> Option<Suggestion> {
    let source = model.source(destroy.file);
    let statement = statement_at(model.function(function_at(model, destroy)?), destroy.span)?.span;
    let (_, name) = words(source, destroy.span).filter(|(word, _)| *word == "destroy").last()?;
    let code = edited(source, statement, [&Edit::new(destroy.file, name, "unpersist")]);
    let help = "destroy the broadcast after this job, or free only the workers' copies".to_owned();
    Some(Suggestion {
        help,
        example: Layout::at(source, statement.start).example(&code),
        fix: None,
    })
}

/// The declaration of the unread field, with `#[serde(skip)]`.
pub fn skipped_field(model: &Model, wide: &WideCapture) -> Option<Suggestion> {
    let (owner, field) = wide.steps_to_unread(model)?.pop()?;
    let source = model.source(owner.file);
    let ty = source.slice(type_span(model, owner, field)?);
    // serde fills a skipped field with its default.
    let ty = match model.type_of(owner.file, &field.annotation) {
        Type::Collection(.., None) | Type::Optional(_) => ty.to_owned(),
        _ => format!("Option<{ty}>"),
    };
    let name = if is_positional(field) {
        String::new()
    } else {
        format!("{}: ", source.slice(field.span))
    };
    let owner = declaration_of_type(model, owner)?.name;
    let help =
        format!("if nothing needs `{}` when a `{owner}` is serialized, leave it out", field.name);
    Some(Suggestion { help, example: format!("#[serde(skip)]\n{name}{ty},"), fix: None })
}
