//! The free parameters of a state-space model, as the coordinates of its [`Likelihood`] give them.

use super::likelihood::{Likelihood, Role};
use crate::latent::Space;
use crate::linalg::apply;

const COEFFICIENT_REACH: f64 = 1e4;
const LOADING_REACH: f64 = 100.0;
/// For the logs of standard deviations, and for the transition's inverse hyperbolic tangent.
const REACH: f64 = 7.0;
/// The least standard deviations, over the roughness. Noise so slight cannot be told from none.
const LEAST_STATE_SD: f64 = 1e-4;
const LEAST_SIGMA: f64 = 1e-2;

impl Space for Likelihood<'_> {
    /// Only the free ones. The coefficients are changes to the first guess in the offsets.
    fn parameters(&self, point: &[f64]) -> Vec<f64> {
        let pairs = self.roles.iter().zip(point);
        let mut values: Vec<f64> = pairs.map(|(role, x)| self.natural(*role, *x)).collect();
        let size = self.n_coefficients();
        let coefficients = apply(self.problem.contrasts, &values[..size]);
        values[..size].copy_from_slice(&coefficients);
        let places = self.free();
        for (spread, own) in &self.terms {
            for (index, value) in own.clone().zip(spread.parameters(&point[own.clone()])) {
                values[places[index]] = value;
            }
        }
        values
    }

    fn free(&self) -> Vec<usize> {
        let mut places: Vec<usize> = (0..self.roles.len()).collect();
        for (spread, own) in &self.terms {
            let free = spread.space.free();
            for (place, parameter) in places[own.clone()].iter_mut().zip(&free) {
                *place = own.start + free.iter().filter(|other| *other < parameter).count();
            }
        }
        places
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        let from = |share: f64| ((share * self.roughness / self.spread).ln(), REACH);
        let within = |reach: f64| (-reach, reach);
        let of = |role: &Role| match role {
            Role::Coefficient | Role::AnswerCoefficient => Some(within(COEFFICIENT_REACH)),
            Role::Transition => Some(within(REACH)),
            Role::StateSd => Some(from(LEAST_STATE_SD)),
            Role::Sigma => Some(from(LEAST_SIGMA)),
            Role::AnswerLoading => Some(within(LOADING_REACH)),
            Role::EffectSd | Role::Correlation => None,
        };
        let of_terms = self.terms.iter().flat_map(|term| term.0.space.bounds());
        self.roles.iter().filter_map(of).chain(of_terms).collect()
    }

    /// None that are known beforehand: `start::starts()` screens them on the data.
    fn starts(&self) -> Vec<Vec<f64>> {
        Vec::new()
    }
}
