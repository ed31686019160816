"""Results as a notebook shows them."""

import pickle
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import graspfolio as gf


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax):
    return {label.get_text(): bar.get_height() for label, bar in zip(ax.get_xticklabels(), ax.patches, strict=True)}


def test_a_solution_draws_its_weights(day, ax):
    best = gf.optimize(**day, mandate="concentrated")
    assert drawn(pickle.loads(pickle.dumps(best)).plot(ax)) == best.weights[best.weights != 0].to_dict()


def test_bars_that_are_left_out_are_counted(day, ax):
    best = gf.optimize(**day, mandate={"min_names": 60, "max_names": 60})
    assert best.plot(ax).get_title("left").endswith("the largest 40 of 60")


def test_a_run_draws_its_growth(ax):
    run = gf.backtest("optimal", end="2010")
    ends = [line.get_ydata()[[0, -1]] - 1 for line in run.plot(ax).lines]
    assert np.allclose(ends, [[0, run.kpis["cumulative_return"]], [0, run.benchmark_kpis["cumulative_return"]]])


def test_a_frontier_draws_its_points(day, ax):
    frontier = gf.frontier(**day, mandate="concentrated", points=4)
    assert np.array_equal(frontier.plot(ax).lines[0].get_xydata(), frontier.points[["risk", "net_return"]])


def test_trades_draw_purchases_up_and_sales_down(ax):
    problem = gf.Problem({"a": 0, "b": 0}, covariance=np.eye(2) / 10, mandate="plain", holdings={"a": 1.0})
    assert drawn(problem.trades({"a": 0.25, "b": 0.75}).plot(ax)) == pytest.approx({"a": -0.75, "b": 0.75})


def test_a_bench_draws_each_run(ax):
    scores = gf.bench(["optimal", "polished_grasp"], dates=2, seeds=1)
    assert [len(dots.get_offsets()) for dots in scores.plot(ax).collections] == [2, 2]


def test_labels_stay_text(ax):
    best = gf.optimize({"<b>": 0, "$\\no$": 0}, covariance=np.diag([0.01, 0.04]), mandate="plain")
    assert "<td>&lt;b&gt;</td><td>80.00%</td>" in best._repr_html_() and "lower bound" in best._repr_html_()
    best.plot(ax).figure.draw_without_rendering()


def test_what_cannot_be_drawn_says_why(day, monkeypatch):
    none = gf.optimize(**day, mandate={"min_names": 2, "max_names": 3})
    assert "max_names" in none._repr_html_()
    with pytest.raises(gf.SolverError, match="no portfolio to plot"):
        none.plot()
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(gf.UsageError, match="pip install matplotlib"):
        gf.optimize(**day).plot()
