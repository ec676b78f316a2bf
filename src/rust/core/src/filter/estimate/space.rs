//! The free parameters of a state-space model, as the coordinates of its [`Likelihood`] give them.
//!
//! The answer's coefficients count among them, since separation can leave one flat.

use super::likelihood::Likelihood;
use super::role::Role;
use crate::inference::Space;
use crate::linalg::apply;

const LOADING_REACH: f64 = 100.0;
/// For the logs of standard deviations, and for the transition's inverse hyperbolic tangent.
const REACH: f64 = 7.0;
/// The least standard deviations, over the roughness. Noise so slight cannot be told from none.
const LEAST_STATE_SD: f64 = 1e-4;
const LEAST_SIGMA: f64 = 1e-2;
/// The coordinates of a middling state and noise.
const ORDINARY_TRANSITION: f64 = 0.5;
const ORDINARY_LOG_SD: f64 = -0.5;

impl Likelihood<'_> {
    /// The bounds of the mean's coefficients, and then of the coordinates.
    pub fn whole_bounds(&self) -> Vec<(f64, f64)> {
        let from = |share: f64| ((share * self.roughness / self.spread).ln(), REACH);
        let within = |reach: f64| (-reach, reach);
        let of = |role: &Role| match role {
            Role::Coefficient | Role::AnswerCoefficient => Some(within(f64::INFINITY)),
            Role::Transition => Some(within(REACH)),
            Role::StateSd => Some(from(LEAST_STATE_SD)),
            Role::Sigma => Some(from(LEAST_SIGMA)),
            Role::AnswerLoading => Some(within(LOADING_REACH)),
            Role::EffectSd | Role::Correlation => None,
        };
        let of_terms = self.terms.iter().flat_map(|term| term.0.space.bounds());
        self.roles.iter().filter_map(of).chain(of_terms).collect()
    }
}

impl Space for Likelihood<'_> {
    /// Only the free ones.
    fn parameters(&self, point: &[f64]) -> Vec<f64> {
        let (first, size) = (self.n_mean(), self.problem.answer_design.ncols());
        let pairs = self.roles[first..].iter().zip(point);
        let mut values: Vec<f64> = pairs.map(|(role, x)| self.natural(*role, *x)).collect();
        let contrasts = self.problem.contrasts.submatrix(first, first, size, size);
        values[..size].copy_from_slice(&apply(contrasts, &point[..size]));
        let places = self.free();
        for (spread, own) in &self.terms {
            let own = own.start - first..own.end - first;
            for (index, value) in own.clone().zip(spread.parameters(&point[own])) {
                values[places[index]] = value;
            }
        }
        values
    }

    fn free(&self) -> Vec<usize> {
        let first = self.n_mean();
        let mut places: Vec<usize> = (0..self.roles.len() - first).collect();
        for (spread, own) in &self.terms {
            let (free, start) = (spread.space.free(), own.start - first);
            for (place, parameter) in places[start..].iter_mut().zip(&free) {
                *place = start + free.iter().filter(|other| *other < parameter).count();
            }
        }
        places
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        self.whole_bounds().split_off(self.n_mean())
    }

    /// One ordinary point. The search's own starts are screened on the data, by `start::starts()`.
    fn starts(&self) -> Vec<Vec<f64>> {
        let of = |role: &Role| match role {
            Role::Coefficient | Role::EffectSd | Role::Correlation => None,
            Role::AnswerCoefficient | Role::AnswerLoading => Some(0.0),
            Role::Transition => Some(ORDINARY_TRANSITION),
            Role::StateSd | Role::Sigma => Some(ORDINARY_LOG_SD),
        };
        let of_terms = (self.terms.iter()).flat_map(|term| term.0.space.starts().swap_remove(0));
        vec![self.roles.iter().filter_map(of).chain(of_terms).collect()]
    }
}
