//! The integral over one subject's scores, by importance sampling around their posterior.
//!
//! The normal at the mode is moved to the mean and covariance that a first sample finds, since a
//! phase that is mostly hidden has a lopsided posterior. The nodes are Sobol' points from a mixture
//! of that normal, a wider one and the prior, which bounds their weights (Hesterberg 1995).
//!
//! For slopes, the weights are adjusted to meet Stein's identities, by which the posterior's own
//! slope `s` has `E[s] = 0` and `E[s u'] = -I` (Mira, Solgi and Imparato 2013). They are then exact
//! for a linear model, however much sharper the posterior is than the prior.

use super::subject::{Expansion, Subject, Sums, Workspace, is_possible};
use crate::error::{Error, Result};
use crate::linalg::{Cholesky, Matrix, add_gram, add_multiple, apply, column_mut, dot, product};
use crate::normal::elementary::{exp, ln};
use crate::normal::{signed_quantiles, vectorise};
use crate::random::subseed;
use crate::truncated::{Points, normalise};

/// The mixture's shares, in eighths of the nodes, and the sds of the first two over the
/// posterior's.
const EIGHTHS: [usize; 3] = [6, 1, 1];
const WIDTHS: [f64; 2] = [1.05, 2.5];
/// The first sample is this many times smaller than the main one.
const PILOT_SHARE: usize = 4;
const FEWEST_IN_PILOT: usize = 64;
/// The climb to the mode stops when a step's squared length, in posterior sds, is below this.
const MODE_TOLERANCE: f64 = 1e-8;
const MOST_STEPS: usize = 50;
const MOST_HALVINGS: i32 = 20;

/// The Sobol' points of the first sample and of the main one.
pub(super) struct Rule([Points; 2]);

impl Rule {
    /// `count` is a power of two, and is not used without effects.
    pub fn new(count: usize, n_effects: usize) -> Self {
        let counts = [(count / PILOT_SHARE).max(FEWEST_IN_PILOT), count];
        Self(counts.map(|own| Points::new(if n_effects == 0 { 1 } else { own }, n_effects)))
    }

    /// Nodes from the prior, in opposite pairs and with a mean square of one.
    pub fn prior_nodes(&self, size: usize, seed: u64) -> Matrix {
        let half = normal_nodes(&self.0[1], size, seed);
        let scale = |k: usize| (half.nrows() as f64).sqrt() / half.col(k).norm_l2();
        let scales: Vec<f64> = (0..size).map(scale).collect();
        let entry = |i: usize, k: usize| half[(i / 2, k)] * scales[k] * [1.0, -1.0][i % 2];
        Matrix::from_fn(2 * half.nrows(), size, entry)
    }
}

fn normal_nodes(points: &Points, size: usize, seed: u64) -> Matrix {
    let mut nodes = Matrix::zeros(points.size(), size);
    for k in 0..size {
        let own = nodes.col_as_slice_mut(k);
        points.fill(k, subseed(seed, k as u64), own);
        signed_quantiles(own);
    }
    nodes
}

/// A normal distribution of the scores.
struct Frame {
    centre: Vec<f64>,
    root: Cholesky,
}

/// Weighted nodes that stand for the posterior.
pub(super) struct Sample {
    pub log_likelihood: f64,
    pub nodes: Matrix,
    /// They sum to one.
    pub weights: Vec<f64>,
    frame: Frame,
    /// The nodes as standard normal under the frame.
    standard: Matrix,
    sums: Sums,
}

/// The slopes of the subject's log-likelihood.
pub(super) struct Slopes {
    /// By each coefficient, then by each entry of the root, and last by `ln sigma`.
    pub values: Vec<f64>,
    /// On the coefficients, for the model made linear at the mode.
    pub information: Matrix,
}

pub(super) struct Integral {
    pub sample: Sample,
    at_mode: Expansion,
    precision: Cholesky,
}

fn squared_lengths(nodes: &Matrix) -> Vec<f64> {
    let mut squares = vec![0.0; nodes.nrows()];
    for k in 0..nodes.ncols() {
        let terms = squares.iter_mut().zip(nodes.col_as_slice(k));
        terms.for_each(|(sum, x)| *sum += x * x);
    }
    squares
}

impl Subject<'_> {
    /// `mode` is where the scores' mode was last, and is brought up to date.
    pub fn integrate(
        &self,
        mode: &mut Vec<f64>,
        (rule, seed): (&Rule, u64),
        with_slopes: bool,
        work: &mut Workspace,
    ) -> Result<Integral> {
        let mut pilot_from = |mode: &mut Vec<f64>| -> Result<_> {
            let (at_mode, precision) = self.climb(mode, work)?;
            let root = Cholesky::new(precision.inverse().as_ref())?;
            let frame = Frame {
                centre: mode.clone(),
                root,
            };
            let pilot = self.sample(frame, (&rule.0[0], subseed(seed, 0)), false, work);
            Ok((at_mode, precision, pilot))
        };
        let (mut at_mode, mut precision, mut pilot) = pilot_from(mode)?;
        // A node that is clearly higher than the mode lies on a better hill.
        let (highest, height) = pilot.highest();
        if height > at_mode.value - 0.5 * dot(mode, mode) + 1.0 {
            *mode = pilot.nodes.row(highest).iter().copied().collect();
            (at_mode, precision, pilot) = pilot_from(mode)?;
        }
        if !is_possible(pilot.log_likelihood) {
            return Err(Error::Numerical(
                "the curve cannot give a subject's rows".into(),
            ));
        }
        let sample = self.sample(
            pilot.fitted_frame()?,
            (&rule.0[1], subseed(seed, 1)),
            with_slopes,
            work,
        );
        Ok(Integral {
            sample,
            at_mode,
            precision,
        })
    }

    /// Gauss-Newton steps to the mode, and the scores' precision there.
    fn climb(&self, scores: &mut Vec<f64>, work: &mut Workspace) -> Result<(Expansion, Cholesky)> {
        let (first, size) = (self.model.owners.len(), scores.len());
        let height = |at: &Expansion, scores: &[f64]| at.value - 0.5 * dot(scores, scores);
        let mut at = self.expand(scores, work);
        for steps in 0.. {
            let of_scores = at.information.submatrix(first, first, size, size);
            let precision = Cholesky::with_diagonal(of_scores, &vec![1.0; size])?;
            let mut slope = at.slope[first..].to_vec();
            add_multiple(&mut slope, -1.0, scores);
            let mut step = slope.clone();
            precision.solve(column_mut(&mut step));
            let is_done = dot(&step, &slope) < MODE_TOLERANCE || steps == MOST_STEPS;
            let mut tries = (0..if is_done { 0 } else { MOST_HALVINGS }).map(|halvings| {
                let (mut moved, share) = (scores.clone(), 0.5_f64.powi(halvings));
                add_multiple(&mut moved, share, &step);
                (self.expand(&moved, work), moved, share)
            });
            // A full step overshoots where the curve bends, and then gains little.
            let is_enough = |(there, moved, share): &(Expansion, Vec<f64>, f64)| {
                height(there, moved) - height(&at, scores) > 0.2 * share * dot(&step, &slope)
            };
            match tries.find(is_enough) {
                Some((there, moved, _)) => (at, *scores) = (there, moved),
                None => return Ok((at, precision)),
            }
        }
        unreachable!("the last step returns")
    }

    fn sample(
        &self,
        frame: Frame,
        (points, seed): (&Points, u64),
        with_slopes: bool,
        work: &mut Workspace,
    ) -> Sample {
        let (count, size) = (points.size(), frame.centre.len());
        let (near, from_prior) = (count * EIGHTHS[0] / 8, count - count * EIGHTHS[2] / 8);
        let mut standard = normal_nodes(points, size, seed);
        for k in 0..size {
            let own = standard.col_as_slice_mut(k);
            own[..near].iter_mut().for_each(|x| *x *= WIDTHS[0]);
            own[near..from_prior]
                .iter_mut()
                .for_each(|x| *x *= WIDTHS[1]);
            own[from_prior..]
                .iter_mut()
                .for_each(|x| *x -= frame.centre[k]);
        }
        frame.root.whiten(
            standard
                .subrows_mut(from_prior, count - from_prior)
                .transpose_mut(),
        );
        let mut nodes = product(standard.as_ref(), frame.root.lower.transpose());
        (0..size).for_each(|k| {
            nodes
                .col_as_slice_mut(k)
                .iter_mut()
                .for_each(|x| *x += frame.centre[k])
        });

        let sums = self.sums(&nodes, with_slopes, work);
        let shares = EIGHTHS.map(|own| (own as f64 / 8.0).ln());
        let levels =
            [0, 1].map(|k| shares[k] - size as f64 * WIDTHS[k].ln() - 0.5 * frame.root.log_det());
        let (framed, plain) = (squared_lengths(&standard), squared_lengths(&nodes));
        let mut weights = sums.values.clone();
        vectorise(
            #[inline(always)]
            || {
                for (weight, (framed, plain)) in weights.iter_mut().zip(framed.iter().zip(&plain)) {
                    // The logs of the mixture's parts, over the prior's density.
                    let part =
                        |k: usize| levels[k] + 0.5 * (plain - framed / (WIDTHS[k] * WIDTHS[k]));
                    let top = part(0).max(part(1)).max(shares[2]);
                    *weight -=
                        top + ln(exp(part(0) - top) + exp(part(1) - top) + exp(shares[2] - top));
                }
            },
        );
        let log_likelihood = normalise(&mut weights);
        weights
            .iter_mut()
            .for_each(|weight| *weight /= count as f64);
        Sample {
            log_likelihood,
            nodes,
            weights,
            frame,
            standard,
            sums,
        }
    }
}

impl Sample {
    /// The node with the highest posterior density, and its log.
    fn highest(&self) -> (usize, f64) {
        let pairs = self.sums.values.iter().zip(squared_lengths(&self.nodes));
        let heights = pairs
            .map(|(value, square)| value - 0.5 * square)
            .enumerate();
        heights.fold(
            (0, f64::MIN),
            |best, own| if own.1 > best.1 { own } else { best },
        )
    }

    fn effective_size(&self) -> f64 {
        dot(&self.weights, &self.weights).recip()
    }

    /// The weighted means of some `columns`, and those less their means times the weights' roots.
    fn centred(&self, mut columns: Matrix) -> (Vec<f64>, Matrix) {
        let means = apply(columns.transpose(), &self.weights);
        let roots: Vec<f64> = self.weights.iter().map(|weight| weight.sqrt()).collect();
        for (k, mean) in means.iter().enumerate() {
            let entries = columns.col_as_slice_mut(k).iter_mut().zip(&roots);
            entries.for_each(|(x, root)| *x = (*x - mean) * root);
        }
        (means, columns)
    }

    /// The posterior's mean and covariance. The old frame counts as a node for each moment.
    fn fitted_frame(&self) -> Result<Frame> {
        let (means, centred) = self.centred(self.nodes.clone());
        let n_moments = (means.len() * (means.len() + 3) / 2) as f64;
        let kept = n_moments / (n_moments + self.effective_size());
        let mut covariance = Matrix::zeros(means.len(), means.len());
        add_gram(covariance.as_mut(), 1.0 - kept, centred.transpose());
        add_gram(covariance.as_mut(), kept, self.frame.root.lower.as_ref());
        let pairs = means.iter().zip(&self.frame.centre);
        Ok(Frame {
            centre: pairs.map(|(new, old)| new + kept * (old - new)).collect(),
            root: Cholesky::new(covariance.as_ref())?,
        })
    }

    /// The weights under which Stein's identities hold, by regression on them. `by_score` is the
    /// slope of the rows' likelihood at each node.
    fn adjusted_weights(&self, by_score: Matrix) -> Result<Vec<f64>> {
        let (count, size) = self.nodes.shape();
        let slopes = product(
            (by_score - &self.nodes).as_ref(),
            self.frame.root.lower.as_ref(),
        );
        let mut controls = Matrix::zeros(count, size * (size + 3) / 2);
        controls.subcols_mut(0, size).copy_from(&slopes);
        let pairs = (0..size).flat_map(|k| (0..=k).map(move |j| (j, k)));
        for (place, (j, k)) in (size..).zip(pairs) {
            let [s, u] =
                [&slopes, &self.standard].map(|own| (own.col_as_slice(j), own.col_as_slice(k)));
            for (i, entry) in controls.col_as_slice_mut(place).iter_mut().enumerate() {
                *entry = s.0[i] * u.1[i] + s.1[i] * u.0[i] + 2.0 * f64::from(j == k);
            }
        }
        let (mut pulls, centred) = self.centred(controls);
        let mut gram = Matrix::zeros(pulls.len(), pulls.len());
        add_gram(gram.as_mut(), 1.0, centred.transpose());
        // A ridge lets the adjustment fade where the nodes are too few to fit it.
        let share = (pulls.len() as f64 / self.effective_size()).powi(3);
        let ridge: Vec<f64> = (0..pulls.len())
            .map(|k| share * (1.0 + gram[(k, k)]))
            .collect();
        Cholesky::with_diagonal(gram.as_ref(), &ridge)?.solve(column_mut(&mut pulls));
        let changes = self.weights.iter().zip(apply(centred.as_ref(), &pulls));
        Ok(changes
            .map(|(weight, change)| weight - weight.sqrt() * change)
            .collect())
    }
}

impl Integral {
    /// By Fisher's identity, they are the posterior means of the slopes at given scores.
    pub fn slopes(mut self, subject: &Subject) -> Result<Slopes> {
        let (first, size) = (subject.model.owners.len(), subject.model.random.len());
        let sample = &mut self.sample;
        // An impossible node may have infinite slopes.
        for node in (0..sample.weights.len()).filter(|&i| sample.weights[i] == 0.0) {
            sample.sums.slopes.row_mut(node).fill(0.0);
        }
        let by_effect = sample.sums.slopes.subcols(first, size);
        let weights = sample.adjusted_weights(product(by_effect, subject.setting.root.as_ref()))?;
        let means = apply(sample.sums.slopes.transpose(), &weights);
        let mut values = means[..first].to_vec();
        for k in 0..size {
            let terms = weights.iter().zip(sample.nodes.col_as_slice(k));
            let weighted: Vec<f64> = terms.map(|(weight, score)| weight * score).collect();
            values.extend(apply(by_effect.transpose(), &weighted));
        }
        values.push(means[first + size]);
        let (of_mean, _, crossed, _) = self.at_mode.information.split_at(first, first);
        let mut explained = crossed.to_owned();
        self.precision.whiten(explained.as_mut());
        let information = of_mean - product(explained.transpose(), explained.as_ref());
        Ok(Slopes {
            values,
            information,
        })
    }
}
