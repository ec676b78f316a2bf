//! Progress and cancellation inside loops over trials.

use crate::error::Result;
use crate::runtime::Control;

/// Threads share one progress counter, so they add to it in batches.
const BATCH: usize = 64;

#[derive(Debug, Clone, Copy)]
pub struct Pace<'a> {
    control: &'a Control,
    reported: bool,
}

impl<'a> Pace<'a> {
    pub fn new(control: &'a Control) -> Self {
        Self {
            control,
            reported: true,
        }
    }

    pub fn control(self) -> &'a Control {
        self.control
    }

    /// The pace of work that can be cancelled but does not count as progress.
    pub fn unreported(self) -> Self {
        Self {
            reported: false,
            ..self
        }
    }

    #[inline]
    pub fn check(self) -> Result<()> {
        self.control.check()
    }

    /// Marks the trial at `index` as reached.
    #[inline]
    pub fn tick(self, index: usize) -> Result<()> {
        if self.reported && index % BATCH == BATCH / 2 {
            self.control.advance(BATCH)
        } else {
            self.control.check()
        }
    }
}
