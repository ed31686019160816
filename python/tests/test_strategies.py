import json
import pickle

import pandas as pd
import polars as pl
import pytest

import graspfolio as gf


def without_time(run):
    return pd.read_parquet(run / "periods.parquet").drop(columns="seconds")


def test_a_run_is_the_programs_from_disk_from_memory_and_from_a_function(folder, tables, program, tmp_path):
    program("run", "optimal", "--data", folder, "--set", "lambda=0.3", "--out", tmp_path / "theirs")
    in_polars = gf.Dataset(**{name: pl.from_pandas(table) for name, table in tables.items()})
    cases = [
        ("optimal", gf.Dataset.open(folder)),
        ("fn rebalance(problem) { problem.optimize() }", gf.Dataset(**tables)),
        (lambda problem: problem.optimize(), pickle.loads(pickle.dumps(in_polars))),
    ]
    for strategy, data in cases:
        run = pickle.loads(pickle.dumps(gf.backtest(strategy, data, mandate={"lambda": 0.3})))
        run.save(tmp_path / "ours")
        assert (tmp_path / "ours/weights.parquet").read_bytes() == (tmp_path / "theirs/weights.parquet").read_bytes()
        assert without_time(tmp_path / "ours").equals(without_time(tmp_path / "theirs"))
        assert run.kpis == json.loads((tmp_path / "theirs/summary.json").read_text())["kpis"]
    assert isinstance(run.periods, pl.DataFrame) and "Growth of 1" in run._repr_html_()
    assert "optimal" in program("compare", tmp_path / "theirs", tmp_path / "ours", cwd=tmp_path)


def test_a_function_has_the_primitives_and_the_random_streams_of_a_script(folder):
    script = """fn rebalance(problem) {
        let own = problem.with_alpha(problem.alpha + 0.01 * problem.past_return(8).fill_missing(0)).declare_model();
        let start = own.construct(-own.alpha, new_rng());
        record("merit", start.merit);
        start.after(start.swaps()[0])
    }"""

    def function(problem):
        own = problem.with_alpha(problem.alpha + 0.01 * problem.past_return(8).fillna(0)).declare_model()
        start = own.construct(-own.alpha, gf.Rng())
        problem.record("merit", start.merit)
        return start.after(start.swaps()[0])

    theirs, ours = (
        gf.backtest(strategy, folder, seed=5).periods.drop(columns="seconds") for strategy in (script, function)
    )
    assert ours.equals(theirs) and ours.merit.notna().all()


def test_a_function_cannot_see_the_future_and_its_own_error_comes_back(folder, tables):
    seen = []

    def peek(problem):
        seen.append(len(problem.past_returns(10_000)))
        assert "forward_return" not in problem.columns
        if len(seen) == 3:
            problem.column("forward_return")

    with pytest.raises(gf.DataError, match="lies in the future"):
        gf.backtest(peek, folder)
    assert seen == [104, 108, 112]
    with pytest.raises(ZeroDivisionError):
        gf.backtest(lambda problem: 1 / 0, folder)
    with pytest.raises(gf.DataError, match="NOBODY"):
        gf.backtest(lambda problem: {"NOBODY": 1.0}, folder)
    with pytest.raises(gf.ScriptError, match="optimise"):
        gf.backtest("fn rebalance(problem) { problem.optimise() }", folder)
    with pytest.raises(gf.UsageError, match="effort"):
        gf.backtest("optimal", folder, parameters={"efort": 1})


def test_a_bench_has_the_programs_rows_and_traces_a_function(folder, program, tmp_path):
    def greedy(problem):
        search, rng, pool = problem.search(steps=5), gf.Rng(), gf.ElitePool()
        while search.goes_on():
            portfolio = problem.construct(-problem.alpha, rng)
            pool.admit(portfolio)
            search.report(portfolio)
        assert pool.members[0].merit <= search.best.merit
        return search.best

    program("bench", "path_relinking", "--sweep", "steps=1,2", "--data", folder, "--dates", 2, "--out", tmp_path / "b")
    scores = gf.bench(["path_relinking", greedy], folder, sweep={"steps": [1, 2]}, dates=2)
    theirs, figures = pd.read_parquet(tmp_path / "b/bench.parquet"), ["steps", "seed", "objective", "behind"]
    assert scores.runs[figures][:12].to_numpy().tolist() == theirs[figures].to_numpy().tolist()
    assert len(scores.runs) == 18 and (scores.traces.script == "greedy").sum() > 6
    assert [test["script"] for test in scores.tests] == ["path_relinking steps=2", "greedy"]


def test_prices_become_a_data_set_that_pickles(tables):
    prices = (1 + tables["returns"].pivot(index="date", columns="asset", values="return")).cumprod().iloc[:, :8]
    data = pickle.loads(pickle.dumps(gf.Dataset.from_prices(prices.dropna(axis=1))))
    run = gf.backtest(lambda problem: problem.benchmark, data, mandate=["plain", {"trading_cost": 0}])
    growth = prices.dropna(axis=1).loc[[pd.Timestamp(date).date() for date in data.dates]].pct_change().mean(axis=1)
    assert run.periods.net_return[:-1].tolist() == pytest.approx(growth[1:].tolist())
