//! The gradient of `-(log|K| + sum of s v' W v) / 2`, over some columns `v` with signs `s`.
//!
//! It is `sum((P S P' - W) * dK) / 2`, where `P = W V`. Each matrix forms its part of that weight
//! once, and its components contract it with their own derivatives. A shared term passes its share
//! of `W` down to the base as further columns. A series is differenced instead, on its own rows.

use super::assemble::{Assembler, Features};
use super::basis::Basis;
use super::layout::{Node, Run, SharedLevel};
use super::terms::{Evaluated, Tally};
use crate::error::Result;
use crate::linalg::{Cholesky, Matrix, View, add_product, column, dot, product};
use crate::parallel::ParallelMap;

/// The step of a series' central differences, in coordinates.
pub(super) const STEP: f64 = 1e-4;

pub(super) struct Slopes<'a> {
    pub assembler: Assembler<'a>,
    pub extra: &'a [f64],
    /// For each coordinate that moves a series: its index, and the model a step up and down.
    pub moved: &'a [(usize, [Evaluated<'a>; 2])],
    pub n_coordinates: usize,
}

/// The columns `v`, each as a row here, on the rows of one node.
#[derive(Clone, Copy)]
pub(super) struct Columns<'a> {
    pub values: View<'a>,
    pub signs: &'a [f64],
}

pub(super) struct Gathered {
    pub tally: Tally,
    /// By coordinate.
    pub differenced: Vec<f64>,
}

impl Gathered {
    fn add(mut self, other: Self) -> Self {
        self.tally.add(&other.tally);
        self.differenced
            .iter_mut()
            .zip(other.differenced)
            .for_each(|(sum, term)| *sum += term);
        self
    }
}

impl<'a> Columns<'a> {
    fn on(self, start: usize, size: usize) -> Self {
        Self {
            values: self.values.subcols(start, size),
            ..self
        }
    }

    pub fn signed(&self, pulls: &Matrix) -> Matrix {
        Matrix::from_fn(pulls.nrows(), pulls.ncols(), |k, j| {
            self.signs[k] * pulls[(k, j)]
        })
    }
}

impl Slopes<'_> {
    pub fn nothing(&self) -> Gathered {
        Gathered {
            tally: self.assembler.evaluated.tally(),
            differenced: vec![0.0; self.n_coordinates],
        }
    }

    pub fn gather(&self, node: &Node, columns: Columns) -> Result<Gathered> {
        let first = node.rows().start;
        match node {
            Node::Independent(parts) => {
                let own = |part: &Node| {
                    self.gather(
                        part,
                        columns.on(part.rows().start - first, part.rows().len()),
                    )
                };
                let parts = parts.iter().par_map(own).collect::<Result<Vec<_>>>()?;
                Ok(parts.into_iter().fold(self.nothing(), Gathered::add))
            }
            Node::Blocks { runs, terms } => {
                let mut gathered = self.nothing();
                for run in runs {
                    let own = columns.on(run.rows.start - first, run.rows.len());
                    self.gather_block(run, terms, own, &mut gathered.tally)?;
                }
                Ok(gathered)
            }
            Node::Series { .. } => self.difference_series(node, columns),
            Node::Shared {
                run, levels, base, ..
            } => {
                let features = &Features::new(self.assembler.evaluated, levels);
                match self.assembler.joined(node, features) {
                    Some(joined) => self.gather_joined(node, features, &joined, columns),
                    None => self.gather_shared(run, (levels, features), base, columns),
                }
            }
        }
    }

    fn gather_block(
        &self,
        run: &Run,
        terms: &[usize],
        columns: Columns,
        tally: &mut Tally,
    ) -> Result<()> {
        let (evaluated, points) = (self.assembler.evaluated, self.assembler.points(run));
        if let [point] = *points {
            let precision =
                (evaluated.variance_of(terms, point) + self.extra[run.rows.start]).recip();
            let squares = columns
                .values
                .col(0)
                .iter()
                .zip(columns.signs)
                .map(|(x, sign)| sign * x * x);
            let weight = [0.5 * precision * (precision * squares.sum::<f64>() - 1.0)];
            evaluated.gather_of(terms, points, column(&weight), tally);
            return Ok(());
        }
        let block = evaluated.block_of(terms, points);
        let mut weights =
            Cholesky::with_diagonal(block.as_ref(), &self.extra[run.rows.clone()])?.inverse();
        let pulls = product(columns.values, weights.as_ref());
        weights *= -0.5;
        add_product(
            weights.as_mut(),
            0.5,
            pulls.transpose(),
            columns.signed(&pulls).as_ref(),
        );
        evaluated.gather_of(terms, points, weights.as_ref(), tally);
        Ok(())
    }

    fn difference_series(&self, node: &Node, columns: Columns) -> Result<Gathered> {
        let value = |evaluated: &Evaluated| -> Result<f64> {
            let covariance = Assembler {
                evaluated,
                ..self.assembler
            }
            .covariance(node)?;
            let factor = covariance.factor(&self.extra[node.rows()])?;
            Ok(-0.5 * (factor.log_det() + dot(columns.signs, &factor.quadratics(columns.values))))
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
        run: &Run,
        (levels, features): (&[SharedLevel], &Features),
        base: &Node,
        columns: Columns,
    ) -> Result<Gathered> {
        let covariance = self.assembler.low_rank(run, levels, base, features)?;
        let factor = covariance.factorise(&self.extra[run.rows.clone()])?;
        let (rank, count, size) = (
            covariance.features.nrows(),
            columns.signs.len(),
            run.rows.len(),
        );
        let feature_signs = (0..rank).map(|k| if k < features.n_added { 1.0 } else { -1.0 });

        // With `E = S U P`, the features' posterior means, `S U (P S P' - W)` is as below.
        let mut pulls = Matrix::zeros(count, size);
        crate::covariance::Factor::solve_rows(&factor, columns.values, pulls.as_mut());
        let effects = factor.effects(columns.values.transpose());
        let mut pulled = factor.effect_weights();
        pulled *= -1.0;
        add_product(
            pulled.as_mut(),
            1.0,
            effects.as_ref(),
            columns.signed(&pulls).as_ref(),
        );
        let mut own = self.nothing();
        for ((level, basis), span) in levels.iter().zip(&features.bases).zip(&features.spans) {
            let mut by_place = Matrix::zeros(span.len(), level.grid.points.len());
            for (&member, &place) in level.members.iter().zip(&level.grid.index) {
                let terms = &pulled.col_as_slice(member)[span.clone()];
                by_place
                    .col_as_slice_mut(place)
                    .iter_mut()
                    .zip(terms)
                    .for_each(|(sum, x)| *sum += x);
            }
            self.gather_level(level, basis, by_place, &mut own.tally);
        }
        drop(pulled);

        // The base sees each column less what the features explain, and the features themselves.
        let mut values = Matrix::zeros(count + rank, size);
        let (mut unexplained, mut whitened) = values.as_mut().split_at_row_mut(count);
        unexplained.copy_from(columns.values);
        add_product(
            unexplained,
            -1.0,
            effects.transpose(),
            covariance.features.as_ref(),
        );
        whitened.copy_from(&covariance.features);
        factor.core.whiten(whitened);
        let signs: Vec<f64> = columns.signs.iter().copied().chain(feature_signs).collect();
        Ok(own.add(self.gather(
            base,
            Columns {
                values: values.as_ref(),
                signs: &signs,
            },
        )?))
    }
}
