//! Threads whose stacks hold the deepest source that [`crate::lint::source::nesting`] lets through.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, Builder};
use std::{io, panic};

/// Only address space: a page is not memory until it is touched.
const STACK_BYTES: usize = 256 << 20;

/// With their stacks, this many threads fit in 4 GiB of address space.
const MAX_THREADS: usize = 8;

/// Runs `work` on a large stack. The inner error is its panic.
pub fn on_large_stack<T: Send>(work: impl FnOnce() -> T + Send) -> io::Result<thread::Result<T>> {
    thread::scope(|scope| Ok(builder().spawn_scoped(scope, work)?.join()))
}

/// Maps `items` in parallel, and keeps their order. The calling thread takes part.
pub fn map<T: Sync, U: Send>(items: &[T], work: impl Fn(&T) -> U + Sync) -> Vec<U> {
    let next = AtomicUsize::new(0);
    let map_remaining = || {
        let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        indices.map_while(|index| Some((index, work(items.get(index)?)))).collect::<Vec<_>>()
    };
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let mut results = thread::scope(|scope| {
        // A thread that cannot start leaves its share to the others.
        let others: Vec<_> = (1..cores.min(MAX_THREADS).min(items.len()))
            .filter_map(|_| builder().spawn_scoped(scope, map_remaining).ok())
            .collect();
        let mut results = map_remaining();
        for other in others {
            results.extend(other.join().unwrap_or_else(|cause| panic::resume_unwind(cause)));
        }
        results
    });
    results.sort_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}

fn builder() -> Builder {
    Builder::new().stack_size(STACK_BYTES)
}

#[cfg(test)]
mod tests {
    #[test]
    fn results_keep_the_order_of_the_items() {
        let items: Vec<u32> = (0..1000).collect();
        assert_eq!(super::map(&items, |item| item + 1), Vec::from_iter(1..1001));
    }
}
