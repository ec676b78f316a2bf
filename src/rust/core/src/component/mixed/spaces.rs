//! Coordinates in which every point is a positive definite [`Table`].

use super::table::{Pattern, Table, pair};
use crate::component::{LogSpace, Positive};
use crate::inference::Space;
use crate::linalg::{Matrix, pick_rows, product};

/// A correlation's coordinate is its inverse hyperbolic tangent, within this of zero.
const CORRELATION_REACH: f64 = 7.0;

/// Where a search starts.
#[derive(Clone, Copy)]
pub(super) struct Start {
    /// The share of the response's spread in each entry.
    pub share: f64,
    /// The correlation of neighbouring entries.
    pub correlation: f64,
}

/// `basis` is upper triangular. It turns entries that are uncorrelated and of the size of the
/// response into the table's own; `units` are the sizes of those.
pub(super) fn table_space(
    table: Table,
    fixed: &[Option<f64>],
    (basis, units): (Option<Matrix>, &[f64]),
    scale: f64,
    start: Start,
) -> Box<dyn Space> {
    let is_free = table.pattern == Pattern::Unstructured && fixed.iter().all(Option::is_none);
    if let Some(basis) = basis.filter(|_| is_free) {
        return Box::new(RootSpace {
            basis: basis * scale.abs(),
            start,
        });
    }
    let (sds, correlations) = fixed.split_at(table.n_sds());
    let positive = |unit: &f64| Positive::sd(scale * unit, start.share);
    Box::new(PatternSpace {
        table,
        sds: LogSpace::new(units[..sds.len()].iter().map(positive).collect(), sds),
        fixed: correlations.to_vec(),
        start: start.correlation,
    })
}

/// An unstructured table as `(basis U) (basis U)'`, for a triangular `U` with a logged diagonal.
///
/// The search then does not depend on where a covariate has its zero. A diagonal entry that
/// vanishes makes a correlation perfect, so it stands for that correlation.
struct RootSpace {
    basis: Matrix,
    start: Start,
}

impl RootSpace {
    fn entries(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        (0..self.basis.nrows()).flat_map(|j| (0..=j).map(move |i| (i, j)))
    }

    /// `basis U`
    fn root(&self, point: &[f64]) -> Matrix {
        let size = self.basis.nrows();
        let mut root = Matrix::zeros(size, size);
        for ((i, j), &x) in self.entries().zip(point) {
            root[(i, j)] = if i == j { x.exp() } else { x };
        }
        product(self.basis.as_ref(), root.as_ref())
    }
}

impl Space for RootSpace {
    fn parameters(&self, point: &[f64]) -> Vec<f64> {
        let (size, root) = (self.basis.nrows(), self.root(point));
        let covariance = product(root.as_ref(), root.transpose());
        let sd = |i: usize| covariance[(i, i)].sqrt();
        let pairs = self.entries().filter(|(i, j)| i < j);
        let correlations = pairs.map(|(i, j)| covariance[(i, j)] / (sd(i) * sd(j)));
        (0..size).map(sd).chain(correlations).collect()
    }

    /// Differences would take a product of matrices for each of the many coordinates.
    fn pull_back(&self, point: &[f64], slopes: &[f64]) -> Vec<f64> {
        let (size, parameters) = (self.basis.nrows(), self.parameters(point));
        let sds = &parameters[..size];
        // Twice the slopes by the covariance.
        let mut weights =
            Matrix::from_fn(size, size, |i, j| f64::from(i == j) * slopes[i] / sds[i]);
        for (i, j) in self.entries().filter(|(i, j)| i < j) {
            let (slope, correlation) = (slopes[size + pair(i, j)], parameters[size + pair(i, j)]);
            for (a, b) in [(i, j), (j, i)] {
                weights[(a, b)] = slope / (sds[a] * sds[b]);
                weights[(a, a)] -= slope * correlation / (sds[a] * sds[a]);
            }
        }
        let by_root = product(weights.as_ref(), self.root(point).as_ref());
        let by_entry = product(self.basis.transpose(), by_root.as_ref());
        let own = |((i, j), x): ((usize, usize), &f64)| match i == j {
            true => by_entry[(i, j)] * x.exp(),
            false => by_entry[(i, j)],
        };
        self.entries().zip(point).map(own).collect()
    }

    fn free(&self) -> Vec<usize> {
        let size = self.basis.nrows();
        let parameter = |(i, j): (usize, usize)| match j - i {
            0 if j + 1 < size => size + pair(i, i + 1),
            0 | 1 => i,
            _ => size + pair(i, j),
        };
        self.entries().map(parameter).collect()
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        let (least, most) = Positive::sd(1.0, 1.0).range;
        let of_entry = |(i, j)| match i == j {
            true => (least.ln(), most.ln()),
            false => (-most, most),
        };
        self.entries().map(of_entry).collect()
    }

    fn starts(&self) -> Vec<Vec<f64>> {
        let Start { share, correlation } = self.start;
        let entry = |(i, j): (usize, usize)| {
            let is_last = j + 1 == self.basis.nrows();
            let innovation = 1.0 - f64::from(!is_last) * correlation.powi(2);
            let value = share * innovation.sqrt() * correlation.powi((j - i) as i32);
            if i == j { value.ln() } else { value }
        };
        vec![self.entries().map(entry).collect()]
    }

    fn log_stretch(&self, point: &[f64]) -> f64 {
        table_stretch(self, self.basis.nrows(), point)
    }
}

/// [`Space::log_stretch`] for a table whose first `n_sds` parameters are standard deviations.
fn table_stretch(space: &dyn Space, n_sds: usize, point: &[f64]) -> f64 {
    let (free, values) = (space.free(), space.parameters(point));
    let slopes = pick_rows(space.jacobian(point).as_ref(), &free);
    let logs = free.iter().filter(|&&k| k < n_sds).map(|&k| values[k].ln());
    slopes.determinant().abs().ln() - logs.sum::<f64>()
}

/// Log standard deviations, then a coordinate for each partial correlation.
struct PatternSpace {
    table: Table,
    sds: LogSpace,
    fixed: Vec<Option<f64>>,
    start: f64,
}

impl PatternSpace {
    fn free_correlations(&self) -> impl Iterator<Item = usize> {
        (0..self.fixed.len()).filter(|&k| self.fixed[k].is_none())
    }

    fn correlations(&self, coordinates: &[f64]) -> Vec<f64> {
        let mut partials = coordinates.iter().map(|x| x.tanh());
        // Each correlation lies within `reach` of the `centre` that the earlier ones imply.
        let mut place = |k: usize, centre: f64, reach: f64| match self.fixed[k] {
            Some(value) if (value - centre).abs() < reach => value,
            Some(_) => f64::NAN,
            None => centre + reach * partials.next().unwrap_or(f64::NAN),
        };
        let (size, count) = (self.table.size, self.fixed.len());
        match self.table.pattern {
            Pattern::Unstructured => unstructured(size, place),
            Pattern::Toeplitz => toeplitz(count, place),
            Pattern::Compound if count > 0 => {
                let least = -1.0 / (size - 1) as f64;
                vec![place(0, 0.5 * (1.0 + least), 0.5 * (1.0 - least))]
            }
            _ => (0..count).map(|k| place(k, 0.0, 1.0)).collect(),
        }
    }
}

/// Builds the Cholesky factor row by row.
fn unstructured(size: usize, mut place: impl FnMut(usize, f64, f64) -> f64) -> Vec<f64> {
    let (mut root, mut correlations) = (Matrix::identity(size, size), Vec::new());
    for j in 1..size {
        let mut left = 1.0_f64;
        for i in 0..j {
            let centre: f64 = (0..i).map(|k| root[(i, k)] * root[(j, k)]).sum();
            let value = place(pair(i, j), centre, root[(i, i)] * left.sqrt());
            root[(j, i)] = (value - centre) / root[(i, i)];
            left -= root[(j, i)].powi(2);
            correlations.push(value);
        }
        root[(j, j)] = left.sqrt();
    }
    correlations
}

/// The Durbin-Levinson recursion.
fn toeplitz(count: usize, mut place: impl FnMut(usize, f64, f64) -> f64) -> Vec<f64> {
    let (mut correlations, mut weights, mut left) = (Vec::<f64>::new(), Vec::<f64>::new(), 1.0);
    for lag in 0..count {
        let earlier = weights.iter().zip(correlations.iter().rev());
        let centre: f64 = earlier.map(|(w, r)| w * r).sum();
        correlations.push(place(lag, centre, left));
        let partial = (correlations[lag] - centre) / left;
        let updated = weights.iter().zip(weights.iter().rev());
        weights = updated.map(|(w, v)| w - partial * v).collect();
        weights.push(partial);
        left *= 1.0 - partial * partial;
    }
    correlations
}

impl Space for PatternSpace {
    fn parameters(&self, point: &[f64]) -> Vec<f64> {
        let (sds, correlations) = point.split_at(self.sds.free().len());
        [self.sds.parameters(sds), self.correlations(correlations)].concat()
    }

    fn free(&self) -> Vec<usize> {
        let correlations = self.free_correlations().map(|k| self.table.n_sds() + k);
        self.sds.free().into_iter().chain(correlations).collect()
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        let range = (-CORRELATION_REACH, CORRELATION_REACH);
        let correlations = self.free_correlations().map(|_| range);
        self.sds.bounds().into_iter().chain(correlations).collect()
    }

    fn starts(&self) -> Vec<Vec<f64>> {
        let coordinate = |k: usize| match self.table.pattern {
            Pattern::Autoregressive | Pattern::Antedependent => self.start.atanh(),
            Pattern::Toeplitz if k == 0 => self.start.atanh(),
            _ => 0.0,
        };
        let extend = |sds: Vec<f64>| {
            let correlations = self.free_correlations().map(coordinate);
            sds.into_iter().chain(correlations).collect()
        };
        self.sds.starts().into_iter().map(extend).collect()
    }

    fn log_stretch(&self, point: &[f64]) -> f64 {
        match self.free_correlations().next() {
            Some(_) => table_stretch(self, self.table.n_sds(), point),
            None => 0.0,
        }
    }
}
