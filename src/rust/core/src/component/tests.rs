//! Every layout against the plain matrix of the same components.

use super::curve::{
    Blend, Curve, Factor, Kernel, Path, Product, Purpose, TimeScales, Times, correlation,
};
use super::*;
use crate::covariance::tests::{N, assert_close, assert_matches, uncertain};
use crate::latent::{Model, Predictable};
use crate::linalg::{Cholesky, apply, column, dot, flatten, product};
use crate::random::{gaussian_matrix, stream, uniform};
use std::sync::Arc;

const N_TARGETS: usize = 6;
const SCALE: f64 = 1.3;
const SCALES: TimeScales = TimeScales {
    first: 0.0,
    span: 20.0,
    closest: 0.1,
    gap: 0.5,
};

fn factor(name: &str, setting: f64, warp: Option<usize>) -> Factor {
    Factor {
        correlation: correlation(name, &|_| Ok(setting)).unwrap(),
        warp,
    }
}

fn kernel(
    factors: Vec<Factor>,
    products: &[(&[usize], &[usize])],
    growth_clocks: &[Option<usize>],
) -> Arc<Kernel> {
    let product = |own: &(&[usize], &[usize])| Product {
        factors: own.0.to_vec(),
        growths: own.1.to_vec(),
        path: Path::Level,
    };
    Arc::new(Kernel {
        factors,
        products: products.iter().map(product).collect(),
        growth_clocks: growth_clocks.to_vec(),
        bend: (growth_clocks.len() > 1).then_some(1),
        ..Kernel::default()
    })
}

fn plain(name: &str, setting: f64) -> Arc<Kernel> {
    kernel(vec![factor(name, setting, None)], &[(&[0], &[])], &[])
}

fn adaptive() -> Arc<Kernel> {
    kernel(
        vec![factor("matern", 2.5, Some(0))],
        &[(&[0], &[0])],
        &[Some(0)],
    )
}

/// The adaptive kernel on a clock that restarts twice, after some rows.
fn restarting() -> Arc<Kernel> {
    let mut kernel = adaptive();
    Arc::get_mut(&mut kernel).unwrap().events = vec![vec![3.0, 11.5]];
    kernel
}

fn in_time_units() -> Arc<Kernel> {
    let mut kernel = restarting();
    Arc::get_mut(&mut kernel).unwrap().keeps_units = true;
    kernel
}

/// A level, a line, a rise and a fall.
fn paths() -> Arc<Kernel> {
    let path = |path| Product {
        factors: vec![],
        growths: vec![],
        path,
    };
    let products = [Path::Level, Path::Line, Path::Rise, Path::Fall]
        .map(path)
        .into();
    Arc::new(Kernel {
        products,
        ..Kernel::default()
    })
}

/// Each kernel, with the accuracy of its state-space form.
fn kernels() -> Vec<(Arc<Kernel>, f64)> {
    let mixed = vec![
        factor("matern", 1.5, Some(0)),
        factor("periodic", 3.0, None),
        factor("matern", 0.5, None),
    ];
    vec![
        (plain("matern", 0.5), 1e-9),
        (plain("matern", 1.5), 1e-9),
        (adaptive(), 1e-9),
        (restarting(), 1e-9),
        (in_time_units(), 1e-9),
        (plain("se", 0.0), 2e-5),
        (
            kernel(mixed, &[(&[0, 1], &[0]), (&[2], &[0, 1])], &[None, Some(0)]),
            2e-6,
        ),
    ]
}

/// Rows of five subjects, then targets of known subjects, of none, and of a new one.
fn subjects() -> Vec<Option<usize>> {
    let of_row = |row: usize| Some([1, 9, 30, 50].partition_point(|&end| end <= row));
    (0..N)
        .map(of_row)
        .chain([Some(2), Some(0), None, Some(7), Some(2), Some(4)])
        .collect()
}

/// With `on_visits`, the times repeat so often that they are tabulated.
fn times(on_visits: bool) -> Vec<f64> {
    let (mut random, subjects) = (stream(3, 0), subjects());
    let draw = |row: usize| (subjects[row], 20.0 * uniform(&mut random));
    let mut rows: Vec<_> = (0..N).map(draw).collect();
    rows.sort_by(|a, b| a.partial_cmp(b).unwrap());
    let times = rows.iter().map(|row| {
        if on_visits {
            (row.1 / 2.0).floor() * 2.0
        } else {
            row.1
        }
    });
    times.chain([25.0, 3.0, -1.0, 7.3, 7.3, 11.0]).collect()
}

/// With blends, the other versions of time are squeezed at the start, and stop at 12.
fn blended(kernel: &Arc<Kernel>, on_visits: bool, blends: &[Blend]) -> Curve {
    let times = times(on_visits);
    let version = |point: usize, k: usize| {
        let time = if k < 2 {
            times[point]
        } else {
            times[point].min(12.0)
        };
        if k % 2 == 0 {
            time
        } else {
            time * time.abs() / 20.0
        }
    };
    let versions = Matrix::from_fn(times.len(), 1 << blends.len(), version);
    let times = Times::new(versions.as_ref(), blends.to_vec(), |_| true);
    Curve::new(kernel.clone(), times, SCALES, Purpose::Single)
}

fn curve(kernel: &Arc<Kernel>, on_visits: bool, series_from: Option<usize>) -> Curve {
    let mut curve = blended(kernel, on_visits, &[]);
    curve.series_from = series_from;
    curve
}

#[derive(Clone, Copy, PartialEq)]
enum Design {
    Subjects,
    SumToZero,
    Nested,
    Crossed,
    /// Rows with their own noise, curves on blended clocks that have parameters in common, and one
    /// on a clock that merges some of the visits.
    Uneven,
}

fn groups_of(subjects: &[Option<usize>]) -> Vec<Option<usize>> {
    subjects
        .iter()
        .map(|code| Some(code.unwrap_or(0) % 3))
        .collect()
}

fn model(
    own: &Arc<Kernel>,
    design: Design,
    on_visits: bool,
    series_from: Option<usize>,
    dense_up_to: usize,
) -> Composite {
    let (everyone, levels) = (vec![Some(0); N + N_TARGETS], subjects());
    let mut components = vec![Component::shared(
        curve(&adaptive(), on_visits, None),
        everyone,
    )];
    let middle: Vec<Option<usize>> = match design {
        Design::Nested => levels
            .iter()
            .map(|subject| subject.map(|code| code / 3))
            .collect(),
        _ => (0..N + N_TARGETS).map(|point| Some(point % 3)).collect(),
    };
    if matches!(design, Design::Nested | Design::Crossed) {
        components.push(Component::shared(
            curve(
                &plain(
                    if on_visits {
                        "periodic"
                    } else {
                        "rational_quadratic"
                    },
                    7.0,
                ),
                on_visits,
                None,
            ),
            middle,
        ));
    }
    if design == Design::Uneven {
        let (blends, groups) = ([Blend::Odds, Blend::Reach], groups_of(&levels));
        let mut copy = Component::shared(blended(&adaptive(), on_visits, &blends), groups.clone());
        let slots = [&[0, 4][..], &[1], &[2], &[3], &[5], &[6]];
        copy.slots = Some(slots.map(Slot::of).into());
        let mut lines = Component::shared(blended(&paths(), on_visits, &blends), groups);
        let known = Slot {
            factor: 0.7,
            parameters: vec![],
        };
        let slots = [&[4][..], &[7], &[0], &[2], &[5], &[6]].map(Slot::of);
        lines.slots = Some([known].into_iter().chain(slots).collect());
        let steps: Vec<f64> = times(on_visits).iter().map(|x| (x / 7.0).floor()).collect();
        let steps = Times::new(crate::linalg::column(&steps), vec![], |_| true);
        let coarse = Curve::new(adaptive(), steps, SCALES, Purpose::Single);
        let coarse = Component::shared(coarse, vec![Some(0); N + N_TARGETS]);
        components.extend([copy, lines, coarse]);
    }
    let sharing = match design {
        Design::SumToZero => Sharing::SumToZero {
            levels,
            pools: vec![0; 8],
            sizes: vec![9],
        },
        _ => Sharing::Levels(levels),
    };
    let shape = Arc::new(curve(own, on_visits, series_from));
    let noise = match design {
        Design::Uneven => Noise::uneven(0.3, (0..N).map(|row| 0.5 + (row % 4) as f64).collect()),
        _ => Noise::new(0.3),
    };
    components.push(Component {
        shape,
        sharing,
        slots: None,
    });
    components.push(Component::noise(noise, N, N_TARGETS, false));
    Composite::new(components, N, N_TARGETS, dense_up_to)
}

fn parameters(model: &Composite) -> Vec<f64> {
    (0..model.n_parameters())
        .map(|i| 0.8 + 0.17 * (i % 4) as f64)
        .collect()
}

/// Calls `check` with each layout, and the accuracy that it should have.
fn for_each_layout(check: impl Fn(&Composite, f64)) {
    for (index, (own, accuracy)) in kernels().into_iter().enumerate() {
        for design in [
            Design::Subjects,
            Design::SumToZero,
            Design::Nested,
            Design::Crossed,
            Design::Uneven,
        ] {
            let on_visits = index % 2 == 0;
            check(&model(&own, design, on_visits, None, usize::MAX), 1e-9);
            check(&model(&own, design, !on_visits, None, 0), 1e-8);
            for on_visits in [false, true] {
                check(
                    &model(&own, design, on_visits, None, 0).always_joined(),
                    1e-8,
                );
            }
            let with_series = model(&own, design, on_visits, Some(10), 0);
            assert!(with_series.has_series() && with_series.has_features());
            check(&with_series, accuracy.max(1e-8));
            check(&with_series.always_joined(), accuracy.max(1e-8));
        }
    }
}

fn whole(model: &Composite, parameters: &[f64], n_points: usize) -> Matrix {
    model
        .at(parameters, SCALE)
        .unwrap()
        .block(&(0..n_points).collect::<Vec<usize>>())
}

#[test]
fn an_adaptive_kernel_has_its_closed_form() {
    let (curve, times) = (curve(&adaptive(), false, None), times(false));
    let scales = SCALES;
    let mut entry = Matrix::zeros(1, 1);
    curve
        .at(&[2.0, 0.7, 3.0, 1.5], 1.0)
        .unwrap()
        .add_covariance(&[12], &[40], 1.0, entry.as_mut());
    let warped = |time: f64| (1.0 + (time - scales.first) / 3.0).ln();
    let sd = |time: f64| 2.0 * 1.5_f64.powf(warped(time) / warped(scales.first + scales.span));
    let x = 5_f64.sqrt() * (warped(times[12]) - warped(times[40])).abs() / 0.7;
    let expected = sd(times[12]) * sd(times[40]) * (1.0 + x + x * x / 3.0) * (-x).exp();
    assert_close(&[entry[(0, 0)]], &[expected], 1e-12);
}

#[test]
fn paths_on_blended_clocks_have_their_closed_form() {
    let (curve, times) = (
        blended(&paths(), false, &[Blend::Odds, Blend::Reach]),
        times(false),
    );
    let mut entry = Matrix::zeros(1, 1);
    let form = curve.at(&[0.5, 2.0, 1.5, 3.0, 4.0, 3.0, 2.5], 1.0).unwrap();
    form.add_covariance(&[12], &[49], 1.0, entry.as_mut());
    let mixed = |time: f64| 0.25 * time + 0.75 * time * time / 20.0;
    let [early, late] = [times[12], times[49]].map(|time| {
        let seen = mixed(time.min(12.0));
        seen + 2.5 * ((mixed(time) - seen) / 2.5).tanh()
    });
    let rise = |time: f64| time / (time + 4.0) * 24.0 / 20.0;
    let expected = 0.25
        + 4.0 * early * late / 400.0
        + 2.25 * rise(early) * rise(late)
        + 9.0 * (1.0 - rise(early)) * (1.0 - rise(late));
    assert!(times[49] > 14.0);
    assert_close(&[entry[(0, 0)]], &[expected], 1e-12);
}

#[test]
fn every_layout_matches_its_matrix() {
    for_each_layout(|model, tolerance| {
        let covariance = model
            .covariance(&parameters(model), SCALE, &uncertain())
            .unwrap();
        assert_matches(
            &*covariance,
            &whole(model, &parameters(model), N),
            tolerance,
        );
    });
}

#[test]
fn every_layout_has_the_slopes_of_finite_differences() {
    let values = gaussian_matrix(N, 2, &mut stream(4, 0));
    let extra: Vec<f64> = uncertain().iter().map(|&is| 0.4 * f64::from(is)).collect();
    for_each_layout(|model, tolerance| {
        let (centre, size) = (parameters(model), model.n_parameters());
        let value = |index: usize, step: f64| {
            let mut moved = centre.clone();
            moved[index] += step;
            let factor = Cholesky::with_diagonal(whole(model, &moved, N).as_ref(), &extra).unwrap();
            let mut whitened = values.clone();
            factor.whiten(whitened.as_mut());
            -0.5 * (factor.log_det() + whitened.squared_norm_l2())
        };
        let expected: Vec<f64> = (0..size)
            .map(|i| (value(i, 1e-5) - value(i, -1e-5)) / 2e-5)
            .collect();
        let directions = Matrix::identity(size, size);
        let assembly = model.assemble(&centre, SCALE, &uncertain()).unwrap();
        let factor = assembly.covariance.factor(&extra).unwrap();
        let (exact, values) = (assembly.exact.unwrap(), values.as_ref());
        assert_close(
            &exact
                .slopes((&*factor, &extra), values, directions.as_ref())
                .unwrap(),
            &expected,
            1e-4 + 100.0 * tolerance,
        );
    });
}

#[test]
fn every_layout_predicts_by_the_textbook_formulas() {
    let values = flatten(gaussian_matrix(N, 1, &mut stream(4, 0)).as_ref());
    for_each_layout(|model, tolerance| {
        let (joint, noise) = (
            whole(model, &parameters(model), N + N_TARGETS),
            parameters(model).pop().unwrap() / SCALE,
        );
        let (rows, cross, _, targets) = joint.split_at(N, N);
        let mut weights = cross.to_owned();
        Cholesky::new(rows).unwrap().solve(weights.as_mut());
        let predictor = model.predictor(&parameters(model), SCALE).unwrap();
        let means = predictor.krige(column(&values));
        assert_close(
            means.col_as_slice(0),
            &apply(weights.transpose(), &values),
            100.0 * tolerance,
        );
        let left = targets - product(cross.transpose(), weights.as_ref());
        let expected: Vec<f64> = (0..N_TARGETS)
            .map(|j| left[(j, j)] - noise * noise)
            .collect();
        assert_close(&predictor.variances(), &expected, 100.0 * tolerance);
    });
}

#[test]
fn prior_draws_have_the_joint_covariance() {
    const DRAWS: usize = 40_000;
    for design in [Design::SumToZero, Design::Crossed] {
        let model = model(&adaptive(), design, false, None, 0);
        let joint = whole(&model, &parameters(&model), N + N_TARGETS);
        let predictor = model.predictor(&parameters(&model), SCALE).unwrap();
        let (rows, targets) = predictor.draw_prior(DRAWS, &mut stream(6, 0)).unwrap();
        for (row, target) in [(0, 1), (12, 0), (12, 4), (35, 4), (60, 3), (60, 2)] {
            let pair = [rows.subrows(row, 1), targets.subrows(target, 1)].map(flatten);
            assert_close(
                &[dot(&pair[0], &pair[1]) / DRAWS as f64],
                &[joint[(row, N + target)]],
                0.05,
            );
        }
    }
}

#[test]
fn the_approximate_kernels_are_as_close_as_stated() {
    for (name, lengthscale) in [("se", 1.0), ("periodic", 0.1), ("periodic", 5.0)] {
        let kernel = plain(name, 7.0);
        let (own, correlation) = (
            kernel.values(&[1.0, lengthscale]).own[0],
            &kernel.factors[0].correlation,
        );
        let (dynamics, stated) = correlation.dynamics(own).unwrap();
        for lag in (0..4000).map(|i| f64::from(i) / 200.0) {
            let mut entries = Vec::new();
            dynamics.write_transition(0.0, lag, &mut entries);
            let terms = dynamics.pattern().into_iter().zip(entries);
            let value: f64 = terms
                .map(|((i, j), x)| dynamics.observe[i] * x * dynamics.covary[j])
                .sum();
            assert!(
                (value - correlation.at(lag, own)).abs() < stated,
                "{name} at {lag}"
            );
        }
    }
}

#[test]
fn the_periodic_correlation_has_its_closed_form() {
    let kernel = plain("periodic", 7.0);
    let (own, correlation) = (
        kernel.values(&[1.0, 0.8]).own[0],
        &kernel.factors[0].correlation,
    );
    for lag in (-500..500).map(|i| f64::from(i) * 0.173) {
        let expected = (-2.0 * ((std::f64::consts::PI * lag / 7.0).sin() / 0.8).powi(2)).exp();
        assert_close(&[correlation.at(lag, own)], &[expected], 1e-13);
    }
}

#[test]
fn a_clock_restarts_at_each_event_and_is_slow_before_the_first() {
    let scales = TimeScales {
        first: -10.0,
        span: 100.0,
        ..SCALES
    };
    let clock = restarting().warped_clock(&scales, 0, 2.0);
    let at_second = (1.0_f64 + 8.5 / 2.0).ln();
    assert_close(
        &[-7.0, 5.0, 11.5, 17.5].map(|time| clock.read(time)),
        &[
            -10.0 / 102.0,
            2.0_f64.ln(),
            at_second,
            at_second + 4.0_f64.ln(),
        ],
        1e-12,
    );
}
