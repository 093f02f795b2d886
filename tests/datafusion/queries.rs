//! UDFs in expressions and in SQL, and how they fail.

use std::sync::atomic::{AtomicI64, Ordering};

use serde::{Deserialize, Serialize};
use udf_runtime::datafusion::prelude::{SessionContext, col, lit};
use udf_runtime::{Broadcast, Context, ErrorKind, Udf, udf};

use crate::{DESTROYED, assert_mentions, rows, sessions, sql};

#[udf]
fn adder(amount: i64) -> Udf<i64, i64> {
    #[udf]
    let add = |n: i64| n + amount;
    add
}

#[udf]
#[tokio::test]
async fn a_udf_runs_in_an_expression_and_in_sql() {
    for session in sessions().await {
        let ctx = Context::datafusion(&session).unwrap();
        let names = ctx.broadcast(["zero", "one"].map(String::from)).unwrap();
        #[udf]
        let spell = |n: usize, end: &str| names.value().get(n).map(|name| format!("{name}{end}"));
        #[udf]
        let answer = || 42;

        let numbers = session.sql("SELECT n FROM numbers ORDER BY n LIMIT 3").await.unwrap();
        let spelled = numbers.select([ctx.expr(&spell, [col("n"), lit("!")]).unwrap()]).unwrap();
        assert_eq!(rows(spelled).await.unwrap(), ["zero!", "one!", "NULL"]);

        ctx.register("spellOut", &spell).unwrap();
        ctx.register("answer", &answer).unwrap();
        let query = "SELECT n, answer(), upper('a') FROM numbers WHERE spellOut(n, '') = 'one'";
        assert_eq!(sql(&session, query).await.unwrap(), ["1 42 A"]);
    }
}

#[tokio::test]
async fn udfs_that_differ_only_in_their_captures_are_not_merged() {
    for session in sessions().await {
        let ctx = Context::datafusion(&session).unwrap();
        let add = |amount| ctx.expr(&adder(amount), [col("n")]).unwrap();
        assert_eq!(add(1), add(1));
        let one = session.sql("SELECT n FROM numbers WHERE n = 5").await.unwrap();
        let sums = one.select([add(1).alias("a"), add(2).alias("b"), (add(1) * add(2)).alias("c")]);
        assert_eq!(rows(sums.unwrap()).await.unwrap(), ["6 7 42"]);
    }
}

#[tokio::test]
async fn a_function_outlives_its_context() {
    for session in sessions().await {
        let large = adder_of_many(300_000);
        Context::datafusion(&session).unwrap().register("add_many", &large).unwrap();
        let query = "SELECT max(add_many(n)) FROM numbers";
        assert_eq!(sql(&session, query).await.unwrap(), ["300999"]);
    }
}

/// Its capture is too large for a plan.
#[udf]
fn adder_of_many(count: usize) -> Udf<usize, usize> {
    let ones = vec![1_u8; count];
    #[udf]
    let add = |n: usize| n + ones.len();
    add
}

#[udf(allow(use_after_destroy, destroyed_capture))]
#[tokio::test]
async fn a_lazy_plan_fails_after_destroy_and_a_wide_capture_names_its_path() {
    #[derive(Clone, Serialize, Deserialize)]
    struct Settings {
        offset: Broadcast<i64>,
        factor: i64,
    }
    impl Settings {
        fn scale(&self, n: i64) -> i64 {
            n * self.factor
        }
    }

    for session in sessions().await {
        let ctx = Context::datafusion(&session).unwrap();
        let settings = Settings { offset: ctx.broadcast(100).unwrap(), factor: 2 };
        #[udf]
        let shift = |n: i64| n + settings.offset.value();
        #[udf]
        let wide = |n: i64| settings.scale(n);
        #[udf]
        let exact = |n: i64| n * settings.factor;
        let one = session.sql("SELECT n FROM numbers WHERE n = 5").await.unwrap();
        let apply = |udf| one.clone().select([ctx.expr(udf, [col("n")]).unwrap()]).unwrap();
        let shifted = apply(&shift);
        ctx.register("shift", &shift).unwrap();
        assert_eq!(rows(shifted.clone()).await.unwrap(), ["105"]);

        settings.offset.destroy().unwrap();
        for outcome in [rows(shifted).await, sql(&session, "SELECT shift(1)").await] {
            let error = outcome.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Destroyed, "{error:?}");
            assert!(error.to_string().starts_with(DESTROYED), "{error:?}");
            assert_mentions(&error, &["`shift`", "\nhelp: move `destroy`"]);
        }
        let error = ctx.expr(&wide, [col("n")]).unwrap_err();
        assert_mentions(&error, &["Task not serializable", "`settings.offset`"]);
        assert_eq!(rows(apply(&exact)).await.unwrap(), ["10"]);
    }
}

#[udf]
#[tokio::test]
async fn a_panic_or_an_error_fails_the_query_and_not_the_process() {
    #[udf]
    let check = |n: i64| {
        assert!(n != 7, "it is \"seven\"");
        if n == 8 { Err("it is eight".to_owned()) } else { Ok(n) }
    };
    for session in sessions().await {
        let ctx = Context::datafusion(&session).unwrap();
        ctx.register("check", &check).unwrap();
        for (query, kind, text) in [
            ("SELECT check(n) FROM numbers WHERE n < 8", ErrorKind::Panicked, "it is \"seven\""),
            ("SELECT sum(check(n)) FROM numbers WHERE n > 7", ErrorKind::Failed, "it is eight"),
            // A planner tries these itself.
            ("SELECT check(7)", ErrorKind::Panicked, "it is \"seven\""),
            ("SELECT n FROM numbers WHERE n > check(3 + 4)", ErrorKind::Panicked, "seven"),
            ("SELECT check('7')", ErrorKind::WrongType, "argument 1 (STRING) as `i64`"),
            ("SELECT check(n, n) FROM numbers", ErrorKind::WrongType, "2 parameters"),
        ] {
            let error = sql(&session, query).await.unwrap_err();
            assert_eq!(error.kind(), kind, "{query}: {error:?}");
            assert_mentions(&error, &["the UDF `check` at tests/datafusion/queries.rs", text]);
        }
        assert_eq!(sql(&session, "SELECT check(1)").await.unwrap(), ["1"]);
        assert_eq!(sql(&session, "SELECT nothing").await.unwrap_err().kind(), ErrorKind::Engine);
    }
}

#[udf]
#[tokio::test]
async fn a_nondeterministic_udf_is_neither_folded_nor_merged() {
    static NEXT: AtomicI64 = AtomicI64::new(0);
    #[udf]
    let new_id = || i64::from(std::process::id()) << 32 | NEXT.fetch_add(1, Ordering::Relaxed);
    for session in sessions().await {
        let ctx = Context::datafusion(&session).unwrap();
        ctx.register("same_id", &new_id).unwrap();
        ctx.register("new_id", &new_id.nondeterministic()).unwrap();
        let query = "SELECT count(DISTINCT a), count(DISTINCT b), bool_or(b = c) \
                     FROM (SELECT same_id() a, new_id() b, new_id() c FROM numbers)";
        assert_eq!(sql(&session, query).await.unwrap(), ["1 1000 false"]);
    }
}

#[udf]
#[tokio::test]
async fn a_batch_udf_gets_no_more_rows_than_its_size() {
    #[udf(batch)]
    let sizes = |numbers: Vec<i64>| numbers.iter().map(|n| (*n, numbers.len())).collect();
    let sizes: Udf<i64, (i64, usize)> = sizes.batch_size(100);
    for session in sessions().await {
        Context::datafusion(&session).unwrap().register("sizes", &sizes).unwrap();
        let query = "SELECT bool_and(it['_1'] = n), max(it['_2']) \
                     FROM (SELECT n, sizes(n) AS it FROM numbers)";
        assert_eq!(sql(&session, query).await.unwrap(), ["true 100"]);
    }
}

#[udf]
#[test]
fn misuse_is_refused_with_its_cause() {
    let error = Context::in_process().unwrap().expr(&adder(1), [col("n")]).unwrap_err();
    assert_mentions(&error, &["needs a context that runs on DataFusion"]);

    let [ctx, other] = [(); 2].map(|()| Context::datafusion(&SessionContext::new()).unwrap());
    let foreign = other.broadcast(1).unwrap();
    #[udf]
    let read = || *foreign.value();
    assert_eq!(ctx.expr(&read, []).unwrap_err().kind(), ErrorKind::OtherContext);
    #[udf]
    let anything = || serde_json::json!(1);
    assert_mentions(&ctx.expr(&anything, []).unwrap_err(), &["DataFusion has no type for `Value`"]);
}
