//! What a fitted state-space model says: predictions, draws, effects and residuals.
//!
//! Besides `model` and `trials`, these take `terms` and `aims` from `ssm_query()` in R.

use super::{numbers_by_row, read_model, read_table, read_target};
use crate::bridge::{Input, respond, to_r_matrix};
use extendr_api::prelude::*;
use limen_core::error::{Error, Result};
use limen_core::filter::{
    Aim, Cluster, Draws, Effects, Level, Pace, Query, Table, Term, Wanted, for_each_subject,
};
use limen_core::linalg::Matrix;
use limen_core::random::Stream;

pub fn read_terms(input: &Input) -> Result<Vec<Term>> {
    let read = |term: &Input| {
        let level = |code: &f64| (!code.is_nan()).then(|| *code as usize - 1);
        Ok(Term {
            part: term.count("part")?,
            design: term.matrix("design")?,
            levels: term.numbers("level")?.iter().map(level).collect(),
            n_levels: term.count("n_levels")?,
        })
    };
    input.lists("terms")?.iter().map(read).collect()
}

fn read_aims(input: &Input, table: &Table) -> Result<Vec<Aim>> {
    let aims = input.list("aims")?;
    let mut positions = vec![0; table.size];
    (0..table.size).for_each(|position| positions[table.row(position)] = position);
    let aim = |(row, offset): (usize, f64)| Aim {
        position: positions[row],
        offset,
    };
    let rows = aims.indices("row")?.into_iter();
    Ok(rows.zip(aims.numbers("offset")?).map(aim).collect())
}

/// The result of `work` on each cluster, off R's thread.
fn by_cluster<T: Send>(
    input: &Input,
    work: impl for<'a> Fn(&Query<'a>, &'a Cluster, &mut Stream) -> Result<T> + Sync,
) -> Result<(Table, Vec<T>)> {
    let model = read_model(input)?.scalar();
    let model = model.ok_or(Error::Internal("a fit has one state".into()))?;
    let table = read_table(input, model.measurement)?;
    let (terms, aims) = (read_terms(input)?, read_aims(input, &table)?);
    let roots = input.lists("terms")?.into_iter();
    let roots = roots
        .map(|term| term.matrix("root"))
        .collect::<Result<Vec<_>>>()?;
    let (target, memory, seed) = (read_target(input)?, input.number("memory")?, input.seed()?);
    let results = input.run(|control| {
        control.plan(table.size);
        let trials = table.trials(0..table.size);
        let effects = Effects::new(terms, &trials, &aims)?;
        let query = Query {
            model,
            roots: &roots,
            effects: &effects,
            trials: &trials,
            aims: &aims,
            target,
            memory,
            pace: Pace::new(control),
        };
        let clusters = effects.clusters.iter().collect();
        for_each_subject(clusters, seed, |x, stream| work(&query, x, stream))
    })?;
    Ok((table, results))
}

/// The R matrix with these numbered rows of `width`, which are all there.
fn numbered_rows<'a>(rows: impl Iterator<Item = (usize, &'a [f64])> + Clone, width: usize) -> Robj {
    let mut matrix = Matrix::zeros(rows.clone().count(), width);
    for (row, values) in rows {
        (0..width).for_each(|column| matrix[(row, column)] = values[column]);
    }
    to_r_matrix(matrix.as_ref())
}

#[extendr]
fn ssm_predict(input: List) -> List {
    respond(input, |input| {
        let wanted = Wanted {
            smooth: input.flag("smooth")?,
            level: Level::new(input.number("level")?),
            scores: &input.numbers("scores")?,
        };
        let (_, clusters) = by_cluster(input, |query, x, _| query.summarise(x, wanted))?;
        let summaries = || clusters.iter().flat_map(|cluster| &cluster.summaries);
        let fields: Vec<(usize, [f64; 4])> = summaries()
            .map(|x| (x.aim, x.estimate))
            .map(|(aim, x)| (aim, [x.mean, x.sd, x.lower, x.upper]))
            .collect();
        let quantiles = summaries().map(|x| (x.aim, &x.quantiles[..]));
        Ok(list!(
            estimates = numbered_rows(fields.iter().map(|x| (x.0, &x.1[..])), 4),
            quantiles = numbered_rows(quantiles, wanted.scores.len()),
            log_likelihood = clusters.iter().map(|x| x.log_likelihood).sum::<f64>(),
            converged = clusters.iter().all(|cluster| cluster.converged)
        ))
    })
}

#[extendr]
fn ssm_paths(input: List) -> List {
    respond(input, |input| {
        let draws = Draws {
            count: input.count("n")?,
            of_effects: input.count("n_effects")?,
            completing: input.flag("completing")?,
        };
        let (_, clusters) = by_cluster(input, |query, x, stream| query.draw(x, draws, stream))?;
        let paths = clusters.iter().flatten().map(|x| (x.0, &x.1[..]));
        Ok(list!(draws = numbered_rows(paths, draws.count)))
    })
}

/// A row for each coefficient of each level that bears on some trial.
#[extendr]
fn ssm_effects(input: List) -> List {
    respond(input, |input| {
        let (_, clusters) = by_cluster(input, |query, cluster, _| query.coefficients(cluster))?;
        let all = || clusters.iter().flatten();
        let from_one = |index: usize| index as i32 + 1;
        Ok(list!(
            term = all().map(|x| from_one(x.term)).collect::<Vec<_>>(),
            level = all().map(|x| from_one(x.level)).collect::<Vec<_>>(),
            column = all().map(|x| from_one(x.column)).collect::<Vec<_>>(),
            mean = all().map(|x| x.mean).collect::<Vec<_>>(),
            sd = all().map(|x| x.sd).collect::<Vec<_>>()
        ))
    })
}

/// Every cluster must be one subject, so that they come in the order of the trials.
#[extendr]
fn ssm_effect_residuals(input: List) -> List {
    respond(input, |input| {
        let (table, subjects) = by_cluster(input, |query, cluster, stream| {
            query.group(cluster).residuals(0, stream)
        })?;
        Ok(list!(values = numbers_by_row(&table, 1, subjects.iter())))
    })
}

extendr_module! {
    mod query;
    fn ssm_predict;
    fn ssm_paths;
    fn ssm_effects;
    fn ssm_effect_residuals;
}
