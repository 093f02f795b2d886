//! What every layer needs: errors, paths, threads and the terminal.

pub mod escape;
pub mod paths;
pub mod problem;
pub mod terminal;
pub mod threads;
