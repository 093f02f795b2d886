//! The time and memory to compile UDFs, in a debug build that is not incremental.

use std::time::Duration;

use support::Package;

use crate::measure::{time, verdict};

pub fn report() {
    let package = Package::new("compile-time");
    let [plain, few, many] = [(200, false), (20, true), (200, true)]
        .map(|(count, is_marked)| build(&package, count, is_marked));
    let ratio = |left: Duration, right: Duration| left.as_secs_f64() / right.as_secs_f64();
    println!(
        "200 UDFs in one function {:.2?}, 200 plain closures {:.2?}: {}",
        many.0,
        plain.0,
        verdict(ratio(many.0, plain.0), Some(10.0))
    );
    println!("20 UDFs {:.2?}; tenfold: time {}", few.0, verdict(ratio(many.0, few.0), Some(12.0)));
    if let Some((many, few)) = many.1.zip(few.1) {
        println!(
            "rustc's peak MB: {few:.0} and {many:.0}; tenfold: {}",
            verdict(many / few, Some(12.0))
        );
    }
}

/// The best of three builds, and the peak memory if GNU time is there to tell it.
fn build(package: &Package, count: usize, is_marked: bool) -> (Duration, Option<f64>) {
    let (mark, call) = if is_marked { ("#[udf_runtime::udf]", ".call") } else { ("", "") };
    let closure = |index| {
        format!(
            "{mark} let f = |x: u64| x * config.0 + name.len() as u64 + {index};\ntotal += f{call}(total % 7);\n"
        )
    };
    let closures: String = (0..count).map(closure).collect();
    let source = format!(
        "{mark} fn main() {{\nlet (config, name, mut total) = ((3, 4), String::new(), 0);\n{closures}println!(\"{{total}}\");\n}}"
    );
    let once = |_| {
        package.write("src/main.rs", &source);
        let mut cargo = package.cargo("build");
        if cfg!(target_os = "linux") && std::path::Path::new("/usr/bin/time").exists() {
            cargo.env("RUSTC_WORKSPACE_WRAPPER", "/usr/bin/time").env("TIME", "peak %M");
        }
        let mut stderr = Vec::new();
        let elapsed = time(|| {
            let output = cargo.env("CARGO_INCREMENTAL", "0").output().unwrap();
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
            stderr = output.stderr;
        });
        let stderr = String::from_utf8_lossy(&stderr);
        let kibibytes = stderr
            .lines()
            .filter_map(|line| line.strip_prefix("peak ")?.parse::<f64>().ok())
            .next_back();
        (elapsed, kibibytes.map(|kibibytes| kibibytes * 1024.0 / 1e6))
    };
    (0..3).map(once).min_by_key(|(elapsed, _)| *elapsed).unwrap()
}
