//! Multivariate t errors: a subject's covariance is divided by a precision `u` that is gamma with
//! shape and rate `nu / 2` (Pinheiro, Liu and Wu 2001). This holds the quadrature over `u`.

use crate::component::{LogSpace, Positive};
use crate::inference::Space;
use crate::random::{Stream, stratified_picks};
use crate::truncated::normalise;
use statrs::function::gamma::{digamma, ln_gamma};

const NU_RANGE: (f64, f64) = (0.1, 1000.0);
const NU_START: f64 = 6.0;
/// The nodes reach this far in the signed root of the log density, which is nearly standard normal.
const REACH: f64 = 4.8;
const NEWTON_STEPS: usize = 5;
/// The nodes on each side of the middle one, for draws of `u`.
const FINE_NODES: i32 = 60;

/// A space, followed by `nu` if the errors are t.
pub(super) struct WithTails<S> {
    inner: S,
    nu: LogSpace,
    n_inner: usize,
    /// The part of the inner bounds that the search may use.
    pub share_of_bounds: f64,
}

impl<S: Space> WithTails<S> {
    /// `fixed` has one entry for t errors, and none for normal ones.
    pub fn new(inner: S, fixed: &[Option<f64>]) -> Self {
        let nu = Positive {
            range: NU_RANGE,
            ..Positive::sd(1.0, NU_START)
        };
        Self {
            n_inner: inner.free().len(),
            inner,
            share_of_bounds: 1.0,
            nu: LogSpace::new(vec![nu; fixed.len()], fixed),
        }
    }
}

impl<S: Space> Space for WithTails<S> {
    fn parameters(&self, point: &[f64]) -> Vec<f64> {
        let (inner, own) = point.split_at(self.n_inner);
        [self.inner.parameters(inner), self.nu.parameters(own)].concat()
    }

    fn free(&self) -> Vec<usize> {
        let place = |_| self.inner.parameters(&vec![0.0; self.n_inner]).len();
        let own = self.nu.free().into_iter().map(place);
        self.inner.free().into_iter().chain(own).collect()
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        let share = self.share_of_bounds;
        let inner = self.inner.bounds().into_iter();
        inner
            .map(|(lower, upper)| (share * lower, share * upper))
            .chain(self.nu.bounds())
            .collect()
    }

    fn pull_back(&self, point: &[f64], slopes: &[f64]) -> Vec<f64> {
        let (inner, own) = point.split_at(self.n_inner);
        let (of_inner, of_nu) = slopes.split_at(slopes.len() - self.nu.parameters(own).len());
        [
            self.inner.pull_back(inner, of_inner),
            self.nu.pull_back(own, of_nu),
        ]
        .concat()
    }

    fn starts(&self) -> Vec<Vec<f64>> {
        let own = self
            .nu
            .free()
            .iter()
            .map(|_| NU_START.ln())
            .collect::<Vec<f64>>();
        let extend = |start: Vec<f64>| [start, own.clone()].concat();
        self.inner.starts().into_iter().map(extend).collect()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Gamma {
    pub shape: f64,
    pub rate: f64,
}

/// A subject's slope by `nu`, from the posterior means of `u` and of its log.
pub(super) fn by_nu(nu: f64, (mean, mean_log): (f64, f64)) -> f64 {
    0.5 * ((0.5 * nu).ln() + 1.0 - digamma(0.5 * nu) + mean_log - mean)
}

impl Gamma {
    /// That of `u` before any data.
    pub fn of_precision(nu: f64) -> Self {
        Self {
            shape: 0.5 * nu,
            rate: 0.5 * nu,
        }
    }

    pub fn mean(self) -> f64 {
        self.shape / self.rate
    }

    /// `n` draws from this density times the exponential of `log_factor`, which `guide` is close
    /// to. There is one from each stratum, in random order.
    pub fn draw(
        self,
        guide: Self,
        mut log_factor: impl FnMut(f64) -> f64,
        n: usize,
        random: &mut Stream,
    ) -> Vec<f64> {
        let weigh = |(u, log_weight): (f64, f64)| (u, log_weight + log_factor(u));
        let (values, mut weights): (Vec<f64>, Vec<f64>) =
            self.nodes(guide, FINE_NODES).map(weigh).unzip();
        normalise(&mut weights);
        let picks = stratified_picks(&weights, n, random).into_iter();
        picks.map(|node| values[node]).collect()
    }

    /// Values of `u` and log weights that integrate against this density. They are `2 * half + 1`
    /// even steps in the signed root of the log density of `guide`.
    pub fn nodes(self, guide: Self, half: i32) -> impl Iterator<Item = (f64, f64)> {
        let step = REACH / f64::from(half);
        let log_constant = self.shape * self.rate.ln() - ln_gamma(self.shape) + step.ln();
        (-half..=half).map(move |index| {
            let (log_ratio, stretch) = from_signed_root(step * f64::from(index), guide.shape);
            let u = guide.mean() * log_ratio.exp();
            (
                u,
                log_constant + self.shape * u.ln() - self.rate * u + stretch.ln(),
            )
        })
    }
}

/// The `x` at which `shape (e^x - 1 - x) = root^2 / 2`, with the sign of `root`, and its slope.
fn from_signed_root(root: f64, shape: f64) -> (f64, f64) {
    if root == 0.0 {
        return (0.0, shape.sqrt().recip());
    }
    let target = 0.5 * root * root / shape;
    let beyond = target + (2.0 * target).sqrt();
    let mut x = if root > 0.0 { beyond.ln_1p() } else { -beyond };
    for _ in 0..NEWTON_STEPS {
        let slope = x.exp_m1();
        x -= (slope - x - target) / slope;
    }
    (x, root / (shape * x.exp_m1()))
}
