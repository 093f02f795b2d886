//! What a rule has to say.

use crate::lint::fixes::{Fix, Suggestion};
use crate::lint::source::Site;

pub struct Finding {
    /// The name of the rule.
    pub rule: &'static str,
    pub message: String,
    pub primary: Label,
    pub labels: Vec<Label>,
    pub help: String,
    /// Code that shows the help, written from the user's own.
    pub example: Option<String>,
    pub fix: Option<Fix>,
    /// The UDF that it is about. A level that is set there applies too.
    pub udf: Option<Site>,
    /// Where the fault shows, if that is in a function that the primary label calls. A level that
    /// is set there applies too.
    pub inner: Option<Site>,
    /// Findings with the same subject describe one fault.
    pub subject: Option<Site>,
}

pub struct Label {
    pub site: Site,
    pub text: String,
}

impl Finding {
    pub fn new(
        rule: &'static str,
        message: String,
        site: Site,
        label: impl Into<String>,
    ) -> Finding {
        Finding {
            rule,
            message,
            primary: Label { site, text: label.into() },
            labels: Vec::new(),
            help: String::new(),
            example: None,
            fix: None,
            udf: None,
            inner: None,
            subject: None,
        }
    }

    /// A site that is not known, or has a label already, gets none.
    #[must_use]
    pub fn label(mut self, site: impl Into<Option<Site>>, text: impl Into<String>) -> Finding {
        let is_free =
            |site: &Site| self.labels.iter().chain([&self.primary]).all(|it| it.site != *site);
        let label = site.into().filter(is_free).map(|site| Label { site, text: text.into() });
        self.labels.extend(label);
        self
    }

    #[must_use]
    pub fn help(self, help: impl Into<String>) -> Finding {
        Finding { help: help.into(), ..self }
    }

    /// Advises what `suggestion` says and shows, or else `otherwise`.
    #[must_use]
    pub fn suggest(self, suggestion: Option<Suggestion>, otherwise: impl Into<String>) -> Finding {
        match suggestion {
            Some(Suggestion { help, example, fix }) => {
                Finding { example: Some(example), fix, ..self.help(help + ":") }
            }
            None => self.help(otherwise),
        }
    }

    /// Labels the code that the call at the primary label leads to.
    #[must_use]
    pub fn inside(self, site: Site, text: &str) -> Finding {
        Finding { inner: Some(site), ..self.label(site, text) }
    }
}
