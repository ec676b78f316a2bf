//! The likelihood of all the subjects, and the coordinates in which it is searched.

use super::integral::Rule;
use super::subject::{Subject, Workspace};
use super::{Model, Rows, Setting};
use crate::component::{LogSpace, Positive};
use crate::error::{Error, Result};
use crate::inference::{
    Differences, Evaluation, Likelihood, Manner, MeanMap, Space, Start, Wanted,
};
use crate::latent::orthogonalise;
use crate::linalg::{Matrix, add_multiple, apply, flatten, sandwich};
use crate::optimise::jacobian;
use crate::parallel::ParallelMap;
use crate::random::subseed;
use crate::runtime::Control;
use crate::truncated::Estimate;

/// A subject's nodes in the search, for up to so many effects and for more. Its errors are
/// independent of the others', so as a share of a standard error they do not grow with the data.
const FEW_EFFECTS: usize = 4;
const SEARCH_NODES: [usize; 2] = [128, 256];
/// About how much one subject's error changes with the parameters, in the search.
const ROUGHNESS: f64 = 0.005;
/// The exact likelihood takes this many times more.
const REFINEMENT: usize = 8;
const SUBJECTS_IN_BATCH: usize = 8;
/// Differences are wide, since a curve with a corner leaves its slopes a little rough.
const STEP: f64 = 0.03;
/// The report evaluates the curve at most about so many times.
const WORK_IN_REPORT: usize = 4_000_000;
/// The share of the pooled errors' spread at which `sigma` starts.
const NOISE_START: f64 = 0.6;

/// What every evaluation of one search has in common.
pub(super) struct Problem<'a> {
    pub model: &'a Model,
    pub rows: &'a Rows,
    pub control: &'a Control,
    origin: Vec<f64>,
    /// The slopes of the user's coefficients by the standard ones.
    slopes: Matrix,
    effects: Box<dyn Space>,
    noise: LogSpace,
    rules: [Rule; 2],
}

impl<'a> Problem<'a> {
    /// Standard coefficients are measured from `origin`, in the `units` of their parameters.
    pub fn new(
        (model, rows, control): (&'a Model, &'a Rows, &'a Control),
        origin: &[f64],
        (units, spread): (&[f64], f64),
        fixed: &[Option<f64>],
    ) -> Result<Self> {
        let mut slopes = Matrix::zeros(origin.len(), origin.len());
        for (parameter, unit) in units.iter().enumerate() {
            let first = model.owners.partition_point(|&owner| owner < parameter);
            let size = model.owners.partition_point(|&owner| owner <= parameter) - first;
            let rotation = orthogonalise(rows.design.subcols(first, size))?.1;
            slopes
                .submatrix_mut(first, first, size, size)
                .copy_from(rotation * *unit);
        }
        let (of_effects, of_noise) = fixed.split_at(fixed.len() - 1);
        let sizes: Vec<f64> = model.random.iter().map(|&owner| units[owner]).collect();
        let count = SEARCH_NODES[usize::from(sizes.len() > FEW_EFFECTS)];
        Ok(Self {
            model,
            rows,
            control,
            origin: origin.to_vec(),
            slopes,
            effects: match sizes.is_empty() {
                true => Box::new(LogSpace::new(Vec::new(), &[])),
                false => model.shape(&sizes).space_for(of_effects, 1.0),
            },
            noise: LogSpace::new(vec![Positive::sd(spread, NOISE_START)], of_noise),
            rules: [count, REFINEMENT * count].map(|own| Rule::new(own, sizes.len())),
        })
    }

    /// The likelihood of the search.
    pub fn likelihood(&self) -> Marginal<'_> {
        Marginal {
            problem: self,
            modes: vec![vec![0.0; self.model.random.len()]; self.rows.blocks.len()],
            is_refined: false,
        }
    }

    /// The entries of the effects' root, and `ln sigma`.
    fn spreads(&self, point: &[f64]) -> Result<Vec<f64>> {
        let mut parameters = self.parameters(point);
        let sigma = parameters.pop().expect("sigma is last");
        Ok([
            flatten(self.model.root(&parameters)?.as_ref()),
            vec![sigma.ln()],
        ]
        .concat())
    }
}

impl Space for Problem<'_> {
    fn parameters(&self, point: &[f64]) -> Vec<f64> {
        let (of_effects, of_noise) = point.split_at(self.effects.free().len());
        [
            self.effects.parameters(of_effects),
            self.noise.parameters(of_noise),
        ]
        .concat()
    }

    fn free(&self) -> Vec<usize> {
        let last = self.effects.parameters(&self.effects.starts()[0]).len();
        let of_noise = self.noise.free().into_iter().map(|_| last);
        self.effects.free().into_iter().chain(of_noise).collect()
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        [self.effects.bounds(), self.noise.bounds()].concat()
    }

    fn starts(&self) -> Vec<Vec<f64>> {
        vec![[&self.effects.starts()[0][..], &self.noise.starts()[0]].concat()]
    }
}

#[derive(Clone)]
pub(super) struct Marginal<'a> {
    pub problem: &'a Problem<'a>,
    /// Each subject's latest, from which the next evaluation starts.
    modes: Vec<Vec<f64>>,
    is_refined: bool,
}

/// A sum over subjects, with the slopes and information of [`super::integral::Slopes`].
struct Total {
    value: f64,
    slopes: Vec<f64>,
    information: Matrix,
}

impl Total {
    fn add(mut self, other: Self) -> Self {
        self.value += other.value;
        add_multiple(&mut self.slopes, 1.0, &other.slopes);
        self.information += other.information;
        self
    }
}

impl Marginal<'_> {
    /// Under the randomisation numbered `replicate`.
    fn total(&mut self, x: &[f64], replicate: u64, with_slopes: bool) -> Result<Total> {
        let Problem {
            model,
            rows,
            control,
            ..
        } = *self.problem;
        let (first, rule) = (
            model.owners.len(),
            &self.problem.rules[usize::from(self.is_refined)],
        );
        let estimates = [
            self.mean().restore(&x[..first]),
            self.problem.parameters(&x[first..]),
        ];
        let setting: &Setting = &model.setting(&estimates.concat())?;
        let nothing = || Total {
            value: 0.0,
            slopes: vec![0.0; first + model.random.len().pow(2) + 1],
            information: Matrix::zeros(first, first),
        };
        let of_batch = |(batch, modes): (usize, &mut [Vec<f64>])| {
            control.check()?;
            let (mut total, mut work) = (nothing(), Workspace::default());
            for (index, mode) in (batch * SUBJECTS_IN_BATCH..).zip(modes) {
                let subject = Subject::new(model, rows, &rows.blocks[index], setting);
                let sampling = (rule, subseed(replicate, index as u64));
                let integral = subject.integrate(mode, sampling, with_slopes, &mut work)?;
                total.value += integral.sample.log_likelihood;
                if with_slopes {
                    let own = integral.slopes(&subject)?;
                    add_multiple(&mut total.slopes, 1.0, &own.values);
                    total.information += own.information;
                }
            }
            Ok(total)
        };
        // A failed evaluation must leave the modes as they were.
        let mut modes = self.modes.clone();
        let batches = modes
            .chunks_mut(SUBJECTS_IN_BATCH)
            .enumerate()
            .par_map(of_batch);
        let total = batches
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .fold(nothing(), Total::add);
        if !(total.value + total.slopes.iter().sum::<f64>()).is_finite() {
            return Err(Error::Numerical("the likelihood is not finite".into()));
        }
        self.modes = modes;
        Ok(total)
    }
}

impl Likelihood for Marginal<'_> {
    fn mean(&self) -> MeanMap {
        MeanMap {
            origin: self.problem.origin.clone(),
            slopes: self.problem.slopes.clone(),
        }
    }

    fn space(&self) -> &dyn Space {
        self.problem
    }

    fn control(&self) -> &Control {
        self.problem.control
    }

    fn manner(&self) -> Manner {
        Manner {
            is_restricted: false,
            is_gaussian: false,
            gives_mean_curvature: false,
            information_moves: false,
            differences: Differences::Central(STEP),
        }
    }

    fn search(&self) -> Result<Vec<Start<Self>>> {
        Ok(vec![super::fit::approach(self.clone())?])
    }

    fn evaluate(&mut self, x: &[f64], wanted: Wanted) -> Result<Evaluation> {
        let (problem, total) = (self.problem, self.total(x, 0, wanted != Wanted::Value)?);
        let (by_coefficient, by_spread) = total.slopes.split_at(problem.origin.len());
        let point = &x[problem.origin.len()..];
        let spreads = jacobian(|point| problem.spreads(point), point, 1e-5, None)?;
        let to_standard = problem.slopes.transpose();
        Ok(Evaluation {
            value: total.value,
            slope: [
                apply(to_standard, by_coefficient),
                apply(spreads.transpose(), by_spread),
            ]
            .concat(),
            information: sandwich(to_standard, total.information.as_ref()),
            restriction: vec![0.0; point.len()],
            is_settled: true,
        })
    }

    fn roughness(&self) -> f64 {
        ROUGHNESS * (self.modes.len() as f64).sqrt()
    }

    fn refined(&self) -> Option<Self> {
        let is_rough = !self.is_refined && !self.problem.model.random.is_empty();
        is_rough.then(|| Self {
            is_refined: true,
            ..self.clone()
        })
    }

    fn exact_value(&mut self, x: &[f64]) -> Result<Option<f64>> {
        let exact = self.refined().map(|mut own| own.total(x, 0, false));
        Ok(exact.transpose()?.map(|total| total.value))
    }

    fn log_likelihood(&mut self, x: &[f64]) -> Result<Estimate> {
        let mut exact = self.refined().unwrap_or_else(|| self.clone());
        let work = REFINEMENT * SEARCH_NODES[0] * self.problem.rows.bounds.len();
        let pass = |replicate: u64| Ok(exact.total(x, replicate, false)?.value);
        Estimate::of_passes(WORK_IN_REPORT / work, pass)
    }
}
