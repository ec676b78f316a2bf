//! The state-space likelihood as [`crate::inference`] takes it, with quadrature as its correction.

use super::likelihood::Likelihood;
use super::pooled::Way;
use super::search::{INFORMATION_STEP, TOLERANCE, maxima};
use crate::error::Result;
use crate::filter::effects::Rule;
use crate::inference::{
    self, Correction, Differences, Evaluation, Manner, MeanMap, Space, Start, Wanted,
};
use crate::linalg::Matrix;
use crate::runtime::Control;
use crate::truncated::Estimate;

/// Quadrature's slopes stand for its likelihood over this many standard errors.
const TRUSTED_ERRORS: f64 = 0.1;

/// How the likelihood at the maximum was found.
#[derive(Debug, Clone, Copy, Default)]
pub struct Accuracy {
    pub by_quadrature: bool,
    /// Whether some cluster has only the likelihood of propagation.
    pub unchecked: bool,
    /// The sum over the clusters of the gap between their last two rules.
    pub gap: f64,
}

/// The best rule for each cluster.
#[derive(Clone, Default)]
struct Rules {
    rules: Vec<Rule>,
    accuracy: Accuracy,
    is_unsettled: bool,
}

#[derive(Clone)]
pub struct Corrected<'a> {
    pub(super) likelihood: Likelihood<'a>,
    /// They are chosen where the exact likelihood is first needed, and then kept.
    rules: Option<Rules>,
}

impl<'a> Corrected<'a> {
    pub(super) fn new(likelihood: Likelihood<'a>) -> Self {
        let rules = likelihood.terms.is_empty().then(Rules::default);
        Self { likelihood, rules }
    }

    pub(super) fn accuracy(&self) -> Accuracy {
        self.rules
            .as_ref()
            .map(|own| own.accuracy)
            .unwrap_or_default()
    }

    fn choose_rules(&self, x: &[f64]) -> Result<Rules> {
        let (pool, memory) = (&self.likelihood.pool, self.likelihood.problem.memory);
        let choices = pool.map(&self.likelihood.setting(x)?, |number, group| {
            let guide = pool.propagate(number, group)?;
            Ok((group.choose_rule(&guide, memory)?, guide.converged))
        })?;
        let rules: Vec<Rule> = choices.iter().map(|((rule, _), _)| *rule).collect();
        Ok(Rules {
            accuracy: Accuracy {
                by_quadrature: rules.iter().any(|rule| *rule != Rule::Normal),
                unchecked: rules.contains(&Rule::Unchecked),
                gap: choices.iter().map(|((_, gap), _)| gap).sum(),
            },
            is_unsettled: choices.iter().any(|(_, converged)| !converged),
            rules,
        })
    }

    /// The value and slopes, if any cluster needs quadrature and can have it.
    fn by_quadrature(&mut self, x: &[f64]) -> Result<Option<(f64, Vec<f64>)>> {
        let chosen = self.rules.take().map_or_else(|| self.choose_rules(x), Ok)?;
        let rules = &self.rules.insert(chosen).rules;
        let has_nodes = rules.iter().any(|rule| matches!(rule, Rule::Nodes(_)));
        let found = has_nodes.then(|| self.likelihood.evaluate(x, Way::Rules(rules)));
        found.transpose()
    }
}

impl inference::Likelihood for Corrected<'_> {
    /// The coefficients are changes to the first guess in the offsets.
    fn mean(&self) -> MeanMap {
        let (problem, size) = (self.likelihood.problem, self.likelihood.n_mean());
        MeanMap {
            origin: vec![0.0; size],
            slopes: problem.contrasts.submatrix(0, 0, size, size) * self.likelihood.spread,
        }
    }

    fn space(&self) -> &dyn Space {
        &self.likelihood
    }

    fn control(&self) -> &Control {
        self.likelihood.problem.pace.control()
    }

    fn manner(&self) -> Manner {
        Manner {
            is_restricted: false,
            is_gaussian: false,
            gives_mean_curvature: false,
            information_moves: false,
            differences: Differences::Central(INFORMATION_STEP),
        }
    }

    fn search(&self) -> Result<Vec<Start<Self>>> {
        let starts = maxima(&self.likelihood, TOLERANCE)?
            .into_iter()
            .map(|found| Start {
                likelihood: self.clone(),
                x: found.point,
                curvature: found.curvature,
                is_level: found.converged,
            });
        Ok(starts.collect())
    }

    fn evaluate(&mut self, x: &[f64], _: Wanted) -> Result<Evaluation> {
        let (value, slope) = self.likelihood.evaluate(x, Way::Propagation)?;
        Ok(Evaluation {
            value,
            slope,
            information: Matrix::zeros(0, 0),
            restriction: Vec::new(),
            is_settled: !self.rules.as_ref().is_some_and(|own| own.is_unsettled),
        })
    }

    fn correction(
        &mut self,
        x: &[f64],
        active: &[usize],
        _: &Matrix,
    ) -> Result<Option<Correction>> {
        let Some((_, exact)) = self.by_quadrature(x)? else {
            return Ok(None);
        };
        let approximate = self.likelihood.evaluate(x, Way::Propagation)?.1;
        let slope = active.iter().map(|&i| exact[i] - approximate[i]).collect();
        Ok(Some(Correction::linear(slope, TRUSTED_ERRORS)))
    }

    fn exact_value(&mut self, x: &[f64]) -> Result<Option<f64>> {
        Ok(self.by_quadrature(x)?.map(|(value, _)| value))
    }

    fn log_likelihood(&mut self, x: &[f64]) -> Result<Estimate> {
        let found = self.by_quadrature(x)?;
        let found = found.map_or_else(|| self.likelihood.evaluate(x, Way::Propagation), Ok)?;
        Ok(Estimate {
            value: found.0,
            se: 0.0,
        })
    }
}
