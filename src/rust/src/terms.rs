//! The list of terms that every Gaussian model sends, as components. `R/terms.R` describes it.

use crate::bridge::{Input, respond, to_r_matrix};
use crate::curve::read_curve;
use extendr_api::prelude::*;
use limen_core::component::mixed::{Distance, Effects, Pattern, Table, Visits};
use limen_core::component::{Component, Composite, Noise, Penalised, Shape, Sharing, Slot};
use limen_core::error::{Error, Result};
use limen_core::gp::Engine;
use limen_core::linalg::{Matrix, flatten};
use std::sync::Arc;

const PATTERNS: [(&str, Pattern); 5] = [
    ("us", Pattern::Unstructured),
    ("cs", Pattern::Compound),
    ("ar1", Pattern::Autoregressive),
    ("toep", Pattern::Toeplitz),
    ("ad", Pattern::Antedependent),
];

/// The `engine` says which curves take their state-space form.
pub fn read_terms(terms: &[Input], n_rows: usize, engine: Engine) -> Result<Vec<Component>> {
    let read_term = |term: &Input| {
        let slots = term
            .has("slots")
            .then(|| term.lists("slots")?.iter().map(read_slot).collect());
        Ok(Component {
            shape: read_shape(term, n_rows, engine)?,
            sharing: read_sharing(term)?,
            slots: slots.transpose()?,
        })
    };
    terms.iter().map(read_term).collect()
}

fn read_slot(slot: &Input) -> Result<Slot> {
    Ok(Slot {
        factor: slot.number("factor")?,
        parameters: slot.indices("parameters")?,
    })
}

pub fn read_sharing(term: &Input) -> Result<Sharing> {
    let levels = term.optional_indices("level")?;
    Ok(if term.text("kind")? == "noise" {
        Sharing::Alone(levels.iter().map(Option::is_some).collect())
    } else if term.has("pools") {
        Sharing::SumToZero {
            levels,
            pools: term.indices("pools")?,
            sizes: term.numbers("sizes")?.iter().map(|&n| n as usize).collect(),
        }
    } else {
        Sharing::Levels(levels)
    })
}

fn read_shape(term: &Input, n_rows: usize, engine: Engine) -> Result<Arc<dyn Shape>> {
    Ok(match term.text("kind")?.as_str() {
        "curve" => {
            let mut curve = read_curve(term)?;
            curve.series_from = engine.series_from(&curve);
            Arc::new(curve)
        }
        "noise" => Arc::new(read_noise(term)?),
        "smooth" => Arc::new(Penalised::new(
            term.matrix("design")?.as_ref(),
            term.matrix("penalties")?.as_ref(),
        )),
        "effects" => {
            let (design, is_correlated) = (term.matrix("design")?, term.flag("is_correlated")?);
            Arc::new(Effects::new(design.as_ref(), n_rows, is_correlated))
        }
        "sp_exp" => {
            let (places, levels) = (term.matrix("design")?, term.optional_indices("level")?);
            Arc::new(Distance::new(places.as_ref(), &levels[..n_rows]))
        }
        name => {
            let known = PATTERNS.iter().find(|own| own.0 == name);
            let unknown = || Error::Internal(format!("unknown kind of term `{name}`"));
            let table = Table {
                size: term.count("size")?,
                pattern: known.ok_or_else(unknown)?.1,
                is_heterogeneous: term.flag("is_heterogeneous")?,
            };
            let visits = term.indices("design")?;
            let units = term.numbers("units").unwrap_or(vec![1.0; table.n_sds()]);
            Arc::new(Visits {
                table,
                visits,
                units,
            })
        }
    })
}

/// A point's level is the number of its sigma.
fn read_noise(term: &Input) -> Result<Noise> {
    let (start, units) = (term.number("start")?, term.numbers("units")?);
    let groups = term.indices("level")?;
    let noise = match units == [1.0] && groups.iter().all(|&group| group == 0) {
        true => Noise::new(start),
        false => Noise::grouped(start, groups, units),
    };
    Ok(noise.inflated(term.numbers("inflations").unwrap_or_default()))
}

/// The covariance of the `points` of each of the `blocks`, or of each independent run of rows.
/// Those under each row of `parameters` stand side by side.
#[extendr]
fn term_covariances(input: List) -> List {
    respond(input, |input| {
        let (n_rows, parameters) = (input.count("n_rows")?, input.matrix("parameters")?);
        let terms = read_terms(&input.lists("terms")?, n_rows, Engine::Dense)?;
        let model = Composite::new(terms, n_rows, input.count("n_targets")?, usize::MAX);
        let blocks: Vec<Vec<usize>> = match input.has("blocks") {
            true => input
                .lists("blocks")?
                .iter()
                .map(|own| own.indices("points"))
                .collect::<Result<_>>()?,
            false => model
                .independent_runs()
                .into_iter()
                .map(Vec::from_iter)
                .collect(),
        };
        let covariances = input.run(|control| {
            let wide = |points: &Vec<usize>| {
                Matrix::zeros(points.len(), points.len() * parameters.nrows())
            };
            let mut covariances: Vec<Matrix> = blocks.iter().map(wide).collect();
            for row in 0..parameters.nrows() {
                control.check()?;
                let evaluated = model.at(&flatten(parameters.subrows(row, 1)), 1.0)?;
                for (own, points) in covariances.iter_mut().zip(&blocks) {
                    own.subcols_mut(row * points.len(), points.len())
                        .copy_from(evaluated.block(points));
                }
            }
            Ok(covariances)
        })?;
        Ok(list!(
            covariances =
                List::from_values(covariances.iter().map(|own| to_r_matrix(own.as_ref())))
        ))
    })
}

extendr_module! {
    mod terms;
    fn term_covariances;
}
