//! The slopes and the information of a batch of small subjects.

use super::{Pass, Subjects};
use crate::component::Tally;
use crate::error::Result;
use crate::linalg::{
    Matrix, View, ViewMut, add_multiple, add_product, lower_product, product, refill,
};
use crate::mixed::subject::{Subject, add_outer};
use std::ops::Range;

/// Up to this many multiplications, plain loops beat a call of faer.
const FEW_PRODUCTS: usize = 400;

/// The sums over one batch.
pub(super) struct Batch {
    pub value: f64,
    pub by_coefficient: Vec<f64>,
    pub by_nu: f64,
    /// By each row's log odds of being a true zero.
    pub by_zero: Vec<f64>,
    pub tally: Tally,
    pub working: Matrix,
    pub information: Option<Matrix>,
    /// For the restricted likelihood, the transpose of the working information times the design.
    pulled: Option<Matrix>,
}

impl Subjects<'_> {
    pub(super) fn batch(&self, pass: &Pass, runs: &[Range<usize>]) -> Result<Batch> {
        let (first, has_tails) = (runs[0].start, pass.nu.is_some());
        let design = self
            .data
            .design
            .subrows(first, runs[runs.len() - 1].end - first);
        // By row, so that the small products below run along memory.
        let mut design = design.transpose().to_owned();
        let (links, mut by_coefficient) = (&self.options.links, vec![0.0; design.nrows()]);
        let (n_coefficients, n_rows) = design.shape();
        let zeros = || Matrix::zeros(n_coefficients, n_rows);
        let (mut pulled, mut observed) = (zeros(), has_tails.then(zeros));
        let (mut subject, mut tally) = (Subject::default(), pass.evaluated.tally());
        let (mut value, mut by_nu, mut scales) = (0.0, 0.0, vec![0.0; n_rows]);
        let mut by_zero = Vec::new();
        for run in self.small(runs) {
            let weight = self.share(pass, run.start);
            let place = run.start - first..run.end - first;
            value += weight * self.integrate(pass, run, 0, &mut subject)?;
            subject.differentiate(has_tails);
            if let Some(odds) = pass.zero_odds.get(run.clone()) {
                by_zero.extend(odds.iter().map(|odds| -weight / (1.0 + odds.recip())));
                for (row, chance) in subject.zero_chances() {
                    by_zero[place.start + row] += weight * chance;
                }
            }
            by_nu += weight * subject.by_nu;
            for (row, by_mean) in place.clone().zip(&subject.by_mean) {
                add_multiple(
                    &mut by_coefficient,
                    weight * by_mean,
                    design.col_as_slice(row),
                );
            }
            // The information takes each censored predictor at its expected value.
            for (own, index) in links.of(run).enumerate() {
                let ((by_slope, distance), rates) = (subject.by_link[own], links.rates(index));
                add_multiple(&mut by_coefficient, weight * by_slope, rates);
                let row = place.start + subject.links[own].row;
                add_multiple(design.col_as_slice_mut(row), distance, rates);
            }
            subject
                .by_covariance
                .iter_mut()
                .for_each(|x| *x *= 0.5 * weight);
            self.gather(pass, run, &subject.by_covariance, &mut tally);
            multiply_block(
                &mut pulled,
                weight,
                &design,
                &subject.working,
                place.clone(),
            );
            if let Some(observed) = &mut observed {
                multiply_block(
                    observed,
                    weight,
                    &design,
                    &subject.information,
                    place.clone(),
                );
            }
            scales[place].fill((weight * subject.mean_precision).sqrt().recip());
        }
        let information_of = |pulled: &Matrix| lower_product(pulled.as_ref(), design.as_ref());
        let working = information_of(&pulled);
        for (row, scale) in scales.into_iter().enumerate() {
            pulled
                .col_as_slice_mut(row)
                .iter_mut()
                .for_each(|x| *x *= scale);
        }
        Ok(Batch {
            value,
            by_coefficient,
            by_nu,
            by_zero,
            tally,
            working,
            information: observed.as_ref().map(information_of),
            pulled: self.options.is_restricted.then_some(pulled),
        })
    }

    fn gather(&self, pass: &Pass, run: &Range<usize>, weights: &[f64], tally: &mut Tally) {
        let weights = View::from_column_major_slice(weights, run.len(), run.len());
        pass.evaluated
            .gather(&self.rows[run.clone()], weights, tally);
    }

    /// The slopes, by parameter, of minus half the log determinant of the working information,
    /// whose factor has the inverse `whitening`.
    pub(super) fn restriction(
        &self,
        pass: &Pass,
        batches: &[Batch],
        whitening: View,
    ) -> Result<Vec<f64>> {
        let tallies = self.in_batches(|index, runs| {
            let pulled = batches[index]
                .pulled
                .as_ref()
                .expect("the likelihood is restricted");
            let whitened = product(pulled.transpose(), whitening.transpose());
            let (mut tally, mut weights) = (pass.evaluated.tally(), Vec::new());
            for run in self.small(runs) {
                refill(&mut weights, run.len() * run.len());
                let (start, size) = (run.start - runs[0].start, run.len());
                if whitened.ncols() * size * size > FEW_PRODUCTS {
                    let own = whitened.subrows(start, size);
                    let sums = ViewMut::from_column_major_slice_mut(&mut weights, size, size);
                    add_product(sums, 0.5, own, own.transpose());
                } else {
                    for j in 0..whitened.ncols() {
                        let own = &whitened.col_as_slice(j)[start..][..size];
                        add_outer(&mut weights, 0.5, own, own);
                    }
                }
                self.gather(pass, run, &weights, &mut tally);
            }
            Ok(tally)
        })?;
        Ok(pass.slopes(tallies.iter(), &vec![0.0; pass.others.len()]))
    }
}

/// Adds `weight` times the columns `place` of `design`, times `block`, to those of `target`.
fn multiply_block(
    target: &mut Matrix,
    weight: f64,
    design: &Matrix,
    block: &[f64],
    place: Range<usize>,
) {
    let (start, size) = (place.start, place.len());
    if design.nrows() * size * size > FEW_PRODUCTS {
        let block = View::from_column_major_slice(block, size, size);
        return add_product(
            target.subcols_mut(start, size),
            weight,
            design.subcols(start, size),
            block,
        );
    }
    for (j, entries) in place.clone().zip(block.chunks(size)) {
        let own = target.col_as_slice_mut(j);
        for (i, entry) in place.clone().zip(entries) {
            add_multiple(own, weight * entry, design.col_as_slice(i));
        }
    }
}
