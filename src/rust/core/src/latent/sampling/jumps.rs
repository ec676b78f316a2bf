//! Metropolis proposals for the parameters, fitted to the posterior during warm-up.

use crate::error::Result;
use crate::latent::Spread;
use crate::linalg::{Cholesky, Matrix, add_gram, apply, column, column_mut, dot, product};
use crate::random::{Stream, gaussian, uniform};

/// The degrees of freedom of the independence proposals, whose tails must outlast the posterior's.
const FREEDOM: usize = 5;

/// A multivariate t distribution.
pub(super) struct Student {
    centre: Vec<f64>,
    scale: Cholesky,
}

/// An equal mixture of them, from which points are proposed. The last is the latest fitted.
pub(super) struct Jumps(pub Vec<Student>);

impl Student {
    pub fn new(Spread { centre, root }: Spread) -> Result<Self> {
        let scale = Cholesky::new(product(root.as_ref(), root.transpose()).as_ref())?;
        Ok(Self { centre, scale })
    }

    fn step(&self, from: &[f64], length: f64, random: &mut Stream) -> Vec<f64> {
        let direction: Vec<f64> = from.iter().map(|_| length * gaussian(random)).collect();
        apply(self.scale.lower.as_ref(), &direction)
            .iter()
            .zip(from)
            .map(|(d, x)| x + d)
            .collect()
    }

    fn log_density(&self, point: &[f64]) -> f64 {
        let mut gap: Vec<f64> = point.iter().zip(&self.centre).map(|(x, c)| x - c).collect();
        self.scale.whiten(column_mut(&mut gap));
        let (freedom, size) = (FREEDOM as f64, point.len() as f64);
        -0.5 * (self.scale.log_det() + (freedom + size) * (dot(&gap, &gap) / freedom).ln_1p())
    }
}

impl Jumps {
    pub fn draw(&self, random: &mut Stream) -> Vec<f64> {
        let component = &self.0[(uniform(random) * self.0.len() as f64) as usize];
        let chi_squared: f64 = (0..FREEDOM).map(|_| gaussian(random).powi(2)).sum();
        component.step(
            &component.centre,
            (FREEDOM as f64 / chi_squared).sqrt(),
            random,
        )
    }

    pub fn log_density(&self, point: &[f64]) -> f64 {
        crate::truncated::normalise(
            &mut self
                .0
                .iter()
                .map(|own| own.log_density(point))
                .collect::<Vec<_>>(),
        )
    }

    /// A square root of the posterior's covariance.
    pub fn root(&self) -> &Matrix {
        &self.0[self.0.len() - 1].scale.lower
    }

    /// Refits to `points`: one component for each half along the widest coordinate, which follows
    /// a skewed or two-peaked posterior, and one for the whole.
    pub fn refit(&mut self, points: &[Vec<f64>]) {
        let Some(whole) = fit_student(points) else {
            return;
        };
        let width = |i: &usize| whole.scale.lower.row(*i).norm_l2();
        let mut components = Vec::new();
        if let Some(widest) = (0..whole.centre.len()).max_by(|a, b| width(a).total_cmp(&width(b))) {
            let mut sorted = points.to_vec();
            sorted.sort_by(|a, b| a[widest].total_cmp(&b[widest]));
            components.extend(
                sorted
                    .chunks(sorted.len().div_ceil(2))
                    .filter_map(fit_student),
            );
        }
        components.push(whole);
        self.0 = components;
    }
}

/// `None` when the points are too few to show every direction.
fn fit_student(points: &[Vec<f64>]) -> Option<Student> {
    let (size, count) = (points.first()?.len(), points.len() as f64);
    if points.windows(2).filter(|pair| pair[0] != pair[1]).count() < 8 * size {
        return None;
    }
    let centre: Vec<f64> = (0..size)
        .map(|i| points.iter().map(|p| p[i]).sum::<f64>() / count)
        .collect();
    let mut covariance = Matrix::zeros(size, size);
    for point in points {
        let gap: Vec<f64> = point.iter().zip(&centre).map(|(x, c)| x - c).collect();
        add_gram(covariance.as_mut(), 1.0 / count, column(&gap));
    }
    Some(Student {
        centre,
        scale: Cholesky::new(covariance.as_ref()).ok()?,
    })
}
