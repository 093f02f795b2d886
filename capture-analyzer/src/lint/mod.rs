//! The lint behind `cargo udf`.
//!
//! Each module imports only from those before it in this table.
//!
//! | Module | Job |
//! |---|---|
//! | [`support`] | Errors, paths, threads and the terminal |
//! | [`source`] | The text of one file, and positions in it |
//! | [`levels`] | `allow`, `warn` and `deny` |
//! | [`workspace`] | Finds the packages, their settings and their source files |
//! | [`load`] | Reads and parses those files, in parallel |
//! | [`syntax`] | Lowers each to a small tree, with the captures of its UDFs |
//! | [`semantic`] | Resolves names and types across the files |
//! | [`flow`] | Interprets each function on abstract values |
//! | [`fixes`] | Writes edits from the user's own code |
//! | [`rules`] | Turns what the interpreter saw into findings |
//! | [`check`] | Runs all of the above, and decides each finding's level |
//! | [`apply`] | Applies fixes to files |
//! | [`listing`] | Lists captures, for `cargo udf captures` |
//! | [`report`] | Prints findings and explanations |

pub mod apply;
pub mod check;
pub mod fixes;
pub mod flow;
pub mod levels;
pub mod listing;
pub mod load;
pub mod report;
pub mod rules;
pub mod semantic;
pub mod source;
pub mod support;
pub mod syntax;
pub mod workspace;
