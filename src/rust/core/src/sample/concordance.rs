//! Kendall's score for two censored variables, and the slope at which it vanishes.
//!
//! A pair counts only if the bounds order it in both variables (Brown, Hollander and Korwar 1974).
//! Sorting and a Fenwick tree count the pairs in n log n steps.

use crate::error::Result;
use crate::interval::Interval;
use crate::optimise::bisect;
use crate::runtime::Control;
use std::f64::consts::FRAC_PI_2;

pub struct Concordance {
    /// The concordant pairs less the discordant.
    pub score: f64,
    /// Its variance over all pairings of the two variables (Daniels 1944).
    pub variance: f64,
}

/// A limit, and the upper end of an interval, lie just outside it. Once they are moved in, one
/// row is certainly below another if its upper bound is less than the other's lower bound.
fn closed(row: Interval) -> Interval {
    match (row.is_point(), row.upper.is_finite()) {
        (true, _) => row,
        (false, true) => Interval::new(row.lower, 0.0 - just_above(-row.upper)),
        (false, false) => Interval::new(just_above(row.lower), row.upper),
    }
}

/// The next number after `x`. `f64::next_up` needs Rust 1.86.
fn just_above(x: f64) -> f64 {
    let bits = (x + 0.0).to_bits();
    f64::from_bits(if x >= 0.0 { bits + 1 } else { bits - 1 })
}

/// The rows in order of each bound, and how many rows each is certainly above and below.
struct Order {
    by_lower: Vec<usize>,
    by_upper: Vec<usize>,
    /// The rows below one are the first so many of `by_upper`.
    n_below: Vec<usize>,
    /// The rows above it are the last so many of `by_lower`.
    n_above: Vec<usize>,
}

impl Order {
    fn new(rows: impl Iterator<Item = Interval>) -> Self {
        let rows: Vec<Interval> = rows.map(closed).collect();
        let sorted = |bound: fn(&Interval) -> f64| {
            let mut keyed: Vec<(f64, usize)> = rows.iter().map(bound).zip(0..).collect();
            keyed.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            keyed
        };
        let (lowers, uppers) = (sorted(|row| row.lower), sorted(|row| row.upper));
        let (mut n_below, mut n_above) = (vec![0; rows.len()], vec![0; rows.len()]);
        // One merge of the two orders, in which a lower bound goes before an equal upper one.
        let mut passed = 0;
        for (rank, &(upper, row)) in uppers.iter().enumerate() {
            while passed < rows.len() && lowers[passed].0 <= upper {
                n_below[lowers[passed].1] = rank;
                passed += 1;
            }
            n_above[row] = rows.len() - passed;
        }
        let indices = |keyed: Vec<(f64, usize)>| keyed.into_iter().map(|(_, row)| row).collect();
        Self {
            by_lower: indices(lowers),
            by_upper: indices(uppers),
            n_below,
            n_above,
        }
    }

    /// The sum of the squared signs over ordered pairs, and that of their products over ordered
    /// triples that share their first row.
    fn sums(&self) -> (f64, f64) {
        let counts = self.n_below.iter().zip(&self.n_above);
        let pairs = 2.0 * self.n_below.iter().sum::<usize>() as f64;
        let squares = counts.map(|(&below, &above)| (below as f64 - above as f64).powi(2));
        (pairs, squares.sum::<f64>() - pairs)
    }
}

/// Counts how many marked rows are among the first so many of an order (Fenwick 1994).
struct Tally {
    places: Vec<usize>,
    counts: Vec<u32>,
}

impl Tally {
    fn new<'a>(order: impl ExactSizeIterator<Item = &'a usize>) -> Self {
        let (mut places, counts) = (vec![0; order.len()], vec![0; order.len() + 1]);
        order.zip(1..).for_each(|(&row, place)| places[row] = place);
        Self { places, counts }
    }

    fn mark(&mut self, row: usize) {
        let mut place = self.places[row];
        while place < self.counts.len() {
            self.counts[place] += 1;
            place += 1 << place.trailing_zeros();
        }
    }

    fn among_first(&self, mut size: usize) -> i64 {
        let mut total = 0;
        while size > 0 {
            total += i64::from(self.counts[size]);
            size &= size - 1;
        }
        total
    }
}

/// Each row meets those that are certainly below it in `x`.
fn score(x: &Order, y: &Order) -> i64 {
    let mut lowest = Tally::new(y.by_upper.iter());
    let mut highest = Tally::new(y.by_lower.iter().rev());
    let (mut marked, mut total) = (0, 0);
    for &row in &x.by_lower {
        for &other in &x.by_upper[marked..x.n_below[row]] {
            lowest.mark(other);
            highest.mark(other);
        }
        marked = x.n_below[row];
        total += lowest.among_first(y.n_below[row]) - highest.among_first(y.n_above[row]);
    }
    total
}

/// There must be two rows or more.
pub fn concordance(x: &[Interval], y: &[Interval]) -> Concordance {
    let n = x.len() as f64;
    let (x, y) = (Order::new(x.iter().copied()), Order::new(y.iter().copied()));
    let ((x_pairs, x_triples), (y_pairs, y_triples)) = (x.sums(), y.sums());
    Concordance {
        score: score(&x, &y) as f64,
        variance: (0.5 * x_pairs * y_pairs + x_triples * y_triples / (n - 2.0).max(1.0))
            / (n * (n - 1.0)),
    }
}

/// The middle of the slopes that leave `y` with no score against `x` (Akritas, Murphy and LaValley
/// 1995), summed over strata, from the rows whose `x` is exact. It is NaN if those slopes have no
/// end.
pub fn median_slope(strata: &[[Vec<Interval>; 2]], control: &Control) -> Result<f64> {
    let exact = |[x, y]: &[Vec<Interval>; 2]| {
        let rows = x.iter().zip(y).filter(|(x, _)| x.is_point());
        let rows: Vec<(f64, Interval)> = rows.map(|(x, &y)| (x.lower, y)).collect();
        (
            Order::new(rows.iter().map(|row| Interval::point(row.0))),
            rows,
        )
    };
    let strata: Vec<_> = strata.iter().map(exact).collect();
    let all = || strata.iter().flat_map(|own| &own.1);
    let (centre, run) = quartile_spread(all().map(|row| row.0));
    let (_, rise) = quartile_spread(all().map(|row| row.1.representative()));
    // Angles cover every slope. The score falls as the angle rises.
    let slope_at = |angle: f64| angle.tan() * rise / run;
    let score_at = |angle: f64| {
        let slope = slope_at(angle);
        let residual = |&(x, y): &(f64, Interval)| y.standardise(slope * (x - centre), 1.0);
        let is_wanted = control.check().is_ok();
        let scores = (strata.iter())
            .map(|(order, rows)| score(order, &Order::new(rows.iter().map(residual))));
        is_wanted.then(|| scores.sum::<i64>())
    };
    let angles = (-FRAC_PI_2, FRAC_PI_2);
    let (first, last) = rayon::join(
        || bisect(angles, |angle| score_at(angle) > Some(0)),
        || bisect(angles, |angle| score_at(angle) >= Some(0)),
    );
    control.check()?;
    let has_ends = first.abs().max(last.abs()) < FRAC_PI_2 - 1e-8;
    let middle = 0.5 * (slope_at(first) + slope_at(last));
    Ok(if has_ends { middle } else { f64::NAN })
}

/// The median and the interquartile range of the distinct values; one if they have no spread.
fn quartile_spread(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let mut sorted: Vec<f64> = values.collect();
    sorted.sort_by(f64::total_cmp);
    sorted.dedup();
    match sorted.len() {
        0 | 1 => (0.0, 1.0),
        n => (sorted[n / 2], sorted[n - 1 - n / 4] - sorted[n / 4]),
    }
}
