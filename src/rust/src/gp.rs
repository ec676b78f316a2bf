//! `censored_gp()` and the methods of its fits.

use crate::bridge::{Input, respond, to_r_matrix};
use crate::curve::read_curve;
use crate::inference::{describe_errors, describe_fit};
use crate::latent::{
    answer_inquiry, answer_query, answer_residuals, read_data, read_fixed, read_mean_prior,
    with_problem,
};
use crate::terms::{read_sharing, read_terms};
use extendr_api::prelude::*;
use limen_core::component::{Composite, Noise, Versions};
use limen_core::diagnostics::Diagnostics;
use limen_core::error::{Error, Result};
use limen_core::gp::{Curves, Engine};
use limen_core::inference::{Space, maximise};
use limen_core::latent::bayes::{Settings, sample_posterior};
use limen_core::latent::classes::{Assigned, Classes};
use limen_core::latent::{
    Budget, Data, Guided, Mode, Prior, Problem, Propagated, conclude_with_errors, fit_tails,
    log_width, plausible_parameters, surprises,
};
use limen_core::linalg::{Matrix, flatten};
use std::sync::Arc;

const ENGINES: [(&str, Engine); 3] = [
    ("dense", Engine::Dense),
    ("multilevel", Engine::Multilevel),
    ("markov", Engine::Markov),
];

/// `None` for "auto".
fn read_engine(input: &Input) -> Result<Option<Engine>> {
    let name = input.text("engine")?;
    Ok(ENGINES.iter().find(|own| own.0 == name).map(|own| own.1))
}

fn read_model(input: &Input) -> Result<Composite> {
    let engine = read_engine(input)?.ok_or(Error::Internal("no engine was planned".into()))?;
    model_with(input, engine)
}

fn model_with(input: &Input, engine: Engine) -> Result<Composite> {
    let (n_rows, n_targets) = (input.count("n_rows")?, input.count("n_targets")?);
    let terms = read_terms(&input.lists("terms")?, n_rows, engine)?;
    Ok(Composite::new(
        terms,
        n_rows,
        n_targets,
        engine.dense_up_to(),
    ))
}

/// The model of some `classes` of the subjects, from one whose rows stand once for each class.
/// `subjects` has each row's.
fn assign(whole: &Composite, subjects: &[usize], classes: &[usize]) -> Composite {
    let point = |(row, &subject): (usize, &usize)| row + subjects.len() * classes[subject];
    whole.with_rows(subjects.iter().enumerate().map(point).collect())
}

fn read_prior(input: &Input) -> Result<Prior> {
    Ok(
        match (
            input.text("family")?.as_str(),
            &input.numbers("values")?[..],
        ) {
            ("normal", &[mean, sd]) => Prior::Normal { mean, sd },
            ("lognormal", &[meanlog, sdlog]) => Prior::LogNormal { meanlog, sdlog },
            ("inverse_gamma", &[shape, scale]) => Prior::InverseGamma { shape, scale },
            ("uniform", _) => Prior::Uniform,
            (other, _) => return Err(Error::Internal(format!("unknown prior {other}"))),
        },
    )
}

/// The model's coordinates, with the elements `starts` and `priors` if they are there.
fn read_space(input: &Input, model: &Composite, data: &Data) -> Result<Guided<impl Space + use<>>> {
    let starts = input
        .has("starts")
        .then(|| input.matrix("starts"))
        .transpose()?;
    let rows = starts.iter().flat_map(Matrix::row_iter);
    let starts: Vec<Vec<f64>> = rows.map(|row| row.iter().copied().collect()).collect();
    let priors = input
        .has("priors")
        .then(|| input.lists("priors"))
        .transpose()?;
    let priors = priors
        .iter()
        .flatten()
        .map(read_prior)
        .collect::<Result<Vec<_>>>()?;
    Ok(Guided::new(
        model.space(&read_fixed(input)?, data),
        &starts,
        &priors,
    ))
}

fn read_budget(input: &Input) -> Result<Budget> {
    Ok(Budget {
        n_pairs: input.count("pairs")?,
        n_rounds: input.count("rounds")?,
    })
}

/// Runs `work` on the problem that the input poses, and its model.
fn with_gp<T: Send>(
    input: &Input,
    work: impl FnOnce(Problem, &Composite) -> Result<T> + Send,
) -> Result<T> {
    let (model, data) = (&read_model(input)?, &read_data(input)?);
    let space = &read_space(input, model, data)?;
    with_problem(input, (model, space, data), |problem| work(problem, model))
}

fn stack_rows(rows: &[Vec<f64>]) -> Robj {
    let width = rows.first().map_or(0, Vec::len);
    to_r_matrix(Matrix::from_fn(rows.len(), width, |i, j| rows[i][j]).as_ref())
}

/// The engine's error at the element `parameters`.
#[extendr]
fn gp_covariance_error(input: List) -> List {
    respond(input, |input| {
        let error = read_model(input)?.covariance_error(&input.numbers("parameters")?)?;
        Ok(list!(error = error))
    })
}

/// The engine, and what it needs.
#[extendr]
fn gp_plan(input: List) -> List {
    respond(input, |input| {
        let (terms, data) = (input.lists("terms")?, read_data(input)?);
        let is_curve = |term: &&Input| term.text("kind").is_ok_and(|kind| kind == "curve");
        let read = |term: &Input| Ok((read_curve(term)?, read_sharing(term)?));
        let own = terms
            .iter()
            .filter(is_curve)
            .map(read)
            .collect::<Result<Vec<_>>>()?;
        let curves = Curves {
            terms: own
                .iter()
                .map(|(curve, sharing)| (curve, sharing))
                .collect(),
            n_rows: data.n_rows(),
            has_effects: input.flag("has_effects")?,
        };
        let engine = read_engine(input)?.unwrap_or_else(|| curves.engine());
        let model = model_with(input, engine)?;
        Ok(list!(
            engine = ENGINES.iter().find(|own| own.1 == engine).map(|own| own.0),
            bytes = curves.bytes_needed(engine, &model, data.censored.len()),
            largest_block = model.largest_block() as f64,
            has_series = model.has_series()
        ))
    })
}

/// With the engine's error there.
fn describe_mode(mode: &Mode, model: &Composite) -> Result<List> {
    Ok(list!(
        parameters = mode.parameters.clone(),
        height = mode.height,
        information = to_r_matrix(mode.information.as_ref()),
        covariance_error = model.covariance_error(&mode.parameters)?
    ))
}

/// The posterior's highest mode.
#[extendr]
fn gp_mode(input: List) -> List {
    respond(input, |input| {
        let (model, data) = (&read_model(input)?, &read_data(input)?);
        let space = &read_space(input, model, data)?;
        describe_mode(
            &with_problem(input, (model, space, data), Mode::highest)?,
            model,
        )
    })
}

/// The same for the mode that is nearest to the start of each of the `tries`, which are models of
/// the same rows.
#[extendr]
fn gp_nearest_modes(input: List) -> List {
    respond(input, |input| {
        let (tries, tolerance) = (input.lists("tries")?, input.number("tolerance")?);
        let data = &read_data(&tries[0])?;
        let models = tries.iter().map(read_model).collect::<Result<Vec<_>>>()?;
        let read = |(own, model): (&Input, _)| {
            Ok((read_space(own, model, data)?, own.matrix("information")?))
        };
        let guides = tries.iter().zip(&models).map(read);
        let guides = guides.collect::<Result<Vec<_>>>()?;
        let modes = input.run(|control| {
            let mut problems = Vec::new();
            for (model, (space, information)) in models.iter().zip(&guides) {
                problems.push((
                    Problem {
                        model,
                        space,
                        data,
                        control,
                    },
                    information.as_ref(),
                ));
            }
            Mode::nearest(&problems, tolerance)
        })?;
        let describe = |(mode, model): (&Option<Mode>, _)| {
            mode.as_ref()
                .map_or(Ok(list!()), |own| describe_mode(own, model))
        };
        let modes = modes.iter().zip(&models).map(describe);
        Ok(list!(
            modes = List::from_values(modes.collect::<Result<Vec<_>>>()?)
        ))
    })
}

#[extendr]
fn gp_log_width(input: List) -> List {
    respond(input, |input| {
        Ok(list!(
            value = with_gp(input, |problem, _| log_width(problem))?
        ))
    })
}

#[extendr]
fn gp_fit(input: List) -> List {
    respond(input, |input| {
        let is_restricted = input.has("restricted_errors");
        let (fit, error, errors) = with_gp(input, |problem, model| {
            let summit = maximise(&Propagated::new(problem, false))?;
            let (fit, errors) = conclude_with_errors(&summit, is_restricted)?;
            let error = model.covariance_error(&fit.estimates[problem.data.n_coefficients()..])?;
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
        let (model, data) = (&read_model(input)?, &read_data(input)?);
        answer_inquiry(input, (model, &read_space(input, model, data)?, data))
    })
}

/// Values of the parameters for bands to average over.
#[extendr]
fn gp_ensemble(input: List) -> List {
    respond(input, |input| {
        let budget = read_budget(input)?;
        let found = with_gp(input, |problem, _| plausible_parameters(problem, budget))?;
        Ok(list!(
            centre = found.centre,
            members = stack_rows(&found.members),
            converged = found.converged
        ))
    })
}

/// The stand-in for t noise.
#[extendr]
fn gp_tails(input: List) -> List {
    respond(input, |input| {
        let (model, data) = (&read_model(input)?, &read_data(input)?);
        let space = read_space(input, model, data)?;
        let start = (input.numbers("inflations")?, input.number("nu").ok());
        let inflated = |own: &[f64]| model.with_noise(Noise::uneven(1.0, own.to_vec()));
        let tails = input.run(|control| fit_tails(inflated, space, data, start, control))?;
        Ok(list!(
            inflations = tails.inflations,
            nu = tails.nu,
            log_nu_variance = tails.log_nu_variance,
            log_likelihood = tails.log_likelihood,
            correction = tails.correction,
            parameters = tails.parameters,
            converged = tails.converged
        ))
    })
}

#[extendr]
fn gp_surprises(input: List) -> List {
    respond(input, |input| {
        let (model, data) = (&read_model(input)?, &read_data(input)?);
        let parameters = input.numbers("parameters")?;
        let scores = input.run(|control| surprises(model, &parameters, data, control))?;
        Ok(list!(scores = scores))
    })
}

#[extendr]
fn gp_sample_posterior(input: List) -> List {
    respond(input, |input| {
        let (whole, data) = (&read_model(input)?, &read_data(input)?);
        let subjects = input.indices("subjects").unwrap_or_default();
        let model_of = |classes: &[usize]| Arc::new(assign(whole, &subjects, classes)) as Assigned;
        let read_classes = |own: Input| {
            Ok(Classes {
                model_of: &model_of,
                chances: own.matrix("chances")?,
                groups: own.indices("groups")?,
                prior: own.matrix("prior")?,
            })
        };
        let classes = input.list("classes").ok().map(read_classes).transpose()?;
        let likeliest = classes
            .as_ref()
            .map(|own| assign(whole, &subjects, &own.likeliest()));
        let model = likeliest.as_ref().unwrap_or(whole);
        let settings = Settings {
            classes,
            budget: read_budget(input)?,
            mean_prior: read_mean_prior(input, data)?,
            n_chains: input.count("chains")?,
            n_warm_up: input.count("warmup")?,
            n_draws: input.count("draws")?,
            thin: input.count("thin")?,
            seed: input.seed()?,
        };
        let parts = (model as _, &read_space(input, model, data)? as _, data);
        let posterior = with_problem(input, parts, |own| sample_posterior(own, &settings))?;
        let classes = posterior.classes.concat().into_iter();
        Ok(list!(
            draws = to_r_matrix(posterior.draws.as_ref()),
            kept = posterior
                .kept
                .iter()
                .map(|&draw| draw as i32 + 1)
                .collect::<Vec<i32>>(),
            completions = to_r_matrix(posterior.completions.as_ref()),
            classes = classes.map(|class| class as i32 + 1).collect::<Vec<i32>>()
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

/// With `versions`, which are the subjects' classes in each column, the last parameter picks one.
#[extendr]
fn gp_query(input: List) -> List {
    respond(input, |input| {
        let model = &read_model(input)?;
        if !input.has("versions") {
            return answer_query(input, model, model);
        }
        let (subjects, classes) = (input.indices("subjects")?, input.indices("versions")?);
        let each = classes.chunks(input.matrix("versions")?.nrows());
        let versions = &Versions(each.map(|own| assign(model, &subjects, own)).collect());
        answer_query(input, versions, versions)
    })
}

/// The targets' prior variances without noise, a row for each row of the parameters.
#[extendr]
fn gp_variances(input: List) -> List {
    respond(input, |input| {
        let (model, parameters) = (read_model(input)?, input.matrix("parameters")?);
        let first = input.count("n_rows")?;
        let targets = first..first + input.count("n_targets")?;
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
    respond(input, |input| answer_residuals(input, &read_model(input)?))
}

extendr_module! {
    mod gp;
    fn gp_plan;
    fn gp_mode;
    fn gp_nearest_modes;
    fn gp_log_width;
    fn gp_fit;
    fn gp_inquire;
    fn gp_covariance_error;
    fn gp_ensemble;
    fn gp_tails;
    fn gp_surprises;
    fn gp_sample_posterior;
    fn chain_diagnostics;
    fn gp_query;
    fn gp_variances;
    fn gp_residuals;
}
