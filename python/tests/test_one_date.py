import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import graspfolio as gf


def dense(day):
    loadings = day["exposures"].loc[day["assets"].index]
    common = loadings @ day["factor_covariance"].loc[loadings.columns, loadings.columns] @ loadings.T
    return (common + common.T) / 2 + np.diag(day["assets"].specific_variance)


def test_the_weights_are_the_programs_bit_for_bit_and_no_input_changes(day, folder, tables, program, tmp_path):
    date, before = tables["assets"].date.min(), copy.deepcopy(day)
    book = pd.Series(1 / 64, day["assets"].index[:64], name="weight")
    book.to_csv(tmp_path / "book.csv")
    flags = ["--holdings", tmp_path / "book.csv", "--set", "turnover_penalty=0.002", "--to", date]
    program("run", "optimal", "--data", folder, "--out", tmp_path / "out", *flags)
    theirs = pd.read_parquet(tmp_path / "out/weights.parquet").set_index("asset").weight

    best = gf.optimize(**day, mandate={"turnover_penalty": 0.002}, holdings=book)
    assert best.weights.index.equals(day["assets"].index)
    assert best.weights[best.weights != 0].to_dict() == theirs.to_dict()
    assert best.lower_bound == pd.read_parquet(tmp_path / "out/periods.parquet").lower_bound[0]
    assert all(day[name].equals(before[name]) for name in day)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas, lambda frame: frame.to_dict("list")])
def test_every_library_gives_the_same_weights(day, convert):
    square = day["factor_covariance"].rename_axis("factor").rename_axis(columns=None)
    given = {name: convert(frame.reset_index()) for name, frame in {**day, "factor_covariance": square}.items()}
    best = gf.optimize(**given)
    assert best.assets == list(day["assets"].index)
    assert np.array_equal(best.weights, gf.optimize(**day).weights)


def test_bare_arrays_and_whole_number_labels_meet_the_closed_form():
    rng = np.random.default_rng(1)
    covariance = np.cov(rng.normal(size=(12, 400))) * 0.04
    truth = np.linalg.solve(covariance, np.ones(12))
    assert np.allclose(gf.optimize(covariance=covariance, mandate="plain").weights, truth / truth.sum(), atol=1e-6)

    square = pd.DataFrame(covariance, range(12), range(12))
    weights = gf.optimize(pd.Series(0.0, range(11, -1, -1)), covariance=square, mandate="plain").weights
    assert np.allclose(weights.sort_index(), truth / truth.sum(), atol=1e-6)


def test_a_full_covariance_has_the_optimum_of_its_factor_model(day):
    best = gf.optimize(day["assets"], covariance=dense(day).iloc[::-1])
    assert best.objective == pytest.approx(gf.optimize(**day).objective, rel=1e-4)
    active = best.weights - day["assets"].benchmark_weight
    assert best.objective == pytest.approx(active @ dense(day) @ active - active @ day["assets"].alpha)


def test_prices_and_returns_of_any_shape_give_one_answer(tables):
    long = tables["returns"][tables["returns"].date < tables["assets"].date.min()]
    returns = long.pivot(index="date", columns="asset", values="return").iloc[:, :30]
    prices = (1 + returns).cumprod()
    first = gf.optimize(returns=returns.iloc[1:], mandate="plain").weights
    others = [
        {"prices": prices.iloc[::-1]},
        {"prices": prices.set_axis(pd.DatetimeIndex(prices.index).tz_localize("Asia/Tokyo"))},
        {"returns": returns.iloc[1:].stack().rename("return").reset_index()},
        {"returns": pl.from_pandas(returns.iloc[1:].reset_index())},
        {"returns": returns.iloc[1:].to_numpy(), "returns_per_year": 52},
    ]
    for given in others:
        assert np.allclose(gf.optimize(mandate="plain", **given).weights, first, atol=1e-6)
    middle = returns.index[60]
    early = gf.optimize(returns=returns, date=middle, mandate="plain").weights
    assert early.equals(gf.optimize(returns=returns.loc[:middle], mandate="plain").weights)


def with_nan(frame, column):
    return frame.assign(**{column: frame[column].mask(frame.index == "SYN00007")})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda day: {"exposures": day["exposures"].drop("SYN00007")}, "SYN00007"),
        (lambda day: {"exposures": with_nan(day["exposures"], "market")}, "SYN00007"),
        (lambda day: {"exposures": day["exposures"].to_numpy()[1:]}, "shape"),
        (lambda day: {"assets": with_nan(day["assets"], "alpha")}, "SYN00007"),
        (lambda day: {"assets": with_nan(day["assets"], "sector")}, "SYN00007"),
        (lambda day: {"assets": day["assets"].rename({"SYN00008": "SYN00007"})}, "SYN00007.*duplicate"),
        (lambda day: {"assets": day["assets"].iloc[:0]}, "no rows"),
        (lambda day: {"assets": 3}, "give a pandas"),
        (lambda day: {"factor_covariance": day["factor_covariance"].drop("energy")}, "energy"),
        (lambda day: {"factor_covariance": -day["factor_covariance"]}, "negative variance"),
        (lambda day: {"factor_covariance": None}, "needs both"),
        (lambda day: {"holdings": {"SYN00007": float("nan")}}, "SYN00007"),
        (lambda day: {"holdings": {"SYN00007": 0.4}}, "sum to 0.4"),
        (lambda day: {"holdings": pd.Series(0.5, ["SYN00007"] * 2)}, "duplicate"),
        (lambda day: {"holdings": {"syn00007": 1.0}}, "did you mean `SYN00007`"),
        (lambda day: {"assets": day["assets"].rename(columns={"alpha": "Alpha"})}, "no column `alpha`.*`Alpha`"),
        (lambda day: {"start": np.ones(3)}, "shape"),
        (
            lambda day: {"exposures": None, "factor_covariance": None, "covariance": dense(day).iloc[1:, 1:]},
            "no variance",
        ),
        (lambda day: {"exposures": None, "factor_covariance": None, "covariance": np.eye(3)}, "shape"),
        (lambda day: {"exposures": None, "factor_covariance": None, "returns": np.ones((9, 200))}, "frequency"),
    ],
)
def test_bad_data_is_named(day, change, words):
    with pytest.raises(gf.DataError, match=words):
        gf.optimize(**{**day, **change(day)})


def test_one_kind_of_table_in_place_of_another_is_noticed():
    moves = np.random.default_rng(0).normal(0, 0.01, (60, 2))
    prices = pd.DataFrame(100 * np.cumprod(1 + moves, axis=0), pd.bdate_range("2020-01-01", periods=60), ["a", "b"])
    with pytest.raises(gf.DataError, match="look like prices"):
        gf.optimize(returns=prices, mandate="plain")
    with pytest.warns(gf.Note, match="correlations"):
        gf.optimize(covariance=prices.pct_change().corr(), mandate="plain")
    with pytest.raises(gf.DataError, match="column `asset`"):
        gf.optimize(pd.DataFrame({"ticker": ["a", "b"], "alpha": 0.0}), prices=prices, mandate="plain")


@pytest.mark.parametrize(
    "mandate", [{"max_name": 3}, {"max_names": 3}, {"lambda": float("nan")}, {"impact": 1}, "x", 3]
)
def test_a_bad_mandate_has_its_own_error(day, mandate):
    with pytest.raises(gf.MandateError):
        gf.optimize(**day, mandate=mandate)


def test_an_impossible_mandate_gives_its_conflict(day):
    failed = gf.optimize(**day, mandate={"min_names": 5, "max_names": 10})
    assert (failed.weights, failed.stop) == (None, "impossible")
    assert "max_names" in failed.conflict and "max_names" in repr(failed)


def test_the_check_the_frontier_and_the_trades(day, tmp_path):
    problem = gf.Problem(**day, mandate=["long_short", {"periods_per_year": 13}])
    best = problem.optimize()
    assert problem.check(best).feasible and "max_short" in problem.check(2 * best.weights).violations
    assert {price["key"] for price in best.shadow_prices if price["price"] > 0} >= {"max_short"}
    assert problem.frontier(4).points.net_return.is_monotonic_increasing

    trades = problem.trades(best, value=5e7)
    assert trades.feasible and set(trades.orders.side) == {"buy", "short"}
    trades.save(tmp_path)
    assert pd.read_parquet(tmp_path / "trades.parquet").shares.tolist() == trades.orders.shares.tolist()


def test_a_pickled_problem_is_the_same_problem_and_holds_no_future(folder, tables):
    data = gf.Dataset.open(folder)
    book = data.problem(data.dates[0]).optimize().weights
    problem = data.problem(data.dates[2], mandate={"turnover_penalty": 0.003, "max_short": 0.1}, holdings=book)
    stored = pickle.dumps(problem)
    again, best = pickle.loads(stored), problem.optimize()
    assert again.optimize().weights.equals(best.weights) and again.past_return(9).equals(problem.past_return(9))
    assert b"forward_return" not in stored and len(again.past_returns(999)) == 104 + 2 * 4
    thawed = pickle.loads(pickle.dumps(best))
    assert repr(thawed) == repr(best) and again.objective(thawed) == best.objective


def test_text_in_a_slice_of_a_larger_frame_is_read_from_its_own_place():
    names = ["é", "bb", "", "Zürich", "d"]
    assets = pd.DataFrame({"alpha": 0.0, "name": names}, index=["a", "b", "c", "d", "e"]).iloc[1:4]
    problem = gf.Problem(assets, covariance=0.04 * np.eye(3), mandate="plain")
    assert problem.column("name").to_dict() == {"b": "bb", "c": "", "d": "Zürich"}
