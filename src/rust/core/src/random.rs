//! Random streams that depend on a seed and a task, never on the thread that runs it.

use crate::linalg::Matrix;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rand_distr::{Open01, StandardNormal};

/// The generator of every draw in this crate.
pub type Stream = Xoshiro256PlusPlus;

/// The stream of task number `task` under `seed`.
pub fn stream(seed: u64, task: u64) -> Stream {
    Stream::seed_from_u64(subseed(seed, task))
}

/// A seed for a task that has tasks of its own.
pub fn subseed(seed: u64, task: u64) -> u64 {
    let scrambled: u64 = Stream::seed_from_u64(seed).random();
    scrambled.wrapping_add(task.wrapping_mul(0xD134_2543_DE82_EF95))
}

/// A uniform draw that is neither 0 nor 1.
#[inline]
pub fn uniform(stream: &mut Stream) -> f64 {
    stream.sample(Open01)
}

/// A standard normal draw.
#[inline]
pub fn gaussian(stream: &mut Stream) -> f64 {
    stream.sample(StandardNormal)
}

/// A matrix of standard normal draws.
pub fn gaussian_matrix(rows: usize, columns: usize, stream: &mut Stream) -> Matrix {
    Matrix::from_fn(rows, columns, |_, _| gaussian(stream))
}

/// `n` places, one from each stratum of the `weights`, in random order.
pub fn stratified_picks(weights: &[f64], n: usize, random: &mut Stream) -> Vec<usize> {
    let (total, mut node, mut passed) = (weights.iter().sum::<f64>(), 0, weights[0]);
    let pick = |stratum: usize| {
        let wanted = total * (stratum as f64 + uniform(random)) / n as f64;
        while passed < wanted && node + 1 < weights.len() {
            node += 1;
            passed += weights[node];
        }
        node
    };
    let mut picked: Vec<usize> = (0..n).map(pick).collect();
    picked.shuffle(random);
    picked
}
