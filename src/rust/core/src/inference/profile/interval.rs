//! One end of a profile interval, by Newton's method on the root of the likelihood ratio, which is
//! nearly straight in the held value (Venzon and Moolgavkar 1988; Bates and Watts 1988).

use super::held::Place;
use super::{Answer, Link, Profile, Quantity, root_of};
use crate::error::{Result, unless_infeasible};
use crate::inference::likelihood::Likelihood;
use std::cell::Cell;

const MOST_STEPS: usize = 40;
/// Within this of the wanted root, one Newton step is as good as another maximum.
const CLOSE: f64 = 0.1;
/// In units of the coordinates: a side that reaches so far is open, and a spring that is stretched
/// by the second, beyond what the likelihood's own pull explains, has met a bound.
const FURTHEST: f64 = 1e3;
const STRETCHED: f64 = 0.2;

/// Distances from the estimate that are known to lie on each side of the end.
struct Bracket {
    inside: f64,
    outside: f64,
}

impl Bracket {
    fn from(inside: f64) -> Self {
        Self {
            inside,
            outside: f64::INFINITY,
        }
    }

    fn has_closed(&self) -> bool {
        self.outside - self.inside < 0.01 * self.inside
    }

    /// Newton's `proposal` if it is safe. Otherwise it halves the bracket, or reaches further out.
    fn next(&self, proposal: f64, unit: f64) -> f64 {
        let furthest = self.outside.min(2.0 * self.inside + unit);
        if self.inside < proposal && proposal < furthest {
            proposal
        } else if furthest < self.outside {
            furthest
        } else {
            0.5 * (self.inside + self.outside)
        }
    }
}

impl<L: Likelihood> Profile<L> {
    /// Where on this `side` of the estimate the root of the likelihood ratio is `wanted`.
    pub(super) fn end(&self, quantity: &Quantity, side: f64, wanted: f64) -> Result<Answer> {
        let spring = self.spring(vec![quantity])?;
        let (estimate, unit) = (self.values(&spring, &self.top.point)[0], spring.units[0]);
        let distance_of =
            |place: &Place<L>| side * (self.values(&spring, &place.point)[0] - estimate);
        let is_credible = Cell::new(true);
        let answer = |distance: f64, converged: bool| Answer {
            value: estimate + side * distance,
            converged: converged && is_credible.get(),
        };

        if matches!(quantity, Quantity::Parameter(_, Link::Log))
            && self.leaves_range(&spring, side)?
        {
            return Ok(answer(f64::INFINITY, true));
        }
        let (mut bracket, mut inner) = (Bracket::from(0.0), None);
        let mut aim = bracket.next(wanted * spring.errors[0], unit);
        // What the exact likelihood adds to the fall, and which second chances have been taken.
        let (mut excess, mut is_released, mut is_reopened) = (0.0, false, false);
        let mut latest: Option<Place<L>> = None;
        for _ in 0..MOST_STEPS {
            let (from, values) = (
                latest.as_ref().unwrap_or(&self.top),
                [estimate + side * aim],
            );
            let Some(mut place) = unless_infeasible(self.hold(&spring, from, &values))? else {
                (bracket.outside, latest) = (aim, inner.clone());
                aim = bracket.next(f64::NAN, unit);
                continue;
            };
            let is_close = |fall: f64| (root_of(fall) - wanted).abs() < CLOSE;
            if is_close(self.fall(&place) + excess) {
                if !std::mem::replace(&mut is_released, true) {
                    place = self.release(&spring, &place, &values)?.unwrap_or(place);
                }
                excess = self.exact_fall(&place)? - self.fall(&place);
                // Earlier verdicts were without this excess.
                bracket = Bracket::from(0.5 * aim);
            }
            let (distance, fall) = (distance_of(&place), self.fall(&place) + excess);
            is_credible.set(is_credible.get() && self.is_credible(&place, fall));
            let force = -side * self.profile_slopes(&spring, &place)?[0];
            let (rate, give) = (force / root_of(fall), force / spring.stiffness[0]);
            let proposal = distance + (wanted - root_of(fall)) / rate;
            if is_close(fall) && rate > 0.0 && (proposal - distance).abs() < 0.2 * distance {
                return Ok(answer(proposal, place.converged));
            }
            if root_of(fall) > wanted {
                bracket.outside = aim;
            } else if aim - distance - give.max(0.0) > STRETCHED * unit
                || distance > FURTHEST * unit
            {
                // An autoregressive coefficient, say, has a last value and no link to stretch it.
                let has_limit = matches!(
                    quantity,
                    Quantity::Parameter(_, Link::Identity) | Quantity::Function(_)
                );
                let is_limit = has_limit && distance < FURTHEST * unit;
                return Ok(answer(
                    if is_limit { distance } else { f64::INFINITY },
                    true,
                ));
            } else {
                (bracket.inside, inner) = (aim, Some(place.clone()));
            }
            // A profile has no jump, so the climb that closed the bracket ended on a lower hill.
            if bracket.has_closed() && !is_close(fall) {
                if std::mem::replace(&mut is_reopened, true) {
                    return Ok(answer(distance, false));
                }
                (bracket, latest) = (Bracket::from(bracket.inside), inner.clone());
                aim = 1.1 * bracket.inside;
                continue;
            }
            aim = bracket.next(proposal + aim - distance, unit);
            // A place far outside may lie on another hill, so the way there is not retraced.
            let is_far = root_of(fall) > 2.0 * wanted;
            latest = if is_far { inner.clone() } else { Some(place) };
        }
        Ok(answer(f64::NAN, false))
    }
}
