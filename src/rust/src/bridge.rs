//! What every binding shares: reading R lists, running the core, and reporting failure.
//!
//! Each binding takes one named list, which `call_core()` in R completes with `threads` and
//! `keep_going`.

use extendr_api::prelude::*;
use limen_core::error::{Error, Result};
use limen_core::interval::Interval;
use limen_core::linalg::{Matrix, View, flatten};
use limen_core::runtime::{self, Control};
use std::sync::Once;

/// A named R list.
pub struct Input(List);

impl Input {
    fn find(&self, name: &str) -> Option<Robj> {
        let found = self.0.iter().find(|(key, _)| *key == name);
        found
            .map(|(_, value)| value)
            .filter(|value| !value.is_null())
    }

    fn read<T>(&self, name: &str, convert: impl FnOnce(Robj) -> Option<T>) -> Result<T> {
        let value = self.find(name).and_then(convert);
        value.ok_or_else(|| Error::Internal(format!("`{name}` is absent or of the wrong type")))
    }

    /// Whether the element is there and not `NULL`.
    pub fn has(&self, name: &str) -> bool {
        self.find(name).is_some()
    }

    /// A double, integer or logical vector; `NA` becomes NaN.
    pub fn numbers(&self, name: &str) -> Result<Vec<f64>> {
        let widen = |x: i32| {
            if x == i32::MIN {
                f64::NAN
            } else {
                f64::from(x)
            }
        };
        self.read(name, |value| {
            let integers = || {
                Some(
                    value
                        .as_integer_slice()?
                        .iter()
                        .map(|&x| widen(x))
                        .collect(),
                )
            };
            let logicals = || {
                let flags = value.as_logical_slice()?.iter();
                Some(
                    flags
                        .map(|x| {
                            if x.is_na() {
                                f64::NAN
                            } else {
                                x.is_true().into()
                            }
                        })
                        .collect(),
                )
            };
            value.as_real_vector().or_else(integers).or_else(logicals)
        })
    }

    pub fn number(&self, name: &str) -> Result<f64> {
        let numbers = self.numbers(name)?;
        self.read(name, |_| numbers.first().copied())
    }

    pub fn count(&self, name: &str) -> Result<usize> {
        Ok(self.number(name)? as usize)
    }

    pub fn flag(&self, name: &str) -> Result<bool> {
        Ok(self.number(name)? != 0.0)
    }

    /// The element `seed`, from `draw_seed()` or a constant.
    pub fn seed(&self) -> Result<u64> {
        Ok(self.number("seed")? as u64)
    }

    /// R's one-based codes, counted from zero.
    pub fn indices(&self, name: &str) -> Result<Vec<usize>> {
        Ok(self
            .numbers(name)?
            .iter()
            .map(|&code| (code as usize).saturating_sub(1))
            .collect())
    }

    /// The same, where `NA` is none.
    pub fn optional_indices(&self, name: &str) -> Result<Vec<Option<usize>>> {
        let index = |code: f64| (!code.is_nan()).then(|| code as usize - 1);
        Ok(self.numbers(name)?.into_iter().map(index).collect())
    }

    pub fn text(&self, name: &str) -> Result<String> {
        self.read(name, |value| value.as_str().map(String::from))
    }

    pub fn matrix(&self, name: &str) -> Result<Matrix> {
        let values = self.numbers(name)?;
        self.read(name, |value| {
            match *value.get_attrib("dim")?.as_integer_slice()? {
                [rows, columns] => Some(
                    View::from_column_major_slice(&values, rows as usize, columns as usize)
                        .to_owned(),
                ),
                _ => None,
            }
        })
    }

    pub fn list(&self, name: &str) -> Result<Input> {
        self.read(name, |value| value.as_list().map(Input))
    }

    /// A list of named lists.
    pub fn lists(&self, name: &str) -> Result<Vec<Input>> {
        self.read(name, |value| {
            value
                .as_list()?
                .values()
                .map(|x| x.as_list().map(Input))
                .collect()
        })
    }

    /// The elements `lower` and `upper`, where `NA` is an open end.
    pub fn intervals(&self) -> Result<Vec<Interval>> {
        let bounds = self
            .numbers("lower")?
            .into_iter()
            .zip(self.numbers("upper")?);
        // `max` and `min` pass over NaN.
        let open = f64::INFINITY;
        Ok(bounds
            .map(|(lower, upper)| Interval::new(lower.max(-open), upper.min(open)))
            .collect())
    }

    /// Runs `work` off R's thread, so that it can show progress and be interrupted.
    pub fn run<T: Send>(&self, work: impl FnOnce(&Control) -> Result<T> + Send) -> Result<T> {
        let keep_going = self.read("keep_going", |value| value.as_function())?;
        let poll = |done: f64| {
            keep_going
                .call(pairlist!(done))
                .is_ok_and(|answer| answer.as_bool() == Some(true))
        };
        runtime::run(self.count("threads")?, poll, work)
    }
}

/// Answers a call with the list from `body`, or with `list(failure = kind, message = text)`.
pub fn respond(input: List, body: impl FnOnce(&Input) -> Result<List>) -> List {
    static SILENCE_PANICS: Once = Once::new();
    SILENCE_PANICS.call_once(|| std::panic::set_hook(Box::new(|_| {})));
    runtime::catch_panic(|| body(&Input(input))).unwrap_or_else(|error| {
        let kind = match error {
            Error::Interrupted => "interrupt",
            Error::Input(_) => "input",
            Error::Numerical(_) | Error::NotPositiveDefinite => "numerical",
            Error::Size(_) => "size",
            Error::Internal(_) => "internal",
        };
        list!(failure = kind, message = error.to_string())
    })
}

pub fn to_r_matrix(matrix: View) -> Robj {
    let mut values = Robj::from(flatten(matrix));
    let dimensions = [matrix.nrows() as i32, matrix.ncols() as i32];
    values
        .set_attrib("dim", dimensions)
        .expect("the dimensions match the length");
    values
}

/// The processor cores that this process may use.
#[extendr]
fn available_cores(input: List) -> List {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    respond(input, |_| Ok(list!(cores = cores as i32)))
}

extendr_module! {
    mod bridge;
    fn available_cores;
}
