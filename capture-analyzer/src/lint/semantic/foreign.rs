//! What the lint knows about crates whose sources it does not read.

use std::sync::Arc;

use super::{CONTEXT_BUILDER, CellKind, CollectionKind, Library, Type};
use crate::lint::syntax::number_bytes;

/// The types that belong to one process.
const RESOURCES: [&str; 19] = [
    "Connection",
    "File",
    "TcpStream",
    "TcpListener",
    "UdpSocket",
    "UnixStream",
    "UnixListener",
    "UnixDatagram",
    "Sender",
    "SyncSender",
    "Receiver",
    "UnboundedSender",
    "UnboundedReceiver",
    "JoinHandle",
    "Thread",
    "Child",
    "Stdin",
    "Stdout",
    "Stderr",
];

impl Library {
    pub(super) fn of_package(name: &str) -> Library {
        match &*name.replace('-', "_") {
            "udf_runtime" => Library::Runtime,
            "std" | "core" | "alloc" | "ahash" | "async_channel" | "async_std" | "crossbeam"
            | "crossbeam_channel" | "flume" | "futures" | "futures_util" | "rayon"
            | "hashbrown" | "indexmap" | "once_cell" | "parking_lot" | "rusqlite"
            | "rustc_hash" | "tokio" => Library::Standard,
            "bincode" | "postcard" | "rmp_serde" | "serde_json" | "serde_yaml" | "toml" => {
                Library::Format
            }
            _ => Library::Other,
        }
    }

    /// Whether a glob import from this library is taken to bring `name` in.
    pub(super) fn exports(self, name: &str) -> bool {
        match self {
            Library::Runtime => {
                runtime_type(name, &[]).is_some() || matches!(name, "Job" | "init" | "udf")
            }
            Library::Standard => {
                standard_type(name, &[]).is_some()
                    || matches!(name, "channel" | "sync_channel" | "spawn" | "exit" | "mpsc")
            }
            Library::Format | Library::Other => false,
        }
    }
}

pub(super) fn is_in_prelude(name: &str) -> bool {
    number_bytes(name).is_some()
        || matches!(
            name,
            "Some"
                | "None"
                | "Ok"
                | "Err"
                | "Option"
                | "Result"
                | "Vec"
                | "String"
                | "Box"
                | "Clone"
                | "Default"
                | "drop"
                | "size_of_val"
                | "Iterator"
                | "IntoIterator"
                | "ToOwned"
                | "ToString"
                | "bool"
                | "str"
        )
}

pub fn standard_type(name: &str, arguments: &[Type]) -> Option<Type> {
    let argument = |position: usize| arguments.get(position).cloned().unwrap_or_default();
    let inner = |position| Arc::new(argument(position));
    Some(match name {
        "bool" => Type::Bool,
        "String" | "str" | "PathBuf" | "Path" => Type::Text,
        "Option" | "Result" => Type::Optional(inner(0)),
        "Arc" | "Rc" => Type::Shared(inner(0)),
        "Box" | "Cow" | "Pin" | "LazyLock" | "LazyCell" | "Lazy" | "BufReader" | "BufWriter"
        | "LineWriter" => argument(0),
        "Vec" => Type::Collection(CollectionKind::List, inner(0), None),
        "VecDeque" | "LinkedList" => Type::Collection(CollectionKind::Queue, inner(0), None),
        "HashSet" | "BTreeSet" | "BinaryHeap" | "IndexSet" | "FxHashSet" | "AHashSet" => {
            Type::Collection(CollectionKind::Set, inner(0), None)
        }
        "HashMap" | "BTreeMap" | "IndexMap" | "FxHashMap" | "AHashMap" => {
            Type::Collection(CollectionKind::Map, inner(1), None)
        }
        "Mutex" | "RwLock" | "RefCell" => Type::Cell(CellKind::Lock, inner(0)),
        "OnceLock" | "OnceCell" => Type::Cell(CellKind::Once, inner(0)),
        "Cell" => Type::Cell(CellKind::Plain, inner(0)),
        "AtomicBool" => Type::Cell(CellKind::Plain, Arc::new(Type::Bool)),
        _ if name.starts_with("Atomic") => Type::Cell(CellKind::Plain, Arc::new(Type::Number(1))),
        _ => match RESOURCES.into_iter().find(|resource| *resource == name) {
            Some(resource) => Type::Resource(resource),
            None => Type::Number(number_bytes(name)?),
        },
    })
}

pub(super) fn runtime_type(name: &str, arguments: &[Type]) -> Option<Type> {
    Some(match name {
        "Context" => Type::Context,
        CONTEXT_BUILDER => Type::Resource(CONTEXT_BUILDER),
        "Udf" => Type::Udf,
        "PerWorker" | "PerThread" => Type::WorkerState,
        "Accumulator" => Type::Accumulator,
        "Aggregate" => Type::Aggregate,
        "Broadcast" => Type::Broadcast(Arc::new(arguments.first().cloned().unwrap_or_default())),
        _ => return None,
    })
}
