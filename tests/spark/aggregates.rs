//! Aggregates in `group_by` and in SQL.

use udf_runtime::spark_connect::functions::expr;
use udf_runtime::spark_connect::{Column, DataFrame, col};
use udf_runtime::{Aggregate, ErrorKind, udf};

use crate::{DESTROYED, assert_mentions, failure_of, ids, spark, texts};

/// Each group's key and results, in the order of the keys.
fn by_key(rows: &DataFrame, results: Vec<Column>) -> Vec<String> {
    let results = results.iter().map(|column| column.expression().clone()).collect();
    let mut groups =
        texts(&rows.group_by([col("key")]).agg(results).select_expr(vec!["struct(*)"]));
    groups.sort();
    groups
}

#[udf]
fn weighted_mean() -> Aggregate<(f64, u32), (f64, u32), Option<f64>> {
    #[udf]
    let add = |(sum, total): (f64, u32), (value, weight): (f64, u32)| {
        (sum + value * f64::from(weight), total + weight)
    };
    #[udf]
    let merge = |left: (f64, u32), right: (f64, u32)| (left.0 + right.0, left.1 + right.1);
    #[udf]
    let divide = |(sum, total): (f64, u32)| (total > 0).then(|| sum / f64::from(total));
    Aggregate::new((0.0, 0), &add, &merge).finish(&divide)
}

const ROWS: &str = "VALUES ('a', 1.0D, 1), ('a', 5.0D, 3), ('a', NULL, 9), ('b', 2.0D, 2), \
                    ('c', 7.0D, NULL), (NULL, 8.0D, 1) AS rows(key, value, weight)";

#[test]
fn an_aggregate_stands_beside_sparks_own_and_skips_nulls() {
    let (session, ctx) = spark();
    let rows = session.sql(&format!("SELECT * FROM {ROWS}")).unwrap();
    let mean = ctx.aggregate_column(&weighted_mean(), [col("value"), col("weight")]).unwrap();
    assert_eq!(
        by_key(&rows, vec![mean.clone(), expr("count(*)")]),
        ["{a, 4.0, 3}", "{b, 2.0, 1}", "{c, null, 1}", "{null, 8.0, 1}"]
    );
    assert_eq!(texts(&rows.filter(expr("false")).select([mean])), ["NULL"]);
}

#[test]
fn an_aggregate_runs_in_sql() {
    let (session, ctx) = spark();
    ctx.register_aggregate("weighted", &weighted_mean()).unwrap();
    let answers = |query: String| texts(&session.sql(&query).unwrap());
    assert_eq!(
        answers(format!("SELECT weighted(value, weight) FROM {ROWS} GROUP BY key ORDER BY key")),
        ["8.0", "4.0", "2.0", "NULL"]
    );
    assert_eq!(answers(format!("SELECT weighted(value, weight) FROM {ROWS}")), ["4.0"]);
    // The manual warns of these two limits.
    let mixed = session.sql(&format!("SELECT weighted(value, weight), count(*) FROM {ROWS}"));
    let error = mixed.map_or_else(Into::into, |frame| crate::failure_of(&frame));
    assert_mentions(&error, &["cannot be invoked together with"]);
    assert!(answers(format!("SELECT weighted(value, weight) FROM {ROWS} WHERE false")).is_empty());
    assert_eq!(
        answers(format!(
            "SELECT weighted(value, weight) + weighted(value, 1) FROM {ROWS} WHERE key = 'a'"
        )),
        ["7.0"]
    );
}

#[udf]
#[test]
fn many_groups_and_large_ones_agree_with_sparks_sum() {
    let (session, ctx) = spark();
    #[udf]
    let add = |sum: i64, row: i64| sum + row;
    let sum = Aggregate::new(0, &add, &add);
    ctx.register_aggregate("rust_sum", &sum).unwrap();
    let rows = ids(session, 50_000, 3).with_column("key", expr("if(id < 30000, -1, id % 500)"));
    let expected = by_key(&rows, vec![expr("sum(id)")]);
    assert_eq!(expected.len(), 501);
    assert_eq!(by_key(&rows, vec![ctx.aggregate_column(&sum, [col("id")]).unwrap()]), expected);
    assert_eq!(by_key(&rows, vec![expr("rust_sum(id)")]), expected);
}

#[udf(allow(use_after_destroy))]
#[test]
fn a_panic_or_a_destroyed_broadcast_fails_the_query() {
    let (session, ctx) = spark();
    let largest = ctx.broadcast(5).unwrap();
    #[udf]
    let add = |sum: i64, row: i64| {
        assert!(row <= *largest.value(), "{row} is too large");
        sum + row
    };
    #[udf]
    let merge = |left: i64, right: i64| left + right;
    let sum = Aggregate::new(0, &add, &merge);
    ctx.register_aggregate("checked_sum", &sum).unwrap();
    let columns = [ctx.aggregate_column(&sum, [col("id")]).unwrap(), expr("checked_sum(id)")];
    for column in columns.clone() {
        let error = failure_of(&ids(session, 7, 1).select([column]));
        assert_eq!(error.kind(), ErrorKind::Panicked, "{error:?}");
        assert_mentions(&error, &["`add`", "6 is too large"]);
    }
    largest.destroy().unwrap();
    for column in columns {
        assert_mentions(&failure_of(&ids(session, 2, 1).select([column])), &[DESTROYED]);
    }
}
