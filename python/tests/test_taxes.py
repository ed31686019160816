"""Taxable accounts, one and many."""

import pickle

import pandas as pd
import pytest

import graspfolio as gf

pytestmark = pytest.mark.filterwarnings("ignore::graspfolio.Note")
MANDATE = ["direct_index", {"max_names": 30, "sector_band": 0.1}]


@pytest.fixture(scope="module")
def data():
    return gf.Dataset.sample()


def lots_of(data, account="one", markup=1.3):
    """Ten stocks, each with an old lot at a gain and a younger one that cost `markup` times today's price."""
    prices = data.problem().column("price")[:10]
    rows = [
        (account, asset, 100, share * price, pd.Timestamp(day))
        for asset, price in zip(data.problem().assets[:10], prices, strict=True)
        for share, day in [(0.5, "2012-03-01"), (markup, "2019-06-03")]
    ]
    return pd.DataFrame(rows, columns=["account", "asset", "shares", "cost_per_share", "acquired"])


def test_lots_come_from_a_frame_and_go_on_to_the_next_day(data):
    problem = data.problem(mandate=MANDATE, holdings=lots_of(data))
    assert len(problem.tax_lots()) == 20
    # Half of the fund has doubled, and half is worth 1/1.3 of its cost.
    realised = problem.realised(0 * problem.benchmark)
    assert (realised["long_term_gain"], realised["short_term_gain"]) == pytest.approx((0.25, -0.15))
    assert realised["tax"] == pytest.approx(0.25 * 0.238 - 0.15 * 0.408)

    best = problem.optimize()
    assert pickle.loads(pickle.dumps(problem)).optimize().objective == pytest.approx(best.objective, rel=1e-9)
    trades = problem.trades(best.weights)
    assert sum(trades.sales["tax_value"]) == pytest.approx(sum(trades.orders["tax_value"]))

    later = data.problem(mandate=MANDATE, holdings=gf.Holdings(trades.lots, recent=trades.recent))
    assert later.realised(problem.holdings)["disallowed_loss"] > 0
    assert later.realised(later.optimize().weights)["disallowed_loss"] == 0


def test_a_book_without_lots_is_refused(data):
    with pytest.raises(gf.GraspfolioError, match="has no lots"):
        data.problem(mandate=MANDATE, holdings={data.problem().assets[0]: 1.0})


def test_a_back_test_has_its_years(data):
    run = gf.backtest("optimal", data, mandate=MANDATE, start="2010-10", end="2011-03")
    assert list(run.taxes["year"]) == [2010, 2011]
    assert run.summary["taxed_returns"]["after_tax"] != run.summary["taxed_returns"]["before_tax"]


def test_many_accounts_get_the_trades_of_each_alone(data, tmp_path):
    books = pd.concat([lots_of(data, "001"), lots_of(data, "002", 0.9), lots_of(data, "003", float("nan"))])
    settings = pd.DataFrame({"account": ["002"], "max_names": [25]})
    done = gf.rebalance("optimal", data, accounts=books, account_settings=settings, mandate=MANDATE)
    assert list(done.accounts["account"]) == ["001", "002", "003"]
    assert done.accounts["status"][2] == "failed" and "has no cost" in done.accounts["error"][2]

    problem = data.problem(mandate=[*MANDATE, {"max_names": 25}], holdings=lots_of(data, "002", 0.9))
    alone = pd.DataFrame(problem.trades(problem.optimize().weights).orders)
    own = pd.DataFrame(done.orders).query("account == '002'")
    assert list(own["asset"]) == list(alone["asset"]) and list(own["shares"]) == list(alone["shares"])
    done.save(tmp_path / "out")
    assert len(pd.read_parquet(tmp_path / "out" / "net.parquet")) == len(done.net["asset"])
