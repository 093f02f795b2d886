//! Times queries in this process, with a `#[udf]` and with a hand-written `ScalarUDFImpl` that has
//! the same body:
//!
//!     cargo bench --features ballista --bench datafusion
//!
//! The benchmark `spark` has the figures for a Ballista cluster.

#[path = "../runtime/measure.rs"]
#[expect(dead_code, reason = "it also serves the runtime's benchmark")]
mod measure;
#[path = "../spark/workloads.rs"]
mod workloads;

use std::fmt::{self, Debug};
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use support::Rng;
use tokio::runtime::Runtime;
use udf_runtime::datafusion::arrow::array::{
    ArrayRef, AsArray, Int64Array, RecordBatch, StringArray, UInt32Array,
};
use udf_runtime::datafusion::arrow::compute::binary;
use udf_runtime::datafusion::arrow::datatypes::{DataType, Int64Type};
use udf_runtime::datafusion::common::ScalarValue;
use udf_runtime::datafusion::datasource::MemTable;
use udf_runtime::datafusion::error::Result;
use udf_runtime::datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use udf_runtime::datafusion::physical_plan::collect;
use udf_runtime::datafusion::prelude::SessionContext;
use udf_runtime::{Context, udf};

use measure::{best_times, time, verdict};
use workloads::{JOBS, WORDS, edit_distance, score, scores};

const BATCH: u64 = 8192;

#[udf]
fn main() -> Result<()> {
    let (runtime, session) = (Runtime::new()?, SessionContext::new());
    let ctx = Context::datafusion(&session)?;
    let mut rng = Rng::with_seed(1);
    for job in &JOBS {
        add_table(&session, job.name, job.columns, job.rows, || {
            let words = |_| (0..job.words).map(|_| format!("w{}", rng.u64(..WORDS))).collect();
            let lines = (0..BATCH).map(words).map(|words: Vec<_>| words.join(" "));
            Arc::new(StringArray::from_iter_values(lines))
        })?;
    }
    add_table(&session, "add", &["a", "b"], 50_000_000, || {
        Arc::new(Int64Array::from_iter_values((0..BATCH).map(|_| rng.i64(0..1 << 30))))
    })?;

    let (table, broadcast) = (scores(), ctx.broadcast(scores())?);
    #[udf]
    let lookup = |line: &str| score(broadcast.value(), line);
    #[udf]
    let distance = |a: &str, b: &str| edit_distance(a, b);
    #[udf]
    let add = |a: i64, b: i64| a + b;
    ctx.register("udf_lookup", &lookup)?;
    ctx.register("udf_distance", &distance)?;
    ctx.register("udf_add", &add)?;

    session.register_udf(hand_written("hand_lookup", DataType::Int64, move |columns| {
        let lines = columns[0].as_string::<i32>().iter();
        Ok(Arc::new(Int64Array::from_iter(lines.map(|line| Some(score(&table, line?))))))
    }));
    session.register_udf(hand_written("hand_distance", DataType::UInt32, |columns| {
        let pairs = columns[0].as_string::<i32>().iter().zip(columns[1].as_string::<i32>());
        Ok(Arc::new(UInt32Array::from_iter(pairs.map(|(a, b)| Some(edit_distance(a?, b?))))))
    }));
    session.register_udf(hand_written("hand_add", DataType::Int64, |columns| {
        let [a, b] = [0, 1].map(|index| columns[index].as_primitive::<Int64Type>());
        let sums: Int64Array = binary(a, b, |a, b| a + b)?;
        Ok(Arc::new(sums))
    }));

    for (name, columns, target) in
        [("lookup", "line", 1.15), ("distance", "a, b", 1.15), ("add", "a, b", 2.0)]
    {
        // Planning is not timed.
        let run = |side: &str, total: &mut ScalarValue| {
            let query = format!("SELECT sum({side}_{name}({columns})) FROM {name}");
            let plan =
                runtime.block_on(async { session.sql(&query).await?.create_physical_plan().await });
            time(|| {
                let batches = runtime.block_on(collect(plan.unwrap(), session.task_ctx())).unwrap();
                *total = ScalarValue::try_from_array(batches[0].column(0), 0).unwrap();
            })
        };
        let (mut ours, mut theirs) = (ScalarValue::Null, ScalarValue::Null);
        let [udf, hand] =
            best_times([&mut || run("udf", &mut ours), &mut || run("hand", &mut theirs)]);
        assert_eq!(ours, theirs);
        let ratio = verdict(udf.as_secs_f64() / hand.as_secs_f64(), Some(target));
        println!("{name:<10} {udf:>9.2?}  hand-written {hand:>9.2?}  {ratio}");
    }
    Ok(())
}

/// A table in memory, in two partitions. `new_column` makes one column of a batch.
fn add_table(
    session: &SessionContext,
    name: &str,
    columns: &[&str],
    rows: u64,
    mut new_column: impl FnMut() -> ArrayRef,
) -> Result<()> {
    let mut partitions = vec![Vec::new(); 2];
    for index in 0..rows.div_ceil(BATCH) as usize {
        let columns = columns.iter().map(|name| (name, new_column()));
        partitions[index % 2].push(RecordBatch::try_from_iter(columns)?);
    }
    let table = MemTable::try_new(partitions[0][0].schema(), partitions)?;
    session.register_table(name, Arc::new(table)).map(drop)
}

type Body = dyn Fn(&[ArrayRef]) -> Result<ArrayRef> + Send + Sync;

struct HandWritten {
    name: &'static str,
    signature: Signature,
    output: DataType,
    body: Box<Body>,
}

fn hand_written(
    name: &'static str,
    output: DataType,
    body: impl Fn(&[ArrayRef]) -> Result<ArrayRef> + Send + Sync + 'static,
) -> ScalarUDF {
    let signature = Signature::variadic_any(Volatility::Immutable);
    HandWritten { name, signature, output, body: Box::new(body) }.into()
}

impl ScalarUDFImpl for HandWritten {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.output.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        (self.body)(&ColumnarValue::values_to_arrays(&call.args)?).map(ColumnarValue::Array)
    }
}

impl PartialEq for HandWritten {
    fn eq(&self, other: &HandWritten) -> bool {
        self.name == other.name
    }
}

impl Eq for HandWritten {}

impl Hash for HandWritten {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.name.hash(hasher);
    }
}

impl Debug for HandWritten {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.name)
    }
}
