//! Rough moments of the differenced series, with censored values at their limits, from which the
//! search starts.

use super::ArmaShape;
use crate::diagnostics::mean;

/// With no pairs at a lag, zero would be a start with no gradient.
const UNSEEN_CORRELATION: f64 = 0.3;
/// Where no rows are neighbours, the longest lag that stands in for the first.
const LONGEST_STAND_IN: usize = 7;

pub struct Moments {
    /// The mean square of the differenced series, in standard form.
    pub variance: f64,
    /// Its correlations at lags 1, 2, ...
    pub correlations: Vec<f64>,
    /// Those at whole cycles, once the first lag is allowed for.
    pub seasonal_correlations: Vec<f64>,
}

/// Values by series and period, in that order.
struct Values(Vec<((Option<usize>, i64), f64)>);

impl Values {
    /// Each value that has another `lag` periods before it, with that other.
    fn pairs(&self, lag: usize) -> impl Iterator<Item = (&((Option<usize>, i64), f64), f64)> {
        let mut earlier = self.0.iter().peekable();
        self.0.iter().filter_map(move |own| {
            let wanted = (own.0.0, own.0.1 - lag as i64);
            while earlier.next_if(|other| other.0 < wanted).is_some() {}
            let other = earlier.peek().filter(|other| other.0 == wanted)?;
            Some((own, other.1))
        })
    }

    /// The values less `weight` times those `lag` periods before; or as they are, if none has one.
    fn less_lagged(self, lag: usize, weight: f64) -> Self {
        let left: Vec<_> = self
            .pairs(lag)
            .map(|(own, other)| (own.0, own.1 - weight * other))
            .collect();
        if left.is_empty() { self } else { Self(left) }
    }

    fn mean_product(&self, lag: usize) -> Option<f64> {
        let products: Vec<f64> = self.pairs(lag).map(|(own, other)| own.1 * other).collect();
        (!products.is_empty()).then(|| mean(&products))
    }

    fn variance(&self) -> f64 {
        self.mean_product(0).filter(|&x| x > 0.0).unwrap_or(1.0)
    }

    /// At `count` multiples of `lag`.
    fn correlations(&self, lag: usize, count: usize) -> Vec<f64> {
        let variance = self.variance();
        let at = |lag: usize| Some(self.mean_product(lag)? / variance);
        let decay = (2..=LONGEST_STAND_IN).find_map(|steps| {
            let correlation = at(steps * lag)?.clamp(UNSEEN_CORRELATION, 1.0);
            Some(correlation.powf(1.0 / steps as f64))
        });
        let unseen = |k: usize| match (at(lag), decay) {
            (None, Some(decay)) => decay.powi(k as i32),
            _ => UNSEEN_CORRELATION,
        };
        (1..=count.max(1))
            .map(|k| at(k * lag).unwrap_or_else(|| unseen(k)))
            .collect()
    }
}

impl Moments {
    /// `values` are those of the shape's rows.
    pub fn new(shape: &ArmaShape, values: &[f64]) -> Self {
        let orders = shape.orders;
        let place = |row: usize| (shape.series[row], shape.periods[row] as i64);
        let rows: Vec<_> = values
            .iter()
            .enumerate()
            .map(|(row, &value)| (place(row), value))
            .collect();
        let average = |own: &[(_, f64)]| {
            (
                own[0].0,
                own.iter().map(|row| row.1).sum::<f64>() / own.len() as f64,
            )
        };
        let periods = Values(rows.chunk_by(|a, b| a.0 == b.0).map(average).collect());
        let differenced = orders
            .difference_lags()
            .fold(periods, |values, lag| values.less_lagged(lag, 1.0));
        let (variance, correlations) = (
            differenced.variance(),
            differenced.correlations(1, orders.plain[0]),
        );
        let seasonal_correlations = match orders.seasonal {
            [0, _, 0] => vec![0.0],
            [count, ..] => differenced
                .less_lagged(1, correlations[0])
                .correlations(orders.period, count),
        };
        Self {
            variance,
            correlations,
            seasonal_correlations,
        }
    }
}
