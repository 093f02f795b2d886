//! Which registered functions a statement of SQL is sure to call.

use crate::lint::flow::state::{Column, Table};

/// With one of these, the planner may leave a call out.
const DOUBTFUL: [&str; 8] =
    ["case", "coalesce", "nvl", "nvl2", "ifnull", "false", "join", "select"];

/// Only a plain `SELECT` is followed. The columns of `functions` are the session's functions.
pub fn table<'a>(statement: &str, functions: &Table<'a>) -> Table<'a> {
    let statement = statement.to_ascii_lowercase();
    let words = words(&statement);
    let Some((&"select", words)) = words.split_first() else { return Table::default() };
    if words.iter().any(|word| DOUBTFUL.contains(word))
        || words.windows(2).any(|pair| pair == ["limit", "0"])
        || ["--", "/*", "\""].iter().any(|mark| statement.contains(mark))
    {
        return Table::default();
    }
    let calls = |words: &[&str]| {
        let names = words.windows(2).filter(|pair| pair[1] == "(");
        Column::of(names.filter_map(|pair| functions.column(pair[0]).cloned()))
    };
    let (mut table, mut clause, mut start, mut depth) = (Table::default(), "select", 0, 0);
    for (position, word) in words.iter().copied().chain([";"]).enumerate() {
        depth += i32::from(matches!(word, "(" | "[")) - i32::from(matches!(word, ")" | "]"));
        let ends_clause = matches!(word, "from" | "where" | "group" | "having" | "order" | ";");
        if depth != 0 || !(ends_clause || word == ",") {
            continue;
        }
        let part = &words[start..position];
        match clause {
            "select" => table.columns.push(calls(part).named(alias(part))),
            "where" | "having" => table.filter = Column::of([table.filter, calls(part)]),
            _ => {}
        }
        (clause, start) = (if ends_clause { word } else { clause }, position + 1);
    }
    table
}

fn alias<'t>(column: &[&'t str]) -> Option<&'t str> {
    if let [.., "as" | ")", name] = column { Some(name) } else { None }
}

/// The words and the punctuation, without the quoted texts.
fn words(statement: &str) -> Vec<&str> {
    let is_mark = |letter: char| !letter.is_alphanumeric() && letter != '_';
    let pieces = statement.split('\'').step_by(2).flat_map(|code| code.split_inclusive(is_mark));
    let words = pieces.flat_map(|piece| {
        let (word, mark) = piece.split_at(piece.trim_end_matches(is_mark).len());
        [word, mark.trim()]
    });
    words.filter(|word| !word.is_empty()).collect()
}
