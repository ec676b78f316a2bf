//! `censored_gp()` and the methods of its fits.

use crate::bridge::{Input, respond, to_r_matrix};
use crate::curve::read_kernel;
use crate::latent::{
    answer_query, answer_residuals, describe_fit, read_data, read_fixed, read_mean_prior,
};
use extendr_api::prelude::*;
use limen_core::error::{Error, Result};
use limen_core::gp::{Engine, Gp, Point, Points, Structure};
use limen_core::latent::bayes::{Prior, Settings, sample_posterior};
use limen_core::latent::{Problem, leave_one_out, maximise_likelihood};

const ENGINES: [(&str, Engine); 3] = [
    ("dense", Engine::Dense),
    ("multilevel", Engine::Multilevel),
    ("markov", Engine::Markov),
];

/// The rows, or the targets. They have the mean curve unless `with_mean` says otherwise.
fn read_points(input: &Input) -> Result<Vec<Point>> {
    let (times, groups) = (input.numbers("time")?, input.indices("group")?);
    let (subjects, with_mean) = (
        input.indices("subject").ok(),
        input.flag("with_mean").unwrap_or(true),
    );
    let point = |i: usize| Point {
        time: times[i],
        group: groups[i],
        with_mean,
        subject: subjects.as_ref().map(|codes| codes[i]),
    };
    Ok((0..times.len()).map(point).collect())
}

fn read_gp(input: &Input) -> Result<Gp> {
    let subject = input
        .has("subject_kernel")
        .then(|| read_kernel(&input.list("subject_kernel")?));
    let sizes = input.numbers("n_subjects")?.into_iter().map(|n| n as usize);
    let structure = Structure {
        mean: read_kernel(&input.list("kernel")?)?,
        subject: subject.transpose()?,
        sum_to_zero: input.flag("sum_to_zero")?.then(|| sizes.collect()),
        most_pivots: input
            .count("pivots")
            .unwrap_or(limen_core::component::MOST_PIVOTS),
    };
    let all = read_points(input)?;
    let mut points = Points {
        n_rows: all.len(),
        all,
        targets_have_noise: false,
    };
    if input.has("targets") {
        let targets = input.list("targets")?;
        points.all.extend(read_points(&targets)?);
        points.targets_have_noise = targets.flag("with_noise")?;
    }
    let name = input.text("engine")?;
    let engine = ENGINES
        .iter()
        .find(|engine| engine.0 == name)
        .map(|engine| engine.1);
    Ok(Gp::new(structure, &points, Vec::new(), engine))
}

fn read_prior(input: &Input) -> Result<Prior> {
    let values = input.numbers("values")?;
    match input.text("family")?.as_str() {
        "normal" => Ok(Prior::Normal {
            mean: values[0],
            sd: values[1],
        }),
        "lognormal" => Ok(Prior::LogNormal {
            meanlog: values[0],
            sdlog: values[1],
        }),
        "inverse_gamma" => Ok(Prior::InverseGamma {
            shape: values[0],
            scale: values[1],
        }),
        other => Err(Error::Internal(format!("unknown prior {other}"))),
    }
}

/// The engine, what it needs, and the data's scales.
#[extendr]
fn gp_plan(input: List) -> List {
    respond(input, |input| {
        let (gp, data) = (read_gp(input)?, read_data(input)?);
        Ok(list!(
            engine = ENGINES
                .iter()
                .find(|engine| engine.1 == gp.engine)
                .map(|engine| engine.0),
            bytes = gp.bytes_needed(data.censored.len()),
            largest_block = gp.model.largest_block() as f64,
            gap = gp.scales.gap,
            span = gp.scales.span,
            scale = data.scale.abs()
        ))
    })
}

#[extendr]
fn gp_fit(input: List) -> List {
    respond(input, |input| {
        let (gp, data) = (&read_gp(input)?, &read_data(input)?);
        let space = &gp.model.space(&read_fixed(input)?, data);
        let (fit, error) = input.run(|control| {
            let fit = maximise_likelihood(Problem {
                model: &gp.model,
                space,
                data,
                control,
            })?;
            let error = gp
                .model
                .covariance_error(&fit.estimates[data.n_coefficients()..])?;
            Ok((fit, error))
        })?;
        Ok(list!(fit = describe_fit(&fit), covariance_error = error))
    })
}

#[extendr]
fn gp_sample_posterior(input: List) -> List {
    respond(input, |input| {
        let (gp, data) = (&read_gp(input)?, &read_data(input)?);
        let space = &gp.model.space(&read_fixed(input)?, data);
        let settings = Settings {
            priors: input
                .lists("priors")?
                .iter()
                .map(read_prior)
                .collect::<Result<_>>()?,
            mean_prior: read_mean_prior(input, data)?,
            n_chains: input.count("chains")?,
            n_warm_up: input.count("warmup")?,
            n_draws: input.count("draws")?,
            thin: input.count("thin")?,
            seed: input.seed()?,
        };
        let posterior = input.run(|control| {
            sample_posterior(
                Problem {
                    model: &gp.model,
                    space,
                    data,
                    control,
                },
                &settings,
            )
        })?;
        let each = || posterior.diagnostics.iter();
        Ok(list!(
            draws = to_r_matrix(posterior.draws.as_ref()),
            rhat = each().map(|own| own.rhat).collect::<Vec<f64>>(),
            ess_bulk = each().map(|own| own.ess_bulk).collect::<Vec<f64>>(),
            ess_tail = each().map(|own| own.ess_tail).collect::<Vec<f64>>(),
            kept = posterior
                .kept
                .iter()
                .map(|&draw| draw as i32 + 1)
                .collect::<Vec<i32>>(),
            completions = to_r_matrix(posterior.completions.as_ref())
        ))
    })
}

#[extendr]
fn gp_query(input: List) -> List {
    respond(input, |input| {
        let model = &read_gp(input)?.model;
        answer_query(input, model, model)
    })
}

#[extendr]
fn gp_residuals(input: List) -> List {
    respond(input, |input| {
        let gp = &read_gp(input)?.model;
        answer_residuals(input, gp, |parameters, scale, values| {
            leave_one_out(gp, parameters, scale, values)
        })
    })
}

extendr_module! {
    mod gp;
    fn gp_plan;
    fn gp_fit;
    fn gp_sample_posterior;
    fn gp_query;
    fn gp_residuals;
}
