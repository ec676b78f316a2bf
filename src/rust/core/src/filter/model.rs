//! The state-space model, and the trials that it is shown.

use super::factor::Factor;
use super::noise::Noise;
use crate::error::Error;
use crate::interval::Interval;
use crate::linalg::{Matrix, apply, product};
use crate::normal::elementary::ln;
use crate::normal::vectorise;
use std::borrow::Cow;

/// The next state is `matrix * state + drift`, plus normal noise with this `covariance`.
#[derive(Debug, Clone)]
pub struct Transition {
    pub matrix: Matrix,
    pub drift: Vec<f64>,
    pub covariance: Matrix,
}

impl Transition {
    /// The transition that forgets the state and draws it afresh.
    pub fn restart(mean: Vec<f64>, covariance: Matrix) -> Self {
        Self {
            matrix: Matrix::zeros(mean.len(), mean.len()),
            drift: mean,
            covariance,
        }
    }

    /// The mean of the next state, given the mean of this one.
    pub fn move_mean(&self, mean: &[f64]) -> Vec<f64> {
        let moved = apply(self.matrix.as_ref(), mean);
        moved.iter().zip(&self.drift).map(|(x, d)| x + d).collect()
    }

    /// The covariance of the next state, given that of this one.
    pub fn move_covariance(&self, covariance: &Matrix) -> Matrix {
        let half = product(self.matrix.as_ref(), covariance.as_ref());
        product(half.as_ref(), self.matrix.transpose()) + &self.covariance
    }

    fn then(&self, next: &Self) -> Self {
        Self {
            matrix: product(next.matrix.as_ref(), self.matrix.as_ref()),
            drift: next.move_mean(&self.drift),
            covariance: next.move_covariance(&self.covariance),
        }
    }

    fn repeat(&self, times: u32) -> Self {
        if times == 1 {
            return self.clone();
        }
        let half = self.repeat(times / 2);
        let even = half.then(&half);
        if times % 2 == 1 {
            even.then(self)
        } else {
            even
        }
    }
}

/// How a trial's response and answer follow from the state, apart from the loadings.
#[derive(Debug, Clone, Copy)]
pub struct Measurement {
    pub noise: Noise,
    /// Whether the noise adds to the logarithm of the response.
    pub logged: bool,
    /// The response's coefficient in the log odds of the answer.
    pub answer_per_response: f64,
}

impl Measurement {
    /// The response whose link, less the offset of `trial`, is `value`.
    pub fn response(&self, trial: &Trial, value: f64) -> f64 {
        let link = value + trial.offset;
        if self.logged { link.exp() } else { link }
    }

    /// Turns bounds of responses into bounds of their links.
    pub fn link(&self, bounds: &mut [f64]) {
        if !self.logged {
            return;
        }
        vectorise(
            #[inline(always)]
            || {
                for bound in bounds {
                    let open = if *bound > 0.0 {
                        *bound
                    } else {
                        f64::NEG_INFINITY
                    };
                    let is_plain = *bound > 0.0 && *bound < f64::INFINITY;
                    *bound = if is_plain {
                        ln(bound.max(f64::MIN_POSITIVE))
                    } else {
                        open
                    };
                }
            },
        );
    }

    /// What turns the log density of a trial's link into that of its response.
    #[inline(always)]
    pub fn log_jacobian(&self, trial: &Trial) -> f64 {
        if self.logged && trial.bounds.is_point() {
            -(trial.bounds.lower + trial.offset)
        } else {
            0.0
        }
    }
}

/// A model with a state of any dimension.
#[derive(Debug, Clone)]
pub struct Model {
    /// The state at a subject's first trial, as a [`Transition::restart`].
    pub initial: Transition,
    pub transition: Transition,
    /// The state's coefficients in the response's link, and in the answer's log odds.
    pub loadings: [Vec<f64>; 2],
    pub measurement: Measurement,
}

impl Model {
    pub fn dimension(&self) -> usize {
        self.transition.drift.len()
    }

    /// The transition over `gap` periods; see [`Trial::gap`].
    pub fn step(&self, gap: u32) -> Cow<'_, Transition> {
        match gap {
            0 => Cow::Borrowed(&self.initial),
            1 => Cow::Borrowed(&self.transition),
            _ => Cow::Owned(self.transition.repeat(gap)),
        }
    }

    /// The same model in plain numbers, if its state has one dimension.
    pub fn scalar(&self) -> Option<ScalarModel> {
        let step = |transition: &Transition| Step {
            slope: transition.matrix[(0, 0)],
            drift: transition.drift[0],
            variance: transition.covariance[(0, 0)],
        };
        (self.dimension() == 1).then(|| ScalarModel {
            initial: step(&self.initial),
            transition: step(&self.transition),
            loadings: [self.loadings[0][0], self.loadings[1][0]],
            measurement: self.measurement,
        })
    }
}

/// A [`Transition`] of one dimension.
#[derive(Debug, Clone, Copy)]
pub struct Step {
    pub slope: f64,
    pub drift: f64,
    pub variance: f64,
}

impl Step {
    fn then(self, next: Self) -> Self {
        Self {
            slope: next.slope * self.slope,
            drift: next.slope * self.drift + next.drift,
            variance: next.slope * next.slope * self.variance + next.variance,
        }
    }

    fn repeat(self, times: u32) -> Self {
        if times == 1 {
            return self;
        }
        let half = self.repeat(times / 2);
        let even = half.then(half);
        if times % 2 == 1 {
            even.then(self)
        } else {
            even
        }
    }
}

/// A [`Model`] of one dimension.
#[derive(Debug, Clone, Copy)]
pub struct ScalarModel {
    pub initial: Step,
    pub transition: Step,
    pub loadings: [f64; 2],
    pub measurement: Measurement,
}

impl ScalarModel {
    /// The transition over `gap` periods; see [`Trial::gap`].
    #[inline]
    pub fn step(&self, gap: u32) -> Step {
        match gap {
            0 => self.initial,
            1 => self.transition,
            _ => self.transition.repeat(gap),
        }
    }
}

/// One row of the data.
#[derive(Debug, Clone, Copy)]
pub struct Trial {
    /// The bounds of the response's link, less `offset`.
    pub bounds: Interval,
    /// The part of the link that does not come from the state.
    pub offset: f64,
    pub answer: Option<bool>,
    /// The part of the answer's log odds that does not come from the state. It includes the
    /// response's part where there is an answer.
    pub answer_offset: f64,
    /// The periods since the subject's previous trial, or zero at the first.
    pub gap: u32,
    /// The row in the user's data, counted from zero.
    pub row: u32,
}

impl Trial {
    #[inline]
    pub fn is_missing(&self) -> bool {
        self.bounds.lower == f64::NEG_INFINITY && self.bounds.upper == f64::INFINITY
    }

    #[inline]
    pub fn is_censored(&self) -> bool {
        !self.bounds.is_point() && !self.is_missing()
    }

    /// The same trial with these bounds and no answer.
    #[inline]
    pub fn showing(&self, bounds: Interval) -> Self {
        Self {
            bounds,
            answer: None,
            ..*self
        }
    }

    /// The same trial with `mean` more in its link, and `odds` more in its answer's log odds.
    #[inline]
    pub fn shifted(&self, mean: f64, odds: f64) -> Self {
        Self {
            bounds: self.bounds.standardise(mean, 1.0),
            offset: self.offset + mean,
            answer_offset: self.answer_offset + odds,
            ..*self
        }
    }

    /// The likelihoods of the response and of the answer, in the order of the loadings.
    #[inline]
    pub fn factors(&self, noise: Noise) -> [Option<Factor>; 2] {
        let (bounds, offset) = (self.bounds, self.answer_offset);
        let sign = |answer| if answer { 1.0 } else { -1.0 };
        [
            (!self.is_missing()).then_some(Factor::Response { noise, bounds }),
            self.answer.map(|answer| Factor::Answer {
                sign: sign(answer),
                offset,
            }),
        ]
    }

    /// The error for a trial at which floating point gives out.
    pub fn out_of_range(&self) -> Error {
        Error::Numerical(format!(
            "the state at row {} is beyond the range of floating point; check that row, and \
             that the model is on the scale of the data",
            self.row + 1
        ))
    }
}

/// The trials of each subject.
pub fn split_subjects(trials: &[Trial]) -> Vec<&[Trial]> {
    trials.chunk_by(|_, next| next.gap > 0).collect()
}
