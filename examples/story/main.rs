//! Runs each program of `programs.rs` on two worker processes, then the lint on that same file.
//!
//!     cargo run --example story

mod programs;

use std::error::Error;
use std::process::Command;
use std::{env, fs};

use programs::Transcript;
use udf_runtime::Context;

type Program = fn(&Context, &mut Transcript) -> Result<(), udf_runtime::Error>;

const PROGRAMS: [(&str, Program); 5] = [
    ("1. A UDF reads a broadcast, which is then destroyed", programs::use_after_destroy),
    ("2. A second UDF shares the scope, as in .NET", programs::shared_scope),
    ("2. The same under plain #[udf]", programs::exact_capture),
    ("3. The guide's fix: a block", programs::scoped_block),
    ("4. A handle deep in a struct", programs::whole_struct),
];

fn main() -> Result<(), Box<dyn Error>> {
    udf_runtime::init();
    for (title, program) in PROGRAMS {
        println!("== {title}\n");
        let mut transcript = Transcript::new();
        let outcome = program(&Context::local(2)?, &mut transcript);
        println!("{}\n", transcript.join("\n"));
        if let Err(error) = outcome {
            println!("error: {error:?}\n");
        }
    }

    // The workspace's Cargo.toml excludes the original from the lint, so that its check passes.
    let copy = env::current_exe()?.with_file_name("programs.rs");
    fs::write(&copy, include_str!("programs.rs"))?;
    for verb in ["captures", "check"] {
        println!("== cargo udf {verb}, on a copy of examples/story/programs.rs\n");
        let status = Command::new(env!("CARGO"))
            .current_dir(env!("CARGO_MANIFEST_DIR"))
            .args(["run", "--quiet", "--bin", "cargo-udf", "--", verb])
            .arg(&copy)
            .status()?;
        // `check` exits with 1 when it has findings, as it should here.
        if !matches!(status.code(), Some(0 | 1)) {
            return Err(format!("cargo udf {verb} ended with {status}").into());
        }
        println!();
    }
    Ok(())
}
