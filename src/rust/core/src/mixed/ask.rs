//! Likelihood ratios and intervals of a mixed model, steadied where the plain ones fail.

use super::fit::{Mixed, with_likelihood};
use crate::error::{Result, unless_infeasible};
use crate::inference::{Findings, Inquiry, Likelihood, Top};

impl Mixed<'_> {
    /// The findings, and whether any is of the steadied likelihood. All are if the estimates
    /// are its own, or the plain one has no regular maximum. Otherwise those are whose plain
    /// profile fails, as it does on the way to a singular covariance.
    pub fn ask(self, inquiry: &Inquiry, is_steadied: bool) -> Result<(Findings, bool)> {
        self.within_bounds(|space| {
            with_likelihood!(self, space, |own| self.ask_of(own, inquiry, is_steadied))
        })
    }

    fn ask_of(
        self,
        plain: impl Likelihood,
        inquiry: &Inquiry,
        is_steadied: bool,
    ) -> Result<(Findings, bool)> {
        if !self.can_be_steadied() {
            return Ok((inquiry.ask(plain)?, false));
        }
        let steadied = self.steadied(plain.clone());
        if is_steadied {
            return Ok((inquiry.ask(steadied)?, true));
        }
        let top = unless_infeasible(inquiry.top(plain))?;
        let Some(top) = top.filter(|top| self.is_regular(&top.estimates, top.converged)) else {
            let top = Top::reach(steadied.search()?.swap_remove(0))?;
            return Ok((top.answer(&inquiry.questions)?, true));
        };
        let x = top.point().to_vec();
        let mut findings = top.answer(&inquiry.questions)?;
        let answers = findings.answers.iter_mut().zip(&inquiry.questions);
        let failed = answers.filter(|(answer, _)| !answer.converged);
        let (failed, questions): (Vec<_>, Vec<_>) = failed.map(|(a, q)| (a, q.clone())).unzip();
        if !questions.is_empty() {
            let again = Top::of_approximation(steadied, &x)?.answer(&questions)?;
            (failed.into_iter().zip(again.answers)).for_each(|(old, new)| *old = new);
        }
        Ok((findings, !questions.is_empty()))
    }
}
