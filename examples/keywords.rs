//! Counts the words in text files, leaving out a broadcast stop list, and checks the answer
//! against a plain single-threaded count.
//!
//!     cargo run --release --example keywords -- FILE_OR_FOLDER...

use std::collections::{HashMap, HashSet};
use std::error::Error;
use std::path::{Path, PathBuf};
use std::time::Instant;
use std::{env, fs};

use udf_runtime::{Context, udf};
use walkdir::WalkDir;

const STOP_WORDS: &str =
    "all and are but can for from has have its not that the this was will with";

type Counts = HashMap<String, u64>;

struct Settings {
    min_length: usize,
    /// Never shipped: the UDF does not use it.
    started: Instant,
}

#[udf]
fn main() -> Result<(), Box<dyn Error>> {
    udf_runtime::init();
    let files = files_under(env::args_os().skip(1).map(PathBuf::from))?;
    let settings = Settings { min_length: 3, started: Instant::now() };
    let ctx = Context::builder().start()?;
    let stop_words =
        ctx.broadcast(STOP_WORDS.split(' ').map(str::to_owned).collect::<HashSet<_>>())?;

    #[udf]
    let count = |text: &str| {
        let mut counts = Counts::new();
        add_words(&mut counts, text, settings.min_length, stop_words.value());
        counts
    };
    println!("{}\n", count.manifest()?);

    let mut unreadable = None;
    let texts =
        files.iter().map_while(|file| read(file).map_err(|error| unreadable = Some(error)).ok());
    let job = ctx.job(&count).progress(true);
    let mut totals = Counts::new();
    for counts in job.stream(texts)? {
        counts?.into_iter().for_each(|(word, count)| *totals.entry(word).or_default() += count);
    }
    unreadable.map_or(Ok(()), Err)?;
    let elapsed = settings.started.elapsed();

    let mut expected = Counts::new();
    for file in &files {
        add_words(&mut expected, &read(file)?, settings.min_length, stop_words.value());
    }
    if totals != expected {
        return Err("the workers' counts differ from the single-threaded ones".into());
    }

    let mut ranked: Vec<_> = totals.iter().collect();
    ranked.sort_by_key(|&(word, count)| (std::cmp::Reverse(count), word));
    ranked.iter().take(10).for_each(|(word, count)| println!("{count:>10} {word}"));
    println!("\n{} in {elapsed:.1?}", job.report());
    println!("{} distinct words, each with the same count as on one thread", totals.len());
    Ok(())
}

fn add_words(counts: &mut Counts, text: &str, min_length: usize, stop_words: &HashSet<String>) {
    let text = text.to_lowercase();
    let words = text.split(|character: char| !character.is_alphabetic());
    for word in
        words.filter(|word| word.chars().count() >= min_length && !stop_words.contains(*word))
    {
        match counts.get_mut(word) {
            Some(count) => *count += 1,
            None => _ = counts.insert(word.to_owned(), 1),
        }
    }
}

/// A file that is not UTF-8 is no text, and counts as empty.
fn read(file: &Path) -> Result<String, String> {
    let bytes = fs::read(file).map_err(|error| format!("{}: {error}", file.display()))?;
    Ok(String::from_utf8(bytes).unwrap_or_default())
}

fn files_under(roots: impl Iterator<Item = PathBuf>) -> Result<Vec<PathBuf>, Box<dyn Error>> {
    let mut files = Vec::new();
    for entry in roots.flat_map(WalkDir::new) {
        let entry = entry.map_err(|error| error.to_string())?;
        files.extend(entry.path().is_file().then(|| entry.into_path()));
    }
    if files.is_empty() {
        return Err("name one or more text files, or folders that hold some".into());
    }
    Ok(files)
}
