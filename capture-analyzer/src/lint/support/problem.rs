//! Why the command could not do all of its job. Any problem makes the exit code 2.

use std::fmt::{self, Display};
use std::io;
use std::path::Path;

use super::escape::one_line;
use super::paths::shown;

pub type Result<T> = std::result::Result<T, Problem>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Problem {
    pub message: String,
    /// What the user can do about it.
    pub help: Option<String>,
}

impl Problem {
    pub fn new(message: impl Into<String>, help: impl Into<String>) -> Problem {
        Problem { message: message.into(), help: Some(help.into()) }
    }

    pub fn io(verb: &str, path: &Path, cause: &io::Error) -> Problem {
        Problem { message: format!("cannot {verb} {}: {cause}", shown(path)), help: None }
    }

    /// A name that is none of the `known` ones. The help is the one that it is like, or else all.
    pub fn unknown<'a>(
        kind: &str,
        name: &str,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Problem {
        const ALIKE: f64 = 0.7;
        let known: Vec<_> = known.into_iter().collect();
        let similarity = |known: &str| strsim::jaro_winkler(&name.to_lowercase(), known);
        let nearest = known.iter().max_by(|a, b| similarity(a).total_cmp(&similarity(b)));
        let help = nearest.map(|nearest| match similarity(nearest) {
            ALIKE.. => format!("the nearest is `{nearest}`"),
            _ => format!("the {kind}s are `{}`", known.join("`, `")),
        });
        Problem { message: format!("unknown {kind} `{name}`"), help }
    }

    #[must_use]
    pub fn at(self, place: impl Display) -> Problem {
        Problem { message: format!("{place}: {}", self.message), ..self }
    }
}

impl Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "error: {}", one_line(&self.message))?;
        self.help.iter().try_for_each(|help| write!(formatter, "\n  help: {}", one_line(help)))
    }
}
