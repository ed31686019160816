"""Limits on risk and the usual baselines, against skfolio and PyPortfolioOpt."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pypfopt import BlackLittermanModel, EfficientFrontier, HRPOpt
from skfolio import Portfolio, RiskMeasure
from skfolio.optimization import EqualWeighted, MeanRisk, RiskBudgeting

import graspfolio as gf

pytestmark = pytest.mark.filterwarnings("ignore::graspfolio.Note")
ROWS = 300
MEASURES = [
    ({"risk": "cvar", "level": 0.95}, RiskMeasure.CVAR),
    ({"risk": "worst_loss"}, RiskMeasure.WORST_REALIZATION),
    ({"risk": "semideviation"}, RiskMeasure.SEMI_DEVIATION),
    ({"risk": "drawdown", "level": 0.95}, RiskMeasure.CDAR),
    ({"risk": "drawdown", "level": 1}, RiskMeasure.MAX_DRAWDOWN),
]


@pytest.fixture(scope="module")
def returns():
    """Synthetic, with fat tails, and with the assets in no order."""
    rng = np.random.default_rng(1)
    common = rng.standard_t(4, (ROWS, 3)) @ rng.uniform(0, 0.006, (3, 25))
    own = rng.standard_t(4, (ROWS, 25)) * rng.uniform(0.004, 0.015, 25)
    names = [f"S{number:02}" for number in rng.permutation(25)]
    return pd.DataFrame(common + own + 0.0004, pd.bdate_range("2020-01-01", periods=ROWS), names)


def weights_of(script, returns, columns=None, **options):
    """A bundled script's weights under the sample covariance."""
    date = returns.index[-1]
    assets = pd.DataFrame({"date": date, "alpha": 0.0, **(columns or {})}, returns.columns.rename("asset"))
    covariance = (252 * returns.cov()).stack().rename_axis(["row", "column"]).rename("value").reset_index()
    data = gf.Dataset(assets.reset_index(), covariance=covariance.assign(date=date))
    run = gf.backtest(script, data, **options)
    return run.weights.set_index("asset").weight.reindex(returns.columns, fill_value=0.0)


@pytest.mark.parametrize(("limit", "measure"), MEASURES)
def test_each_risk_and_its_least_are_those_of_skfolio(returns, limit, measure):
    limits = {"own": {**limit, "window": ROWS, "max": 0}}
    mandate = ["plain", {"lambda": 0, "risk_weight": 0, "limits": limits, "soft": {"own": 1}}]
    best = gf.optimize(returns=returns, mandate=mandate)
    theirs = MeanRisk(risk_measure=measure).fit(returns).weights_

    def risk(weights):
        return getattr(Portfolio(returns, np.asarray(weights)), measure.value)

    assert best.objective == pytest.approx(risk(best.weights), rel=1e-10)
    assert best.lower_bound <= risk(theirs) * (1 + 1e-7)
    assert best.objective == pytest.approx(risk(theirs), rel=1e-4)


def test_scenarios_and_a_second_model_are_joined_by_label(returns):
    problem = gf.Problem(returns=returns, mandate="plain")
    weights = problem.risk_budgets()
    turned = returns.iloc[:, ::-1]
    limits = {
        "past": {"risk": "cvar", "window": ROWS, "max": 1},
        "labelled": {"risk": "cvar", "scenarios": turned, "max": 1},
        "bare": {"risk": "cvar", "scenarios": returns.to_numpy(), "max": 1},
        "square": {"risk": "volatility", "model": 252 * turned.cov(), "max": 1},
        "bare_square": {"risk": "volatility", "model": 252 * returns.cov().to_numpy(), "max": 1},
        "problem": {"risk": "volatility", "model": problem.with_risk("sample"), "max": 1},
    }
    values = {row["key"]: row["value"] for row in problem.with_mandate({"limits": limits}).check(weights).limits}
    assert values["labelled"] == values["bare"] == pytest.approx(values["past"])
    assert values["square"] == values["bare_square"] == pytest.approx((returns @ weights).std() * 252**0.5)
    assert values["problem"] == pytest.approx(values["square"], rel=0.03)
    with pytest.raises(gf.MandateError, match="lacks asset"):
        problem.with_mandate({"limits": {"own": {"risk": "cvar", "scenarios": returns.iloc[:, 1:], "max": 1}}})


def test_a_function_gives_the_optimum_of_the_risk_that_it_spells_out(returns):
    covariance = 252 * returns.cov()

    def volatility(weights):
        value = np.sqrt(weights @ covariance @ weights)
        return value, covariance @ weights / max(value, 1e-12)

    def solve(limit):
        mandate = {"lambda": 1, "risk_weight": 0, "max_names": 6, "limits": {"own": {**limit, "max": 0.17}}}
        return gf.optimize(252 * returns.mean(), covariance=covariance, mandate=["plain", mandate], effort=30)

    own, built_in = solve({"risk": volatility}), solve({"risk": "volatility"})
    assert volatility(own.weights)[0] == pytest.approx(0.17, abs=1e-6)
    assert own.objective == pytest.approx(built_in.objective, rel=1e-4)
    assert (own.assumed_convex, built_in.assumed_convex) == (["own"], [])
    assert "the bound holds if the function of `own` is convex" in repr(pickle.loads(pickle.dumps(own)))
    with pytest.raises(gf.GraspfolioError, match="limit `own`: its function failed: ZeroDivisionError"):
        solve({"risk": lambda weights: 1 / 0})


def test_a_frontier_runs_along_a_chosen_risk(returns):
    mandate = ["plain", {"limits": {"tail": {"risk": "cvar", "scenarios": returns, "max": 1}}}]
    found = gf.frontier(252 * returns.mean(), returns=returns, mandate=mandate, risk="tail", points=3).points
    least = MeanRisk(risk_measure=RiskMeasure.CVAR).fit(returns).predict(returns).cvar
    assert found.risk.iloc[0] == pytest.approx(least, rel=1e-3)
    assert found.expected_return.iloc[-1] == pytest.approx(252 * returns.mean().max(), rel=1e-6)


def test_equal_weights_least_variance_and_risk_budgets_are_those_of_skfolio(returns):
    budgets = np.linspace(1, 5, 25)
    pairs = [
        (weights_of("equal_weights", returns), EqualWeighted()),
        (weights_of("least_variance", returns), MeanRisk(scale_objective=1e4)),
        (weights_of("risk_parity", returns), RiskBudgeting()),
        (
            weights_of("risk_parity", returns, {"budget": budgets}, parameters={"budgets": "budget"}),
            RiskBudgeting(risk_budget=budgets),
        ),
    ]
    for own, model in pairs:
        np.testing.assert_allclose(own, model.fit(returns).weights_, atol=3e-5)


def test_hierarchical_risk_parity_is_that_of_pyportfolioopt(returns):
    # Its order of two single assets follows the columns, which a data set has sorted.
    in_order = returns.sort_index(axis=1)
    theirs = pd.Series(HRPOpt(in_order).optimize())
    np.testing.assert_allclose(weights_of("hierarchical_risk_parity", in_order), theirs, atol=1e-12)


def test_black_litterman_is_that_of_pyportfolioopt(returns):
    covariance = 252 * returns.cov()
    benchmark = pd.Series(np.linspace(1, 3, 25) / 50, returns.columns)
    views = pd.Series([0.25, -0.05, 0.1], returns.columns[[3, 11, 20]])
    confidences = pd.Series([0.8, 0.3, 0.5], views.index)
    implied = 2.5 * covariance @ benchmark
    model = BlackLittermanModel(
        covariance, implied, absolute_views=views.to_dict(), omega="idzorek", view_confidences=confidences.to_numpy()
    )
    theirs = pd.Series(EfficientFrontier(model.bl_returns(), covariance, solver="CLARABEL").max_quadratic_utility(2.5))

    columns = {"benchmark_weight": benchmark, "view": views, "view_confidence": confidences}
    np.testing.assert_allclose(weights_of("black_litterman", returns, columns), theirs, atol=2e-5)
    problem = gf.Problem(pd.DataFrame({"alpha": 0.0, "benchmark_weight": benchmark}), covariance=covariance)
    listed = [{"assets": {name: 1}, "expected": views[name], "confidence": confidences[name]} for name in views.index]
    np.testing.assert_allclose(problem.black_litterman(listed), model.bl_returns() - implied, atol=1e-12)


def test_under_a_mandate_a_baseline_gives_the_nearest_portfolio(returns):
    plain = weights_of("risk_parity", returns)
    nearest = weights_of("risk_parity", returns, mandate={"max_active_weight": 0.045})
    covariance = 252 * returns.cov()
    theirs = EfficientFrontier(covariance @ plain, covariance, (0, 0.045), solver="CLARABEL").max_quadratic_utility(1)
    assert plain.max() > 0.045
    np.testing.assert_allclose(nearest, pd.Series(theirs), atol=1e-4)
