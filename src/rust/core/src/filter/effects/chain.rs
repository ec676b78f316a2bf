//! One subject's states under normal sites, when the effects are zero.
//!
//! This is the Kalman filter with the smoother of Rauch, Tung and Striebel. Its gains are kept,
//! because the same two recursions multiply any vector by the states' posterior covariance.

use crate::filter::gaussian::{Algebra, Normal, Site};
use crate::filter::model::{ScalarModel, Trial};

#[derive(Debug, Clone, Copy, Default)]
struct Gains {
    /// The weights of the previous filtered mean, and of the site's shift, in this filtered mean.
    of_previous: f64,
    of_shift: f64,
    /// The weights of this filtered mean, and of the next smoothed mean, in this smoothed mean.
    of_filtered: f64,
    of_next: f64,
}

pub struct Chain {
    gains: Vec<Gains>,
    pub states: Vec<Normal>,
    /// The log of the prior expectation of the product of the sites.
    pub log_normaliser: f64,
}

impl Chain {
    pub fn new(model: &ScalarModel, trials: &[Trial], sites: &[[Site; 2]]) -> Self {
        let mut gains = vec![Gains::default(); trials.len()];
        let mut states = Vec::with_capacity(trials.len());
        let (mut belief, mut log_normaliser) = (model.origin(), 0.0);
        for ((trial, sites), gains) in trials.iter().zip(sites).zip(&mut gains) {
            let (site, predicted) = (on_state(model, *sites), model.predict(&belief, trial.gap));
            log_normaliser += site.log_expectation(predicted);
            belief = model.combine(&predicted, &site);
            let kept = 1.0 / (1.0 + site.precision * predicted.variance);
            (gains.of_previous, gains.of_shift) =
                (model.step(trial.gap).slope * kept, belief.variance);
            gains.of_filtered = 1.0;
            states.push(belief);
        }
        for next in (1..trials.len()).rev() {
            let (step, later) = (model.step(trials[next].gap), states[next]);
            let (state, gains) = (&mut states[next - 1], &mut gains[next - 1]);
            let predicted = model.predict(state, trials[next].gap);
            gains.of_next = state.variance * step.slope / predicted.variance;
            gains.of_filtered = step.variance / predicted.variance;
            state.mean += gains.of_next * (later.mean - predicted.mean);
            state.variance =
                gains.of_filtered * state.variance + gains.of_next.powi(2) * later.variance;
        }
        Self {
            gains,
            states,
            log_normaliser,
        }
    }

    /// The covariance of the state at `index` with the next; zero at the last.
    pub fn covariance_with_next(&self, index: usize) -> f64 {
        let next = self.states.get(index + 1);
        next.map_or(0.0, |next| self.gains[index].of_next * next.variance)
    }

    /// Multiplies `values`, which has a row of `width` for each trial, by the states' covariance.
    pub fn multiply(&self, values: &mut [f64], width: usize) {
        let Some(first) = self.gains.first() else {
            return;
        };
        values[..width]
            .iter_mut()
            .for_each(|x| *x *= first.of_shift);
        for (index, gains) in self.gains.iter().enumerate().skip(1) {
            let (previous, own) = values[(index - 1) * width..][..2 * width].split_at_mut(width);
            for (x, previous) in own.iter_mut().zip(previous) {
                *x = gains.of_previous * *previous + gains.of_shift * *x;
            }
        }
        for (index, gains) in self.gains.iter().enumerate().rev().skip(1) {
            let (own, next) = values[index * width..][..2 * width].split_at_mut(width);
            for (x, next) in own.iter_mut().zip(next) {
                *x = gains.of_filtered * *x + gains.of_next * *next;
            }
        }
    }
}

/// The product of a trial's sites, as a function of the state.
fn on_state(model: &ScalarModel, [response, answer]: [Site; 2]) -> Site {
    let [a, b] = model.loadings;
    Site {
        precision: a * a * response.precision + b * b * answer.precision,
        shift: a * response.shift + b * answer.shift,
    }
}
