//! Mixed models: any list of components, fitted by the restricted or the full likelihood.
//!
//! Where the rows fall into small independent subjects, each is its own small box, and the exact
//! likelihood has exact slopes. Other layouts are [`Propagated`](crate::latent::Propagated).

mod ask;
mod draws;
mod fit;
mod large;
mod links;
mod mixture;
mod start;
mod steadied;
mod subject;
mod subjects;
mod tails;

pub use draws::{draw_linked, draw_precisions, log_likelihoods};
pub use fit::{Mixed, MixedFit};
pub use links::Links;
pub use mixture::{Guess, Mixture, Odds};
pub use subjects::{Hidden, Subjects};

use crate::component::Composite;
use crate::latent::Data;
use std::ops::Range;

/// Beyond so many rows, or censored rows, a subject is better served by the general engine.
const MOST_ROWS: usize = 64;
const MOST_CENSORED: usize = 24;

fn is_small(data: &Data, run: &Range<usize>) -> bool {
    let censored = data.is_censored[run.clone()].iter().filter(|&&is| is);
    run.len() <= MOST_ROWS && censored.count() <= MOST_CENSORED
}

/// What sets a mixed model apart from its components.
#[derive(Clone)]
pub struct Options {
    pub is_restricted: bool,
    /// The coefficients whose variance rests on a smooth's penalty, and so cannot show whether
    /// restricting has run away.
    pub of_smooths: Vec<usize>,
    /// Whether each subject is multivariate t. Its degrees of freedom are then the last parameter.
    pub has_tails: bool,
    /// For each row, how many subjects its own stands for. Empty for one each.
    pub weights: Vec<f64>,
    pub links: Links,
    /// Its odds are then the last parameters. It goes with neither t errors nor restricting.
    pub mixture: Option<Mixture>,
}

impl Options {
    fn restricted(&self, is_restricted: bool) -> Self {
        Self {
            is_restricted,
            ..self.clone()
        }
    }

    /// The rows of each subject.
    fn runs(&self, model: &Composite) -> Vec<Range<usize>> {
        let of_mixture = self.mixture.as_ref().map(|own| own.runs.clone());
        of_mixture.unwrap_or_else(|| self.links.independent_runs(model))
    }

    /// Whether the subjects are taken one by one.
    pub fn is_by_subject(&self, model: &Composite, data: &Data) -> bool {
        self.has_tails
            || !self.weights.is_empty()
            || !self.links.is_empty()
            || self.mixture.is_some()
            || model
                .independent_runs()
                .iter()
                .all(|run| is_small(data, run))
    }
}

#[cfg(test)]
mod tests;
