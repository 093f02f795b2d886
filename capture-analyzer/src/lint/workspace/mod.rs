//! The packages around the sources, their settings, and which of their files are checked.

mod manifest;
mod packages;
mod selection;
mod settings;

pub use packages::{PackageId, Workspace};
pub use selection::{Selection, Targets};
pub use settings::Settings;
