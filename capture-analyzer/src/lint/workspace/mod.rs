//! The packages around the sources, their settings, and which of their files are checked.

mod cargo;
mod packages;
mod selection;
mod settings;
mod version_control;

pub use packages::{Package, PackageId, Workspace};
pub use selection::{PackageSelection, Selection};
pub use settings::Settings;
pub use version_control::FixPermissions;
