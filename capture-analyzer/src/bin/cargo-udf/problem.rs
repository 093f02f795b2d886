//! Why the command could not do all of its job. Any problem makes the exit code 2.

use std::fmt::{self, Display};
use std::io;
use std::path::Path;

use crate::paths::shown;

pub type Result<T> = std::result::Result<T, Problem>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Problem {
    pub message: String,
    /// What the user can do about it.
    pub mend: Option<String>,
}

impl Problem {
    pub fn new(message: impl Into<String>, mend: impl Into<String>) -> Problem {
        Problem { message: message.into(), mend: Some(mend.into()) }
    }

    pub fn io(verb: &str, path: &Path, cause: &io::Error) -> Problem {
        Problem { message: format!("cannot {verb} {}: {cause}", shown(path)), mend: None }
    }

    /// A name that is none of the `known` ones. The mend is the one that it is like, or else all.
    pub fn unknown<'a>(
        kind: &str,
        name: &str,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Problem {
        const ALIKE: f64 = 0.7;
        let known: Vec<_> = known.into_iter().collect();
        let similarity = |known: &str| strsim::jaro_winkler(&name.to_lowercase(), known);
        let nearest = known.iter().max_by(|a, b| similarity(a).total_cmp(&similarity(b)));
        let mend = nearest.map(|nearest| match similarity(nearest) {
            ALIKE.. => format!("the nearest is `{nearest}`"),
            _ => format!("the {kind}s are `{}`", known.join("`, `")),
        });
        Problem { message: format!("unknown {kind} `{name}`"), mend }
    }

    #[must_use]
    pub fn at(self, place: impl Display) -> Problem {
        Problem { message: format!("{place}: {}", self.message), ..self }
    }
}

impl Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let printable = crate::terminal::one_line;
        write!(formatter, "error: {}", printable(&self.message))?;
        self.mend.iter().try_for_each(|mend| write!(formatter, "\n  help: {}", printable(mend)))
    }
}
