import numpy as np
import pandas as pd
import pytest
from skfolio import RiskMeasure
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk
from sklearn.model_selection import GridSearchCV

from graspfolio import SolverError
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
