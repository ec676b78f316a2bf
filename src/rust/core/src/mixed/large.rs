//! A subject that is too large for a matrix, at a cost linear in its rows.
//!
//! A few effects join its rows, which expectation propagation then handles closely. Under t errors,
//! a quadrature averages that over the subject's precision `u`.

use super::tails::{Gamma, by_nu};
use crate::component::Composite;
use crate::error::Result;
use crate::latent::{Data, Divided, Divisible};
use crate::linalg::{Matrix, add_multiple, add_product, column};
use crate::parallel::ParallelMap;
use crate::runtime::Control;
use crate::truncated::to_shares;
use std::ops::Range;

/// The nodes on each side of the middle one.
const NODES: i32 = 4;
const GUIDE_STEPS: usize = 2;

pub(super) struct Large {
    model: Composite,
    data: Data,
}

/// Its likelihood at some coefficients and parameters.
pub(super) struct Averaged<'a> {
    pub value: f64,
    nu: Option<f64>,
    /// With their posterior weights.
    nodes: Vec<(Divided<'a>, f64)>,
}

/// The gamma whose log density has the posterior's slopes at two precisions. Its tails are at most
/// twice as long as the prior's.
fn matching_gamma(nu: f64, below: &Divided, above: &Divided) -> Gamma {
    let slope = |own: &Divided| 0.5 * (nu * (1.0 - own.precision) + own.count - own.distance);
    let rate = (slope(below) - slope(above)) / (above.precision - below.precision);
    let rate = rate.max(0.25 * nu);
    let shape = (slope(below) + rate * below.precision).max(0.25 * nu);
    Gamma { shape, rate }
}

impl Large {
    /// The subject with these rows, if it is better served so.
    pub fn new(model: &Composite, data: &Data, run: &Range<usize>) -> Option<Self> {
        if super::is_small(data, run) {
            return None;
        }
        let rows: Vec<usize> = run.clone().collect();
        let (data, model) = (data.subset(&rows), model.with_rows(rows));
        model.has_features().then_some(Self { model, data })
    }

    /// Any `parameters` past the model's are ignored.
    pub fn average<'a>(
        &'a self,
        (coefficients, parameters): (&'a [f64], &'a [f64]),
        nu: Option<f64>,
        control: &'a Control,
    ) -> Result<Averaged<'a>> {
        let whole = Divisible {
            model: &self.model,
            data: &self.data,
            coefficients,
            parameters: &parameters[..self.model.n_parameters()],
            control,
        };
        let mut near = whole.at(1.0, None)?;
        let Some(own_nu) = nu else {
            let (value, nodes) = (near.value(), vec![(near, 1.0)]);
            return Ok(Averaged { value, nu, nodes });
        };
        let mut guide = Gamma {
            shape: 0.5 * (own_nu + near.count),
            rate: 0.5 * (own_nu + near.distance),
        };
        for _ in 0..GUIDE_STEPS {
            let spread = guide.shape.sqrt().recip().exp();
            let below = whole.at(guide.mean() / spread, Some(&near))?;
            near = whole.at(guide.mean() * spread, Some(&below))?;
            guide = matching_gamma(own_nu, &below, &near);
        }
        let solve = |(u, log_weight): (f64, f64)| {
            let own = whole.at(u, Some(&near))?;
            let height = log_weight + own.value();
            Ok((own, height))
        };
        let nodes = Gamma::of_precision(own_nu).nodes(guide, NODES);
        let (nodes, mut weights): (Vec<_>, Vec<f64>) =
            nodes.par_map(solve).collect::<Result<_>>()?;
        let value = to_shares(&mut weights);
        let nodes = nodes.into_iter().zip(weights).collect();
        Ok(Averaged { value, nu, nodes })
    }
}

impl<'a> Averaged<'a> {
    /// At about the likeliest precision.
    pub fn middle(&self) -> &Divided<'a> {
        &self.nodes[self.nodes.len() / 2].0
    }

    fn mean_of(&self, function: impl Fn(f64) -> f64) -> f64 {
        let term = |(own, weight): &(Divided, f64)| weight * function(own.precision);
        self.nodes.iter().map(term).sum()
    }

    /// The gamma with the posterior mean and variance of the precision.
    pub fn precision(&self) -> Gamma {
        let mean = self.mean_of(|u| u);
        let rate = mean / self.mean_of(|u| (u - mean).powi(2));
        let shape = mean * rate;
        Gamma { shape, rate }
    }

    /// The slopes by the coefficients; their information if `u` were known; and their observed
    /// information (Louis 1982).
    pub fn of_mean(&self) -> (Vec<f64>, Matrix, Matrix) {
        let size = self.middle().information.nrows();
        let (mut slope, mut working) = (vec![0.0; size], Matrix::zeros(size, size));
        let mut observed = working.clone();
        let mut subtract_square = |weight: f64, own: &[f64]| {
            add_product(
                observed.as_mut(),
                -weight,
                column(own),
                column(own).transpose(),
            );
        };
        for (node, weight) in &self.nodes {
            let own = node.by_coefficient();
            add_multiple(&mut slope, *weight, &own);
            subtract_square(*weight, &own);
            working += &node.information * *weight;
        }
        subtract_square(-1.0, &slope);
        observed += &working;
        (slope, working, observed)
    }

    /// With the slope by `nu` last, if there is one.
    pub fn by_parameter(&self) -> Result<Vec<f64>> {
        let mut slopes = vec![0.0; self.middle().whole.parameters.len()];
        let each = self.nodes.iter().par_map(|own| own.0.by_parameter());
        for (own, (_, weight)) in each.zip(&self.nodes) {
            add_multiple(&mut slopes, *weight, &own?);
        }
        let means = || (self.mean_of(|u| u), self.mean_of(f64::ln));
        slopes.extend(self.nu.map(|nu| by_nu(nu, means())));
        Ok(slopes)
    }
}
