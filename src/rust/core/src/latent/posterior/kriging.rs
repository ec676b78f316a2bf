//! The posterior of targets. Given a completion it is normal, with the mean integrated out.

use super::completions::Budget;
use crate::covariance::Predictor;
use crate::error::Result;
use crate::latent::{
    Bands, Completions, Conditional, Data, MeanPrior, Mixture, Model, Purpose, Regression, Sampler,
};
use crate::linalg::{Matrix, View, add_product, dot, flatten};
use crate::parallel::ParallelMap;
use crate::random::{Stream, gaussian_matrix, stream, subseed};
use crate::runtime::Control;
use std::sync::LazyLock;

/// The components that set a mixture's bins, and the columns handled at a time.
const PILOT: usize = 32;

/// Completions under one value of the parameters.
pub struct Sample {
    pub parameters: Vec<f64>,
    pub completions: Completions,
}

/// A set of targets of some model.
pub trait Predictable: Sync {
    /// For responses over `scale`, at `parameters` in the user's units.
    fn predictor(&self, parameters: &[f64], scale: f64) -> Result<Box<dyn Predictor + '_>>;
}

/// Something to predict.
pub struct Targets<'a> {
    pub model: &'a dyn Model,
    pub data: &'a Data,
    pub prior: &'a MeanPrior,
    pub points: &'a dyn Predictable,
    /// The targets' rows of the user's design.
    pub design: View<'a>,
    pub control: &'a Control,
}

struct Kriging<'a> {
    predictor: Box<dyn Predictor + 'a>,
    regression: Regression,
    /// The targets' design, less what the rows' design would predict for it.
    unexplained: Matrix,
}

impl<'a> Targets<'a> {
    /// Completions under each row of `parameters`.
    pub fn sample(&self, parameters: View, purpose: Purpose, seed: u64) -> Result<Vec<Sample>> {
        let n_sets = parameters.nrows();
        let budget = LazyLock::new(|| Budget::new(self.data, n_sets, purpose));
        let sample = |index: usize| {
            let parameters = flatten(parameters.subrows(index, 1));
            let conditional =
                Conditional::new(self.model, &parameters, self.data, self.prior, self.control)?;
            let seed = subseed(seed, index as u64);
            let completions = match purpose {
                Purpose::Draws(n) if n == 1 || n_sets == 1 => conditional.draw(n, seed),
                Purpose::Draws(n) | Purpose::Steering(n) => {
                    conditional.draw_as_set(&budget, n, seed)
                }
                _ => conditional.represent(&budget, purpose, seed),
            }?;
            Ok(Sample {
                parameters,
                completions,
            })
        };
        (0..parameters.nrows()).par_map(sample).collect()
    }

    /// The samples of a Bayesian fit: a row of `parameters` and of `completions` for each.
    pub fn stored(&self, parameters: View, completions: View) -> Vec<Sample> {
        let sample = |index: usize| {
            let values = self
                .data
                .standardise_completions(completions.subrows(index, 1));
            let completions = Completions::unweighted(values, Sampler::Unneeded);
            Sample {
                parameters: flatten(parameters.subrows(index, 1)),
                completions,
            }
        };
        (0..parameters.nrows()).map(sample).collect()
    }

    fn kriging(&self, parameters: &[f64], design: &Matrix) -> Result<Kriging<'a>> {
        self.control.check()?;
        let Self { data, prior, .. } = *self;
        let predictor = self.points.predictor(parameters, data.scale.abs())?;
        let regression = if data.n_coefficients() == 0 {
            Regression::none(data.n_rows())
        } else {
            let covariance =
                self.model
                    .covariance(parameters, data.scale.abs(), &data.is_censored)?;
            let factor = covariance.factor(&vec![0.0; data.n_rows()])?;
            Regression::new(&*factor, data.design.as_ref(), prior)?
        };
        let unexplained = design - predictor.krige(data.design.as_ref());
        Ok(Kriging {
            predictor,
            regression,
            unexplained,
        })
    }

    /// The first row and the values of each batch of completions.
    fn batches<'s>(&self, sample: &'s Sample) -> Vec<(usize, View<'s>)> {
        let values = &sample.completions.values;
        let width = if self.data.n_rows() + self.design.nrows() > 4000 {
            PILOT
        } else {
            4 * PILOT
        };
        let batch = |start: usize| {
            (
                start,
                values.subrows(start, width.min(values.nrows() - start)),
            )
        };
        (0..values.nrows()).step_by(width).map(batch).collect()
    }

    /// Averages over the samples, and over the completions of each.
    pub fn bands(&self, samples: &[Sample], level: f64, scores: &[f64]) -> Result<Bands> {
        let (design, baseline) = self.data.standardise_design(self.design);
        let mixture = self.mix_samples(samples, &design)?;
        let bands = Bands {
            quantiles: mixture.quantiles(scores),
            ..mixture.bands(level)
        };
        Ok(bands.restore(&baseline, self.data.scale))
    }

    fn mix_samples(&self, samples: &[Sample], design: &Matrix) -> Result<Mixture> {
        let mut mixture = None;
        self.control.plan(
            samples
                .iter()
                .map(|sample| self.batches(sample).len())
                .sum(),
        );
        for wave in samples.chunks(PILOT) {
            let krigings = wave
                .iter()
                .par_map(|sample| self.kriging(&sample.parameters, design));
            let krigings = krigings.collect::<Result<Vec<_>>>()?;
            let variances: Vec<Vec<f64>> = krigings.iter().par_map(Kriging::variances).collect();
            let mixture =
                mixture.get_or_insert_with(|| self.pilot_mixture(wave, &krigings, &variances));
            let work = wave.iter().enumerate().flat_map(|(own, sample)| {
                self.batches(sample)
                    .into_iter()
                    .map(move |batch| (own, batch))
            });
            for batches in work
                .collect::<Vec<_>>()
                .chunks(rayon::current_num_threads().min(8))
            {
                let predict = |(own, (_, values)): &(usize, (usize, View))| {
                    krigings[*own].means(self.data.complete(*values).as_ref())
                };
                for (means, &(own, (start, _))) in batches
                    .iter()
                    .par_map(predict)
                    .collect::<Vec<_>>()
                    .iter()
                    .zip(batches)
                {
                    let weights = &wave[own].completions.weights;
                    let total: f64 = weights.iter().sum();
                    let shares: Vec<f64> = weights[start..][..means.ncols()]
                        .iter()
                        .map(|weight| weight / total)
                        .collect();
                    mixture.add(means.as_ref(), &variances[own], &shares);
                }
                self.control.advance(batches.len())?;
            }
        }
        Ok(mixture.expect("there is a sample"))
    }

    /// An empty mixture whose bins suit the first few completions of these samples.
    fn pilot_mixture(
        &self,
        samples: &[Sample],
        krigings: &[Kriging],
        variances: &[Vec<f64>],
    ) -> Mixture {
        let each = (PILOT / samples.len()).clamp(1, samples[0].completions.values.nrows());
        let predict = |(sample, kriging): (&Sample, &Kriging)| {
            kriging.means(
                self.data
                    .complete(sample.completions.values.subrows(0, each))
                    .as_ref(),
            )
        };
        let means: Vec<Matrix> = samples.iter().zip(krigings).par_map(predict).collect();
        let (n_targets, count) = (variances[0].len(), each * samples.len());
        let means = Matrix::from_fn(n_targets, count, |i, j| means[j / each][(i, j % each)]);
        let variances = Matrix::from_fn(n_targets, count, |i, j| variances[j / each][i]);
        Mixture::new(
            means.as_ref(),
            (samples.len() > 1).then_some(variances.as_ref()),
        )
    }

    /// One joint draw for each completion, as columns in the user's units.
    pub fn draws(&self, samples: &[Sample], seed: u64) -> Result<Matrix> {
        let (design, baseline) = self.data.standardise_design(self.design);
        let total = samples
            .iter()
            .map(|sample| sample.completions.values.nrows())
            .sum();
        self.control.plan(total);
        let draw_sample = |(index, sample): (usize, &Sample)| {
            let kriging = self.kriging(&sample.parameters, &design)?;
            let draw_batch = |(start, values): (usize, View)| {
                let mut random = stream(subseed(seed, index as u64), start as u64);
                let draws = kriging.draws(self.data.complete(values), &mut random)?;
                self.control.advance(values.nrows()).and(Ok(draws))
            };
            self.batches(sample)
                .into_iter()
                .par_map(draw_batch)
                .collect::<Result<Vec<_>>>()
        };
        let pieces = samples
            .iter()
            .enumerate()
            .par_map(draw_sample)
            .collect::<Result<Vec<_>>>()?;
        let columns: Vec<_> = pieces.iter().flatten().flat_map(Matrix::col_iter).collect();
        Ok(Matrix::from_fn(design.nrows(), total, |i, j| {
            baseline[i] + self.data.scale * columns[j][i]
        }))
    }
}

impl Kriging<'_> {
    fn means(&self, values: View) -> Matrix {
        let mut means = self.predictor.krige(values);
        add_product(
            means.as_mut(),
            1.0,
            self.unexplained.as_ref(),
            self.regression.estimates(values).as_ref(),
        );
        means
    }

    fn variances(&self) -> Vec<f64> {
        let mut whitened = self.unexplained.transpose().to_owned();
        self.regression.information.whiten(whitened.as_mut());
        let of_mean = |j: usize| dot(whitened.col_as_slice(j), whitened.col_as_slice(j));
        self.predictor
            .variances()
            .iter()
            .enumerate()
            .map(|(j, own)| own + of_mean(j))
            .collect()
    }

    /// Updates prior draws by Matheron's rule, so the targets' joint covariance is never formed.
    fn draws(&self, values: Matrix, random: &mut Stream) -> Result<Matrix> {
        let mut coefficients = gaussian_matrix(self.unexplained.ncols(), values.ncols(), random);
        self.regression
            .information
            .whiten_transposed(coefficients.as_mut());
        coefficients += self.regression.estimates(values.as_ref());
        let (at_rows, mut draws) = self.predictor.draw_prior(values.ncols(), random)?;
        draws += self.predictor.krige((values - at_rows).as_ref());
        add_product(
            draws.as_mut(),
            1.0,
            self.unexplained.as_ref(),
            coefficients.as_ref(),
        );
        Ok(draws)
    }
}
