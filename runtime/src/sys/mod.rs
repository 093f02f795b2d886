//! Everything that depends on the operating system, the linker or the process as a whole.

pub(crate) mod build_id;
mod global;
pub(crate) mod huge_pages;
pub(crate) mod link_section;
pub(crate) mod pipes;
mod stdio;
mod sync;
pub(crate) mod threads;
pub(crate) mod unnamed_file;

pub(crate) use global::{Global, Origin};
pub(crate) use link_section::Linked;
pub(crate) use pipes::WorkerPipes;
pub(crate) use stdio::{Destination, print_whole, warn};
pub(crate) use sync::lock;
