//! Looks up each order's customer in a SQLite file, and sums the revenue by country. It does so
//! twice, and the second time a worker dies halfway through.
//!
//!     cargo run --release --example enrich

use std::collections::{BTreeMap, HashMap};
use std::error::Error;
use std::fs::{self, File};
use std::path::Path;
use std::{env, process};

use rusqlite::{Connection, OpenFlags, params_from_iter};
use serde::{Deserialize, Serialize};
use udf_runtime::{Aggregate, Context, udf};

const ORDERS: u32 = 100_000;

#[derive(Serialize, Deserialize)]
struct Order {
    id: u32,
    customer: u32,
    cents: u64,
}

#[derive(Serialize, Deserialize)]
struct Sale {
    country: Option<String>,
    cents: u64,
}

type Revenue = BTreeMap<String, u64>;

fn main() -> Result<(), Box<dyn Error>> {
    udf_runtime::init();
    let folder = env::temp_dir().join(format!("udf-enrich-{}", process::id()));
    fs::create_dir(&folder)?;
    let outcome = run_twice(&folder);
    fs::remove_dir_all(&folder)?;
    outcome
}

fn run_twice(folder: &Path) -> Result<(), Box<dyn Error>> {
    let path = folder.join("customers.db");
    create_customers(&path)?;
    for crash_marker in [None, Some(folder.join("crashed"))] {
        let ctx = Context::local(2)?;
        let (revenue, unknown) = revenue_by_country(&ctx, &path, crash_marker.as_deref())?;
        println!("cents by country: {revenue:?}");
        println!("orders from unknown customers: {unknown}");
        println!("batches that ran again: {}\n", ctx.report().retries);
    }
    Ok(())
}

#[udf]
fn revenue_by_country(
    ctx: &Context,
    path: &Path,
    crash_marker: Option<&Path>,
) -> Result<(Revenue, u64), udf_runtime::Error> {
    let crash_marker = crash_marker.map(Path::to_owned);
    let unknown = ctx.accumulator(0_u64)?;
    #[udf(per_thread)] // Ships the path. Each worker opens the file once.
    let db = || Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY);

    #[udf(batch)] // One query for many orders.
    let enrich = |orders: Vec<Order>| -> rusqlite::Result<Vec<Sale>> {
        let countries = db.with(|db| countries_of(db, &orders))?;
        let sale = |order: Order| {
            let country = countries.get(&order.customer).cloned();
            if country.is_none() {
                unknown.add(1);
            }
            if order.id == ORDERS / 2 {
                crash_once(crash_marker.as_deref());
            }
            Sale { country, cents: order.cents }
        };
        Ok(orders.into_iter().map(sale).collect())
    };
    let sales = ctx.map(&enrich.batch_size(500), orders())?;

    #[udf]
    let add = |mut revenue: Revenue, sale: Sale| {
        if let Some(country) = sale.country {
            *revenue.entry(country).or_default() += sale.cents;
        }
        revenue
    };
    #[udf]
    let merge = |mut revenue: Revenue, other: Revenue| {
        for (country, cents) in other {
            *revenue.entry(country).or_default() += cents;
        }
        revenue
    };
    let revenue = ctx.aggregate(&Aggregate::new(Revenue::new(), &add, &merge), sales)?;
    Ok((revenue, unknown.total()))
}

fn countries_of(db: &Connection, orders: &[Order]) -> rusqlite::Result<HashMap<u32, String>> {
    let placeholders = vec!["?"; orders.len()].join(",");
    db.prepare_cached(&format!("SELECT id, country FROM customers WHERE id IN ({placeholders})"))?
        .query_map(params_from_iter(orders.iter().map(|order| order.customer)), |row| {
            Ok((row.get(0)?, row.get(1)?))
        })?
        .collect()
}

/// Ends this process without warning, unless another has done so already.
fn crash_once(marker: Option<&Path>) {
    if marker.is_some_and(|marker| File::create_new(marker).is_ok()) {
        process::abort();
    }
}

/// Customers 0 to 899 exist.
fn create_customers(path: &Path) -> rusqlite::Result<()> {
    let mut db = Connection::open(path)?;
    let transaction = db.transaction()?;
    transaction.execute("CREATE TABLE customers (id INTEGER PRIMARY KEY, country TEXT)", ())?;
    for (id, country) in (0..900).zip(["BR", "DE", "JP"].iter().cycle()) {
        transaction.execute("INSERT INTO customers VALUES (?, ?)", (id, country))?;
    }
    transaction.commit()
}

/// Customers 0 to 999 place orders.
fn orders() -> impl Iterator<Item = Order> {
    (0..ORDERS).map(|id| Order { id, customer: id % 1000, cents: 100 + u64::from(id % 1000) })
}
