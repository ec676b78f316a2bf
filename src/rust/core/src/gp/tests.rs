//! The Gaussian process, and the inference on it, against dense and closed-form answers.

use super::*;
use crate::component::curve::{Factor, Product, correlation};
use crate::covariance::tests::assert_close;
use crate::inference::maximise;
use crate::interval::Interval;
use crate::latent::{Data, MeanPrior, Problem, Propagated, Targets, conclude_with_errors};
use crate::linalg::{View, dot, flatten};
use crate::normal::{cdf, pdf};
use crate::optimise::central_gradient;
use crate::runtime::Control;

fn smooth() -> Arc<Kernel> {
    let factor = Factor {
        correlation: correlation("se", &|_| Ok(0.0)).unwrap(),
        warp: None,
    };
    let product = Product {
        factors: vec![0],
        growths: vec![],
    };
    Arc::new(Kernel {
        factors: vec![factor],
        products: vec![product],
        growth_clocks: vec![],
        bend: None,
        events: vec![],
    })
}

fn structure(subject: Option<Arc<Kernel>>, sum_to_zero: Option<Vec<usize>>) -> Structure {
    Structure {
        mean: smooth(),
        subject,
        sum_to_zero,
        most_pivots: 400,
        has_smooth_mean: false,
        shared: None,
        spreads: None,
        has_response: false,
        range: None,
    }
}

fn single_curve(times: &[f64], n_rows: usize) -> Points {
    let point = |&time: &f64| Point {
        time,
        group: 0,
        with_mean: true,
        subject: None,
    };
    Points {
        all: times.iter().map(point).collect(),
        n_rows,
        targets_have_noise: false,
        inflations: Vec::new(),
    }
}

#[test]
fn groups_and_centred_subjects_have_the_papers_covariance() {
    let point = |i: usize| Point {
        time: (i % 2) as f64,
        group: i / 6,
        with_mean: true,
        subject: Some(i / 2),
    };
    let points = Points {
        all: (0..10).map(point).collect(),
        n_rows: 10,
        targets_have_noise: false,
        inflations: Vec::new(),
    };
    let gp = Gp::new(
        structure(Some(smooth()), Some(vec![3, 2])),
        &points,
        Vec::new(),
        None,
    );
    let matrix = gp
        .model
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
        let model = &Gp::new(
            structure(None, None),
            &single_curve(&[0.0, 1.0, 1.0], 2),
            Vec::new(),
            Some(engine),
        )
        .model;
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

#[test]
fn only_a_gap_far_longer_than_the_length_scale_is_unbridged() {
    let times: Vec<f64> = (0..20).chain(30..50).map(f64::from).collect();
    let points = single_curve(&times, times.len());
    let gaps = |lengthscale| {
        unbridged_gaps(
            &structure(None, None),
            &points,
            &[1.0, lengthscale, 0.1],
            1.0,
        )
        .unwrap()
    };
    assert!(gaps(15.0).is_empty());
    let ends: Vec<(f64, f64)> = gaps(2.0).iter().map(|gap| (gap.from, gap.to)).collect();
    assert_eq!(ends, [(19.0, 30.0)]);
}

/// Two subjects of two groups, at the times 0, 1 and 4, with an event at the first.
#[test]
fn responses_have_their_formula_and_its_slopes() {
    let point = |i: usize| Point {
        time: [0.0, 1.0, 4.0][i % 3],
        group: i / 3,
        with_mean: true,
        subject: Some(i / 3),
    };
    let points = Points {
        all: (0..6).map(point).collect(),
        n_rows: 6,
        targets_have_noise: false,
        inflations: Vec::new(),
    };
    let structure = Structure {
        spreads: Some(2),
        has_response: true,
        ..structure(Some(smooth()), None)
    };
    let gp = Gp::new(structure, &points, Vec::new(), None);
    let rows: Vec<usize> = (0..6).collect();
    // After the two kernels and the contrast: the onset, two responses, the level and the noise.
    let parameters = [0.0, 1.0, 0.0, 1.0, 1.0, 2.0, 0.3, 0.7, 0.5, 0.1];
    let matrix = gp.model.at(&parameters, 1.0).unwrap().block(&rows);
    // At time 1, a subject has risen by (1 / 3) / (4 / 6), and its group by (1 / 2) / (4 / 5).
    let of_group = 4.0 * 0.625;
    let expected = [0.25, 0.25 + 0.045 + of_group, 0.25 + 0.245 + of_group, 0.0];
    let entries = [(0, 2), (1, 2), (4, 5), (2, 5)].map(|at| matrix[at]);
    assert_close(&entries, &expected, 1e-12);

    let parameters = parameters.map(|own| own + 0.2);
    let weights = Matrix::from_fn(6, 6, |i, j| ((i * j + i + j) as f64).sin());
    let weighted = |own: &[f64]| {
        let matrix = gp.model.at(own, 1.5)?.block(&rows);
        Ok(dot(&flatten(matrix.as_ref()), &flatten(weights.as_ref())))
    };
    let evaluated = gp.model.at(&parameters, 1.5).unwrap();
    let mut tally = evaluated.tally();
    evaluated.gather(&rows, weights.as_ref(), &mut tally);
    let by_differences = central_gradient(weighted, &parameters, 1e-5).unwrap();
    assert_close(&evaluated.slopes(&tally), &by_differences, 1e-6);
}
