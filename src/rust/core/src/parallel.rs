//! The one way to spread tasks over the threads.
//!
//! rayon's own iterators compile a whole scheduler for each closure, which was a quarter of this
//! crate's code. Here every task goes through one scheduler, behind a pointer.

use rayon::prelude::*;
use std::cell::OnceCell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

/// Up to this many tasks are each offered to the threads alone, as they may differ much in length.
const FEW_TASKS: usize = 64;

thread_local! {
    static CANCELLED: OnceCell<Arc<AtomicBool>> = const { OnceCell::new() };
}

/// Gives this thread the `flag` that cancels its work.
pub fn watch_for_cancellation(flag: Arc<AtomicBool>) {
    CANCELLED.with(|own| drop(own.set(flag)));
}

/// Whether this thread's work is cancelled, for inner loops that have no `Control` at hand. They
/// may then stop with any result, since `runtime::run` discards it.
pub fn is_cancelled() -> bool {
    CANCELLED.with(|flag| flag.get().is_some_and(|flag| flag.load(Relaxed)))
}

pub trait ParallelMap: Iterator<Item: Send> + Sized {
    /// The results of `task` on every item, in their order.
    fn par_map<T: Send>(self, task: impl Fn(Self::Item) -> T + Sync) -> impl Iterator<Item = T> {
        self.par_map_by(1, task)
    }

    /// The same for short tasks, of which a thread takes at least `batch` at a time.
    fn par_map_by<T: Send>(
        self,
        batch: usize,
        task: impl Fn(Self::Item) -> T + Sync,
    ) -> impl Iterator<Item = T> {
        let slots: Vec<_> = self.map(|item| Mutex::new((Some(item), None))).collect();
        for_each_index(slots.len(), batch, &|index| {
            let mut slot = slots[index].lock().expect("one task has each slot");
            slot.1 = slot.0.take().map(&task);
        });
        let result = |slot: Mutex<(_, Option<T>)>| slot.into_inner().ok().and_then(|own| own.1);
        (slots.into_iter()).map(move |slot| result(slot).expect("every task has run"))
    }
}

impl<I: Iterator<Item: Send>> ParallelMap for I {}

fn for_each_index(n: usize, batch: usize, task: &(dyn Fn(usize) + Sync)) {
    // A skipped task has no result to return, so cancelled work unwinds to `runtime::run`.
    let task = |index| match is_cancelled() {
        true => std::panic::resume_unwind(Box::new("cancelled")),
        false => task(index),
    };
    // Outside a call's own pool, rayon would start a lasting one.
    if n < 2 * batch || rayon::current_thread_index().is_none() {
        return (0..n).for_each(task);
    }
    let longest = if n <= FEW_TASKS { batch } else { n };
    let indices = (0..n).into_par_iter().with_min_len(batch);
    indices.with_max_len(longest).for_each(task);
}
