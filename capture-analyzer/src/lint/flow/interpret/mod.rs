//! The interpreter: what each kind of expression does to the [`State`](super::state::State).
//!
//! It follows the sources' own functions, closures and trait methods. For anything else it asks a
//! [`Library`], and what that does not know is an escape: the arguments are forgotten.

mod calls;
mod control;
mod expressions;
mod generics;
mod interpreter;
mod loops;
mod ownership;
mod patterns;
mod tasks;
mod udfs;

pub use interpreter::{Diverged, Interpreter, Invocation, Library, ResultUse, Step};
pub use loops::Consumer;
