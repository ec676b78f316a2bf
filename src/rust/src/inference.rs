//! Fits, their degrees of freedom and the questions about them, between R's lists and the core.

use crate::bridge::{Input, to_r_matrix};
use crate::expression::read_expression;
use extendr_api::prelude::{List, list};
use limen_core::error::Result;
use limen_core::inference::{Degrees, Findings, Fit, Inquiry, Link, Quantity, Question, Status};
use limen_core::latent::Errors;
use limen_core::linalg::flatten;

pub fn describe_fit(fit: &Fit) -> List {
    let word = |status: &Status| match status {
        Status::Estimated => "estimated",
        Status::Fixed => "fixed",
        Status::OnBoundary => "boundary",
        Status::Undetermined => "undetermined",
    };
    list!(
        estimates = fit.estimates.clone(),
        status = fit.status.iter().map(word).collect::<Vec<_>>(),
        covariance = to_r_matrix(fit.covariance.as_ref()),
        log_likelihood = fit.log_likelihood.value,
        log_likelihood_se = fit.log_likelihood.se,
        converged = fit.record.converged,
        record = list!(
            candidates = fit.record.candidates.clone(),
            corrections = fit.record.corrections as i32,
            errors_left = fit.record.errors_left
        )
    )
}

pub fn describe_degrees(found: &Degrees) -> List {
    let slopes = found.slopes.iter().flat_map(|own| flatten(own.as_ref()));
    list!(
        covariance = to_r_matrix(found.covariance.as_ref()),
        slopes = slopes.collect::<Vec<f64>>()
    )
}

/// Empty if there are none.
pub fn describe_errors(errors: Option<&Errors>) -> List {
    errors.map_or(list!(), |own| {
        list!(
            covariance = to_r_matrix(own.covariance.as_ref()),
            degrees = describe_degrees(&own.degrees)
        )
    })
}

/// A list with the `weights` of a contrast, an `expression`, or a `parameter`'s place and its
/// `link`.
fn read_quantity(input: &Input) -> Result<Quantity> {
    if input.has("weights") {
        return Ok(Quantity::Contrast(input.numbers("weights")?));
    }
    if input.has("expression") {
        return Ok(Quantity::Function(
            read_expression(&input.list("expression")?)?.into(),
        ));
    }
    let link = match input.text("link")?.as_str() {
        "endless" => Link::Endless,
        "log" => Link::Log,
        "atanh" => Link::Atanh,
        _ => Link::Identity,
    };
    Ok(Quantity::Parameter(input.indices("parameter")?[0], link))
}

/// A list of the quantities that are `held` at `values`, or of one with a `side` and a `ratio`.
fn read_question(input: &Input) -> Result<Question> {
    let held = input.lists("held")?;
    if input.has("side") {
        return Ok(Question::End {
            quantity: read_quantity(&held[0])?,
            side: input.number("side")?,
            ratio: input.number("ratio")?,
        });
    }
    let pairs = held.iter().zip(input.numbers("values")?);
    let pairs = pairs.map(|(own, value)| Ok((read_quantity(own)?, value)));
    Ok(Question::Ratio(pairs.collect::<Result<_>>()?))
}

pub fn read_inquiry(input: &Input) -> Result<Inquiry> {
    let questions = input.lists("questions")?;
    Ok(Inquiry {
        estimates: input.numbers("estimates")?,
        is_maximum: input.flag("is_maximum")?,
        questions: questions.iter().map(read_question).collect::<Result<_>>()?,
    })
}

pub fn describe_findings(findings: &Findings, is_steadied: bool) -> List {
    let each = || findings.answers.iter();
    list!(
        is_steadied = is_steadied,
        estimates = findings.estimates.clone(),
        values = each().map(|own| own.value).collect::<Vec<f64>>(),
        converged = each().map(|own| own.converged).collect::<Vec<bool>>()
    )
}
