//! `censored_lmm()` and the methods of its fits.

use crate::bridge::{Input, respond, to_r_matrix};
use crate::latent::{answer_query, answer_residuals, describe_fit, read_data, read_fixed};
use crate::random::{describe_small_sample, read_random};
use extendr_api::prelude::*;
use limen_core::component::{Component, Composite, Noise};
use limen_core::error::Result;
use limen_core::latent::leave_one_out;
use limen_core::mixed::{Options, bracket_covariance, draw_precisions, fit_mixed};

/// Joined rows up to this many form one matrix.
const DENSE_UP_TO: usize = 30;
const NOISE_START: f64 = 0.6;
/// About the features that a level of a covariance over visits takes, for the estimate of memory.
const USUAL_RANK: usize = 10;

fn read_model(input: &Input) -> Result<Composite> {
    let (n_rows, n_targets) = (
        input.count("n_rows")?,
        input.count("n_targets").unwrap_or(0),
    );
    let mut components = read_random(input, n_rows)?;
    if input.flag("has_noise")? {
        let (noise, in_targets) = (Noise { start: NOISE_START }, input.flag("with_noise"));
        components.push(Component::noise(
            noise,
            n_rows,
            n_targets,
            in_targets.unwrap_or(false),
        ));
    }
    Ok(Composite::new(components, n_rows, n_targets, DENSE_UP_TO))
}

#[extendr]
fn lmm_memory(input: List) -> List {
    respond(input, |input| {
        Ok(list!(bytes = read_model(input)?.bytes_needed(USUAL_RANK)))
    })
}

#[extendr]
fn lmm_fit(input: List) -> List {
    respond(input, |input| {
        let (model, data, fixed) = (read_model(input)?, read_data(input)?, read_fixed(input)?);
        let options = Options {
            is_restricted: input.flag("reml")?,
            has_tails: input.flag("has_tails")?,
            weights: input.numbers("weights").unwrap_or_default(),
        };
        let (fit, small_sample) =
            input.run(|control| fit_mixed(&model, &data, &fixed, &options, control))?;
        let parameters = &fit.estimates[data.n_coefficients()..];
        let is_wanted = options.is_restricted && !data.censored.is_empty();
        // A singular covariance leaves the degrees of freedom as they are.
        let bracket = is_wanted
            .then(|| {
                input.run(|_| Ok(bracket_covariance(&model, &data, parameters, &options).ok()))
            })
            .transpose()?;
        let bracket = bracket.flatten().into_iter().flatten();
        Ok(list!(
            bracket = List::from_values(
                bracket
                    .map(|own| to_r_matrix(own.as_ref()))
                    .collect::<Vec<_>>()
            ),
            fit = describe_fit(&fit),
            small_sample = describe_small_sample(&small_sample),
            is_by_subject = options.is_by_subject(&model, &data)
        ))
    })
}

#[extendr]
fn lmm_query(input: List) -> List {
    respond(input, |input| {
        let model = read_model(input)?;
        answer_query(input, &model, &model)
    })
}

#[extendr]
fn lmm_residuals(input: List) -> List {
    respond(input, |input| {
        let model = &read_model(input)?;
        answer_residuals(input, model, |parameters, scale, values| {
            leave_one_out(model, parameters, scale, values)
        })
    })
}

#[extendr]
fn lmm_precisions(input: List) -> List {
    respond(input, |input| {
        let (model, data) = (read_model(input)?, read_data(input)?);
        let (parameters, wanted) = (
            input.numbers("parameters")?,
            (input.count("n")?, input.seed()?),
        );
        let draws =
            input.run(|control| draw_precisions(&model, &data, &parameters, wanted, control))?;
        Ok(list!(precisions = to_r_matrix(draws.as_ref())))
    })
}

extendr_module! {
    mod lmm;
    fn lmm_memory;
    fn lmm_fit;
    fn lmm_query;
    fn lmm_residuals;
    fn lmm_precisions;
}
