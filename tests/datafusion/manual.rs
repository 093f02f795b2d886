//! The code in `docs/datafusion.md`.

use udf_runtime::datafusion::prelude::{SessionContext, col};
use udf_runtime::{Context, Error, udf};

#[udf]
#[tokio::main]
async fn main() -> Result<(), Error> {
    let session = SessionContext::new();
    let ctx = Context::datafusion(&session)?;

    let names = ctx.broadcast(["zero", "one"].map(String::from))?;
    #[udf]
    let spell = |digit: usize| names.value().get(digit).cloned();

    // In a DataFrame.
    let digits = session.sql("SELECT value AS id FROM range(3)").await?;
    let digits = digits.with_column("name", ctx.expr(&spell, [col("id")])?)?;
    assert_eq!(digits.clone().filter(col("name").is_not_null())?.count().await?, 2);

    // In SQL.
    ctx.register("spell", &spell)?;
    let ones = session.sql("SELECT * FROM range(3) WHERE spell(value) = 'one'").await?;
    assert_eq!(ones.count().await?, 1);

    names.destroy()?;
    assert!(digits.collect().await.is_err());
    Ok(())
}

#[test]
fn the_manuals_code_is_here_and_runs() {
    let block = include_str!("../../docs/datafusion.md").split("```rust\n").nth(1).unwrap();
    assert!(include_str!("manual.rs").contains(block.split_once("```").unwrap().0));
    main().unwrap();
}
