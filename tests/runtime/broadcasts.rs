use std::collections::HashMap;
use std::process;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};
use udf_runtime::{Broadcast, ErrorKind, Udf, udf};

use crate::{engines, local, on_both, refused};

static DECODED: AtomicUsize = AtomicUsize::new(0);
static DROPPED: AtomicUsize = AtomicUsize::new(0);

/// Counts its decodings and drops, in each process.
#[derive(Serialize, Deserialize)]
#[serde(from = "u32")]
struct Counted(u32);

impl From<u32> for Counted {
    fn from(value: u32) -> Counted {
        DECODED.fetch_add(1, SeqCst);
        Counted(value)
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        DROPPED.fetch_add(1, SeqCst);
    }
}

#[udf]
fn counts(ctx: &udf_runtime::Context) -> Vec<(usize, usize)> {
    #[udf]
    let counts = || (process::id(), (DECODED.load(SeqCst), DROPPED.load(SeqCst)));
    on_both(ctx, &counts).into_values().collect()
}

#[test]
#[udf]
fn a_worker_fetches_on_need_decodes_once_and_frees() {
    let ctx = local(2);
    let table = ctx.broadcast(Counted(7)).unwrap();
    assert_eq!(counts(&ctx), [(0, 0); 2]);

    #[udf]
    let read = || (process::id(), table.value().0);
    for _ in 0..20 {
        assert!(on_both(&ctx, &read).into_values().eq([7, 7]));
    }
    assert_eq!((counts(&ctx), ctx.report().broadcast_fetches), (vec![(1, 0); 2], 2));

    table.unpersist().unwrap();
    assert_eq!(counts(&ctx), [(1, 1); 2]);
    on_both(&ctx, &read);
    assert_eq!(counts(&ctx), [(2, 1); 2]);
    table.destroy().unwrap();
    assert_eq!(counts(&ctx), [(2, 2); 2]);
}

#[test]
#[udf]
fn the_last_handle_frees_it_and_what_holds_it() {
    let ctx = local(2);
    let outer = ctx.broadcast(vec![ctx.broadcast(Counted(1)).unwrap()]).unwrap();
    #[udf]
    let read = move || (process::id(), outer.value()[0].value().0);
    on_both(&ctx, &read);
    assert_eq!(counts(&ctx), [(1, 0); 2]);
    drop(read);
    assert_eq!(counts(&ctx), [(1, 1); 2]);
}

#[test]
#[udf(allow(use_after_destroy))]
fn handles_are_found_wherever_they_lie() {
    for ctx in engines() {
        let [listed, keyed, called, held, _unused] =
            [1, 2, 3, 4, 5].map(|n: u32| ctx.broadcast(n).unwrap());
        let (list, map) =
            (vec![Some(listed.clone())], HashMap::from([("key".to_owned(), (0, keyed.clone()))]));
        let holder = ctx.broadcast([held.clone()]).unwrap();
        #[udf]
        let inner = || *called.value();
        #[udf]
        let all = || {
            [
                *holder.value()[0].value(),
                inner.call(()),
                *map["key"].1.value(),
                *list[0].as_ref().unwrap().value(),
            ]
        };
        assert_eq!(all.manifest().unwrap().broadcasts, [0, 1, 2, 3, 5]);
        assert_eq!(ctx.map(&all, [()]).unwrap(), [[4, 3, 2, 1]]);

        let paths = ["`list[0]`", "`map[\"key\"].1`", "`inner.called`", "`holder.value().0`"];
        for (handle, path) in [listed, keyed, called, held].iter().zip(paths) {
            handle.destroy().unwrap();
            let cause =
                format!("Attempted to use Broadcast({}) after it was destroyed", handle.id());
            refused(
                ctx.map(&all, [()]),
                ErrorKind::NotSerializable,
                &["Task not serializable", path, &cause],
            );
        }
    }
}

#[test]
#[udf]
fn handles_travel_in_rows_results_and_bytes() {
    for ctx in engines() {
        #[udf]
        let both = |handle: Broadcast<u32>| (*handle.value(), handle);
        let results = ctx.map(&both, (0..50).map(|n| ctx.broadcast(n).unwrap())).unwrap();
        assert!(
            results.iter().zip(0..).all(|((read, handle), n)| *read == n && *handle.value() == n)
        );

        let handle = ctx.broadcast(9_u32).unwrap();
        #[udf]
        let read = || *handle.value();
        #[udf]
        let run = |bytes: &[u8]| Udf::<(), u32>::from_bytes(bytes).map(|read| read.call(()));
        let bytes = read.to_bytes().unwrap();
        assert_eq!(ctx.map(&run, [bytes]).unwrap().remove(0).unwrap(), 9);
    }
}

#[test]
#[udf(allow(use_after_destroy))]
fn after_destroy_every_use_of_every_clone_is_an_error() {
    let ctx = local(1);
    let handle = ctx.broadcast(1_u8).unwrap();
    #[udf]
    let read = || *handle.value();
    let bytes = read.to_bytes().unwrap();
    handle.clone().destroy().unwrap();

    let text = "Attempted to use Broadcast(0) after it was destroyed";
    let outcomes = [
        handle.try_value().map(drop),
        handle.unpersist(),
        handle.destroy(),
        read.to_bytes().map(drop),
        read.manifest().map(drop),
        ctx.map(&read, []).map(drop),
        ctx.broadcast(handle.clone()).map(drop),
        Udf::<(), u8>::from_bytes(&bytes).map(drop),
    ];
    for outcome in outcomes {
        assert!(refused(outcome, ErrorKind::Destroyed, &[]).starts_with(text));
    }
    let panic =
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| read.call(()))).unwrap_err();
    assert_eq!(panic.downcast_ref(), Some(&handle.try_value().unwrap_err().to_string()));
    assert_eq!(ctx.broadcast(2).unwrap().id(), 1);
}

#[test]
#[udf]
fn bytes_hold_an_id_and_no_broadcast() {
    let ctx = local(1);
    let handle = ctx.broadcast(vec![1_u8; 100_000]).unwrap();
    #[udf]
    let size = move || handle.value().len();
    let bytes = size.to_bytes().unwrap();
    assert!(bytes.len() < 80);
    assert_eq!(Udf::<(), usize>::from_bytes(&bytes).unwrap().call(()), 100_000);
    drop(size);
    refused(
        Udf::<(), usize>::from_bytes(&bytes),
        ErrorKind::Destroyed,
        &["Broadcast(0)", "released"],
    );
}

#[test]
#[udf(allow(mutated_after_broadcast))]
fn workers_see_the_value_as_it_was_broadcast() {
    for ctx in engines() {
        let original = Arc::new(Mutex::new(1));
        let handle = ctx.broadcast(Arc::clone(&original)).unwrap();
        *original.lock().unwrap() = 2;
        #[udf]
        let read = || *handle.value().lock().unwrap();
        assert_eq!(ctx.map(&read, [()]).unwrap(), [1]);
    }
}

#[test]
#[udf]
fn another_contexts_handle_is_never_taken_for_ours() {
    let [first, second, _] = engines();
    for (ours, theirs) in [(&first, &second), (&second, &first)] {
        let (own, foreign) = (ours.broadcast(1).unwrap(), theirs.broadcast(2).unwrap());
        assert_eq!(own.id(), foreign.id());
        #[udf]
        let captures = || *foreign.value();
        #[udf]
        let receives = |handle: Broadcast<i32>| *handle.value();
        #[udf]
        let decodes = |bytes: &[u8]| Udf::<(), i32>::from_bytes(bytes).map(drop);
        let outcomes = [
            ours.map(&captures, [()]).map(drop),
            ours.map(&receives, [own.clone(), foreign.clone()]).map(drop),
            ours.broadcast(foreign.clone()).map(drop),
            ours.map(&decodes, [captures.to_bytes().unwrap()]).unwrap().remove(0),
        ];
        for outcome in outcomes {
            refused(outcome, ErrorKind::OtherContext, &["belongs to another context"]);
        }
    }
}

#[test]
#[udf]
fn only_the_driver_destroys() {
    for ctx in engines() {
        let handle = ctx.broadcast(1).unwrap();
        #[udf]
        let destroy = || handle.destroy();
        refused(ctx.map(&destroy, [()]).unwrap().remove(0), ErrorKind::Usage, &["on a worker"]);
        assert_eq!(*handle.value(), 1);
    }
}
