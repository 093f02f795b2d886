//! The driver's side of `SparkOptions::peer_to_peer`: Spark's own `TorrentBroadcast`.
//!
//! Spark Connect has no call for it, so the classes in `java/` make the broadcasts on the server.
//! On an executor they write a value to the file that an upload would have made, before a task that
//! needs it. So a worker cannot tell the two ways apart.

use spark_connect::functions::{call_function, expr};
use spark_connect::row::{Row, Value};
use spark_connect::{DataFrame, DataType, SparkSession, col};

use super::types::struct_of;
use crate::error::{Error, ErrorKind};
use crate::wire::Snapshot;

pub(super) const JAR: &[u8] = include_bytes!("java/torrents.jar");

/// The jar's package, which is also the name of the SQL function that takes requests.
const PACKAGE: &str = include_str!("java/package.txt").trim_ascii();

/// A smaller broadcast is not worth the requests.
pub(super) const SMALLEST: usize = 1 << 20;

/// With what Spark adds to it, a chunk fills one piece of the default size. The client holds
/// several copies of a chunk while it sends it.
const CHUNK: usize = (4 << 20) - (64 << 10);

pub(super) fn jar_name() -> String {
    format!("{PACKAGE}.jar")
}

/// Has the server load the classes, from a jar that is among the session's files by now.
pub(super) fn install(spark: &SparkSession) -> Result<(), Error> {
    let class = format!("{PACKAGE}.Torrents");
    let register = || {
        spark.register_java_function(PACKAGE, &class, Some("BOOLEAN"), false).map_err(Error::from)
    };
    // The server has the classes already if any session has used them.
    if register().is_err() {
        add_to_class_path(spark)?;
        register()?;
    }
    request(spark, "open", spark.session_id(), 0)
}

pub(super) fn refused(cause: Error) -> Error {
    Error::new(ErrorKind::Spark, "the server did not accept `SparkOptions::peer_to_peer`")
        .with_cause(cause)
        .with_help(
            "turn that option off, or use a server that allows `reflect`, `ADD JAR` and Java UDFs",
        )
}

/// Makes `snapshot` the torrent of this name.
pub(super) fn send(spark: &SparkSession, name: &str, snapshot: &dyn Snapshot) -> Result<(), Error> {
    log::debug!("sending {name} to Spark, as a torrent");
    // The server would keep each query, and so the whole value, for minutes: the client never
    // releases one. A question about a plan is not kept, and this one has it optimized.
    let add = |(index, chunk): (_, Result<_, _>)| {
        Ok(call(spark, "add", name, index, chunk?)?.input_files().map(drop)?)
    };
    let count = snapshot.size().div_ceil(CHUNK) as i64;
    let sent: Result<(), Error> = (0..).zip(snapshot.pieces(CHUNK)).try_for_each(add);
    sent.and_then(|()| request(spark, "expect", name, count)).map_err(|cause| {
        Error::new(ErrorKind::Spark, format!("`SparkOptions::peer_to_peer` cannot send `{name}`"))
            .with_cause(cause)
            .with_help("check that the session is open and the server's disk has room")
    })
}

/// Frees the executors' blocks and files. They fetch them again if a task needs them.
pub(super) fn unpersist(spark: &SparkSession, name: &str) -> Result<(), Error> {
    request(spark, "unpersist", name, 0)
}

/// Frees the server's blocks too.
pub(super) fn destroy(spark: &SparkSession, name: &str) -> Result<(), Error> {
    request(spark, "destroy", name, 0)
}

/// The client uploads everything as a plain file. So this asks where the server has put it.
fn add_to_class_path(spark: &SparkSession) -> Result<(), Error> {
    let path = expr(&format!("reflect('org.apache.spark.SparkFiles', 'get', '{}')", jar_name()));
    let rows = spark.sql("VALUES (0)")?.select([path]).collect()?;
    let path = rows.first().and_then(|row| row.get(0)?.as_str()).unwrap_or_default();
    spark.sql(&format!("ADD JAR \"{path}\""))?.collect()?;
    Ok(())
}

fn request(spark: &SparkSession, verb: &str, subject: &str, index: i64) -> Result<(), Error> {
    Ok(call(spark, verb, subject, index, Vec::new())?.collect().map(drop)?)
}

/// A call of `Torrents.call`. Spark's optimizer evaluates a projection of literal rows.
fn call(
    spark: &SparkSession,
    verb: &str,
    subject: &str,
    index: i64,
    chunk: Vec<u8>,
) -> Result<DataFrame, Error> {
    let text = || DataType::String { collation: "UTF8_BINARY".to_owned() };
    let columns = [
        ("verb", text()),
        ("subject", text()),
        ("index", DataType::Long),
        ("chunk", DataType::Binary),
    ];
    let names = columns.each_ref().map(|(name, _)| *name);
    let [verb, subject] = [verb, subject].map(|text| Value::String(text.to_owned()));
    let values = vec![verb, subject, Value::Long(index), Value::Binary(chunk)];
    let row = Row::new(names.map(str::to_owned).to_vec(), values);
    let call = call_function(PACKAGE, names.map(col));
    Ok(spark.create_dataframe(vec![row], struct_of(columns))?.select([call]))
}
