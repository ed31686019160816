//! Risk estimators against values from scikit-learn 1.9 (and pandas for the exponential weights).

use graspfolio::ndarray::Array2;
use graspfolio::{Estimator, Risk, RiskEstimate};

use crate::common::{assert_near, names};

fn returns(rows: usize, assets: usize) -> Array2<f64> {
    Array2::from_shape_fn((rows, assets), |(t, i)| {
        0.01 * ((1 + t * t * (i + 1)) as f64).sin() + 0.02 * (3.0 * t as f64).cos() * (1.0 + 0.3 * i as f64)
    })
}

fn estimate(method: Estimator, returns: &Array2<f64>) -> Risk {
    let mut estimate = RiskEstimate::default();
    (estimate.method, estimate.half_life, estimate.factors) = (method, Some(3.0), Some(2));
    estimate.from_returns(returns.view(), 52.0, &names(returns.ncols())).unwrap()
}

fn entry(risk: &Risk, i: usize, j: usize) -> f64 {
    risk.times(&(0..risk.assets()).map(|k| f64::from(k == j)).collect::<Vec<_>>())[i] / 52.0
}

#[test]
fn estimates_match_published_implementations_also_with_more_assets_than_rows() {
    let expected = [
        (12, 4, Estimator::Sample, [2.0354439991e-04, 2.6463628698e-04, 7.6676251452e-04]),
        (12, 4, Estimator::LedoitWolf, [2.2066579363e-04, 2.1875383066e-04, 6.3382176032e-04]),
        (12, 4, Estimator::Exponential, [1.1805486820e-04, 1.3873263214e-04, 3.7318049786e-04]),
        (12, 4, Estimator::PrincipalComponents, [2.0354439991e-04, 2.8319021485e-04, 7.8228855353e-04]),
        (6, 9, Estimator::Sample, [3.3650977130e-04, 4.7075627135e-04, 1.3820515100e-03]),
        (6, 9, Estimator::LedoitWolf, [3.1001296004e-04, 3.8532765710e-04, 1.1312492318e-03]),
        (6, 9, Estimator::Exponential, [2.6666929522e-04, 4.0587467004e-04, 1.1828836423e-03]),
        (6, 9, Estimator::PrincipalComponents, [3.3650977130e-04, 4.8012596366e-04, 1.3680757806e-03]),
    ];
    for (rows, assets, method, values) in expected {
        let risk = estimate(method, &returns(rows, assets));
        [(0, 0), (0, 1), (2, 3)]
            .into_iter()
            .zip(values)
            .for_each(|((i, j), value)| assert_near(entry(&risk, i, j), value, 1e-13));
    }
}

#[test]
fn gaps_keep_an_assets_own_variance_and_a_newcomer_gets_a_cautious_one() {
    let mut gapped = returns(60, 12);
    (0..25).for_each(|t| gapped[[t, 1]] = f64::NAN);
    (0..59).for_each(|t| gapped[[t, 0]] = f64::NAN);
    let risk = estimate(Estimator::Sample, &gapped);
    assert_near(entry(&risk, 1, 1), gapped.column(1).slice(graspfolio::ndarray::s![25..]).var(1.0), 1e-15);
    assert_near(entry(&risk, 0, 0), gapped.column(10).var(1.0), 1e-15);
    assert!(entry(&risk, 0, 5) > 0.0);
}
