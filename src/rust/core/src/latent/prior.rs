//! The priors of the parameters, and a space that carries them.

use crate::inference::{Space, locate_parameters};

#[derive(Debug, Clone, Copy)]
pub enum Prior {
    /// Restricted to positive values.
    Normal {
        mean: f64,
        sd: f64,
    },
    LogNormal {
        meanlog: f64,
        sdlog: f64,
    },
    InverseGamma {
        shape: f64,
        scale: f64,
    },
    /// For a correlation.
    Uniform,
}

impl Prior {
    /// The log density of the log of a positive `value`, or of a correlation, up to a constant.
    pub fn log_density(self, value: f64) -> f64 {
        match self {
            Self::Normal { mean, sd } => value.ln() - 0.5 * ((value - mean) / sd).powi(2),
            Self::LogNormal { meanlog, sdlog } => -0.5 * ((value.ln() - meanlog) / sdlog).powi(2),
            Self::InverseGamma { shape, scale } => -shape * value.ln() - scale / value,
            Self::Uniform => 0.0,
        }
    }
}

/// A space with what the caller knows: places to start from, and priors.
pub struct Guided<S> {
    space: S,
    /// In coordinates. With none, the space searches in its own way.
    pub starts: Vec<Vec<f64>>,
    /// Each free parameter's place and prior; empty for maximum likelihood.
    priors: Vec<(usize, Prior)>,
}

impl<S: Space> Guided<S> {
    /// Each of `starts` has every parameter, and so has `priors` unless it is empty.
    pub fn new(space: S, starts: &[Vec<f64>], priors: &[Prior]) -> Self {
        let of_free = |place: usize| Some((place, *priors.get(place)?));
        let locate = |start: &Vec<f64>| locate_parameters(&space, start);
        Self {
            starts: starts.iter().map(locate).collect(),
            priors: space.free().into_iter().filter_map(of_free).collect(),
            space,
        }
    }

    fn unless_started(&self, others: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
        if self.starts.is_empty() {
            others
        } else {
            Vec::new()
        }
    }
}

impl<S: Space> Space for Guided<S> {
    fn parameters(&self, point: &[f64]) -> Vec<f64> {
        self.space.parameters(point)
    }

    fn free(&self) -> Vec<usize> {
        self.space.free()
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        self.space.bounds()
    }

    fn starts(&self) -> Vec<Vec<f64>> {
        match self.starts.is_empty() {
            true => self.space.starts(),
            false => self.starts.clone(),
        }
    }

    fn restarts(&self, point: &[f64]) -> Vec<Vec<f64>> {
        self.unless_started(self.space.restarts(point))
    }

    fn revivals(&self, point: &[f64]) -> Vec<Vec<f64>> {
        self.unless_started(self.space.revivals(point))
    }

    fn log_prior(&self, point: &[f64]) -> f64 {
        if self.priors.is_empty() {
            return 0.0;
        }
        let values = self.parameters(point);
        let terms = self.priors.iter();
        let sum: f64 = terms.map(|&(k, prior)| prior.log_density(values[k])).sum();
        sum + self.space.log_stretch(point)
    }
}
