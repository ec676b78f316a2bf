//! The smoother: a forward and a backward pass, on windows that cover the smoothed densities.

use super::convolve::{Source, blur};
use super::shortest::Curve;
use super::{Grid, Range, Window, stretch};
use crate::error::Result;
use crate::filter::gaussian::Normal;
use crate::filter::lattice::{Lattice, Masses, level_peak};
use crate::random::{Stream, uniform};

/// A window reaches at least this far below the peak of its smoothed log density.
const DEPTH: f64 = 19.0;
/// The standard deviations to each side of the first windows that are tried.
const REACH: f64 = 7.5;

/// The state at one trial, given all the trials.
pub struct Marginal<'a> {
    pub curve: Curve<'a>,
    /// With the state at the next trial; zero at the last.
    pub covariance: f64,
    /// The log density given the trials up to this one.
    filtered: &'a [f64],
}

/// What the later trials say about the state at each node.
struct Hindsight {
    logs: Vec<f64>,
    /// The expected next state, less a constant.
    next_states: Vec<f64>,
}

impl Grid<'_> {
    /// What `visit` makes of each trial's marginal, and the log-likelihood.
    ///
    /// It visits the trials from last to first, and starts again if a window proves too narrow.
    pub fn smooth<T>(&self, mut visit: impl FnMut(usize, Marginal) -> T) -> Result<(Vec<T>, f64)> {
        let mut ranges = self.propose_ranges(Normal::default(), self.trials, REACH)?;
        loop {
            let windows = self.windows_over(&ranges)?;
            let log_evidence = windows.last().map_or(0.0, |last| {
                last.log_scale + Masses::new(last.lattice, &last.logs).log_area()
            });
            if let Some(results) = self.backward(&windows, &mut ranges, &mut visit)? {
                return Ok((results, log_evidence));
            }
        }
    }

    fn windows_over(&self, ranges: &[Range]) -> Result<Vec<Window>> {
        let mut windows: Vec<Window> = Vec::with_capacity(ranges.len());
        let (origin, mut bytes) = (Window::origin(), 0);
        for (index, (trial, range)) in self.trials.iter().zip(ranges).enumerate() {
            let window = self.advance(windows.last().unwrap_or(&origin), index, trial, *range)?;
            if let Some(previous) = windows.last_mut() {
                previous.strays = Vec::new();
            }
            bytes += size_of::<Window>() + 8 * window.logs.capacity();
            self.check_memory(bytes)?;
            windows.push(window);
        }
        Ok(windows)
    }

    /// The results in the order of the trials; or none, after stretching the narrow `ranges`.
    fn backward<T>(
        &self,
        windows: &[Window],
        ranges: &mut [Range],
        visit: &mut impl FnMut(usize, Marginal) -> T,
    ) -> Result<Option<Vec<T>>> {
        let mut results = Some(Vec::with_capacity(windows.len()));
        let last_size = windows.last().map_or(0, |last| last.lattice.size);
        let mut hindsight = Hindsight {
            logs: vec![0.0; last_size],
            next_states: vec![0.0; last_size],
        };
        for (index, window) in windows.iter().enumerate().rev() {
            self.pace.tick(index)?;
            let pairs = window.logs.iter().zip(&hindsight.logs);
            let mut logs: Vec<f64> = pairs.map(|(past, future)| past + future).collect();
            if !level_peak(&mut logs).is_finite() {
                return Err(self.trials[index].out_of_range());
            }
            if let Some(wider) = stretch(window.lattice, &logs, -DEPTH) {
                (ranges[index], results) = (wider, None);
            }
            if let Some(results) = &mut results {
                let masses = &Masses::new(window.lattice, &logs);
                let shift = masses.shift;
                window.lattice.update(
                    &mut hindsight.next_states,
                    #[inline(always)]
                    move |offset, next| (offset - shift) * next,
                );
                let marginal = Marginal {
                    curve: Curve {
                        masses,
                        logs: &logs,
                    },
                    covariance: masses.average(&hindsight.next_states),
                    filtered: &window.logs,
                };
                results.push(visit(index, marginal));
            }
            if index > 0 {
                let earlier = windows[index - 1].lattice;
                hindsight = self.pass_back(hindsight, index, window.lattice, earlier);
            }
        }
        Ok(results.map(|backwards| backwards.into_iter().rev().collect()))
    }

    /// From the hindsight at `index`, on `lattice`, to that at the trial before, on `earlier`.
    fn pass_back(
        &self,
        mut hindsight: Hindsight,
        index: usize,
        lattice: Lattice,
        earlier: Lattice,
    ) -> Hindsight {
        let trial = &self.trials[index];
        self.add_likelihood(index, trial, lattice, &mut hindsight.logs);
        level_peak(&mut hindsight.logs);
        lattice.update(
            &mut hindsight.next_states,
            #[inline(always)]
            move |offset, _| offset,
        );
        let source = Source {
            lattice,
            logs: &hindsight.logs,
            carried: &hindsight.next_states,
            concave: self.mixtures.is_empty(),
        };
        let step = self.model.step(trial.gap);
        let blurred = blur(
            &source,
            earlier.mapped(step.slope, step.drift),
            step.variance,
        );
        Hindsight {
            logs: blurred.logs,
            next_states: blurred.carried,
        }
    }

    /// One joint draw of every trial's response, given all the data, by backward sampling.
    ///
    /// The states are drawn among the nodes. The noise blurs those away, to within the error of
    /// the quadrature, provided that the grid is [`Grid::resolving_missing`].
    pub fn draw_responses(&self, stream: &mut Stream) -> Result<Vec<f64>> {
        let measurement = self.model.measurement;
        let mut state = 0.0;
        let (responses, _) = self.smooth(|index, marginal| {
            let lattice = marginal.curve.masses.lattice;
            let logs = self.given_next(index, &marginal, state);
            state = Masses::new(lattice, &logs).draw(stream);
            let (trial, centre) = (&self.trials[index], self.model.loadings[0] * state);
            let value = measurement.noise.draw_within(trial.bounds, centre, stream);
            measurement.response(trial, value)
        })?;
        Ok(responses)
    }

    /// `count` joint draws of the state at each trial from `first` on, between the nodes too.
    pub fn draw_states(
        &self,
        first: usize,
        count: usize,
        stream: &mut Stream,
    ) -> Result<Vec<Vec<f64>>> {
        let mut states = vec![0.0; count];
        let (drawn, _) = self.smooth(|index, marginal| {
            if index < first {
                return Vec::new();
            }
            for state in &mut states {
                let logs = &self.given_next(index, &marginal, *state);
                let masses = &Masses::new(marginal.curve.masses.lattice, logs);
                *state = Curve { masses, logs }.quantile(uniform(stream));
            }
            states.clone()
        })?;
        Ok(drawn)
    }

    /// The log density at `index`, given the trials so far and the state at the `next`, if any.
    fn given_next(&self, index: usize, marginal: &Marginal, next: f64) -> Vec<f64> {
        let (mut logs, lattice) = (marginal.filtered.to_vec(), marginal.curve.masses.lattice);
        if let Some(trial) = self.trials.get(index + 1) {
            let step = self.model.step(trial.gap);
            let error = next - step.slope * lattice.centre - step.drift;
            lattice.update(
                &mut logs,
                #[inline(always)]
                move |offset, log| {
                    let moved = step.slope * offset;
                    log + moved * (error - 0.5 * moved) / step.variance
                },
            );
            level_peak(&mut logs);
        }
        logs
    }
}
