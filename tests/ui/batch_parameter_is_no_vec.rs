use udf_runtime::udf;

#[udf]
fn main() {
    #[udf(batch)]
    let lengths = |word: String| vec![word.len()];
    lengths.call(String::new());
}
