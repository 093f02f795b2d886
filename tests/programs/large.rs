//! The driver's scenes about broadcasts that are too large for a second copy.

use std::io::stdin;
use std::process;
use std::sync::atomic::Ordering::Relaxed;

use udf_runtime::{Context, Error, udf};

use crate::PEAK_HEAP;

fn forty_megabytes() -> Vec<String> {
    vec!["x".repeat(10_000); 4000]
}

/// Prints the peak heap of a worker of eight threads and of the driver. With `json`, the worker
/// must encode the value again to check it.
#[udf]
pub fn peak(json: bool) -> Result<(), Error> {
    let ctx = Context::builder().threads(8).start()?;
    let plain = ctx.broadcast(if json { Vec::new() } else { forty_megabytes() })?;
    let checked = ctx.broadcast(serde_json::json!(null))?;
    let checked = if json { ctx.broadcast(forty_megabytes().into())? } else { checked };
    #[udf]
    let length = || plain.value().len() + checked.value().as_array().map_or(0, Vec::len);
    assert_eq!(ctx.map(&length, [(); 16])?, [4000; 16]);
    #[udf]
    let on_worker = || PEAK_HEAP.load(Relaxed);
    println!("{:?}", [ctx.map(&on_worker, [()])?[0], PEAK_HEAP.load(Relaxed)]);
    Ok(())
}

/// Prints why a large broadcast fails, and then uses a small one.
#[udf]
pub fn full_disk() -> Result<(), Error> {
    let ctx = Context::builder().start()?;
    let error = ctx.broadcast(forty_megabytes()).unwrap_err();
    println!("{:?}: {error}", error.kind());
    let small = ctx.broadcast(vec![1_u8; 1 << 20])?;
    #[udf]
    let length = || small.value().len();
    assert_eq!(ctx.map(&length, [()])?, [1 << 20]);
    Ok(())
}

/// Holds a large broadcast, destroys it, and holds another. After each it waits for a line.
pub fn hold() -> Result<(), Error> {
    let pause = || {
        println!("{}", process::id());
        stdin().lines().next();
    };
    let ctx = Context::builder().start()?;
    let first = ctx.broadcast(forty_megabytes())?;
    pause();
    first.destroy()?;
    pause();
    let _second = ctx.broadcast(forty_megabytes())?;
    pause();
    Ok(())
}
