//! `censored_gp()` and the methods of its fits.

use crate::bridge::{Input, respond, to_r_matrix};
use crate::curve::read_kernel;
use crate::inference::{describe_errors, describe_fit};
use crate::latent::{
    answer_inquiry, answer_query, answer_residuals, read_data, read_fixed, read_mean_prior,
    with_problem,
};
use crate::random::read_random;
use extendr_api::prelude::*;
use limen_core::component::MOST_PIVOTS;
use limen_core::diagnostics::Diagnostics;
use limen_core::error::{Error, Result};
use limen_core::gp::{Engine, Gp, Point, Points, Structure, unbridged_gaps};
use limen_core::inference::{Space, maximise};
use limen_core::latent::bayes::{Prior, Settings, sample_posterior};
use limen_core::latent::{
    Data, Propagated, Resumed, conclude_with_errors, fit_tails, plausible_parameters, surprises,
    survey,
};
use limen_core::linalg::{Matrix, flatten};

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
        input.numbers("with_mean").ok(),
    );
    let point = |i: usize| Point {
        time: times[i],
        group: groups[i],
        with_mean: with_mean.as_ref().is_none_or(|marks| marks[i] != 0.0),
        subject: subjects.as_ref().map(|codes| codes[i]),
    };
    Ok((0..times.len()).map(point).collect())
}

fn read_structure(input: &Input) -> Result<Structure> {
    let optional = |name: &str| {
        let kernel = input.has(name).then(|| read_kernel(&input.list(name)?));
        kernel.transpose()
    };
    let sizes = input.numbers("n_subjects")?.into_iter().map(|n| n as usize);
    Ok(Structure {
        mean: read_kernel(&input.list("kernel")?)?,
        subject: optional("subject_kernel")?,
        shared: optional("shared_kernel")?,
        sum_to_zero: input.flag("sum_to_zero")?.then(|| sizes.collect()),
        most_pivots: input.count("pivots").unwrap_or(MOST_PIVOTS),
        has_smooth_mean: input.flag("has_smooth_mean")?,
        spreads: input.count("spreads").ok(),
        has_response: input.has("has_response"),
        range: input.numbers("range").ok().map(|ends| (ends[0], ends[1])),
    })
}

fn read_rows_and_targets(input: &Input) -> Result<Points> {
    let all = read_points(input)?;
    let mut points = Points {
        n_rows: all.len(),
        all,
        targets_have_noise: false,
        inflations: input.numbers("inflations").unwrap_or_default(),
    };
    if input.has("targets") {
        let targets = input.list("targets")?;
        points.all.extend(read_points(&targets)?);
        points.targets_have_noise = targets.flag("with_noise")?;
    }
    Ok(points)
}

fn read_gp(input: &Input) -> Result<Gp> {
    let name = input.text("engine")?;
    let engine = ENGINES
        .iter()
        .find(|engine| engine.0 == name)
        .map(|engine| engine.1);
    let points = read_rows_and_targets(input)?;
    let effects = read_random(input, points.n_rows)?;
    Ok(Gp::new(read_structure(input)?, &points, effects, engine))
}

/// The model's coordinates, starting from the rows of the element `resume` if it is there.
fn read_space(input: &Input, gp: &Gp, data: &Data) -> Result<Resumed<impl Space + use<>>> {
    let points = input
        .matrix("resume")
        .unwrap_or_else(|_| Matrix::zeros(0, 0));
    Ok(Resumed {
        space: gp.model.space(&read_fixed(input)?, data),
        points: points
            .row_iter()
            .map(|row| row.iter().copied().collect())
            .collect(),
    })
}

fn stack_rows(rows: &[Vec<f64>]) -> Robj {
    let width = rows.first().map_or(0, Vec::len);
    to_r_matrix(Matrix::from_fn(rows.len(), width, |i, j| rows[i][j]).as_ref())
}

fn describe_prior(prior: Prior) -> List {
    let (family, values) = match prior {
        Prior::Normal { mean, sd } => ("normal", [mean, sd]),
        Prior::LogNormal { meanlog, sdlog } => ("lognormal", [meanlog, sdlog]),
        Prior::InverseGamma { shape, scale } => ("inverse_gamma", [shape, scale]),
    };
    list!(family = family, values = values.to_vec())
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

/// The engine, what it needs, the response's spread, and the kernels' default priors.
#[extendr]
fn gp_plan(input: List) -> List {
    respond(input, |input| {
        let (gp, data) = (read_gp(input)?, read_data(input)?);
        let kernels = [&gp.structure.mean]
            .into_iter()
            .chain(&gp.structure.subject)
            .chain(&gp.structure.shared);
        let priors = kernels.flat_map(|kernel| {
            let prior = |role| kernel.default_prior(role, &gp.scales, data.scale.abs());
            kernel
                .roles()
                .into_iter()
                .map(prior)
                .collect::<Vec<Prior>>()
        });
        Ok(list!(
            engine = ENGINES
                .iter()
                .find(|engine| engine.1 == gp.engine)
                .map(|engine| engine.0),
            bytes = gp.bytes_needed(data.censored.len()),
            largest_block = gp.model.largest_block() as f64,
            has_series = gp.model.has_series(),
            scale = data.scale.abs(),
            priors = List::from_values(priors.map(describe_prior).collect::<Vec<List>>())
        ))
    })
}

#[extendr]
fn gp_survey(input: List) -> List {
    respond(input, |input| {
        let (gp, data) = (&read_gp(input)?, &read_data(input)?);
        let (model, space) = (&gp.model, &read_space(input, gp, data)?);
        let found = with_problem(input, (model, space, data), survey)?;
        Ok(list!(
            log_likelihood = found.log_likelihood,
            parameters = space.parameters(&found.points[0]),
            resume = stack_rows(&found.points)
        ))
    })
}

#[extendr]
fn gp_fit(input: List) -> List {
    respond(input, |input| {
        let (gp, data) = (&read_gp(input)?, &read_data(input)?);
        let (model, space) = (&gp.model, &read_space(input, gp, data)?);
        let is_restricted = input.has("restricted_errors");
        let (fit, error, errors) = with_problem(input, (model, space, data), |problem| {
            let summit = maximise(&Propagated::new(problem, false))?;
            let (fit, errors) = conclude_with_errors(&summit, is_restricted)?;
            let error = model.covariance_error(&fit.estimates[data.n_coefficients()..])?;
            Ok((fit, error, errors))
        })?;
        Ok(list!(
            fit = describe_fit(&fit),
            covariance_error = error,
            restricted = describe_errors(errors.as_ref())
        ))
    })
}

#[extendr]
fn gp_inquire(input: List) -> List {
    respond(input, |input| {
        let (gp, data) = (&read_gp(input)?, &read_data(input)?);
        answer_inquiry(input, (&gp.model, &read_space(input, gp, data)?, data))
    })
}

/// Values of the parameters for bands to average over, found from the best start.
#[extendr]
fn gp_ensemble(input: List) -> List {
    respond(input, |input| {
        let (gp, data) = (&read_gp(input)?, &read_data(input)?);
        let (model, space) = (&gp.model, &read_space(input, gp, data)?);
        let members = with_problem(input, (model, space, data), |problem| {
            plausible_parameters(problem, &space.starts()[0], |own| gp.joint_log_prior(own))
        })?;
        Ok(list!(parameters = stack_rows(&members)))
    })
}

/// The stand-in for t noise.
#[extendr]
fn gp_tails(input: List) -> List {
    respond(input, |input| {
        let (gp, data) = (&read_gp(input)?, &read_data(input)?);
        let space = read_space(input, gp, data)?;
        let start = (input.numbers("inflations")?, input.number("nu").ok());
        let model = |inflations: &[f64]| gp.inflated(inflations);
        let tails = input.run(|control| fit_tails(model, space, data, start, control))?;
        Ok(list!(
            inflations = tails.inflations,
            nu = tails.nu,
            log_nu_variance = tails.log_nu_variance,
            log_likelihood = tails.log_likelihood,
            correction = tails.correction,
            resume = stack_rows(&[tails.point]),
            converged = tails.converged
        ))
    })
}

#[extendr]
fn gp_surprises(input: List) -> List {
    respond(input, |input| {
        let (gp, data) = (&read_gp(input)?, &read_data(input)?);
        let parameters = input.numbers("parameters")?;
        let scores = input.run(|control| surprises(&gp.model, &parameters, data, control))?;
        Ok(list!(scores = scores))
    })
}

#[extendr]
fn gp_gaps(input: List) -> List {
    respond(input, |input| {
        let (structure, points) = (read_structure(input)?, read_rows_and_targets(input)?);
        let parameters = input.numbers("parameters")?;
        let sigma = parameters[parameters.len() - 1];
        let gaps = input.run(|_| unbridged_gaps(&structure, &points, &parameters, sigma))?;
        Ok(list!(
            group = gaps
                .iter()
                .map(|gap| gap.group as i32 + 1)
                .collect::<Vec<i32>>(),
            from = gaps.iter().map(|gap| gap.from).collect::<Vec<f64>>(),
            to = gaps.iter().map(|gap| gap.to).collect::<Vec<f64>>()
        ))
    })
}

#[extendr]
fn gp_sample_posterior(input: List) -> List {
    respond(input, |input| {
        let (gp, data) = (&read_gp(input)?, &read_data(input)?);
        let space = &read_space(input, gp, data)?;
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
        let posterior = with_problem(input, (&gp.model, space, data), |problem| {
            sample_posterior(problem, &settings)
        })?;
        Ok(list!(
            draws = to_r_matrix(posterior.draws.as_ref()),
            kept = posterior
                .kept
                .iter()
                .map(|&draw| draw as i32 + 1)
                .collect::<Vec<i32>>(),
            completions = to_r_matrix(posterior.completions.as_ref())
        ))
    })
}

/// Of each column of the `draws`, whose chains lie one after another.
#[extendr]
fn chain_diagnostics(input: List) -> List {
    respond(input, |input| {
        let (draws, n_chains) = (input.matrix("draws")?, input.count("chains")?);
        let of_column = |j: usize| Diagnostics::new(draws.col_as_slice(j), n_chains);
        let found: Vec<Diagnostics> = (0..draws.ncols()).map(of_column).collect();
        let each = |pick: fn(&Diagnostics) -> f64| found.iter().map(pick).collect::<Vec<f64>>();
        Ok(list!(
            rhat = each(|own| own.rhat),
            ess_bulk = each(|own| own.ess_bulk),
            ess_tail = each(|own| own.ess_tail)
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

/// The targets' prior variances without noise, a row for each row of the parameters.
#[extendr]
fn gp_variances(input: List) -> List {
    respond(input, |input| {
        let (points, parameters) = (read_rows_and_targets(input)?, input.matrix("parameters")?);
        let (model, targets) = (read_gp(input)?.model, points.n_rows..points.all.len());
        let of_row = |row: usize| {
            let evaluated = model.at(&flatten(parameters.subrows(row, 1)), 1.0)?;
            Ok(targets
                .clone()
                .map(|point| evaluated.shared_variance(point))
                .collect())
        };
        let rows = (0..parameters.nrows())
            .map(of_row)
            .collect::<Result<Vec<_>>>()?;
        Ok(list!(variances = stack_rows(&rows)))
    })
}

#[extendr]
fn gp_residuals(input: List) -> List {
    respond(input, |input| {
        answer_residuals(input, &read_gp(input)?.model)
    })
}

extendr_module! {
    mod gp;
    fn gp_plan;
    fn gp_survey;
    fn gp_fit;
    fn gp_inquire;
    fn gp_ensemble;
    fn gp_tails;
    fn gp_surprises;
    fn gp_gaps;
    fn gp_sample_posterior;
    fn chain_diagnostics;
    fn gp_query;
    fn gp_variances;
    fn gp_residuals;
}
