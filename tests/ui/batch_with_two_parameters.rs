use udf_runtime::udf;

#[udf]
fn main() {
    #[udf(batch)]
    let sums = |left: Vec<u32>, right: Vec<u32>| vec![left[0] + right[0]];
    sums.call((1, 2));
}
