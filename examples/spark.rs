//! UDFs and a broadcast on Apache Spark: in a DataFrame, in SQL, and over the driver's own rows.
//!
//!     examples/spark.sh

use std::collections::HashMap;

use udf_runtime::spark_connect::{SparkSession, col};
use udf_runtime::{Context, Error, udf};

const ORDERS: &str = "SELECT * FROM VALUES ('tea', 3), ('coffee', 2), ('cocoa', 1), (NULL, 5) \
                      AS orders(item, count)";

#[udf]
fn main() -> Result<(), Error> {
    udf_runtime::init();
    let remote = std::env::var("SPARK_REMOTE").unwrap_or_else(|_| "sc://localhost".to_owned());
    let session = SparkSession::builder().remote(&remote).get_or_create()?;
    let ctx = Context::spark(&session)?;

    let prices = ctx.broadcast(HashMap::from([("tea".to_owned(), 250), ("coffee".into(), 320)]))?;
    #[udf]
    let cost = |item: &str, count: i64| prices.value().get(item).map(|cents| cents * count);
    #[udf]
    let shout = |item: &str| item.to_uppercase();
    println!("== What `cost` ships\n{}\n", cost.manifest()?);

    println!("== In a DataFrame");
    let orders = session.sql(ORDERS)?;
    let bill = orders.with_column("cents", ctx.column(&cost, [col("item"), col("count")])?);
    bill.show(10)?;

    println!("== In SQL");
    ctx.register("cost", &cost)?;
    session.sql("SELECT id AS cups, cost('tea', id) AS cents FROM range(1, 4)")?.show(10)?;

    println!("== Over the driver's rows");
    println!("{:?}\n", ctx.map(&cost, [("coffee".to_owned(), 10), ("milk".to_owned(), 1)])?);

    println!("== After `destroy`, the DataFrame from before fails");
    prices.destroy()?;
    if let Err(error) = bill.collect() {
        println!("error: {:?}\n", Error::from(error));
    }

    println!("== A UDF that never read the broadcast goes on working");
    orders.select([ctx.column(&shout, [col("item")])?.alias("loud")]).show(10)?;
    Ok(session.stop()?)
}
