//! A positive sample whose exact values are kept, and whose others follow a fitted log-normal
//! within their bounds (the robust likelihood method of Kroll and Stedinger 1996). Rows are logs.

use crate::interval::Interval;
use crate::normal::{log_interval, truncated_moments, truncated_quantile};

/// The step, in standard deviations and in their log, of the differences that give slopes.
const STEP: f64 = 1e-4;

/// The mean and the standard deviation of the logs.
#[derive(Clone, Copy)]
pub struct LogNormal(pub f64, pub f64);

impl LogNormal {
    /// The row's expected value and square, on the original scale and over the median.
    fn moments(self, row: Interval) -> [f64; 2] {
        let Interval { lower, upper } = row.standardise(self.0, self.1);
        [self.1, 2.0 * self.1].map(|shift| match row.is_point() {
            true => (shift * lower).exp(),
            false => {
                let ratio = log_interval(lower - shift, upper - shift) - log_interval(lower, upper);
                (0.5 * shift * shift + ratio).exp()
            }
        })
    }

    /// The row's scores of the mean and of the log sd, and its expected value over `exp(unit)`.
    fn terms(self, row: Interval, unit: f64) -> [f64; 3] {
        let Interval { lower, upper } = row.standardise(self.0, self.1);
        let (mean, variance) = match row.is_point() {
            true => (lower, 0.0),
            false => {
                let moments = truncated_moments(lower, upper);
                (moments.mean, moments.variance)
            }
        };
        let value = self.moments(row)[0] * (self.0 - unit).exp();
        [mean, mean * mean + variance - 1.0, value]
    }

    /// Each row's pull on the sample's mean, directly and through the fit, which must be the
    /// maximum.
    fn influences(self, rows: &[Interval]) -> Vec<f64> {
        let total = |shift: f64, stretch: f64| {
            let moved = Self(self.0 + shift * self.1, self.1 * stretch.exp());
            rows.iter().fold([0.0; 3], |sums, &row| {
                let own = moved.terms(row, self.0);
                std::array::from_fn(|k| sums[k] + own[k])
            })
        };
        let [a, b] = [(STEP, 0.0), (0.0, STEP)].map(|(shift, stretch)| {
            let (above, below) = (total(shift, stretch), total(-shift, -stretch));
            [0, 1, 2].map(|k| above[k] - below[k])
        });
        let determinant = a[0] * b[1] - a[1] * b[0];
        let pulls = [a[1] * b[2] - b[1] * a[2], b[0] * a[2] - a[0] * b[2]];
        let of_row = |&row: &Interval| {
            let own = self.terms(row, self.0);
            own[2] + (pulls[0] * own[0] + pulls[1] * own[1]) / determinant
        };
        rows.iter().map(of_row).collect()
    }

    /// The sample's mean, the ends of its interval, and its standard deviation. `reach` is a
    /// quantile of t, which Hall's (1992) cubic corrects for skewness.
    pub fn summarise(self, rows: &[Interval], reach: f64) -> [f64; 4] {
        let n = rows.len() as f64;
        let moments: Vec<[f64; 2]> = rows.iter().map(|&row| self.moments(row)).collect();
        let mean = moments.iter().map(|own| own[0]).sum::<f64>() / n;
        let square = |own: &[f64; 2]| (own[0] - mean).powi(2) + (own[1] - own[0] * own[0]).max(0.0);
        let sd = (moments.iter().map(square).sum::<f64>() / (n - 1.0)).sqrt();
        let influences = self.influences(rows);
        let central = |power: i32| {
            influences
                .iter()
                .map(|x| (x - mean).powi(power))
                .sum::<f64>()
        };
        let spread = (central(2) / (n - 1.0)).sqrt();
        let skewness = central(3) / n / spread.powi(3);
        let end = |t: f64| {
            let x = t / n.sqrt() - skewness / (6.0 * n);
            let root = (1.0 + skewness * x).cbrt();
            (mean - spread * 3.0 * x / (root * root + root + 1.0)).max(0.0)
        };
        [mean, end(reach), end(-reach), sd].map(|x| x * self.0.exp())
    }

    /// The rows' values. Those that have the same bounds take evenly spaced quantiles within them.
    pub fn complete(self, rows: &[Interval]) -> Vec<f64> {
        let mut order: Vec<usize> = (0..rows.len()).collect();
        let key = |&i: &usize| (rows[i].lower, rows[i].upper);
        order.sort_by(|a, b| key(a).partial_cmp(&key(b)).expect("no row is missing"));
        let mut values: Vec<f64> = rows.iter().map(|row| row.lower).collect();
        let runs = order.chunk_by(|a, b| key(a) == key(b));
        for alike in runs.filter(|alike| !rows[alike[0]].is_point()) {
            let Interval { lower, upper } = rows[alike[0]].standardise(self.0, self.1);
            for (rank, &row) in alike.iter().enumerate() {
                let chance = (rank as f64 + 0.5) / alike.len() as f64;
                values[row] = self.0 + self.1 * truncated_quantile(lower, upper, chance);
            }
        }
        values
    }
}
