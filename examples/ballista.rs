//! UDFs and a broadcast on a Ballista cluster. This one program is the client, the scheduler and
//! the executors, and the script starts all four processes:
//!
//!     examples/ballista.sh

use std::collections::HashMap;
use std::path::Path;
use std::{env, fs, process};

use serde::{Deserialize, Serialize};
use udf_runtime::datafusion::assert_batches_sorted_eq;
use udf_runtime::datafusion::prelude::{DataFrame, ParquetReadOptions, SessionContext, col};
use udf_runtime::{Aggregate, Broadcast, Context, Error, ballista, udf};

#[derive(Clone, Serialize, Deserialize)]
struct Shop {
    prices: Broadcast<HashMap<String, i64>>,
    name: String,
}

impl Shop {
    fn label(&self, item: &str) -> String {
        format!("{item} at {}", self.name)
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    udf_runtime::init(); // In the scheduler and the executors, this never returns.
    let scheduler = env::var("UDF_BALLISTA_SCHEDULER").unwrap_or_else(|_| "127.0.0.1:50050".into());
    let session = ballista::connect(&scheduler).await?;

    let folder = env::temp_dir().join(format!("udf-orders-{}", process::id()));
    write_orders(&folder).await?;
    let orders =
        session.read_parquet(format!("{}/", folder.display()), ParquetReadOptions::default());
    let outcome = story(&Context::datafusion(&session)?, orders.await?).await;
    fs::remove_dir_all(folder)?;
    Ok(outcome?)
}

/// Two Parquet files, each with 500 orders of tea and 500 of coffee.
async fn write_orders(folder: &Path) -> Result<(), Error> {
    for count in [1, 2] {
        let rows = format!(
            "SELECT CASE value % 2 WHEN 0 THEN 'tea' ELSE 'coffee' END AS item, {count} AS count \
             FROM range(1000)"
        );
        let copy = format!("COPY ({rows}) TO '{}/{count}.parquet'", folder.display());
        SessionContext::new().sql(&copy).await?.collect().await?;
    }
    Ok(())
}

#[udf(allow(use_after_destroy, destroyed_capture, wide_capture))]
async fn story(ctx: &Context, orders: DataFrame) -> Result<(), Error> {
    let prices = ctx.broadcast(HashMap::from([("tea".to_owned(), 250), ("coffee".into(), 320)]))?;
    let shop = Shop { prices, name: "the corner".to_owned() };
    #[udf]
    let cost = |item: &str, count: i64| shop.prices.value().get(item).map(|cents| cents * count);
    #[udf]
    let add = |left: i64, right: i64| left + right;
    println!("== What `cost` ships\n{}\n", cost.manifest()?);

    println!("== A UDF and an aggregate, on the executors");
    let cents = ctx.expr(&cost, [col("item"), col("count")])?;
    let total = ctx.aggregate_expr(&Aggregate::new(0, &add, &add), [cents])?;
    let bill = orders.clone().aggregate(vec![col("item")], vec![total.alias("cents")])?;
    let expected = [
        "+--------+--------+",
        "| item   | cents  |",
        "+--------+--------+",
        "| coffee | 480000 |",
        "| tea    | 375000 |",
        "+--------+--------+",
    ];
    assert_batches_sorted_eq!(expected, &bill.clone().collect().await?);
    bill.clone().show().await?;

    println!("\n== After `destroy`, the DataFrame from before fails");
    shop.prices.destroy()?;
    let error = Error::from(bill.collect().await.expect_err("it reads the broadcast"));
    assert!(error.to_string().starts_with("Attempted to use Broadcast(0) after it was destroyed"));
    println!("error: {error:?}\n");

    println!("== So does a UDF that captures all of `shop`, by calling a method on it");
    #[udf]
    let wide = |item: &str| shop.label(item);
    let error = ctx.expr(&wide, [col("item")]).expect_err("it carries the broadcast");
    assert!(error.to_string().starts_with("Task not serializable"));
    println!("error: {error:?}\n");

    println!("== A UDF that names only `shop.name` goes on working");
    #[udf]
    let exact = |item: &str| format!("{item} at {}", shop.name);
    let labels = orders.select([ctx.expr(&exact, [col("item")])?.alias("label")])?.distinct()?;
    assert_eq!(labels.clone().count().await?, 2);
    Ok(labels.show().await?)
}
