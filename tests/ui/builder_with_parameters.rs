use udf_runtime::udf;

#[udf]
fn main() {
    #[udf(per_worker)]
    let table = |size: usize| vec![0; size];
    println!("{:?}", table.value());
}
