//! The exact filter and smoother for a state of one dimension (Yousefi et al. 2017, table 1).
//!
//! Each trial has a window of its own. Its spacing follows from a bound on the sharpness of the
//! integrand. Its range is proposed by a normal approximation, and then checked.

mod backward;
mod convolve;
mod forward;
mod graded;
mod impute;
mod residual;
mod shortest;

pub use backward::Marginal;
pub use graded::Weighted;
pub use shortest::Curve;

use super::factor::Factor;
use super::gaussian::{self, Normal, Rule};
use super::lattice::{LANES, Lattice, level_peak};
use super::model::{ScalarModel, Trial};
use super::pace::Pace;
use crate::error::{Error, Result};
use convolve::{Source, blur};
use impute::Mixture;

/// The most nodes in one window.
const MOST_NODES: usize = 1 << 20;
/// The same under imputation, whose densities may have several peaks and so cost more to blur.
const MOST_IMPUTED_NODES: usize = 1 << 14;

type Range = (f64, f64);

/// The joint density of the state at one trial and the data up to it, on a lattice.
#[derive(Debug, Clone)]
struct Window {
    lattice: Lattice,
    /// The log density is `log_scale` plus these, whose largest is zero.
    logs: Vec<f64>,
    log_scale: f64,
    /// At each node, the share of the density that came by way of the rim of some window.
    strays: Vec<f64>,
    /// A bound on the curvature of `logs`.
    sharpness: f64,
}

impl Window {
    /// A density that integrates to one, for the first transition to forget.
    fn origin() -> Self {
        Self {
            lattice: Lattice {
                centre: 0.0,
                step: 1.0 / LANES as f64,
                size: LANES,
            },
            logs: vec![0.0; LANES],
            log_scale: 0.0,
            strays: vec![0.0; LANES],
            sharpness: 1.0,
        }
    }

    fn mark_rim(&mut self) {
        let size = self.lattice.size;
        let width = 1 + size / 64;
        self.strays[..width].fill(1.0);
        self.strays[size - width..].fill(1.0);
    }
}

/// One subject's trials under a model.
pub struct Grid<'a> {
    model: ScalarModel,
    trials: &'a [Trial],
    /// What stands in for each trial, under the imputation method; else empty.
    mixtures: Vec<Option<Mixture>>,
    /// Whether a trial without a response gets nodes fine enough to predict one.
    resolve_missing: bool,
    /// The bytes that the windows may take.
    memory: f64,
    pace: Pace<'a>,
}

impl<'a> Grid<'a> {
    pub fn new(mut model: ScalarModel, trials: &'a [Trial], memory: f64, pace: Pace<'a>) -> Self {
        // A start that is known exactly still needs a window of some width.
        let least = 1e-14 * model.transition.variance;
        model.initial.variance = model.initial.variance.max(least);
        Self {
            model,
            trials,
            mixtures: Vec::new(),
            resolve_missing: false,
            memory,
            pace,
        }
    }

    /// Spaces the nodes so that responses can be predicted at missing trials too.
    pub fn resolving_missing(self) -> Self {
        Self {
            resolve_missing: true,
            ..self
        }
    }

    /// What `visit` makes of each trial's filtered or smoothed density, and the log-likelihood.
    pub fn visit<T>(
        &self,
        smooth: bool,
        mut visit: impl FnMut(usize, Curve) -> T,
    ) -> Result<(Vec<T>, f64)> {
        if smooth {
            self.smooth(|index, marginal| visit(index, marginal.curve))
        } else {
            self.filter(visit)
        }
    }

    fn mixture(&self, index: usize) -> Option<&Mixture> {
        self.mixtures.get(index)?.as_ref()
    }

    /// The window over `range` that follows `previous`, with `trial` in the place of `index`.
    fn advance(
        &self,
        previous: &Window,
        index: usize,
        trial: &Trial,
        range: Range,
    ) -> Result<Window> {
        self.pace.check()?;
        let step = self.model.step(trial.gap);
        let sharpness = 1.0 / (step.slope * step.slope / previous.sharpness + step.variance)
            + self.trial_sharpness(index, trial, 0.5 * (range.0 + range.1));
        let onward = self.trials.get(index + 1).map_or(0.0, |next| {
            let step = self.model.step(next.gap);
            step.slope * step.slope / step.variance
        });
        // Twice the sharpness leaves enough nodes to interpolate between.
        let fineness = (sharpness + onward.max(sharpness)).max(1.0 / step.variance);
        let spacing = fineness.sqrt().recip();
        if !(spacing > 0.0 && (range.1 - range.0).is_finite() && step.variance.is_finite()) {
            return Err(trial.out_of_range());
        }
        let concave = self.mixtures.is_empty();
        let most = if concave {
            MOST_NODES
        } else {
            MOST_IMPUTED_NODES
        };
        let lattice =
            Lattice::spanning(range, spacing, most).ok_or_else(|| too_fine(trial, most))?;
        let source = Source {
            lattice: previous.lattice.mapped(step.slope, step.drift),
            logs: &previous.logs,
            carried: &previous.strays,
            concave,
        };
        let mut blurred = blur(&source, lattice, step.variance);
        let constant = self.add_likelihood(index, trial, lattice, &mut blurred.logs);
        let peak = level_peak(&mut blurred.logs);
        let gain = previous.lattice.step.ln() + blurred.constant + constant + peak;
        if !gain.is_finite() {
            return Err(trial.out_of_range());
        }
        Ok(Window {
            lattice,
            logs: blurred.logs,
            log_scale: previous.log_scale + gain,
            strays: blurred.carried,
            sharpness,
        })
    }

    fn trial_sharpness(&self, index: usize, trial: &Trial, state: f64) -> f64 {
        let (noise, bounds) = (self.model.measurement.noise, trial.bounds);
        let [loading, answer_loading] = self.model.loadings;
        let mut sharpness = 0.0;
        if self.resolve_missing || !bounds.is_missing() {
            let factor = Factor::Response { noise, bounds };
            sharpness += loading * loading * factor.sharpness(loading * state);
        }
        if trial.answer.is_some() || self.mixture(index).is_some() {
            sharpness += answer_loading * answer_loading;
        }
        sharpness
    }

    /// Adds a trial's log-likelihood to `logs`, except for a constant, which it returns.
    fn add_likelihood(&self, index: usize, trial: &Trial, nodes: Lattice, logs: &mut [f64]) -> f64 {
        match self.mixture(index) {
            Some(mixture) => mixture.add_to(&self.model, nodes, logs),
            None => add_factors(&self.model, trial, nodes, logs),
        }
    }

    /// Ranges for `trials` given all of them, `reach` standard deviations to each side, by
    /// expectation propagation from the belief `start`.
    fn propose_ranges(&self, start: Normal, trials: &[Trial], reach: f64) -> Result<Vec<Range>> {
        let pace = self.pace.unreported();
        let guide = gaussian::smooth(&self.model, &start, trials, (Rule::Match, 0.2), pace)?;
        let normal = self.model.measurement.noise.is_normal();
        let range = |(belief, trial): (&Normal, &Trial)| {
            let skewed = !(normal && trial.bounds.is_point());
            let half = reach * belief.variance.sqrt() * if skewed { 1.4 } else { 1.0 };
            (belief.mean - half, belief.mean + half)
        };
        Ok(guide.beliefs.iter().zip(trials).map(range).collect())
    }

    fn check_memory(&self, bytes: usize) -> Result<()> {
        if bytes as f64 <= self.memory {
            return Ok(());
        }
        Err(Error::Size(format!(
            "the grids of one subject need more than the {:.3} GB allowed; use the \"moment\" \
             method, or raise options(limen.max_memory)",
            self.memory / 1e9
        )))
    }
}

fn add_factors(model: &ScalarModel, trial: &Trial, nodes: Lattice, logs: &mut [f64]) -> f64 {
    let factors = trial.factors(model.measurement.noise).into_iter();
    let parts = factors.zip(model.loadings);
    parts
        .filter_map(|(factor, loading)| Some(factor?.add_to(nodes.mapped(loading, 0.0), logs)))
        .sum()
}

fn too_fine(trial: &Trial, most: usize) -> Error {
    Error::Size(format!(
        "the grid at row {} would need over {most} nodes, because the state's uncertainty \
         there dwarfs `state_sd` or `sigma`; narrow `initial`, or use the \"moment\" method",
        trial.row + 1
    ))
}

/// The range of `lattice`, stretched by half at each end where `logs` is above `floor`, if any is.
fn stretch(lattice: Lattice, logs: &[f64], floor: f64) -> Option<Range> {
    let (first, last) = (lattice.node(0), lattice.node(lattice.size - 1));
    let growth = |log: f64| {
        if log > floor {
            0.5 * (last - first)
        } else {
            0.0
        }
    };
    let (down, up) = (growth(logs[0]), growth(logs[lattice.size - 1]));
    (down + up > 0.0).then_some((first - down, last + up))
}
