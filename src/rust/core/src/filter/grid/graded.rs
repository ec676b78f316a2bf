//! The smoother for a censored series whose noise is slight beside the steps of its state.
//!
//! A limit is then a sharp edge in a broad density, and even nodes would be as close everywhere as
//! they are at the edge. Here they spread out with the distance from it. The trapezoid rule applies
//! to the smooth map from whole numbers to nodes, and so still converges geometrically.

use super::{Grid, Range};
use crate::error::Result;
use crate::filter::gaussian::{self, Normal, Rule};
use crate::filter::lattice::{LANES, exponentiate, largest};
use crate::filter::model::Trial;
use crate::interval::Interval;
use crate::normal::elementary::ln;
use crate::normal::{LN_SQRT_2PI, vectorise};

/// Graded nodes pay when `sigma` is below this share of the state's own noise.
const SLIGHT: f64 = 0.15;
/// Below this `sigma`, the edge of a gamma response is as smooth as a normal one.
const NEARLY_NORMAL: f64 = 0.1;
/// The nodes over which their spacing grows by a factor of e.
const GRADING: f64 = 3.0;
/// The spacing at an edge, and how far past it the nodes first go, in units of `sigma`.
const EDGE_SPACING: f64 = 0.8;
const PAST_EDGE: f64 = 8.0;
/// The first ranges reach this many standard deviations of a normal tail, or of an exponential one.
const NORMAL_REACH: f64 = 7.0;
const EXPONENTIAL_REACH: f64 = 22.0;
/// A window reaches at least this far below the peak of its smoothed log density.
const DEPTH: f64 = 19.0;
/// A sum over more nodes than this is cut to the terms within `NEGLIGIBLE` of its largest log.
const FEW_NODES: usize = 96;
const NEGLIGIBLE: f64 = 28.0;
/// Past these limits, the even grid takes over.
const MOST_NODES: usize = 4096;
const MOST_ATTEMPTS: usize = 6;

/// The state at one trial, given all the trials.
pub struct Weighted<'a> {
    pub nodes: &'a [f64],
    /// They sum to one.
    pub masses: Vec<f64>,
    /// The expected next state at each node; empty at the last trial.
    pub next_states: &'a [f64],
}

struct Window {
    nodes: Vec<f64>,
    log_weights: Vec<f64>,
    /// The log-likelihood of the trial, and the log density of the state with the trials so far.
    own: Vec<f64>,
    filtered: Vec<f64>,
}

impl Grid<'_> {
    pub fn suits_graded_nodes(&self) -> bool {
        let noise = self.model.measurement.noise;
        noise.sigma() < SLIGHT * self.model.transition.variance.sqrt()
            && (noise.is_normal() || noise.sigma() < NEARLY_NORMAL)
            && self.model.loadings[0] == 1.0
            && self.trials.iter().any(Trial::is_censored)
    }

    /// As [`Grid::smooth`]; or `None` if the nodes cannot hold the densities.
    pub fn smooth_graded<T>(
        &self,
        visit: impl Fn(usize, Weighted) -> T,
    ) -> Result<Option<(Vec<T>, f64)>> {
        let mut ranges = self.graded_ranges()?;
        for _ in 0..MOST_ATTEMPTS {
            let Some(windows) = self.graded_windows(&ranges)? else {
                break;
            };
            if let Some(results) = self.graded_backward(&windows, &mut ranges, &visit)? {
                let last = &windows[windows.len() - 1];
                return Ok(Some((results, last.masses(&last.filtered).1)));
            }
        }
        Ok(None)
    }

    /// A censored state's tail is no wider than it would be without the censored trials.
    fn graded_ranges(&self) -> Result<Vec<Range>> {
        let guide = |trials: &[Trial]| {
            let (start, pace) = (Normal::default(), self.pace.unreported());
            gaussian::smooth(&self.model, &start, trials, (Rule::Match, 0.2), pace)
        };
        let blank = |trial: &Trial| match trial.is_censored() {
            true => trial.showing(Interval::MISSING),
            false => *trial,
        };
        let vague = guide(&self.trials.iter().map(blank).collect::<Vec<_>>())?.beliefs;
        let past = PAST_EDGE * self.model.measurement.noise.sigma();
        let range = |((belief, vague), trial): ((&Normal, &Normal), &Trial)| {
            let reach = (NORMAL_REACH * vague.variance.sqrt())
                .min(EXPONENTIAL_REACH * belief.variance.sqrt());
            let lowest = trial.bounds.lower.min(belief.mean) - past;
            let highest = trial.bounds.upper.max(belief.mean) + past;
            (
                lowest.max(belief.mean - reach),
                highest.min(belief.mean + reach),
            )
        };
        let beliefs = guide(self.trials)?.beliefs;
        Ok(beliefs
            .iter()
            .zip(&vague)
            .zip(self.trials)
            .map(range)
            .collect())
    }

    fn graded_windows(&self, ranges: &[Range]) -> Result<Option<Vec<Window>>> {
        let (mut windows, mut bytes) = (Vec::<Window>::with_capacity(ranges.len()), 0);
        for (index, (trial, range)) in self.trials.iter().zip(ranges).enumerate() {
            self.pace.check()?;
            let Some((nodes, log_weights)) = self.spacing(index).nodes(*range) else {
                return Ok(None);
            };
            let step = self.model.step(trial.gap);
            let own: Vec<f64> = nodes.iter().map(|x| self.log_factors(trial, *x)).collect();
            let mut filtered = match windows.last() {
                Some(last) => {
                    let moved = last.nodes.iter().map(|x| step.slope * x + step.drift);
                    let moved: Vec<f64> = moved.collect();
                    blur(
                        (&moved, &last.filtered, &last.log_weights),
                        &nodes,
                        step.variance,
                    )
                    .0
                }
                None => {
                    let square = |x: &f64| (x - step.drift).powi(2) / step.variance;
                    let constant = LN_SQRT_2PI + 0.5 * step.variance.ln();
                    nodes.iter().map(|x| -0.5 * square(x) - constant).collect()
                }
            };
            filtered.iter_mut().zip(&own).for_each(|(a, b)| *a += b);
            if !filtered.iter().all(|log| log.is_finite()) {
                return Ok(None);
            }
            bytes += size_of::<Window>() + 32 * nodes.len();
            self.check_memory(bytes)?;
            windows.push(Window {
                nodes,
                log_weights,
                own,
                filtered,
            });
        }
        Ok(Some(windows))
    }

    fn log_factors(&self, trial: &Trial, state: f64) -> f64 {
        let factors = trial.factors(self.model.measurement.noise).into_iter();
        let parts = factors.zip(self.model.loadings);
        parts
            .filter_map(|(factor, loading)| Some((factor?, loading * state)))
            .filter(|(factor, predictor)| !factor.is_certain(*predictor))
            .map(|(factor, predictor)| factor.log_value(predictor))
            .sum()
    }

    /// The results in the order of the trials; or none, after stretching the narrow `ranges`.
    fn graded_backward<T>(
        &self,
        windows: &[Window],
        ranges: &mut [Range],
        visit: &impl Fn(usize, Weighted) -> T,
    ) -> Result<Option<Vec<T>>> {
        let (mut results, mut fits) = (Vec::with_capacity(windows.len()), true);
        let mut hindsight = vec![0.0; windows[windows.len() - 1].nodes.len()];
        let mut next_states = Vec::new();
        for (index, window) in windows.iter().enumerate().rev() {
            self.pace.tick(index)?;
            let (nodes, logs) = (&window.nodes, sum(&window.filtered, &hindsight));
            let (floor, growth) = (
                largest(&logs) - DEPTH,
                0.5 * (nodes[nodes.len() - 1] - nodes[0]),
            );
            if logs[0] > floor {
                (ranges[index].0, fits) = (nodes[0] - growth, false);
            }
            if logs[logs.len() - 1] > floor {
                (ranges[index].1, fits) = (nodes[nodes.len() - 1] + growth, false);
            }
            let weighted = Weighted {
                nodes,
                masses: window.masses(&logs).0,
                next_states: &next_states,
            };
            results.push(visit(index, weighted));
            if index > 0 {
                let step = self.model.step(self.trials[index].gap);
                let earlier = windows[index - 1].nodes.iter();
                let moved: Vec<f64> = earlier.map(|x| step.slope * x + step.drift).collect();
                let source = (
                    &nodes[..],
                    &sum(&window.own, &hindsight)[..],
                    &window.log_weights[..],
                );
                (hindsight, next_states) = blur(source, &moved, step.variance);
            }
        }
        results.reverse();
        Ok(fits.then_some(results))
    }

    fn spacing(&self, index: usize) -> Spacing {
        let (trial, sigma) = (&self.trials[index], self.model.measurement.noise.sigma());
        let onward = self.trials.get(index + 1).map_or(0.0, |next| {
            let step = self.model.step(next.gap);
            step.slope * step.slope / step.variance
        });
        let mut sharpness = 1.0 / self.model.step(trial.gap).variance + onward;
        let mut edges = vec![trial.bounds.lower, trial.bounds.upper];
        edges.retain(|edge| edge.is_finite());
        if trial.bounds.is_point() {
            sharpness += self.trial_sharpness(index, trial, trial.bounds.lower);
            edges.clear();
        }
        Spacing {
            far: sharpness.sqrt(),
            edges,
            core: GRADING * EDGE_SPACING * sigma,
        }
    }
}

fn sum(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(x, y)| x + y).collect()
}

impl Window {
    /// The share of each node in the integral of a density with these `logs`, and its log.
    fn masses(&self, logs: &[f64]) -> (Vec<f64>, f64) {
        let mut masses = sum(logs, &self.log_weights);
        let peak = largest(&masses);
        masses.iter_mut().for_each(|log| *log -= peak);
        exponentiate(&mut masses);
        let total: f64 = masses.iter().sum();
        masses.iter_mut().for_each(|mass| *mass /= total);
        (masses, peak + total.ln())
    }
}

/// The density of nodes: `far`, plus a peak at each edge that falls as one over the distance.
struct Spacing {
    far: f64,
    edges: Vec<f64>,
    /// The half-width of each peak.
    core: f64,
}

impl Spacing {
    /// The count of nodes from `origin` up to `x`, but for a constant, and their density there.
    fn at(&self, x: f64, origin: f64) -> (f64, f64) {
        let (mut count, mut density) = (self.far * (x - origin), self.far);
        for edge in &self.edges {
            let z = (x - edge) / self.core;
            let root = (1.0 + z * z).sqrt();
            count += GRADING * ln(z.abs() + root).copysign(z);
            density += GRADING / (self.core * root);
        }
        (count, density)
    }

    /// Whole blocks of nodes that span `range`, and the logs of their weights.
    fn nodes(&self, (from, to): Range) -> Option<(Vec<f64>, Vec<f64>)> {
        let (first, mut density) = self.at(from, from);
        let needed = self.at(to, from).0 - first + 1.0;
        let size = (needed < MOST_NODES as f64).then_some(needed as usize + 1)?;
        let size = size.next_multiple_of(LANES).max(2 * LANES);
        let (mut nodes, mut log_weights) = (vec![from], vec![-ln(density)]);
        let mut growth = 1.0;
        for number in 1..size {
            let (mut x, before) = (nodes[number - 1] + f64::sqrt(growth) / density, density);
            // Newton's method, from a guess that is good to a few percent of a step.
            for _ in 0..8 {
                let count;
                (count, density) = self.at(x, from);
                let lack = first + number as f64 - count;
                x += lack / density;
                if lack.abs() < 1e-8 {
                    break;
                }
            }
            growth = before / density;
            nodes.push(x);
            log_weights.push(-ln(density));
        }
        Some((nodes, log_weights))
    }
}

/// At each target, the log integral of a log-concave function times a normal kernel, and the mean
/// position under that integrand. The source holds its positions, logs and log weights.
fn blur(source: (&[f64], &[f64], &[f64]), targets: &[f64], variance: f64) -> (Vec<f64>, Vec<f64>) {
    let (positions, logs, log_weights) = source;
    let (weighted, spread) = (sum(logs, log_weights), -0.5 / variance);
    let constant = LN_SQRT_2PI + 0.5 * variance.ln();
    let mut terms = vec![0.0; logs.len()];
    let at = |target: &f64| {
        let band = band(logs.len(), |k| {
            logs[k] + spread * (positions[k] - target).powi(2)
        });
        let (positions, weighted) = (&positions[band.clone()], &weighted[band.clone()]);
        let terms = &mut terms[band];
        let (peak, total, moment) = vectorise(
            #[inline(always)]
            || weigh(positions, weighted, (*target, spread), terms),
        );
        (peak + ln(total) - constant, target + moment / total)
    };
    targets.iter().map(at).unzip()
}

/// The largest log term; and relative to it, the sums of the terms and of their distances.
#[inline(always)]
fn weigh(
    positions: &[f64],
    logs: &[f64],
    (target, spread): (f64, f64),
    terms: &mut [f64],
) -> (f64, f64, f64) {
    for ((term, position), log) in terms.iter_mut().zip(positions).zip(logs) {
        *term = log + spread * (position - target) * (position - target);
    }
    let peak = largest(terms);
    for term in terms.iter_mut() {
        *term = crate::normal::elementary::exp(*term - peak);
    }
    let (mut totals, mut moments) = ([0.0; LANES], [0.0; LANES]);
    let blocks = terms.chunks_exact(LANES);
    for (terms, positions) in blocks.zip(positions.chunks_exact(LANES)) {
        for lane in 0..LANES {
            totals[lane] += terms[lane];
            moments[lane] += terms[lane] * (positions[lane] - target);
        }
    }
    (peak, totals.iter().sum(), moments.iter().sum())
}

/// The whole blocks of the `size` logs that count, when they rise to one peak and fall.
fn band(size: usize, log: impl Fn(usize) -> f64) -> std::ops::Range<usize> {
    if size <= FEW_NODES {
        return 0..size;
    }
    let first_false = |mut low: usize, mut high: usize, holds: &dyn Fn(usize) -> bool| {
        while low < high {
            let middle = (low + high) / 2;
            match holds(middle) {
                true => low = middle + 1,
                false => high = middle,
            }
        }
        low
    };
    let peak = first_false(0, size - 1, &|k| log(k + 1) > log(k));
    let floor = log(peak) - NEGLIGIBLE;
    let start = first_false(0, peak, &|k| log(k) < floor);
    let end = first_false(peak + 1, size, &|k| log(k) >= floor);
    start / LANES * LANES..end.next_multiple_of(LANES)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::filter::effects::tests::{mixed_trials, model};
    use crate::filter::noise::Noise;
    use crate::filter::pace::Pace;
    use crate::linalg::dot;
    use crate::runtime::Control;

    #[test]
    fn graded_nodes_agree_with_even_ones() {
        let (trials, control) = (mixed_trials(), Control::default());
        for (noise, slope) in [
            (Noise::Normal { sd: 0.005 }, 0.99),
            (Noise::gamma(0.05), -0.7),
        ] {
            let mut model = model();
            (model.measurement.noise, model.transition.slope) = (noise, slope);
            let grid = Grid::new(model, &trials[..20], 1e9, Pace::new(&control));
            assert!(grid.suits_graded_nodes());
            let graded = grid.smooth_graded(|_, x| dot(x.nodes, &x.masses));
            let (means, log_likelihood) = graded.unwrap().unwrap();
            let even = grid.smooth(|_, x| x.curve.masses.mean()).unwrap();
            assert!(
                (log_likelihood - even.1).abs() < 1e-6,
                "{log_likelihood} {}",
                even.1
            );
            for (got, expected) in means.iter().zip(even.0) {
                assert!((got - expected).abs() < 1e-6);
            }
        }
    }
}
