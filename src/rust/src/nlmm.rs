//! `censored_nlmm()` and the methods of its fits.

use crate::bridge::{Input, respond, to_r_matrix};
use crate::expression::read_expression;
use crate::inference::{describe_degrees, describe_findings, describe_fit, read_inquiry};
use crate::latent::read_fixed;
use extendr_api::prelude::*;
use limen_core::error::{Error, Result};
use limen_core::expression::Dose;
use limen_core::nonlinear::{self, Block, Effects, Guesses, Model, Outcome, Rows, Target, Targets};

fn read_model(input: &Input) -> Result<Model> {
    Ok(Model {
        expression: read_expression(&input.list("expression")?)?,
        is_linked: input
            .numbers("is_linked")?
            .iter()
            .map(|&own| own != 0.0)
            .collect(),
        owners: input.indices("owners")?,
        random: input.indices("random")?,
        is_correlated: input.flag("is_correlated")?,
    })
}

/// The blocks have these `sizes`, and take so many of the doses in turn.
fn read_rows(input: &Input) -> Result<Rows> {
    let doses = input
        .numbers("dose_times")?
        .into_iter()
        .zip(input.numbers("dose_amounts")?);
    let (mut doses, mut end) = (doses.map(|(time, amount)| Dose { time, amount }), 0);
    let block = |(size, n_doses): (f64, f64)| {
        end += size as usize;
        Block {
            rows: end - size as usize..end,
            doses: doses.by_ref().take(n_doses as usize).collect(),
        }
    };
    Ok(Rows {
        bounds: input.intervals()?,
        design: input.matrix("design")?,
        offsets: input.matrix("offsets")?,
        covariates: input.matrix("covariates")?,
        blocks: input
            .numbers("sizes")?
            .into_iter()
            .zip(input.numbers("n_doses")?)
            .map(block)
            .collect(),
    })
}

#[extendr]
fn nlmm_fit(input: List) -> List {
    respond(input, |input| {
        let (model, rows, fixed) = (read_model(input)?, read_rows(input)?, read_fixed(input)?);
        let guesses = Guesses {
            levels: input.matrix("guesses")?,
            widths: input.numbers("widths")?,
            coefficients: input.numbers("unit_coefficients")?,
            lateness: input.numbers("lateness")?,
            kinds: input.indices("kinds")?,
            places: input.numbers("places")?,
        };
        Ok(
            match input.run(|control| nonlinear::fit((&model, &rows, control), &guesses, &fixed))? {
                Outcome::Fitted(fit, degrees) => list!(
                    fit = describe_fit(&fit),
                    degrees = describe_degrees(&degrees)
                ),
                Outcome::Flat {
                    coefficients,
                    direction,
                } => list!(coefficients = coefficients, direction = direction),
            },
        )
    })
}

#[extendr]
fn nlmm_inquire(input: List) -> List {
    respond(input, |input| {
        let (model, rows, fixed) = (read_model(input)?, read_rows(input)?, read_fixed(input)?);
        let inquiry = read_inquiry(input)?;
        let findings =
            input.run(|control| nonlinear::ask((&model, &rows, control), &inquiry, &fixed))?;
        Ok(describe_findings(&findings, false))
    })
}

/// Gives the `means` of the `targets` if there is no `n`, their `quantiles` if there are `chances`,
/// and otherwise their `draws`. Each of their blocks has a fitted `source`, or `NA`.
#[extendr]
fn nlmm_query(input: List) -> List {
    respond(input, |input| {
        let (model, rows, targets) = (
            read_model(input)?,
            read_rows(input)?,
            read_rows(&input.list("targets")?)?,
        );
        let unfitted = if input.flag("is_typical")? {
            Effects::Zero
        } else {
            Effects::Unknown
        };
        let sources = input.optional_indices("sources")?.into_iter();
        let effects: Vec<Effects> = sources
            .map(|own| own.map_or(unfitted, Effects::Fitted))
            .collect();
        let estimates = input.matrix("estimates")?;
        let (model, rows, targets, effects, estimates) =
            (&model, &rows, &targets, &effects[..], estimates.as_ref());
        macro_rules! ask {
            (|$name:ident| $work:expr) => {
                input.run(|control| {
                    let $name = Targets {
                        model,
                        rows,
                        targets,
                        effects,
                        estimates,
                        control,
                    };
                    $work
                })?
            };
        }
        if !input.has("n") {
            let found = ask!(|own| own.means());
            return Ok(list!(
                means = to_r_matrix(found.values.as_ref()),
                effect_means = to_r_matrix(found.effect_means.as_ref()),
                effect_sds = to_r_matrix(found.effect_sds.as_ref())
            ));
        }
        let target = match input.text("target")?.as_str() {
            "subject" => Target::Curve,
            "response" => Target::Measurement,
            "both" => Target::CurveAndError,
            name => return Err(Error::Internal(format!("unknown target `{name}`"))),
        };
        let n = input.count("n")?;
        if input.has("chances") {
            let chances = input.numbers("chances")?;
            return Ok(list!(
                quantiles = to_r_matrix(ask!(|own| own.quantiles(target, n, &chances)).as_ref())
            ));
        }
        let seed = input.seed()?;
        Ok(list!(
            draws = to_r_matrix(ask!(|own| own.draws(target, n, seed)).as_ref())
        ))
    })
}

extendr_module! {
    mod nlmm;
    fn nlmm_fit;
    fn nlmm_inquire;
    fn nlmm_query;
}
