//! The Gaussian process, and the inference on it, against dense and closed-form answers.

use super::*;
use crate::component::curve::{Factor, Kernel, Path, Product, TimeScales, Times, correlation};
use crate::component::{Component, Noise};
use crate::covariance::tests::assert_close;
use crate::inference::maximise;
use crate::interval::Interval;
use crate::latent::{Data, MeanPrior, Problem, Propagated, Targets, conclude_with_errors};
use crate::linalg::{Matrix, View, column};
use crate::normal::{cdf, pdf};
use crate::runtime::Control;
use std::sync::Arc;

fn smooth(times: &[f64], purpose: Purpose) -> Curve {
    let correlation = correlation("se", &|_| Ok(0.0)).unwrap();
    let kernel = Kernel {
        factors: vec![Factor {
            correlation,
            warp: None,
        }],
        products: vec![Product {
            factors: vec![0],
            growths: vec![],
            path: Path::Level,
        }],
        ..Kernel::default()
    };
    let scales = TimeScales {
        first: 0.0,
        span: 1.0,
        closest: 1.0,
        gap: 1.0,
    };
    let times = Times::new(column(times), Vec::new(), |_| true);
    Curve::new(Arc::new(kernel), times, scales, purpose)
}

/// A curve at these times, of which the last is a target.
fn single_curve(times: &[f64], engine: Engine) -> Composite {
    let (mut curve, n_rows) = (smooth(times, Purpose::Single), times.len() - 1);
    curve.series_from = engine.series_from(&curve);
    let terms = vec![
        Component::shared(curve, vec![Some(0); times.len()]),
        Component::noise(Noise::new(0.3), n_rows, 1, false),
    ];
    Composite::new(terms, n_rows, 1, engine.dense_up_to())
}

#[test]
fn groups_and_centred_subjects_have_the_papers_covariance() {
    let times: Vec<f64> = (0..10).map(|i| f64::from(i % 2)).collect();
    let runs = |length: usize| (0..10).map(|i| Some(i / length)).collect();
    let mut own = Component::shared(smooth(&times, Purpose::Deviation), Vec::new());
    own.sharing = Sharing::SumToZero {
        levels: runs(2),
        pools: vec![0, 0, 0, 1, 1],
        sizes: vec![3, 2],
    };
    let mean = Component::shared(smooth(&times, Purpose::Mean), runs(6));
    let terms = vec![mean, own, Component::noise(Noise::new(0.3), 10, 0, false)];
    let model = Composite::new(terms, 10, 0, usize::MAX);
    let matrix = model
        .at(&[2.0, 1.0, 1.5, 2.0, 0.5], 1.0)
        .unwrap()
        .block(&(0..10).collect::<Vec<_>>());
    let (mean, own) = (4.0 * (-0.5_f64).exp(), 2.25 * (-0.125_f64).exp());
    let entries = [(0, 0), (0, 1), (0, 3), (6, 9), (0, 7)].map(|at| matrix[at]);
    assert_close(
        &entries,
        &[6.5, mean + own, mean - own / 2.0, mean - own, 0.0],
        1e-12,
    );
}

/// One row is seen at 0.8, and another, a unit of time later, lies below 0.1.
#[test]
fn one_censored_row_has_its_closed_likelihood_and_posterior() {
    let (parameters, control) = ([1.0, 1.0, 0.5], &Control::default());
    let bounds = [Interval::point(0.8), Interval::new(f64::NEG_INFINITY, 0.1)];
    let data = &Data::new(&bounds, Matrix::zeros(2, 0).as_ref()).unwrap();
    let (total, link) = (1.25_f64, (-0.5_f64).exp());
    let (centre, sd) = (link / total * 0.8, (total - link * link / total).sqrt());
    let limit = (0.1 - centre) / sd;
    let likelihood = pdf(0.8 / total.sqrt()) / total.sqrt() * cdf(limit);
    // The curve there is the row less its noise, which takes its share of the row's surprise.
    let curve = centre - (sd * sd - 0.25) / sd * pdf(limit) / cdf(limit);

    for engine in [Engine::Dense, Engine::Markov] {
        let model = &single_curve(&[0.0, 1.0, 1.0], engine);
        let space = &model.space(&parameters.map(Some), data);
        let problem = Problem {
            model,
            space,
            data,
            control,
        };
        let summit = maximise(&Propagated::new(problem, false)).unwrap();
        let fit = conclude_with_errors(&summit, false).unwrap().0;
        assert_close(&[fit.log_likelihood.value], &[likelihood.ln()], 1e-5);

        let (prior, design) = (&MeanPrior::flat(0), Matrix::zeros(1, 0));
        let targets = Targets {
            model,
            data,
            prior,
            points: model,
            design: design.as_ref(),
            control,
        };
        let samples = targets
            .sample(
                View::from_row_major_slice(&parameters, 1, 3),
                crate::latent::Purpose::Average,
                1,
            )
            .unwrap();
        assert_close(
            &targets.bands(&samples, 0.95, &[]).unwrap().mean,
            &[curve],
            2e-3,
        );
    }
}
