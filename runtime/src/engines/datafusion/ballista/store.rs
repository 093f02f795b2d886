//! The object store through which values reach the executors. Its calls block, on any thread.

use std::fmt::Display;
use std::io::Write;
use std::sync::{Arc, LazyLock};
use std::{env, fs, io, panic, thread};

use datafusion::error::DataFusionError;
use datafusion::execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use futures::TryStreamExt;
use object_store::aws::AmazonS3Builder;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{GetResultPayload, ObjectStore, ObjectStoreExt, WriteMultipart};
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};
use url::Url;

use crate::error::{Error, ErrorKind};
use crate::sys::unnamed_file;
use crate::wire::{Snapshot, SnapshotFile};

/// A larger object is uploaded in parts of this size, and downloaded into a file.
const PART: usize = 8 << 20;

type AnyError = Box<dyn std::error::Error + Send + Sync>;

pub(super) struct Store {
    /// It goes into plans, and holds no credentials.
    pub(super) url: Url,
    objects: Arc<dyn ObjectStore>,
    folder: Path,
    _removed_on_drop: Option<TempDir>,
}

impl Store {
    pub(super) fn temporary() -> Result<Store, Error> {
        let mut folder = tempfile::Builder::new();
        #[cfg(unix)]
        folder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let folder = folder.prefix("udf-store-").tempdir();
        let folder = folder.map_err(|cause| unusable(&env::temp_dir().display(), &cause))?;
        let store = Store::open(&folder.path().to_string_lossy())?;
        Ok(Store { _removed_on_drop: Some(folder), ..store })
    }

    /// `location` is a folder's path, or a `file:` or `s3:` URL.
    pub(super) fn open(location: &str) -> Result<Store, Error> {
        let url = match location.contains("://") {
            true => Url::parse(location).ok(),
            false => std::path::absolute(location).ok().and_then(|it| Url::from_file_path(it).ok()),
        };
        let is_plain = |url: &Url| !url.authority().contains('@') && url.query().is_none();
        let url = url.filter(|url| matches!(url.scheme(), "file" | "s3") && is_plain(url));
        // The location may hold a secret, so the message does not repeat it.
        let url = url.ok_or_else(|| {
            Error::new(ErrorKind::Usage, "the location of the object store is not valid").with_help(
                "give a folder, or `s3://bucket/prefix`; put credentials in `AWS_ACCESS_KEY_ID` and \
                 `AWS_SECRET_ACCESS_KEY`, and never in the location",
            )
        })?;
        let open = || -> Result<_, AnyError> {
            let objects: Arc<dyn ObjectStore> = match url.scheme() {
                "s3" => s3(&url)?,
                _ => Arc::new(LocalFileSystem::new()),
            };
            Ok((objects, Path::from_url_path(url.path())?))
        };
        let (objects, folder) = open().map_err(|cause| unusable(&url, &cause))?;
        Ok(Store { url, objects, folder, _removed_on_drop: None })
    }

    /// The object appears whole or not at all.
    pub(super) fn put(&self, name: &str, value: &dyn Snapshot) -> Result<(), Error> {
        let path = self.path(name);
        self.wait(async {
            if value.size() <= PART {
                self.objects.put(&path, value.whole()?.into_owned().into()).await?;
                return Ok(());
            }
            let upload = self.objects.put_multipart(&path).await?;
            let mut upload = WriteMultipart::new_with_chunk_size(upload, PART);
            let written: Result<(), AnyError> = async {
                for piece in value.pieces(PART) {
                    upload.wait_for_capacity(2).await?;
                    upload.put(piece?.into());
                }
                Ok(())
            }
            .await;
            match written {
                Ok(()) => drop(upload.finish().await?),
                Err(_) => drop(upload.abort().await),
            }
            written
        })
    }

    /// `what` is the object's name in an error.
    pub(super) fn get(&self, name: &str, what: &dyn Display) -> Result<Arc<dyn Snapshot>, Error> {
        let found = self.wait(async {
            let object = match self.objects.get(&self.path(name)).await {
                Err(object_store::Error::NotFound { .. }) => return Ok(None),
                object => object?,
            };
            if object.meta.size <= PART as u64 {
                return Ok(Some(Arc::new(Vec::from(object.bytes().await?)) as Arc<dyn Snapshot>));
            }
            let file = match object.payload {
                GetResultPayload::File(file, _) => file,
                GetResultPayload::Stream(mut pieces) => {
                    let mut file: fs::File = unnamed_file::create_in(&env::temp_dir())?;
                    while let Some(piece) = pieces.try_next().await? {
                        file.write_all(&piece)?;
                    }
                    file
                }
            };
            Ok(Some(Arc::new(SnapshotFile::new(file)?) as _))
        })?;
        found.ok_or_else(|| {
            let message = format!("{what} is not in the object store at {}", self.url);
            Error::new(ErrorKind::Storage, message).with_help(
                "give `BallistaOptions::store` a location that all executors share, and keep the \
                 context and its broadcasts until its queries have ended",
            )
        })
    }

    pub(super) fn delete(&self, name: &str) -> Result<(), Error> {
        self.wait(async {
            match self.objects.delete(&self.path(name)).await {
                Err(object_store::Error::NotFound { .. }) => Ok(()),
                outcome => Ok(outcome?),
            }
        })
    }

    /// The names of all the objects, in order.
    pub(super) fn names(&self) -> Result<Vec<String>, Error> {
        let listing =
            self.wait(async { Ok(self.objects.list_with_delimiter(Some(&self.folder)).await?) })?;
        let names = listing.objects.iter().filter_map(|object| object.location.filename());
        let mut names: Vec<_> = names.map(String::from).collect();
        names.sort();
        Ok(names)
    }

    fn path(&self, name: &str) -> Path {
        self.folder.clone().join(name)
    }

    fn wait<T: Send>(
        &self,
        work: impl Future<Output = Result<T, AnyError>> + Send,
    ) -> Result<T, Error> {
        (block_on(work).unwrap_or_else(|cause| Err(cause.into())))
            .map_err(|cause| unusable(&self.url, &cause))
    }
}

fn unusable(location: &dyn Display, cause: &dyn Display) -> Error {
    let message = format!("the object store at {location} cannot be used: {cause}");
    Error::new(ErrorKind::Storage, message).with_help(
        "check that it exists and has room, and that this process may write there; for S3, set the \
         `AWS_` variables in each process",
    )
}

/// Runs `work` on a runtime of our own. The caller may be on another, and may be its only thread.
pub(super) fn block_on<T: Send>(work: impl Future<Output = T> + Send) -> io::Result<T> {
    static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
        Builder::new_multi_thread().worker_threads(1).thread_name("udf-store").enable_all().build()
    });
    let runtime = RUNTIME.as_ref().map_err(|error| io::Error::other(error.to_string()))?;
    thread::scope(|scope| {
        let thread = thread::Builder::new().spawn_scoped(scope, || runtime.block_on(work))?;
        Ok(thread.join().unwrap_or_else(|payload| panic::resume_unwind(payload)))
    })
}

fn s3(url: &Url) -> object_store::Result<Arc<dyn ObjectStore>> {
    Ok(Arc::new(AmazonS3Builder::from_env().with_url(url.as_str()).build()?))
}

/// Lets queries read and write `s3://` too, with this process's credentials.
pub(super) fn runtime_env() -> Result<Arc<RuntimeEnv>, DataFusionError> {
    RuntimeEnvBuilder::new().with_object_store_registry(Arc::new(Registry::default())).build_arc()
}

#[derive(Debug, Default)]
struct Registry(DefaultObjectStoreRegistry);

impl ObjectStoreRegistry for Registry {
    fn register_store(
        &self,
        url: &Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        self.0.register_store(url, store)
    }

    fn get_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>, DataFusionError> {
        if url.scheme() == "s3" && self.0.get_store(url).is_err() {
            self.0.register_store(url, s3(url)?);
        }
        self.0.get_store(url)
    }
}
