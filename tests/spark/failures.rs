use std::fs::File;

use serde::{Deserialize, Serialize};
use udf_runtime::spark_connect::col;
use udf_runtime::spark_connect::functions::sum;
use udf_runtime::{ErrorKind, udf};

use crate::{assert_mentions, failure_of, ids, scratch_file, spark, texts};

#[udf]
#[test]
fn a_panic_reaches_the_driver_with_its_message_and_position() {
    let (session, ctx) = spark();
    let position = format!("`fussy` at tests/spark/failures.rs:{}:", line!() + 2);
    #[udf]
    let fussy = |x: i64| if x == 3 { panic!("no [/udf] threes{}", "🦀".repeat(3000)) } else { x };

    // Each UDF of a chain would add to Python's traceback, and Spark cuts the whole.
    let chain = (0..4).fold(col("id"), |inner, _| ctx.column(&fussy, [inner]).unwrap());
    let in_column = failure_of(&ids(session, 5, 1).select([chain]));
    assert_mentions(&in_column, &["the executor's log has the rest"]);
    for error in [in_column, ctx.map(&fussy, 0..5).unwrap_err()] {
        assert_eq!(error.kind(), ErrorKind::Panicked, "{error}");
        assert_mentions(&error, &[&position, "panicked at tests/spark/failures.rs:", "threes🦀"]);
    }
    assert_eq!(ctx.map(&fussy, [4]).unwrap(), [4]);
}

#[udf]
#[test]
fn an_err_fails_a_query_and_an_ok_is_its_value() {
    #[derive(Serialize, Deserialize)]
    enum Problem {
        TooLarge { by: i64 },
    }
    let (session, ctx) = spark();
    #[udf]
    let parse =
        |text: Option<&str>| text.map(|text| text.parse::<i32>().map_err(|e| e.to_string()));
    #[udf]
    let check = |x: i64| if x > 1 { Err(Problem::TooLarge { by: x - 1 }) } else { Ok(Some(x)) };
    ctx.register("parse", &parse).unwrap();
    ctx.register("check_size", &check).unwrap();

    let good = session.sql("SELECT struct(parse('12') + 1, parse(NULL), check_size(1))").unwrap();
    assert_eq!(texts(&good), ["{13, null, 1}"]);
    let error = failure_of(&session.sql("SELECT parse('x')").unwrap());
    assert_eq!(error.kind(), ErrorKind::Failed);
    assert_mentions(&error, &["`parse` at tests/spark/failures.rs:", "invalid digit"]);
    let error = failure_of(&session.sql("SELECT check_size(3)").unwrap());
    assert_mentions(&error, &[r#"{"TooLarge":{"by":2}}"#]);
}

pub fn kill_this_worker() {
    let _ =
        std::process::Command::new("kill").args(["-9", &std::process::id().to_string()]).status();
    unreachable!("the worker was killed");
}

#[udf]
#[test]
fn a_worker_that_is_killed_during_a_job_loses_no_row() {
    let (session, ctx) = spark();
    let note = scratch_file("killed");
    #[udf]
    let dies_once = |x: i64| {
        if x == 25_000 && File::create_new(&note).is_ok() {
            kill_this_worker();
        }
        x
    };
    let total = ids(session, 80_000, 2).select([sum(ctx.column(&dies_once, [col("id")]).unwrap())]);
    assert_eq!(texts(&total), [(0..80_000).sum::<i64>().to_string()]);
    std::fs::remove_file(&note).expect("a worker was killed");

    assert!(ctx.map(&dies_once, 24_900..25_100).unwrap().into_iter().eq(24_900..25_100));
    assert!(ctx.report().retries > 0);
    std::fs::remove_file(&note).expect("a worker was killed");
}

#[udf]
#[test]
fn a_worker_that_always_dies_fails_the_job_with_its_last_words() {
    let (_, ctx) = spark();
    #[udf]
    let fatal = |_: i32| {
        eprintln!("last words");
        kill_this_worker();
    };
    let error = ctx.map(&fatal, [1]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Worker);
    assert_mentions(&error, &["`fatal`", "signal 9", "last words"]);
}

#[udf]
#[test]
fn an_interval_is_refused_with_the_fix() {
    let (session, ctx) = spark();
    #[udf]
    let next = |x: i64| x + 1;
    ctx.register("next_number", &next).unwrap();
    for unit in ["YEAR", "DAY"] {
        let query = format!("SELECT next_number(INTERVAL 1 {unit})");
        let error = failure_of(&session.sql(&query).unwrap());
        assert_eq!(error.kind(), ErrorKind::WrongType, "{error}");
        assert_mentions(&error, &["`next`", "INTERVAL", "cast the column"]);
    }
}
