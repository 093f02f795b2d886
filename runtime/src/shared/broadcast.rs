//! The handle to a broadcast value.

use std::fmt::{self, Debug};
use std::panic::Location;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::handles::{AnyValue, DriverCopy, HandleSet, HandleState};
use super::key::{HandleKey, HandleKind};
use super::resolve::deserialize_handle;
use crate::error::{Error, ErrorKind};
use crate::sys::lock;
use crate::wire::{self, Snapshot, enable_snapshot_checks};

/// A handle to a read-only value that each worker fetches once, however many UDFs and jobs use it.
///
/// ```
/// use udf_runtime::Context;
///
/// let ctx = Context::in_process()?;
/// let primes = ctx.broadcast(vec![2, 3, 5])?;
/// assert_eq!(primes.value().len(), 3);
///
/// primes.destroy()?;
/// let error = primes.try_value().unwrap_err().to_string();
/// assert!(error.starts_with("Attempted to use Broadcast(0) after it was destroyed"));
/// # Ok::<(), udf_runtime::Error>(())
/// ```
///
/// A UDF that captures the handle ships only its id. The broadcast lives until
/// [`destroy`](Broadcast::destroy), or until its last handle drops.
pub struct Broadcast<T> {
    state: Arc<HandleState>,
    value: Arc<T>,
}

impl<T> Broadcast<T> {
    /// The value.
    ///
    /// # Panics
    ///
    /// After [`destroy`](Broadcast::destroy), with the error of
    /// [`try_value`](Broadcast::try_value).
    #[inline]
    #[must_use]
    #[track_caller]
    pub fn value(&self) -> &T {
        if self.state.destroyed_at.get().is_some() {
            panic_as_destroyed(&self.state);
        }
        &self.value
    }

    /// The value.
    ///
    /// # Errors
    ///
    /// After [`destroy`](Broadcast::destroy).
    #[inline]
    pub fn try_value(&self) -> Result<&T, Error> {
        self.state.check_alive().map(|()| &*self.value)
    }

    /// The number in `Broadcast(0)`. Ids count from 0 in each context.
    #[must_use]
    pub fn id(&self) -> u64 {
        self.state.key.id
    }

    /// Has the workers drop their copies. They fetch the value again on its next use.
    ///
    /// It does not wait: a busy worker drops its copy before its next batch.
    ///
    /// # Errors
    ///
    /// After [`destroy`](Broadcast::destroy), on a worker, and if the engine cannot reach
    /// its workers.
    pub fn unpersist(&self) -> Result<(), Error> {
        driver_copy(&self.state, "unpersist")?;
        self.state.check_alive()?;
        self.state.evict_on_workers()
    }

    /// Ends the broadcast, for every clone of this handle, and frees it on the workers.
    ///
    /// [`value`](Broadcast::value) may have lent the driver's copy, so that is freed with the last
    /// handle.
    ///
    /// # Errors
    ///
    /// After an earlier `destroy`, on a worker, and if the engine cannot reach its workers.
    #[track_caller]
    pub fn destroy(&self) -> Result<(), Error> {
        let driver = driver_copy(&self.state, "destroy")?;
        self.state
            .destroyed_at
            .set(Location::caller())
            .map_err(|_| self.state.destroyed_error())?;
        lock(&driver.snapshot).take();
        log::debug!("destroyed {}", self.state.key);
        self.state.evict_on_workers()
    }

    /// `snapshot` is the encoded value, and `nested` has the handles in it.
    #[track_caller]
    pub(crate) fn new(
        key: HandleKey,
        value: T,
        snapshot: Arc<dyn Snapshot>,
        nested: HandleSet,
    ) -> Self
    where
        T: Serialize + Send + Sync + 'static,
    {
        enable_snapshot_checks::<T>();
        log::debug!("made {key} at {}, of {} bytes", Location::caller(), snapshot.size());
        let driver = DriverCopy::new(Some(snapshot), |value| {
            let encoded = value.downcast_ref::<T>().map(|it| wire::encode_snapshot(it, usize::MAX));
            encoded.transpose().map(drop).map_err(|error| error.under(format_args!(".value()")))
        });
        let value = Arc::new(value);
        let state = HandleState::new(key, Arc::<T>::clone(&value), nested, Some(driver));
        Broadcast { state, value }
    }
}

#[cold]
#[track_caller]
fn panic_as_destroyed(state: &HandleState) -> ! {
    panic!("{}", state.destroyed_error())
}

fn driver_copy<'a>(state: &'a HandleState, verb: &str) -> Result<&'a DriverCopy, Error> {
    state.driver.as_ref().ok_or_else(|| {
        Error::new(ErrorKind::Usage, format!("a UDF tried to {verb} {} on a worker", state.key))
            .with_help(format!("call `{verb}` on the driver, after the job"))
    })
}

impl<T> Clone for Broadcast<T> {
    fn clone(&self) -> Self {
        Broadcast { state: Arc::clone(&self.state), value: Arc::clone(&self.value) }
    }
}

impl<T> Debug for Broadcast<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}", self.state.key)
    }
}

/// Writes the id, never the value.
impl<T> Serialize for Broadcast<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.state.serialize(serializer)
    }
}

/// Finds the broadcast by its id, on the driver or on a worker of its context.
impl<'de, T: DeserializeOwned + Send + Sync + 'static> Deserialize<'de> for Broadcast<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let decode = |snapshot: &dyn Snapshot| {
            wire::decode_snapshot::<T>(snapshot).map(|value| Arc::new(value) as AnyValue)
        };
        let (state, value) = deserialize_handle(deserializer, HandleKind::Broadcast, decode)?;
        Ok(Broadcast { state, value })
    }
}
