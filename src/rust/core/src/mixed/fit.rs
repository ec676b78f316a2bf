//! Fitting a mixed model, by whichever likelihood suits its layout.

use super::mixture::WithOdds;
use super::steadied::Steadied;
use super::tails::WithTails;
use super::{Hidden, Links, Options, Subjects, draw_linked};
use crate::component::Composite;
use crate::error::{Error, Result};
use crate::inference::{
    Degrees, Fit, Likelihood, Space, Start, Summit, conclude, locate, maximise,
};
use crate::latent::{Data, Problem, completed};
use crate::linalg::Matrix;
use crate::runtime::Control;

/// A search that runs into a singular covariance may fail in rounding. It is repeated within these
/// shares of the coordinates' bounds, and so ends on a boundary that can be reported. A model that
/// can be steadied is not searched again.
const SHARES_OF_BOUNDS: [f64; 3] = [1.0, 0.5, 0.25];
/// Restricting has run away if it inflates a variance this many times more than it would with
/// nothing censored.
const RUNAWAY: f64 = 2.0;
/// The collinearity at which the other visits give one to a hundredth of its standard deviation.
const SINGULAR: f64 = 5e3;
/// The restricted likelihood divides by each weight.
const LEAST_WEIGHT: f64 = 1e-12;

#[derive(Clone, Copy)]
pub struct Mixed<'a> {
    pub model: &'a Composite,
    pub data: &'a Data,
    /// An entry for each parameter, with a value if it is not to be estimated.
    pub fixed: &'a [Option<f64>],
    pub options: &'a Options,
    pub control: &'a Control,
}

pub struct MixedFit {
    pub fit: Fit,
    /// Those of the design with nothing censored.
    pub degrees: Degrees,
    /// Whether the restricted likelihood was asked for, and gave a sound maximum.
    pub is_restricted: bool,
    /// Whether it is of the [`Steadied`] likelihood.
    pub is_steadied: bool,
}

/// Evaluates `$work` with `$name` as the likelihood that suits `$mixed`.
macro_rules! with_likelihood {
    ($mixed:expr, $space:expr, |$name:ident| $work:expr) => {{
        let Mixed {
            model,
            data,
            options,
            control,
            ..
        } = $mixed;
        if options.is_by_subject(model, data) {
            let $name = $crate::mixed::Subjects::new(model, $space, data, options, control);
            $work
        } else {
            let problem = $mixed.problem($space);
            let $name = $crate::latent::Propagated::new(problem, options.is_restricted);
            $work
        }
    }};
}
pub(super) use with_likelihood;

impl<'a> Mixed<'a> {
    /// With few exact rows for the coefficients, the restricted likelihood has no maximum, or one
    /// at far too large a spread. The fit is then by maximum likelihood; and if that has no regular
    /// maximum either, by the [`Steadied`] one.
    pub fn fit(self) -> Result<MixedFit> {
        let first = self.within_bounds(|space| {
            with_likelihood!(self, space, |own| self.conclude(space, maximise(&own)?))
        });
        if self.data.censored.is_empty() || matches!(first, Ok((_, true))) {
            return Ok(first?.0);
        }
        let first = match first {
            Err(error @ (Error::Interrupted | Error::Internal(_))) => return Err(error),
            unsound => unsound,
        };
        let second = if self.options.is_restricted {
            let options = &self.options.restricted(false);
            Mixed { options, ..self }.fit()
        } else if self.can_be_steadied() {
            self.within_bounds(|space| self.fit_steadied(space))
        } else {
            return Ok(first?.0);
        };
        match (second, first) {
            (Ok(own), _) if self.is_regular(&own.fit.estimates, own.fit.record.converged) => {
                Ok(own)
            }
            (Err(error @ (Error::Interrupted | Error::Internal(_))), _) => Err(error),
            (_, Ok((fit, _))) => Ok(fit),
            (second, Err(_)) => second,
        }
    }

    fn fit_steadied(self, space: &dyn Space) -> Result<MixedFit> {
        let (fit, _) = with_likelihood!(self, space, |own| {
            self.conclude(space, maximise(&self.steadied(own))?)
        })?;
        Ok(MixedFit {
            is_steadied: true,
            ..fit
        })
    }

    pub(super) fn can_be_steadied(self) -> bool {
        let space = self.model.space(self.fixed, self.data);
        let ordinary = space.parameters(&space.starts()[0]);
        let is_censored = !self.data.censored.is_empty() && self.options.mixture.is_none();
        is_censored && self.model.collinearity(&ordinary).is_some()
    }

    pub(super) fn steadied<L>(self, plain: L) -> Steadied<'a, L> {
        let model = self.model;
        Steadied { plain, model }
    }

    fn is_singular(self, parameters: &[f64]) -> bool {
        self.model
            .collinearity(parameters)
            .is_some_and(|own| own > SINGULAR)
    }

    pub(super) fn is_regular(self, estimates: &[f64], converged: bool) -> bool {
        converged && !self.is_singular(&estimates[self.data.n_coefficients()..])
    }

    /// The degrees of freedom with nothing censored, for a fit with these `estimates`.
    pub fn design_degrees(self, estimates: &[f64]) -> Result<Degrees> {
        self.within_bounds(|space| {
            self.degrees_near(
                space,
                &locate(&self.data.mean_map(), space, estimates),
                None,
            )
        })
    }

    pub(super) fn problem(self, space: &'a dyn Space) -> Problem<'a> {
        Problem {
            model: self.model,
            space,
            data: self.data,
            control: self.control,
        }
    }

    pub(super) fn within_bounds<T>(self, work: impl Fn(&dyn Space) -> Result<T>) -> Result<T> {
        let inner = self.model.space(self.fixed, self.data);
        let mut space = WithTails::new(inner, &self.fixed[self.model.n_parameters()..]);
        let n_tries = match self.can_be_steadied() {
            true => 1,
            false => SHARES_OF_BOUNDS.len(),
        };
        for &share in &SHARES_OF_BOUNDS[..n_tries] {
            space.share_of_bounds = share;
            let found = match &self.options.mixture {
                Some(own) => work(&WithOdds {
                    inner: &space,
                    basis: &own.basis,
                }),
                None => work(&space),
            };
            match found {
                Err(Error::NotPositiveDefinite) => {}
                found => return found,
            }
        }
        Err(Error::NotPositiveDefinite)
    }

    /// The fit, and whether it is sound.
    fn conclude(
        self,
        space: &dyn Space,
        summit: Summit<impl Likelihood>,
    ) -> Result<(MixedFit, bool)> {
        let is_restricted = self.options.is_restricted;
        let mut is_sound = self.is_regular(&summit.estimates(), summit.record.converged);
        let degrees = || match self.data.censored.is_empty() && self.options.mixture.is_none() {
            true => Degrees::at(&summit),
            false => self.degrees_near(space, &summit.x, Some(summit.curvature()?)),
        };
        let fit = || conclude(&summit, summit.separate_covariance()?.as_ref());
        let (degrees, fit) = rayon::join(degrees, fit);
        let degrees = degrees?;
        if is_restricted && is_sound && !self.data.censored.is_empty() {
            let inflation = |own: &Degrees| own.largest_inflation(&self.options.of_smooths);
            is_sound = inflation(&Degrees::at(&summit)?)? < RUNAWAY * inflation(&degrees)?
                && !summit.is_driven_off();
        }
        let fit = MixedFit {
            fit: fit?,
            degrees,
            is_restricted,
            is_steadied: false,
        };
        Ok((fit, is_sound))
    }

    fn subjects(self, space: &'a dyn Space) -> Subjects<'a> {
        Subjects::new(self.model, space, self.data, self.options, self.control)
    }

    /// What a mixture hides, with `n` draws of its zeros. Every parameter must be fixed.
    pub fn hidden(self, n: usize, seed: u64) -> Result<Hidden> {
        self.within_bounds(|space| self.subjects(space).hidden(&[], n, seed))
    }

    /// The options under which a mixture's copies are subjects of their own, each weighted by its
    /// membership. A row that stands alone counts as far as it is no zero.
    fn apart(self, hidden: Hidden) -> Options {
        let mut weights = hidden.memberships;
        for run in self.options.runs(self.model) {
            let seen = 1.0 - f64::from(run.len() == 1) * hidden.zero_chances[run.start];
            let count = self.options.weights.get(run.start).unwrap_or(&1.0);
            let own = (count * seen * weights[run.start]).max(LEAST_WEIGHT);
            weights[run].fill(own);
        }
        Options {
            weights,
            mixture: None,
            ..self.options.clone()
        }
    }

    /// The data with a draw in place of each censored value.
    fn completed(self, space: &dyn Space, x: &[f64]) -> Result<Data> {
        let (Self { model, data, .. }, links) = (self, &self.options.links);
        if links.is_empty() {
            return completed(self.problem(space), x);
        }
        let (coefficients, point) = x.split_at(data.n_coefficients());
        let at = (coefficients, &space.parameters(point)[..]);
        let draws = draw_linked((model, links), data, at, (1, 0), self.control)?;
        Ok(links.complete(data, data.complete(draws.as_ref()).col_as_slice(0)))
    }

    fn degrees_near(
        self,
        space: &dyn Space,
        x: &[f64],
        curvature: Option<Matrix>,
    ) -> Result<Degrees> {
        if let Some(mixture) = &self.options.mixture {
            let options = &self.apart(self.subjects(space).hidden(x, 0, 0)?);
            let (apart, x) = (
                Mixed { options, ..self },
                &x[..x.len() - mixture.basis.ncols()],
            );
            return apart.within_bounds(|space| apart.degrees_near(space, x, None));
        }
        // Values drawn under a singular covariance would be as collinear, which no design is.
        let (coefficients, point) = x.split_at(self.data.n_coefficients());
        let ordinary = [coefficients, &space.starts()[0]].concat();
        let (x, curvature) = match self.is_singular(&space.parameters(point)) {
            true => (&ordinary[..], None),
            false => (x, curvature),
        };
        let data = &self.completed(space, x)?;
        let options = &Options {
            links: Links::default(),
            ..self.options.restricted(true)
        };
        let whole = Mixed {
            data,
            options,
            ..self
        };
        with_likelihood!(whole, space, |own| {
            let summit = Summit::of_approximation(Start::near(own, x, curvature)?)?;
            Degrees::at(&summit.off_boundaries()?)
        })
    }
}
