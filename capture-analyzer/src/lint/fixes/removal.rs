//! Removes the code that a fix leaves unused, which the compiler would warn about.

use super::declarations::{function_at, impl_of};
use super::edit::{Edit, Fix};
use super::syntax_text::{after, before, has_comment, tokens_in, words};
use crate::lint::semantic::{Id, Meaning, Model};
use crate::lint::source::scanner::Token;
use crate::lint::source::{Site, Source, Span};
use crate::lint::syntax::Namespace;

/// `span` with its indentation and its line ending, if it has its lines to itself.
pub fn whole_lines(source: &Source, span: Span) -> Span {
    let start = source.text[..span.start as usize].trim_end_matches([' ', '\t']);
    let rest = source.text[span.end as usize..].trim_start_matches([' ', '\t', '\r']);
    if !(start.is_empty() || start.ends_with('\n')) || !rest.starts_with('\n') {
        return span;
    }
    Span { start: start.len() as u32, end: (source.text.len() - rest.len() + 1) as u32 }
}

/// Whether no attribute or comment belongs to the item at `span`.
pub fn is_bare(source: &Source, span: Span) -> bool {
    let above = before(source, span);
    let line = above.rsplit('\n').next().unwrap_or_default();
    (above.is_empty() || above.ends_with(['{', '}', ';'])) && !line.contains("//")
}

/// Removes these functions, and an `impl` block that they leave empty.
pub fn remove_functions(model: &Model, functions: &[Id]) -> Vec<Edit> {
    let sites = functions.iter().map(|id| Site { file: id.file, span: model.function(*id).span });
    let mut sites: Vec<Site> = sites.collect();
    sites.sort();
    sites.dedup_by(|next, last| {
        let gap = Span { start: last.span.end, end: next.span.start };
        let is_adjacent =
            next.file == last.file && model.source(next.file).slice(gap).trim().is_empty();
        last.span.end = if is_adjacent { next.span.end } else { last.span.end };
        is_adjacent
    });
    let remove = |Site { file, mut span }: Site| {
        let source = model.source(file);
        let (above, below) = (before(source, span), after(source, span));
        let header = above.rsplit('\n').next().unwrap_or_default().trim_start();
        let block = Span {
            start: (above.len() - header.len()) as u32,
            end: (source.text.len() - below.len() + 1) as u32,
        };
        let is_only_header =
            header.starts_with("impl") && header.find('{') == Some(header.len() - 1);
        if is_only_header && below.starts_with('}') && is_bare(source, block) {
            span = block;
        }
        Edit::new(file, with_one_gap(source, span), "")
    };
    sites.into_iter().map(remove).collect()
}

/// Makes `method` one of its type's own, if its trait is private, has no other method, and is named
/// only by this `impl`. Once the method takes no `self`, such a trait would be dead code.
pub fn remove_trait(model: &Model, method: Id) -> Option<[Edit; 2]> {
    let (file, source) = (method.file, model.source(method.file));
    let name = impl_of(model, method)?.trait_path.as_ref()?.last();
    let mentions = words(source, source.whole()).filter(|(word, _)| *word == name);
    let [mut declared, mut implemented] =
        Vec::from_iter(mentions.map(|it| it.1)).try_into().ok()?;
    if before(source, declared).ends_with("impl") {
        (declared, implemented) = (implemented, declared);
    }
    let start = before(source, declared).strip_suffix("trait")?.len() as u32;
    let length = source.text[declared.end as usize..].find('}')? as u32;
    let item = Span { start, end: declared.end + length + 1 };
    let body = source.slice(Span { start: declared.end, ..item });
    let is_alone = body.trim_start().starts_with('{')
        && (body.matches('{').count(), body.matches(';').count()) == (1, 1)
        && !has_comment(body)
        && is_bare(source, item)
        // A module in another file could name it too.
        && model.files[file].modules.is_empty();
    let rest = after(source, implemented).strip_prefix("for ").filter(|_| is_alone)?;
    let header = Span { end: (source.text.len() - rest.len()) as u32, ..implemented };
    Some([Edit::new(file, with_one_gap(source, item), ""), Edit::new(file, header, "")])
}

/// Removes each import whose last use `fix` takes away. `None` if that cannot be done.
pub fn remove_imports(model: &Model, fix: &Fix) -> Option<Vec<Edit>> {
    let mut removals = Vec::new();
    for Edit { site, text } in &fix.edits {
        let source = model.source(site.file);
        for (name, span) in words(source, site.span).filter(|(name, _)| !text.contains(name)) {
            let Some(function) = function_at(model, Site { span, ..*site }) else { continue };
            let module = Id { index: model.function(function).module, ..function };
            let scope = &model.tree(site.file).scopes[module.index as usize];
            let import = scope.get(Namespace::Imports, name);
            let is_from_glob = !scope.globs.is_empty()
                && !scope.bindings.contains_key(name)
                && matches!(model.type_meaning_in(module, name), Meaning::Type(_));
            if import.is_none_or(|it| it.is_public) && !is_from_glob {
                continue;
            }
            let whole = module_span(source, module, model.function(function).span);
            let left =
                Source::new(&source.path, fix.preview(source, Site { span: whole, ..*site }));
            let is_use =
                |(word, span): &(&str, Span)| *word == name && !before(&left, *span).ends_with('.');
            if words(&left, left.whole()).filter(is_use).count() == usize::from(!is_from_glob) {
                removals.push(Edit::new(site.file, import_span(source, whole, name)?, ""));
            }
        }
    }
    Some(removals)
}

/// An item with the space on one side of it, so that its neighbours keep their distance.
fn with_one_gap(source: &Source, item: Span) -> Span {
    let (above, below) = (before(source, item), after(source, item));
    let start = above.len() as u32;
    let end = (source.text.len() - below.len()) as u32;
    let is_first = above.is_empty() || above.ends_with('{');
    let is_last = below.is_empty() || below.starts_with('}');
    match is_last || !is_first && item.start - start < end - item.end {
        true => Span { start, ..item },
        false => Span { end, ..item },
    }
}

/// The text of the module that has the function at `function`.
fn module_span(source: &Source, module: Id, function: Span) -> Span {
    let (mut open, mut starts_module) = (Vec::new(), false);
    for (token, span) in tokens_in(source, source.whole()).take_while(|_| module.index != 0) {
        match token {
            Token::Word if source.slice(span) == "mod" => starts_module = true,
            Token::Punctuation(b';') => starts_module = false,
            Token::Punctuation(b'{') => {
                open.push(std::mem::take(&mut starts_module).then_some(span))
            }
            Token::Punctuation(b'}') => match open.pop().flatten().map(|start| start.to(span)) {
                Some(whole) if whole.contains(function) => return whole,
                _ => {}
            },
            _ => {}
        }
    }
    source.whole()
}

/// What to delete so that `name` is no longer imported.
fn import_span(source: &Source, module: Span, name: &str) -> Option<Span> {
    words(source, module).filter(|(word, _)| *word == "use").find_map(|(_, keyword)| {
        let length = source.text[keyword.start as usize..].find(';')? as u32;
        let item = Span { end: keyword.start + length + 1, ..keyword };
        let (_, span) = words(source, item).filter(|(word, _)| *word == name).last()?;
        let (above, below) = (before(source, span), after(source, span));
        if !source.slice(item).contains(',') {
            return is_bare(source, item).then(|| with_one_gap(source, item));
        } else if !above.ends_with(['{', ',']) {
            return None;
        }
        match below.strip_prefix(',').map(str::trim_start) {
            Some(next) => Some(Span { end: (source.text.len() - next.len()) as u32, ..span }),
            None => Some(Span { start: above.strip_suffix(',')?.len() as u32, ..span }),
        }
    })
}
