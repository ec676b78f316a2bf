//! Likelihood ratios and the ends of intervals, from maxima with some quantities held.
//!
//! The held maxima are found on the fast likelihood, shifted so that its top lies on the exact one.
//! The exact likelihood is then taken at each point that gives an answer.

mod held;
mod inquiry;
mod interval;
mod quantity;

pub use inquiry::{Findings, Inquiry, Top};
pub use quantity::{Link, Quantity};

use super::boundaries::LOOSE_INFORMATION;
use super::climb::{climb, nothing_added};
use super::likelihood::{Likelihood, Start};
use super::space::MeanMap;
use crate::error::{Result, unless_infeasible};
use crate::linalg::{Matrix, add_multiple, difference};
use crate::optimise::Search;
use crate::parallel::ParallelMap;
use held::Place;

/// The climbs stop when a step would gain less than this.
const TOP_TOLERANCE: f64 = 1e-5;
const MOST_ITERATIONS: usize = 200;
/// A difference of log-likelihoods that is no rounding error: the fall over one standard error.
const PLAIN_DIFFERENCE: f64 = 0.5;

#[derive(Clone)]
pub enum Question {
    /// Twice the fall in the log-likelihood when each quantity is held at its value.
    Ratio(Vec<(Quantity, f64)>),
    /// The value on this `side` (-1 or 1) of the estimate at which twice the fall is `ratio`. It is
    /// infinite if the likelihood never falls so far.
    End {
        quantity: Quantity,
        side: f64,
        ratio: f64,
    },
}

#[derive(Debug, Clone, Copy)]
pub struct Answer {
    /// NaN if the likelihood could not be computed where it was needed.
    pub value: f64,
    pub converged: bool,
}

struct Profile<L> {
    /// The maximum of the fast likelihood.
    top: Place<L>,
    /// From a point of the fast likelihood to the one of the exact likelihood that it stands for.
    shift: Vec<f64>,
    exact_top: Option<f64>,
    mean: MeanMap,
    bounds: Vec<(f64, f64)>,
    /// The entries that the top leaves on a plateau, each with an ordinary value.
    loose: Vec<(usize, f64)>,
}

impl<L: Likelihood> Profile<L> {
    /// `summit` must be at the maximum of the exact likelihood, or very near its supremum.
    fn new(summit: Start<L>) -> Result<Self> {
        let (mut likelihood, x) = (summit.likelihood, summit.x);
        let (space, mean) = (likelihood.space(), likelihood.mean());
        let first = mean.origin.len();
        let bounds = bounds_of(&likelihood);
        let ordinary = (first..).zip(space.starts().swap_remove(0));
        let is_loose = |&(i, _): &(usize, f64)| {
            summit.curvature[(i, i)] < LOOSE_INFORMATION || is_on_bound(x[i], bounds[i])
        };
        let loose: Vec<(usize, f64)> = ordinary.filter(is_loose).collect();

        let (search, guess) = (search_within(&bounds, TOP_TOLERANCE), &summit.curvature);
        let (top, at) = climb(&mut likelihood, &nothing_added, &search, &x, guess.clone())?;
        let mut shift = difference(&x, &top.point);
        loose.iter().for_each(|&(i, _)| shift[i] = 0.0);
        let mut profile = Self {
            top: Place {
                likelihood,
                point: top.point,
                at,
                curvature: summit.curvature,
                converged: top.converged,
            },
            shift,
            exact_top: None,
            mean,
            bounds,
            loose,
        };
        profile.exact_top = profile.exact_value(&profile.top)?;
        Ok(profile)
    }

    /// The answers, in parallel.
    fn answer(&self, questions: &[Question]) -> Result<Vec<Answer>> {
        let control = self.top.likelihood.control();
        control.plan(questions.len());
        let answer = |question: &Question| {
            let found = unless_infeasible(match question {
                Question::Ratio(held) => self.ratio(held),
                Question::End {
                    quantity,
                    side,
                    ratio,
                } => self.end(quantity, *side, ratio.sqrt()),
            })?;
            control.advance(1)?;
            Ok(found.unwrap_or(Answer {
                value: f64::NAN,
                converged: false,
            }))
        };
        questions.iter().par_map(answer).collect()
    }

    fn ratio(&self, held: &[(Quantity, f64)]) -> Result<Answer> {
        let (quantities, values): (Vec<&Quantity>, Vec<f64>) =
            held.iter().map(|(own, value)| (own, *value)).unzip();
        let spring = self.spring_for(quantities, &values)?;
        let place = self.hold(&spring, &self.top, &values)?;
        let place = self.release(&spring, &place, &values)?.unwrap_or(place);
        // The spring gives a little, and the profile's slope makes up the rest of the way.
        let short = difference(&values, &self.values(&spring, &place.point));
        let rest = crate::linalg::dot(&self.profile_slopes(&spring, &place)?, &short);
        let fall = self.exact_fall(&place)?;
        Ok(Answer {
            value: 2.0 * (fall - rest),
            converged: place.converged && self.is_credible(&place, fall),
        })
    }

    /// Whether `place` lies below the top, and stands for the exact likelihood's held maximum. It
    /// does not if the two likelihoods fall by amounts whose roots are a standard error apart.
    fn is_credible(&self, place: &Place<L>, exact_fall: f64) -> bool {
        let gap = root_of(exact_fall) - root_of(self.fall(place));
        self.fall(place) > -PLAIN_DIFFERENCE && gap.abs() < root_of(PLAIN_DIFFERENCE)
    }

    /// The point of the exact likelihood that `point` stands for.
    fn shifted(&self, point: &[f64]) -> Vec<f64> {
        let mut x = point.to_vec();
        add_multiple(&mut x, 1.0, &self.shift);
        x
    }

    fn exact_value(&self, place: &Place<L>) -> Result<Option<f64>> {
        let x = self.shifted(&place.point);
        place.likelihood.clone().exact_value(&x)
    }

    /// How far the fast log-likelihood lies below its top.
    fn fall(&self, place: &Place<L>) -> f64 {
        self.top.at.value - place.at.value
    }

    fn exact_fall(&self, place: &Place<L>) -> Result<f64> {
        let both = self.exact_top.zip(self.exact_value(place)?);
        Ok(both.map_or_else(|| self.fall(place), |(top, there)| top - there))
    }

    /// The largest curvature along a coefficient.
    fn sharpest_mean(&self) -> f64 {
        let curvature: &Matrix = &self.top.curvature;
        (0..self.mean.origin.len()).fold(1.0, |most, i| curvature[(i, i)].max(most))
    }
}

/// The root of the likelihood ratio, for this `fall` in the log-likelihood.
fn root_of(fall: f64) -> f64 {
    (2.0 * fall).max(0.0).sqrt()
}

fn bounds_of(likelihood: &impl Likelihood) -> Vec<(f64, f64)> {
    let free = vec![(f64::MIN, f64::MAX); likelihood.mean().origin.len()];
    [free, likelihood.space().bounds()].concat()
}

fn is_on_bound(x: f64, (lower, upper): (f64, f64)) -> bool {
    x < lower + 1e-3 || x > upper - 1e-3
}

fn search_within(bounds: &[(f64, f64)], tolerance: f64) -> Search {
    Search {
        bounds: bounds.to_vec(),
        tolerance,
        trusts_curvature: true,
        max_iterations: MOST_ITERATIONS,
        max_step: 1.0,
    }
}

#[cfg(test)]
mod tests;
