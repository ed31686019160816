"""Curves, soft limits, logs and saved problems from Python. All data here is synthetic."""

import pickle

import numpy as np
import pytest

import graspfolio as gf

pytestmark = pytest.mark.filterwarnings("ignore::graspfolio.Note")


@pytest.fixture(scope="module")
def data():
    return gf.Dataset.sample()


def test_a_curve_with_a_column_of_ones_own_is_charged_as_numpy_would(data):
    plain = data.problem(data.dates[0])
    rates = np.linspace(0, 0.004, len(plain.assets))
    cost = {"of": "long", "points": np.array([[0, 0], [0.02, 0], [1.02, 1]]), "times": "rate"}
    problem = plain.with_column("rate", rates).with_mandate({"costs": {"crowding": cost}})
    best = problem.optimize()
    charged = rates @ np.maximum(np.asarray(best.weights) - 0.02, 0)
    assert charged > 0
    assert best.objective == pytest.approx(plain.objective(best.weights) + charged, abs=1e-14)
    assert best.gap < 1e-3
    assert pickle.loads(pickle.dumps(problem)).objective(best.weights) == best.objective


def test_a_soft_limit_shows_its_excess_and_a_solve_its_work(data, capfd):
    problem = data.problem(data.dates[0], mandate={"sector_band": 0.001, "soft": {"sector_band": 1e-4}})
    best = problem.optimize(log=True)
    assert "lower bound" in capfd.readouterr().err
    assert best.iterations > 0
    assert best.seconds > 0
    check = problem.check(best.weights)
    assert (check.feasible, check.exceeded) == (True, ["sector_band"])
    hard = problem.with_mandate({"soft": None})
    assert sum(limit["cost"] for limit in check.limits) == pytest.approx(best.objective - hard.objective(best.weights))


def test_a_saved_problem_and_its_least_breach(data, tmp_path):
    book = dict.fromkeys(data.problem(data.dates[0]).assets[:2], 0.5)
    problem = data.problem(data.dates[0], mandate={"max_turnover": 0.3}, holdings=book)
    problem.save(tmp_path / "problem.json")
    loaded = gf.Problem.load(tmp_path / "problem.json")
    weights = loaded.least_breach(["max_turnover"])
    assert problem.turnover(weights) == pytest.approx(0.3)
    assert loaded.least_breach(["max_turnover", "max_active_weight"]) is None
