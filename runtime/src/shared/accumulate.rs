//! The types that an accumulator can hold.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, btree_map, hash_map};
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

/// A type that an [`Accumulator`](crate::Accumulator) can hold.
///
/// ```
/// use serde::{Deserialize, Serialize};
/// use udf_runtime::{Accumulate, Context};
///
/// #[derive(Clone, Serialize, Deserialize)]
/// struct Longest(usize);
///
/// impl Accumulate for Longest {
///     fn accumulate(&mut self, other: Longest) {
///         self.0 = self.0.max(other.0);
///     }
/// }
///
/// let longest = Context::in_process()?.accumulator(Longest(0))?;
/// longest.add(Longest(7));
/// longest.add(Longest(3));
/// assert_eq!(longest.total().0, 7);
/// # Ok::<(), udf_runtime::Error>(())
/// ```
///
/// Numbers and durations are summed, vectors are joined, sets are united, and maps accumulate the
/// values of equal keys. An integer that overflows fails the job.
#[diagnostic::on_unimplemented(
    message = "an accumulator cannot hold a `{Self}`",
    note = "it can hold a number, a `Vec`, a set, or a map of those; for a type of your own, implement `Accumulate`"
)]
pub trait Accumulate: Clone + Serialize + DeserializeOwned + Send + 'static {
    /// Adds `other`, which came later. Each batch of rows is summed by itself first, so the result
    /// must not depend on how the values are grouped.
    fn accumulate(&mut self, other: Self);
}

macro_rules! checked_sums {
    ($($number:ty)*) => {$(
        impl Accumulate for $number {
            #[inline]
            fn accumulate(&mut self, other: Self) {
                const OVERFLOW: &str = concat!("an accumulator of `", stringify!($number), "` overflows");
                *self = self.checked_add(other).expect(OVERFLOW);
            }
        }
    )*};
}

checked_sums!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize Duration);

impl Accumulate for f32 {
    #[inline]
    fn accumulate(&mut self, other: f32) {
        *self += other;
    }
}

impl Accumulate for f64 {
    #[inline]
    fn accumulate(&mut self, other: f64) {
        *self += other;
    }
}

impl<T: Clone + Serialize + DeserializeOwned + Send + 'static> Accumulate for Vec<T> {
    fn accumulate(&mut self, other: Self) {
        self.extend(other);
    }
}

impl<T: Ord + Clone + Serialize + DeserializeOwned + Send + 'static> Accumulate for BTreeSet<T> {
    fn accumulate(&mut self, other: Self) {
        self.extend(other);
    }
}

impl<T, S> Accumulate for HashSet<T, S>
where
    T: Eq + Hash + Clone + Serialize + DeserializeOwned + Send + 'static,
    S: BuildHasher + Clone + Default + Send + 'static,
{
    fn accumulate(&mut self, other: Self) {
        self.extend(other);
    }
}

impl<K: Ord + Clone + Serialize + DeserializeOwned + Send + 'static, V: Accumulate> Accumulate
    for BTreeMap<K, V>
{
    fn accumulate(&mut self, other: Self) {
        for (key, value) in other {
            match self.entry(key) {
                btree_map::Entry::Occupied(entry) => entry.into_mut().accumulate(value),
                btree_map::Entry::Vacant(entry) => _ = entry.insert(value),
            }
        }
    }
}

impl<K, V, S> Accumulate for HashMap<K, V, S>
where
    K: Eq + Hash + Clone + Serialize + DeserializeOwned + Send + 'static,
    V: Accumulate,
    S: BuildHasher + Clone + Default + Send + 'static,
{
    fn accumulate(&mut self, other: Self) {
        for (key, value) in other {
            match self.entry(key) {
                hash_map::Entry::Occupied(entry) => entry.into_mut().accumulate(value),
                hash_map::Entry::Vacant(entry) => _ = entry.insert(value),
            }
        }
    }
}
