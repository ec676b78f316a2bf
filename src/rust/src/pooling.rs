//! Mixing predictions that are known by their quantiles.

use crate::bridge::{respond, to_r_matrix};
use extendr_api::prelude::*;
use limen_core::error::Result;
use limen_core::linalg::Matrix;
use limen_core::normal::pool_quantiles;

/// Each column of `quantiles` is a target, and holds one part's quantiles after another.
#[extendr]
fn pooled_quantiles(input: List) -> List {
    respond(input, |input| {
        let (quantiles, scores) = (input.matrix("quantiles")?, input.numbers("scores")?);
        let pooled = input.run(|control| {
            let of_target = |target: usize| {
                control.check()?;
                let parts = quantiles.col_as_slice(target).chunks(scores.len());
                Ok(pool_quantiles(&parts.collect::<Vec<_>>(), &scores))
            };
            let targets = (0..quantiles.ncols()).map(of_target);
            targets.collect::<Result<Vec<_>>>()
        })?;
        let pooled = Matrix::from_fn(pooled.len(), scores.len(), |i, j| pooled[i][j]);
        Ok(list!(quantiles = to_r_matrix(pooled.as_ref())))
    })
}

extendr_module! {
    mod pooling;
    fn pooled_quantiles;
}
