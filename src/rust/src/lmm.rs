//! `censored_lmm()` and the methods of its fits.

use crate::bridge::{Input, respond, to_r_matrix};
use crate::inference::{describe_degrees, describe_findings, describe_fit, read_inquiry};
use crate::latent::{answer_query, answer_residuals, read_data, read_fixed};
use crate::terms::read_terms;
use extendr_api::prelude::*;
use limen_core::component::{Composite, Work};
use limen_core::error::Result;
use limen_core::gp::Engine;
use limen_core::latent::{Data, stand_ins};
use limen_core::mixed::{
    Guess, Links, Mixed, Mixture, Odds, Options, draw_linked, draw_precisions, log_likelihoods,
};

/// Joined rows up to this many form one matrix.
const DENSE_UP_TO: usize = 30;
/// About the features that a level of a covariance over visits takes, for the estimate of memory.
const USUAL_RANK: usize = 10;

fn read_model(input: &Input) -> Result<Composite> {
    let (n_rows, n_targets) = (
        input.count("n_rows")?,
        input.count("n_targets").unwrap_or(0),
    );
    let components = read_terms(&input.lists("terms")?, n_rows, Engine::Dense)?;
    Ok(Composite::new(components, n_rows, n_targets, DENSE_UP_TO))
}

fn read_links(input: &Input, data: &Data) -> Result<Links> {
    if !input.has("links") {
        return Ok(Links::default());
    }
    let own = input.list("links")?;
    let ends = own
        .indices("rows")?
        .into_iter()
        .zip(own.indices("sources")?);
    let (known, design) = (own.numbers("offset")?, own.matrix("design")?);
    Ok(Links::new(ends.collect(), &known, design.as_ref(), data))
}

fn read_odds(input: &Input) -> Result<Odds> {
    Ok(Odds {
        design: input.matrix("design")?,
        offset: input.numbers("offset")?,
    })
}

fn read_mixture(input: Input) -> Result<Mixture> {
    let read_zeros = |own: Input| {
        let marks = own.numbers("may_be_zero")?.into_iter();
        Ok((read_odds(&own)?, marks.map(|mark| mark != 0.0).collect()))
    };
    let read_guess = |own: &Input| {
        Ok(Guess {
            memberships: own.numbers("memberships")?,
            odds: own.numbers("odds")?,
        })
    };
    let (guesses, ends) = (input.lists("guesses")?, input.numbers("ends")?);
    Ok(Mixture {
        n_classes: input.count("count")?,
        runs: ends
            .windows(2)
            .map(|own| own[0] as usize..own[1] as usize)
            .collect(),
        classes: read_odds(&input.list("classes")?)?,
        zeros: input.list("zeros").ok().map(read_zeros).transpose()?,
        basis: input.matrix("basis")?,
        guesses: guesses.iter().map(read_guess).collect::<Result<_>>()?,
        fewest: (
            input.number("fewest_subjects")?,
            input.number("fewest_rows")?,
        ),
        is_ranked: input.flag("is_ranked")?,
    })
}

/// For a fit if the input has `n_censored`, and otherwise for predictions.
#[extendr]
fn lmm_memory(input: List) -> List {
    respond(input, |input| {
        let work = match input.has("n_censored") {
            true => Work::Fit {
                n_censored: input.count("n_censored")?,
            },
            false => Work::Prediction,
        };
        Ok(list!(
            bytes = read_model(input)?.bytes_needed(USUAL_RANK, work)
        ))
    })
}

/// Runs `work` on the model that the input poses, off R's thread.
fn with_mixed<T: Send>(input: &Input, work: impl FnOnce(Mixed) -> Result<T> + Send) -> Result<T> {
    let (model, data, fixed) = (&read_model(input)?, &read_data(input)?, &read_fixed(input)?);
    let options = &Options {
        is_restricted: input.flag("reml")?,
        of_smooths: input.indices("of_smooths").unwrap_or_default(),
        has_tails: input.flag("has_tails")?,
        weights: input.numbers("weights").unwrap_or_default(),
        links: read_links(input, data)?,
        mixture: input.list("mixture").ok().map(read_mixture).transpose()?,
    };
    input.run(|control| {
        work(Mixed {
            model,
            data,
            fixed,
            options,
            control,
        })
    })
}

#[extendr]
fn lmm_fit(input: List) -> List {
    respond(input, |input| {
        let (found, is_by_subject) = with_mixed(input, |mixed| {
            Ok((
                mixed.fit()?,
                mixed.options.is_by_subject(mixed.model, mixed.data),
            ))
        })?;
        Ok(list!(
            fit = describe_fit(&found.fit),
            degrees = describe_degrees(&found.degrees),
            is_restricted = found.is_restricted,
            is_steadied = found.is_steadied,
            is_by_subject = is_by_subject
        ))
    })
}

/// Answers the element `questions`; without it, gives the design's degrees of freedom.
#[extendr]
fn lmm_inquire(input: List) -> List {
    respond(input, |input| {
        if !input.has("questions") {
            let estimates = input.numbers("estimates")?;
            let degrees = with_mixed(input, |mixed| mixed.design_degrees(&estimates))?;
            return Ok(describe_degrees(&degrees));
        }
        let inquiry = read_inquiry(input)?;
        let is_steadied = input.has("is_steadied");
        let (findings, is_steadied) = with_mixed(input, |mixed| mixed.ask(&inquiry, is_steadied))?;
        Ok(describe_findings(&findings, is_steadied))
    })
}

/// Each row's membership and its chance of being a true zero, and `n` draws of the zeros.
#[extendr]
fn lmm_hidden(input: List) -> List {
    respond(input, |input| {
        let (n, seed) = (input.count("n")?, input.seed()?);
        let hidden = with_mixed(input, |mixed| mixed.hidden(n, seed))?;
        Ok(list!(
            memberships = hidden.memberships,
            zero_chances = hidden.zero_chances,
            zeros = to_r_matrix(hidden.zeros.as_ref())
        ))
    })
}

#[extendr]
fn lmm_log_likelihoods(input: List) -> List {
    respond(input, |input| {
        let (model, bounds) = (read_model(input)?, input.intervals()?);
        let at = (&input.matrix("means")?, &input.matrix("parameters")?);
        let values = input.run(|control| log_likelihoods(&model, &bounds, at, control))?;
        Ok(list!(values = to_r_matrix(values.as_ref())))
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
    respond(input, |input| answer_residuals(input, &read_model(input)?))
}

#[extendr]
fn lmm_stand_ins(input: List) -> List {
    respond(input, |input| {
        let (model, data) = (read_model(input)?, read_data(input)?);
        let parameters = input.numbers("parameters")?;
        let (values, extra) =
            input.run(|control| stand_ins(&model, &parameters, &data, control))?;
        Ok(list!(values = values, extra = extra))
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

/// Joint draws of the censored rows, a column for each, for an input with no unknown coefficient.
#[extendr]
fn lmm_draw_linked(input: List) -> List {
    respond(input, |input| {
        let (model, data) = (read_model(input)?, read_data(input)?);
        let (links, parameters) = (read_links(input, &data)?, input.numbers("parameters")?);
        let (at, wanted) = (
            (&[][..], &parameters[..]),
            (input.count("n")?, input.seed()?),
        );
        let draws =
            input.run(|control| draw_linked((&model, &links), &data, at, wanted, control))?;
        Ok(list!(
            draws = to_r_matrix(data.restore_completions(draws.as_ref()).as_ref())
        ))
    })
}

extendr_module! {
    mod lmm;
    fn lmm_memory;
    fn lmm_fit;
    fn lmm_inquire;
    fn lmm_hidden;
    fn lmm_log_likelihoods;
    fn lmm_query;
    fn lmm_residuals;
    fn lmm_stand_ins;
    fn lmm_precisions;
    fn lmm_draw_linked;
}
