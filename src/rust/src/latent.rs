//! What the bindings of Gaussian processes and ARMA series share.

use crate::bridge::{Input, to_r_matrix};
use crate::inference::{describe_degrees, describe_findings, read_inquiry};
use extendr_api::prelude::{List, list};
use limen_core::error::Result;
use limen_core::inference::{Space, locate};
use limen_core::latent::{
    Bands, Data, MeanPrior, Model, Predictable, Problem, Propagated, Purpose, Sample, Sampler,
    Targets, complete_once, design_degrees, leave_one_out, normalise, weighted_products,
};
use limen_core::linalg::{Matrix, difference, flatten};
use limen_core::random::{stream, subseed};

pub fn read_data(input: &Input) -> Result<Data> {
    Data::new(&input.intervals()?, input.matrix("design")?.as_ref())
}

/// The element `fixed`, in which `NA` marks a parameter to estimate.
pub fn read_fixed(input: &Input) -> Result<Vec<Option<f64>>> {
    Ok(input
        .numbers("fixed")?
        .into_iter()
        .map(|x| Some(x).filter(|x| !x.is_nan()))
        .collect())
}

pub fn read_mean_prior(input: &Input, data: &Data) -> Result<MeanPrior> {
    if !input.has("prior_mean") {
        return Ok(MeanPrior::flat(data.n_coefficients()));
    }
    Ok(MeanPrior::normal(
        &input.numbers("prior_mean")?,
        &input.numbers("prior_sd")?,
        data,
    ))
}

/// Runs `work` on the problem of a model and its space, off R's thread.
pub fn with_problem<T: Send>(
    input: &Input,
    (model, space, data): (&dyn Model, &dyn Space, &Data),
    work: impl FnOnce(Problem) -> Result<T> + Send,
) -> Result<T> {
    input.run(|control| {
        work(Problem {
            model,
            space,
            data,
            control,
        })
    })
}

/// Answers the element `questions`; without it, gives the design's degrees of freedom.
pub fn answer_inquiry(input: &Input, parts: (&dyn Model, &dyn Space, &Data)) -> Result<List> {
    if !input.has("questions") {
        let x = locate(&parts.2.mean_map(), parts.1, &input.numbers("estimates")?);
        let is_restricted = input.flag("is_restricted")?;
        let degrees = with_problem(input, parts, |problem| {
            design_degrees(problem, is_restricted, &x, None)
        })?;
        return Ok(describe_degrees(&degrees));
    }
    let inquiry = read_inquiry(input)?;
    let has_priors = input.has("priors");
    let ask = |problem: Problem| match Propagated::new(problem, false) {
        posterior if has_priors => inquiry.ask_near_mode(posterior),
        likelihood => inquiry.ask(likelihood),
    };
    Ok(describe_findings(&with_problem(input, parts, ask)?, false))
}

pub fn describe_sampler(sampler: Sampler) -> List {
    match sampler {
        Sampler::Unneeded => list!(method = "none"),
        Sampler::AcceptReject => list!(method = "accept-reject"),
        Sampler::Importance { effective_size } => {
            list!(method = "importance sampling", ess = effective_size)
        }
        Sampler::Chains(worst) => list!(
            method = "Markov chain",
            rhat = worst.rhat,
            ess = worst.ess_bulk
        ),
    }
}

pub fn describe_bands(bands: Bands) -> List {
    list!(
        fitted = bands.mean,
        sd = bands.sd,
        lower = bands.lower,
        upper = bands.upper,
        quantiles = bands.quantiles.concat()
    )
}

/// The sampler that did worst.
fn worst_sampler(samples: &[Sample]) -> Sampler {
    let worse = |a: Sampler, b: Sampler| match (a, b) {
        (Sampler::Chains(a), Sampler::Chains(b)) => Sampler::Chains(a.worst(b)),
        (Sampler::Chains(_), _) => a,
        _ => b,
    };
    samples
        .iter()
        .map(|sample| sample.completions.sampler)
        .fold(Sampler::Unneeded, worse)
}

/// Answers the element `want`: the targets' `"bands"`, their posterior `"draws"`, or their
/// `"prior"` draws. Draws come with the completions behind the first under each value of the
/// parameters, or behind all if it `completes_all`.
pub fn answer_query(input: &Input, model: &dyn Model, points: &dyn Predictable) -> Result<List> {
    if input.text("want")? == "products" {
        return answer_products(input, model);
    }
    let (data, design) = (read_data(input)?, input.matrix("target_design")?);
    let (prior, parameters) = (read_mean_prior(input, &data)?, input.matrix("parameters")?);
    let stored = input
        .has("completions")
        .then(|| input.matrix("completions"))
        .transpose()?;
    let (want, seed) = (input.text("want")?, input.seed()?);
    let count = input.has("n").then(|| input.count("n")).transpose()?;
    let purpose = match count {
        Some(n) if input.has("is_steering") => Purpose::Steering(n),
        Some(n) => Purpose::Draws(n),
        None if input.flag("for_plot").unwrap_or(false) => Purpose::Plot,
        None => Purpose::Average,
    };
    let level = input
        .has("level")
        .then(|| input.number("level"))
        .transpose()?;
    let scores = input.numbers("scores").unwrap_or_default();

    if want == "prior" {
        let draws = input.run(|control| {
            let predictor = points.predictor(&flatten(parameters.as_ref()), data.scale.abs())?;
            let mut draws = Matrix::zeros(design.nrows(), count.unwrap_or(1));
            for start in (0..draws.ncols()).step_by(32) {
                control.check()?;
                let width = 32.min(draws.ncols() - start);
                let batch = predictor
                    .draw_prior(width, &mut stream(seed, start as u64))?
                    .1;
                draws
                    .subcols_mut(start, width)
                    .copy_from(batch * data.scale.abs());
            }
            Ok(draws)
        })?;
        return Ok(list!(draws = to_r_matrix(draws.as_ref())));
    }
    let (samples, bands, draws) = input.run(|control| {
        let targets = Targets {
            model,
            data: &data,
            prior: &prior,
            points,
            design: design.as_ref(),
            control,
        };
        let samples = match &stored {
            Some(completions) => targets.stored(parameters.as_ref(), completions.as_ref()),
            None => targets.sample(parameters.as_ref(), purpose, subseed(seed, 0))?,
        };
        let bands = level
            .map(|level| targets.bands(&samples, level, &scores))
            .transpose()?;
        let draws = level
            .is_none()
            .then(|| targets.draws(&samples, subseed(seed, 1)))
            .transpose()?;
        Ok((samples, bands, draws))
    })?;
    let sampler = describe_sampler(worst_sampler(&samples));
    let Some(draws) = draws else {
        return Ok(list!(
            bands = describe_bands(bands.unwrap_or_default()),
            sampler = sampler
        ));
    };
    let n_completed = if input.has("completes_all") {
        count.unwrap_or(1)
    } else {
        1
    };
    let restore = |sample: &Sample| {
        let own = data.restore_completions(sample.completions.values.subrows(0, n_completed));
        flatten(own.transpose())
    };
    Ok(list!(
        draws = to_r_matrix(draws.as_ref()),
        completions = samples.iter().flat_map(restore).collect::<Vec<f64>>(),
        sampler = sampler
    ))
}

/// The products of some `columns`, under the two rows of `parameters`.
fn answer_products(input: &Input, model: &dyn Model) -> Result<List> {
    let (data, columns, parameters) = (
        read_data(input)?,
        input.matrix("columns")?,
        input.matrix("parameters")?,
    );
    let [own, other] = [0, 1].map(|row| flatten(parameters.subrows(row, 1)));
    let products = input.run(|control| {
        weighted_products(model, (&own, &other), &data, columns.as_ref(), control)
    })?;
    Ok(list!(products = to_r_matrix(products.as_ref())))
}

/// The residuals of one completion: normalised ones, or those from leaving each row out.
pub fn answer_residuals(input: &Input, model: &dyn Model) -> Result<List> {
    let (data, parameters) = (read_data(input)?, input.numbers("parameters")?);
    let (seed, is_normalized) = (input.seed()?, input.flag("is_normalized")?);
    let (found, values, sampler) = input.run(|control| {
        let (values, sampler) = complete_once(model, &parameters, &data, seed, control)?;
        let scale = data.scale.abs();
        let found = match is_normalized {
            true => normalise(model, &parameters, scale, &values)?,
            false => (
                leave_one_out(model, &parameters, scale, &values)?,
                vec![f64::NAN; values.len()],
            ),
        };
        Ok((found, values, sampler))
    })?;
    Ok(describe_residuals(&data, found, &values, sampler))
}

/// In the user's units. A drift is how far a row's completed value lies from its representative.
pub fn describe_residuals(
    data: &Data,
    (residuals, sds): (Vec<f64>, Vec<f64>),
    values: &[f64],
    sampler: Sampler,
) -> List {
    let times =
        |factor: f64, values: Vec<f64>| values.iter().map(|x| x * factor).collect::<Vec<_>>();
    list!(
        residuals = times(data.scale.signum(), residuals),
        sds = times(data.scale.abs(), sds),
        drifts = times(data.scale, difference(values, &data.representatives())),
        sampler = describe_sampler(sampler)
    )
}
