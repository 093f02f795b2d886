//! Carries an [`Error`] through DataFusion, and back.

use std::iter::successors;

use datafusion::error::DataFusionError;

use crate::error::{Error, ErrorKind};
use crate::worker::error_text::find_marked;

/// A failure of a UDF keeps its kind and its text. Any other has the kind [`ErrorKind::Engine`].
impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Error {
        let mut chain = successors(Some(&error as &dyn std::error::Error), |it| (*it).source());
        let text = error.to_string();
        (chain.find_map(|cause| cause.downcast_ref().cloned()))
            .or_else(|| find_marked(&text, ""))
            .unwrap_or_else(|| Error::new(ErrorKind::Engine, text))
    }
}

/// Lets `?` pass the error on in a function that returns DataFusion's `Result`.
impl From<Error> for DataFusionError {
    fn from(error: Error) -> DataFusionError {
        DataFusionError::External(Box::new(error))
    }
}
