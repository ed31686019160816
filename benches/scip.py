"""graspfolio's scripts and SCIP side by side: one machine, one thread each, the same dates and mandate.

SCIP gets the factor form where the data has one. Each date is solved by itself, from cash or from --holdings.
"""

import argparse
import json
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pyscipopt import Model, quicksum

from common import graspfolio

Vector = NDArray[np.float64]
Mandate = dict[str, Any]
SCRIPTS = ["optimal", "polished_grasp", "guided_grasp", "turnover_grasp", "fast_grasp"]


@dataclass
class Market:
    """One date. The covariance is `loadings @ loadings.T + diag(specific)`."""

    assets: pd.DataFrame
    loadings: Vector
    specific: Vector


def rows_of(folder: Path, table: str, date: str) -> pd.DataFrame:
    frame = pd.read_parquet(folder / f"{table}.parquet")
    return frame[pd.to_datetime(frame["date"]) == date].drop(columns="date")


def root_of(triples: pd.DataFrame, labels: pd.Index) -> Vector:
    """A square root of the covariance, without the directions that have no variance."""
    i, j = labels.get_indexer(pd.Index(triples["row"])), labels.get_indexer(pd.Index(triples["column"]))
    known = (i >= 0) & (j >= 0)
    matrix = np.zeros((len(labels), len(labels)))
    matrix[i[known], j[known]] = matrix[j[known], i[known]] = triples["value"].to_numpy()[known]
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-9 * values.max()
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))


def read_market(folder: Path, date: str) -> Market:
    assets = rows_of(folder, "assets", date).set_index("asset")
    if "benchmark_weight" not in assets:
        assets["benchmark_weight"] = 0.0
    if (folder / "covariance.parquet").exists():
        return Market(assets, root_of(rows_of(folder, "covariance", date), assets.index), np.zeros(len(assets)))
    exposures = rows_of(folder, "exposures", date).set_index("asset").loc[assets.index]
    root = root_of(rows_of(folder, "factor_covariance", date), exposures.columns)
    return Market(assets, exposures.to_numpy(float) @ root, assets["specific_variance"].to_numpy(float))


def add_names(model: Model, mandate: Mandate, weights: list[Any]) -> None:
    """The number of names and the minimum weight."""
    held = [model.addVar(vtype="B") for _ in weights]
    for weight, is_held in zip(weights, held, strict=True):
        model.addCons(weight <= weight.getUbOriginal() * is_held)
        model.addCons(weight >= 100 * (mandate["min_weight"] or 0) * is_held)
    model.addCons(quicksum(held) >= (mandate["min_names"] or 0))
    model.addCons(quicksum(held) <= (mandate["max_names"] or len(weights)))


def add_active_share(model: Model, share: float, weights: list[Any], benchmark: Vector) -> None:
    """Overlap is min(w, b), so a binary says which of the two it must reach."""
    overlaps = []
    for weight, b in zip(weights, benchmark, strict=True):
        overlap, over = model.addVar(ub=b), model.addVar(vtype="B")
        model.addCons(overlap >= b * over)
        model.addCons(overlap >= weight - (weight.getUbOriginal() - b) * over)
        overlaps.append(overlap)
    model.addCons(quicksum(overlaps) <= 100 * (1 - share))


def add_bands(model: Model, mandate: Mandate, assets: pd.DataFrame, active: list[Any]) -> None:
    for key, column in [("sector_band", "sector"), ("size_band", "size_quintile"), ("beta_band", "beta")]:
        if mandate[key] is None or column not in assets:
            continue
        rows = assets[["beta"]] if column == "beta" else pd.get_dummies(assets[column])
        for coefficients in rows.to_numpy(float).T:
            level = quicksum(a * d for a, d in zip(coefficients, active, strict=True) if a)
            model.addCons(level <= 100 * mandate[key])
            model.addCons(level >= -100 * mandate[key])


def solve(market: Market, mandate: Mandate, book: "pd.Series[float] | None", seconds: float) -> dict[str, Any]:
    """Weights are in per cent, which suits SCIP's absolute tolerances."""
    model, assets = Model(), market.assets
    benchmark, width = 100 * assets["benchmark_weight"].to_numpy(float), 100 * (mandate["max_active_weight"] or 1)
    weights = [model.addVar(lb=max(b - width, 0), ub=min(b + width, 100)) for b in benchmark]
    active = [weight - b for weight, b in zip(weights, benchmark, strict=True)]
    model.addCons(quicksum(weights) == 100)
    add_names(model, mandate, weights)
    add_bands(model, mandate, assets, active)
    if mandate["min_active_share"]:
        add_active_share(model, mandate["min_active_share"], weights, benchmark)

    factors = [model.addVar(lb=None) for _ in market.loadings.T]
    for factor, loadings in zip(factors, market.loadings.T, strict=True):
        model.addCons(factor == quicksum(a * d for a, d in zip(loadings, active, strict=True)))
    risk = quicksum(f * f for f in factors)
    risk += quicksum(s * d * d for s, d in zip(market.specific, active, strict=True) if s)
    floor, cap = mandate["min_tracking_error"], mandate["max_tracking_error"]
    variance = model.addVar(lb=(100 * (floor or 0)) ** 2, ub=None if cap is None else (100 * cap) ** 2)
    model.addCons(risk == variance if floor else risk <= variance)

    turnover: Any = 100.0
    if book is not None:
        before = 100 * book.reindex(assets.index, fill_value=0.0).to_numpy(float)
        trades = [model.addVar() for _ in weights]
        for trade, weight, h in zip(trades, weights, before, strict=True):
            model.addCons(trade >= weight - h)
            model.addCons(trade >= h - weight)
        turnover = quicksum(trades) + 100 * book.sum() - before.sum()
        if mandate["max_turnover"] is not None:
            model.addCons(turnover <= 100 * mandate["max_turnover"])
    reward = quicksum(a * d for a, d in zip(assets["alpha"], active, strict=True))
    model.setObjective(variance - 100 * mandate["lambda"] * reward + 100 * mandate["turnover_penalty"] * turnover)
    model.hideOutput()
    model.setParams({"limits/time": seconds, "limits/gap": 1e-6, "lp/threads": 1, "parallel/maxnthreads": 1})
    model.optimize()
    found = model.getNSols() > 0
    return {
        "feasible": found,
        "objective": model.getObjVal() / 1e4 if found else np.nan,
        "lower_bound": model.getDualbound() / 1e4,
        "seconds": model.getSolvingTime(),
    }


def scale_of(period: "pd.Series[Any]", mandate: Mandate, has_book: bool) -> float:
    """What gaps are shares of; docs/model.md defines it."""
    variance, penalty = period["tracking_error"] ** 2, mandate["turnover_penalty"] * period["turnover"]
    above_floor = max(variance - (mandate["min_tracking_error"] or 0) ** 2, 0)
    return float(above_floor + abs(variance + penalty - period["objective"]) + penalty * has_book)


def one_date(options: argparse.Namespace, date: str, out: Path) -> pd.DataFrame:
    flags = ["--data", options.data, "--from", date, "--to", date, "--threads", 1, "--out", out]
    flags += [] if options.holdings is None else ["--holdings", options.holdings]
    flags += [word for setting in ["turnover_penalty=0", *options.set] for word in ("--set", setting)]
    rows = {}
    for script in options.scripts:
        graspfolio("run", script, *flags)
        period = pd.read_parquet(out / "periods.parquet").iloc[0]
        rows[script] = {"feasible": period["status"] == "feasible"} | {
            key: period[key] for key in ("objective", "lower_bound", "seconds")
        }
        if len(rows) == 1:
            mandate = json.loads((out / "summary.json").read_text())["mandate"]
            scale = scale_of(period, mandate, options.holdings is not None)
    if any(mandate[key] for key in ("min_trade", "max_trades", "cost_column")):
        raise SystemExit("the SCIP model has no limits on trades and no per-asset costs")
    book = None
    if options.holdings is not None:
        book = pd.read_csv(options.holdings, dtype={"asset": str}).set_index("asset")["weight"]
    rows["SCIP"] = solve(read_market(options.data, date), mandate, book, options.seconds)
    table = pd.DataFrame.from_dict(rows, orient="index")
    objective = table["objective"].where(table["feasible"])
    return table.assign(
        date=date,
        behind=(objective - objective.min()) / scale,
        proven=(objective - table["lower_bound"].astype(float)) / scale,
        times_scip=table["seconds"]["SCIP"] / table["seconds"],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--dates", nargs="+", help="default: four, evenly spread")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--holdings", type=Path, help="a CSV of asset and weight")
    parser.add_argument("--scripts", nargs="+", default=SCRIPTS)
    parser.add_argument("--seconds", type=float, default=60, help="SCIP's limit on each date")
    parser.add_argument("--csv", type=Path, help="also write a row per date and method")
    options = parser.parse_args()
    known = sorted(set(pd.to_datetime(pd.read_parquet(options.data / "assets.parquet")["date"]).dt.strftime("%F")))
    dates = options.dates or sorted({known[len(known) * k // 8] for k in (1, 3, 5, 7)})
    with tempfile.TemporaryDirectory() as scratch:
        rows = pd.concat([one_date(options, date, Path(scratch)) for date in dates])
    if options.csv:
        rows.to_csv(options.csv, index_label="method")
    summary = rows.groupby(level=0, sort=False).agg(
        feasible=("feasible", "sum"),
        worst_behind=("behind", "max"),
        worst_proven_gap=("proven", "max"),
        median_seconds=("seconds", "median"),
        median_times_scip=("times_scip", "median"),
    )
    percent = "{:.4%}".format
    print(f"{len(dates)} dates of {options.data}; `behind` is against the best that any method found")
    print(summary.to_string(formatters={"worst_behind": percent, "worst_proven_gap": percent}))


if __name__ == "__main__":
    main()
