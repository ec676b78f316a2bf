//! Quantiles, and the highest-density interval, of a density that is known on a lattice.
//!
//! Around each node the log density is interpolated by a polynomial. The Taylor series of its
//! exponential gives the mass up to the node, by the Euler-Maclaurin formula, and on from there.

use crate::filter::lattice::Masses;
use crate::normal::elementary::polynomial;
use crate::optimise::bisect;

/// The nodes on each side that the interpolation uses.
const MARGIN: usize = 3;
const TERMS: usize = 10;
/// `1 / (k + 1)`
const RECIPROCALS: [f64; TERMS] = {
    let mut values = [1.0; TERMS];
    let mut k = 1;
    while k < TERMS {
        values[k] = 1.0 / (k + 1) as f64;
        k += 1;
    }
    values
};

/// The density around one node, as polynomials in the distance from it. Lengths are in nodes.
struct Expansion {
    node: f64,
    log: [f64; 8],
    log_slope: [f64; 6],
    height: [f64; TERMS],
    /// The mass below the node.
    below: f64,
    /// The mass beyond the node, over the distance.
    beyond: [f64; TERMS],
}

struct Reading {
    log: f64,
    log_slope: f64,
    height: f64,
    below: f64,
}

impl Expansion {
    #[inline]
    fn read(&self, position: f64) -> Reading {
        let x = position - self.node;
        Reading {
            log: polynomial(&self.log, x),
            log_slope: polynomial(&self.log_slope, x),
            height: polynomial(&self.height, x),
            below: self.below + x * polynomial(&self.beyond, x),
        }
    }
}

/// A density between its nodes. `logs` are those of `masses.heights`.
pub struct Curve<'a> {
    pub masses: &'a Masses,
    pub logs: &'a [f64],
}

impl Curve<'_> {
    /// The positions, counted in nodes, between which the density can be interpolated.
    fn extent(&self) -> (f64, f64) {
        (MARGIN as f64 - 0.5, (self.logs.len() - MARGIN) as f64 - 0.5)
    }

    fn expand(&self, position: f64) -> Expansion {
        let node = ((position + 0.5) as usize).clamp(MARGIN, self.logs.len() - MARGIN - 1);
        let centre = self.logs[node];
        let pair = |k: usize| (self.logs[node + k], self.logs[node - k]);
        let odd = [1, 2, 3].map(|k| pair(k).0 - pair(k).1);
        let even = [1, 2, 3].map(|k| pair(k).0 + pair(k).1 - 2.0 * centre);
        let log = [
            centre,
            (45.0 * odd[0] - 9.0 * odd[1] + odd[2]) * (1.0 / 60.0),
            (270.0 * even[0] - 27.0 * even[1] + 2.0 * even[2]) * (1.0 / 360.0),
            (-13.0 * odd[0] + 8.0 * odd[1] - odd[2]) * (1.0 / 48.0),
            (-39.0 * even[0] + 12.0 * even[1] - even[2]) * (1.0 / 144.0),
            (5.0 * odd[0] - 4.0 * odd[1] + odd[2]) * (1.0 / 240.0),
            (15.0 * even[0] - 6.0 * even[1] + even[2]) * (1.0 / 720.0),
            0.0,
        ];
        let log_slope: [f64; 6] = std::array::from_fn(|k| (k + 1) as f64 * log[k + 1]);
        let mut height = [0.0; TERMS];
        height[0] = self.masses.heights[node];
        for k in 0..TERMS - 1 {
            let mut sum = 0.0;
            for j in (0..6).rev() {
                if j <= k {
                    sum += log_slope[j] * height[k - j];
                }
            }
            height[k + 1] = sum * RECIPROCALS[k];
        }
        let correction = height[3] * (1.0 / 120.0) - height[1] * (1.0 / 12.0)
            + (height[7] * (1.0 / 240.0) - height[5] * (1.0 / 252.0));
        let heights = &self.masses.heights;
        let before = if 2 * node < heights.len() {
            heights[..node].iter().sum::<f64>()
        } else {
            self.masses.total - heights[node..].iter().sum::<f64>()
        };
        Expansion {
            node: node as f64,
            log,
            log_slope,
            height,
            below: before + 0.5 * height[0] + correction,
            beyond: std::array::from_fn(|k| height[k] * RECIPROCALS[k]),
        }
    }

    /// The value below which `probability` of the mass lies.
    pub fn quantile(&self, probability: f64) -> f64 {
        let (heights, mass) = (&self.masses.heights, probability * self.masses.total);
        let mut left = mass;
        let reached = heights.iter().position(|height| {
            left -= height;
            left <= 0.0
        });
        let node = reached.unwrap_or(heights.len() - 1) as f64;
        let (mut position, (first, last)) = (node, self.extent());
        // Each node's height stands for the mass within half a step, so the root is near.
        if (first..=last).contains(&node) {
            let near = self.expand(node);
            for _ in 0..8 {
                let reading = near.read(position);
                let change = ((mass - reading.below) / reading.height).clamp(-0.5, 0.5);
                position = (position + change).clamp(node - 0.9, node + 0.9);
                if change.abs() < 1e-4 {
                    break;
                }
            }
        }
        self.masses.lattice.centre + self.masses.lattice.offset(position)
    }

    /// The shortest interval that holds `level` of the mass; `z` is its half-width for a standard
    /// normal density.
    pub fn shortest(&self, level: f64, z: f64) -> (f64, f64) {
        let mass = level * self.masses.total;
        let found = self.by_newton(mass, z);
        let (lower, upper) = found.unwrap_or_else(|| self.by_bisection(mass));
        let lattice = self.masses.lattice;
        (
            lattice.centre + lattice.offset(lower),
            lattice.centre + lattice.offset(upper),
        )
    }

    /// Solves for ends of equal height with `mass` between them, from those of a normal density.
    fn by_newton(&self, mass: f64, z: f64) -> Option<(f64, f64)> {
        let lattice = self.masses.lattice;
        let middle = (self.masses.shift - lattice.offset(0.0)) / lattice.step;
        let sd = self.masses.variance.sqrt() / lattice.step;
        let (first, last) = self.extent();
        let mut ends = [middle - z * sd, middle + z * sd].map(|end| end.max(first).min(last));
        let mut near = ends.map(|end| self.expand(end));
        for _ in 0..30 {
            let (left, right) = (near[0].read(ends[0]), near[1].read(ends[1]));
            let (tilt, lack) = (right.log - left.log, mass - (right.below - left.below));
            let scale = 1.0 / (left.log_slope * right.height - right.log_slope * left.height);
            let moves = [
                (tilt * right.height + right.log_slope * lack) * scale,
                (tilt * left.height + left.log_slope * lack) * scale,
            ];
            let longest = moves[0].abs().max(moves[1].abs());
            if !(scale > 0.0 && longest.is_finite()) {
                return None;
            }
            let damping = (0.5 * sd / longest).min(1.0);
            let mut settled = longest < 1e-3;
            for side in 0..2 {
                ends[side] = (ends[side] + damping * moves[side]).clamp(first, last);
                if (ends[side] - near[side].node).abs() > 0.6 {
                    near[side] = self.expand(ends[side]);
                    settled = false;
                }
            }
            if settled {
                return Some((ends[0], ends[1]));
            }
        }
        None
    }

    /// The slow, sure way: bisects on the mass that is left below the interval.
    fn by_bisection(&self, mass: f64) -> (f64, f64) {
        let read = |position: f64| self.expand(position).read(position);
        let quantile = |below: f64| bisect(self.extent(), |x| read(x).below < below);
        let ends = |below: f64| (quantile(below), quantile(below + mass));
        ends(bisect((0.0, self.masses.total - mass), |below| {
            let (lower, upper) = ends(below);
            read(lower).log < read(upper).log
        }))
    }

    /// Points and the density there, with at least `least` of them.
    pub fn sample(&self, least: usize) -> Vec<(f64, f64)> {
        let (first, last) = self.extent();
        let count = least.max(self.logs.len());
        let (lattice, log_area) = (self.masses.lattice, self.masses.log_area());
        let point = |index: usize| {
            let position = first + (last - first) * index as f64 / (count - 1) as f64;
            let node = ((position + 0.5) as usize).min(self.logs.len() - 1);
            // In a negligible tail the polynomial is not to be trusted.
            let log = if self.logs[node] < -60.0 {
                f64::NEG_INFINITY
            } else {
                self.expand(position).read(position).log
            };
            let state = lattice.centre + lattice.offset(position);
            (state, (log - log_area).exp())
        };
        (0..count).map(point).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::filter::lattice::Lattice;
    use crate::normal::quantile;
    use statrs::function::gamma::gamma_lr;

    #[test]
    fn a_skewed_density_gets_ends_of_equal_height_and_the_right_mass() {
        let log_density = |x: f64| 2.0 * x - x.exp();
        let lattice = Lattice::spanning((-14.0, 4.0), 0.25, 1000).unwrap();
        let nodes = (0..lattice.size).map(|index| lattice.node(index));
        let logs: Vec<f64> = nodes.map(log_density).collect();
        let masses = &Masses::new(lattice, &logs);
        let curve = Curve {
            masses,
            logs: &logs,
        };
        for level in [0.05, 0.5, 0.95, 0.999] {
            let below = gamma_lr(2.0, curve.quantile(level).exp());
            assert!((below - level).abs() < 1e-6, "{level}");
            let slow = curve.by_bisection(level * masses.total);
            let place = |position| lattice.centre + lattice.offset(position);
            let quick = curve.shortest(level, quantile(0.5 + 0.5 * level));
            for (lower, upper) in [quick, (place(slow.0), place(slow.1))] {
                let mass = gamma_lr(2.0, upper.exp()) - gamma_lr(2.0, lower.exp());
                assert!((mass - level).abs() < 1e-5, "{level}");
                assert!((log_density(lower) - log_density(upper)).abs() < 1e-4);
            }
        }
    }
}
