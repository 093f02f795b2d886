use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};
use udf_runtime::spark_connect::col;
use udf_runtime::{Broadcast, Context, ErrorKind, udf};

use crate::{
    DESTROYED, assert_mentions, failure_of, files_of_session, ids, new_session, spark, texts,
};

/// Knows how many of its kind this process had decoded, itself included.
#[derive(Serialize, Deserialize)]
#[serde(from = "u64")]
pub struct Counted(pub u64);

impl From<u64> for Counted {
    fn from(_: u64) -> Counted {
        static DECODED: AtomicU64 = AtomicU64::new(0);
        Counted(DECODED.fetch_add(1, Ordering::Relaxed) + 1)
    }
}

#[udf]
#[test]
fn a_value_is_uploaded_when_used_and_decoded_once_a_process_until_unpersisted() {
    let session = new_session();
    let ctx = Context::spark(&session).unwrap();
    let counted = ctx.broadcast((Counted(0), vec![0_u8; 1 << 20])).unwrap();
    let _unused = ctx.broadcast(vec![0_u8; 1 << 20]).unwrap();
    assert_eq!(ctx.report().bytes_sent, 0);
    #[udf]
    let look = |_: i64| {
        let uploaded =
            files_of_session().iter().filter(|name| name.ends_with("broadcast-1")).count();
        format!("{} {} {uploaded}", std::process::id(), counted.value().0.0)
    };
    let decodings = || {
        let seen = texts(&ids(&session, 12, 12).select([ctx.column(&look, [col("id")]).unwrap()]));
        let by_process = seen.iter().map(|line| line.split_once(' ').unwrap());
        by_process.map(|(id, rest)| (id.to_owned(), rest.to_owned())).collect::<BTreeMap<_, _>>()
    };

    let mut before = decodings();
    before.extend(decodings());
    assert!(before.len() <= 2 && before.values().all(|seen| seen == "1 0"), "{before:?}");
    counted.unpersist().unwrap();
    for (process, seen) in decodings() {
        assert_eq!(seen, if before.contains_key(&process) { "2 0" } else { "1 0" });
    }
    assert_eq!(ctx.report().bytes_sent >> 20, 1);
    session.stop().unwrap();
}

#[udf]
#[test]
fn destroy_reaches_lazy_plans_and_spares_other_udfs() {
    let (session, ctx) = spark();
    let (doomed, kept) = (ctx.broadcast(10).unwrap(), ctx.broadcast(20).unwrap());
    #[udf]
    let add_doomed = |x: i64| x + doomed.value();
    #[udf]
    let add_kept = |x: i64| x + kept.value();
    let frame = |udf| ids(session, 2, 2).select([ctx.column(udf, [col("id")]).unwrap()]);
    let (failing, working) = (frame(&add_doomed), frame(&add_kept));
    ctx.register("add_doomed", &add_doomed).unwrap();
    assert_eq!(texts(&failing), ["10", "11"]);

    // The plans keep their broadcasts, and `destroy` its way to them, without the context.
    drop((add_doomed, add_kept, kept, ctx));
    doomed.destroy().unwrap();
    for frame in [failing, session.sql("SELECT add_doomed(1)").unwrap()] {
        let error = failure_of(&frame);
        assert!(error.to_string().starts_with(DESTROYED), "{error}");
        assert_eq!(error.kind(), ErrorKind::Destroyed);
        assert_mentions(&error, &["destroyed at tests/spark/broadcasts.rs:", "`add_doomed`"]);
    }
    assert_eq!(texts(&working), ["20", "21"]);
}

#[udf]
#[test]
fn a_handle_inside_a_broadcast_is_sent_and_destroyed_too() {
    let (session, ctx) = spark();
    let inner = ctx.broadcast(5).unwrap();
    let outer: Broadcast<Vec<Broadcast<i64>>> = ctx.broadcast(vec![inner.clone()]).unwrap();
    #[udf]
    let read = |x: i64| x + outer.value()[0].value();
    let frame = ids(session, 2, 2).select([ctx.column(&read, [col("id")]).unwrap()]);
    assert_eq!(texts(&frame), ["5", "6"]);
    inner.destroy().unwrap();
    assert!(frame.collect().unwrap_err().to_string().contains(DESTROYED));
}

#[udf]
#[test]
fn a_broadcast_of_200_megabytes_arrives_whole() {
    let session = new_session();
    let ctx = Context::spark(&session).unwrap();
    let page = |number: usize| format!("{number:05}").repeat(200_000);
    let pages = ctx.broadcast((0..200).map(page).collect::<Vec<_>>()).unwrap();
    #[udf]
    let checksum = |number: usize| crc32fast::hash(pages.value()[number].as_bytes());

    let frame = ids(&session, 200, 4).select([ctx.column(&checksum, [col("id")]).unwrap()]);
    let expected: Vec<_> = (0..200).map(|number| checksum.call(number).to_string()).collect();
    assert_eq!(texts(&frame), expected);
    assert_eq!(ctx.report().bytes_sent / 1_000_000, 200);
    session.stop().unwrap();
}
