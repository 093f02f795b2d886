//! Checks that a decoded value is the value that was sent.
//!
//! A type's `Serialize` and `Deserialize` need not agree, and serde is forgiving when they do not:
//! it ignores a field that it does not know, fills in defaults, converts numbers, and takes the
//! first variant of an untagged enum that fits. Much of that happens in serde's own buffers, where
//! no format can watch.
//!
//! So the decoder only notes whether it was *inexact*: whether any request differed from what was
//! written, or left the choice to the reader. If so, the value is encoded again and compared with
//! the input. Refusing every inexact request would be simpler, but most of them lose nothing.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::compare::{compare_rows, compare_snapshots, compare_values};
use super::error::{WireError, WireResult};
use super::rows::{RowWriter, write_rows};
use super::snapshot::{MOST_IN_MEMORY, Snapshot};
use super::values;
use crate::sys::{Global, Linked, link_section, lock};

/// Makes [`check_value`] and [`check_rows`] work for `T`, in every process of this program.
///
/// Where a value is decoded, only its `Deserialize` is known. So the code that sends a `T` enters
/// `T`'s `Serialize` in the program's link section.
#[inline(never)]
pub(crate) fn enable_checks<T: Serialize + 'static>() {
    struct Sent<T>(T);
    impl<T: Serialize + 'static> Linked for Sent<T> {
        type Description = AnySerialize;

        fn describe() -> AnySerialize {
            AnySerialize {
                type_id: TypeId::of::<T>(),
                encode: |value| values::encode(value.downcast_ref::<T>().expect(FOUND), usize::MAX),
                push: |value, rows| rows.push(value.downcast_ref::<T>().expect(FOUND)),
            }
        }
    }
    // A library that was loaded later, such as a notebook's cell, has a link section of its own.
    lock(&SENT_TYPES).insert(TypeId::of::<T>(), link_section::link::<Sent<T>>()());
}

/// [`enable_checks`], and the same for [`decode_snapshot`], whose encoder no row's type needs.
#[inline(never)]
pub(crate) fn enable_snapshot_checks<T: Serialize + 'static>() {
    struct Sent<T>(T);
    impl<T: Serialize + 'static> Linked for Sent<T> {
        type Description = (TypeId, EncodeSnapshot);

        fn describe() -> Self::Description {
            (TypeId::of::<T>(), |value| {
                values::encode_snapshot(value.downcast_ref::<T>().expect(FOUND), usize::MAX)
            })
        }
    }
    enable_checks::<T>();
    lock(&SNAPSHOT_TYPES).extend([link_section::link::<Sent<T>>()()]);
}

/// Checks that `value` encodes to what it was decoded from.
#[cold]
pub(crate) fn check_value(sent: &[u8], value: &dyn Any) -> WireResult<()> {
    let found = lock(&SENT_TYPES).get(&value.type_id()).copied();
    found.map_or(Ok(()), |serialize| compare_values(sent, &(serialize.encode)(value)?))
}

/// Decodes and checks `snapshot`, without holding all of a large one in memory.
///
/// If that fails, it is decoded again from one slice. That serves a `Deserialize` which insists on
/// borrowing a `&str`, and lets any other error say where in the value it is.
pub(crate) fn decode_snapshot<T: DeserializeOwned + 'static>(
    snapshot: &dyn Snapshot,
) -> WireResult<T> {
    if snapshot.size() > MOST_IN_MEMORY {
        match values::decode_in_pieces(snapshot, |value| check_snapshot(snapshot, value)) {
            Ok(value) => return Ok(value),
            Err(error) => log::debug!("a value is read whole, as it fails in pieces: {error}"),
        }
    }
    values::decode_checked(&snapshot.whole()?, |sent, value| check_value(sent, value))
}

#[cold]
fn check_snapshot(sent: &dyn Snapshot, value: &dyn Any) -> WireResult<()> {
    let found = lock(&SNAPSHOT_TYPES).get(&value.type_id()).copied();
    found.map_or(Ok(()), |encode| compare_snapshots(sent, &*encode(value)?))
}

/// Checks that the rows which `each_row` passes to its argument encode to the batch `sent`. An
/// error comes with the index of its row.
#[cold]
pub(crate) fn check_rows(
    sent: &[u8],
    row_type: TypeId,
    each_row: &mut dyn FnMut(RowSink),
) -> Result<(), (usize, WireError)> {
    let Some(serialize) = lock(&SENT_TYPES).get(&row_type).copied() else {
        return Ok(());
    };
    let again = write_rows(sent.len(), usize::MAX, |rows| {
        let (mut index, mut outcome) = (0, Ok(()));
        each_row(&mut |row| {
            if outcome.is_ok() {
                outcome = (serialize.push)(row, rows).map_err(|error| (index, error));
                index += 1;
            }
        });
        outcome
    })?;
    compare_rows(sent, &again)
}

const FOUND: &str = "it was found by its type's id";

type RowSink<'a> = &'a mut dyn FnMut(&dyn Any);

#[derive(Clone, Copy)]
struct AnySerialize {
    type_id: TypeId,
    encode: fn(&dyn Any) -> WireResult<Vec<u8>>,
    push: fn(&dyn Any, &mut RowWriter) -> WireResult<()>,
}

static SENT_TYPES: Global<LazyLock<Mutex<HashMap<TypeId, AnySerialize>>>> =
    Global::new(LazyLock::new(|| {
        let linked = link_section::linked::<AnySerialize>();
        Mutex::new(linked.map(|serialize| (serialize.type_id, serialize)).collect())
    }));

type EncodeSnapshot = fn(&dyn Any) -> WireResult<Arc<dyn Snapshot>>;

static SNAPSHOT_TYPES: Global<LazyLock<Mutex<HashMap<TypeId, EncodeSnapshot>>>> =
    Global::new(LazyLock::new(|| {
        Mutex::new(link_section::linked::<(TypeId, EncodeSnapshot)>().collect())
    }));
