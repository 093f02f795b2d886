use udf_runtime::udf;

#[udf]
fn main() {
    let rate = 3;
    let cost = |count: u32| count * rate;
    #[udf]
    let total = |count: u32| cost(count) + 1;
    total.call(1);
}
