//! Summaries, correlations and rank statistics of independent values.

use crate::bridge::{Input, respond};
use extendr_api::prelude::*;
use limen_core::error::{Result, unless_infeasible};
use limen_core::interval::Interval;
use limen_core::sample::{
    Figure, LogNormal, NormalFit, Stratum, bootstrap_by_order, concordance, correlate,
    median_slope, peto_test,
};

fn read_groups(input: &Input) -> Result<Vec<Vec<Interval>>> {
    input
        .lists("groups")?
        .iter()
        .map(Input::intervals)
        .collect()
}

/// For each group: the standard deviation, the logs of the mean and standard deviation of the
/// exponential, and the quantile at each score. Each is an estimate and the ends of its interval.
#[extendr]
fn sample_normal_fits(input: List) -> List {
    respond(input, |input| {
        let (groups, ratios) = (read_groups(input)?, input.numbers("ratios")?);
        let mut figures = vec![Figure::Sd, Figure::LogMeanOfExp, Figure::LogSdOfExp];
        figures.extend(input.numbers("scores")?.into_iter().map(Figure::Quantile));
        let values = input.run(|control| {
            control.map_in_parallel(groups.len(), |group| {
                let fit = NormalFit::new(&groups[group], ratios[group]);
                figures.iter().flat_map(|&own| fit.estimate(own)).collect()
            })
        })?;
        Ok(list!(values = <[Vec<f64>]>::concat(&values)))
    })
}

/// For each group, the summaries of its rows and then of each resample.
#[extendr]
fn sample_order_regressions(input: List) -> List {
    respond(input, |input| {
        let (groups, probs) = (read_groups(input)?, input.numbers("probs")?);
        let (n, seed) = (input.count("n")?, input.seed()?);
        let values = input.run(|control| {
            control.map_in_parallel(groups.len(), |group| {
                bootstrap_by_order(&groups[group], &probs, n, seed).concat()
            })
        })?;
        Ok(list!(values = values.concat()))
    })
}

/// For each group of logs, under its fitted `means` and `sds`: its summary, and its completed rows.
#[extendr]
fn sample_completions(input: List) -> List {
    respond(input, |input| {
        let (groups, reaches) = (read_groups(input)?, input.numbers("reaches")?);
        let (means, sds) = (input.numbers("means")?, input.numbers("sds")?);
        let (mut summaries, mut values) = (Vec::new(), Vec::new());
        for (index, rows) in groups.iter().enumerate() {
            let fit = LogNormal(means[index], sds[index]);
            summaries.extend(fit.summarise(rows, reaches[index]));
            values.extend(fit.complete(rows));
        }
        Ok(list!(summaries = summaries, values = values))
    })
}

#[extendr]
fn sample_kendall(input: List) -> List {
    respond(input, |input| {
        let read = |own: &Input| Ok([own.list("x")?.intervals()?, own.list("y")?.intervals()?]);
        let strata = input
            .lists("strata")?
            .iter()
            .map(read)
            .collect::<Result<Vec<_>>>()?;
        let (found, slope) = input.run(|control| {
            let each: Vec<_> = strata.iter().map(|[x, y]| concordance(x, y)).collect();
            Ok((each, median_slope(&strata, control)?))
        })?;
        Ok(list!(
            score = found.iter().map(|own| own.score).sum::<f64>(),
            variance = found.iter().map(|own| own.variance).sum::<f64>(),
            slope = slope
        ))
    })
}

#[extendr]
fn sample_peto(input: List) -> List {
    respond(input, |input| {
        let read = |own: &Input| {
            let (ranks, groups) = (own.indices("rank")?, own.indices("group")?);
            let events = own.numbers("event")?;
            let row = |i: usize| (ranks[i], events[i] != 0.0, groups[i]);
            Ok(Stratum::new((0..ranks.len()).map(row).collect()))
        };
        let strata = input
            .lists("strata")?
            .iter()
            .map(read)
            .collect::<Result<Vec<_>>>()?;
        let (size, most, seed) = (input.count("n_groups")?, input.count("n")?, input.seed()?);
        let found = input.run(|control| peto_test(strata, size, most, seed, control))?;
        Ok(list!(
            statistic = found.observed,
            n_informed = found.n_informed as f64,
            others = found.others,
            n_reaching = found.n_reaching as f64
        ))
    })
}

/// For each pair of the groups: the correlation, its likelihood ratio, its two ends, and whether
/// their searches converged.
#[extendr]
fn sample_correlations(input: List) -> List {
    respond(input, |input| {
        let (groups, ratios) = (read_groups(input)?, input.numbers("ratios")?);
        let (firsts, seconds) = (input.indices("firsts")?, input.indices("seconds")?);
        let of_pair = |index: usize| -> Result<[f64; 5]> {
            let rows = groups[firsts[index]].iter().zip(&groups[seconds[index]]);
            let whole = rows.filter(|(x, y)| !x.is_missing() && !y.is_missing());
            let rows: Vec<[Interval; 2]> = whole.map(|(&x, &y)| [x, y]).collect();
            let found = unless_infeasible(correlate(&rows, ratios[index]))?;
            Ok(found.map_or([f64::NAN; 5], |own| {
                [
                    own.estimate,
                    own.ratio,
                    own.ends[0],
                    own.ends[1],
                    own.converged.into(),
                ]
            }))
        };
        let values = input.run(|control| {
            let each = control.map_in_parallel(ratios.len(), of_pair)?;
            each.into_iter().collect::<Result<Vec<_>>>()
        })?;
        Ok(list!(values = values.concat()))
    })
}

extendr_module! {
    mod sample;
    fn sample_normal_fits;
    fn sample_order_regressions;
    fn sample_completions;
    fn sample_kendall;
    fn sample_peto;
    fn sample_correlations;
}
