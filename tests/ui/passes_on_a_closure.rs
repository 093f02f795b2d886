use udf_runtime::udf;

#[udf]
fn apply(clean: &dyn Fn(&str) -> String) {
    #[udf]
    let words = move |line: &str| line.split(' ').map(clean).collect::<Vec<_>>();
    words.call(String::new());
}

fn main() {
    apply(&str::to_lowercase);
}
