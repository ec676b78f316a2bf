//! The model for an interval that holds no donor, as below a detection limit.
//!
//! Near each of a set of knots, the target is normal about a straight line, fitted to the censored
//! data by kernel-weighted maximum likelihood. A knot is fitted when it is first needed.

use super::Row;
use super::neighbourhood::{Kernel, ROUNDING, nearest_distance, within};
use crate::error::Result;
use crate::interval::Interval;
use crate::linalg::Matrix;
use crate::normal::{draw_truncated, log_pdf, truncated_moments};
use crate::optimise::{Objective, Search};
use crate::random::Stream;
use crate::runtime::Control;
use std::cell::OnceCell;

/// A line and a spread take three values that are bounded on both sides.
const FEWEST_ANCHORS: usize = 3;
const EVEN_KNOTS: usize = 32;
/// Keeps the line finite where the data bound it on one side only. It is the precision of a normal
/// prior on the intercept and slope, in local standard deviations.
const RIDGE: f64 = 0.01;

pub(super) struct Tail<'a> {
    donors: &'a [Row],
    masses: &'a [f64],
    control: &'a Control,
    layout: OnceCell<Layout>,
}

struct Layout {
    positions: Vec<f64>,
    /// The positions of the donors that are bounded on both sides, which anchor a fit.
    anchors: Vec<f64>,
    anchors_per_fit: usize,
    knots: Vec<f64>,
    lines: Vec<OnceCell<Option<Line>>>,
}

#[derive(Debug, Clone, Copy)]
struct Line {
    level: f64,
    slope: f64,
    sd: f64,
}

impl<'a> Tail<'a> {
    /// `donors` are in order of covariate, and `masses` are their bootstrap weights.
    pub fn new(donors: &'a [Row], masses: &'a [f64], control: &'a Control) -> Self {
        Self {
            donors,
            masses,
            control,
            layout: OnceCell::new(),
        }
    }

    /// A draw inside `known`; NaN if the data cannot support the model.
    pub fn draw(&self, place: f64, known: Interval, stream: &mut Stream) -> f64 {
        self.locate(place, known, |z| draw_truncated(z.lower, z.upper, stream))
    }

    /// The mean inside `known`; NaN if the data cannot support the model.
    pub fn mean(&self, place: f64, known: Interval) -> f64 {
        self.locate(place, known, |z| truncated_moments(z.lower, z.upper).mean)
    }

    fn locate(&self, place: f64, known: Interval, pick: impl FnOnce(Interval) -> f64) -> f64 {
        let layout = self.layout.get_or_init(|| Layout::new(self.donors));
        if layout.anchors.len() < FEWEST_ANCHORS {
            return f64::NAN;
        }
        let radius = nearest_distance(&layout.knots, place, 1);
        let nearest = within(&layout.knots, place, radius * (1.0 + ROUNDING)).start;
        let knot = layout.knots[nearest];
        let Some(line) = layout.lines[nearest].get_or_init(|| self.fit(layout, knot)) else {
            return f64::NAN;
        };
        let centre = line.level + line.slope * (place - knot);
        let value = centre + line.sd * pick(known.standardise(centre, line.sd));
        value.clamp(known.lower, known.upper)
    }

    fn fit(&self, layout: &Layout, knot: f64) -> Option<Line> {
        let radius = 1.25 * nearest_distance(&layout.anchors, knot, layout.anchors_per_fit);
        let near = within(&layout.positions, knot, radius * (1.0 - ROUNDING));
        let (centre, scale) = centre_and_scale(&self.donors[near.clone()])
            .or_else(|| centre_and_scale(self.donors))?;
        let unit = if radius > 0.0 { radius } else { 1.0 };
        let points = near.map(|index| {
            let distance = layout.positions[index] - knot;
            Point {
                offset: distance / unit,
                target: self.donors[index].target.standardise(centre, scale),
                weight: Kernel::Epanechnikov.weight(distance, radius) * self.masses[index],
            }
        });
        let [level, slope, log_sd] = maximise_likelihood(points.collect(), self.control)?;
        Some(Line {
            level: centre + scale * level,
            slope: scale * slope / unit,
            sd: scale * log_sd.exp(),
        })
    }
}

impl Layout {
    fn new(donors: &[Row]) -> Self {
        let positions: Vec<f64> = donors.iter().map(|row| row.covariate).collect();
        let is_bounded = |row: &&Row| row.target.lower.is_finite() && row.target.upper.is_finite();
        let anchors: Vec<f64> = (donors.iter().filter(is_bounded))
            .map(|row| row.covariate)
            .collect();
        let per_fit = ((anchors.len() as f64).powf(0.75) as usize).clamp(20, 200);

        // Knots follow the anchors closely enough that their windows overlap, and also spread over
        // the stretches where every donor is censored.
        let mut distinct = positions.clone();
        distinct.dedup();
        let even = distinct.iter().step_by(distinct.len() / EVEN_KNOTS + 1);
        let mut knots: Vec<f64> = (even.chain(distinct.last()))
            .chain(anchors.iter().step_by(per_fit / 4))
            .copied()
            .collect();
        knots.sort_by(f64::total_cmp);
        knots.dedup();
        Self {
            positions,
            anchors_per_fit: per_fit.min(anchors.len()),
            anchors,
            lines: vec![OnceCell::new(); knots.len()],
            knots,
        }
    }
}

/// The mean and standard deviation of the finite bounds, unless they are all the same.
fn centre_and_scale(donors: &[Row]) -> Option<(f64, f64)> {
    let ends = (donors.iter()).flat_map(|row| [row.target.lower, row.target.upper]);
    let ends: Vec<f64> = ends.filter(|end| end.is_finite()).collect();
    let count = ends.len() as f64;
    let centre = ends.iter().sum::<f64>() / count;
    let squares: f64 = ends.iter().map(|end| (end - centre).powi(2)).sum();
    (ends.iter().any(|&end| end != ends[0])).then(|| (centre, (squares / count).sqrt()))
}

struct Point {
    offset: f64,
    target: Interval,
    weight: f64,
}

/// The mean log-likelihood of a level, a slope and a log standard deviation.
struct Likelihood<'a> {
    points: Vec<Point>,
    control: &'a Control,
    gradient: [f64; 3],
}

fn maximise_likelihood(points: Vec<Point>, control: &Control) -> Option<[f64; 3]> {
    let search = Search {
        trusts_curvature: false,
        bounds: vec![(-1e3, 1e3), (-1e3, 1e3), (-9.0, 5.0)],
        tolerance: 1e-10,
        max_iterations: 500,
        max_step: 2.0,
    };
    let mut likelihood = Likelihood {
        points,
        control,
        gradient: [0.0; 3],
    };
    let best = search.maximise(&mut likelihood, &[0.0; 3], Matrix::identity(3, 3));
    best.ok()?.point.try_into().ok()
}

impl Objective for Likelihood<'_> {
    fn value(&mut self, point: &[f64]) -> Result<f64> {
        self.control.check()?;
        let (level, slope, log_sd) = (point[0], point[1], point[2]);
        let sd = log_sd.exp();
        let mut value = -0.5 * RIDGE * (level * level + slope * slope);
        let mut gradient = [-RIDGE * level, -RIDGE * slope, 0.0];
        let mut total = 0.0;
        for datum in &self.points {
            let z = datum.target.standardise(level + slope * datum.offset, sd);
            // Either kind of row scores by the first two moments of its standardised value.
            let (log_likelihood, first, second) = if z.is_point() {
                (log_pdf(z.lower) - log_sd, z.lower, z.lower * z.lower)
            } else {
                let inside = truncated_moments(z.lower, z.upper);
                let second = inside.variance + inside.mean * inside.mean;
                (inside.log_probability, inside.mean, second)
            };
            value += datum.weight * log_likelihood;
            gradient[0] += datum.weight * first / sd;
            gradient[1] += datum.weight * first * datum.offset / sd;
            gradient[2] += datum.weight * (second - 1.0);
            total += datum.weight;
        }
        self.gradient = gradient.map(|part| part / total);
        Ok(value / total)
    }

    fn gradient(&mut self, _: &[f64]) -> Result<Vec<f64>> {
        Ok(self.gradient.to_vec())
    }
}
