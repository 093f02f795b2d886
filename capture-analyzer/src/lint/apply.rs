//! Applies fixes to text, and text to files.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write};

use diffy::DiffOptions;
use foldhash::HashMap;
use tempfile::{NamedTempFile, TempPath};

use crate::lint::check::Report;
use crate::lint::fixes::{Edit, Fix, edited};
use crate::lint::load::Overlay;
use crate::lint::source::{FileId, Site, Source};
use crate::lint::support::escape::one_line;
use crate::lint::support::paths::folder_of;
use crate::lint::support::problem::{Problem, Result};

/// A fix can uncover another, and fixes that overlap take a pass each.
const MAX_PASSES: usize = 100;

pub struct FixedFile<'a> {
    /// As it is on disk.
    pub source: &'a Source,
    pub text: String,
    pub fixes: usize,
    /// One of its fixes also changes another file.
    is_linked: bool,
}

/// Applies the fixes of `first`, and of what `check` then reports, until there are none.
pub fn in_memory(
    first: &Report,
    mut check: impl FnMut(&Overlay) -> Report,
) -> Result<Vec<FixedFile<'_>>> {
    let (mut overlay, mut counts, mut last) =
        (Overlay::default(), HashMap::<_, (usize, bool)>::default(), None);
    for _ in 0..MAX_PASSES {
        let files = one_pass(last.as_ref().unwrap_or(first));
        if files.is_empty() {
            break;
        }
        for FixedFile { source, text, fixes, is_linked } in files {
            overlay.insert(source.path.clone(), text);
            let total = counts.entry(source.path.clone()).or_default();
            *total = (total.0 + fixes, total.1 || is_linked);
        }
        if last.insert(check(&overlay)).model.files.len() < first.model.files.len() {
            let message = "a fix gave code that does not parse, so no file was changed";
            return Err(Problem::new(message, "this is a bug; please report it"));
        }
    }
    let sources = first.model.files.iter().map(|file| &file.source);
    let fixed = sources.filter_map(|source| {
        let (fixes, is_linked) = *counts.get(&source.path)?;
        Some(FixedFile { source, text: overlay.remove(&source.path)?, fixes, is_linked })
    });
    let mut fixed: Vec<FixedFile> = fixed.collect();
    fixed.sort_by_key(|file| &file.source.name);
    Ok(fixed)
}

/// Replaces each file in one step, so that it is never half written. Returns those that were.
pub fn write<'a>(files: Vec<FixedFile<'a>>, problems: &mut Vec<Problem>) -> Vec<FixedFile<'a>> {
    let prepared: Vec<_> = files.into_iter().map(|file| (prepare(&file), file)).collect();
    // Half of a fix would not compile.
    let is_torn = prepared.iter().any(|(new, file)| file.is_linked && new.is_err());
    let mut written = Vec::new();
    for (new, file) in prepared {
        let replaced = new.and_then(|new| match is_torn && file.is_linked {
            true => Err(io::Error::other("its fix also needs a file that cannot be written")),
            false => new.persist(&file.source.path).map_err(|failure| failure.error),
        });
        match replaced {
            Ok(()) => written.push(file),
            Err(cause) => problems.push(Problem::io("write", &file.source.path, &cause)),
        }
    }
    written
}

/// A patch that `git apply` takes.
pub fn diff(source: &Source, text: &str) -> String {
    let name = one_line(&source.name);
    let mut options = DiffOptions::new();
    options.set_original_filename(format!("a/{name}")).set_modified_filename(format!("b/{name}"));
    options.create_patch(&original(source), text).to_string()
}

/// Of fixes that meet only the first is applied: the next pass finds the others again.
fn one_pass(report: &Report) -> Vec<FixedFile<'_>> {
    let mut fixes: Vec<&Fix> =
        report.findings.iter().filter_map(|(_, finding)| finding.fix.as_ref()).collect();
    fixes.sort();
    fixes.dedup();
    // The end of each range that is taken, by its file and its start.
    let mut taken = BTreeMap::new();
    fixes.retain(|fix| {
        let sites = || fix.edits.iter().map(|edit| &edit.site).chain(&fix.relies_on);
        let is_free = sites().all(|Site { file, span }| {
            let last = taken.range((*file, 0)..=(*file, span.end)).next_back();
            last.is_none_or(|(_, end)| *end < span.start)
        });
        for Site { file, span } in sites().filter(|_| is_free) {
            let end = taken.entry((*file, span.start)).or_insert(span.end);
            *end = span.end.max(*end);
        }
        is_free
    });

    let mut files: BTreeMap<FileId, (Vec<&Edit>, usize, bool)> = BTreeMap::new();
    for fix in fixes {
        for (position, (file, edits)) in fix.by_file().enumerate() {
            let (all, count, is_linked) = files.entry(file).or_default();
            all.extend(edits);
            *count += usize::from(position == 0);
            *is_linked |= edits.len() < fix.edits.len();
        }
    }
    let fixed = files.into_iter().map(|(file, (mut edits, fixes, is_linked))| {
        edits.sort();
        let source = report.model.source(file);
        let text = [source.byte_order_mark, &edited(source, source.whole(), edits)].concat();
        FixedFile { source, text, fixes, is_linked }
    });
    fixed.collect()
}

/// The new text, in a file beside the old one.
fn prepare(FixedFile { source, text, .. }: &FixedFile) -> io::Result<TempPath> {
    let permissions = fs::metadata(&source.path)?.permissions();
    if permissions.readonly() {
        return Err(io::Error::other("it is read-only"));
    } else if fs::read(&source.path)? != original(source).as_bytes() {
        return Err(io::Error::other("it changed while it was being checked"));
    }
    let mut file = NamedTempFile::new_in(folder_of(&source.path))?;
    file.write_all(text.as_bytes())?;
    file.as_file().set_permissions(permissions)?;
    file.as_file().sync_all()?;
    Ok(file.into_temp_path())
}

fn original(source: &Source) -> String {
    [source.byte_order_mark, &source.text].concat()
}
