//! Workers drop what they hold, and the driver waits for that.

#[path = "../programs/sink.rs"]
mod sink;

use std::time::Duration;
use std::{fs, process, thread};

use udf_runtime::{Context, ErrorKind, Limits, udf};

use self::sink::{OnDrop, Sink};
use crate::{engines, local, refused, unused_path};

const BRIEF: Duration = Duration::from_millis(200);

fn impatient() -> [Context; 3] {
    udf_runtime::init();
    let limits = Limits::default().shutdown(Duration::from_secs(1));
    let threaded = Context::builder().threads(2).limits(limits).start().unwrap();
    [Context::local_with(1, limits).unwrap(), Context::in_process_with(limits).unwrap(), threaded]
}

fn lines(sink: &Sink) -> usize {
    fs::read_to_string(&sink.path).unwrap_or_default().lines().count()
}

#[test]
#[udf]
fn a_context_that_ends_has_its_workers_drop_their_broadcasts() {
    for is_closed in [false, true] {
        for ctx in engines() {
            let sink = ctx.broadcast(Sink::new(unused_path("ends"), OnDrop::Sleep(BRIEF))).unwrap();
            #[udf]
            let write = |row: u32| sink.value().write(row);
            ctx.map(&write, 0..100).unwrap();
            assert_eq!(lines(sink.value()), 0);
            if is_closed {
                ctx.close().unwrap()
            } else {
                drop(ctx)
            }
            assert_eq!(lines(sink.value()), 100);
        }
    }
}

#[test]
#[udf]
fn a_drop_of_several_seconds_is_awaited() {
    let ctx = local(1);
    let sink = ctx
        .broadcast(Sink::new(unused_path("slow"), OnDrop::Sleep(Duration::from_secs(3))))
        .unwrap();
    #[udf]
    let write = |row: u32| sink.value().write(row);
    ctx.map(&write, 0..3).unwrap();
    ctx.close().unwrap();
    assert_eq!(lines(sink.value()), 3);
}

#[test]
#[udf]
fn a_stream_that_is_dropped_does_not_cost_earlier_rows() {
    let ctx = local(1);
    let sink = ctx.broadcast(Sink::new(unused_path("stream"), OnDrop::Flush)).unwrap();
    #[udf]
    let write = |row: u32| {
        thread::sleep(Duration::from_millis(50));
        sink.value().write(row);
    };
    assert_eq!(ctx.stream(&write, 0..).unwrap().take(2).count(), 2);
    ctx.close().unwrap();
    assert!(lines(sink.value()) >= 2);
}

#[test]
#[udf]
fn a_jobs_captures_are_dropped_before_its_results_are_returned() {
    for ctx in engines() {
        let sink = Sink::new(unused_path("captures"), OnDrop::Sleep(BRIEF));
        #[udf]
        let write = |row: u32| sink.write(row);
        ctx.map(&write, 0..100).unwrap();
        assert_eq!(lines(&sink), 100);
        assert_eq!(ctx.stream(&write, 0..100).unwrap().count(), 100);
        assert_eq!(lines(&sink), 200);
    }
}

#[test]
#[udf]
fn close_says_when_a_drop_hangs_or_panics() {
    let hangs = (OnDrop::Sleep(Duration::MAX), ErrorKind::Worker, "Limits::shutdown");
    let cases = impatient().map(|ctx| (ctx, hangs)).into_iter();
    let panics =
        engines().into_iter().zip([ErrorKind::Worker, ErrorKind::Panicked, ErrorKind::Worker]);
    for (ctx, (on_drop, kind, words)) in
        cases.chain(panics.map(|(ctx, kind)| (ctx, (OnDrop::Panic, kind, "the disk is full"))))
    {
        let sink = ctx.broadcast(Sink::new(unused_path("unclean"), on_drop)).unwrap();
        #[udf]
        let write = || sink.value().write(0);
        ctx.map(&write, [()]).unwrap();
        refused(ctx.close(), kind, &["did not end cleanly", words]);
    }
}

#[test]
#[udf]
fn a_drop_that_panics_after_destroy_spares_the_other_broadcasts_and_is_reported() {
    let ctx = local(1);
    let bad = ctx.broadcast(Sink::new(unused_path("bad"), OnDrop::Panic)).unwrap();
    let good = ctx.broadcast(Sink::new(unused_path("good"), OnDrop::Flush)).unwrap();
    #[udf]
    let write = || [&bad, &good].map(|sink| sink.value().write(0));
    ctx.map(&write, [()]).unwrap();
    bad.destroy().unwrap();
    refused(ctx.close(), ErrorKind::Panicked, &["the disk is full"]);
    assert_eq!(lines(good.value()), 1);
}

#[test]
#[udf]
fn a_capture_whose_drop_hangs_or_panics_fails_its_job_and_no_other() {
    let [processes, _, threaded] = impatient();
    let hangs =
        [processes, threaded].map(|ctx| (ctx, OnDrop::Sleep(Duration::MAX), ErrorKind::Worker));
    for (ctx, on_drop, kind) in
        engines().map(|ctx| (ctx, OnDrop::Panic, ErrorKind::Panicked)).into_iter().chain(hangs)
    {
        let sink = Sink::new(unused_path("capture"), on_drop);
        #[udf]
        let write = || sink.write(0);
        refused(ctx.map(&write, [()]), kind, &["captures of the UDF `write`"]);
        #[udf]
        let double = |x: u32| x * 2;
        assert_eq!(ctx.map(&double, [1, 2]).unwrap(), [2, 4]);
    }
}

#[test]
#[udf]
fn close_says_when_a_worker_had_died_or_was_stuck() {
    let ctx = local(1);
    #[udf]
    let id = || process::id();
    assert!(crate::workers::soak::kill(ctx.map(&id, [()]).unwrap()[0]));
    refused(ctx.close(), ErrorKind::Worker, &["the worker ended with"]);

    for ctx in impatient() {
        let sign = unused_path("stuck-at-close");
        #[udf]
        let stuck = |row: u32| {
            // By the end of this nap, the next row has been sent.
            thread::sleep(BRIEF);
            if row > 0 {
                fs::write(&sign, "").unwrap();
                thread::sleep(Duration::MAX);
            }
        };
        let mut results = ctx.stream(&stuck, 0..).unwrap();
        results.next();
        assert!((0..3000).any(|_| {
            thread::sleep(Duration::from_millis(10));
            sign.exists()
        }));
        drop(results);
        refused(ctx.close(), ErrorKind::Worker, &["did not finish a batch"]);
    }
}
