//! The code in `docs/spark.md`.

use udf_runtime::spark_connect::{SparkSession, col};
use udf_runtime::{Context, udf};

#[udf]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    udf_runtime::init();
    let remote = std::env::var("SPARK_REMOTE")?; // Such as sc://localhost:15002
    let session = SparkSession::builder().remote(&remote).get_or_create()?;
    let ctx = Context::spark(&session)?;

    let names = ctx.broadcast(["zero", "one"].map(String::from))?;
    #[udf]
    let spell = |digit: usize| names.value().get(digit).cloned();

    // In a DataFrame.
    let digits = session.range(3)?.with_column("name", ctx.column(&spell, [col("id")])?);
    assert_eq!(digits.filter(col("name").is_not_null()).count()?, 2);

    // In SQL.
    ctx.register("spell", &spell)?;
    assert_eq!(session.sql("SELECT id FROM range(3) WHERE spell(id) = 'one'")?.count()?, 1);

    // Over the driver's rows, as on any context.
    assert_eq!(ctx.map(&spell, [1, 2])?, [Some("one".to_owned()), None]);

    names.destroy()?;
    assert!(digits.collect().is_err());
    Ok(session.stop()?)
}

#[udf]
#[test]
fn the_manuals_aggregate_runs() -> Result<(), udf_runtime::Error> {
    use udf_runtime::Aggregate;

    let (session, ctx) = crate::spark();
    let events = session.sql("VALUES ('ann', 1), ('ann', 4) AS events(user, flags)")?;
    events.create_or_replace_temp_view("events")?;

    #[udf]
    let either = |a: i64, b: i64| a | b;
    let all_flags = Aggregate::new(0, &either, &either);

    let flags = ctx.aggregate_column(&all_flags, [col("flags")])?;
    let by_user = events.group_by([col("user")]).agg(vec![flags.expression().clone()]);

    ctx.register_aggregate("all_flags", &all_flags)?;
    let in_sql = session.sql("SELECT user, all_flags(flags) FROM events GROUP BY user")?;

    for frame in [by_user, in_sql] {
        assert_eq!(crate::texts(&frame.select_expr(vec!["struct(*)"])), ["{ann, 5}"]);
    }
    Ok(())
}

fn with_another_build() -> Result<Context, udf_runtime::Error> {
    let session = crate::new_session();
    use udf_runtime::SparkOptions;

    let build = "target/x86_64-unknown-linux-musl/release/my-job";
    let ctx = Context::spark_with(&session, SparkOptions::default().program(build))?;
    Ok(ctx)
}

#[test]
fn the_manuals_code_is_here_and_runs() {
    udf_runtime::init();
    let lines = |text: &str| text.lines().map(str::trim).collect::<Vec<_>>().join("\n");
    for block in include_str!("../../docs/spark.md").split("```rust").skip(1) {
        let (code, _) = block.split_once("```").unwrap();
        assert!(lines(include_str!("manual.rs")).contains(&lines(code)), "{code}");
    }
    main().unwrap();
    let unbuilt = with_another_build().unwrap_err();
    crate::assert_mentions(&unbuilt, &["release/my-job, cannot be read", "cargo build --release"]);
}
