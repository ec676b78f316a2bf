//! Estimating a state-space model.

use super::query::read_terms;
use super::{read_measurement, read_table};
use crate::bridge::{Input, respond};
use crate::inference::{describe_degrees, describe_findings, describe_fit, read_inquiry};
use extendr_api::prelude::*;
use limen_core::error::Result;
use limen_core::filter::{Effects, Pace, Problem};

/// The element `values`, in which `NA` marks a parameter to estimate.
fn read_values(input: &Input) -> Result<Vec<Option<f64>>> {
    let values = input.numbers("values")?.into_iter();
    Ok(values.map(|x| (!x.is_nan()).then_some(x)).collect())
}

/// The result of `work` on the problem, off R's thread.
fn with_problem<T: Send>(
    input: &Input,
    work: impl FnOnce(&Problem) -> Result<T> + Send,
) -> Result<T> {
    let measurement = read_measurement(&input.list("model")?)?;
    let table = read_table(input, measurement)?;
    let (design, answer_design) = (input.matrix("design")?, input.matrix("binary_design")?);
    let (contrasts, terms) = (input.matrix("contrasts")?, read_terms(input)?);
    let (values, memory) = (read_values(input)?, input.number("memory")?);
    let term_values: Result<Vec<_>> = input.lists("terms")?.iter().map(read_values).collect();
    let initial = input.has("initial").then(|| input.numbers("initial"));
    let (term_values, initial) = (term_values?, initial.transpose()?);
    input.run(|control| {
        let trials = &table.trials(0..table.size);
        work(&Problem {
            trials,
            design: design.as_ref(),
            answer_design: answer_design.as_ref(),
            contrasts: contrasts.as_ref(),
            effects: &Effects::new(terms, trials, &[])?,
            measurement,
            values: std::array::from_fn(|k| values[k]),
            term_values: &term_values,
            initial: initial.map(|moments| (moments[0], moments[1])),
            memory,
            pace: Pace::new(control),
        })
    })
}

#[extendr]
fn ssm_height(input: List) -> List {
    respond(input, |input| {
        Ok(list!(
            log_likelihood = with_problem(input, |problem| problem.height())?
        ))
    })
}

#[extendr]
fn ssm_fit(input: List) -> List {
    respond(input, |input| {
        let fit = with_problem(input, |problem| problem.fit())?;
        let method = match fit.accuracy {
            accuracy if accuracy.unchecked => "expectation propagation",
            accuracy if accuracy.by_quadrature => "quadrature",
            _ => "exact",
        };
        Ok(list!(
            fit = describe_fit(&fit.maximum),
            degrees = describe_degrees(&fit.degrees),
            method = method,
            quadrature_gap = fit.accuracy.gap
        ))
    })
}

/// Answers the element `questions`; without it, gives the degrees of freedom near the estimates.
#[extendr]
fn ssm_inquire(input: List) -> List {
    respond(input, |input| {
        if !input.has("questions") {
            let estimates = input.numbers("estimates")?;
            let degrees = with_problem(input, |problem| problem.degrees_near(&estimates))?;
            return Ok(describe_degrees(&degrees));
        }
        let inquiry = read_inquiry(input)?;
        let findings = with_problem(input, |problem| inquiry.ask(problem.likelihood()))?;
        Ok(describe_findings(&findings, false))
    })
}

extendr_module! {
    mod fit;
    fn ssm_fit;
    fn ssm_inquire;
    fn ssm_height;
}
