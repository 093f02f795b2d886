//! Asks cargo for a workspace's members and targets, so that the lint cannot disagree with it.

use std::path::Path;

use cargo_metadata::{Error, Metadata, MetadataCommand};
use serde_json::Value;

use crate::lint::source::Source;
use crate::lint::support::paths::shown;
use crate::lint::support::problem::{Problem, Result};

/// Without dependencies, cargo neither uses the network nor writes a lock file.
pub fn metadata(folder: &Path, flags: &[String]) -> Result<Metadata> {
    let manifest = folder.join("Cargo.toml");
    let mut command = MetadataCommand::new();
    command.no_deps().manifest_path(&manifest).other_options(flags);
    command.env("CARGO_TERM_COLOR", "never").exec().map_err(|error| match error {
        Error::Io(cause) => Problem::new(
            format!("cannot run cargo: {cause}"),
            "install it, or name the files or folders, as in `cargo udf check .`",
        ),
        Error::CargoMetadata { stderr } => {
            let cause = stderr.split_once("error: ").map_or(&*stderr, |(_, cause)| cause);
            let cause = cause.split_whitespace().collect::<Vec<_>>().join(" ");
            Problem::new(cause, "`cargo check` says more about it").at(shown(&manifest))
        }
        other => Problem::new(other.to_string(), "update cargo-udf").at(shown(&manifest)),
    })
}

/// The Cargo.toml in `folder` as it is written, for when cargo is missing or refuses it.
pub fn manifest(folder: &Path) -> Result<Value> {
    let source = Source::read(&folder.join("Cargo.toml"))?;
    toml::from_str(&source.text).map_err(|error| {
        let message = format!("the manifest does not parse: {}", error.message());
        let offset = error.span().map_or(0, |span| span.start as u32);
        Problem::new(message, "`cargo check` says more about it").at(source.locate(offset))
    })
}
