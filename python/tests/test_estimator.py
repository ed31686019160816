import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from skfolio import RiskMeasure
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_estimator

from graspfolio import DataError, Note, SolverError
from graspfolio.estimator import MandateOptimizer


@pytest.fixture
def returns():
    """Synthetic."""
    rng = np.random.default_rng(1)
    values = 0.01 * rng.normal(size=(400, 1)) + rng.uniform(0.005, 0.02, 25) * rng.normal(size=(400, 25))
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=400), [f"S{25 - k}" for k in range(25)])


def test_its_least_variance_is_skfolios(returns):
    ours = MandateOptimizer(risk_tolerance=0, risk="sample").fit(returns)
    assert np.allclose(ours.weights_, MeanRisk(risk_measure=RiskMeasure.VARIANCE).fit(returns).weights_, atol=1e-3)


def test_it_walks_forward_in_skfolio(returns):
    walked = cross_val_predict(MandateOptimizer(max_names=4, risk_tolerance=0.05), returns, cv=WalkForward(50, 200))
    last = MandateOptimizer(max_names=4, risk_tolerance=0.05).fit(returns[150:350])
    assert len(walked) == 4 and all(np.count_nonzero(part.weights) <= 4 for part in walked)
    assert np.allclose(walked.returns[-50:], returns[350:] @ last.weights_)


def test_it_is_searched_by_scikit_learn_in_parallel(returns):
    grid = {"max_names": [2, 8], "risk_tolerance": [0.0, 0.1]}
    search = GridSearchCV(MandateOptimizer(), grid, cv=WalkForward(100, 200), n_jobs=2, error_score="raise").fit(
        returns
    )
    assert len(set(search.cv_results_["mean_test_score"])) == 4
    assert np.count_nonzero(search.best_estimator_.weights_) <= search.best_params_["max_names"]


def test_it_takes_sectors_by_label_and_says_when_there_is_no_portfolio(returns):
    assets = pd.DataFrame({"sector": ["a", "b"] * 12 + ["a"]}, sorted(returns.columns))
    mandate = ["plain", {"limits": {"most": {"groups": "sector", "max": 0.5}}}]
    weights = pd.Series(MandateOptimizer(mandate, assets=assets).fit(returns).weights_, returns.columns)
    assert weights.groupby(assets.sector).sum().tolist() == pytest.approx([0.5, 0.5])
    with pytest.raises(SolverError, match="impossible"):
        MandateOptimizer(max_names=2, max_active_weight=0.3).fit(returns)


@pytest.mark.filterwarnings("ignore")
def test_it_passes_every_check_of_scikit_learn_that_mean_risk_passes():
    def failures(estimator):
        results = check_estimator(estimator, on_fail=None, on_skip=None)
        return {result["check_name"]: result["exception"] for result in results if result["status"] == "failed"}

    theirs = failures(MeanRisk())
    assert {name: error for name, error in failures(MandateOptimizer()).items() if name not in theirs} == {}


def test_a_limit_on_turnover_holds_from_fold_to_fold(returns):
    model = MandateOptimizer(["plain", {"max_turnover": 0.15}], max_names=6, risk_tolerance=0.2)
    weights = np.array([part.weights for part in cross_val_predict(model, returns, cv=WalkForward(40, 100))])
    assert 0.1 < np.abs(np.diff(weights, axis=0)).sum(axis=1).max() <= 0.15 + 1e-7
    assert not MandateOptimizer().needs_previous_weights


def test_the_dates_give_the_frequency_and_are_no_asset(returns):
    weekly = returns.set_axis(pd.date_range("2015-01-02", periods=len(returns), freq="W-FRI", name="date"))
    wanted = MandateOptimizer(returns_per_year=52, risk_tolerance=0).fit(weekly.to_numpy()).solution_.objective
    for table in (weekly, pl.from_pandas(weekly.reset_index()), weekly.iloc[::-1]):
        model = MandateOptimizer(risk_tolerance=0).fit(table)
        assert model.solution_.objective == pytest.approx(wanted) and model.n_features_in_ == 25
    with pytest.raises(DataError, match="returns_per_year"):
        MandateOptimizer(returns_per_year=252).fit(weekly)


def test_it_passes_notes_on_and_buys_nothing_that_is_not_quoted(returns):
    returns.iloc[300:, 0] = np.nan
    returns.iloc[:, 1] = np.nan
    with pytest.warns(Note) as seen:
        model = MandateOptimizer(["plain", {"size_band": 0.1}], risk_tolerance=0).fit(returns)
    assert {warning.message.kind for warning in seen} == {"suspect", "mandate"}
    assert not model.weights_[:2].any() and model.weights_.sum() == pytest.approx(1)


def test_without_skfolio_it_scores_across_gaps_and_knows_when_it_is_not_fitted():
    code = """
import sys
sys.modules["skfolio"] = None
import numpy as np, pytest
from sklearn.exceptions import NotFittedError
from graspfolio.estimator import MandateOptimizer
returns = np.random.default_rng(2).normal(0, 0.01, (90, 3))
returns[4, 1] = np.nan
earned = np.nan_to_num(returns) @ MandateOptimizer().fit(returns).weights_
assert MandateOptimizer().fit(returns).score(returns) == pytest.approx(earned.mean() / earned.std(ddof=1))
pytest.raises(NotFittedError, MandateOptimizer().predict, returns)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
