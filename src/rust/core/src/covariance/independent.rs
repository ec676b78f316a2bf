//! Consecutive runs of rows that are independent of each other: groups, or separate series.

use super::{Covariance, Factor, Predictor, Structure};
use crate::error::Result;
use crate::linalg::{Matrix, View, ViewMut, pick_rows};
use crate::parallel::ParallelMap;
use crate::random::Stream;
use crate::segmented::Segmented;
use std::ops::Range;

/// The rows below which threads cost more than they save.
const ROWS_PER_TASK: usize = 1000;

/// Parts, each with its rows. For predictors, also the index of each of its targets.
pub struct Independent<T> {
    parts: Vec<(Range<usize>, T)>,
}

impl<T: Send + Sync> Independent<T> {
    /// Builds the part for each of `ranges`, from its index.
    pub fn new(ranges: &[Range<usize>], build: impl Fn(usize) -> Result<T> + Sync) -> Result<Self> {
        let batch = parts_per_task(ranges.len(), ranges.last());
        let own = |(index, rows): (usize, &Range<usize>)| Ok((rows.clone(), build(index)?));
        let parts = ranges.iter().enumerate().par_map_by(batch, own);
        Ok(Self {
            parts: parts.collect::<Result<_>>()?,
        })
    }

    fn map<'a, U: Send>(&'a self, work: impl Fn(Range<usize>, &'a T) -> U + Sync) -> Vec<U> {
        let batch = parts_per_task(self.parts.len(), self.parts.last().map(|part| &part.0));
        self.parts
            .iter()
            .par_map_by(batch, |(rows, part)| work(rows.clone(), part))
            .collect()
    }

    /// Gives each part its own rows of `x`.
    fn for_each_part(&self, mut x: ViewMut, work: impl Fn(&Range<usize>, &T, ViewMut) + Sync) {
        let mut pieces = Vec::with_capacity(self.parts.len());
        for (rows, _) in &self.parts {
            let (own, rest) = x.split_at_row_mut(rows.len());
            pieces.push(own);
            x = rest;
        }
        let batch = parts_per_task(self.parts.len(), self.parts.last().map(|part| &part.0));
        let tasks = self.parts.iter().zip(pieces);
        tasks
            .par_map_by(batch, |((rows, part), own)| work(rows, part, own))
            .for_each(drop);
    }
}

fn parts_per_task(n_parts: usize, last: Option<&Range<usize>>) -> usize {
    (ROWS_PER_TASK * n_parts / last.map_or(1, |rows| rows.end.max(1))).max(1)
}

impl Covariance for Independent<Box<dyn Covariance>> {
    fn factor(&self, extra: &[f64]) -> Result<Box<dyn Factor + '_>> {
        if let [(_, only)] = &self.parts[..] {
            return only.factor(extra);
        }
        let parts = self.map(|rows, part| Ok((rows.clone(), part.factor(&extra[rows])?)));
        Ok(Box::new(Independent {
            parts: parts.into_iter().collect::<Result<_>>()?,
        }))
    }

    fn whiten(&self, mut x: ViewMut) -> Result<Vec<f64>> {
        let mut sds = Vec::with_capacity(x.nrows());
        for (rows, part) in &self.parts {
            sds.extend(part.whiten(x.as_mut().subrows_mut(rows.start, rows.len()))?);
        }
        Ok(sds)
    }
}

impl Factor for Independent<Box<dyn Factor + '_>> {
    fn log_det(&self) -> f64 {
        self.parts.iter().map(|(_, part)| part.log_det()).sum()
    }

    fn solve(&self, x: ViewMut) {
        self.for_each_part(x, |_, part, own| part.solve(own));
    }

    fn solve_rows(&self, rows: View, solved: ViewMut) {
        self.for_each_part(solved.transpose_mut(), |range, part, own| {
            part.solve_rows(rows.subcols(range.start, range.len()), own.transpose_mut());
        });
    }

    fn quadratic(&self, x: &[f64]) -> f64 {
        self.map(|rows, part| part.quadratic(&x[rows])).iter().sum()
    }

    fn precision_diagonal(&self) -> Vec<f64> {
        self.map(|_, part| part.precision_diagonal()).concat()
    }

    fn precision(&self) -> Segmented {
        let mut whole = Segmented::default();
        self.map(|_, part| part.precision())
            .into_iter()
            .for_each(|part| whole.append(part));
        whole
    }

    fn structure(&self) -> Structure<'_> {
        Structure::Independent(self.parts.iter().map(|own| &*own.1 as _).collect())
    }
}

type Targeted<'a> = (Vec<usize>, Box<dyn Predictor + 'a>);

impl Independent<Targeted<'_>> {
    /// Stacks a matrix from each part, with the rows in the order of the targets.
    fn gather(&self, pieces: &[Matrix]) -> Matrix {
        let targets: Vec<usize> = self
            .parts
            .iter()
            .flat_map(|part| &part.1.0)
            .copied()
            .collect();
        let mut positions = vec![0; targets.len()];
        targets
            .iter()
            .enumerate()
            .for_each(|(position, &target)| positions[target] = position);
        pick_rows(stack(pieces).as_ref(), &positions)
    }
}

fn stack(pieces: &[Matrix]) -> Matrix {
    let mut whole = Matrix::zeros(pieces.iter().map(Matrix::nrows).sum(), pieces[0].ncols());
    let mut start = 0;
    for piece in pieces {
        whole.subrows_mut(start, piece.nrows()).copy_from(piece);
        start += piece.nrows();
    }
    whole
}

impl Predictor for Independent<Targeted<'_>> {
    fn krige(&self, values: View) -> Matrix {
        if let [(_, (_, only))] = &self.parts[..] {
            return only.krige(values);
        }
        self.gather(&self.map(|rows, (_, part)| part.krige(values.subrows(rows.start, rows.len()))))
    }

    fn variances(&self) -> Vec<f64> {
        let pieces = self.map(|_, (_, part)| crate::linalg::column(&part.variances()).to_owned());
        self.gather(&pieces).col_as_slice(0).to_vec()
    }

    fn draw_prior(&self, n: usize, random: &mut Stream) -> Result<(Matrix, Matrix)> {
        let draws = self
            .parts
            .iter()
            .map(|(_, (_, part))| part.draw_prior(n, random));
        let (rows, targets): (Vec<Matrix>, Vec<Matrix>) = draws.collect::<Result<_>>()?;
        Ok((stack(&rows), self.gather(&targets)))
    }
}
