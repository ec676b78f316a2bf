//! The dense linear algebra that the crate uses. faer does it, always on the calling thread.

use crate::error::{Error, Result};
use crate::normal::vectorise;
use crate::parallel::ParallelMap;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::triangular::BlockStructure::{Rectangular, TriangularLower};
use faer::linalg::matmul::{matmul, triangular};
use faer::linalg::solvers::Solve;
use faer::linalg::{triangular_inverse, triangular_solve};
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};

/// Up to this size, plain loops beat the set-up cost of faer's blocked routines.
const SMALL: usize = 16;
/// Beyond this size, a factor inverts a matrix faster than elimination does.
const LARGE: usize = 28;
/// The rows of a triangle that are multiplied together.
const PANEL: usize = 32;
/// The columns of one task in work on a large matrix.
const COLUMNS_PER_TASK: usize = 112;
/// The terms of one task in a long product, and the tasks whose results are held at once.
const TERMS_PER_TASK: usize = 4096;
const TASKS_AT_ONCE: usize = 8;

pub type Matrix = Mat<f64>;
pub type View<'a> = MatRef<'a, f64>;
pub type ViewMut<'a> = MatMut<'a, f64>;

/// `values` as a matrix of one column.
pub fn column(values: &[f64]) -> View<'_> {
    View::from_column_major_slice(values, values.len(), 1)
}

/// `values` as a writable matrix of one column.
pub fn column_mut(values: &mut [f64]) -> ViewMut<'_> {
    let length = values.len();
    ViewMut::from_column_major_slice_mut(values, length, 1)
}

/// The entries of `matrix`, column by column.
pub fn flatten(matrix: View) -> Vec<f64> {
    matrix
        .col_iter()
        .flat_map(|column| column.iter().copied())
        .collect()
}

/// Several running sums, so that no addition waits for the one before.
const LANES: usize = 8;

#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let size = a.len().min(b.len());
    let (a, b) = (a[..size].chunks_exact(LANES), b[..size].chunks_exact(LANES));
    let rest = a.remainder().iter().zip(b.remainder()).map(|(x, y)| x * y);
    if size < LANES {
        return rest.sum();
    }
    let mut sums = [0.0; LANES];
    for (x, y) in a.clone().zip(b.clone()) {
        (0..LANES).for_each(|k| sums[k] += x[k] * y[k]);
    }
    (0..LANES / 2)
        .map(|k| sums[k] + sums[k + LANES / 2])
        .sum::<f64>()
        + rest.sum::<f64>()
}

#[inline(always)]
pub fn sum(values: &[f64]) -> f64 {
    let (chunks, mut sums) = (values.chunks_exact(LANES), [0.0; LANES]);
    let rest: f64 = chunks.remainder().iter().sum();
    for own in chunks {
        (0..LANES).for_each(|k| sums[k] += own[k]);
    }
    (0..LANES / 2)
        .map(|k| sums[k] + sums[k + LANES / 2])
        .sum::<f64>()
        + rest
}

/// `target += scale * a * b`
pub fn add_product(target: ViewMut, scale: f64, a: View, b: View) {
    matmul(target, Accum::Add, a, b, scale, Par::Seq);
}

/// Adds `scale * a * a'` to the lower triangle of `target`.
pub fn add_gram(target: ViewMut, scale: f64, a: View) {
    add_lower(target, scale, a, a.transpose());
}

fn add_lower(target: ViewMut, scale: f64, a: View, b: View) {
    let (shape, how, whole) = (TriangularLower, Accum::Add, Rectangular);
    triangular::matmul(target, shape, how, a, whole, b, whole, scale, Par::Seq);
}

/// Spreads `work` on runs of the columns of `matrix` over the threads. It is told each run's start.
pub fn for_columns(matrix: &mut Matrix, work: impl Fn(usize, ViewMut) + Sync) {
    let (mut rest, mut runs) = (matrix.as_mut(), Vec::new());
    if rest.ncols() <= COLUMNS_PER_TASK {
        return work(0, rest);
    }
    for start in (0..rest.ncols()).step_by(COLUMNS_PER_TASK) {
        let width = COLUMNS_PER_TASK.min(rest.ncols());
        let (own, others) = rest.split_at_col_mut(width);
        rest = others;
        runs.push((start, own));
    }
    let tasks = runs.into_iter().par_map(|(start, own)| work(start, own));
    tasks.for_each(drop);
}

/// `target += a * b`, on all the threads if it is wide.
pub fn add_wide_product(target: &mut Matrix, a: View, b: View) {
    for_columns(target, |start, own| {
        let columns = b.subcols(start, own.ncols());
        add_product(own, 1.0, a, columns);
    });
}

/// Adds `scale * a * b`, which must be symmetric, to a symmetric `target`.
pub fn add_symmetric_product(target: &mut Matrix, scale: f64, a: View, b: View) {
    if target.nrows() <= PANEL {
        return add_product(target.as_mut(), scale, a, b);
    }
    add_lower(target.as_mut(), scale, a, b);
    fill_upper(target);
}

/// The lower triangle of `a b'`. A long product is spread over the threads.
pub fn lower_product(a: View, b: View) -> Matrix {
    let part = |&start: &usize| {
        let width = TERMS_PER_TASK.min(a.ncols() - start);
        let mut sum = Matrix::zeros(a.nrows(), a.nrows());
        let (left, right) = (a.subcols(start, width), b.subcols(start, width).transpose());
        add_lower(sum.as_mut(), 1.0, left, right);
        sum
    };
    if a.ncols() <= TERMS_PER_TASK {
        return part(&0);
    }
    let starts: Vec<usize> = (0..a.ncols()).step_by(TERMS_PER_TASK).collect();
    let mut whole = Matrix::zeros(a.nrows(), a.nrows());
    for wave in starts.chunks(TASKS_AT_ONCE) {
        let sums: Vec<Matrix> = wave.iter().par_map(part).collect();
        sums.iter().for_each(|sum| whole += sum);
    }
    whole
}

/// Makes `matrix` symmetric, from its lower triangle.
pub fn fill_upper(matrix: &mut Matrix) {
    reflect(matrix.as_mut());
}

/// The same from its upper triangle.
pub fn fill_lower(matrix: &mut Matrix) {
    reflect(matrix.transpose_mut());
}

#[inline(always)]
fn reflect(mut matrix: ViewMut) {
    const TILE: usize = 16;
    for first in (0..matrix.nrows()).step_by(TILE) {
        for j in first..matrix.nrows() {
            (first..j.min(first + TILE)).for_each(|i| matrix[(i, j)] = matrix[(j, i)]);
        }
    }
}

/// The given rows of `matrix`.
pub fn pick_rows(matrix: View, rows: &[usize]) -> Matrix {
    let mut picked = Matrix::zeros(rows.len(), matrix.ncols());
    for (j, column) in matrix.col_iter().enumerate() {
        let entries = picked.col_as_slice_mut(j).iter_mut().zip(rows);
        entries.for_each(|(entry, &row)| *entry = column[row]);
    }
    picked
}

/// The given rows and the same columns of `matrix`.
pub fn pick_block(matrix: View, kept: &[usize]) -> Matrix {
    let mut picked = Matrix::zeros(kept.len(), kept.len());
    for (j, &across) in kept.iter().enumerate() {
        let (column, entries) = (matrix.col(across), picked.col_as_slice_mut(j).iter_mut());
        (entries.zip(kept)).for_each(|(entry, &row)| *entry = column[row]);
    }
    picked
}

/// `bread * filling * bread'`
pub fn sandwich(bread: View, filling: View) -> Matrix {
    product(product(bread, filling).as_ref(), bread.transpose())
}

/// The symmetric square root of a positive semidefinite matrix.
pub fn symmetric_root(matrix: View) -> Result<Matrix> {
    let (values, vectors) = symmetric_eigen(matrix)?;
    Ok(from_spectrum(&vectors, |k| values[k].max(0.0).sqrt()))
}

/// The symmetric matrix with these eigenvectors and eigenvalues.
pub fn from_spectrum(vectors: &Matrix, value: impl Fn(usize) -> f64) -> Matrix {
    let scaled = |i, k| vectors[(i, k)] * value(k);
    let scaled = Matrix::from_fn(vectors.nrows(), vectors.ncols(), scaled);
    product(scaled.as_ref(), vectors.transpose())
}

/// `target = a * b`
pub fn set_product(target: ViewMut, a: View, b: View) {
    matmul(target, Accum::Replace, a, b, 1.0, Par::Seq);
}

/// `a - b`
pub fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(x, y)| x - y).collect()
}

/// The `x` for which `matrix x = values`. It is not finite if the matrix is singular.
pub fn solve_square(matrix: View, mut values: Vec<f64>) -> Vec<f64> {
    if !values.is_empty() {
        let factors = matrix.partial_piv_lu();
        factors.solve_in_place(column_mut(&mut values));
    }
    values
}

pub fn product(a: View, b: View) -> Matrix {
    let mut result = Matrix::zeros(a.nrows(), b.ncols());
    set_product(result.as_mut(), a, b);
    result
}

/// The matrix `a` times the vector `x`.
pub fn apply(a: View, x: &[f64]) -> Vec<f64> {
    let mut result = vec![0.0; a.nrows()];
    set_product(column_mut(&mut result), a, column(x));
    result
}

/// The eigenvalues of a symmetric matrix, ascending, and its eigenvectors as columns.
pub fn symmetric_eigen(matrix: View) -> Result<(Vec<f64>, Matrix)> {
    if matrix.nrows() == 0 {
        return Ok((Vec::new(), Matrix::zeros(0, 0)));
    }
    let eigen = matrix
        .self_adjoint_eigen(Side::Lower)
        .map_err(|_| Error::Numerical("an eigendecomposition did not converge".into()))?;
    Ok((
        eigen.S().column_vector().iter().copied().collect(),
        eigen.U().to_owned(),
    ))
}

/// Inverts the positive definite `matrix` of this `size` in place, by Gauss-Jordan elimination, and
/// returns its log determinant. A small one takes no allocation, which suits very many of them.
pub fn invert_in_place(matrix: &mut [f64], size: usize) -> Result<f64> {
    if size > LARGE {
        let mut whole = ViewMut::from_column_major_slice_mut(matrix, size, size);
        let factor = Cholesky::new(whole.as_ref())?;
        whole.copy_from(factor.inverse());
        return Ok(factor.log_det());
    }
    vectorise(
        #[inline(always)]
        || eliminate(matrix, size),
    )
}

#[inline(always)]
fn eliminate(matrix: &mut [f64], size: usize) -> Result<f64> {
    let mut log_det = 0.0;
    for k in 0..size {
        let (before, rest) = matrix.split_at_mut(k * size);
        let (own, after) = rest.split_at_mut(size);
        let pivot = std::mem::replace(&mut own[k], 1.0);
        if !(pivot > 0.0 && pivot.is_finite()) {
            return Err(Error::NotPositiveDefinite);
        }
        log_det += pivot.ln();
        let inverse = pivot.recip();
        own.iter_mut().for_each(|x| *x *= inverse);
        for other in before
            .chunks_exact_mut(size)
            .chain(after.chunks_exact_mut(size))
        {
            let multiple = std::mem::take(&mut other[k]);
            add_multiple(other, -multiple, own);
        }
    }
    Ok(log_det)
}

/// `target += multiple * x`
#[inline(always)]
pub fn add_multiple(target: &mut [f64], multiple: f64, x: &[f64]) {
    target
        .iter_mut()
        .zip(x)
        .for_each(|(t, x)| *t += multiple * x);
}

/// `values` made `length` zeros, in the memory that it has.
pub fn refill(values: &mut Vec<f64>, length: usize) {
    values.clear();
    values.resize(length, 0.0);
}

/// The lower-triangular `L` of a positive definite matrix `L L'`.
#[derive(Debug, Clone)]
pub struct Cholesky {
    pub lower: Matrix,
}

impl Cholesky {
    /// Reads the lower triangle of `matrix` only.
    pub fn new(matrix: View) -> Result<Self> {
        Self::with_diagonal(matrix, &[])
    }

    /// The factor of `matrix` with `extra` added to its diagonal.
    pub fn with_diagonal(matrix: View, extra: &[f64]) -> Result<Self> {
        let size = matrix.nrows();
        let mut lower = Matrix::zeros(size, size);
        lower.copy_from_triangular_lower(matrix);
        extra
            .iter()
            .enumerate()
            .for_each(|(i, x)| lower[(i, i)] += x);
        if size > SMALL {
            let (par, settings) = (Par::Seq, Default::default());
            let mut memory = MemBuffer::new(cholesky_in_place_scratch::<f64>(size, par, settings));
            let stack = MemStack::new(&mut memory);
            cholesky_in_place(lower.as_mut(), Default::default(), par, stack, settings)
                .map_err(|_| Error::NotPositiveDefinite)?;
            (1..size).for_each(|j| lower.col_as_slice_mut(j)[..j].fill(0.0));
            return Ok(Self { lower });
        }
        for j in 0..size {
            let mut own = [0.0; SMALL];
            let own = &mut own[..size - j];
            own.copy_from_slice(&lower.col_as_slice(j)[j..]);
            for k in 0..j {
                let earlier = &lower.col_as_slice(k)[j..];
                own.iter_mut()
                    .zip(earlier)
                    .for_each(|(x, e)| *x -= earlier[0] * e);
            }
            if !(own[0] > 0.0 && own[0].is_finite()) {
                return Err(Error::NotPositiveDefinite);
            }
            let scale = own[0].sqrt().recip();
            lower.col_as_slice_mut(j)[j..]
                .iter_mut()
                .zip(own)
                .for_each(|(x, o)| *x = *o * scale);
        }
        Ok(Self { lower })
    }

    pub fn size(&self) -> usize {
        self.lower.nrows()
    }

    /// The standard deviation of each row given those before it.
    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.size()).map(|i| self.lower[(i, i)]).collect()
    }

    /// The log determinant of `L L'`.
    pub fn log_det(&self) -> f64 {
        (0..self.size())
            .map(|i| 2.0 * self.lower[(i, i)].ln())
            .sum()
    }

    /// `x = inverse(L) x`
    pub fn whiten(&self, x: ViewMut) {
        triangular_solve::solve_lower_triangular_in_place(self.lower.as_ref(), x, Par::Seq);
    }

    /// `x = inverse(L') x`
    pub fn whiten_transposed(&self, x: ViewMut) {
        triangular_solve::solve_upper_triangular_in_place(self.lower.transpose(), x, Par::Seq);
    }

    /// `x = inverse(L L') x`
    pub fn solve(&self, mut x: ViewMut) {
        self.whiten(x.as_mut());
        self.whiten_transposed(x);
    }

    /// `inverse(L)`
    pub fn inverse_factor(&self) -> Matrix {
        let mut inverse = Matrix::zeros(self.size(), self.size());
        if self.size() <= SMALL {
            for j in 0..self.size() {
                let own = inverse.col_as_slice_mut(j);
                own[j] = 1.0;
                for k in j..own.len() {
                    let known = &self.lower.col_as_slice(k)[k..];
                    let solved = own[k] / known[0];
                    own[k..]
                        .iter_mut()
                        .zip(known)
                        .for_each(|(x, l)| *x -= solved * l);
                    own[k] = solved;
                }
            }
            return inverse;
        }
        triangular_inverse::invert_lower_triangular(
            inverse.as_mut(),
            self.lower.as_ref(),
            Par::Seq,
        );
        inverse
    }

    /// `inverse(L L')`
    pub fn inverse(&self) -> Matrix {
        let factor = self.inverse_factor();
        if self.size() <= PANEL {
            return product(factor.transpose(), factor.as_ref());
        }
        let mut inverse = Matrix::zeros(self.size(), self.size());
        // Several times as fast as faer's product of two triangles.
        for start in (0..self.size()).step_by(PANEL) {
            let end = self.size().min(start + PANEL);
            let rows = factor.submatrix(start, 0, end - start, end);
            add_gram(inverse.submatrix_mut(0, 0, end, end), 1.0, rows.transpose());
        }
        fill_upper(&mut inverse);
        inverse
    }
}
