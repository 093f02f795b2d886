use udf_runtime::spark_connect::functions::{expr, sum};
use udf_runtime::spark_connect::{col, lit_string};
use udf_runtime::{Context, ErrorKind, udf};

use crate::{assert_mentions, failure_of, ids, spark, texts};

#[udf]
#[test]
fn rows_keep_their_results_over_several_batches_and_empty_partitions() {
    let (session, ctx) = spark();
    #[udf]
    let triple = |x: i64| x * 3;
    let tripled = ctx.column(&triple, [col("id")]).unwrap();

    // A batch has 10,000 rows.
    let many = ids(session, 75_000, 2).with_column("tripled", tripled.clone());
    let right = many.select([sum(expr("CAST(tripled = id * 3 AS INT)"))]);
    assert_eq!(texts(&right), ["75000"]);
    assert_eq!(texts(&ids(session, 2, 6).select([tripled.clone()])), ["0", "3"]);
    assert!(texts(&ids(session, 9, 2).filter(expr("id * id = 7")).select([tripled])).is_empty());
}

#[udf]
#[test]
fn udfs_nest_stand_side_by_side_and_filter() {
    let (session, ctx) = spark();
    #[udf]
    let spell = |x: u32| "ab".repeat(x as usize % 4);
    #[udf]
    let length = |text: &str| text.len();
    #[udf]
    let is_odd = |x: u64| x % 2 == 1;
    ctx.register("spell", &spell).unwrap();
    ctx.register("text_length", &length).unwrap();
    ctx.register("is_odd", &is_odd).unwrap();

    let query = "SELECT concat(spell(id), text_length(spell(id))) FROM range(4) WHERE is_odd(id)";
    assert_eq!(texts(&session.sql(query).unwrap()), ["ab2", "ababab6"]);
    let chained = session.sql("SELECT sum(text_length(spell(id))) FROM range(0, 40000, 1, 1)");
    assert_eq!(texts(&chained.unwrap()), ["120000"]);
}

#[udf]
#[test]
fn only_an_option_parameter_receives_nulls() {
    let (session, ctx) = spark();
    #[udf]
    let describe =
        |count: i32, unit: Option<&str>| format!("{count} {}", unit.unwrap_or("of none"));
    #[udf]
    let never_called = |_: &str| -> bool { panic!("it was called") };
    ctx.register("describe", &describe).unwrap();
    ctx.register("never_called", &never_called).unwrap();

    let mixed = "SELECT describe(a, b) FROM VALUES (1, 'm'), (NULL, 'm'), (3, NULL) AS t(a, b)";
    assert_eq!(texts(&session.sql(mixed).unwrap()), ["1 m", "NULL", "3 of none"]);
    for null in ["NULL", "CAST(NULL AS STRING)"] {
        let both =
            format!("SELECT struct(never_called({null}), describe(2, {null})) FROM range(2)");
        assert_eq!(texts(&session.sql(&both).unwrap()), ["{null, 2 of none}"; 2]);
    }
}

#[udf]
#[test]
fn a_udf_may_take_nothing_or_return_nothing() {
    let (session, ctx) = spark();
    #[udf]
    let answer = || 42;
    #[udf]
    let nothing = |_: i64| ();
    let two = ids(session, 2, 1);
    assert_eq!(texts(&two.select([ctx.column(&answer, []).unwrap()])), ["42"; 2]);
    assert_eq!(texts(&two.select([ctx.column(&nothing, [col("id")]).unwrap()])), ["NULL"; 2]);

    ctx.register("answer", &answer).unwrap();
    assert_eq!(texts(&session.sql("SELECT answer(NULL)").unwrap()), ["42"]);
}

#[udf]
#[test]
fn names_and_values_never_become_code() {
    let (session, ctx) = spark();
    let awkward = "'\"\\\n'''); raise SystemExit # é; DROP TABLE t --".to_owned();
    #[udf]
    let append = |text: &str| format!("{text}{awkward}");
    let appended = ctx.column(&append, [lit_string(&awkward)]).unwrap();
    assert_eq!(texts(&ids(session, 1, 1).select([appended])), [awkward.repeat(2)]);

    ctx.register("it's \"odd\"); --", &append).unwrap();
    let by_name = session.sql("SELECT `it's \"odd\"); --`('')").unwrap();
    assert_eq!(texts(&by_name), [awkward]);
}

#[udf(allow(large_capture))]
#[test]
fn printing_and_large_captures_do_not_disturb_the_pipes() {
    let (session, ctx) = spark();
    let large = vec![7_u8; 3 << 20];
    #[udf]
    let noisy = |x: usize| {
        println!("{}", "out ".repeat(50_000));
        eprint!("no newline");
        large[x]
    };
    assert_eq!(
        texts(&ids(session, 2, 1).select([ctx.column(&noisy, [col("id")]).unwrap()])),
        ["7"; 2]
    );
}

#[udf]
#[test]
fn the_wrong_number_of_columns_or_session_or_engine_is_an_error() {
    let (session, ctx) = spark();
    #[udf]
    let add = |a: i64, b: i64| a + b;
    let three = ctx.column(&add, [col("id"), col("id"), col("id")]).unwrap();
    let error = failure_of(&ids(session, 1, 1).select([three]));
    assert_mentions(&error, &["`add`", "`(i64, i64)`", "3 parameters"]);

    let elsewhere = session.new_session();
    let two = ctx.column(&add, [col("id"), col("id")]).unwrap();
    let error = failure_of(&ids(&elsewhere, 1, 1).select([two]));
    assert_eq!(error.kind(), ErrorKind::OtherContext, "{error}");

    let error = Context::in_process().unwrap().register("add", &add).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Usage);
    assert_mentions(&error, &["`Context::spark`"]);
}
