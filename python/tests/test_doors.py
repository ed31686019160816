"""The same untidy data gives the same answer through every door. All data here is synthetic."""

import json
import os
import pickle
import re
import subprocess
import sys
import warnings
from importlib.metadata import distribution

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import graspfolio as gf

pytestmark = pytest.mark.filterwarnings("ignore::graspfolio.Note")
MANDATE = {"max_names": 5, "lambda": 0, "turnover_penalty": 0.001}
LIBRARIES = [lambda frame: frame, pl.from_pandas, lambda frame: pa.Table.from_pandas(frame, preserve_index=False)]


def prices_of(rng, assets=8, rows=320):
    moves = rng.normal(0, 0.008, (rows, 1)) + rng.uniform(0.005, 0.02, assets) * rng.normal(size=(rows, assets))
    days = pd.bdate_range("2021-03-01", periods=rows, name="date")
    return (50 * pd.DataFrame(1 + moves, days).add_prefix("T").cumprod()).round(2)


def untidy(seed):
    """Prices with gaps, a code, a late start, a delisting and a price filled forward; a book with lots and a total."""
    rng = np.random.default_rng(seed)
    prices = prices_of(rng)
    prices.iloc[:-3] = prices.iloc[:-3].mask(rng.random(prices.shape)[:-3] < 0.02)
    prices.iloc[rng.integers(20, 200), 0] = -99.99
    prices.iloc[: rng.integers(10, 90), 1] = np.nan
    prices.iloc[rng.integers(200, 280) :, 6] = np.nan
    prices.iloc[rng.integers(200, 250) :, 7] = 50.0
    table = prices.reset_index()
    if seed % 2:
        table = table.melt("date", var_name="ticker", value_name="close").dropna()
    assets = ["T0", "T2", "T2", "T3", "T6"]
    shares = rng.integers(50, 400, len(assets)).astype(float)
    values = (shares * prices.ffill().iloc[-1][assets].to_numpy()).round(2)
    book = pd.DataFrame(
        {
            "Symbol": [*assets, "Cash", "Total"],
            "Quantity": [*shares, np.nan, np.nan],
            "Market Value": [*values, 1234.5, round(values.sum() + 1234.5, 2)],
        }
    )
    return table.sample(frac=1, random_state=seed).reset_index(drop=True), book


def without_places(notes):
    """Notes without the names of files and the numbers of rows, which are each door's own."""
    return [
        re.sub(r"(prices|book|holdings)(\.csv|\.parquet)?(, (line|row) \d+)?|(line|row) \d+", "", note)
        for note in notes
    ]


@pytest.mark.parametrize("seed", range(6))
def test_csv_parquet_pandas_polars_and_arrow_give_the_same_weights_trades_and_notes(seed, program, tmp_path):
    prices, book = untidy(seed)
    answers = []
    for kind in ("csv", "parquet"):
        for name, table in {"prices": prices, "book": book}.items():
            getattr(table, f"to_{kind}")(tmp_path / f"{name}.{kind}", index=False)
        program("import", f"prices.{kind}", "--benchmark", "none", "--latest", "--out", kind, cwd=tmp_path)
        flags = [word for key, value in MANDATE.items() for word in ("--set", f"{key}={value}")]
        flags += ["--data", kind, "--mandate", "plain", "--holdings", f"book.{kind}", "--out", f"{kind}-trades"]
        program("rebalance", "optimal", *flags, cwd=tmp_path)
        trades, weights = (
            pd.read_parquet(tmp_path / f"{kind}-trades/{name}.parquet") for name in ("trades", "weights")
        )
        found = json.loads((tmp_path / kind / "import.json").read_text())["warnings"]
        noted = json.loads((tmp_path / f"{kind}-trades/rebalance.json").read_text())["notes"]
        answers.append((list(weights.target_weight), list(trades.asset), list(trades.shares), found, noted))
    for convert in LIBRARIES:
        data = gf.Dataset.from_prices(convert(prices), benchmark="none", latest=True)
        problem = data.problem(mandate=["plain", MANDATE], holdings=convert(book))
        trades = problem.trades(problem.optimize())
        columns = [trades.weights["target_weight"], trades.orders["asset"], trades.orders["shares"]]
        answers.append((*(np.asarray(column).tolist() for column in columns), data.notes, trades.summary["notes"]))

        # One date by itself has the universe, the risk and so the weights of the import's last date.
        alone = gf.Problem(prices=convert(prices), mandate=["plain", MANDATE | {"turnover_penalty": 0}])
        weights = dict(zip(alone.assets, np.asarray(alone.optimize().weights), strict=True))
        whole = problem.with_mandate({"turnover_penalty": 0})
        expected = dict(zip(whole.assets, np.asarray(whole.optimize().weights), strict=True))
        assert weights == pytest.approx(expected | {"T6": 0, "T7": 0}, abs=2e-3)
    plain = [(*answer[:3], without_places(answer[3]), without_places(answer[4])) for answer in answers]
    for answer in plain[1:]:
        assert answer == plain[0]
    assert "T6" in plain[0][1] and any("never moves again" in note for note in plain[0][3])


def test_a_delisted_stock_keeps_its_label_gets_no_weight_and_is_sold():
    prices = prices_of(np.random.default_rng(1)).set_axis(range(700, 708), axis=1)
    prices.iloc[150:, 2] = np.nan
    with pytest.warns(gf.Note, match="no longer quoted.*702") as seen:
        problem = gf.Problem(prices=prices, mandate="plain", holdings={702: 0.5, 703: 0.5})
    assert seen[0].message.kind == problem.notes[0].kind == "suspect"
    best = pickle.loads(pickle.dumps(problem)).optimize()
    assert best.weights.index.tolist() == best.assets == list(prices.columns) and best.weights[702] == 0
    orders = problem.trades(best.weights).orders.set_index("asset")
    assert orders.weight_after[702] == 0 and problem.check(best.weights.to_numpy()).feasible
    assert set(gf.backtest("optimal", gf.Dataset.from_prices(prices), mandate="plain").weights.asset) <= set(prices)


def test_masks_zones_long_tables_and_downloads_are_read_as_the_wide_table_is():
    prices = prices_of(np.random.default_rng(2))
    prices.iloc[40:44, 3] = np.nan
    zoned = pa.Table.from_pandas(prices.tz_localize("Asia/Seoul").reset_index()).to_pandas(types_mapper=pd.ArrowDtype)
    others = [
        {"prices": np.ma.masked_equal(prices.fillna(7777).to_numpy(), 7777), "returns_per_year": 252},
        {"prices": zoned},
        {"prices": prices.rename_axis(columns="asset").stack().rename("price").reset_index()},
        {"prices": pd.concat({"Open": 2 * prices, "Close": prices}, axis=1)},
        {"prices": prices.set_axis(prices.index.strftime("%d/%m/%Y"))},
        {"returns": 100 * prices.ffill().pct_change().where(prices.notna()), "read_as": {"return_unit": "percent"}},
    ]
    wide = gf.Problem(prices=prices, mandate="plain")
    for given in others:
        problem = gf.Problem(mandate="plain", **given)
        assert np.allclose(problem.variances, wide.variances, rtol=1e-9)
        assert problem.date == wide.date or "returns_per_year" in given
    with pytest.raises(gf.DataError, match="per cent"):
        gf.Problem(returns=100 * prices.pct_change(), mandate="plain")


def test_a_covariance_in_the_wrong_unit_or_of_too_many_assets_is_told():
    covariance = prices_of(np.random.default_rng(3), assets=12).pct_change().cov()
    with pytest.warns(gf.Note, match="daily"):
        gf.Problem(covariance=covariance, mandate="plain")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        best = gf.optimize(np.arange(12) / 100, covariance=252 * covariance, mandate="plain")
    assert best.assets == list(covariance.columns)
    with pytest.raises(gf.DataError, match="limit of 10000"):
        gf.Problem(covariance=np.broadcast_to(1.0, (60_000, 60_000)))


def test_trades_are_costed_at_the_funds_real_value():
    mandate = {"portfolio_value": 5e7, "ticket_cost": 20, "trading_cost": 0}
    problem = gf.Dataset.sample().problem(mandate=mandate)
    trades = problem.trades(problem.optimize(), value=4e5)
    assert np.allclose(trades.orders.cost_value, 20)
    assert trades.summary["cash"] == pytest.approx(4e5 - trades.orders.trade_value.sum() - 20 * len(trades.orders))


def test_a_book_takes_the_choices_of_the_program(tmp_path):
    (tmp_path / "book.csv").write_text("Sleeve,Code,Nominal\n1,SYN00000,10\n2,SYN00002,5\n1,Spare,700\n")
    book = gf.Holdings(tmp_path / "book.csv", keep={"Sleeve": 1}, mark={"cash": "Spare"})
    problem = gf.Dataset.sample().problem(holdings=book)
    assert problem.reading.role.tolist() == ["passed over", "position", "passed over", "cash"]
    worth = 10 * problem.column("price")["SYN00000"]
    assert problem.holdings.sum() == pytest.approx(worth / (worth + 700))
    with pytest.raises(gf.UsageError, match="kep"):
        gf.Dataset.sample().problem(holdings=gf.Holdings(tmp_path / "book.csv", kep={}))


def test_a_stock_without_volume_is_not_traded_under_impact():
    assets = pd.DataFrame({"alpha": [0.0, 0.0, 9.0], "volume": [1e7, 1e7, 0]}, ["a", "b", "c"])
    mandate = ["plain", {"impact": 1, "portfolio_value": 1e6}]
    best = gf.optimize(assets, covariance=0.04 * np.eye(3), mandate=mandate, holdings={"a": 0.9, "c": 0.1})
    assert best.feasible and best.weights["c"] == 0.1


def test_imported_prices_outlive_their_data_set_and_options_are_checked():
    data = gf.Dataset.from_prices(prices_of(np.random.default_rng(4)))
    assert gf.backtest(
        "optimal", data, mandate="plain", start="2022", end="2022-02"
    ).periods.date.dt.month.tolist() == [1, 2]
    problem = data.problem(mandate="plain")
    del data
    assert problem.past_return(5).notna().all()
    with pytest.raises(gf.UsageError, match="start: `soon`"):
        gf.backtest("optimal", start="soon")
    with pytest.raises(gf.UsageError, match="rebalanse"):
        gf.Dataset.from_prices(prices_of(np.random.default_rng(4)), rebalanse="weekly")
    with pytest.raises(gf.UsageError, match="10000 seeds"):
        gf.bench("optimal", seeds=10**7)


def test_the_wheels_program_survives_a_banner_and_a_runaway_stack_and_has_its_licence(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('welcome', end='', flush=True)")
    (tmp_path / "deep.rhai").write_text('fn rebalance(p) { let f = Fn("max"); loop { f = Fn("max").curry(take(f)); } }')

    def run(*words):
        command = [sys.executable, "-m", "graspfolio", *words, "--to", "2010-01-01"]
        environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120)

    assert run("batch", "optimal").returncode == 0
    ended = run("run", "deep.rhai")
    assert ended.returncode == 1 and "deep.rhai" in ended.stderr
    assert any("MIT License" in path.read_text() for path in distribution("graspfolio").files if "LICENSE" in path.name)
