//! The layouts in which DataFusion gives its values.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, Utc};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use udf_runtime::datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use udf_runtime::datafusion::arrow::compute::cast;
use udf_runtime::datafusion::prelude::{SessionContext, col, lit};
use udf_runtime::{Context, Error, udf};

use crate::{assert_mentions, rows, sql};

/// What a UDF sees of a SQL value in this Arrow type, as a column and as a constant, and of a null.
#[udf]
async fn seen<T>(value: &str, data_type: &str) -> Result<String, Error>
where
    T: std::fmt::Debug + Serialize + DeserializeOwned + 'static,
{
    let session = SessionContext::new();
    #[udf]
    let see = |value: T| format!("{value:?}");
    Context::datafusion(&session)?.register("see", &see.nondeterministic())?;
    let query = format!(
        "SELECT see(arrow_cast(it, '{data_type}')), see(arrow_cast({value}, '{data_type}')) \
         FROM (VALUES ({value}), (NULL)) AS t(it)"
    );
    let [both, with_null] = <[String; 2]>::try_from(sql(&session, &query).await?).unwrap();
    let seen = with_null.strip_prefix("NULL ").unwrap();
    assert_eq!(both, format!("{seen} {seen}"), "{data_type}");
    Ok(seen.to_owned())
}

#[tokio::test]
async fn every_layout_of_text_bytes_and_lists_is_read() {
    let long = "'longer than twelve bytes'";
    for text in
        ["Utf8", "LargeUtf8", "Utf8View", "Dictionary(Int8, Utf8)", "Dictionary(UInt32, LargeUtf8)"]
    {
        assert_eq!(seen::<String>(long, text).await.unwrap(), long.replace('\'', "\""));
    }
    for bytes in
        ["Binary", "LargeBinary", "BinaryView", "FixedSizeBinary(2)", "Dictionary(Int16, Binary)"]
    {
        assert_eq!(seen::<Vec<u8>>("X'01FF'", bytes).await.unwrap(), "[1, 255]");
    }
    for list in ["List(Int32)", "LargeList(UInt8)", "FixedSizeList(2 x Int64)"] {
        assert_eq!(seen::<Vec<i64>>("[1, 2]", list).await.unwrap(), "[1, 2]");
    }
}

#[tokio::test]
async fn numbers_of_every_width_are_read_or_refused_without_loss() {
    let numbers =
        ["UInt8", "UInt16", "UInt32", "UInt64", "Int8", "Int32", "Dictionary(Int8, Int64)"];
    for number in
        numbers.into_iter().chain(["Decimal32(5, 2)", "Decimal64(9, 0)", "Decimal256(50, 3)"])
    {
        assert_eq!(seen::<u8>("7", number).await.unwrap(), "7");
        assert_eq!(seen::<f64>("7", number).await.unwrap(), "7.0");
    }
    assert_eq!(seen::<f32>("1.5", "Float16").await.unwrap(), "1.5");
    let most = u64::MAX.to_string();
    assert_eq!(seen::<u64>(&most, "UInt64").await.unwrap(), most);
    assert_mentions(
        &seen::<i64>(&most, "UInt64").await.unwrap_err(),
        &["(BIGINT UNSIGNED) as `i64`", &most],
    );
    assert_mentions(&seen::<f64>(&most, "UInt64").await.unwrap_err(), &["without loss"]);
    assert_mentions(&seen::<u32>("-1", "Int64").await.unwrap_err(), &["(BIGINT) as `u32`", "-1"]);
}

#[tokio::test]
async fn every_unit_of_time_is_read() {
    for (unit, fraction) in [("s", ""), ("ms", ".123"), ("µs", ".123456"), ("ns", ".123456789")] {
        let time = format!("1969-12-31T23:59:58{fraction}");
        let (local, zoned) =
            (format!("Timestamp({unit})"), format!("Timestamp({unit}, \"+02:00\")"));
        assert_eq!(seen::<NaiveDateTime>(&format!("'{time}'"), &local).await.unwrap(), time);
        let instant = seen::<DateTime<Utc>>(&format!("'{time}Z'"), &zoned).await.unwrap();
        assert_eq!(instant, format!("{time}Z"));
        let clock = format!("Time{}({unit})", if fraction.len() > 4 { 64 } else { 32 });
        assert_eq!(
            seen::<NaiveTime>(&format!("'{}'", &time[11..]), &clock).await.unwrap(),
            time[11..]
        );
    }
    for date in ["Date32", "Date64"] {
        assert_eq!(seen::<NaiveDate>("'1969-02-28'", date).await.unwrap(), "1969-02-28");
    }
    // A date must not drop a time.
    assert!(seen::<NaiveDate>("1000", "Date64").await.is_err());
    assert!(seen::<NaiveDate>("'2024-01-01T12:00:00'", "Timestamp(s)").await.is_err());
}

#[udf]
#[tokio::test]
async fn a_string_is_lent_with_no_copy() {
    let session = SessionContext::new();
    let ctx = Context::datafusion(&session).unwrap();
    #[udf]
    let address = |text: &str| text.as_ptr().addr();
    let address = address.nondeterministic();
    let texts: ArrayRef = Arc::new(StringArray::from(vec!["longer than twelve bytes"; 2]));
    for layout in ["Utf8", "LargeUtf8", "Utf8View", "Dictionary(Int32, Utf8)"] {
        let column = cast(&texts, &layout.parse().unwrap()).unwrap();
        let data = column.to_data();
        let bytes = data.child_data().first().unwrap_or(&data).buffers().last().unwrap();
        let frame = session.read_batch(RecordBatch::try_from_iter([("it", column)]).unwrap());
        let frame = frame.unwrap().select([ctx.expr(&address, [col("it")]).unwrap()]).unwrap();
        assert_eq!(rows(frame).await.unwrap()[0], bytes.as_ptr().addr().to_string(), "{layout}");
    }
    let constant = ctx.expr(&address, [lit("longer than twelve bytes")]).unwrap();
    let two_rows = session.sql("VALUES (1), (2)").await.unwrap();
    let addresses = rows(two_rows.select([constant]).unwrap()).await.unwrap();
    assert_eq!(addresses[0], addresses[1]);
}

#[udf]
#[tokio::test]
async fn results_have_the_types_that_their_rust_types_say() {
    #[derive(Serialize, Deserialize)]
    struct Summary {
        small: u8,
        words: Vec<String>,
        counts: BTreeMap<String, u16>,
        day: Option<NaiveDate>,
    }
    let session = SessionContext::new();
    let ctx = Context::datafusion(&session).unwrap();
    #[udf]
    let complement = |n: u64| !n;
    #[udf]
    let summarize = |n: u8| Summary {
        small: n,
        words: vec!["a".to_owned()],
        counts: BTreeMap::from([("b".to_owned(), 2)]),
        day: NaiveDate::from_ymd_opt(2024, 2, 28 + u32::from(n)),
    };
    ctx.register("complement", &complement).unwrap();
    ctx.register("summarize", &summarize).unwrap();
    let query = "SELECT complement(n), arrow_typeof(complement(n)), summarize(n) \
                 FROM (VALUES (NULL), (1), (NULL), (2)) AS t(n)";
    assert_eq!(
        sql(&session, query).await.unwrap(),
        [
            "NULL UInt64 NULL",
            "18446744073709551614 UInt64 {small: 1, words: [a], counts: {b: 2}, day: 2024-02-29}",
            "NULL UInt64 NULL",
            "18446744073709551613 UInt64 {small: 2, words: [a], counts: {b: 2}, day: NULL}",
        ]
    );
}
