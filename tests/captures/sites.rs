use std::fmt::Display;
use std::pin::pin;
use std::task::{Poll, Waker};

use serde::Serialize;
use serde::de::DeserializeOwned;
use udf_runtime::{Udf, udf, udf_cell};

use crate::{Local, WORKERS, check};

trait Shift {
    fn amount(&self) -> u32;

    #[udf]
    fn by_default(&self) -> Udf<u32, u32> {
        let amount = self.amount();
        #[udf]
        let shift = |x: u32| x + amount;
        shift
    }

    fn own(&self) -> Udf<u32, u32>;
}

struct By<'a>(&'a u32, #[allow(dead_code)] Local);

#[udf]
impl<'a> Shift for By<'a> {
    fn amount(&self) -> u32 {
        *self.0
    }

    #[udf]
    fn own(&self) -> Udf<u32, u32> {
        #[udf]
        let shift = |x: u32| x * self.0;
        shift
    }
}

#[test]
fn trait_methods() {
    udf_runtime::init();
    check(&By(&3, Local).by_default(), &["amount"], [2], &[5]);
    check(&By(&3, Local).own(), &["self.0"], [2], &[6]);
}

#[udf]
async fn after_awaiting(base: u32) -> Udf<u32, u32> {
    let step = async { 2 }.await;
    #[udf]
    let add = |x: u32| base + x * step;
    async {}.await;
    add
}

#[test]
fn async_functions() {
    udf_runtime::init();
    fn sendable<F: Send>(future: F) -> F {
        future
    }
    let polled =
        pin!(sendable(after_awaiting(10))).poll(&mut std::task::Context::from_waker(Waker::noop()));
    let Poll::Ready(add) = polled else { panic!("nothing is pending") };
    check(&add, &["base", "step"], [1], &[12]);
}

#[test]
#[udf]
fn inside_closures_arguments_and_macros() {
    udf_runtime::init();
    let base = 10;
    let adders: Vec<_> = (1..3)
        .map(
            #[allow(clippy::let_and_return)]
            |step: u32| {
                #[udf]
                let add = |x: u32| base + x * step;
                add
            },
        )
        .collect();
    check(&adders[1], &["base", "step"], [1], &[12]);
    assert_eq!(
        WORKERS
            .map(
                &#[udf]
                |x: u32| x + base,
                [1]
            )
            .unwrap(),
        [11]
    );
    #[expect(clippy::useless_vec, reason = "the marks are to be inside a macro")]
    let list = vec![
        #[udf]
        |x: u32| x + base,
        #[udf]
        |x: u32| x,
    ];
    check(&list[0], &["base"], [1], &[11]);
}

#[test]
#[udf]
fn udfs_in_udfs() {
    udf_runtime::init();
    let config = (Local, 3);
    #[udf]
    let triple = |x: u32| x * config.1;
    #[udf]
    let twice = |x: u32| triple.call(triple.call(x));
    check(&twice, &["triple"], [1], &[9]);

    #[udf]
    let factory = |step: u32| {
        #[udf]
        let made = |x: u32| x + step * config.1;
        made
    };
    let made = WORKERS.map(&factory, [2]).unwrap();
    check(&made[0], &["step", "config.1"], [1], &[7]);
}

#[udf]
fn labelled<T>(label: T) -> Udf<u32, String>
where
    T: Display + Clone + Serialize + DeserializeOwned + Send + Sync + 'static,
{
    #[udf]
    let labelled = |x: u32| format!("{label}:{x}");
    labelled
}

#[udf]
fn sized<T: 'static, const N: usize>() -> Udf<(), usize> {
    #[udf]
    let sized = || size_of::<T>() * N;
    sized
}

#[test]
fn generic_functions_at_several_types() {
    udf_runtime::init();
    check(&labelled(1.5), &["label"], [1], &["1.5:1".to_owned()]);
    check(&labelled('c'), &["label"], [1], &["c:1".to_owned()]);
    check(&sized::<u8, 1>(), &[], [()], &[1]);
    check(&sized::<u64, 1>(), &[], [()], &[8]);
    check(&sized::<u64, 2>(), &[], [()], &[16]);
}

macro_rules! twins {
    ($($value:literal)*) => {
        #[udf]
        fn twins() -> Vec<Udf<(), u32>> {
            vec![$({
                const VALUE: u32 = $value;
                #[udf]
                let twin = || VALUE;
                twin
            }),*]
        }
    };
}

twins!(1 2 3);

#[test]
fn udfs_with_the_same_text_and_position_stay_apart() {
    udf_runtime::init();
    for (twin, value) in twins().iter().zip(1..) {
        check(twin, &[], [()], &[value]);
    }
}

#[udf]
mod marked_module {
    use udf_runtime::Udf;

    pub fn negate() -> Udf<i32, i32> {
        #[udf]
        let negate = |x: i32| -x;
        negate
    }

    #[udf(function)]
    pub fn shout(text: &str, times: usize) -> String {
        text.to_uppercase().repeat(times)
    }
}

#[udf(function)]
fn largest<T: Ord>(values: Vec<T>) -> Option<T> {
    values.into_iter().max()
}

#[test]
fn modules_and_free_functions() {
    udf_runtime::init();
    use marked_module::shout;
    #[udf(function)]
    fn inner() {}

    check(&marked_module::negate(), &[], [1], &[-1]);
    check(&shout::udf(), &[], [("a".to_owned(), 2)], &[shout("a", 2)]);
    check(&largest::udf(), &[], [vec![1, 3, 2]], &[Some(3)]);
    check(&inner::udf(), &[], [()], &[()]);
}

#[test]
fn a_cell_ships_only_what_it_uses() {
    udf_runtime::init();
    let (config, unused) = ((Local, 2), Local);
    let scale = udf_cell!([config, unused] |x: u32| x * config.1);
    let _ = unused;
    check(&scale, &["config.1"], [4], &[8]);
}

#[test]
#[udf(capture = scope, allow(wide_capture))]
fn a_shared_scope_brings_earlier_captures_that_are_still_visible() {
    udf_runtime::init();
    let (words, hidden, unused) = (vec!["a".to_owned()], 2, Local);
    #[udf]
    let first = move |x: usize| x + words.len() + hidden;
    let hidden = Local;
    let _ = (&hidden, &unused);
    #[udf]
    let second = |x: usize| x;
    check(&first, &["words", "hidden"], [1], &[4]);
    check(&second, &["words"], [1], &[1]);
}
