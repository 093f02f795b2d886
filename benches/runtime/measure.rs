use std::hint::black_box;
use std::time::{Duration, Instant};

/// Runs them in turn for three seconds, and five times at least. Returns each one's best time.
pub fn best_times<const N: usize>(mut timed: [&mut dyn FnMut() -> Duration; N]) -> [Duration; N] {
    let (mut best, started) = ([Duration::MAX; N], Instant::now());
    let mut rounds = 0;
    while rounds < 5 || started.elapsed() < Duration::from_secs(3) {
        for (best, timed) in best.iter_mut().zip(&mut timed) {
            *best = timed().min(*best);
        }
        rounds += 1;
    }
    best
}

/// Prints the best time of each of the two, and their ratio.
pub fn compare<A, B>(
    work: &str,
    mut ours: impl FnMut() -> A,
    peer: &str,
    mut baseline: impl FnMut() -> B,
    target: Option<f64>,
) {
    let best = best_times([&mut || time(&mut ours), &mut || time(&mut baseline)]);
    let ratio = best[0].as_secs_f64() / best[1].as_secs_f64();
    println!(
        "{work:<48} {:>9.2?}  {peer:<22} {:>9.2?}  {}",
        best[0],
        best[1],
        verdict(ratio, target)
    );
}

pub fn verdict(ratio: f64, target: Option<f64>) -> String {
    match target {
        Some(target) if ratio <= target => format!("{ratio:.2}× (at most {target})"),
        Some(target) => format!("{ratio:.2}× (MISSES {target})"),
        None => format!("{ratio:.2}×"),
    }
}

/// The result is dropped after the clock stops.
pub fn time<T>(work: impl FnOnce() -> T) -> Duration {
    let started = Instant::now();
    let _result = black_box(work());
    started.elapsed()
}

pub fn encode(value: &impl serde::Serialize) -> Vec<u8> {
    bincode::serde::encode_to_vec(value, bincode::config::standard()).unwrap()
}

pub fn decode<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> T {
    bincode::serde::decode_from_slice(bytes, bincode::config::standard()).unwrap().0
}
