//! Draws of what the subjects hide: their censored values, their precisions under t errors, and
//! what their classes are drawn by.

use super::Links;
use super::large::Large;
use super::subject::Subject;
use crate::component::Composite;
use crate::error::Result;
use crate::interval::Interval;
use crate::latent::Data;
use crate::linalg::{Matrix, apply, flatten};
use crate::parallel::ParallelMap;
use crate::random::{stream, subseed};
use crate::runtime::Control;

/// `n` draws of the precision that scales each row's subject under t errors, given the data. The
/// mean must be zero. They are stratified, and a column holds one draw of all.
pub fn draw_precisions(
    model: &Composite,
    data: &Data,
    parameters: &[f64],
    (n, seed): (usize, u64),
    control: &Control,
) -> Result<Matrix> {
    let evaluated = model.at(parameters, data.scale.abs())?;
    let nu = parameters[model.n_parameters()];
    let mut draws = Matrix::zeros(data.n_rows(), n);
    let (mut subject, means) = (Subject::default(), vec![0.0; data.n_rows()]);
    for (index, rows) in (0..).zip(model.independent_runs()) {
        control.check()?;
        let random = &mut stream(seed, index);
        let own = if let Some(large) = Large::new(model, data, &rows) {
            let averaged = large.average((&[], parameters), Some(nu), control)?;
            let posterior = averaged.precision();
            posterior.draw(posterior, |_| 0.0, n, random)
        } else {
            let block = evaluated.block(&rows.clone().collect::<Vec<usize>>());
            let (bounds, means) = (&data.bounds[rows.clone()], &means[rows.clone()]);
            subject.condition(&block, bounds, means, [].into_iter())?;
            subject.draw_precisions(nu, n, random)
        };
        for (j, value) in own.into_iter().enumerate() {
            draws.col_as_slice_mut(j)[rows.clone()].fill(value);
        }
    }
    Ok(draws)
}

/// `n` joint draws of the censored rows in standard form, a column for each row, under normal
/// errors and at these standard `coefficients` and other `parameters`.
pub fn draw_linked(
    (model, links): (&Composite, &Links),
    data: &Data,
    (coefficients, parameters): (&[f64], &[f64]),
    (n, seed): (usize, u64),
    control: &Control,
) -> Result<Matrix> {
    let evaluated = model.at(parameters, data.scale.abs())?;
    let means = apply(data.design.as_ref(), coefficients);
    let slopes = links.slopes(coefficients);
    let runs = links.independent_runs(model).into_iter();
    let parts = runs.par_map(|rows| {
        let mut subject = Subject::default();
        control.check()?;
        let block = evaluated.block(&rows.clone().collect::<Vec<usize>>());
        let (bounds, means) = (&data.bounds[rows.clone()], &means[rows.clone()]);
        subject.condition(&block, bounds, means, links.within(&rows, &slopes))?;
        subject.draw(n, subseed(seed, rows.start as u64), control)
    });
    let (mut draws, mut filled) = (Matrix::zeros(n, data.censored.len()), 0);
    for part in parts.collect::<Result<Vec<Matrix>>>()? {
        draws.subcols_mut(filled, part.ncols()).copy_from(&part);
        filled += part.ncols();
    }
    Ok(draws)
}

/// Each subject's (down) approximate log-likelihood under each column of the `means` (across), and
/// the row of `parameters` that goes with it.
pub fn log_likelihoods(
    model: &Composite,
    bounds: &[Interval],
    (means, parameters): (&Matrix, &Matrix),
    control: &Control,
) -> Result<Matrix> {
    let runs = model.independent_runs();
    let of_column = |j: usize| {
        control.check()?;
        let evaluated = model.at(&flatten(parameters.subrows(j, 1)), 1.0)?;
        let mut subject = Subject::default();
        let of_run = |rows: &std::ops::Range<usize>| {
            let block = evaluated.block(&rows.clone().collect::<Vec<usize>>());
            let means = &means.col_as_slice(j)[rows.clone()];
            subject.condition(&block, &bounds[rows.clone()], means, [].into_iter())?;
            subject.integrate(None, None)
        };
        runs.iter().map(of_run).collect::<Result<Vec<f64>>>()
    };
    let columns = (0..means.ncols()).par_map(of_column);
    let columns = columns.collect::<Result<Vec<_>>>()?;
    Ok(Matrix::from_fn(runs.len(), means.ncols(), |i, j| {
        columns[j][i]
    }))
}
