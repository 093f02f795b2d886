//! What `PerWorker` and `PerThread` share: a builder that travels by handle, and a place for what
//! it builds.

use std::any::Any;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use serde::Deserializer;

use super::manifest::Manifest;
use super::serialized::SerializedUdf;
use super::table::AnyUdf;
use super::typed::Udf;
use crate::error::{Error, ErrorKind};
use crate::shared::{
    AnyValue, DriverCopy, HandleKey, HandleKind, HandleSet, HandleState, deserialize_handle,
};
use crate::sys::Global;
use crate::wire::Snapshot;

/// A closure marked `per_worker` or `per_thread`, with its error as text.
pub(crate) type BuilderUdf<T> = Udf<(), Result<T, String>>;

/// A handle to worker state. `Store` keeps the value or values that have been built.
pub(super) struct WorkerState<T, Store> {
    pub(super) state: Arc<HandleState>,
    pub(super) shared: Arc<Shared<T, Store>>,
}

pub(super) struct Shared<T, Store> {
    pub(super) store: Store,
    builder: Builder<T>,
}

enum Builder<T> {
    Defined(BuilderUdf<T>),
    /// A worker decodes the builder only for as long as it runs. So `unpersist` can free a
    /// broadcast that it read, and the value that it built stays.
    Fetched(Vec<u8>),
}

impl<T: 'static, Store: Any + Default + Send + Sync> WorkerState<T, Store> {
    #[track_caller]
    pub(super) fn define(kind: HandleKind, builder: BuilderUdf<T>) -> Self {
        // A definition cannot fail, so the first job that sends the handle finds the error again.
        let (snapshot, sizes, nested) = match SerializedUdf::of(&builder, usize::MAX) {
            Ok(SerializedUdf { bytes, sizes, handles }) => {
                (Some(Arc::new(bytes) as _), sizes, handles)
            }
            Err(_) => (None, Vec::new(), HandleSet::default()),
        };
        let mut driver = DriverCopy::new(snapshot, |value| {
            let builder = value.downcast_ref::<Shared<T, Store>>().map(|shared| shared.builder());
            builder.map_or(Ok(()), |builder| Ok(builder?.manifest().map(drop)?))
        });
        let site = builder.site();
        let name = site.name.unwrap_or(site.noun);
        let places = site.places.iter().map(|place| format!("{name}: {}", place.name));
        driver.captures = places.zip(sizes).collect();
        let shared =
            Arc::new(Shared { store: Store::default(), builder: Builder::Defined(builder) });
        let state = HandleState::new(new_key(kind), shared.clone(), nested, Some(driver));
        WorkerState { state, shared }
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(
        kind: HandleKind,
        deserializer: D,
    ) -> Result<Self, D::Error> {
        let decode = |snapshot: &dyn Snapshot| {
            let builder = Builder::<T>::Fetched(snapshot.whole()?.into_owned());
            Ok(Arc::new(Shared { store: Store::default(), builder }) as AnyValue)
        };
        let (state, shared) = deserialize_handle(deserializer, kind, decode)?;
        Ok(WorkerState { state, shared })
    }
}

impl<T: 'static, Store> WorkerState<T, Store> {
    pub(super) fn manifest(&self) -> Result<Manifest, Error> {
        self.shared.builder()?.manifest()
    }

    #[cold]
    pub(super) fn build(&self) -> Result<T, Error> {
        let builder = self.shared.builder()?;
        log::debug!("{} builds {}", builder.site(), self.state.key);
        builder.call(()).map_err(|text| {
            Error::new(ErrorKind::Failed, format!("{} returned an error: {text}", builder.site()))
        })
    }

    /// An error for a use that could only deadlock. `problem` says it of the builder's value.
    #[cold]
    pub(super) fn misuse(&self, problem: &str, help: &str) -> Error {
        let builder = self.shared.builder().map(|builder| builder.site().to_string());
        let builder = builder.unwrap_or_else(|_| self.state.key.to_string());
        Error::new(ErrorKind::Usage, format!("the value of {builder} {problem}")).with_help(help)
    }
}

impl<T: 'static, Store> Shared<T, Store> {
    fn builder(&self) -> Result<BuilderUdf<T>, Error> {
        match &self.builder {
            Builder::Defined(builder) => Ok(builder.clone()),
            Builder::Fetched(bytes) => Udf::from_bytes(bytes),
        }
    }
}

impl<T, Store> Clone for WorkerState<T, Store> {
    fn clone(&self) -> Self {
        WorkerState { state: Arc::clone(&self.state), shared: Arc::clone(&self.shared) }
    }
}

fn new_key(kind: HandleKind) -> HandleKey {
    struct Keys {
        process: u64,
        next_id: AtomicU64,
    }
    static KEYS: Global<LazyLock<Keys>> = Global::new(LazyLock::new(|| Keys {
        process: RandomState::new().hash_one(std::process::id()),
        next_id: AtomicU64::new(0),
    }));
    HandleKey { kind, context: KEYS.process, id: KEYS.next_id.fetch_add(1, Ordering::Relaxed) }
}
