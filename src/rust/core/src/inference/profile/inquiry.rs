//! From a stored fit's estimates to the answers about it.

use super::{Answer, Profile, Question, TOP_TOLERANCE, bounds_of, search_within};
use crate::error::Result;
use crate::inference::climb::{climb, nothing_added};
use crate::inference::conclude::estimates_at;
use crate::inference::{Likelihood, Start, Summit, locate};

pub struct Inquiry {
    /// The coefficients and every parameter, in the user's units.
    pub estimates: Vec<f64>,
    /// Whether they maximise this likelihood. If not, a climb from them comes first.
    pub is_maximum: bool,
    pub questions: Vec<Question>,
}

/// The maximum from which a likelihood is profiled.
pub struct Top<L> {
    start: Start<L>,
    pub estimates: Vec<f64>,
    pub converged: bool,
}

pub struct Findings {
    /// At the maximum.
    pub estimates: Vec<f64>,
    pub answers: Vec<Answer>,
}

impl<L: Likelihood> Top<L> {
    /// The maximum that a climb from `start` reaches.
    pub fn reach(mut start: Start<L>) -> Result<Self> {
        let summit = Summit::reach(start.clone())?;
        start.curvature = summit.curvature()?;
        start.x.clone_from(&summit.x);
        Ok(Self {
            start,
            estimates: summit.estimates(),
            converged: summit.record.converged,
        })
    }

    /// The maximum of the fast likelihood alone, near which a coefficient may have no end.
    pub fn of_approximation(likelihood: L, x: &[f64]) -> Result<Self> {
        let mut top = Self::nearby(likelihood, x)?;
        top.start = Start::near(top.start.likelihood, &top.start.x, None)?;
        Ok(top)
    }

    /// The same from so near that the curvature at `x`, as the climb amends it, still serves.
    fn nearby(mut likelihood: L, x: &[f64]) -> Result<Self> {
        let guess = Start::near(likelihood.clone(), x, None)?.curvature;
        let mut search = search_within(&bounds_of(&likelihood), TOP_TOLERANCE);
        search.trusts_curvature = false;
        let (top, _) = climb(&mut likelihood, &nothing_added, &search, x, guess)?;
        Ok(Self {
            estimates: estimates_at(&likelihood, &top.point),
            start: Start::near(likelihood, &top.point, Some(top.curvature))?,
            converged: top.converged,
        })
    }

    /// Where it is.
    pub fn point(&self) -> &[f64] {
        &self.start.x
    }

    pub fn answer(self, questions: &[Question]) -> Result<Findings> {
        let answers = match questions.is_empty() {
            true => Vec::new(),
            false => Profile::new(self.start)?.answer(questions)?,
        };
        Ok(Findings {
            estimates: self.estimates,
            answers,
        })
    }
}

impl Inquiry {
    pub fn top<L: Likelihood>(&self, likelihood: L) -> Result<Top<L>> {
        let x = locate(&likelihood.mean(), likelihood.space(), &self.estimates);
        let start = Start::near(likelihood, &x, None)?;
        if !self.is_maximum {
            return Top::reach(start);
        }
        Ok(Top {
            start,
            estimates: self.estimates.clone(),
            converged: true,
        })
    }

    pub fn ask(&self, likelihood: impl Likelihood) -> Result<Findings> {
        self.top(likelihood)?.answer(&self.questions)
    }

    /// The same for a posterior, whose mode is not reported and so need not be exact.
    pub fn ask_near_mode(&self, posterior: impl Likelihood) -> Result<Findings> {
        let x = locate(&posterior.mean(), posterior.space(), &self.estimates);
        Top::nearby(posterior, &x)?.answer(&self.questions)
    }
}
