//! What stands for a handle on the wire.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct HandleKey {
    pub(crate) kind: HandleKind,
    /// The token of the context that made the handle. It is random, so no other context takes it.
    /// Worker state belongs to no context, and has a token of the process.
    pub(crate) context: u64,
    pub(crate) id: u64,
}

/// Each is named after its public type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum HandleKind {
    Broadcast,
    Accumulator,
    PerWorker,
    PerThread,
}

impl HandleKey {
    pub(crate) fn is_worker_state(self) -> bool {
        matches!(self.kind, HandleKind::PerWorker | HandleKind::PerThread)
    }

    pub(crate) fn works_in(self, context: u64) -> bool {
        self.context == context || self.is_worker_state()
    }
}

impl Display for HandleKey {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{:?}({})", self.kind, self.id)
    }
}
