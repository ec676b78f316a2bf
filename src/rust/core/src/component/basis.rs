//! A shape over some points as inner products of a few features, by pivoted Cholesky.

use super::{Form, Shape};
use crate::linalg::{
    Cholesky, Matrix, View, ViewMut, add_product, column_mut, dot, pick_rows, product,
};
use crate::normal::vectorise;
use crate::random::{Stream, gaussian, gaussian_matrix};

/// Shared features are exact up to this many distinct times, and beyond it for any kernel that so
/// many can resolve.
pub const MOST_PIVOTS: usize = 400;
/// The share of the largest variance that may be left out at any pivot candidate.
const TOLERANCE: f64 = 1e-13;
/// Candidates are chosen among this many positions for each.
const POSITIONS_PER_CANDIDATE: usize = 100;

/// The distinct places of some points. The first `n_candidates` may serve as pivots.
///
/// The candidates do not depend on the parameters, so the likelihood stays smooth when they are too
/// few to exhaust the shape.
#[derive(Debug, Clone)]
pub(super) struct Grid {
    /// A point at each place.
    pub points: Vec<usize>,
    pub n_candidates: usize,
    /// The place of each of the given points.
    pub index: Vec<usize>,
}

/// The features, a column for each place of a grid.
pub(super) struct Basis {
    pub features: Matrix,
    /// The variance that the features leave out, at each place.
    pub remainder: Vec<f64>,
    pivots: Vec<usize>,
}

impl Grid {
    /// Takes up to `most` candidates from the first `n_rows` points, and as many from the others.
    pub fn new(shape: &dyn Shape, points: &[usize], n_rows: usize, most: usize) -> Self {
        let positions: Option<Vec<f64>> = points
            .iter()
            .map(|&p| Some(shape.position(p)? + 0.0))
            .collect();
        let Some(positions) = positions else {
            return Self {
                points: points.to_vec(),
                n_candidates: points.len(),
                index: (0..points.len()).collect(),
            };
        };
        let sets = [&positions[..n_rows], &positions[n_rows..]];
        let candidates = distinct(sets.iter().flat_map(|set| spread_out(set, most)));
        let find =
            |among: &[f64], position: f64| among.binary_search_by(|x| x.total_cmp(&position));
        let others = distinct(
            positions
                .iter()
                .copied()
                .filter(|&x| find(&candidates, x).is_err()),
        );
        let place = |&position: &f64| {
            let among_others = |_| candidates.len() + find(&others, position).unwrap_or_default();
            find(&candidates, position).unwrap_or_else(among_others)
        };
        let index: Vec<usize> = positions.iter().map(place).collect();
        let mut representatives = vec![0; candidates.len() + others.len()];
        index
            .iter()
            .zip(points)
            .for_each(|(&place, &point)| representatives[place] = point);
        Self {
            points: representatives,
            n_candidates: candidates.len(),
            index,
        }
    }
}

pub(super) fn distinct(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.map(|value| value + 0.0).collect();
    values.sort_by(f64::total_cmp);
    values.dedup();
    values
}

/// Up to `most` of `positions`, each as far as possible from those taken before.
fn spread_out(positions: &[f64], most: usize) -> Vec<f64> {
    let all = distinct(positions.iter().copied());
    if all.len() <= most {
        return all;
    }
    let every = all.len().div_ceil(POSITIONS_PER_CANDIDATE * most);
    let positions: Vec<f64> = all
        .iter()
        .step_by(every)
        .chain(all.last())
        .copied()
        .collect();
    let mut distances = vec![f64::INFINITY; positions.len()];
    let take = |_| {
        let farthest = positions[position_of_largest(&distances)];
        distances
            .iter_mut()
            .zip(&positions)
            .for_each(|(d, t)| *d = d.min((t - farthest).abs()));
        farthest
    };
    (0..most).map(take).collect()
}

fn position_of_largest(values: &[f64]) -> usize {
    (0..values.len()).fold(0, |best, i| if values[i] > values[best] { i } else { best })
}

/// The columns of the pivoted Cholesky factor on `points`, and the pivots. `remainder` goes from
/// the points' variances to what the columns leave of them.
fn pivoted_columns(
    form: &dyn Form,
    points: &[usize],
    remainder: &mut [f64],
) -> (Vec<f64>, Vec<usize>) {
    let (size, largest) = (points.len(), remainder[position_of_largest(remainder)]);
    let (mut columns, mut pivots) = (Vec::with_capacity(size * size.min(16)), Vec::new());
    while pivots.len() < size {
        let (pivot, rank) = (position_of_largest(remainder), pivots.len());
        if remainder[pivot] <= TOLERANCE * largest || remainder[pivot].is_nan() {
            break;
        }
        columns.resize(size * (rank + 1), 0.0);
        let (earlier, own) = columns.split_at_mut(size * rank);
        form.add_covariance(points, &points[pivot..=pivot], 1.0, column_mut(own));
        let earlier = View::from_column_major_slice(earlier, size, rank);
        add_product(
            column_mut(own),
            -1.0,
            earlier,
            earlier.subrows(pivot, 1).transpose(),
        );
        let per_sd = remainder[pivot].sqrt().recip();
        own[pivot] = remainder[pivot];
        vectorise(
            #[inline(always)]
            || {
                for (entry, left) in own.iter_mut().zip(remainder.iter_mut()) {
                    let keep = *left > 0.0 && entry.abs() > 1e-30 * largest;
                    *entry = if keep { *entry * per_sd } else { 0.0 };
                    *left -= *entry * *entry;
                }
            },
        );
        remainder[pivot] = 0.0;
        pivots.push(pivot);
    }
    (columns, pivots)
}

impl Basis {
    pub fn new(form: &dyn Form, grid: &Grid) -> Self {
        if let Some(features) = form.features(&grid.points) {
            return Self {
                features,
                remainder: vec![0.0; grid.points.len()],
                pivots: Vec::new(),
            };
        }
        let (candidates, others) = grid.points.split_at(grid.n_candidates);
        let size = candidates.len();
        let mut remainder: Vec<f64> = grid
            .points
            .iter()
            .map(|&point| form.variance(point))
            .collect();
        let (columns, pivots) = pivoted_columns(form, candidates, &mut remainder[..size]);
        let mut features = Matrix::zeros(pivots.len(), grid.points.len());
        let columns = View::from_column_major_slice(&columns, size, pivots.len());
        features.subcols_mut(0, size).copy_from(columns.transpose());
        let mut basis = Self {
            features,
            remainder,
            pivots,
        };
        if !others.is_empty() {
            let (pivots, factor) = (basis.pivot_points(grid), basis.factor_at_pivots());
            let mut features = basis.features.subcols_mut(size, others.len());
            form.add_covariance(&pivots, others, 1.0, features.as_mut());
            factor.whiten(features);
            for place in size..grid.points.len() {
                let own = basis.features.col_as_slice(place);
                basis.remainder[place] -= dot(own, own);
            }
        }
        basis
    }

    pub fn rank(&self) -> usize {
        self.features.nrows()
    }

    /// The places, from those with the most features that are not zero to that with the fewest.
    pub fn fullest_first(&self) -> Vec<usize> {
        let mut is_pivot = vec![false; self.features.ncols()];
        self.pivots.iter().for_each(|&place| is_pivot[place] = true);
        let others = (0..is_pivot.len()).filter(|&place| !is_pivot[place]);
        others.chain(self.pivots.iter().rev().copied()).collect()
    }

    fn pivot_points(&self, grid: &Grid) -> Vec<usize> {
        self.pivots
            .iter()
            .map(|&pivot| grid.points[pivot])
            .collect()
    }

    fn factor_at_pivots(&self) -> Cholesky {
        Cholesky {
            lower: pick_rows(self.features.transpose(), &self.pivots),
        }
    }

    /// Gathers `weight` times `sum(M * F' F)` for the features `F`, given `pulled = F M`.
    ///
    /// `F' F` is `K[, p] inv(K[p, p]) K[p, ]` for the pivots `p`. With `A = inv(K[p, p]) K[p, ]`,
    /// its change is `dK[, p] A + A' dK[p, ] - A' dK[p, p] A`.
    pub fn gather(
        &self,
        form: &dyn Form,
        grid: &Grid,
        mut pulled: Matrix,
        weight: f64,
        tally: &mut [f64],
    ) {
        // These are the form's own features.
        if self.pivots.len() < self.rank() {
            let sums = ViewMut::from_column_major_slice_mut(tally, self.rank(), self.rank());
            return add_product(sums, weight, pulled.as_ref(), self.features.transpose());
        }
        let (pivots, factor) = (self.pivot_points(grid), self.factor_at_pivots());
        factor.whiten_transposed(pulled.as_mut());
        let mut at_pivots = product(self.features.as_ref(), pulled.transpose());
        factor.whiten_transposed(at_pivots.as_mut());
        for (&place, correction) in self.pivots.iter().zip(at_pivots.col_iter()) {
            let entries = pulled
                .col_as_slice_mut(place)
                .iter_mut()
                .zip(correction.iter());
            entries.for_each(|(entry, correction)| *entry -= 0.5 * correction);
        }
        form.gather(&pivots, &grid.points, pulled.as_ref(), 2.0 * weight, tally);
    }

    /// `n` prior draws at the grid's places, a column for each. The remainder enters as noise.
    pub fn draw(&self, n: usize, random: &mut Stream) -> Matrix {
        let weights = gaussian_matrix(self.rank(), n, random);
        let mut draws = product(self.features.transpose(), weights.as_ref());
        for place in self.unresolved() {
            let sd = self.remainder[place].sqrt();
            draws
                .row_mut(place)
                .iter_mut()
                .for_each(|draw| *draw += sd * gaussian(random));
        }
        draws
    }

    /// The places at which the features leave out more than rounding error.
    pub fn unresolved(&self) -> Vec<usize> {
        let largest = self
            .pivots
            .first()
            .map_or(0.0, |&first| self.features[(0, first)].powi(2));
        (0..self.remainder.len())
            .filter(|&place| self.remainder[place] > 10.0 * TOLERANCE * largest)
            .collect()
    }
}
