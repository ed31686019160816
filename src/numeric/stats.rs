//! Descriptive statistics of a series.

pub(crate) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The sample standard deviation; NaN for fewer than two values.
pub(crate) fn deviation(values: &[f64]) -> f64 {
    if values.len() < 2 {
        return f64::NAN;
    }
    // The rounded mean of equal values can differ from them, which would leave a tiny false spread.
    if values.iter().all(|&value| value == values[0]) {
        return 0.0;
    }
    let centre = mean(values);
    (values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (values.len() - 1) as f64).sqrt()
}

/// Positions from the smallest value to the largest. Ties keep their order and NaN comes last.
pub(crate) fn ascending(values: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| {
        let (a, b) = (values[a], values[b]);
        a.partial_cmp(&b).unwrap_or(a.is_nan().cmp(&b.is_nan()))
    });
    order
}

/// The values that are not NaN.
pub(crate) fn known(values: &[f64]) -> Vec<f64> {
    values.iter().copied().filter(|value| !value.is_nan()).collect()
}

/// The quantile of the known values, interpolated linearly; NaN if there are none.
pub(crate) fn quantile(values: &[f64], level: f64) -> f64 {
    let mut values = known(values);
    let Some(last) = values.len().checked_sub(1) else {
        return f64::NAN;
    };
    let place = level.clamp(0.0, 1.0) * last as f64;
    let (_, &mut below, larger) = values.select_nth_unstable_by(place.floor() as usize, f64::total_cmp);
    let next = larger.iter().copied().min_by(f64::total_cmp);
    let above = next.filter(|_| place.fract() > 0.0).unwrap_or(below);
    if below == above { below } else { below + place.fract() * (above - below) }
}

/// Ranks from 1 for the smallest. Ties share their mean rank, and NaN stays NaN.
pub fn ranks(values: &[f64]) -> Vec<f64> {
    let mut ranks = vec![f64::NAN; values.len()];
    let mut passed = 0;
    for tie in ascending(values).chunk_by(|&a, &b| values[a] == values[b]) {
        for &i in tie.iter().filter(|&&i| !values[i].is_nan()) {
            ranks[i] = passed as f64 + (tie.len() + 1) as f64 / 2.0;
        }
        passed += tie.len();
    }
    ranks
}

/// Spearman's correlation of the finite pairs; NaN for fewer than four, whose order says too little.
pub(crate) fn rank_correlation(pairs: impl Iterator<Item = (f64, f64)>) -> f64 {
    let (a, b): (Vec<f64>, Vec<f64>) = pairs.filter(|(a, b)| a.is_finite() && b.is_finite()).unzip();
    if a.len() < 4 {
        return f64::NAN;
    }
    super::kernels::dot(&z_scores(&ranks(&a)), &z_scores(&ranks(&b))) / (a.len() - 1) as f64
}

/// `(x − mean)/sd` over the known values. NaN stays NaN, and a series without spread gives zeros.
pub fn z_scores(values: &[f64]) -> Vec<f64> {
    let known = known(values);
    let (centre, spread) = (mean(&known), deviation(&known));
    values.iter().map(|value| if spread > 0.0 { (value - centre) / spread } else { value * 0.0 }).collect()
}

/// The `count` of these places that have the lowest values, in no order.
pub(crate) fn lowest(mut places: Vec<usize>, count: usize, value: impl Fn(usize) -> f64) -> Vec<usize> {
    if count < places.len() {
        places.select_nth_unstable_by(count, |&a, &b| value(a).total_cmp(&value(b)).then(a.cmp(&b)));
        places.truncate(count);
    }
    places
}
