use std::fs;
use std::time::{Duration, SystemTime};

use udf_runtime::spark_connect::col;
use udf_runtime::{Context, Error, ErrorKind, SparkOptions, Udf, udf};

use crate::{assert_mentions, failure_of, ids, new_session, scratch_file, texts};

const HOW_TO_BUILD: &str = "cargo build --release --target";

/// A context whose executors get a file with these contents as their program.
fn with_program(name: &str, contents: &[u8]) -> Result<Context, Error> {
    let (session, path) = (new_session(), scratch_file(name));
    fs::write(&path, contents).unwrap();
    let context = Context::spark_with(&session, SparkOptions::default().program(&path));
    fs::remove_file(path).unwrap();
    context
}

#[udf]
#[test]
fn a_build_with_another_identity_runs_the_drivers_udfs() {
    udf_runtime::init();
    let mut program = fs::read(std::env::current_exe().unwrap()).unwrap();
    // A build's identity is its linker's note if it has one, and otherwise all its bytes.
    if let Some(note) = program[..4096].windows(8).position(|bytes| bytes == b"\x03\0\0\0GNU\0") {
        program[note + 8] ^= 1;
    }
    program.push(0);
    let ctx = with_program("other-build", &program).unwrap();

    #[udf]
    let double = |x: i32| x * 2;
    #[udf]
    let pass_on = |udf: Udf<i32, i32>| {
        (udf.call(1), std::env::current_exe().unwrap().metadata().unwrap().len(), udf)
    };
    let (two, length, returned) = ctx.map(&pass_on, [double]).unwrap().remove(0);
    assert_eq!((two, length, returned.call(2)), (2, program.len() as u64, 4));
}

#[udf]
#[test]
fn a_program_that_lacks_the_udf_says_so() {
    let session = new_session();
    let options = SparkOptions::default().program(env!("CARGO_BIN_EXE_test-driver"));
    let ctx = Context::spark_with(&session, options).unwrap();
    #[udf]
    let absent = |x: i64| x;

    let frame =
        |ctx: &Context| ids(&session, 1, 1).select([ctx.column(&absent, [col("id")]).unwrap()]);
    for error in [ctx.map(&absent, [1]).unwrap_err(), failure_of(&frame(&ctx))] {
        assert_eq!(error.kind(), ErrorKind::OtherBuild, "{error}");
        assert_mentions(&error, &["lacks the UDF `absent`", HOW_TO_BUILD]);
    }
    assert_eq!(texts(&frame(&Context::spark(&session).unwrap())), ["0"]);
    session.stop().unwrap();
}

#[test]
fn a_program_that_cannot_start_says_why_and_how_to_build_one() {
    let error = with_program("windows", b"MZ\x90\0 is for another platform").unwrap_err();
    assert_mentions(&error, &["cannot start on the executors", "Exec format", HOW_TO_BUILD]);
    assert_mentions(&error, &[std::env::consts::OS]);

    let error =
        with_program("no-init", b"#!/bin/sh\necho no such library >&2\nexit 127").unwrap_err();
    assert_mentions(&error, &["udf_runtime::init()", "127", "no such library", HOW_TO_BUILD]);
}

#[test]
fn a_program_that_is_older_than_one_of_its_sources_is_refused() {
    let (source, list) = (scratch_file("rates.rs"), scratch_file("stale.d"));
    fs::write(&list, format!("stale: {}\n", source.replace(' ', "\\ "))).unwrap();
    let tomorrow = SystemTime::now() + Duration::from_secs(86_400);
    fs::File::create(&source).unwrap().set_modified(tomorrow).unwrap();
    let error = with_program("stale", b"never started").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::OtherBuild, "{error:?}");
    assert_mentions(&error, &["other sources", "rates.rs has changed", HOW_TO_BUILD]);
}
