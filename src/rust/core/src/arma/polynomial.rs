//! The Durbin-Levinson recursion between autoregressive coefficients, partial correlations and
//! autocovariances. Coefficients are stationary when every partial correlation is inside (-1, 1).

fn extend(coefficients: &[f64], partial: f64) -> Vec<f64> {
    let updated = coefficients
        .iter()
        .zip(coefficients.iter().rev())
        .map(|(a, b)| a - partial * b);
    updated.chain([partial]).collect()
}

/// The next value of `series` under the recursion of `coefficients`.
pub fn continuation(coefficients: &[f64], series: &[f64]) -> f64 {
    coefficients
        .iter()
        .zip(series.iter().rev())
        .map(|(a, x)| a * x)
        .sum()
}

pub fn coefficients(partials: &[f64]) -> Vec<f64> {
    partials
        .iter()
        .fold(Vec::new(), |shorter, &partial| extend(&shorter, partial))
}

/// The autoregressive coefficients of the product of two polynomials, the second of which is in
/// steps of `period`.
pub fn multiply(first: &[f64], second: &[f64], period: usize) -> Vec<f64> {
    let mut product = first.to_vec();
    product.resize(first.len() + period * second.len(), 0.0);
    for (lag, b) in (1..).map(|k| k * period).zip(second) {
        product[lag - 1] += b;
        for (sum, a) in product[lag..].iter_mut().zip(first) {
            *sum -= a * b;
        }
    }
    product
}

/// The same polynomial with the other sign: moving-average for autoregressive, or the reverse.
pub fn negated(coefficients: &[f64]) -> Vec<f64> {
    coefficients.iter().map(|x| -x).collect()
}

/// The first `count` responses to one innovation.
pub fn impulse_response(ar: &[f64], ma: &[f64], count: usize) -> Vec<f64> {
    let mut response = vec![1.0];
    for lag in 1..count {
        response.push(continuation(ar, &response) + ma.get(lag - 1).unwrap_or(&0.0));
    }
    response
}

/// `None` if the coefficients are not stationary.
pub fn partial_correlations(coefficients: &[f64]) -> Option<Vec<f64>> {
    let (mut current, mut partials) = (coefficients.to_vec(), coefficients.to_vec());
    while let Some(last) = current.pop() {
        partials[current.len()] = Some(last).filter(|partial| partial.abs() < 1.0)?;
        let reduce = |(a, b): (&f64, &f64)| (a + last * b) / (1.0 - last * last);
        current = current
            .iter()
            .zip(current.iter().rev())
            .map(reduce)
            .collect();
    }
    Some(partials)
}

/// The partial correlations implied by `correlations` at lags 1, 2, ..., kept within `limit`.
pub fn fit_partials(correlations: &[f64], limit: f64) -> Vec<f64> {
    let (mut coefficients, mut variance) = (Vec::new(), 1.0);
    let next = |lag: usize| {
        let partial =
            (correlations[lag] - continuation(&coefficients, &correlations[..lag])) / variance;
        let partial = partial.clamp(-limit, limit);
        coefficients = extend(&coefficients, partial);
        variance *= 1.0 - partial * partial;
        partial
    };
    (0..correlations.len()).map(next).collect()
}

/// At the first `count` lags from zero, for innovations of variance one; `None` if not stationary.
pub fn autocovariances(ar: &[f64], ma: &[f64], count: usize) -> Option<Vec<f64>> {
    let partials = partial_correlations(ar)?;
    let mut variance = 1.0
        / partials
            .iter()
            .map(|partial| 1.0 - partial * partial)
            .product::<f64>();
    let (mut pure, mut shorter) = (vec![variance], Vec::new());
    for lag in 0..count + ma.len() {
        let partial = partials.get(lag).copied().unwrap_or(0.0);
        pure.push(continuation(&shorter, &pure) + partial * variance);
        shorter = extend(&shorter, partial);
        variance *= 1.0 - partial * partial;
    }
    let weights = || {
        let all = [1.0].iter().chain(ma).enumerate();
        all.filter(|(_, weight)| **weight != 0.0)
    };
    let at_lag = |lag: usize| {
        let row = |(i, a): (usize, &f64)| {
            weights()
                .map(|(j, b)| a * b * pure[(lag + j).abs_diff(i)])
                .sum::<f64>()
        };
        weights().map(row).sum()
    };
    Some((0..count).map(at_lag).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn autocovariances_match_the_sum_over_impulse_responses() {
        let (ar, ma) = ([0.5, -0.4, 0.2], [0.7, 0.3]);
        let response = impulse_response(&ar, &ma, 300);
        for (lag, value) in autocovariances(&ar, &ma, 6)
            .unwrap()
            .into_iter()
            .enumerate()
        {
            assert!((value - crate::linalg::dot(&response, &response[lag..])).abs() < 1e-12);
        }
    }

    #[test]
    fn a_seasonal_product_has_the_cross_term() {
        assert_eq!(multiply(&[0.5], &[0.25], 3), [0.5, 0.0, 0.25, -0.125]);
        assert_eq!(multiply(&[1.0], &[1.0], 1), [2.0, -1.0]);
    }

    #[test]
    fn partial_correlations_round_trip_and_detect_unit_roots() {
        let partials = [0.9, -0.5, 0.3];
        let recovered = partial_correlations(&coefficients(&partials)).unwrap();
        assert!(
            recovered
                .iter()
                .zip(partials)
                .all(|(a, b)| (a - b).abs() < 1e-14)
        );
        assert!(partial_correlations(&[1.5, -0.5]).is_none());
    }
}
