//! The runtime and the macro, each beside a baseline from the same run.
//!
//!     cargo bench --bench runtime -- [SECTION...]

mod bytes;
mod compile;
mod copies;
mod handles;
mod jobs;
mod measure;
mod memory;
mod pipes;

use std::env;

const SECTIONS: &[(&str, fn())] = &[
    ("start", jobs::first_result),
    ("call", handles::call),
    ("accumulator", handles::accumulator),
    ("bytes", bytes::large),
    ("small", bytes::small),
    ("map", jobs::map),
    ("aggregate", jobs::aggregate),
    ("broadcast", jobs::broadcast),
    ("memory", memory::report),
    ("copies", copies::report),
    ("compile", compile::report),
];

fn main() {
    udf_runtime::init();
    let arguments: Vec<String> =
        env::args().skip(1).filter(|argument| argument != "--bench").collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["--peer", role] => pipes::serve(role),
        ["--load", work, size] => memory::load(work, size.parse().unwrap()),
        ["--copies", shape, size] => copies::load(shape, size.parse().unwrap()),
        ref chosen => {
            for (name, section) in
                SECTIONS.iter().filter(|(name, _)| chosen.is_empty() || chosen.contains(name))
            {
                println!("\n== {name}");
                section();
            }
        }
    }
}
