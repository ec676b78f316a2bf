//! `censored_arma()` and the methods of its fits.

use crate::bridge::{Input, respond, to_r_matrix};
use crate::inference::{describe_errors, describe_fit};
use crate::latent::{
    self, answer_inquiry, answer_query, describe_bands, describe_residuals, read_data, read_fixed,
};
use crate::terms::read_terms;
use extendr_api::prelude::*;
use limen_core::arma::{ArmaModel, ArmaShape, Orders};
use limen_core::error::Result;
use limen_core::gp::Engine;
use limen_core::inference::maximise;
use limen_core::interval::Interval;
use limen_core::latent::{
    Problem, Propagated, Sampler, Stopping, complete_once, complete_quickly, conclude_with_errors,
    fit_by_imputation, integrated_likelihoods, survey,
};

/// The first term, which is the series.
fn read_shape(input: &Input) -> Result<ArmaShape> {
    let term = &input.lists("terms")?[0];
    let order = |name: &str| -> Result<[usize; 3]> {
        let values = term.numbers(name)?;
        Ok([0, 1, 2].map(|i| values[i] as usize))
    };
    Ok(ArmaShape {
        orders: Orders {
            plain: order("order")?,
            seasonal: order("seasonal")?,
            period: term.count("season")?,
        },
        periods: term.numbers("period")?,
        series: term.optional_indices("level")?,
        suggestion: input
            .has("start")
            .then(|| input.numbers("start"))
            .transpose()?,
    })
}

fn read_censoring(input: &Input) -> Result<Vec<bool>> {
    Ok(input
        .intervals()?
        .iter()
        .map(|bound| !bound.is_point())
        .collect())
}

fn read_model(input: &Input) -> Result<ArmaModel> {
    let is_censored = read_censoring(input)?;
    let others = read_terms(
        &input.lists("terms")?[1..],
        is_censored.len(),
        Engine::Dense,
    )?;
    Ok(ArmaModel::new(read_shape(input)?, &is_censored, others))
}

/// The variance of the replicates' error, whose parameter follows `sigma`.
fn read_noise(input: &Input, shape: &ArmaShape, scale: f64) -> Result<f64> {
    let kind = input.lists("terms")?.get(1).map(|term| term.text("kind"));
    if kind.transpose()?.as_deref() != Some("noise") {
        return Ok(0.0);
    }
    Ok((input.numbers("parameters")?[shape.orders.n_coefficients() + 1] / scale).powi(2))
}

/// Runs `work` on the problem that the input poses.
fn with_problem<T: Send>(
    input: &Input,
    work: impl FnOnce(Problem) -> Result<T> + Send,
) -> Result<T> {
    let (model, data) = (&read_model(input)?, &read_data(input)?);
    let space = &model.composite.space(&read_fixed(input)?, data);
    latent::with_problem(input, (model, space, data), work)
}

#[extendr]
fn arma_fit(input: List) -> List {
    respond(input, |input| {
        let (fit, errors) = with_problem(input, |problem| {
            conclude_with_errors(&maximise(&Propagated::new(problem, false))?, true)
        })?;
        Ok(list!(
            fit = describe_fit(&fit),
            restricted = describe_errors(errors.as_ref())
        ))
    })
}

#[extendr]
fn arma_inquire(input: List) -> List {
    respond(input, |input| {
        let (model, data) = (&read_model(input)?, &read_data(input)?);
        let space = &model.composite.space(&read_fixed(input)?, data);
        answer_inquiry(input, (model, space, data))
    })
}

#[extendr]
fn arma_fit_by_imputation(input: List) -> List {
    respond(input, |input| {
        let stopping = match input.text("stopping")?.as_str() {
            "paper" => Stopping::RelativeChange(input.number("tolerance")?),
            _ => Stopping::Settled,
        };
        let (most, seed) = (input.count("max_iterations")?, input.seed()?);
        let ((fit, errors), trace, n_averaged) = with_problem(input, |problem| {
            let imputed = fit_by_imputation(problem, stopping, most, seed)?;
            Ok((
                conclude_with_errors(&imputed.summit, true)?,
                imputed.trace,
                imputed.n_averaged,
            ))
        })?;
        Ok(list!(
            fit = describe_fit(&fit),
            restricted = describe_errors(errors.as_ref()),
            trace = to_r_matrix(trace.as_ref()),
            n_averaged = n_averaged as i32
        ))
    })
}

/// The maximum of the approximate log-likelihood, roughly.
#[extendr]
fn arma_survey(input: List) -> List {
    respond(input, |input| {
        Ok(list!(value = with_problem(input, survey)?.log_likelihood))
    })
}

#[extendr]
fn arma_query(input: List) -> List {
    respond(input, |input| {
        let model = read_model(input)?;
        answer_query(input, &model, &model.composite)
    })
}

/// The rows, counted from one, that the targets depend on.
#[extendr]
fn arma_window(input: List) -> List {
    respond(input, |input| {
        let (shape, is_censored) = (read_shape(input)?, read_censoring(input)?);
        let (parameters, scale) = (input.numbers("parameters")?, read_data(input)?.scale.abs());
        let noise = read_noise(input, &shape, scale)?;
        let rows = input.run(|_| {
            shape
                .form(&parameters, scale)?
                .relevant_rows(&is_censored, noise)
        })?;
        Ok(list!(
            rows = rows
                .iter()
                .map(|&row| row as f64 + 1.0)
                .collect::<Vec<f64>>()
        ))
    })
}

#[extendr]
fn arma_integrated_likelihoods(input: List) -> List {
    respond(input, |input| {
        let (model, data, parameters) = (
            read_model(input)?,
            read_data(input)?,
            input.matrix("parameters")?,
        );
        let values = input
            .run(|control| integrated_likelihoods(&model, parameters.as_ref(), &data, control))?;
        Ok(list!(values = values))
    })
}

#[extendr]
fn arma_one_step(input: List) -> List {
    respond(input, |input| {
        let (shape, parameters) = (read_shape(input)?, input.numbers("parameters")?);
        let (scale, level) = (read_data(input)?.scale, input.number("level")?);
        let scores = input.numbers("scores").unwrap_or_default();
        let noise = read_noise(input, &shape, scale)?;
        let added = if input.flag("measured")? { noise } else { 0.0 };
        let standardise = |bound: &Interval| bound.standardise(0.0, scale);
        let bounds: Vec<Interval> = input.intervals()?.iter().map(standardise).collect();
        let bands = input.run(|control| {
            let form = shape.form(&parameters, scale.abs())?;
            form.one_step_bands(&bounds, (noise, added), (level, &scores), control)
        })?;
        Ok(list!(
            bands = describe_bands(bands.restore(&vec![0.0; bounds.len()], scale))
        ))
    })
}

/// The innovations of one completion. Any targets are the rows' random effects, which are drawn
/// with it and taken away.
#[extendr]
fn arma_residuals(input: List) -> List {
    respond(input, |input| {
        let (shape, model, data) = (read_shape(input)?, read_model(input)?, read_data(input)?);
        let (parameters, scale) = (input.numbers("parameters")?, data.scale.abs());
        let (noise, seed, is_quick) = (
            read_noise(input, &shape, scale)?,
            input.seed()?,
            input.flag("quick")?,
        );
        let (innovations, completed, sampler) = input.run(|control| {
            let (mut values, sampler) = if is_quick {
                (
                    complete_quickly(&model, (&[], &parameters), &data, seed, control)?,
                    Sampler::Unneeded,
                )
            } else {
                complete_once(&model, &parameters, &data, seed, control)?
            };
            let completed = values.clone();
            if shape.periods.len() > values.len() {
                model.remove_targets(&parameters, scale, &mut values, seed)?;
            }
            Ok((
                shape
                    .form(&parameters, scale)?
                    .innovations(&values, noise)?,
                completed,
                sampler,
            ))
        })?;
        Ok(describe_residuals(
            &data,
            innovations.into_iter().unzip(),
            &completed,
            sampler,
        ))
    })
}

extendr_module! {
    mod arma;
    fn arma_fit;
    fn arma_inquire;
    fn arma_fit_by_imputation;
    fn arma_survey;
    fn arma_query;
    fn arma_window;
    fn arma_integrated_likelihoods;
    fn arma_one_step;
    fn arma_residuals;
}
