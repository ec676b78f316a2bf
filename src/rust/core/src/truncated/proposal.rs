//! Drawing a boxed normal one row at a time, steered by what the later rows will require.
//!
//! A Gaussian stand-in replaces each row's interval with a site `exp(slope e - precision e^2 / 2)`,
//! where `e` is the distance from the stand-in's mean. Each row is drawn from the stand-in given
//! the rows before it, with its own site swapped back for its interval. The weights make the result
//! exact whatever the sites are. Sites without precision give minimax tilting (Botev 2017); those
//! of expectation propagation give a twisted particle filter (Lindsten, Helske and Vihola 2018).

use crate::error::Result;
use crate::interval::Interval;
use crate::linalg::{View, ViewMut, add_product};
use crate::normal::{draw_truncated_lanes, vectorise};
use crate::runtime::Control;
use crate::segmented::{Segment, Segmented};

/// Rows whose dependence on the earlier ones is found in one matrix product.
pub(super) const PANEL: usize = 12;

#[derive(Debug, Clone, Copy)]
pub struct Row {
    pub bounds: Interval,
    /// The stand-in's mean.
    pub mean: f64,
    pub slope: f64,
    pub precision: f64,
}

/// A row, with what follows from its place in the order.
pub(super) struct Step {
    pub row: Row,
    /// The stand-in's standard deviation given the earlier rows.
    pub sd: f64,
    /// The factor by which that variance grows without the row's own site.
    pub inflation: f64,
    /// The standard deviation without the site.
    pub spread: f64,
    /// The bounds, from the mean and in units of `spread`.
    pub limits: (f64, f64),
}

/// One row's quantities for every sample, or lane.
pub(super) struct Lanes<'a> {
    pub offsets: &'a [f64],
    pub centres: &'a [f64],
    pub uniforms: &'a [f64],
    pub draws: &'a [f64],
    pub log_masses: &'a [f64],
}

/// Feeds a sweep, and watches it.
pub(super) trait Driver {
    fn uniforms(&mut self, row: usize, uniforms: &mut [f64]);

    fn record(&mut self, _row: usize, _step: &Step, _lanes: &Lanes) {}

    fn end_segment(&mut self, _state: &mut [f64], _log_weights: &mut [f64]) {}

    /// If so, the sweep stops short.
    fn has_given_up(&self) -> bool {
        false
    }
}

pub struct Proposal {
    pub(super) factor: Segmented,
    pub(super) steps: Vec<Step>,
    log_constant: f64,
}

impl Step {
    pub fn write_values(&self, lanes: &Lanes, values: &mut [f64]) {
        for ((value, centre), draw) in values.iter_mut().zip(lanes.centres).zip(lanes.draws) {
            *value = self
                .row
                .bounds
                .clamp(self.row.mean + self.spread * (centre + draw));
        }
    }
}

impl Proposal {
    /// `factor` is the Cholesky factor of the stand-in's covariance, and `log_constant` the log of
    /// the integral of the normal density times the sites.
    pub fn new(factor: Segmented, rows: Vec<Row>, mut log_constant: f64) -> Self {
        let sds = factor
            .segments
            .iter()
            .flat_map(|s| (0..s.size()).map(|i| s.block[(i, i)]));
        let step = |(row, sd): (Row, f64)| {
            let inflation = 1.0 / (1.0 - row.precision * sd * sd).max(1e-14);
            let spread = sd * inflation.sqrt();
            let Interval { lower, upper } = row.bounds.standardise(row.mean, spread);
            log_constant += 0.5 * (inflation.ln() + (row.slope * spread).powi(2));
            Step {
                row,
                sd,
                inflation,
                spread,
                limits: (lower, upper),
            }
        };
        let steps = rows.into_iter().zip(sds).map(step).collect();
        Self {
            factor,
            steps,
            log_constant,
        }
    }

    pub fn dimension(&self) -> usize {
        self.steps.len()
    }

    /// Draws `n` lanes through every row, and returns their log weights.
    pub(super) fn sweep(
        &self,
        n: usize,
        driver: &mut dyn Driver,
        control: &Control,
    ) -> Result<Vec<f64>> {
        let longest = self
            .factor
            .segments
            .iter()
            .map(Segment::size)
            .max()
            .unwrap_or(0);
        let mut work = Workspace::new(n, self.log_constant);
        let (mut innovations, mut offsets) = (vec![0.0; n * longest], vec![0.0; n * PANEL]);
        let mut state = vec![0.0; n * self.factor.initial_state_size()];
        let (mut spare, mut first) = (Vec::new(), 0);
        for segment in &self.factor.segments {
            for start in (0..segment.size()).step_by(PANEL) {
                control.check()?;
                let width = PANEL.min(segment.size() - start);
                let offsets = &mut offsets[..n * width];
                offsets.fill(0.0);
                mix(offsets, segment.read.subrows(start, width), &state, n);
                mix(
                    offsets,
                    segment.block.submatrix(start, 0, width, start),
                    &innovations,
                    n,
                );
                for (i, offset) in (start..).zip(offsets.chunks_mut(n)) {
                    let (earlier, own) = innovations.split_at_mut(n * i);
                    let within = segment.block.submatrix(i, start, 1, i - start);
                    mix(offset, within, &earlier[n * start..], n);
                    work.step(
                        first + i,
                        &self.steps[first + i],
                        offset,
                        &mut own[..n],
                        driver,
                    );
                }
            }
            if let Some(carry) = &segment.carry {
                transform(&mut state, &mut spare, carry.as_ref(), n);
            }
            mix(&mut state, segment.write.as_ref(), &innovations, n);
            driver.end_segment(&mut state, &mut work.log_weights);
            if driver.has_given_up() {
                break;
            }
            first += segment.size();
        }
        Ok(work.log_weights)
    }
}

struct Workspace {
    log_weights: Vec<f64>,
    centres: Vec<f64>,
    uniforms: Vec<f64>,
    draws: Vec<f64>,
    log_masses: Vec<f64>,
}

impl Workspace {
    fn new(n: usize, log_constant: f64) -> Self {
        let [centres, uniforms, draws, log_masses] = std::array::from_fn(|_| vec![0.0; n]);
        Self {
            log_weights: vec![log_constant; n],
            centres,
            uniforms,
            draws,
            log_masses,
        }
    }

    fn step(
        &mut self,
        row: usize,
        step: &Step,
        offsets: &[f64],
        innovations: &mut [f64],
        driver: &mut dyn Driver,
    ) {
        let n = offsets.len();
        let (centres, uniforms) = (&mut self.centres[..n], &mut self.uniforms[..n]);
        let (draws, log_masses) = (&mut self.draws[..n], &mut self.log_masses[..n]);
        let (log_weights, innovations) = (&mut self.log_weights[..n], &mut innovations[..n]);
        let Step {
            row: Row {
                slope, precision, ..
            },
            sd,
            inflation,
            spread,
            limits,
        } = *step;
        let (gain, pull, per_sd) = (inflation / spread, slope * spread, 1.0 / sd);
        driver.uniforms(row, uniforms);
        for (centre, offset) in centres.iter_mut().zip(offsets) {
            *centre = gain * offset - pull;
        }
        draw_truncated_lanes(limits, centres, uniforms, draws, log_masses);
        vectorise(
            #[inline(always)]
            || {
                for i in 0..n {
                    let offset = offsets[i];
                    innovations[i] = (spread * (centres[i] + draws[i]) - offset) * per_sd;
                    log_weights[i] +=
                        log_masses[i] + inflation * offset * (0.5 * precision * offset - slope);
                }
            },
        );
        driver.record(
            row,
            step,
            &Lanes {
                offsets,
                centres,
                uniforms,
                draws,
                log_masses,
            },
        );
    }
}

/// For columns of `n` lanes, `target[i] += sum over j of weights[(i, j)] * source[j]`.
pub(super) fn mix(target: &mut [f64], weights: View, source: &[f64], n: usize) {
    let (n_targets, n_sources) = (weights.nrows(), weights.ncols());
    if n_targets == 0 || n_sources == 0 {
        return;
    }
    let (target, source) = (&mut target[..n * n_targets], &source[..n * n_sources]);
    if n_targets * n_sources > PANEL {
        let target = ViewMut::from_column_major_slice_mut(target, n, n_targets);
        let source = View::from_column_major_slice(source, n, n_sources);
        return add_product(target, 1.0, source, weights.transpose());
    }
    vectorise(
        #[inline(always)]
        || {
            for (i, sums) in target.chunks_exact_mut(n).enumerate() {
                for (j, terms) in source.chunks_exact(n).enumerate() {
                    let weight = weights[(i, j)];
                    sums.iter_mut()
                        .zip(terms)
                        .for_each(|(sum, term)| *sum += weight * term);
                }
            }
        },
    );
}

/// Replaces the leading columns of `state` by their mixture under `weights`.
pub(super) fn transform(state: &mut Vec<f64>, spare: &mut Vec<f64>, weights: View, n: usize) {
    spare.clear();
    spare.resize(n * weights.nrows(), 0.0);
    mix(spare, weights, state, n);
    state.splice(..n * weights.ncols(), spare.iter().copied());
}
