//! One draw from a long box, as the ancestry of one particle of the resampling filter.
//!
//! It costs a single sweep. It is approximate: over any stretch of rows, its law errs by about one
//! part in the number of particles.

use super::importance::copy_lanes;
use super::proposal::{Driver, Lanes, Proposal, Step};
use super::{Points, normalise, plan_resampling};
use crate::error::Result;
use crate::random::{Stream, stream, uniform};
use crate::runtime::Control;
use rand::RngExt;

const PARTICLES: usize = 256;

struct Genealogy {
    points: Points,
    random: Stream,
    /// Each particle's value, row by row.
    values: Vec<f64>,
    /// For each segment: the row after its last, and the copies that resampling then made.
    generations: Vec<(usize, Vec<(usize, usize)>)>,
}

impl Driver for Genealogy {
    fn uniforms(&mut self, row: usize, uniforms: &mut [f64]) {
        self.points.fill(row, self.random.random(), uniforms);
    }

    fn record(&mut self, row: usize, step: &Step, lanes: &Lanes) {
        self.values.resize((row + 1) * PARTICLES, 0.0);
        step.write_values(lanes, &mut self.values[row * PARTICLES..]);
    }

    fn end_segment(&mut self, state: &mut [f64], log_weights: &mut [f64]) {
        let mut copies = Vec::new();
        normalise(log_weights);
        plan_resampling(log_weights, uniform(&mut self.random), &mut copies);
        log_weights.fill(0.0);
        copy_lanes(state, PARTICLES, &copies);
        self.generations
            .push((self.values.len() / PARTICLES, copies));
    }
}

impl Proposal {
    pub fn trajectory(&self, seed: u64, control: &Control) -> Result<Vec<f64>> {
        let mut genealogy = Genealogy {
            points: Points::new(PARTICLES, self.dimension().min(64)),
            random: stream(seed, 0),
            values: Vec::with_capacity(self.dimension() * PARTICLES),
            generations: vec![(0, Vec::new())],
        };
        self.sweep(PARTICLES, &mut genealogy, control)?;
        let mut lane = genealogy.random.random_range(0..PARTICLES);
        let mut path = vec![0.0; self.dimension()];
        for pair in genealogy.generations.windows(2).rev() {
            let (start, (end, copies)) = (pair[0].0, &pair[1]);
            lane = copies
                .iter()
                .find(|copy| copy.1 == lane)
                .map_or(lane, |copy| copy.0);
            (start..*end).for_each(|row| path[row] = genealogy.values[row * PARTICLES + lane]);
        }
        Ok(path)
    }
}
