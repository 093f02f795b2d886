//! Limits on sizes, and on the time that workers have to end.

use std::fmt::{self, Display};
use std::time::Duration;

/// The most that a context sends, in encoded bytes, and the longest that it waits for workers to
/// end.
///
/// ```
/// use udf_runtime::{Context, ErrorKind, Limits};
///
/// let ctx = Context::in_process_with(Limits::default().broadcast(1000))?;
/// let refusal = ctx.broadcast(vec![0_u8; 2000]).unwrap_err();
/// assert_eq!(refusal.kind(), ErrorKind::TooLarge);
/// # Ok::<(), udf_runtime::Error>(())
/// ```
///
/// A limit turns a mistake, such as capturing a whole data set, into a quick error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Limits {
    pub(crate) task: usize,
    pub(crate) row: usize,
    pub(crate) broadcast: usize,
    pub(crate) shutdown: Duration,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            task: 256 << 20,
            row: 256 << 20,
            broadcast: (1_usize << 30).saturating_mul(8),
            shutdown: Duration::from_secs(30),
        }
    }
}

impl Limits {
    /// Sets the limit for all the captures of one UDF. The default is 256 MiB.
    pub fn task(self, bytes: usize) -> Limits {
        Limits { task: bytes, ..self }
    }

    /// Sets the limit for one row, and for one result. The default is 256 MiB.
    pub fn row(self, bytes: usize) -> Limits {
        Limits { row: bytes, ..self }
    }

    /// Sets the limit for one broadcast. The default is 8 GiB, as in Spark.
    pub fn broadcast(self, bytes: usize) -> Limits {
        Limits { broadcast: bytes, ..self }
    }

    /// Sets how long workers have to drop what they hold, when a job or the context ends. One that
    /// takes longer is killed. The default is 30 seconds.
    pub fn shutdown(self, time: Duration) -> Limits {
        Limits { shutdown: time, ..self }
    }
}

/// A number of bytes, for people to read.
pub(crate) struct ByteSize(pub(crate) usize);

impl Display for ByteSize {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let units = [(30, "GiB"), (20, "MiB"), (10, "KiB")];
        match units.into_iter().find(|(shift, _)| self.0 >> shift > 0) {
            Some((shift, unit)) => {
                write!(formatter, "{:.1} {unit}", self.0 as f64 / f64::from(1 << shift))
            }
            None => write!(formatter, "{} bytes", self.0),
        }
    }
}
