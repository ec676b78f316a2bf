//! Evenly spaced nodes, on which the trapezoid rule integrates smooth densities.
//!
//! For a normal density, nodes one standard deviation apart give a relative error of 5e-9
//! (Trefethen and Weideman 2014). Nodes come in whole blocks, so that every loop vectorises.

use crate::normal::elementary::exp;
use crate::normal::vectorise;
use crate::random::{Stream, uniform};

pub const LANES: usize = 8;
const LANE_INDEX: [f64; LANES] = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0];

#[derive(Debug, Clone, Copy)]
pub struct Lattice {
    pub centre: f64,
    /// The signed distance from one node to the next.
    pub step: f64,
    /// A multiple of [`LANES`].
    pub size: usize,
}

impl Lattice {
    /// The fewest nodes `step` apart that span the range, unless they are more than `most`.
    pub fn spanning((from, to): (f64, f64), step: f64, most: usize) -> Option<Self> {
        let needed = (to - from) / step + 1.0;
        (needed < most as f64).then(|| Self {
            centre: 0.5 * (from + to),
            step,
            size: (needed as usize + 1).next_multiple_of(LANES).max(2 * LANES),
        })
    }

    /// The distance from the centre to the node at `index`, which need not be whole.
    #[inline(always)]
    pub fn offset(&self, index: f64) -> f64 {
        (index - 0.5 * (self.size - 1) as f64) * self.step
    }

    #[inline(always)]
    pub fn node(&self, index: usize) -> f64 {
        self.centre + self.offset(index as f64)
    }

    /// The nodes times `slope`, plus `shift`.
    pub fn mapped(&self, slope: f64, shift: f64) -> Self {
        Self {
            centre: slope * self.centre + shift,
            step: slope * self.step,
            size: self.size,
        }
    }

    /// Replaces each of `values` by `change(offset, value)`, which must be `#[inline(always)]`.
    #[inline(always)]
    pub fn update(&self, values: &mut [f64], change: impl Fn(f64, f64) -> f64) {
        let (first, step) = (self.offset(0.0), self.step);
        vectorise(
            #[inline(always)]
            move || {
                for (index, value) in values.iter_mut().enumerate() {
                    *value = change(first + f64::from(index as i32) * step, *value);
                }
            },
        );
    }
}

/// Replaces each of `values` by its exponential.
#[inline(never)]
pub fn exponentiate(values: &mut [f64]) {
    vectorise(
        #[inline(always)]
        || {
            for value in values {
                *value = exp(*value);
            }
        },
    );
}

/// The largest of whole blocks of `values`.
#[inline(always)]
pub fn largest(values: &[f64]) -> f64 {
    let larger = |a: f64, b: f64| if b > a { b } else { a };
    let mut tops = [f64::NEG_INFINITY; LANES];
    for block in values.chunks_exact(LANES) {
        for lane in 0..LANES {
            tops[lane] = larger(tops[lane], block[lane]);
        }
    }
    tops.into_iter().fold(f64::NEG_INFINITY, larger)
}

/// Shifts logs so that the largest is zero, and returns the amount taken off.
pub fn level_peak(logs: &mut [f64]) -> f64 {
    let peak = largest(logs);
    logs.iter_mut().for_each(|log| *log -= peak);
    peak
}

/// A distribution on the nodes of a lattice.
#[derive(Debug, Clone)]
pub struct Masses {
    pub lattice: Lattice,
    /// In proportion to the density.
    pub heights: Vec<f64>,
    pub total: f64,
    /// The mean, less the centre of the lattice.
    pub shift: f64,
    pub variance: f64,
}

impl Masses {
    /// From logs of the density whose largest is near zero.
    pub fn new(lattice: Lattice, logs: &[f64]) -> Self {
        let mut heights = logs.to_vec();
        exponentiate(&mut heights);
        let mut sums = [[0.0; LANES]; 3];
        for (number, block) in heights.chunks_exact(LANES).enumerate() {
            for lane in 0..LANES {
                let offset = lattice.offset((number * LANES) as f64 + LANE_INDEX[lane]);
                sums[0][lane] += block[lane];
                sums[1][lane] += block[lane] * offset;
                sums[2][lane] += block[lane] * offset * offset;
            }
        }
        let [total, first, second] = sums.map(|lanes| lanes.iter().sum::<f64>());
        let shift = first / total;
        Self {
            lattice,
            heights,
            total,
            shift,
            variance: (second / total - shift * shift).max(0.0),
        }
    }

    pub fn mean(&self) -> f64 {
        self.lattice.centre + self.shift
    }

    /// The log integral of the heights.
    pub fn log_area(&self) -> f64 {
        (self.total * self.lattice.step).ln()
    }

    /// The expectation of a quantity with these `values` at the nodes.
    pub fn average(&self, values: &[f64]) -> f64 {
        let mut sums = [0.0; LANES];
        let blocks = self.heights.chunks_exact(LANES);
        for (heights, values) in blocks.zip(values.chunks_exact(LANES)) {
            for lane in 0..LANES {
                sums[lane] += heights[lane] * values[lane];
            }
        }
        sums.iter().sum::<f64>() / self.total
    }

    /// The expectation of a function of the node.
    pub fn expect(&self, function: impl Fn(f64) -> f64) -> f64 {
        let weighted = self.heights.iter().enumerate().filter(|(_, h)| **h > 1e-30);
        let terms = weighted.map(|(index, height)| height * function(self.lattice.node(index)));
        terms.sum::<f64>() / self.total
    }

    /// A node, drawn in proportion to its height.
    pub fn draw(&self, stream: &mut Stream) -> f64 {
        let mut left = uniform(stream) * self.total;
        let found = self.heights.iter().position(|height| {
            left -= height;
            left <= 0.0
        });
        self.lattice.node(found.unwrap_or(self.lattice.size - 1))
    }
}
