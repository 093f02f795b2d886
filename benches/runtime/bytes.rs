use std::collections::HashMap;
use std::hint::black_box;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use support::Rng;
use udf_runtime::{Udf, udf};

use crate::measure::{best_times, compare, decode, encode, time, verdict};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Record {
    id: u64,
    name: String,
    score: f64,
    is_active: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Point {
    x: f32,
    y: f32,
    z: f32,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Count {
    key: u32,
    times: u8,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Color {
    Red,
    Green,
    Blue,
}

pub fn large() {
    // With a level set, the warning about large captures goes to the logger, and there is none.
    log::set_max_level(log::LevelFilter::Error);
    for (label, bytes) in [("64 KiB", 64 << 10), ("16 MiB", 16 << 20)] {
        let mut rng = Rng::with_seed(1);
        let word =
            |rng: &mut Rng| (0..rng.usize(4..18)).map(|_| rng.lowercase()).collect::<String>();
        let record = |rng: &mut Rng| Record {
            id: rng.u64(..1 << 30),
            name: word(rng),
            score: rng.f64(),
            is_active: rng.bool(),
        };
        round_trip(label, "Vec<u8>", (0..bytes).map(|_| rng.u8(..)).collect::<Vec<_>>());
        round_trip(label, "Vec<u64>", (0..bytes / 9).map(|_| rng.u64(..)).collect::<Vec<_>>());
        round_trip(label, "Vec<f64>", (0..bytes / 8).map(|_| rng.f64()).collect::<Vec<_>>());
        round_trip(
            label,
            "Vec<(u32, f32)>",
            (0..bytes / 9).map(|_| (rng.u32(..), rng.f32())).collect::<Vec<_>>(),
        );
        round_trip(
            label,
            "Vec<String>",
            (0..bytes / 11).map(|_| word(&mut rng)).collect::<Vec<_>>(),
        );
        round_trip(
            label,
            "Vec<struct>",
            (0..bytes / 25).map(|_| record(&mut rng)).collect::<Vec<_>>(),
        );
        let point = |_| Point { x: rng.f32(), y: rng.f32(), z: rng.f32() };
        round_trip(label, "Vec<struct of 3 f32>", (0..bytes / 12).map(point).collect::<Vec<_>>());
        let count = |_| Count { key: rng.u32(..), times: rng.u8(..) };
        round_trip(label, "Vec<struct of u32, u8>", (0..bytes / 6).map(count).collect::<Vec<_>>());
        let color = |_| [Color::Red, Color::Green, Color::Blue][rng.usize(..3)];
        round_trip(label, "Vec<unit enum>", (0..bytes).map(color).collect::<Vec<_>>());
        round_trip(
            label,
            "HashMap<String, u32>",
            (0..bytes / 16).map(|_| (word(&mut rng), rng.u32(..))).collect::<HashMap<_, _>>(),
        );
        round_trip(label, "String", (0..bytes).map(|_| rng.lowercase()).collect::<String>());
    }
}

#[udf(allow(large_capture))]
fn round_trip<T>(size: &str, name: &str, value: T)
where
    T: Clone + PartialEq + Serialize + DeserializeOwned + Send + Sync + 'static,
{
    #[udf]
    let holder = || value.clone();
    let ours = || Udf::<(), T>::from_bytes(&holder.to_bytes().unwrap()).unwrap();
    assert!(ours().call(()) == value);
    let baseline = || decode::<T>(&encode(&value));
    // bincode has no checksum. Ours is computed once by the writer and once by the reader.
    let bytes = holder.to_bytes().unwrap();
    let checksums = || [(); 2].map(|()| crc32fast::hash(black_box(&bytes)));
    let [ours, checksums, baseline] =
        best_times([&mut || time(ours), &mut || time(checksums), &mut || time(baseline)]);
    println!(
        "{:<48} {ours:>9.2?}  bincode {baseline:>9.2?}  {} with the checksum, {} without",
        format!("to and from bytes, {size} {name}"),
        verdict(ours.div_duration_f64(baseline), None),
        verdict(ours.saturating_sub(checksums).div_duration_f64(baseline), Some(1.25)),
    );
}

#[udf]
pub fn small() {
    fn again<F: Serialize + DeserializeOwned>(closure: &F) -> F {
        decode(&encode(closure))
    }
    let (rate, label) = (3_u64, "label".to_owned());
    #[udf]
    let ours = |x: u64| x * rate + label.len() as u64;
    let theirs = serde_closure::Fn!(move |x: u64| x * rate + label.len() as u64);
    compare(
        "1,000 round trips of two small captures",
        || {
            (0..1000).for_each(|_| {
                drop(black_box(Udf::<u64, u64>::from_bytes(&ours.to_bytes().unwrap())))
            })
        },
        "serde_closure",
        || (0..1000).for_each(|_| drop(black_box(again(black_box(&theirs))))),
        None,
    );
    let sizes = (ours.to_bytes().unwrap().len(), encode(&theirs).len());
    println!(
        "the payload has {} bytes, and serde_closure's, which names no code, {}",
        sizes.0, sizes.1
    );
}
