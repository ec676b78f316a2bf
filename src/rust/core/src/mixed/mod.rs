//! Mixed models: any list of components, fitted by the restricted or the full likelihood.
//!
//! Where the rows fall into small independent subjects, each is its own small box, and the exact
//! likelihood has exact slopes. Other layouts go through [`crate::latent::fit_joined`].

mod open_share;
mod start;
mod subject;
mod subjects;
mod tails;

pub use open_share::bracket_covariance;
pub use subjects::Subjects;

use crate::component::Composite;
use crate::error::{Error, Result};
use crate::latent::{Data, Fit, Problem, SmallSample, Space, conclude, fit_joined};
use crate::runtime::Control;
use tails::WithTails;

/// Beyond so many rows, or censored rows, a subject is better served by the general engine.
const MOST_ROWS: usize = 64;
const MOST_CENSORED: usize = 24;
/// A search that runs into a singular covariance may fail in rounding. It is repeated within these
/// shares of the coordinates' bounds, and so ends on a boundary that can be reported.
const NARROWER: [f64; 2] = [0.5, 0.25];

/// What sets a mixed model apart from its components.
pub struct Options {
    pub is_restricted: bool,
    /// Whether each subject is multivariate t. Its degrees of freedom are then the last parameter.
    pub has_tails: bool,
    /// For each row, how many subjects its own stands for. Empty for one each.
    pub weights: Vec<f64>,
}

impl Options {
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

/// `fixed` has an entry for each parameter, with a value if it is not to be estimated.
pub fn fit_mixed(
    model: &Composite,
    data: &Data,
    fixed: &[Option<f64>],
    options: &Options,
    control: &Control,
) -> Result<(Fit, SmallSample)> {
    let mut space = WithTails::new(model.space(fixed, data), &fixed[model.n_parameters()..]);
    let mut found = fit_within(model, data, &space, options, control);
    for share in NARROWER {
        if matches!(found, Err(Error::NotPositiveDefinite)) {
            space.share_of_bounds = share;
            found = fit_within(model, data, &space, options, control);
        }
    }
    found
}

fn fit_within(
    model: &Composite,
    data: &Data,
    space: &dyn Space,
    options: &Options,
    control: &Control,
) -> Result<(Fit, SmallSample)> {
    if !options.is_by_subject(model, data) {
        let problem = Problem {
            model,
            space,
            data,
            control,
        };
        return fit_joined(problem, options.is_restricted);
    }
    let rough = Subjects::new(model, space, data, options, control);
    let (x, curvature) = start::approach(&rough, space.starts().swap_remove(0))?;
    conclude((&rough, &rough.sampled()), space, data, x, curvature)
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
