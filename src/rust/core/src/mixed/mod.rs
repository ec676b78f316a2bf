//! Mixed models: any list of components, fitted by the restricted or the full likelihood.
//!
//! Where the rows fall into small independent subjects, each is its own small box, and the exact
//! likelihood has exact slopes. Other layouts are [`Propagated`](crate::latent::Propagated).

mod fit;
mod start;
mod steadied;
mod subject;
mod subjects;
mod tails;

pub use fit::{Mixed, MixedFit};
pub use subjects::Subjects;

use crate::component::Composite;
use crate::error::Result;
use crate::latent::Data;
use crate::runtime::Control;

/// Beyond so many rows, or censored rows, a subject is better served by the general engine.
const MOST_ROWS: usize = 64;
const MOST_CENSORED: usize = 24;

/// What sets a mixed model apart from its components.
#[derive(Clone)]
pub struct Options {
    pub is_restricted: bool,
    /// Whether each subject is multivariate t. Its degrees of freedom are then the last parameter.
    pub has_tails: bool,
    /// For each row, how many subjects its own stands for. Empty for one each.
    pub weights: Vec<f64>,
}

impl Options {
    fn restricted(&self, is_restricted: bool) -> Self {
        Self {
            is_restricted,
            ..self.clone()
        }
    }

    /// Whether the subjects are taken one by one.
    pub fn is_by_subject(&self, model: &Composite, data: &Data) -> bool {
        let is_small = |rows: std::ops::Range<usize>| {
            let censored = data.is_censored[rows.clone()].iter().filter(|&&is| is);
            rows.len() <= MOST_ROWS && censored.count() <= MOST_CENSORED
        };
        self.has_tails
            || !self.weights.is_empty()
            || model.independent_runs().into_iter().all(is_small)
    }
}

/// `n` draws of the precision that scales each row's subject under t errors, given the data. The
/// mean must be zero. They are stratified, and a column holds one draw of all.
pub fn draw_precisions(
    model: &Composite,
    data: &Data,
    parameters: &[f64],
    (n, seed): (usize, u64),
    control: &Control,
) -> Result<crate::linalg::Matrix> {
    let (evaluated, nu) = (
        model.at(parameters, data.scale.abs())?,
        parameters[model.n_parameters()],
    );
    let mut draws = crate::linalg::Matrix::zeros(data.n_rows(), n);
    let (mut subject, means) = (subject::Subject::default(), vec![0.0; data.n_rows()]);
    for (index, rows) in (0..).zip(model.independent_runs()) {
        control.check()?;
        let block = evaluated.block(&rows.clone().collect::<Vec<usize>>());
        subject.condition(&block, &data.bounds[rows.clone()], &means[rows.clone()])?;
        let own = subject.draw_precisions(nu, n, &mut crate::random::stream(seed, index));
        for (j, value) in own.into_iter().enumerate() {
            draws.col_as_slice_mut(j)[rows.clone()].fill(value);
        }
    }
    Ok(draws)
}

#[cfg(test)]
mod tests;
