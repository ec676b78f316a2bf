//! Moves of the subjects between classes, with the classes' shares integrated out.

use crate::latent::Model;
use crate::linalg::{Matrix, flatten};
use crate::random::{Stream, stratified_picks, uniform};
use statrs::function::gamma::ln_gamma;
use std::sync::Arc;

pub type Assigned = Arc<dyn Model + Send>;

pub struct Classes<'a> {
    /// The model in which each subject has this class.
    pub model_of: &'a (dyn Fn(&[usize]) -> Assigned + Sync),
    /// Each subject's (down) rough chance of each class (across), from which moves are proposed.
    pub chances: Matrix,
    pub groups: Vec<usize>,
    /// The Dirichlet prior of each group's (down) shares (across).
    pub prior: Matrix,
}

impl Classes<'_> {
    pub fn likeliest(&self) -> Vec<usize> {
        let of_subject = |i: usize| {
            let by_chance =
                |a: &usize, b: &usize| self.chances[(i, *a)].total_cmp(&self.chances[(i, *b)]);
            (0..self.chances.ncols()).max_by(by_chance).unwrap_or(0)
        };
        (0..self.groups.len()).map(of_subject).collect()
    }

    fn log_prior(&self, classes: &[usize]) -> f64 {
        let mut counts = self.prior.clone();
        (self.groups.iter().zip(classes))
            .for_each(|(&group, &class)| counts[(group, class)] += 1.0);
        flatten(counts.as_ref()).into_iter().map(ln_gamma).sum()
    }

    /// `classes` with a random share of the subjects drawn anew; and the log of the ratio of the
    /// priors, times that of the proposal's chances. The share is log-uniform, so that some moves
    /// suit however many subjects are in doubt.
    pub(super) fn propose(&self, classes: &[usize], random: &mut Stream) -> (Vec<usize>, f64) {
        let share = (classes.len() as f64).powf(-uniform(random).powi(2));
        let (mut moved, mut log_ratio) = (classes.to_vec(), 0.0);
        for (i, class) in moved.iter_mut().enumerate() {
            if uniform(random) < share {
                let chances = flatten(self.chances.subrows(i, 1));
                let picked = stratified_picks(&chances, 1, random)[0];
                log_ratio += (chances[*class] / chances[picked]).ln();
                *class = picked;
            }
        }
        log_ratio += self.log_prior(&moved) - self.log_prior(classes);
        (moved, log_ratio)
    }
}
