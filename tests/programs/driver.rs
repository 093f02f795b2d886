//! A user's program, for the tests that watch a driver from outside. Its argument picks a scene.

mod large;

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{stderr, stdin};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use std::{env, fs, process, thread};

use udf_runtime::{Context, Error, Limits, udf};

fn main() -> Result<(), Error> {
    let scene = env::args().nth(1).unwrap_or_default();
    if scene == "print" {
        println!("before init");
    }
    if scene == "thread" {
        let main = || {
            udf_runtime::init();
            print()
        };
        return thread::Builder::new().name("app".into()).spawn(main).unwrap().join().unwrap();
    }
    if scene != "no-init" && env::var_os("SKIP_INIT").is_none() {
        udf_runtime::init();
    }
    match scene.as_str() {
        "print" => print(),
        "stuck" => stuck(Context::local(2)?),
        "stuck-threads" => stuck(Context::builder().threads(2).start()?),
        "peak" | "peak-checked" => large::peak(scene == "peak-checked"),
        "full-disk" => large::full_disk(),
        "hold" => large::hold(),
        "replaced" => replaced(),
        "rounds" => rounds(),
        "slow" => slow(),
        "lines" => lines(),
        "locked" => {
            let _lock = stderr().lock();
            lines().and(warnings())
        }
        "warnings" => warnings(),
        "environment" => environment(),
        "nested" => nested(),
        "logger" => logger(),
        "late-init" => {
            // SAFETY: the program has one thread.
            unsafe { env::set_var("SKIP_INIT", "1") };
            Context::local(1).map(drop)
        }
        _ => Context::local(2).map(drop),
    }
}

#[udf]
fn print() -> Result<(), Error> {
    #[udf]
    let noisy = |x: u32| {
        print!("<out {x}>");
        eprint!("<err {x}>");
        stdin().lines().count() as u32 + x
    };
    println!("{:?}", Context::local(2)?.map(&noisy, 0..3)?);
    Ok(())
}

/// Two workers and the driver print lines, each in several writes.
#[udf]
fn lines() -> Result<(), Error> {
    #[udf]
    let noisy = |row: u32| eprintln!("<{row} of {}>", row + 1);
    let ctx = Context::local(2)?;
    for (row, result) in ctx.stream(&noisy, 0..20_000)?.enumerate() {
        result?;
        if row % 10 == 0 {
            eprintln!("[{row} of {}]", row + 1);
        }
    }
    Ok(())
}

/// Causes a warning on the driver, one on a worker, one for a retry and one at the end.
#[udf(allow(large_capture))]
fn warnings() -> Result<(), Error> {
    let ctx = Context::local_with(1, Limits::default().shutdown(Duration::from_secs(1)))?;
    let on_driver = "x".repeat(2 << 20);
    #[udf]
    let large = || {
        let on_worker = on_driver.clone();
        #[udf]
        let inner = || on_worker.len();
        inner.to_bytes().map(|_| process::id())
    };
    let doomed = ctx.map(&large, [()])?.remove(0)?;
    #[udf]
    let stuck = || {
        if doomed == process::id() {
            process::abort();
        }
        // A thread's destructors run before the worker exits.
        struct Stuck;
        impl Drop for Stuck {
            fn drop(&mut self) {
                thread::sleep(Duration::MAX);
            }
        }
        thread_local!(static STUCK: Stuck = const { Stuck });
        STUCK.with(|_| ());
    };
    ctx.map(&stuck, [()]).map(drop)
}

/// Prints two variables as a worker sees them, then as its replacement does.
#[udf]
fn environment() -> Result<(), Error> {
    let ctx = Context::local(1)?;
    #[udf]
    let read = |doomed: u32| {
        if doomed == process::id() {
            process::abort();
        }
        (process::id(), ["OLD", "NEW"].map(|name| env::var(name).ok()))
    };
    let (first, before) = ctx.map(&read, [0])?.remove(0);
    // SAFETY: the runtime's threads are waiting, and read no variable.
    unsafe {
        env::remove_var("OLD");
        env::set_var("NEW", "new");
    }
    println!("{before:?}\n{:?}", ctx.map(&read, [first])?[0].1);
    Ok(())
}

/// A UDF starts this program, which must be a driver of its own.
#[udf]
fn nested() -> Result<(), Error> {
    #[udf]
    let start = || {
        udf_runtime::init();
        process::Command::new(env::current_exe().unwrap()).arg("print").status().unwrap().success()
    };
    assert_eq!(Context::local(1)?.map(&start, [()])?, [true]);
    Ok(())
}

/// Prints the error of a job whose logger panics on one of the runtime's threads.
#[udf]
fn logger() -> Result<(), Error> {
    struct Fragile;
    impl log::Log for Fragile {
        fn enabled(&self, _: &log::Metadata) -> bool {
            true
        }
        fn log(&self, record: &log::Record) {
            assert!(!record.args().to_string().contains("a worker fetches"), "the log is full");
        }
        fn flush(&self) {}
    }
    log::set_logger(&Fragile).unwrap();
    log::set_max_level(log::LevelFilter::Debug);
    let ctx = Context::local(1)?;
    let table = ctx.broadcast(1)?;
    #[udf]
    let read = || *table.value();
    println!("{}", ctx.map(&read, [()]).unwrap_err());
    log::set_max_level(log::LevelFilter::Off);
    ctx.map(&read, [()]).map(drop)
}

/// Prints each worker's id, and never ends.
#[udf]
fn stuck(ctx: Context) -> Result<(), Error> {
    #[udf]
    let stuck = || -> () {
        println!("{}", process::id());
        loop {
            thread::park();
        }
    };
    ctx.map(&stuck, [(); 2]).map(drop)
}

/// Waits for a line, then needs a new worker.
#[udf]
fn replaced() -> Result<(), Error> {
    let ctx = Context::local(1)?;
    #[udf]
    let id = |doomed: u32| if doomed == process::id() { process::abort() } else { process::id() };
    let first = ctx.map(&id, [0])?[0];
    println!("ready");
    stdin().lines().next();
    println!("{}", ctx.map(&id, [first])?[0] != first);
    Ok(())
}

#[udf]
fn slow() -> Result<(), Error> {
    #[udf]
    let nap = |_: u32| thread::sleep(Duration::from_millis(100));
    Context::local(1)?.job(&nap).progress(true).map(0..8).map(drop)
}

/// Prints the heap bytes and open files of the driver and its worker, early and late.
#[udf]
fn rounds() -> Result<(), Error> {
    fn usage() -> [usize; 2] {
        [HEAP.load(Relaxed), fs::read_dir("/proc/self/fd").map_or(0, Iterator::count)]
    }
    let ctx = Context::local(1)?;
    for round in 1..=10_000 {
        let table = ctx.broadcast(format!("{round:1000}"))?;
        #[udf]
        let read = || table.value().len();
        assert_eq!(ctx.map(&read, [()])?, [1000]);
        if round % 2 == 0 {
            table.destroy()?;
        }
        if round == 100 || round == 10_000 {
            #[udf]
            let on_worker = || usage();
            println!("{:?}", [ctx.map(&on_worker, [()])?[0], usage()]);
        }
    }
    Ok(())
}

static HEAP: AtomicUsize = AtomicUsize::new(0);
static PEAK_HEAP: AtomicUsize = AtomicUsize::new(0);

#[global_allocator]
static ALLOCATOR: Counting = Counting;

struct Counting;

// SAFETY: every call is passed on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK_HEAP.fetch_max(HEAP.fetch_add(layout.size(), Relaxed) + layout.size(), Relaxed);
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HEAP.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}
