//! The gradient of `-(log|K| + sum of s v' W v) / 2`, over some columns `v` with signs `s`.
//!
//! It is `sum((P S P' - W) * dK) / 2`, where `P = W V`. Each matrix forms its part of that weight
//! once, and its components contract it with their own derivatives. A shared term passes its share
//! of `W` down to the base as further columns. A series is differenced instead, on its own rows.

use super::assemble::{Assembler, Features, KeptFeatures};
use super::basis::Basis;
use super::layout::{Node, Run, SharedLevel};
use super::terms::{Evaluated, Tally};
use crate::covariance::{Factor, LowRankFactor, Structure};
use crate::error::Result;
use crate::linalg::{Matrix, View, add_multiple, add_product, column, dot, product, set_product};
use crate::parallel::ParallelMap;

/// The step of a series' central differences, in coordinates.
pub(super) const STEP: f64 = 1e-4;

pub(super) struct Slopes<'a> {
    pub assembler: Assembler<'a>,
    pub features: &'a KeptFeatures,
    pub extra: &'a [f64],
    /// For each coordinate that moves a series: its index, and the model a step up and down.
    pub moved: &'a [(usize, [Evaluated<'a>; 2])],
    pub n_coordinates: usize,
}

/// The columns `v`, each as a row here, on the rows of one node.
#[derive(Clone, Copy)]
pub(super) struct Columns<'a> {
    /// Only a series needs these.
    pub values: Option<View<'a>>,
    /// `v' W`
    pub pulls: View<'a>,
    pub signs: &'a [f64],
}

pub(super) struct Gathered {
    pub tally: Tally,
    /// By coordinate.
    pub differenced: Vec<f64>,
}

impl Gathered {
    pub fn add(mut self, other: Self) -> Self {
        self.tally.add(&other.tally);
        self.differenced
            .iter_mut()
            .zip(other.differenced)
            .for_each(|(sum, term)| *sum += term);
        self
    }
}

impl<'a> Columns<'a> {
    pub fn on(self, start: usize, size: usize) -> Self {
        Self {
            values: self.values.map(|own| own.subcols(start, size)),
            pulls: self.pulls.subcols(start, size),
            signs: self.signs,
        }
    }

    /// The pulls, each times its sign.
    pub fn signed(&self) -> Matrix {
        let mut signed = self.pulls.to_owned();
        for (row, &sign) in signed.row_iter_mut().zip(self.signs) {
            if sign < 0.0 {
                row.iter_mut().for_each(|x| *x = -*x);
            }
        }
        signed
    }
}

impl Slopes<'_> {
    pub fn nothing(&self) -> Gathered {
        Gathered {
            tally: self.assembler.evaluated.tally(),
            differenced: vec![0.0; self.n_coordinates],
        }
    }

    /// Over the rows of a `node`, whose covariance has this `factor`.
    pub fn gather(&self, node: &Node, factor: &dyn Factor, columns: Columns) -> Result<Gathered> {
        let first = node.rows().start;
        match (node, factor.structure()) {
            (Node::Independent(parts), Structure::Independent(factors)) => {
                let own = |(part, factor): (&Node, &dyn Factor)| {
                    let rows = part.rows();
                    self.gather(part, factor, columns.on(rows.start - first, rows.len()))
                };
                let parts = parts.iter().zip(factors).par_map(own);
                let parts = parts.collect::<Result<Vec<_>>>()?;
                Ok(parts.into_iter().fold(self.nothing(), Gathered::add))
            }
            (Node::Blocks { runs, terms }, structure) => {
                let mut gathered = self.nothing();
                for (index, run) in runs.iter().enumerate() {
                    let own = columns.on(run.rows.start - first, run.rows.len());
                    match &structure {
                        Structure::Blocks(blocks) if run.rows.len() == 1 => {
                            let precision = blocks.block(index).1[(0, 0)];
                            self.gather_row(run, terms, precision, own, &mut gathered.tally);
                        }
                        _ => {
                            let inverse = inverse_of_block(&structure, index);
                            self.gather_block(run, terms, inverse, own, &mut gathered.tally);
                        }
                    }
                }
                Ok(gathered)
            }
            (Node::Series { .. }, _) => self.difference_series(node, columns),
            (Node::Shared { run, levels, .. }, Structure::Joined(factor)) => {
                Ok(self.gather_joined(node, &self.features.of(run, levels), factor, columns))
            }
            (
                Node::Shared {
                    run, levels, base, ..
                },
                Structure::LowRank(factor),
            ) => {
                let features = self.features.of(run, levels);
                self.gather_shared((levels, &features), base, factor, columns)
            }
            _ => unreachable!("the factor was assembled from the node"),
        }
    }

    fn gather_row(
        &self,
        run: &Run,
        terms: &[usize],
        precision: f64,
        columns: Columns,
        tally: &mut Tally,
    ) {
        let pulls = columns.pulls.col(0).iter().zip(columns.signs);
        let weight = [0.5 * (pulls.map(|(x, sign)| sign * x * x).sum::<f64>() - precision)];
        let points = self.assembler.points(run);
        (self.assembler.evaluated).gather_of(terms, points, column(&weight), tally);
    }

    /// `weights` is at first the run's block of `W`.
    pub fn gather_block(
        &self,
        run: &Run,
        terms: &[usize],
        mut weights: Matrix,
        columns: Columns,
        tally: &mut Tally,
    ) {
        weights *= -0.5;
        let is_signed = columns.signs.iter().any(|&sign| sign < 0.0);
        let signed = is_signed.then(|| columns.signed());
        let signed = signed.as_ref().map_or(columns.pulls, Matrix::as_ref);
        add_product(weights.as_mut(), 0.5, columns.pulls.transpose(), signed);
        let points = self.assembler.points(run);
        (self.assembler.evaluated).gather_of(terms, points, weights.as_ref(), tally);
    }

    fn difference_series(&self, node: &Node, columns: Columns) -> Result<Gathered> {
        let values = columns.values.expect("a series is given its values");
        let value = |evaluated: &Evaluated| -> Result<f64> {
            let covariance = Assembler {
                evaluated,
                ..self.assembler
            }
            .covariance(node)?;
            let factor = covariance.factor(&self.extra[node.rows()])?;
            Ok(-0.5 * (factor.log_det() + dot(columns.signs, &factor.quadratics(values))))
        };
        let mut gathered = self.nothing();
        for (coordinate, [above, below]) in self.moved {
            gathered.differenced[*coordinate] = (value(above)? - value(below)?) / (2.0 * STEP);
        }
        Ok(gathered)
    }

    /// `by_place` is the level's part of `S U (P S P' - W)`, summed over the rows at each place.
    pub fn gather_level(
        &self,
        level: &SharedLevel,
        basis: &Basis,
        by_place: Matrix,
        tally: &mut Tally,
    ) {
        let evaluated = self.assembler.evaluated;
        let sums = evaluated.sums(tally, evaluated.terms.shared[level.term].component);
        let (form, weight) = (evaluated.form(level.term), 0.5 * level.weight.abs().sqrt());
        basis.gather(form, &level.grid, by_place, weight, sums);
    }

    fn gather_shared(
        &self,
        (levels, features): (&[SharedLevel], &Features),
        base: &Node,
        factor: &LowRankFactor,
        columns: Columns,
    ) -> Result<Gathered> {
        let loadings = factor.whole.features.as_ref();
        let (rank, count, size) = (loadings.nrows(), columns.signs.len(), loadings.ncols());
        let feature_signs = (0..rank).map(|k| if k < features.n_added { 1.0 } else { -1.0 });
        let signs: Vec<f64> = columns.signs.iter().copied().chain(feature_signs).collect();

        // The base has the same pulls, and the whitened features as further columns.
        let whitening = factor.core.inverse_factor();
        let mut pulls = Matrix::zeros(count + rank, size);
        let (mut same, further) = pulls.as_mut().split_at_row_mut(count);
        same.copy_from(columns.pulls);
        set_product(further, whitening.as_ref(), factor.solved.as_ref());

        // With `E = S U P`, the features' posterior means, `S U (P S P' - W)` is a sum of those.
        let effects = features.signed(product(loadings, columns.pulls.transpose()));
        let multiples = Matrix::from_fn(rank, count + rank, |i, k| match k < count {
            true => signs[k] * effects[(i, k)],
            false => -signs[k] * whitening[(k - count, i)],
        });
        let pulled = product(multiples.as_ref(), pulls.as_ref());
        let mut own = self.nothing();
        for ((level, basis), span) in levels.iter().zip(&features.bases).zip(&features.spans) {
            let mut by_place = Matrix::zeros(span.len(), level.grid.points.len());
            for (&member, &place) in level.members.iter().zip(&level.grid.index) {
                let terms = &pulled.col_as_slice(member)[span.clone()];
                add_multiple(by_place.col_as_slice_mut(place), 1.0, terms);
            }
            self.gather_level(level, basis, by_place, &mut own.tally);
        }
        drop(pulled);

        // A series sees each column less what the features explain.
        let values = columns.values.filter(|_| base.has_series()).map(|whole| {
            let mut values = Matrix::zeros(count + rank, size);
            let (mut unexplained, further) = values.as_mut().split_at_row_mut(count);
            unexplained.copy_from(whole);
            add_product(unexplained, -1.0, effects.transpose(), loadings);
            set_product(further, whitening.as_ref(), loadings);
            values
        });
        let columns = Columns {
            values: values.as_ref().map(Matrix::as_ref),
            pulls: pulls.as_ref(),
            signs: &signs,
        };
        Ok(own.add(self.gather(base, &*factor.base, columns)?))
    }
}

/// Of one of the matrices that make up a structure.
fn inverse_of_block(structure: &Structure, index: usize) -> Matrix {
    match structure {
        Structure::Blocks(blocks) => blocks.block(index).1.to_owned(),
        Structure::Dense(only) => only.inverse(),
        Structure::Independent(parts) => inverse_of_block(&parts[index].structure(), 0),
        _ => unreachable!("blocks are assembled as matrices"),
    }
}
