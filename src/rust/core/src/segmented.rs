//! Matrices that couple blocks of rows through a small running state (quasi-separable matrices).
//!
//! Below the diagonal, block `(s, t)` is `read[s] carry[s - 1] ... carry[t + 1] write[t]`. A dense
//! matrix is one segment; a multi-level model has one for each subject; a Markov model one for each
//! censored run. The Cholesky factor has the same form, so samplers need no other.

use crate::error::Result;
use crate::linalg::{Cholesky, Matrix, View, add_product, add_wide_product, product};
use crate::runtime::Control;

#[derive(Debug, Clone)]
pub struct Segment {
    pub block: Matrix,
    /// Rows by incoming state.
    pub read: Matrix,
    /// Outgoing state by rows.
    pub write: Matrix,
    /// Outgoing by incoming state, for its leading entries. The rest, which belong to features,
    /// stay as they are.
    pub carry: Option<Matrix>,
}

/// A symmetric or lower-triangular matrix. The state is zero before the first segment.
#[derive(Debug, Clone, Default)]
pub struct Segmented {
    pub segments: Vec<Segment>,
}

impl Segment {
    pub fn size(&self) -> usize {
        self.block.nrows()
    }

    /// `carry * state`
    pub fn carried(&self, state: Matrix) -> Matrix {
        let Some(carry) = &self.carry else {
            return state;
        };
        let (leading, rest) = state.split_at_row(carry.ncols());
        let mut carried = Matrix::zeros(carry.nrows() + rest.nrows(), state.ncols());
        let (moved, mut kept) = carried.split_at_row_mut(carry.nrows());
        add_product(moved, 1.0, carry.as_ref(), leading);
        kept.copy_from(rest);
        carried
    }
}

impl Segmented {
    pub fn dense(block: Matrix) -> Self {
        let size = block.nrows();
        let (read, write) = (Matrix::zeros(size, 0), Matrix::zeros(0, size));
        Self {
            segments: vec![Segment {
                block,
                read,
                write,
                carry: None,
            }],
        }
    }

    pub fn size(&self) -> usize {
        self.segments.iter().map(Segment::size).sum()
    }

    /// The size of the state that the first segment reads.
    pub fn initial_state_size(&self) -> usize {
        self.segments
            .first()
            .map_or(0, |segment| segment.read.ncols())
    }

    /// Appends `other` as an independent diagonal block.
    pub fn append(&mut self, mut other: Self) {
        let incoming = self
            .segments
            .last()
            .map_or(0, |segment| segment.write.nrows());
        let has_state = |first: &&mut Segment| incoming + first.write.nrows() > 0;
        if let Some(first) = other.segments.first_mut().filter(has_state) {
            first.read = Matrix::zeros(first.size(), incoming);
            first.carry = Some(Matrix::zeros(first.write.nrows(), incoming));
        }
        self.segments.append(&mut other.segments);
    }

    /// The same matrix. If it is block-diagonal, neighbouring blocks are joined up to `size` rows.
    pub fn merged(self, size: usize) -> Self {
        if self.segments.iter().any(|own| own.write.nrows() > 0) {
            return self;
        }
        let mut blocks: Vec<Matrix> = Vec::new();
        for Segment { block, .. } in self.segments {
            match blocks.last_mut() {
                Some(last) if last.nrows() + block.nrows() <= size => {
                    let (start, end) = (last.nrows(), last.nrows() + block.nrows());
                    last.resize_with(end, end, |_, _| 0.0);
                    last.get_mut(start.., start..).copy_from(block);
                }
                _ => blocks.push(block),
            }
        }
        let segments = blocks.into_iter().flat_map(|own| Self::dense(own).segments);
        Self {
            segments: segments.collect(),
        }
    }

    /// Subtracts `factor * factor'`.
    pub fn subtract_low_rank(&mut self, factor: View) {
        self.subtract_signed(factor, factor.ncols());
    }

    /// Subtracts the outer products of the first `n_subtracted` columns, and adds the others'.
    pub fn subtract_signed(&mut self, factor: View, n_subtracted: usize) {
        let mut start = 0;
        for segment in &mut self.segments {
            let (size, rows) = (segment.size(), factor.subrows(start, segment.size()));
            let mut signed = rows.to_owned();
            let mut subtracted = signed.subcols_mut(0, n_subtracted);
            subtracted *= -1.0;
            add_product(
                segment.block.as_mut(),
                1.0,
                signed.as_ref(),
                rows.transpose(),
            );
            segment.read = faer::concat![[segment.read, signed]];
            segment.write = faer::concat![[segment.write], [rows.transpose()]];
            start += size;
        }
    }

    /// Turns `W` into `V - V W V`, for the diagonal matrix `V` of `variances`.
    pub fn into_posterior_covariance(mut self, mut variances: &[f64]) -> Self {
        for segment in &mut self.segments {
            let (own, rest) = variances.split_at(segment.size());
            for (i, &variance) in own.iter().enumerate() {
                let column = segment.block.col_as_slice_mut(i);
                column
                    .iter_mut()
                    .zip(own)
                    .for_each(|(entry, other)| *entry *= -variance * other);
                column[i] += variance;
                segment
                    .read
                    .row_mut(i)
                    .iter_mut()
                    .for_each(|entry| *entry *= -variance);
                segment
                    .write
                    .col_as_slice_mut(i)
                    .iter_mut()
                    .for_each(|entry| *entry *= variance);
            }
            variances = rest;
        }
        self
    }

    /// The lower Cholesky factor of a symmetric matrix.
    pub fn into_cholesky(mut self, control: &Control) -> Result<Self> {
        let mut state = Matrix::zeros(self.initial_state_size(), self.initial_state_size());
        for segment in &mut self.segments {
            control.check()?;
            let mut shared = Matrix::zeros(segment.size(), state.ncols());
            add_wide_product(&mut shared, segment.read.as_ref(), state.as_ref());
            let shared = shared.transpose().to_owned();
            add_product(
                segment.block.as_mut(),
                -1.0,
                segment.read.as_ref(),
                shared.as_ref(),
            );
            let factor = Cholesky::new(segment.block.as_ref())?;
            let mut gain = &segment.write - segment.carried(shared);
            factor.whiten(gain.as_mut().transpose_mut());
            if segment.carry.is_some() {
                state = segment.carried(segment.carried(state).transpose().to_owned());
            }
            add_wide_product(&mut state, gain.as_ref(), gain.transpose());
            (segment.block, segment.write) = (factor.lower, gain);
        }
        Ok(self)
    }

    /// The whole of a symmetric matrix.
    pub fn to_dense(&self) -> Matrix {
        let mut dense = Matrix::zeros(self.size(), self.size());
        let mut reach = Matrix::zeros(self.initial_state_size(), 0);
        for segment in &self.segments {
            let (start, size) = (reach.ncols(), segment.size());
            let below = product(segment.read.as_ref(), reach.as_ref());
            dense
                .submatrix_mut(start, start, size, size)
                .copy_from(&segment.block);
            dense.submatrix_mut(start, 0, size, start).copy_from(&below);
            dense
                .submatrix_mut(0, start, start, size)
                .copy_from(below.transpose());
            reach = segment.carried(reach);
            reach.resize_with(reach.nrows(), start + size, |i, j| {
                segment.write[(i, j - start)]
            });
        }
        dense
    }
}
