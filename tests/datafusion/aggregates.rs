//! Aggregates in `GROUP BY`, in windows and in subqueries.

use udf_runtime::datafusion::prelude::{col, lit};
use udf_runtime::{Aggregate, Context, ErrorKind, udf};

use crate::{assert_mentions, rows, sessions, sql};

#[udf]
fn sum() -> Aggregate<i64, i64> {
    #[udf]
    let add = |sum: i64, n: i64| {
        assert!(n < 1000, "{n} is too large");
        sum + n
    };
    #[udf]
    let merge = |left: i64, right: i64| left + right;
    Aggregate::new(0, &add, &merge)
}

#[tokio::test]
async fn an_aggregate_agrees_with_datafusions_own() {
    for session in sessions().await {
        Context::datafusion(&session).unwrap().register_aggregate("ours", &sum()).unwrap();
        for query in [
            "SELECT SUM(n), count(*) FROM numbers",
            "SELECT n % 7 AS k, SUM(nullif(n, 14)), count(*) FROM numbers GROUP BY k ORDER BY k",
            "SELECT n % 3 AS k, SUM(n) FILTER (WHERE n > 500) FROM numbers GROUP BY k ORDER BY k",
            "SELECT n % 2 AS k, SUM(n) FROM numbers GROUP BY ROLLUP (n % 2) ORDER BY k",
            "SELECT n, SUM(n) FROM (SELECT n FROM numbers ORDER BY n LIMIT 600) GROUP BY n ORDER BY n",
            "SELECT n, SUM(n) OVER (PARTITION BY n % 2 ORDER BY n) FROM numbers WHERE n < 9 ORDER BY n",
            "SELECT (SELECT SUM(b.n) FROM numbers b WHERE b.n = a.n - 2) FROM numbers a WHERE n IN (1, 5) ORDER BY n",
        ] {
            let ours = sql(&session, &query.replace("SUM", "ours")).await.unwrap();
            assert_eq!(ours, sql(&session, query).await.unwrap(), "{query}");
        }
        // Unlike SQL's sum, ours has a value for no rows.
        assert_eq!(sql(&session, "SELECT ours(n) FROM numbers WHERE n < 0").await.unwrap(), ["0"]);
    }
}

#[udf]
#[tokio::test]
async fn partitions_are_summed_apart_and_then_merged() {
    #[udf]
    let add = |(rows, merges): (u32, u32), _: (i64, String)| (rows + 1, merges);
    #[udf]
    let merge = |left: (u32, u32), right: (u32, u32)| (left.0 + right.0, left.1 + right.1 + 1);
    #[udf]
    let describe = |(rows, merges): (u32, u32)| format!("{rows} rows, merged: {}", merges > 0);
    let count = Aggregate::new((0, 0), &add, &merge).finish(&describe);
    for session in sessions().await {
        let ctx = Context::datafusion(&session).unwrap();
        let count = ctx.aggregate_expr(&count, [col("n"), lit("a")]).unwrap();
        let numbers = session.table("numbers").await.unwrap();
        let groups = numbers.aggregate(vec![(col("n") % lit(2)).alias("k")], vec![count]).unwrap();
        let groups = rows(groups.sort_by(vec![col("k")]).unwrap()).await.unwrap();
        assert_eq!(groups, ["0 500 rows, merged: true", "1 500 rows, merged: true"]);
    }
}

#[tokio::test]
async fn what_an_aggregate_cannot_do_fails_the_query() {
    for session in sessions().await {
        Context::datafusion(&session).unwrap().register_aggregate("ours", &sum()).unwrap();
        let error = sql(&session, "SELECT ours(n + 1) FROM numbers").await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Panicked, "{error:?}");
        assert_mentions(&error, &["`add`", "1000 is too large"]);
        for call in ["ours(DISTINCT n), ours(DISTINCT n / 2)", "ours(n ORDER BY n DESC)"] {
            let error = sql(&session, &format!("SELECT {call} FROM numbers")).await.unwrap_err();
            assert_mentions(&error, &["neither DISTINCT nor ORDER BY"]);
        }
    }
}
