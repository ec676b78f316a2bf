//! Reading the numbers of censored vectors, where R is inexact or slow.

use extendr_api::prelude::*;

/// Decimal text to the nearest double, for the platforms where R's own reader is not exact.
#[extendr]
fn nearest_doubles(text: Vec<String>) -> Vec<f64> {
    text.iter()
        .map(|number| number.parse().unwrap_or(f64::NAN))
        .collect()
}

/// The two parts of each stored pair, and the places of the `special` ones: all that may be other
/// than an interval's own bounds, with a lower one above `lowest`.
#[extendr]
fn split_stored(stored: Complexes, lowest: f64) -> List {
    let [mut lower, mut upper] = [(); 2].map(|_| Doubles::new(stored.len()));
    let mut special = Vec::new();
    let parts = lower.iter_mut().zip(upper.iter_mut());
    for (place, (pair, (lower, upper))) in (1..).zip(stored[..].iter().zip(parts)) {
        (*lower, *upper) = (pair.re(), pair.im());
        let (a, b) = (lower.0, upper.0);
        let is_clear_of_zero = a > 0.0 || b < 0.0 || b == f64::INFINITY;
        if !(lowest <= a && a <= b && a < f64::INFINITY && is_clear_of_zero) {
            special.push(f64::from(place));
        }
    }
    list!(lower = lower, upper = upper, special = special)
}

extendr_module! {
    mod storage;
    fn nearest_doubles;
    fn split_stored;
}
