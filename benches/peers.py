"""The Python package beside CVXPY, PIQP, cvxportfolio, skfolio and the program: one machine, the same problems.

It needs the package installed, and a data set with a factor model and past returns. Everything has one thread.
"""

import argparse
import os
import statistics
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

for pool in ("OMP", "OPENBLAS", "RAYON"):
    os.environ[f"{pool}_NUM_THREADS"] = "1"

import cvxportfolio as cvx  # noqa: E402
import cvxpy as cp  # noqa: E402
import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
from skfolio.optimization import MeanRisk, ObjectiveFunction  # noqa: E402

import graspfolio as gf  # noqa: E402
from common import add_data, graspfolio, timed  # noqa: E402
from frames import Day, frames_of, read  # noqa: E402
from graspfolio.estimator import MandateOptimizer  # noqa: E402
from piqp_model import bands_of, piqp_solve  # noqa: E402

CONVEX = dict.fromkeys(["min_names", "max_names", "min_weight", "min_active_share", "min_tracking_error"])
DEFAULT_BANDS = {"lambda": 1, "max_active_weight": 0.05, "sector_band": 0.1, "size_band": 0.1, "beta_band": 0.1}


def loadings_of(day: Day) -> Any:
    return day["exposures"].loc[day["assets"].index].to_numpy(float) @ np.linalg.cholesky(day["factor_covariance"])


def with_cvxpy(day: Day) -> float:
    """The convex part of the default mandate. The cap on risk is left out, since it does not bind."""
    assets = day["assets"]
    weights = cp.Variable(len(assets), nonneg=True)
    active = weights - assets["benchmark_weight"].to_numpy()
    bands, widths = bands_of(assets, DEFAULT_BANDS)
    specific = cp.multiply(np.sqrt(assets["specific_variance"].to_numpy()), active)
    risk = cp.sum_squares(loadings_of(day).T @ active) + cp.sum_squares(specific)
    most = DEFAULT_BANDS["max_active_weight"]
    limits = [cp.sum(weights) == 1, active <= most, active >= -most]
    limits += [bands @ active <= widths, bands @ active >= -widths]
    return float(cp.Problem(cp.Minimize(risk - assets["alpha"].to_numpy() @ active), limits).solve(solver="CLARABEL"))


def one_date(days: list[Day]) -> None:
    for day in days:
        mandate = {**CONVEX, "max_tracking_error": None}
        ours, fast = timed(lambda day=day, mandate=mandate: gf.optimize(**day, mandate=mandate), 31)  # type: ignore[misc]
        peers: dict[str, Callable[[], float]] = {
            "CVXPY": partial(with_cvxpy, day),
            "PIQP": piqp_solve(day, DEFAULT_BANDS),
        }
        for peer, solve in peers.items():
            theirs, slow = timed(solve, 31)
            print(
                f"{peer}, {len(day['assets'])} assets: {1e3 * slow:.1f} ms against {1e3 * fast:.2f} ms, "
                f"{slow / fast:.1f} times; objectives {theirs:.8f} and {ours.objective:.8f}"
            )


def overhead(folder: Path, date: Any, day: Day) -> None:
    """A call from frames, against the same solve inside a back-test's clock."""
    with tempfile.TemporaryDirectory() as out:
        graspfolio("run", "optimal", "--data", folder, "--from", date.date(), "--to", date.date(), "--out", out)
        theirs = pd.read_parquet(f"{out}/weights.parquet").set_index("asset")["weight"]
    data, alone, calls = gf.Dataset(**dated(day, date)), [], []
    for _ in range(11):
        alone += [gf.backtest("optimal", data, threads=1).periods["seconds"][0] for _ in range(9)]
        ours, seconds = timed(lambda: gf.optimize(**day), 9)
        calls.append(seconds)
    is_same = ours.weights[ours.weights != 0].to_dict() == theirs.to_dict()
    call, solve = 1e3 * statistics.median(calls), 1e3 * statistics.median(alone)
    print(f"The same weights: {is_same}; a call {call:.2f} ms, the solve {solve:.2f} ms, {call - solve:.2f} more")


def dated(day: Day, date: Any) -> Day:
    factors = day["factor_covariance"].rename_axis(index="row", columns="column").stack().rename("value")
    return {
        name: table.reset_index().assign(date=date) for name, table in {**day, "factor_covariance": factors}.items()
    }


def back_test(tables: dict[str, Any]) -> None:
    """Long only with a cap of 5%, and 10 basis points a trade in the objective and the accounts.

    Both get the assets that are in the universe throughout.
    """
    rows = tables["assets"].dropna(subset="forward_return")
    returns = rows.pivot(index="date", columns="asset", values="forward_return").dropna(axis=1)
    kept = {
        name: table[table["asset"].isin(returns.columns)] if "asset" in table else table
        for name, table in tables.items()
    }
    kept["assets"] = kept["assets"][["date", "asset", "alpha", "specific_variance", "forward_return"]]
    del kept["returns"]
    days = {date: frames_of(kept, date) for date in returns.index}
    wide = {
        name: pd.DataFrame({date: day["assets"][name] for date, day in days.items()}).T
        for name in ("alpha", "specific_variance")
    }
    loadings = pd.concat(
        {date: pd.DataFrame(loadings_of(day).T, columns=day["assets"].index) for date, day in days.items()}
    )

    def theirs() -> Any:
        risk = cvx.FactorModelCovariance(F=loadings, d=wide["specific_variance"])
        cost = cvx.TransactionCost(a=0.001, b=None)
        limits = [cvx.LongOnly(applies_to_cash=True), cvx.NoCash(), cvx.MaxWeights(0.05)]
        policy = cvx.SinglePeriodOptimization(
            cvx.ReturnsForecast(wide["alpha"]) - risk - cost, limits, include_cash_return=False, solver="CLARABEL"
        )
        market = cvx.UserProvidedMarketData(
            returns=returns.assign(cash=0.0), cash_key="cash", min_history=pd.Timedelta(0)
        )
        return cvx.MarketSimulator(market_data=market, costs=[cvx.TransactionCost(a=0.001, b=None)]).backtest(
            policy, returns.index[0], returns.index[-1]
        )

    mandate: list[Any] = ["plain", {"max_active_weight": 0.05, "turnover_penalty": 0.001, "trading_cost": 0.001}]
    ours, fast = timed(
        lambda: gf.backtest("optimal", gf.Dataset(**kept), mandate=mandate, end=returns.index[-2], threads=1), 5
    )
    result, slow = timed(theirs, 1)
    objectives = []
    for date, before, after in zip(ours.periods["date"], result.w.to_numpy(), result.w_plus.to_numpy(), strict=False):
        day, weights = days[date], after[:-1] / after[:-1].sum()
        risk = ((loadings_of(day).T @ weights) ** 2).sum() + day["assets"]["specific_variance"] @ weights**2
        objectives.append(risk - day["assets"]["alpha"] @ weights + 0.001 * np.abs(weights - before[:-1]).sum())
    print(
        f"cvxportfolio, {returns.shape[1]} assets and {len(objectives)} dates: {slow:.2f} s against {fast:.3f} s, "
        f"{slow / fast:.1f} times; "
        f"mean objectives {np.mean(objectives):.6f} and {ours.periods['objective'].mean():.6f}; "
        f"growth {result.v.iloc[-1] / result.v.iloc[0]:.4f} and {1 + ours.kpis['cumulative_return']:.4f}"
    )


def few_names(tables: dict[str, Any], date: Any, seconds: float) -> None:
    """At most 30 names with a cap of 5%, from the last 756 rows of returns, with their sample covariance."""
    wide = tables["returns"].pivot(index="date", columns="asset", values="return").loc[:date].iloc[-756:]
    returns = wide.dropna(axis=1).iloc[:, :500]
    tolerance = 0.05
    ours, fast = timed(
        lambda: MandateOptimizer(risk_tolerance=tolerance, max_names=30, max_active_weight=0.05, risk="sample").fit(
            returns
        ),
        5,
    )
    theirs = MeanRisk(
        objective_function=ObjectiveFunction.MAXIMIZE_UTILITY,
        risk_aversion=1 / tolerance,
        cardinality=30,
        max_weights=0.05,
        solver="SCIP",
        solver_params={"scip_params": {"limits/time": seconds}},
        scale_objective=1e4,
        raise_on_failure=False,
    )
    _, slow = timed(lambda: theirs.fit(returns), 1)

    rows_a_year = 252 if np.median(np.diff(returns.index)) < np.timedelta64(2, "D") else 52

    def value(weights: Any) -> float:
        if weights is None:
            return float("nan")
        return float(rows_a_year * ((returns @ weights).var() - tolerance * (returns @ weights).mean()))

    print(
        f"skfolio, 30 of {returns.shape[1]} assets: {slow:.1f} s (limit {seconds:.0f}) against {fast:.3f} s, "
        f"{slow / fast:.0f} times; objectives {value(theirs.weights_):.8f} and {value(ours.weights_):.8f}, "
        f"our proven gap {ours.solution_.gap:.4%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data(parser)
    parser.add_argument("--only", choices=["cvxpy", "program", "cvxportfolio", "skfolio"])
    parser.add_argument("--seconds", type=float, default=300, help="SCIP's limit")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    tables = read(options.data)
    dates = sorted(set(tables["assets"]["date"]))
    parts: dict[str, Callable[[], None]] = {
        "cvxpy": lambda: one_date([frames_of(tables, date) for date in dates[-30::10]]),
        "program": lambda: overhead(options.data, dates[-2], frames_of(tables, dates[-2])),
        "cvxportfolio": lambda: back_test(tables),
        "skfolio": lambda: few_names(tables, dates[-1], options.seconds),
    }
    for name, part in parts.items():
        if options.only in (None, name):
            part()


if __name__ == "__main__":
    main()
