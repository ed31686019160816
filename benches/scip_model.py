"""A mandate as a mixed-integer programme for SCIP. Weights are in per cent, which suits its absolute tolerances."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pyscipopt import Model, quicksum

Vector = NDArray[np.float64]
Mandate = dict[str, Any]
NOT_MODELLED = ("min_trade", "max_trades", "cost_column", "borrow_fee_column")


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


@dataclass
class Positions:
    """For each asset: its weight, the long and the short part of that, and whether it is held."""

    weights: list[Any]
    longs: list[Any]
    shorts: list[Any]
    held: list[Any]


def add_positions(model: Model, mandate: Mandate, assets: pd.DataFrame) -> Positions:
    """The budget, the number of names, and each position's least and most size."""
    most_short, width = 100 * mandate["max_short"], 100 * (mandate["max_active_weight"] or np.inf)
    most_long = 100 * mandate["max_invested"] + most_short
    positions = Positions([], [], [], [])
    for _, asset in assets.iterrows():
        benchmark = 100 * asset["benchmark_weight"]
        least = 100 * max(mandate["min_weight"] or 0, asset.get(mandate["min_weight_column"], 0))
        most = 100 * asset.get(mandate["max_weight_column"], np.inf)
        lower, upper = max(benchmark - width, -most_short, -most), min(benchmark + width, most_long, most)
        weight = model.addVar(lb=lower, ub=upper)
        long, short = (model.addVar(ub=upper), model.addVar(ub=-lower)) if lower < 0 else (weight, 0)
        sides: list[Any] = []
        parts: list[Any] = [long, short] if lower < 0 else [long]
        for part in parts:
            sides.append(model.addVar(vtype="B"))
            model.addCons(part <= part.getUbOriginal() * sides[-1])
            model.addCons(part >= least * sides[-1])
        if lower < 0:
            model.addCons(weight == long - short)
            model.addCons(quicksum(sides) <= 1)
        positions.weights.append(weight)
        positions.longs.append(long)
        positions.shorts.append(short)
        positions.held.append(quicksum(sides))
    add_range(model, quicksum(positions.weights), 100 * mandate["min_invested"], 100 * mandate["max_invested"])
    add_range(model, quicksum(positions.held), mandate["min_names"], mandate["max_names"])
    if most_short:
        model.addCons(quicksum(positions.shorts) <= most_short)
    return positions


def add_range(model: Model, level: Any, least: float | None, most: float | None) -> None:
    if least is not None:
        model.addCons(level >= least)
    if most is not None:
        model.addCons(level <= most)


def add_own_limit(model: Model, limit: dict[str, Any], assets: pd.DataFrame, positions: Positions) -> None:
    """Bounds on every asset's or group's weight, on each group's names, or on the sum of the large weights."""
    given = {key for key, value in limit.items() if value not in (None, False, {}, "absolute")}
    if given - {"assets", "groups", "count", "above", "min", "max"} or limit.get("assets") not in (None, True):
        raise SystemExit(f"the SCIP model has no such limit as {limit}")
    groups = assets[limit["groups"]].to_numpy() if "groups" in given else assets.index.to_numpy()
    members = [np.flatnonzero(groups == group) for group in pd.unique(groups)]
    unit, terms = (1, positions.held) if "count" in given else (100, positions.weights)
    levels = [quicksum(terms[i] for i in own) for own in members]
    if "above" in given:
        counted = [model.addVar() for _ in members]
        for part, level, own in zip(counted, levels, members, strict=True):
            above, most = 100 * limit["above"], sum(positions.weights[i].getUbOriginal() for i in own)
            is_large = model.addVar(vtype="B")
            model.addCons(level <= above + max(min(most, 100 * limit["max"]) - above, 0) * is_large)
            model.addCons(part >= level - above * (1 - is_large))
        levels = [quicksum(counted)]
    least, most = (None if limit.get(side) is None else unit * limit[side] for side in ("min", "max"))
    for level in levels:
        add_range(model, level, least, most)


def add_active_share(model: Model, share: float, positions: Positions, benchmark: Vector) -> None:
    """Overlap is min(w, b), so a binary says which of the two it must reach."""
    overlaps = []
    for weight, b in zip(positions.longs, benchmark, strict=True):
        overlap, over = model.addVar(ub=b), model.addVar(vtype="B")
        model.addCons(overlap >= b * over)
        model.addCons(overlap >= weight - (weight.getUbOriginal() - b) * over)
        overlaps.append(overlap)
    model.addCons(quicksum(overlaps) - quicksum(positions.shorts) <= 100 * (1 - share))


def add_bands(model: Model, mandate: Mandate, assets: pd.DataFrame, active: list[Any]) -> None:
    for key, column in [("sector_band", "sector"), ("size_band", "size_quintile"), ("beta_band", "beta")]:
        if mandate[key] is None or column not in assets:
            continue
        rows = assets[["beta"]] if column == "beta" else pd.get_dummies(assets[column])
        for coefficients in rows.to_numpy(float).T:
            level = quicksum(a * d for a, d in zip(coefficients, active, strict=True) if a)
            model.addCons(level <= 100 * mandate[key])
            model.addCons(level >= -100 * mandate[key])


def add_variance(model: Model, mandate: Mandate, market: Market, active: list[Any]) -> Any:
    factors = [model.addVar(lb=None) for _ in market.loadings.T]
    for factor, loadings in zip(factors, market.loadings.T, strict=True):
        model.addCons(factor == quicksum(a * d for a, d in zip(loadings, active, strict=True)))
    risk = quicksum(f * f for f in factors)
    risk += quicksum(s * d * d for s, d in zip(market.specific, active, strict=True) if s)
    floor, cap = mandate["min_tracking_error"], mandate["max_tracking_error"]
    variance = model.addVar(lb=(100 * (floor or 0)) ** 2, ub=None if cap is None else (100 * cap) ** 2)
    model.addCons(risk == variance if floor else risk <= variance)
    return variance


def add_charges(
    model: Model, mandate: Mandate, market: Market, positions: Positions, book: "pd.Series[float] | None"
) -> Any:
    """The limits on trading. Gives the objective's charges, in per cent."""
    assets, value = market.assets, mandate["portfolio_value"]
    if book is None:
        departed: Any = np.zeros(0)
        trades = [long + short for long, short in zip(positions.longs, positions.shorts, strict=True)]
    else:
        departed = 100 * book.drop(assets.index, errors="ignore").abs().to_numpy(float)
        trades = [model.addVar() for _ in positions.weights]
        before = 100 * book.reindex(assets.index, fill_value=0.0)
        for trade, weight, held in zip(trades, positions.weights, before, strict=True):
            model.addCons(trade >= weight - held)
            model.addCons(trade >= held - weight)
    turnover = quicksum(trades) + departed.sum()
    if book is not None and mandate["max_turnover"] is not None:
        model.addCons(turnover <= 100 * mandate["max_turnover"])
    if book is not None and mandate["max_participation"] is not None:
        for trade, volume in zip(trades, assets["volume"], strict=True):
            model.addCons(trade <= 100 * mandate["max_participation"] * volume / value)

    costs = quicksum([])
    if mandate["borrow_fee"]:
        costs += mandate["borrow_fee"] / mandate["periods_per_year"] * quicksum(positions.shorts)
    if mandate["impact"]:
        variances = (market.loadings**2).sum(axis=1) + market.specific
        rates = mandate["impact"] * np.sqrt(variances / 252 * value / assets["volume"].to_numpy(float))
        for trade, rate in zip(trades, rates, strict=True):
            power = model.addVar()
            model.addCons(power >= trade**1.5)
            # In per cent, x^1.5 is 1,000 times as large and a cost only 100 times.
            costs += rate / 10 * power
    if mandate["ticket_cost"]:
        tickets = [model.addVar(vtype="B") for _ in trades]
        largest_book = 0 if book is None else 100 * book.abs().max()
        for trade, ticket, weight in zip(trades, tickets, positions.weights, strict=True):
            model.addCons(trade <= (max(weight.getUbOriginal(), -weight.getLbOriginal()) + largest_book) * ticket)
        costs += 100 * mandate["ticket_cost"] / value * (quicksum(tickets) + np.count_nonzero(departed))
    return mandate["turnover_penalty"] * turnover + mandate["cost_weight"] * costs


def solve(market: Market, mandate: Mandate, book: "pd.Series[float] | None", seconds: float) -> dict[str, Any]:
    """`mandate` is that of a run's summary, with `periods_per_year` if there is a borrow fee."""
    if any(mandate.get(key) for key in NOT_MODELLED):
        raise SystemExit(f"the SCIP model has none of {', '.join(NOT_MODELLED)}")
    if mandate.get("use_benchmark") is False:
        market = Market(market.assets.assign(benchmark_weight=0.0), market.loadings, market.specific)
    model, assets = Model(), market.assets
    benchmark = 100 * assets["benchmark_weight"].to_numpy(float)
    positions = add_positions(model, mandate, assets)
    active = [weight - b for weight, b in zip(positions.weights, benchmark, strict=True)]
    add_bands(model, mandate, assets, active)
    if mandate["min_active_share"]:
        add_active_share(model, mandate["min_active_share"], positions, benchmark)
    for limit in (mandate.get("limits") or {}).values():
        add_own_limit(model, limit, assets, positions)

    variance = add_variance(model, mandate, market, active)
    charges = add_charges(model, mandate, market, positions, book)
    reward = quicksum(a * d for a, d in zip(assets["alpha"], active, strict=True))
    model.setObjective(variance - 100 * mandate["lambda"] * reward + 100 * charges)
    model.hideOutput()
    model.setParams({"limits/time": seconds, "limits/gap": 1e-6, "lp/threads": 1, "parallel/maxnthreads": 1})
    model.setParam("nlpi/ipopt/optfile", str(Path(__file__).with_name("ipopt.opt")))
    model.optimize()
    found = model.getNSols() > 0
    return {
        "feasible": found,
        "objective": model.getObjVal() / 1e4 if found else np.nan,
        "lower_bound": model.getDualbound() / 1e4,
        "seconds": model.getSolvingTime(),
    }
