use std::sync::Mutex;

use udf_runtime::{Context, ErrorKind, Limits, udf};

use crate::refused;

fn limited() -> Context {
    udf_runtime::init();
    Context::local_with(1, Limits::default().task(10_000).row(1000).broadcast(100_000)).unwrap()
}

#[test]
#[udf]
fn a_task_past_its_limit_names_its_largest_capture() {
    let ctx = limited();
    for (sizes, largest) in [
        ([4000, 7000, 10], "`second`"),
        ([6000, 5000, 9000], "`third`"),
        ([20_000, 1, 1], "`first`"),
    ] {
        let [first, second, third] = sizes.map(|size| "x".repeat(size));
        #[udf]
        let total = || first.len() + second.len() + third.len();
        refused(ctx.map(&total, [()]), ErrorKind::TooLarge, &["9.8 KiB", largest, "Limits::task"]);
    }
    assert_eq!(ctx.report().bytes_sent, 0);
}

#[test]
#[udf]
fn each_row_and_result_has_the_limit_to_itself() {
    let ctx = limited();
    #[udf]
    let double = |text: &str| text.repeat(2);
    assert_eq!(ctx.map(&double, vec!["x".repeat(490); 1000]).unwrap().len(), 1000);
    let rows = |size| [1, 1, size].map(|size| "x".repeat(size));
    refused(ctx.map(&double, rows(1001)), ErrorKind::TooLarge, &["row 2 for", "Limits::row"]);
    refused(ctx.map(&double, rows(600)), ErrorKind::TooLarge, &["the result of", "row 2"]);
}

#[test]
fn an_endless_broadcast_is_refused() {
    #[derive(Debug, serde::Deserialize)]
    struct Endless;
    impl serde::Serialize for Endless {
        fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            serializer.collect_seq(0_u64..)
        }
    }
    let ctx = limited();
    refused(ctx.broadcast(Endless), ErrorKind::TooLarge, &["limits.rs", "Limits::broadcast"]);
    assert_eq!(ctx.broadcast(vec![0_u8; 99_000]).unwrap().id(), 0);
}

#[test]
#[udf]
fn large_captures_get_one_warning() {
    struct Warnings(Mutex<Vec<String>>);
    impl log::Log for Warnings {
        fn enabled(&self, _: &log::Metadata) -> bool {
            true
        }
        fn log(&self, record: &log::Record) {
            self.0.lock().unwrap().push(record.args().to_string());
        }
        fn flush(&self) {}
    }
    static WARNINGS: Warnings = Warnings(Mutex::new(Vec::new()));
    let ctx = crate::local(1);
    log::set_logger(&WARNINGS).unwrap();
    log::set_max_level(log::LevelFilter::Warn);

    for (size, expected) in [(1_000_000, 0), (1_100_000, 1), (1_100_000, 1)] {
        let bulky_text = "x".repeat(size);
        #[udf(allow(large_capture))]
        let size = || bulky_text.len();
        ctx.map(&size, [()]).unwrap();
        let warnings = WARNINGS.0.lock().unwrap();
        assert_eq!(
            warnings.iter().filter(|warning| warning.contains("`bulky_text`")).count(),
            expected
        );
    }
}
