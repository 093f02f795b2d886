use udf_runtime::udf;

#[udf(per_worker)]
fn table() -> Vec<u32> {
    vec![1, 2, 3]
}

fn main() {}
