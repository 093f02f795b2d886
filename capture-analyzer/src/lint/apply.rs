//! Applies fixes to text, and text to files.

use std::fs;
use std::io::{self, Write};

use diffy::DiffOptions;
use foldhash::HashMap;

use crate::lint::check::Report;
use crate::lint::fixes::{Fix, edited};
use crate::lint::load::Overlay;
use crate::lint::source::Source;
use crate::lint::support::escape::one_line;
use crate::lint::support::paths::folder_of;
use crate::lint::support::problem::{Problem, Result};

/// A fix can uncover another, and fixes that overlap take a pass each.
const MOST_PASSES: usize = 100;

pub struct FixedFile<'a> {
    /// As it is on disk.
    pub source: &'a Source,
    pub text: String,
    pub fixes: usize,
}

/// Applies the fixes of `first`, and of what `check` then reports, until there are none.
pub fn in_memory(
    first: &Report,
    mut check: impl FnMut(&Overlay) -> Report,
) -> Result<Vec<FixedFile<'_>>> {
    let (mut overlay, mut counts, mut last) =
        (Overlay::default(), HashMap::<_, usize>::default(), None);
    for _ in 0..MOST_PASSES {
        let files = one_pass(last.as_ref().unwrap_or(first));
        if files.is_empty() {
            break;
        }
        for FixedFile { source, text, fixes } in files {
            overlay.insert(source.path.clone(), text);
            *counts.entry(source.path.clone()).or_default() += fixes;
        }
        if last.insert(check(&overlay)).model.files.len() < first.model.files.len() {
            let message = "a fix gave code that does not parse, so no file was changed";
            return Err(Problem::new(message, "this is a bug; please report it"));
        }
    }
    let sources = first.model.files.iter().map(|file| &file.source);
    let fixed = sources.filter_map(|source| {
        Some(FixedFile { source, text: overlay.remove(&source.path)?, fixes: counts[&source.path] })
    });
    let mut fixed: Vec<FixedFile> = fixed.collect();
    fixed.sort_by_key(|file| &file.source.name);
    Ok(fixed)
}

/// Replaces the file in one step, so that it is never half written.
pub fn write(source: &Source, text: &str) -> Result<()> {
    let replace = || -> io::Result<()> {
        let permissions = fs::metadata(&source.path)?.permissions();
        if permissions.readonly() {
            return Err(io::Error::other("it is read-only"));
        } else if fs::read(&source.path)? != original(source).as_bytes() {
            return Err(io::Error::other("it changed while it was being checked"));
        }
        let mut file = tempfile::NamedTempFile::new_in(folder_of(&source.path))?;
        file.write_all(text.as_bytes())?;
        file.as_file().set_permissions(permissions)?;
        file.as_file().sync_all()?;
        file.persist(&source.path).map(drop).map_err(|failure| failure.error)
    };
    replace().map_err(|cause| Problem::io("write", &source.path, &cause))
}

/// A patch that `git apply` takes.
pub fn diff(source: &Source, text: &str) -> String {
    let name = one_line(&source.name);
    let mut options = DiffOptions::new();
    options.set_original_filename(format!("a/{name}")).set_modified_filename(format!("b/{name}"));
    options.create_patch(&original(source), text).to_string()
}

/// Of fixes that overlap only the first is applied: the next pass finds the others again.
fn one_pass(report: &Report) -> Vec<FixedFile<'_>> {
    let mut fixes: Vec<&Fix> =
        report.findings.iter().filter_map(|(_, finding)| finding.fix.as_ref()).collect();
    fixes.sort();
    fixes.dedup_by(|next, last| next.file == last.file && next.span().start <= last.span().end);
    let fix_file = |fixes: &[&Fix]| {
        let source = report.model.source(fixes[0].file);
        let text = edited(source, source.whole(), fixes.iter().flat_map(|fix| &fix.edits));
        FixedFile { source, text: [source.byte_order_mark, &text].concat(), fixes: fixes.len() }
    };
    fixes.chunk_by(|a, b| a.file == b.file).map(fix_file).collect()
}

fn original(source: &Source) -> String {
    [source.byte_order_mark, &source.text].concat()
}
