use udf_runtime::udf;

#[udf]
fn main() {
    #[udf(per_worker)]
    let cache = || std::cell::RefCell::new(0);
    println!("{:?}", cache.value());
}
