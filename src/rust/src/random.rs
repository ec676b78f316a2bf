//! The random terms of a formula as components.

use crate::bridge::Input;
use limen_core::component::Component;
use limen_core::component::mixed::{Distance, Effects, Pattern, Table, Visits};
use limen_core::error::{Error, Result};

const PATTERNS: [(&str, Pattern); 5] = [
    ("us", Pattern::Unstructured),
    ("cs", Pattern::Compound),
    ("ar1", Pattern::Autoregressive),
    ("toep", Pattern::Toeplitz),
    ("ad", Pattern::Antedependent),
];

/// The components of the element `random`, from `random_input()` in R; none if it is absent.
pub fn read_random(input: &Input, n_rows: usize) -> Result<Vec<Component>> {
    if !input.has("random") {
        return Ok(Vec::new());
    }
    let terms = input.lists("random")?;
    terms.iter().map(|term| read_term(term, n_rows)).collect()
}

fn read_term(term: &Input, n_rows: usize) -> Result<Component> {
    let level = |code: f64| (!code.is_nan()).then(|| code as usize - 1);
    let levels: Vec<Option<usize>> = term.numbers("level")?.into_iter().map(level).collect();
    Ok(match term.text("kind")?.as_str() {
        "effects" => {
            let (design, is_correlated) = (term.matrix("design")?, term.flag("is_correlated")?);
            Component::shared(Effects::new(design.as_ref(), n_rows, is_correlated), levels)
        }
        "sp_exp" => {
            let shape = Distance::new(term.matrix("design")?.as_ref(), &levels[..n_rows]);
            Component::shared(shape, levels)
        }
        name => {
            let known = PATTERNS.iter().find(|own| own.0 == name);
            let unknown = || Error::Internal(format!("unknown covariance `{name}`"));
            let table = Table {
                size: term.count("size")?,
                pattern: known.ok_or_else(unknown)?.1,
                is_heterogeneous: term.flag("is_heterogeneous")?,
            };
            let visits = term.indices("design")?;
            let units = term.numbers("units").unwrap_or(vec![1.0; table.n_sds()]);
            Component::shared(
                Visits {
                    table,
                    visits,
                    units,
                },
                levels,
            )
        }
    })
}
