//! The abstract state: values, the memory that holds them, and the condition of the current path.
//!
//! The files are in layers. `logic`, `journal`, `clock` and `parts` stand alone, `value` describes
//! values, `machine` gathers them into [`State`], and the rest operate on it.

mod broadcasts;
mod clock;
mod items;
mod join;
mod journal;
mod logic;
mod machine;
mod memory;
mod parts;
mod serialization;
mod typing;
mod value;

pub use clock::Clock;
pub use items::{End, Matches};
pub use join::{Fork, Outcome};
pub use logic::{Symbol, Truth};
pub use machine::State;
pub use parts::{BROADCAST_VALUE, PartId};
pub use serialization::Run;
pub use value::*;
