//! `cargo udf explain`, which also writes the page of rules in the docs.

use std::io::{self, Write};

use crate::lint::rules::{self, RULES, Rule};
use crate::lint::support::problem::Result;
use crate::lint::support::terminal;

/// Explains one rule or all of them, or else lists them.
pub fn print(rule: Option<&str>, is_all: bool) -> Result<()> {
    let rule = rule.map(rules::named).transpose()?;
    terminal::print(|output| match rule {
        Some(rule) => write_rule(output, rule),
        None if is_all => write_page(output),
        None => RULES.iter().try_for_each(|rule| {
            writeln!(output, "{:<26}{}  {}", rule.name, rule.level, rule.summary)
        }),
    })
}

fn write_rule(output: &mut dyn Write, rule: &Rule) -> io::Result<()> {
    write!(
        output,
        "## {}\n\n{}. Default level: `{}`.\n{}",
        rule.name, rule.summary, rule.level, rule.explanation
    )
}

fn write_page(output: &mut dyn Write) -> io::Result<()> {
    writeln!(output, "# Rules\n")?;
    writeln!(
        output,
        "`cargo udf explain --all` writes this page. [The lint](lint.md) says how to set levels.\n"
    )?;
    writeln!(output, "| Rule | Level | Reported when |\n|---|---|---|")?;
    for Rule { name, level, summary, .. } in RULES {
        writeln!(output, "| [`{name}`](#{name}) | {level} | {summary} |")?;
    }
    RULES.iter().try_for_each(|rule| writeln!(output).and_then(|()| write_rule(output, rule)))
}
