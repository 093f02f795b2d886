//! `cargo udf captures`.

use std::io::{self, Write};

use quote::ToTokens;
use serde::{Serialize, Serializer};
use syn::Ident;

use crate::captures::{self, Certainty, Closures, Kind, Reason};
use crate::lint::load::{File, Overlay, load};
use crate::lint::semantic::{Id, Library, Meaning, Model};
use crate::lint::source::{Site, Source, Span};
use crate::lint::support::problem::{Problem, Result};
use crate::lint::support::{escape::one_line, terminal};
use crate::lint::syntax;
use crate::lint::workspace::{Selection, Workspace};

#[derive(Clone, Copy)]
pub enum Format {
    Human,
    Json,
}

pub fn print(
    workspace: &mut Workspace,
    selection: &Selection,
    wanted: Closures,
    format: Format,
    problems: &mut Vec<Problem>,
) -> Result<()> {
    let lower_file = |source: &Source, mut tree: syn::File| {
        (list(source, &mut tree, wanted), syntax::lower(source, tree))
    };
    let files = load(workspace, selection, &Overlay::default(), lower_file, problems).into_iter();
    let (lists, files): (Vec<_>, Vec<_>) = files
        .map(|File { source, package, is_selected, modules, lowered: (list, lowered) }| {
            (list, File { source, package, is_selected, modules, lowered })
        })
        .unzip();
    let model = Model::new(workspace, files);

    let mut closures = Vec::new();
    for (file, list) in lists.into_iter().enumerate().filter(|it| model.files[it.0].is_selected) {
        for mut closure in list {
            closure.captures.retain(|capture| {
                let site = capture.pattern.map(|span| Site { file, span });
                site.is_none_or(|site| !names_a_constant(&model, site, closure.udf))
            });
            closures.push(closure);
        }
    }
    closures.sort_by(|a, b| a.file.cmp(&b.file));
    terminal::print(|output| match format {
        Format::Human if closures.is_empty() => writeln!(output, "no UDFs"),
        Format::Human => closures.iter().try_for_each(|closure| closure.write(output)),
        Format::Json => closures.iter().try_for_each(|closure| {
            serde_json::to_writer(&mut *output, closure)?;
            writeln!(output)
        }),
    })
}

#[derive(Serialize)]
struct Closure {
    file: String,
    line: usize,
    column: usize,
    captures: Vec<Capture>,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    udf: bool,
    /// `per_worker`, `per_thread` or `batch`.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "option_of_kind")]
    kind: Option<Kind>,
}

#[derive(Serialize)]
struct Capture {
    place: String,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    shared_scope: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    cfg: Option<String>,
    /// The variable's name in its pattern, if that could be naming a constant.
    #[serde(skip)]
    pattern: Option<Span>,
}

impl Closure {
    fn write(&self, output: &mut dyn Write) -> io::Result<()> {
        let kind = match self.kind {
            Some(Kind::PerWorker) => "per-worker builder",
            Some(Kind::PerThread) => "per-thread builder",
            Some(Kind::Batch) => "batch UDF",
            None if self.udf => "UDF",
            None => "closure",
        };
        let name = self.name.as_ref().map(|name| format!(" `{name}`")).unwrap_or_default();
        let nothing = if self.captures.is_empty() { " nothing" } else { "" };
        let Closure { file, line, column, .. } = self;
        writeln!(output, "{}:{line}:{column}: {kind}{name} captures{nothing}", one_line(file))?;
        self.captures.iter().try_for_each(|capture| {
            let scope = if capture.shared_scope { " (from the shared scope)" } else { "" };
            let cfg = capture.cfg.as_ref().map(|cfg| format!(" (with cfg {})", one_line(cfg)));
            writeln!(output, "    {}{scope}{}", capture.place, cfg.unwrap_or_default())
        })
    }
}

fn option_of_kind<S: Serializer>(
    kind: &Option<Kind>,
    to: S,
) -> std::result::Result<S::Ok, S::Error> {
    kind.map(Kind::option).serialize(to)
}

fn list(source: &Source, tree: &mut syn::File, wanted: Closures) -> Vec<Closure> {
    let describe = |capture: &captures::Capture| Capture {
        place: capture.place.to_string(),
        shared_scope: capture.reason == Reason::SharedScope,
        cfg: (!capture.condition.is_always())
            .then(|| capture.condition.to_token_stream().to_string()),
        pattern: (capture.place.certainty == Certainty::MaybeConstant)
            .then(|| source.span(capture.place.declared_at)),
    };
    let closures = captures::analyze(&mut tree.items, None, wanted).closures;
    let closures = closures.iter().map(|closure| {
        let start = closure.start.start();
        let shipped =
            closure.shipped().filter(|it| it.place.certainty != Certainty::LikelyConstant);
        Closure {
            file: source.name.clone(),
            line: start.line,
            column: start.column + 1,
            captures: shipped.map(describe).collect(),
            name: closure.name.as_ref().map(Ident::to_string),
            udf: closure.mark.is_some(),
            kind: closure.mark.as_ref().and_then(|mark| Some(mark.kind?.0)),
        }
    });
    closures.collect()
}

/// Whether a name in a pattern compares with an item, and so declares no variable.
fn names_a_constant(model: &Model, Site { file, span }: Site, is_in_udf: bool) -> bool {
    let source = model.source(file);
    let name = source.slice(span).trim_start_matches("r#");
    let around = model.tree(file).functions.iter().filter(|it| it.span.contains(span));
    let function = around.max_by_key(|it| it.span.start);
    let index = function.map_or(0, |it| it.body.innermost(span).scope);
    match model.meaning_in(Id { file, index }, name) {
        Meaning::Global(_) | Meaning::Variant(..) | Meaning::Type(_) => true,
        // The item is out of sight. A function, a module or a macro has a name in lower case.
        Meaning::Foreign { name: original, .. } if original.starts_with(char::is_uppercase) => true,
        // The macro ships what may be a variable. For another closure, the file's uses decide.
        Meaning::Foreign { library: Library::Other, .. } if !is_in_udf => {
            !["(", "::", "!"].iter().any(|next| source.text.contains(&format!("{name}{next}")))
        }
        _ => false,
    }
}
