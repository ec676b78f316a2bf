//! The maximum with some quantities held.
//!
//! A stiff spring pulls each quantity towards a value. Wherever the likelihood less the spring's
//! energy is highest, the likelihood is highest for the quantities' values there. So the ordinary
//! climb serves, for contrasts and for parameters that are no coordinate of their own.

use super::{Profile, Quantity, is_on_bound, search_within};
use crate::error::{Result, unless_infeasible};
use crate::inference::climb::{Added, climb};
use crate::inference::likelihood::{Evaluation, Likelihood};
use crate::linalg::{Cholesky, Matrix, add_multiple, apply, difference, dot, pick_block, product};

/// A spring is so many times as stiff as the likelihood. A parameter's valley may curve, and a
/// climb would crawl along one that was too narrow.
const CONTRAST_STIFFNESS: f64 = 1e3;
const PARAMETER_STIFFNESS: f64 = 30.0;
/// For that purpose, a parameter has at least this much information.
const LEAST_INFORMATION: f64 = 10.0;
/// A climb stops when a step would gain less than this; and far from the top, this share of the
/// fall.
const TOLERANCE: f64 = 5e-4;
const SHARE_OF_FALL: f64 = 1e-4;
const FUNCTION_STEPS: i32 = 16;
/// A second start must end higher by this much.
const CLEARLY_HIGHER: f64 = 0.01;

/// A maximum of the fast likelihood.
#[derive(Clone)]
pub(super) struct Place<L> {
    pub likelihood: L,
    pub point: Vec<f64>,
    pub at: Evaluation,
    /// Negative, and with the spring's if one holds it.
    pub curvature: Matrix,
    pub converged: bool,
}

pub(super) struct Spring<'a> {
    quantities: Vec<&'a Quantity>,
    pub stiffness: Vec<f64>,
    /// For each quantity: how far one unit of the coordinates moves it, and its standard error.
    pub units: Vec<f64>,
    pub errors: Vec<f64>,
}

impl<L: Likelihood> Profile<L> {
    pub(super) fn spring<'a>(&self, quantities: Vec<&'a Quantity>) -> Result<Spring<'a>> {
        self.spring_at(quantities, &self.top.point)
    }

    /// A spring that suits these `values`, where a function may be far steeper than at the top.
    pub(super) fn spring_for<'a>(
        &self,
        quantities: Vec<&'a Quantity>,
        values: &[f64],
    ) -> Result<Spring<'a>> {
        let spring = self.spring(quantities)?;
        let [Quantity::Function(_)] = spring.quantities[..] else {
            return Ok(spring);
        };
        let point = self.follow_function(&spring, &self.top.point, values[0])?;
        self.spring_at(spring.quantities, &point)
    }

    fn spring_at<'a>(&self, quantities: Vec<&'a Quantity>, point: &[f64]) -> Result<Spring<'a>> {
        let mut whitened = self.slopes(&quantities, point);
        let length = |slopes: &Matrix, k: usize| slopes.col(k).norm_l2();
        let units: Vec<f64> = (0..quantities.len())
            .map(|k| length(&whitened, k))
            .collect();
        Cholesky::new(self.top.curvature.as_ref())?.whiten(whitened.as_mut());
        let errors: Vec<f64> = (0..quantities.len())
            .map(|k| length(&whitened, k))
            .collect();
        let stiffness = |(k, quantity): (usize, &&Quantity)| match quantity {
            Quantity::Contrast(_) => CONTRAST_STIFFNESS * self.sharpest_mean() / units[k].powi(2),
            Quantity::Parameter(..) | Quantity::Function(_) => {
                let least = LEAST_INFORMATION / units[k].powi(2);
                PARAMETER_STIFFNESS * errors[k].powi(-2).max(least)
            }
        };
        Ok(Spring {
            stiffness: quantities.iter().enumerate().map(stiffness).collect(),
            quantities,
            units,
            errors,
        })
    }

    /// The quantities' values at a point of the fast likelihood.
    pub(super) fn values(&self, spring: &Spring, point: &[f64]) -> Vec<f64> {
        let (space, x) = (self.top.likelihood.space(), self.shifted(point));
        let value = |quantity: &&Quantity| quantity.value(&self.mean, space, &x);
        spring.quantities.iter().map(value).collect()
    }

    /// Their slopes, a column for each.
    fn slopes(&self, quantities: &[&Quantity], point: &[f64]) -> Matrix {
        let (space, x) = (self.top.likelihood.space(), self.shifted(point));
        let of = |quantity: &&Quantity| quantity.slopes(&self.mean, space, &x);
        let columns: Vec<Vec<f64>> = quantities.iter().map(of).collect();
        Matrix::from_fn(x.len(), columns.len(), |i, k| columns[k][i])
    }

    /// How the held maximum moves with each quantity, a column for each. A spring's own curvature
    /// does not change this.
    fn trace(&self, spring: &Spring, place: &Place<L>) -> Result<Matrix> {
        let slopes = self.slopes(&spring.quantities, &place.point);
        let is_pulled =
            |i: usize| (0..slopes.ncols()).any(|k| slopes[(i, k)].abs() > 0.1 * spring.units[k]);
        let can_move = |&i: &usize| is_pulled(i) || !is_on_bound(place.point[i], self.bounds[i]);
        let moving: Vec<usize> = (0..place.point.len()).filter(can_move).collect();
        let own = crate::linalg::pick_rows(slopes.as_ref(), &moving);
        let mut solved = own.clone();
        Cholesky::new(pick_block(place.curvature.as_ref(), &moving).as_ref())?
            .solve(solved.as_mut());
        let variances = Cholesky::new(product(own.transpose(), solved.as_ref()).as_ref())?;
        variances.solve(solved.as_mut().transpose_mut());
        let mut trace = Matrix::zeros(slopes.nrows(), slopes.ncols());
        for (row, &i) in moving.iter().enumerate() {
            trace.row_mut(i).copy_from(solved.row(row));
        }
        Ok(trace)
    }

    /// Whether the way to this `side` of the top leads at once past a coordinate's bound. Only the
    /// range would then stop the quantity, as it does a length scale whose warp has run off.
    pub(super) fn leaves_range(&self, spring: &Spring, side: f64) -> Result<bool> {
        let (point, trace) = (&self.top.point, self.trace(spring, &self.top)?);
        let slopes = self.slopes(&spring.quantities, point);
        Ok(self.bounds.iter().enumerate().any(|(i, &bounds)| {
            let is_outward = (side * trace[(i, 0)] > 0.0) == (2.0 * point[i] > bounds.0 + bounds.1);
            let carries_most = slopes[(i, 0)] * trace[(i, 0)] > 0.5;
            is_on_bound(point[i], bounds) && is_outward && carries_most
        }))
    }

    /// The slope of the profile log-likelihood by each quantity.
    pub(super) fn profile_slopes(&self, spring: &Spring, place: &Place<L>) -> Result<Vec<f64>> {
        Ok(apply(
            self.trace(spring, place)?.transpose(),
            &place.at.slope,
        ))
    }

    /// The maximum with the quantities pulled to `values`, starting along the trace `from` another.
    pub(super) fn hold(
        &self,
        spring: &Spring,
        from: &Place<L>,
        values: &[f64],
    ) -> Result<Place<L>> {
        let gaps = difference(values, &self.values(spring, &from.point));
        if let [Quantity::Function(_)] = spring.quantities[..] {
            let point = self.follow_function(spring, &from.point, values[0])?;
            return self.pull(spring, values, (from, &point), None, TOLERANCE);
        }
        let mut step = apply(self.trace(spring, from)?.as_ref(), &gaps);
        // The trace is straight only nearby, so it moves no coordinate further than it must.
        let needed = |k: usize| match spring.quantities[k] {
            Quantity::Contrast(_) => 0.0,
            _ => 1.5 * gaps[k].abs() / spring.units[k],
        };
        let allowed = (0..gaps.len()).map(needed).fold(1.0, f64::max);
        let coordinates = &mut step[self.mean.origin.len()..];
        let longest = coordinates
            .iter()
            .fold(allowed, |most, x| x.abs().max(most));
        coordinates.iter_mut().for_each(|x| *x *= allowed / longest);
        add_multiple(&mut step, 1.0, &from.point);

        let is_top = std::ptr::eq(from, &self.top);
        let known = (!is_top).then_some(&from.curvature);
        let errors = gaps.iter().zip(&spring.errors);
        let expected_fall = 0.5
            * errors
                .map(|(gap, error)| (gap / error).powi(2))
                .sum::<f64>();
        // Far out, the fall grows only as the log of the distance.
        let tolerance = TOLERANCE.max(SHARE_OF_FALL * expected_fall.min(self.sharpest_mean()));
        let from_point = |point: &[f64]| self.pull(spring, values, (from, point), known, tolerance);
        unless_infeasible(from_point(&step))?.map_or_else(|| from_point(&from.point), Ok)
    }

    /// A point near `start` at which a function has this `value`. Its level sets turn, and one
    /// straight step could pass a pole, so this takes many short ones.
    fn follow_function(&self, spring: &Spring, start: &[f64], value: f64) -> Result<Vec<f64>> {
        let (factor, mut point) = (Cholesky::new(self.top.curvature.as_ref())?, start.to_vec());
        for left in (1..=FUNCTION_STEPS).rev().chain([1, 1]) {
            let slopes = self.slopes(&spring.quantities, &point);
            let mut way = slopes.clone();
            factor.solve(way.as_mut());
            let (way, gap) = (way.col_as_slice(0), value - self.values(spring, &point)[0]);
            let length = gap / f64::from(left) / dot(way, slopes.col_as_slice(0));
            for ((x, step), (lower, upper)) in point.iter_mut().zip(way).zip(&self.bounds) {
                *x = (*x + (length * step).clamp(-1.0, 1.0)).clamp(*lower, *upper);
            }
        }
        Ok(point)
    }

    /// The held likelihood may have a higher hill that no climb from the top reaches. A variance at
    /// zero feels no slope, however much it would gain, and a slow curve can take over a trend that
    /// is held. This climbs again with each such variance at an ordinary value, and from the
    /// furthest of the search's starts if it has several. It gives the better result, if that is
    /// higher.
    pub(super) fn release(
        &self,
        spring: &Spring,
        place: &Place<L>,
        values: &[f64],
    ) -> Result<Option<Place<L>>> {
        let slopes = self.slopes(&spring.quantities, &place.point);
        let moved = |changes: &[(usize, f64)]| {
            let mut point = place.point.clone();
            let is_free = |own: &&(usize, f64)| slopes.row(own.0).iter().all(|&x| x == 0.0);
            changes
                .iter()
                .filter(is_free)
                .for_each(|&(i, x)| point[i] = x);
            point
        };
        let distance = |point: &Vec<f64>| {
            let gaps = difference(point, &place.point);
            dot(&gaps, &gaps)
        };
        let starts = place.likelihood.space().starts();
        let of_start = |start: &Vec<f64>| {
            moved(
                &(self.mean.origin.len()..)
                    .zip(start.clone())
                    .collect::<Vec<_>>(),
            )
        };
        let others = starts.iter().filter(|_| starts.len() > 1).map(of_start);
        let furthest = others.max_by(|a, b| distance(a).total_cmp(&distance(b)));
        let height = |own: &Place<L>| own.at.value + self.energy(spring, values, &own.point).0;
        let mut best = None;
        for point in [moved(&self.loose)].into_iter().chain(furthest) {
            if point != place.point {
                let found = self.pull(spring, values, (place, &point), None, TOLERANCE);
                let least = height(best.as_ref().unwrap_or(place)) + CLEARLY_HIGHER;
                best = unless_infeasible(found)?
                    .filter(|own| height(own) > least)
                    .or(best);
            }
        }
        Ok(best)
    }

    /// Minus the spring's energy, and its slopes.
    fn energy(&self, spring: &Spring, values: &[f64], point: &[f64]) -> (f64, Vec<f64>) {
        let gaps = difference(values, &self.values(spring, point));
        let forces: Vec<f64> = gaps
            .iter()
            .zip(&spring.stiffness)
            .map(|(gap, k)| k * gap)
            .collect();
        let slopes = self.slopes(&spring.quantities, point);
        (-0.5 * dot(&forces, &gaps), apply(slopes.as_ref(), &forces))
    }

    /// Climbs from `point`, with the likelihood as `near` left it. Unless the curvature is `known`,
    /// it starts as the top's.
    fn pull(
        &self,
        spring: &Spring,
        values: &[f64],
        (near, point): (&Place<L>, &[f64]),
        known: Option<&Matrix>,
        tolerance: f64,
    ) -> Result<Place<L>> {
        let curvature = known.cloned().unwrap_or_else(|| {
            let slopes = self.slopes(&spring.quantities, point);
            let stiff = Matrix::from_fn(slopes.ncols(), point.len(), |k, i| {
                spring.stiffness[k] * slopes[(i, k)]
            });
            &self.top.curvature + product(slopes.as_ref(), stiff.as_ref())
        });
        let added: Added = &|point| self.energy(spring, values, point);
        let (search, mut likelihood) = (
            search_within(&self.bounds, tolerance),
            near.likelihood.clone(),
        );
        let (maximum, at) = climb(&mut likelihood, added, &search, point, curvature)?;
        Ok(Place {
            likelihood,
            point: maximum.point,
            curvature: maximum.curvature,
            converged: maximum.converged && at.is_settled,
            at,
        })
    }
}
