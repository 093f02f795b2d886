use udf_runtime::udf;

#[udf]
fn main() {
    #[udf(batch)]
    let count = |rows: Vec<u32>| -> usize { rows.len() };
    count.call(1);
}
