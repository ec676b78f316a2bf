//! The recursions for many vectors at once, which lie side by side as the rows of a matrix.

use super::MarkovFactor;
use crate::linalg::{View, ViewMut};
use pulp::{Simd, WithSimd};

/// With fewer vectors, it is cheaper to take one at a time.
pub(super) const FEWEST_LANES: usize = 4;
/// Every so many rows, a state that has decayed is zeroed, before it reaches the subnormal numbers.
const FLUSH_EVERY: usize = 16;

/// The filter's state for every lane: a run of `width` registers for each coordinate.
struct Lanes<S: Simd> {
    simd: S,
    width: usize,
    state: Vec<S::f64s>,
    spare: Vec<S::f64s>,
    values: Vec<S::f64s>,
}

#[inline(always)]
fn add_multiple<S: Simd>(simd: S, sums: &mut [S::f64s], weight: f64, terms: &[S::f64s]) {
    let weight = simd.splat_f64s(weight);
    for (sum, &term) in sums.iter_mut().zip(terms) {
        *sum = simd.mul_add_e_f64s(weight, term, *sum);
    }
}

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    fn new(simd: S, n_lanes: usize, size: usize) -> Self {
        let (width, zero) = (n_lanes.div_ceil(S::F64_LANES), simd.splat_f64s(0.0));
        let state = vec![zero; size * width];
        Self {
            simd,
            width,
            spare: state.clone(),
            state,
            values: vec![zero; width],
        }
    }

    #[inline(always)]
    fn load(&mut self, column: &[f64]) {
        let (whole, rest) = S::as_simd_f64s(column);
        self.values[self.width - 1] = self.simd.partial_load_f64s(rest);
        self.values
            .iter_mut()
            .zip(whole)
            .for_each(|(value, &own)| *value = own);
    }

    #[inline(always)]
    fn store(&self, values: &[S::f64s], column: &mut [f64]) {
        let (whole, rest) = S::as_mut_simd_f64s(column);
        whole
            .iter_mut()
            .zip(values)
            .for_each(|(own, &value)| *own = value);
        self.simd.partial_store_f64s(rest, values[self.width - 1]);
    }

    /// Multiplies the state by the transition into `row`, or by its transpose.
    #[inline(always)]
    fn advance(&mut self, factor: &MarkovFactor, row: usize, transposed: bool) {
        let (simd, width) = (self.simd, self.width);
        self.spare.fill(simd.splat_f64s(0.0));
        for (&(i, j), &entry) in factor.steps.transition(row).filter(|own| *own.1 != 0.0) {
            let (to, from) = if transposed { (j, i) } else { (i, j) };
            add_multiple(
                simd,
                &mut self.spare[to * width..][..width],
                entry,
                &self.state[from * width..],
            );
        }
        std::mem::swap(&mut self.state, &mut self.spare);
        if row % FLUSH_EVERY == 0 {
            let (least, zero) = (simd.splat_f64s(1e-150), simd.splat_f64s(0.0));
            for x in &mut self.state {
                *x = simd.select_f64s(simd.less_than_f64s(simd.abs_f64s(*x), least), zero, *x);
            }
        }
    }

    /// `values -= weights' state`
    #[inline(always)]
    fn subtract_state(&mut self, weights: &[f64]) {
        for (&weight, own) in weights.iter().zip(self.state.chunks_exact(self.width)) {
            if weight != 0.0 {
                add_multiple(self.simd, &mut self.values, -weight, own);
            }
        }
    }

    /// `state += scale * weights * values`
    #[inline(always)]
    fn add_to_state(&mut self, scale: f64, weights: &[f64]) {
        for (&weight, own) in weights.iter().zip(self.state.chunks_exact_mut(self.width)) {
            if weight != 0.0 {
                add_multiple(self.simd, own, scale * weight, &self.values);
            }
        }
    }

    /// Takes in one row's `column`, and leaves its errors of prediction in `values`.
    #[inline(always)]
    fn filter(&mut self, factor: &MarkovFactor, row: usize, column: &[f64]) {
        self.load(column);
        self.advance(factor, row, false);
        self.subtract_state(&factor.steps.observe);
        self.add_to_state(factor.precisions[row], factor.covary(row));
    }
}

struct Solve<'a>(&'a MarkovFactor, View<'a>, ViewMut<'a>);
struct Quadratics<'a>(&'a MarkovFactor, View<'a>);

fn contiguous(matrix: View<'_>, j: usize) -> &[f64] {
    matrix
        .col(j)
        .try_as_col_major()
        .expect("the lanes are side by side")
        .as_slice()
}

fn contiguous_mut(matrix: ViewMut<'_>, j: usize) -> &mut [f64] {
    matrix
        .col_mut(j)
        .try_as_col_major_mut()
        .expect("the lanes are side by side")
        .as_slice_mut()
}

impl WithSimd for Solve<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(factor, rows, mut solved) = self;
        let mut lanes = Lanes::new(simd, rows.nrows(), factor.steps.size);
        for row in 0..rows.ncols() {
            lanes.filter(factor, row, contiguous(rows, row));
            lanes.store(&lanes.values, contiguous_mut(solved.as_mut(), row));
        }
        lanes.state.fill(simd.splat_f64s(0.0));
        for row in (0..rows.ncols()).rev() {
            let (column, precision) = (
                contiguous_mut(solved.as_mut(), row),
                simd.splat_f64s(factor.precisions[row]),
            );
            lanes.load(column);
            lanes.subtract_state(factor.covary(row));
            for value in &mut lanes.values {
                *value = simd.mul_f64s(precision, *value);
            }
            lanes.store(&lanes.values, column);
            lanes.add_to_state(1.0, &factor.steps.observe);
            lanes.advance(factor, row, true);
        }
    }
}

impl WithSimd for Quadratics<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f64> {
        let Self(factor, rows) = self;
        let mut lanes = Lanes::new(simd, rows.nrows(), factor.steps.size);
        let mut sums = lanes.values.clone();
        for (row, &precision) in factor.precisions.iter().enumerate() {
            lanes.filter(factor, row, contiguous(rows, row));
            for (sum, &error) in sums.iter_mut().zip(&lanes.values) {
                *sum = simd.mul_add_e_f64s(
                    simd.mul_f64s(simd.splat_f64s(precision), error),
                    error,
                    *sum,
                );
            }
        }
        let mut result = vec![0.0; rows.nrows()];
        lanes.store(&sums, &mut result);
        result
    }
}

impl MarkovFactor {
    #[inline(always)]
    fn covary(&self, row: usize) -> &[f64] {
        &self.covaries[row * self.steps.size..][..self.steps.size]
    }

    pub(super) fn solve_lanes(&self, rows: View, mut solved: ViewMut) {
        if rows.row_stride() == 1 && solved.row_stride() == 1 {
            return pulp::Arch::new().dispatch(Solve(self, rows, solved.as_mut()));
        }
        let (rows, mut own) = (rows.to_owned(), rows.to_owned());
        self.solve_lanes(rows.as_ref(), own.as_mut());
        solved.copy_from(own);
    }

    pub(super) fn quadratic_lanes(&self, rows: View) -> Vec<f64> {
        if rows.row_stride() == 1 {
            return pulp::Arch::new().dispatch(Quadratics(self, rows));
        }
        self.quadratic_lanes(rows.to_owned().as_ref())
    }
}
