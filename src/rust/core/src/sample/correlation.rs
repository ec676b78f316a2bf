//! The correlation of two censored variables, by the likelihood of a bivariate normal.
//!
//! The slopes are those of complete data, at the moments that the bounds allow (Fisher's
//! identity). Exact pairs enter by their sums, and equal rectangles once.

use super::normal_fit::mean_and_squares;
use crate::error::{Error, Result};
use crate::inference::{
    Differences, Evaluation, Inquiry, Likelihood, Link, Manner, MeanMap, Quantity, Question, Space,
    Start, Wanted,
};
use crate::interval::Interval;
use crate::linalg::Matrix;
use crate::normal::{LN_SQRT_2PI, PairSums, log_pdf, rectangle, truncated_moments};
use crate::runtime::Control;
use crate::truncated::Estimate;

/// The logs of the standard deviations, and the inverse hyperbolic tangent of the correlation,
/// stay within this of zero.
const REACH: f64 = 9.0;

pub struct Correlation {
    pub estimate: f64,
    /// Twice the fall in the log-likelihood at zero.
    pub ratio: f64,
    pub ends: [f64; 2],
    pub converged: bool,
}

/// The pairs in standard units.
struct Pairs {
    exact: PairSums,
    /// For each variable, its exact values beside the other's intervals.
    halves: [Vec<(f64, Interval)>; 2],
    /// Each distinct rectangle, with its number of rows.
    rectangles: Vec<([Interval; 2], f64)>,
    /// That of the representative values.
    plain_correlation: f64,
}

impl Pairs {
    fn new(rows: &[[Interval; 2]]) -> Self {
        let units = [0, 1].map(|k| {
            let (mean, squares) = mean_and_squares(rows.iter().map(|row| row[k].representative()));
            (mean, (squares / rows.len() as f64).sqrt())
        });
        let (mut exact, mut halves) = (PairSums::default(), [Vec::new(), Vec::new()]);
        let (mut hidden, mut product) = (Vec::new(), 0.0);
        for row in rows {
            let [x, y] = [0, 1].map(|k| row[k].standardise(units[k].0, units[k].1));
            product += x.representative() * y.representative();
            match (x.is_point(), y.is_point()) {
                (true, true) => exact.add(1.0, [x.lower, y.lower], [0.0; 2]),
                (true, false) => halves[0].push((x.lower, y)),
                (false, true) => halves[1].push((y.lower, x)),
                (false, false) => hidden.push([x, y]),
            }
        }
        hidden.sort_by_key(|sides| sides.map(|own| [own.lower, own.upper].map(f64::to_bits)));
        let runs = hidden.chunk_by(|a, b| a == b);
        Self {
            exact,
            halves,
            rectangles: runs.map(|run| (run[0], run.len() as f64)).collect(),
            plain_correlation: product / rows.len() as f64,
        }
    }

    /// The log-likelihood, and the expected sums of the standardised pairs.
    fn evaluate(&self, means: [f64; 2], sds: [f64; 2], rho: f64) -> (f64, PairSums) {
        let (spread, n) = ((1.0 - rho * rho).sqrt(), self.exact.count);
        let mut sums = self.exact;
        let [x, y] = self.exact.first;
        sums.product += n * means[0] * means[1] - means[0] * y - means[1] * x;
        sums.product /= sds[0] * sds[1];
        for k in 0..2 {
            sums.squares[k] += means[k] * (n * means[k] - 2.0 * sums.first[k]);
            sums.squares[k] /= sds[k] * sds[k];
            sums.first[k] = (sums.first[k] - n * means[k]) / sds[k];
        }
        let quadratic = sums.squares[0] + sums.squares[1] - 2.0 * rho * sums.product;
        let mut value = -0.5 * quadratic / (spread * spread)
            - n * ((sds[0] * sds[1] * spread).ln() + 2.0 * LN_SQRT_2PI);

        for (k, halves) in self.halves.iter().enumerate() {
            let mut own = PairSums::default();
            for &(seen, hidden) in halves {
                let z = (seen - means[k]) / sds[k];
                let centre = means[1 - k] + sds[1 - k] * rho * z;
                let bounds = hidden.standardise(centre, sds[1 - k] * spread);
                let moments = truncated_moments(bounds.lower, bounds.upper);
                value += log_pdf(z) + moments.log_probability;
                own.add(1.0, [z, moments.mean], [0.0, moments.variance]);
            }
            value -= own.count * sds[k].ln();
            let mut map = [[1.0, 0.0], [rho, spread]];
            map.swap(0, k);
            sums.add_mapped(1.0, &own, map);
        }
        for &(sides, count) in &self.rectangles {
            let sides = [0, 1].map(|k| sides[k].standardise(means[k], sds[k]));
            value += count * rectangle(sides, rho, count, &mut sums);
        }
        (value, sums)
    }
}

/// The two standard deviations, and the correlation.
impl Space for Pairs {
    fn parameters(&self, point: &[f64]) -> Vec<f64> {
        vec![point[0].exp(), point[1].exp(), point[2].tanh()]
    }

    fn free(&self) -> Vec<usize> {
        vec![0, 1, 2]
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        vec![(-REACH, REACH); 3]
    }

    fn starts(&self) -> Vec<Vec<f64>> {
        vec![vec![0.0, 0.0, (0.99 * self.plain_correlation).atanh()]]
    }
}

#[derive(Clone)]
struct Bivariate<'a> {
    pairs: &'a Pairs,
    control: &'a Control,
}

impl Likelihood for Bivariate<'_> {
    fn mean(&self) -> MeanMap {
        MeanMap {
            origin: vec![0.0; 2],
            slopes: Matrix::identity(2, 2),
        }
    }

    fn space(&self) -> &dyn Space {
        self.pairs
    }

    fn control(&self) -> &Control {
        self.control
    }

    fn manner(&self) -> Manner {
        Manner {
            is_restricted: false,
            is_gaussian: self.pairs.halves.iter().all(Vec::is_empty)
                && self.pairs.rectangles.is_empty(),
            gives_mean_curvature: false,
            information_moves: false,
            differences: Differences::Forward(1e-4),
        }
    }

    fn search(&self) -> Result<Vec<Start<Self>>> {
        let x = [vec![0.0; 2], self.pairs.starts().swap_remove(0)].concat();
        Ok(vec![Start::near(self.clone(), &x, None)?])
    }

    fn evaluate(&mut self, x: &[f64], _: Wanted) -> Result<Evaluation> {
        let (sds, rho) = ([x[2].exp(), x[3].exp()], x[4].tanh());
        let (value, sums) = self.pairs.evaluate([x[0], x[1]], sds, rho);
        let left = 1.0 - rho * rho;
        let by_mean = |k: usize| (sums.first[k] - rho * sums.first[1 - k]) / (left * sds[k]);
        let by_sd = |k: usize| (sums.squares[k] - rho * sums.product) / left - sums.count;
        let by_correlation = sums.product - rho * (by_sd(0) + by_sd(1) + sums.count);
        let slope = vec![by_mean(0), by_mean(1), by_sd(0), by_sd(1), by_correlation];
        if !(value + slope.iter().sum::<f64>()).is_finite() {
            return Err(Error::Numerical("the likelihood is not finite".into()));
        }
        Ok(Evaluation {
            value,
            slope,
            information: Matrix::new(),
            restriction: vec![0.0; 3],
            is_settled: true,
        })
    }

    fn exact_value(&mut self, _: &[f64]) -> Result<Option<f64>> {
        Ok(None)
    }

    fn log_likelihood(&mut self, x: &[f64]) -> Result<Estimate> {
        let value = self.evaluate(x, Wanted::Value)?.value;
        Ok(Estimate { value, se: 0.0 })
    }
}

/// Each variable must have a maximum of its own. `ratio` is twice the fall in the log-likelihood
/// at the ends of the interval.
pub fn correlate(rows: &[[Interval; 2]], ratio: f64) -> Result<Correlation> {
    let (pairs, control) = (&Pairs::new(rows), &Control::default());
    let quantity = || Quantity::Parameter(2, Link::Atanh);
    let end = |side: f64| Question::End {
        quantity: quantity(),
        side,
        ratio,
    };
    let zero = Question::Ratio(vec![(quantity(), 0.0)]);
    let inquiry = Inquiry {
        estimates: [vec![0.0; 2], pairs.parameters(&pairs.starts()[0])].concat(),
        is_maximum: false,
        questions: vec![zero, end(-1.0), end(1.0)],
    };
    let top = inquiry.top(Bivariate { pairs, control })?;
    let converged = top.converged;
    let found = top.answer(&inquiry.questions)?;
    Ok(Correlation {
        estimate: found.estimates[4],
        ratio: found.answers[0].value,
        ends: [1, 2].map(|index| found.answers[index].value.tanh()),
        converged: converged && found.answers.iter().all(|answer| answer.converged),
    })
}
