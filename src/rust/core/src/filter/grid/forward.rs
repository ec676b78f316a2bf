//! The forward pass, whose windows follow the filtered density.
//!
//! A surprising trial makes the far tails of earlier densities matter, and those were cut off. So
//! each node carries the share of its density that came by way of a rim. When that share counts,
//! the recent trials are filtered again, on windows placed with hindsight.

use super::shortest::Curve;
use super::{Grid, Range, Window, stretch};
use crate::error::Result;
use crate::filter::gaussian::{Algebra, Normal, Site};
use crate::filter::lattice::Masses;
use crate::filter::model::Trial;

/// A window reaches at least this far below the peak of its log density.
const DEPTH: f64 = 24.0;
/// The standard deviations to each side at which a new window aims.
const REACH: f64 = 7.5;
/// The largest share of a density that may have come by way of a rim.
const STRAY_TOLERANCE: f64 = 1e-7;
const CHECKPOINT_INTERVAL: usize = 16;

/// A window that covers the filtered density.
pub(super) struct Filtered {
    pub window: Window,
    pub masses: Masses,
}

impl Filtered {
    fn new(window: Window) -> Self {
        let masses = Masses::new(window.lattice, &window.logs);
        Self { window, masses }
    }

    /// The log-likelihood of the trials so far.
    pub fn log_evidence(&self) -> f64 {
        self.window.log_scale + self.masses.log_area()
    }

    fn has_strayed(&self) -> bool {
        self.masses.average(&self.window.strays) > STRAY_TOLERANCE
    }

    pub fn curve(&self) -> Curve<'_> {
        Curve {
            masses: &self.masses,
            logs: &self.window.logs,
        }
    }

    /// The variances of normal densities that fall by `DEPTH` where this one does, below and above.
    fn tail_variances(&self) -> [f64; 2] {
        let (logs, lattice) = (&self.window.logs, self.window.lattice);
        let inside = |log: &f64| *log > -DEPTH;
        let first = logs.iter().position(inside).unwrap_or(0).saturating_sub(1);
        let last = logs.iter().rposition(inside).map_or(0, |index| index + 1);
        [first, last.min(logs.len() - 1)].map(|index| {
            let distance = lattice.offset(index as f64) - self.masses.shift;
            (0.5 * distance * distance / -logs[index].min(-DEPTH)).max(self.masses.variance)
        })
    }
}

/// The filter between two trials.
pub(super) struct Forward {
    /// That of the latest trial.
    window: Window,
    pub belief: Normal,
    tail_variances: [f64; 2],
    pub log_evidence: f64,
    /// The window and belief before every `CHECKPOINT_INTERVAL`-th trial.
    checkpoints: Vec<(Window, Normal)>,
    bytes: usize,
}

impl Forward {
    pub fn new() -> Self {
        Self {
            window: Window::origin(),
            belief: Normal::default(),
            tail_variances: [0.0; 2],
            log_evidence: 0.0,
            checkpoints: vec![(Window::origin(), Normal::default())],
            bytes: 0,
        }
    }

    /// The filtered density at `index`, which is the next trial.
    pub fn update(&mut self, grid: &Grid, index: usize) -> Result<Filtered> {
        let filtered = self.probe(grid, index, &grid.trials[index])?;
        if filtered.has_strayed() {
            self.retrace(grid, index)
        } else {
            Ok(filtered)
        }
    }

    /// The density if the next trial were `trial`, from the windows as they stand.
    pub fn probe(&self, grid: &Grid, index: usize, trial: &Trial) -> Result<Filtered> {
        cover(grid, &self.window, index, trial, self.propose(grid, trial))
    }

    /// Moves past the trial at `index`.
    pub fn accept(&mut self, grid: &Grid, index: usize, filtered: Filtered) -> Result<()> {
        self.tail_variances = filtered.tail_variances();
        self.log_evidence = filtered.log_evidence();
        self.belief = Normal {
            mean: filtered.masses.mean(),
            variance: filtered.masses.variance,
        };
        self.window = filtered.window;
        // A share common to all nodes does not bend the density, and must not build up.
        let strays = &mut self.window.strays;
        let common = strays[strays.len() / 2].min(STRAY_TOLERANCE);
        strays.iter_mut().for_each(|share| *share -= common);
        self.window.mark_rim();
        if (index + 1) % CHECKPOINT_INTERVAL == 0 {
            self.bytes += 16 * self.window.lattice.size;
            grid.check_memory(self.bytes)?;
            self.checkpoints.push((self.window.clone(), self.belief));
        }
        grid.pace.tick(index)
    }

    /// The likely range of the next filtered density.
    fn propose(&self, grid: &Grid, trial: &Trial) -> Range {
        let model = &grid.model;
        let mut belief = model.predict(&self.belief, trial.gap);
        let [response, answer] = trial.factors(model.noise());
        let mut narrowing = 0.0;
        if let Some(factor) = response {
            let site = Site::matched(factor, model.project(&belief, 0)).0;
            model.absorb(&mut belief, 0, site);
            narrowing = site.precision * model.loadings[0].powi(2);
            narrowing *= if model.noise().is_normal() { 1.0 } else { 0.5 };
        }
        if let Some(factor) = answer {
            let site = Site::expanded(factor, model.project(&belief, 1).mean);
            let mut moved = belief;
            model.absorb(&mut moved, 1, site);
            let most = 2.0 * belief.variance.sqrt();
            belief.mean += (moved.mean - belief.mean).max(-most).min(most);
        }
        let step = model.step(trial.gap);
        let ends = [trial.bounds.lower, trial.bounds.upper];
        let [below, above] = [0, 1].map(|side| {
            let before = self.tail_variances[side ^ usize::from(step.slope < 0.0)];
            let predicted = step.slope * step.slope * before + step.variance;
            let closed = ends[side ^ usize::from(model.loadings[0] < 0.0)].is_finite();
            let precision = 1.0 / predicted + if closed { narrowing } else { 0.0 };
            REACH * precision.recip().min(9.0 * belief.variance).sqrt()
        });
        (belief.mean - below, belief.mean + above)
    }

    /// Filters again up to `index`, from ever earlier checkpoints and on ever wider windows.
    fn retrace(&mut self, grid: &Grid, index: usize) -> Result<Filtered> {
        let (mut back, mut reach) = (2, 8.5);
        loop {
            let kept = self.checkpoints.len().saturating_sub(back);
            if let Some(filtered) = self.retrace_from(grid, kept, index, reach)? {
                return Ok(filtered);
            }
            if kept == 0 && reach > 200.0 {
                return Err(grid.trials[index].out_of_range());
            }
            back = back.saturating_mul(2);
            reach *= if kept == 0 { 1.5 } else { 1.1 };
        }
    }

    fn retrace_from(
        &mut self,
        grid: &Grid,
        checkpoint: usize,
        index: usize,
        reach: f64,
    ) -> Result<Option<Filtered>> {
        let first = checkpoint * CHECKPOINT_INTERVAL;
        let (mut window, belief) = self.checkpoints[checkpoint].clone();
        let ranges = grid.propose_ranges(belief, &grid.trials[first..=index], reach)?;
        let mut renewed = Vec::new();
        for (past, range) in (first..index).zip(&ranges) {
            window = grid.advance(&window, past, &grid.trials[past], *range)?;
            window.mark_rim();
            if (past + 1) % CHECKPOINT_INTERVAL == 0 {
                renewed.push(window.clone());
            }
        }
        let range = ranges[index - first];
        let filtered = cover(grid, &window, index, &grid.trials[index], range)?;
        if filtered.has_strayed() {
            return Ok(None);
        }
        for (stored, new) in self.checkpoints[checkpoint + 1..].iter_mut().zip(renewed) {
            stored.0 = new;
        }
        self.window = window;
        Ok(Some(filtered))
    }
}

/// The window after `previous`, stretched from `range` until it holds its density.
fn cover(
    grid: &Grid,
    previous: &Window,
    index: usize,
    trial: &Trial,
    mut range: Range,
) -> Result<Filtered> {
    loop {
        let filtered = Filtered::new(grid.advance(previous, index, trial, range)?);
        let window = &filtered.window;
        match stretch(window.lattice, &window.logs, -DEPTH) {
            Some(wider) if filtered.masses.average(&window.strays) < 0.01 => range = wider,
            _ => return Ok(filtered),
        }
    }
}

impl Grid<'_> {
    pub(super) fn filter<T>(
        &self,
        mut visit: impl FnMut(usize, Curve) -> T,
    ) -> Result<(Vec<T>, f64)> {
        let mut forward = Forward::new();
        let mut results = Vec::with_capacity(self.trials.len());
        for index in 0..self.trials.len() {
            let filtered = forward.update(self, index)?;
            results.push(visit(index, filtered.curve()));
            forward.accept(self, index, filtered)?;
        }
        Ok((results, forward.log_evidence))
    }
}
