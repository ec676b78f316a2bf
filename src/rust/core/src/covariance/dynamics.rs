//! Covariances in state-space form: `k(s, t) = observe' A(s, t) covary(s)` for `s <= t`.
//!
//! A stationary form has a transition that depends on `t - s` alone, and a constant `covary`. It
//! stays a state-space form on another clock, and with a standard deviation that changes.

use std::sync::Arc;

/// A function of time.
pub type Schedule = Arc<dyn Fn(f64) -> f64 + Send + Sync>;

/// How one diagonal block of the transition matrix depends on the gap `d`.
#[derive(Clone)]
enum Motion {
    /// `exp(-rate d)` times a Jordan block's exponential.
    Decay {
        rate: f64,
        size: usize,
    },
    Wave {
        rate: f64,
        frequency: f64,
    },
    /// The `d`-th power of the companion matrix of these autoregressive coefficients.
    Recursion(Vec<f64>),
    Product(Box<[Motion; 2]>),
    /// A motion on a clock that shows this at each time.
    Warped(Box<Motion>, Schedule),
    /// A motion whose state is multiplied by this at each time.
    Scaled(Box<Motion>, Schedule),
}

#[derive(Clone, Default)]
pub struct Dynamics {
    pub observe: Vec<f64>,
    pub covary: Vec<f64>,
    motions: Vec<Motion>,
}

impl Motion {
    fn size(&self) -> usize {
        match self {
            Self::Decay { size, .. } => *size,
            Self::Wave { .. } => 2,
            Self::Recursion(coefficients) => coefficients.len(),
            Self::Product(pair) => pair[0].size() * pair[1].size(),
            Self::Warped(inner, _) | Self::Scaled(inner, _) => inner.size(),
        }
    }

    fn is_stationary(&self) -> bool {
        match self {
            Self::Product(pair) => pair.iter().all(Self::is_stationary),
            Self::Warped(..) | Self::Scaled(..) => false,
            _ => true,
        }
    }

    /// Appends the block of `A(from, to)`, row by row.
    fn write(&self, from: f64, to: f64, out: &mut Vec<f64>) {
        let (size, gap) = (self.size(), to - from);
        let entries = (0..size).flat_map(|i| (0..size).map(move |j| (i, j)));
        // Flushing to zero keeps slow subnormal numbers out of the recursions.
        let damping = |rate: f64| {
            if rate * gap > 90.0 {
                0.0
            } else {
                (-rate * gap).exp()
            }
        };
        match self {
            Self::Decay { rate, .. } => {
                let (x, damping) = (rate * gap, damping(*rate));
                let powers = [damping, damping * x, 0.5 * damping * x * x];
                out.extend(entries.map(|(i, j)| if j >= i { powers[j - i] } else { 0.0 }));
            }
            Self::Wave { rate, frequency } => {
                let (sine, cosine) = (frequency * gap).sin_cos();
                out.extend([cosine, sine, -sine, cosine].map(|x| x * damping(*rate)));
            }
            Self::Recursion(coefficients) => {
                let entry = |(i, j): (usize, usize)| {
                    if i + 1 == size {
                        coefficients[size - 1 - j]
                    } else {
                        f64::from(j == i + 1)
                    }
                };
                out.extend(matrix_power(entries.map(entry).collect(), size, gap as u64));
            }
            Self::Product(pair) => {
                let (mut left, mut right) = (Vec::new(), Vec::new());
                pair[0].write(from, to, &mut left);
                pair[1].write(from, to, &mut right);
                let (m, n) = (pair[0].size(), pair[1].size());
                out.extend(
                    entries.map(|(i, j)| left[i / n * m + j / n] * right[i % n * n + j % n]),
                );
            }
            Self::Warped(inner, clock) => inner.write(clock(from), clock(to), out),
            Self::Scaled(inner, sd) => {
                let (start, ratio) = (out.len(), sd(to) / sd(from));
                inner.write(from, to, out);
                out[start..].iter_mut().for_each(|entry| *entry *= ratio);
            }
        }
    }
}

fn matrix_power(mut base: Vec<f64>, size: usize, mut exponent: u64) -> Vec<f64> {
    let multiply = |a: &[f64], b: &[f64]| -> Vec<f64> {
        let entry = |at: usize| {
            (0..size)
                .map(|k| a[at / size * size + k] * b[k * size + at % size])
                .sum()
        };
        (0..size * size).map(entry).collect()
    };
    let mut power: Vec<f64> = (0..size * size)
        .map(|at| f64::from(at / size == at % size))
        .collect();
    while exponent > 0 {
        if exponent % 2 == 1 {
            power = multiply(&power, &base);
        }
        base = multiply(&base, &base);
        exponent /= 2;
    }
    power
}

impl Dynamics {
    /// A series whose `autocovariances` from lag zero go on by the recursion of `coefficients`,
    /// which has the same length. Gaps must be whole numbers.
    pub fn recursive(coefficients: Vec<f64>, autocovariances: &[f64]) -> Self {
        let mut dynamics = Self::default();
        dynamics.push(Motion::Recursion(coefficients), autocovariances);
        dynamics
    }

    /// `exp(-rate d)` times the polynomial whose `k`-th coefficient is `covary[k] rate^k / k!`, of
    /// degree two at most.
    pub fn decay(rate: f64, covary: &[f64]) -> Self {
        let mut dynamics = Self::default();
        dynamics.push(
            Motion::Decay {
                rate,
                size: covary.len(),
            },
            covary,
        );
        dynamics
    }

    /// `exp(-rate d) (cosine cos(frequency d) + sine sin(frequency d))`
    pub fn wave(rate: f64, frequency: f64, cosine: f64, sine: f64) -> Self {
        let mut dynamics = Self::default();
        dynamics.push(Motion::Wave { rate, frequency }, &[cosine, sine]);
        dynamics
    }

    pub fn plus(mut self, other: Self) -> Self {
        self.observe.extend(other.observe);
        self.covary.extend(other.covary);
        self.motions.extend(other.motions);
        self
    }

    pub fn with_variance_times(mut self, factor: f64) -> Self {
        self.covary.iter_mut().for_each(|x| *x *= factor);
        self
    }

    /// The same covariance between the readings of `clock`, which must ascend.
    pub fn on_clock(self, clock: &Schedule) -> Self {
        let warp = |motion| Motion::Warped(Box::new(motion), clock.clone());
        Self {
            motions: self.motions.into_iter().map(warp).collect(),
            ..self
        }
    }

    /// The process times a positive `sd`. This comes after any products and clocks, and only once.
    pub fn scaled_by(self, sd: &Schedule) -> Self {
        let scale = |motion| Motion::Scaled(Box::new(motion), sd.clone());
        Self {
            motions: self.motions.into_iter().map(scale).collect(),
            ..self
        }
    }

    pub fn is_stationary(&self) -> bool {
        self.motions.iter().all(Motion::is_stationary)
    }

    /// Appends the covariance of the state with the process, both at `time`.
    pub fn write_covary(&self, time: f64, out: &mut Vec<f64>) {
        for (motion, covary) in self.blocks() {
            let sd = if let Motion::Scaled(_, sd) = motion {
                sd(time)
            } else {
                1.0
            };
            out.extend(covary.iter().map(|x| x * sd * sd));
        }
    }

    /// Adds a block that is observed through its first coordinate.
    fn push(&mut self, motion: Motion, covary: &[f64]) {
        self.observe
            .extend((0..covary.len()).map(|i| f64::from(i == 0)));
        self.covary.extend(covary);
        self.motions.push(motion);
    }

    pub fn times(&self, other: &Self) -> Self {
        let mut product = Self::default();
        for (left, left_covary) in self.blocks() {
            for (right, right_covary) in other.blocks() {
                let covary = left_covary
                    .iter()
                    .flat_map(|a| right_covary.iter().map(move |b| a * b));
                let motion = Motion::Product(Box::new([left.clone(), right.clone()]));
                product.push(motion, &covary.collect::<Vec<f64>>());
            }
        }
        product
    }

    fn blocks(&self) -> impl Iterator<Item = (&Motion, &[f64])> {
        let mut rest = &self.covary[..];
        self.motions.iter().map(move |motion| {
            let own;
            (own, rest) = rest.split_at(motion.size());
            (motion, own)
        })
    }

    pub fn size(&self) -> usize {
        self.covary.len()
    }

    /// The row and column of each entry of `A` that may be non-zero.
    pub fn pattern(&self) -> Vec<(usize, usize)> {
        let (mut pattern, mut start) = (Vec::new(), 0);
        for motion in &self.motions {
            let block = start..start + motion.size();
            pattern.extend(
                block
                    .clone()
                    .flat_map(|i| block.clone().map(move |j| (i, j))),
            );
            start = block.end;
        }
        pattern
    }

    /// Appends the entries of `A(from, to)`, in the order of `pattern`.
    pub fn write_transition(&self, from: f64, to: f64, out: &mut Vec<f64>) {
        self.motions
            .iter()
            .for_each(|motion| motion.write(from, to, out));
    }
}
