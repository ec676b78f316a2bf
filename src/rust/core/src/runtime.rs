//! Threads, cancellation and progress.

use crate::error::{Error, Result};
use crate::parallel::{ParallelMap, watch_for_cancellation};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// The link between running work and whoever waits for it.
#[derive(Debug, Default)]
pub struct Control {
    cancelled: Arc<AtomicBool>,
    planned: AtomicUsize,
    done: AtomicUsize,
}

impl Control {
    /// Fails once the work is cancelled. Long loops call it several times a second.
    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) {
            Err(Error::Interrupted)
        } else {
            Ok(())
        }
    }

    /// Announces `steps` more steps of work.
    pub fn plan(&self, steps: usize) {
        self.planned.fetch_add(steps, Relaxed);
    }

    /// Records `steps` finished steps, then checks for cancellation.
    pub fn advance(&self, steps: usize) -> Result<()> {
        self.done.fetch_add(steps, Relaxed);
        self.check()
    }

    /// The results of `n` short tasks, each of which counts as a step.
    pub fn map_in_parallel<T: Send>(
        &self,
        n: usize,
        task: impl Fn(usize) -> T + Sync,
    ) -> Result<Vec<T>> {
        self.plan(n);
        let step = |index| self.advance(1).map(|()| task(index));
        (0..n).par_map(step).collect()
    }

    fn fraction_done(&self) -> f64 {
        (self.done.load(Relaxed) as f64 / self.planned.load(Relaxed).max(1) as f64).min(1.0)
    }
}

/// Runs `work` on `threads` threads, while this one calls `keep_going` with the fraction done.
///
/// The pool lives for this call only: threads do not survive a fork, so a pool that outlived the
/// call would hang a forked child.
pub fn run<T: Send>(
    threads: usize,
    mut keep_going: impl FnMut(f64) -> bool,
    work: impl FnOnce(&Control) -> Result<T> + Send,
) -> Result<T> {
    let (mut work, mut result) = (Some(work), None);
    let mut once = |control: &Control| {
        result = work.take().map(|work| work(control)).transpose()?;
        Ok(())
    };
    run_in_pool(threads, &mut keep_going, &mut once)?;
    Ok(result.expect("the work has run"))
}

/// It is not generic, so that the pool is compiled once and not for each binding.
fn run_in_pool(
    threads: usize,
    keep_going: &mut dyn FnMut(f64) -> bool,
    work: &mut (dyn FnMut(&Control) -> Result<()> + Send),
) -> Result<()> {
    let control = &Control::default();
    let (sender, receiver) = channel();
    let supervise = |pool: &rayon::ThreadPool| {
        pool.in_place_scope(|scope| {
            scope.spawn(move |_| {
                let _ = sender.send(catch_panic(|| work(control)));
            });
            loop {
                match receiver.recv_timeout(POLL_INTERVAL) {
                    Ok(result) => return control.check().and(result),
                    Err(RecvTimeoutError::Disconnected) => {
                        return Err(Error::Internal("a worker thread vanished".into()));
                    }
                    Err(RecvTimeoutError::Timeout) => {
                        if control.check().is_ok() && !keep_going(control.fraction_done()) {
                            control.cancelled.store(true, Relaxed);
                        }
                    }
                }
            }
        })
    };
    let serve = |thread: rayon::ThreadBuilder| {
        watch_for_cancellation(control.cancelled.clone());
        thread.run();
    };
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads.max(1))
        .build_scoped(serve, supervise)
        .map_err(|error| Error::Size(format!("no thread could be started: {error}")))?
}

/// Turns a panic in `work` into an error.
pub fn catch_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or(payload.downcast_ref::<&str>().copied());
        Err(match text.unwrap_or("unknown panic") {
            // faer panics when the system refuses it a matrix.
            text if text.contains("AllocError") => Error::Size("the memory ran out".into()),
            text => Error::Internal(text.into()),
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        let result: Result<()> = run(2, |_| true, |_| panic!("100% broken"));
        assert_eq!(result, Err(Error::Internal("100% broken".into())));
    }

    #[test]
    fn a_matrix_beyond_the_memory_is_not_a_bug() {
        let allocate = |_: &Control| Ok(crate::linalg::Matrix::zeros(1 << 28, 1 << 28).nrows());
        assert!(matches!(run(2, |_| true, allocate), Err(Error::Size(_))));
    }

    #[test]
    fn no_task_starts_after_a_cancellation() {
        let started = AtomicUsize::new(0);
        let tasks = |control: &Control| {
            let task = |_| {
                started.fetch_add(1, Relaxed);
                while control.check().is_ok() {}
            };
            Ok((0..1000).par_map(task).count())
        };
        assert_eq!(run(2, |_| false, tasks), Err(Error::Interrupted));
        assert!(started.load(Relaxed) <= 2);
    }

    #[test]
    fn endless_work_stops_when_cancelled() {
        let endless = |control: &Control| -> Result<()> {
            loop {
                control.check()?;
            }
        };
        assert_eq!(run(2, |_| false, endless), Err(Error::Interrupted));
    }
}
