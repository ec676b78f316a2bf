//! State-space models: filters, smoothers, simulation and estimation.
//!
//! Each binding takes the lists `model` and `trials`, which `core_model()` and `core_trials()`
//! make in R, and returns its rows in the order of the user's data.

mod fit;
mod query;

use crate::bridge::{Input, respond};
use extendr_api::prelude::*;
use limen_core::error::{Error, Result};
use limen_core::filter::{
    Estimate, Grid, Level, Measurement, Method, Model, Noise, Pace, Table, Target, Task,
    Transition, Trial, for_each_subject, simulate,
};
use limen_core::random::Stream;
use std::ops::Range;

fn read_measurement(model: &Input) -> Result<Measurement> {
    let (family, sigma) = (model.text("family")?, model.number("sigma")?);
    Ok(Measurement {
        noise: match family.as_str() {
            "gamma" => Noise::gamma(sigma),
            _ => Noise::Normal { sd: sigma },
        },
        logged: family != "gaussian",
        answer_per_response: model.number("binary_response")?,
    })
}

fn read_model(input: &Input) -> Result<Model> {
    let model = input.list("model")?;
    let start = model.numbers("initial_mean")?;
    Ok(Model {
        initial: Transition::restart(start, model.matrix("initial_covariance")?),
        transition: Transition {
            matrix: model.matrix("transition")?,
            drift: model.numbers("drift")?,
            covariance: model.matrix("covariance")?,
        },
        loadings: [model.numbers("loading")?, model.numbers("binary_state")?],
        measurement: read_measurement(&model)?,
    })
}

fn read_table(input: &Input, measurement: Measurement) -> Result<Table> {
    let columns = input.list("trials")?;
    let order = columns.has("order").then(|| columns.indices("order"));
    let table = Table {
        size: columns.count("size")?,
        order: order.transpose()?,
        gaps: columns.numbers("gap")?,
        lower: columns.numbers("lower")?,
        upper: columns.numbers("upper")?,
        offsets: columns.numbers("offset")?,
        answers: columns.numbers("binary")?,
        answer_offsets: columns.numbers("binary_offset")?,
    };
    Ok(table.linked(measurement))
}

/// Runs `work` on each subject's positions in `table`, off R's thread.
fn by_subject<T: Send>(
    input: &Input,
    table: &Table,
    work: impl Fn(Range<usize>, Pace, &mut Stream) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let seed = input.seed()?;
    input.run(|control| {
        control.plan(table.size);
        for_each_subject(table.subjects(), seed, |positions, stream| {
            work(positions, Pace::new(control), stream)
        })
    })
}

/// R vectors, by row and then by coordinate, of the `N` fields of values that come trial after
/// trial for each subject.
fn by_row<'a, T: 'a, const N: usize>(
    table: &Table,
    dimension: usize,
    subjects: impl Iterator<Item = &'a Vec<T>>,
    fields: impl Fn(&T) -> [f64; N],
) -> [Doubles; N] {
    let mut vectors = [(); N].map(|_| Doubles::new(table.size * dimension));
    let mut columns = vectors.each_mut().map(|vector| &mut **vector);
    let mut position = 0;
    for values in subjects {
        for coordinates in values.chunks_exact(dimension) {
            for (coordinate, value) in coordinates.iter().enumerate() {
                let index = coordinate * table.size + table.row(position);
                for (column, field) in columns.iter_mut().zip(fields(value)) {
                    column[index] = field.into();
                }
            }
            position += 1;
        }
    }
    vectors
}

/// The same for plain numbers.
fn numbers_by_row<'a>(
    table: &Table,
    dimension: usize,
    subjects: impl Iterator<Item = &'a Vec<f64>>,
) -> Robj {
    let [vector] = by_row(table, dimension, subjects, |value| [*value]);
    vector.into()
}

fn read_target(input: &Input) -> Result<Target> {
    Ok(match input.text("target")?.as_str() {
        "signal" => Target::Signal,
        "response" => Target::Response,
        _ => Target::State,
    })
}

fn read_task<'a>(input: &Input, model: &'a Model) -> Result<Task<'a>> {
    let method = match input.text("method")?.as_str() {
        "exact" => Method::Exact,
        "gaussian" => Method::Gaussian,
        "moment" => Method::Moment,
        "deletion" => Method::Deletion,
        "imputation" => Method::Imputation {
            draws: input.count("m")?,
        },
        "particle" => Method::Particle {
            count: input.count("particles")?,
        },
        other => return Err(Error::Internal(format!("there is no method `{other}`"))),
    };
    Ok(Task {
        model,
        method,
        smooth: input.flag("smooth")?,
        level: Level::new(input.number("level")?),
        memory: input.number("memory")?,
    })
}

#[extendr]
fn ssm_states(input: List) -> List {
    respond(input, |input| {
        let model = read_model(input)?;
        let (table, task) = (
            read_table(input, model.measurement)?,
            read_task(input, &model)?,
        );
        let subjects = by_subject(input, &table, |positions, pace, stream| {
            task.run(&table, positions, pace, stream)
        })?;
        let estimates = subjects.iter().map(|subject| &subject.estimates);
        let fields = |x: &Estimate| [x.mean, x.sd, x.lower, x.upper];
        let [mean, sd, lower, upper] = by_row(&table, model.dimension(), estimates, fields);
        let sizes = subjects.iter().map(|subject| &subject.effective_sizes);
        let has_sizes = matches!(task.method, Method::Particle { .. });
        let sizes = if has_sizes {
            numbers_by_row(&table, 1, sizes)
        } else {
            ().into()
        };
        Ok(list!(
            mean = mean,
            sd = sd,
            lower = lower,
            upper = upper,
            effective_size = sizes,
            log_likelihood = subjects.iter().map(|x| x.log_likelihood).sum::<f64>(),
            converged = subjects.iter().all(|subject| subject.converged)
        ))
    })
}

#[extendr]
fn ssm_densities(input: List) -> List {
    respond(input, |input| {
        let model = read_model(input)?;
        let (table, task) = (
            read_table(input, model.measurement)?,
            read_task(input, &model)?,
        );
        let (flags, points) = (input.numbers("wanted")?, input.count("points")?);
        let wanted = |trial: &Trial| flags[trial.row as usize] != 0.0;
        let subjects = by_subject(input, &table, |positions, pace, stream| {
            task.densities(&table.trials(positions), wanted, points, pace, stream)
        })?;
        let (mut rows, mut states, mut densities) = (Vec::new(), Vec::new(), Vec::new());
        for (position, curve) in subjects.iter().flatten().enumerate() {
            rows.extend(curve.iter().map(|_| table.row(position) as i32 + 1));
            states.extend(curve.iter().map(|point| point.0));
            densities.extend(curve.iter().map(|point| point.1));
        }
        Ok(list!(row = rows, state = states, density = densities))
    })
}

/// One number for each row, from `work` on each subject's grid.
fn from_grids(input: &Input, work: fn(Grid, &mut Stream) -> Result<Vec<f64>>) -> Result<List> {
    let model = read_model(input)?.scalar();
    let model = model.ok_or(Error::Internal("the grid needs one state".into()))?;
    let (table, memory) = (
        read_table(input, model.measurement)?,
        input.number("memory")?,
    );
    let subjects = by_subject(input, &table, |positions, pace, stream| {
        work(
            Grid::new(model, &table.trials(positions), memory, pace),
            stream,
        )
    })?;
    Ok(list!(values = numbers_by_row(&table, 1, subjects.iter())))
}

#[extendr]
fn ssm_residuals(input: List) -> List {
    respond(input, |input| {
        from_grids(input, |grid, stream| grid.residuals(stream))
    })
}

#[extendr]
fn ssm_complete(input: List) -> List {
    respond(input, |input| {
        from_grids(input, |grid, stream| {
            grid.resolving_missing().draw_responses(stream)
        })
    })
}

#[extendr]
fn ssm_simulate(input: List) -> List {
    respond(input, |input| {
        let model = read_model(input)?;
        let table = read_table(input, model.measurement)?;
        let subjects = by_subject(input, &table, |positions, pace, stream| {
            simulate(&model, &table.trials(positions), pace, stream)
        })?;
        let states = subjects.iter().map(|subject| &subject.0);
        let responses = subjects.iter().map(|subject| &subject.1);
        Ok(list!(
            state = numbers_by_row(&table, model.dimension(), states),
            response = numbers_by_row(&table, 1, responses)
        ))
    })
}

extendr_module! {
    mod filter;
    use fit;
    use query;
    fn ssm_states;
    fn ssm_densities;
    fn ssm_residuals;
    fn ssm_complete;
    fn ssm_simulate;
}
