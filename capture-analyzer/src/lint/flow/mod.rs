//! Interprets a function on abstract values, and records what the rules want to know.
//!
//! The goal is to see what a reviewer sees. In
//!
//! ```text
//! let table = ctx.broadcast(load())?;
//! let model = Model { table: table.clone(), bias: 1.0 };
//! #[udf]
//! let shift = |x: f64| model.shift(x);
//! release(&table)?;
//! ctx.map(&shift, rows)?;
//! ```
//!
//! `broadcast` makes a handle, and `model` is a record that holds the same one. The UDF's body is
//! run once, as on a worker, and follows `shift` to learn that only `model.bias` is read. The call
//! of `release` is followed too, and destroys the broadcast. `map` then finds a destroyed handle,
//! never read, in what the UDF captured.
//!
//! A summary for each function was rejected: it needs a language of its own for "destroys the
//! handle in this field of that argument, if the flag is set". Following the call says that for
//! free, and a budget for each call keeps the work linear.
//!
//! Whatever is not understood becomes an unknown value, about which nothing is reported.
//!
//! | Module | Job | Does not know |
//! |---|---|---|
//! | `trace` | What the rules read | How it was found |
//! | `state` | Values, memory, path conditions, and how two paths are joined | Expressions |
//! | `interpret` | What each kind of expression does to the state | Any library |
//! | `models` | What calls into std, tokio and the runtime do | |

mod interpret;
mod models;
mod state;
#[cfg(test)]
mod tests;
mod trace;

use crate::lint::semantic::{Id, Model};
pub use trace::*;

/// Runs a function whose arguments are known only by their types.
pub fn trace(model: &Model, function: Id, depth: Depth) -> Trace<'_> {
    interpret::Interpreter::new(model, function, depth, &models::Libraries).run()
}
