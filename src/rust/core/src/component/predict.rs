//! The targets given every row, node by node.
//!
//! A node gives each of its targets a mean, and the part of its variance that the rows explain.
//! Under a shared term, the target is its base's prediction plus the features that this leaves
//! unexplained, as in universal kriging.

use super::assemble::{Assembler, Features};
use super::draws::PriorDraws;
use super::layout::{Node, Run, SharedLevel};
use super::terms::Evaluated;
use crate::covariance::Predictor;
use crate::error::Result;
use crate::linalg::{Cholesky, Matrix, View, dot, product};
use crate::parallel::ParallelMap;
use crate::random::Stream;
use std::ops::Range;

/// One node's predictions of some targets.
struct Piece {
    rows: Range<usize>,
    /// Points.
    targets: Vec<usize>,
    explained: Vec<f64>,
    rule: Rule,
}

enum Rule {
    /// Rows by targets.
    Weights(Matrix),
    Series(Box<dyn Predictor>),
    /// The features' posterior means are `weights` times the values.
    Features {
        weights: Matrix,
        unexplained: Matrix,
    },
}

pub(super) struct CompositePredictor<'a> {
    pieces: Vec<Piece>,
    prior: PriorDraws<'a>,
    rows: &'a [usize],
}

impl Piece {
    /// `values` holds the piece's own rows.
    fn krige(&self, values: View) -> Matrix {
        match &self.rule {
            Rule::Weights(weights) => product(weights.transpose(), values),
            Rule::Series(predictor) => predictor.krige(values),
            Rule::Features {
                weights,
                unexplained,
            } => product(
                unexplained.transpose(),
                product(weights.as_ref(), values).as_ref(),
            ),
        }
    }
}

/// The sum of the pieces' predictions, from `values` that start at the row `first`. `place` gives a
/// target's row in the result.
fn krige_all(
    pieces: &[Piece],
    values: View,
    first: usize,
    n_targets: usize,
    place: impl Fn(usize) -> usize,
) -> Matrix {
    let own =
        |piece: &Piece| piece.krige(values.subrows(piece.rows.start - first, piece.rows.len()));
    let mut means = Matrix::zeros(n_targets, values.ncols());
    for (piece, part) in pieces
        .iter()
        .zip(pieces.iter().par_map(own).collect::<Vec<_>>())
    {
        let places: Vec<usize> = piece.targets.iter().map(|&target| place(target)).collect();
        super::draws::add_rows(&mut means, &places, part.as_ref());
    }
    means
}

impl Assembler<'_> {
    fn pieces(&self, node: &Node) -> Result<Vec<Piece>> {
        match node {
            Node::Independent(parts) => {
                let parts = parts.iter().par_map(|part| self.pieces(part));
                Ok(parts
                    .collect::<Result<Vec<_>>>()?
                    .into_iter()
                    .flatten()
                    .collect())
            }
            Node::Blocks { runs, terms } => {
                let wanted = runs.iter().filter(|run| !run.targets.is_empty());
                wanted.map(|run| self.block_piece(run, terms)).collect()
            }
            Node::Series { run, .. } | Node::Shared { run, .. } if run.targets.is_empty() => {
                Ok(Vec::new())
            }
            Node::Series { run, term, weight } => Ok(vec![self.series_piece(run, *term, *weight)?]),
            Node::Shared {
                run, levels, base, ..
            } => self.shared_pieces(run, levels, base),
        }
    }

    fn block_piece(&self, run: &Run, terms: &[usize]) -> Result<Piece> {
        let factor = Cholesky::new(self.evaluated.block_of(terms, self.points(run)).as_ref())?;
        let mut weights = self.evaluated.cross(terms, self.points(run), &run.targets);
        factor.whiten(weights.as_mut());
        let square = |j: usize| dot(weights.col_as_slice(j), weights.col_as_slice(j));
        let explained = (0..run.targets.len()).map(square).collect();
        factor.whiten_transposed(weights.as_mut());
        Ok(run.piece(explained, Rule::Weights(weights)))
    }

    fn series_piece(&self, run: &Run, term: usize, weight: f64) -> Result<Piece> {
        let (form, points) = (self.evaluated.form(term), self.points(run));
        let predictor =
            form.series_predictor(points, &run.targets, weight, &self.evaluated.noises(points))?;
        let left = predictor.variances().into_iter().zip(&run.targets);
        let explained = left.map(|(left, &target)| weight * form.variance(target) - left);
        Ok(run.piece(explained.collect(), Rule::Series(predictor)))
    }

    fn shared_pieces(&self, run: &Run, levels: &[SharedLevel], base: &Node) -> Result<Vec<Piece>> {
        let (size, count) = (run.rows.len(), run.targets.len());
        let features = Features::new(self.evaluated, levels);
        let covariance = self.low_rank(run, levels, base, &features)?;
        let factor = covariance.factorise(&vec![0.0; size])?;
        let mut pieces = self.pieces(base)?;

        let mut unexplained = features.columns(levels, size..size + count);
        let prior = factor.core.signed_squares(unexplained.as_ref());
        if !pieces.is_empty() {
            let place = |target: usize| run.targets.partition_point(|&other| other < target);
            let seen = krige_all(
                &pieces,
                covariance.features.transpose(),
                run.rows.start,
                count,
                place,
            );
            unexplained -= seen.transpose();
        }
        let mut whitened = unexplained.clone();
        factor.core.whiten(whitened.as_mut());
        let left = factor.core.signed_squares(whitened.as_ref());
        let explained = prior
            .iter()
            .zip(left)
            .map(|(prior, left)| prior - left)
            .collect();
        let weights = factor.effect_weights();
        pieces.push(run.piece(
            explained,
            Rule::Features {
                weights,
                unexplained,
            },
        ));
        Ok(pieces)
    }
}

impl Run {
    fn piece(&self, explained: Vec<f64>, rule: Rule) -> Piece {
        Piece {
            rows: self.rows.clone(),
            targets: self.targets.clone(),
            explained,
            rule,
        }
    }
}

impl<'a> CompositePredictor<'a> {
    pub fn new(prior: PriorDraws<'a>, layout: &Node, rows: &'a [usize]) -> Result<Self> {
        let uncertain = &vec![false; rows.len()];
        let pieces = Assembler {
            kept: None,
            evaluated: &prior.evaluated,
            rows,
            uncertain,
        }
        .pieces(layout)?;
        Ok(Self {
            pieces,
            prior,
            rows,
        })
    }
}

impl Predictor for CompositePredictor<'_> {
    fn krige(&self, values: View) -> Matrix {
        let targets = &self.prior.targets;
        krige_all(&self.pieces, values, 0, targets.len(), |target| {
            target - targets.start
        })
    }

    fn variances(&self) -> Vec<f64> {
        let (evaluated, targets): (&Evaluated, _) =
            (&self.prior.evaluated, self.prior.targets.clone());
        let mut variances: Vec<f64> = targets
            .clone()
            .map(|point| evaluated.shared_variance(point))
            .collect();
        for piece in &self.pieces {
            for (target, explained) in piece.targets.iter().zip(&piece.explained) {
                variances[target - targets.start] -= explained;
            }
        }
        variances
            .iter()
            .zip(targets)
            .map(|(left, point)| left.max(0.0) + evaluated.noise(point))
            .collect()
    }

    fn draw_prior(&self, n: usize, random: &mut Stream) -> Result<(Matrix, Matrix)> {
        self.prior.draw(self.rows, n, random)
    }
}
