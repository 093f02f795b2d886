//! How an engine may call a UDF.

use serde::{Deserialize, Serialize};

/// These follow the captures in the wire form, unless they are the default.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct CallOptions {
    /// For a batch UDF, the most rows in one call.
    pub(crate) batch_size: Option<usize>,
    pub(crate) is_nondeterministic: bool,
}

pub(crate) const DEFAULT_BATCH_SIZE: usize = 1024;
