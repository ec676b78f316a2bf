//! The likelihood of independent subjects: the sum of their own, in batches.

mod apart;
mod batch;
mod kinds;

pub use kinds::Hidden;

use super::Options;
use super::large::Large;
use super::mixture::Blend;
use super::start::approach;
use super::subject::Subject;
use crate::component::{Composite, Evaluated, Tally};
use crate::error::{Error, Result};
use crate::inference::{
    Differences, Evaluation, Likelihood, Manner, MeanMap, Space, Start, Wanted,
};
use crate::latent::Data;
use crate::linalg::{Cholesky, Matrix, add_multiple, apply, fill_upper};
use crate::parallel::ParallelMap;
use crate::random::subseed;
use crate::runtime::Control;
use crate::truncated::{Estimate, Points, Sampling};
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// A batch has this many subjects, and more rows than its square matrices of the coefficients.
const SUBJECTS_IN_BATCH: usize = 64;
/// The steps that give the information. A large subject's slopes are less smooth.
const STEP: f64 = 1e-4;
const STEP_IF_LARGE: f64 = 0.02;
/// The points of a box, so that a pass draws about `DRAWS_IN_PASS` censored values. The errors of
/// the boxes are independent, so as a share of a standard error they do not grow with their number.
const POINTS: (usize, usize) = (64, 512);
const DRAWS_IN_PASS: usize = 25_000;
/// Under t errors each node of the quadrature has its own points, and so needs fewer.
const POINTS_SHARED_BY_NODES: usize = 4;
const MOST_POINTS: usize = 4096;
const DRAWS_IN_REPORT: usize = 4_000_000;

#[derive(Clone)]
pub struct Subjects<'a> {
    pub(super) model: &'a Composite,
    pub(super) space: &'a dyn Space,
    pub(super) data: &'a Data,
    options: &'a Options,
    control: &'a Control,
    pub(super) runs: Arc<[Range<usize>]>,
    /// Every row's own number, to slice.
    rows: Arc<[usize]>,
    /// By their first rows. They are left out of the batches.
    large: Arc<BTreeMap<usize, Large>>,
    /// If not, boxes of several dimensions are approximated.
    is_sampled: bool,
    points: Arc<OnceLock<Points>>,
    /// Memberships to use in place of those that the data give, for a mixture's first steps.
    held: Option<Arc<[f64]>>,
}

/// The model at one `x`.
struct Pass<'a> {
    evaluated: Evaluated<'a>,
    coefficients: Vec<f64>,
    parameters: Vec<f64>,
    nu: Option<f64>,
    means: Vec<f64>,
    link_slopes: Vec<f64>,
    /// The parameters past the model's: `nu`, or the coefficients of a mixture's odds.
    others: Vec<f64>,
    /// Each row's odds of being a true zero.
    zero_odds: Vec<f64>,
    /// Empty unless there are classes.
    memberships: Vec<f64>,
}

impl<'a> Subjects<'a> {
    /// The approximate likelihood. True zeros have no approximation.
    pub fn new(
        model: &'a Composite,
        space: &'a dyn Space,
        data: &'a Data,
        options: &'a Options,
        control: &'a Control,
    ) -> Self {
        let runs = options.runs(model);
        let subjects = Self {
            model,
            space,
            data,
            options,
            control,
            large: apart::large_subjects(model, data, options, &runs).into(),
            runs: runs.into(),
            rows: (0..data.n_rows()).collect(),
            is_sampled: false,
            points: Arc::default(),
            held: None,
        };
        match subjects.zeros() {
            Some(_) => subjects.sampled(),
            None => subjects,
        }
    }

    /// The exact likelihood.
    pub fn sampled(&self) -> Self {
        Self {
            is_sampled: self.box_sizes().next().is_some(),
            ..self.clone()
        }
    }

    fn points(&self) -> Option<&Points> {
        self.is_sampled
            .then(|| self.points.get_or_init(|| self.choose_points()))
    }

    fn choose_points(&self) -> Points {
        let largest = self.box_sizes().max().unwrap_or(0);
        let mut count =
            (DRAWS_IN_PASS / self.box_sizes().sum::<usize>().max(1)).clamp(POINTS.0, POINTS.1);
        // A subject's copies all share its error.
        count *= self
            .options
            .weights
            .iter()
            .fold(1.0, |a: f64, &b| a.max(b))
            .sqrt()
            .ceil() as usize;
        if self.options.has_tails {
            count = (count / POINTS_SHARED_BY_NODES).max(POINTS.0 / 2);
        }
        Points::new(count.min(MOST_POINTS).next_power_of_two(), largest)
    }

    /// The dimensions of the boxes that have no closed form.
    fn box_sizes(&self) -> impl Iterator<Item = usize> {
        let size = |run: &Range<usize>| {
            self.data.is_censored[run.clone()]
                .iter()
                .filter(|&&is| is)
                .count()
        };
        self.small(&self.runs).map(size).filter(|&size| size > 1)
    }

    pub(super) fn weight(&self, run: &Range<usize>) -> f64 {
        self.options.weights.get(run.start).copied().unwrap_or(1.0)
    }

    /// The weight of the run that starts at this row, in its class.
    fn share(&self, pass: &Pass, start: usize) -> f64 {
        self.weight(&(start..start)) * pass.memberships.get(start).unwrap_or(&1.0)
    }

    fn pass(&self, x: &[f64]) -> Result<Pass<'a>> {
        let (coefficients, point) = x.split_at(self.data.n_coefficients());
        let parameters = self.space.parameters(point);
        let others = &parameters[self.model.n_parameters()..];
        let zero_odds = self.zeros().map(|own| own.0.at(others)).unwrap_or_default();
        Ok(Pass {
            evaluated: self.model.at(&parameters, self.data.scale.abs())?,
            nu: others.first().copied().filter(|_| self.options.has_tails),
            others: others.to_vec(),
            zero_odds: zero_odds.into_iter().map(f64::exp).collect(),
            memberships: Vec::new(),
            means: apply(self.data.design.as_ref(), coefficients),
            link_slopes: self.options.links.slopes(coefficients),
            coefficients: coefficients.to_vec(),
            parameters,
        })
    }

    /// The results of `work` on each batch of subjects, in order.
    fn in_batches<T: Send>(
        &self,
        work: impl Fn(usize, &[Range<usize>]) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let enough = 2 * self.data.n_coefficients() * self.runs.len() / self.data.n_rows();
        let batches = self.runs.chunks(SUBJECTS_IN_BATCH.max(enough)).enumerate();
        batches
            .par_map(|(index, runs)| self.control.check().and_then(|()| work(index, runs)))
            .collect()
    }

    /// One subject's log-likelihood, under the randomisation numbered `replicate`.
    fn integrate(
        &self,
        pass: &Pass,
        run: &Range<usize>,
        replicate: u64,
        subject: &mut Subject,
    ) -> Result<f64> {
        if let Some(large) = self.large_at(run) {
            return Ok(self.average(large, pass)?.value);
        }
        let block = pass.evaluated.block(&self.rows[run.clone()]);
        subject.condition(
            &block,
            &self.data.bounds[run.clone()],
            &pass.means[run.clone()],
            self.options.links.within(run, &pass.link_slopes),
        )?;
        let sampling = self.points().map(|points| Sampling {
            points,
            seed: subseed(replicate, run.start as u64),
        });
        let mut of_zeros = 0.0;
        subject.leaky.odds.clear();
        if let Some((_, may_be_zero)) = self.zeros() {
            of_zeros = -run
                .clone()
                .map(|row| pass.zero_odds[row].ln_1p())
                .sum::<f64>();
            if may_be_zero[run.clone()].contains(&true) {
                let censored = run.clone().filter(|&row| self.data.is_censored[row]);
                let odds = censored.map(|row| f64::from(may_be_zero[row]) * pass.zero_odds[row]);
                subject.leaky.odds.extend(odds);
            }
        }
        Ok(of_zeros + subject.integrate(pass.nu, sampling)?)
    }

    /// Each run's log-likelihood.
    fn values(&self, pass: &Pass, replicate: u64) -> Result<Vec<f64>> {
        let values = self.in_batches(|_, runs| {
            let mut subject = Subject::default();
            let own = |run| self.integrate(pass, run, replicate, &mut subject);
            runs.iter().map(own).collect::<Result<Vec<f64>>>()
        })?;
        Ok(values.concat())
    }

    fn value(&self, pass: &Pass, replicate: u64) -> Result<f64> {
        let values = self.values(pass, replicate)?;
        let blend = self.mix(pass, &values);
        let of_run = |(index, run): (usize, &Range<usize>)| {
            let of_class =
                |own: &Blend| own.memberships[run.start] * values[index] + own.added[index];
            self.weight(run) * blend.as_ref().map_or(values[index], of_class)
        };
        Ok(self.runs.iter().enumerate().map(of_run).sum())
    }

    /// What turns a log-likelihood of the standard form into one of the user's data.
    fn log_jacobian(&self) -> f64 {
        let observed = self.rows.iter().filter(|&&row| !self.data.is_censored[row]);
        let count = observed.map(|&row| self.weight(&(row..row))).sum::<f64>();
        -count / self.n_classes() as f64 * self.data.scale.abs().ln()
    }
}

impl Pass<'_> {
    /// By parameter, with those by the `others` last.
    fn slopes<'t>(&self, tallies: impl Iterator<Item = &'t Tally>, others: &[f64]) -> Vec<f64> {
        let mut total = self.evaluated.tally();
        tallies.for_each(|tally| total.add(tally));
        let mut slopes = self.evaluated.slopes(&total);
        slopes.extend(others);
        slopes
    }
}

impl Likelihood for Subjects<'_> {
    fn mean(&self) -> MeanMap {
        self.data.mean_map()
    }

    fn space(&self) -> &dyn Space {
        self.space
    }

    fn control(&self) -> &Control {
        self.control
    }

    fn manner(&self) -> Manner {
        let Options {
            is_restricted,
            has_tails,
            ..
        } = *self.options;
        let is_single = self.options.mixture.is_none();
        let is_gaussian = self.data.censored.is_empty() && !has_tails && is_single;
        Manner {
            is_restricted,
            is_gaussian,
            gives_mean_curvature: self.options.links.is_empty() && self.n_classes() == 1,
            information_moves: !(is_gaussian || self.is_sampled) && (is_restricted || has_tails),
            differences: match self.large.is_empty() {
                true => Differences::Forward(STEP),
                false => Differences::Central(STEP_IF_LARGE),
            },
        }
    }

    fn search(&self) -> Result<Vec<Start<Self>>> {
        Ok(vec![match &self.options.mixture {
            Some(mixture) => mixture.search(self)?,
            None => approach(self.clone(), &[])?,
        }])
    }

    fn evaluate(&mut self, x: &[f64], wanted: Wanted) -> Result<Evaluation> {
        let (first, mut pass) = (self.data.n_coefficients(), self.pass(x)?);
        let (mut value, mut by_others) = self.weigh_classes(&mut pass)?;
        let batches = self.in_batches(|_, runs| self.batch(&pass, runs))?;
        let mut slope = vec![0.0; first];
        let (mut working, mut information) =
            (Matrix::zeros(first, first), Matrix::zeros(first, first));
        for batch in &batches {
            value += batch.value;
            add_multiple(&mut by_others, 1.0, &[batch.by_nu]);
            add_multiple(&mut slope, 1.0, &batch.by_coefficient);
            working += &batch.working;
            information += batch.information.as_ref().unwrap_or(&batch.working);
        }
        if let Some((odds, _)) = self.zeros() {
            let by_zero: Vec<f64> = batches.iter().flat_map(|own| own.by_zero.clone()).collect();
            add_multiple(
                &mut by_others,
                1.0,
                &apply(odds.design.transpose(), &by_zero),
            );
        }
        let has_slopes = matches!(wanted, Wanted::Slopes | Wanted::SlopesBeside);
        let mut by_parameter = pass.slopes(batches.iter().map(|batch| &batch.tally), &by_others);
        let large = self.average_large(&pass)?;
        for (own, weight) in &large {
            let (by_coefficient, of_working, observed) = own.of_mean();
            value += weight * own.value;
            add_multiple(&mut slope, *weight, &by_coefficient);
            working += of_working * *weight;
            information += observed * *weight;
        }
        if has_slopes {
            apart::add_slopes(&mut by_parameter, &large, |own| own.by_parameter())?;
        }
        fill_upper(&mut information);
        let by_coordinate = |slopes: Vec<f64>| self.space.pull_back(&x[first..], &slopes);
        slope.extend(by_coordinate(by_parameter));
        let mut restriction = vec![0.0; x.len() - first];
        if self.options.is_restricted {
            let working = Cholesky::new(working.as_ref())?;
            value -= 0.5 * working.log_det();
            if has_slopes {
                let whitening = working.inverse_factor();
                let whitening = whitening.as_ref();
                let mut slopes = self.restriction(&pass, &batches, whitening)?;
                apart::add_slopes(&mut slopes, &large, |own| {
                    own.middle().restriction(whitening)
                })?;
                restriction = by_coordinate(slopes);
                add_multiple(&mut slope[first..], 1.0, &restriction);
            }
        }
        if !(value + slope.iter().sum::<f64>()).is_finite() {
            return Err(Error::Numerical("the likelihood is not finite".into()));
        }
        Ok(Evaluation {
            value,
            slope,
            information,
            restriction,
            is_settled: true,
        })
    }

    fn refined(&self) -> Option<Self> {
        Some(self.sampled()).filter(|exact| exact.is_sampled && !self.is_sampled)
    }

    fn exact_value(&mut self, x: &[f64]) -> Result<Option<f64>> {
        let mut exact = self.sampled();
        if self.options.is_restricted && !self.manner().is_gaussian {
            return Ok(Some(exact.evaluate(x, Wanted::Value)?.value));
        }
        exact
            .is_sampled
            .then(|| exact.value(&self.pass(x)?, 0))
            .transpose()
    }

    fn log_likelihood(&mut self, x: &[f64]) -> Result<Estimate> {
        let (mut pass, exact) = (self.pass(x)?, self.sampled());
        let gap = self.gap_of_large(&mut pass)?;
        let added = self.log_jacobian() + gap.value;
        let Some(points) = exact.points() else {
            let value = self.value(&pass, 0)? + added;
            return Ok(Estimate { value, ..gap });
        };
        let affordable = DRAWS_IN_REPORT / (points.size() * self.box_sizes().sum::<usize>());
        let found = Estimate::of_passes(affordable, |own| Ok(exact.value(&pass, own)? + added))?;
        let se = found.se.hypot(gap.se);
        Ok(Estimate { se, ..found })
    }
}
