//! Decimal text to the nearest double, for the platforms where R's own reader is not exact.

use extendr_api::prelude::*;

#[extendr]
fn nearest_doubles(text: Vec<String>) -> Vec<f64> {
    text.iter()
        .map(|number| number.parse().unwrap_or(f64::NAN))
        .collect()
}

extendr_module! {
    mod decimal;
    fn nearest_doubles;
}
