"""Seeded random mandates on one data set, at the default effort: how many are proved, and how long a conflict takes.

Half start from a book, which is the default mandate's portfolio of the date before. With `--mixed` they also draw
shorts, cash, impact, tickets, a limit on turnover, a cap on large positions and counts by sector; the data then needs
`volume`.

A date without a portfolio goes to the bundled heuristics, and a plain mandate's also to SCIP. None may find one.
"""

import argparse
import json
import random
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from common import add_data, graspfolio, write_mandate

SCRIPT = 'fn rebalance(problem) { let best = problem.optimize(); record("stop", best.stop); best }'
HEURISTICS = ["path_relinking", "reactive_grasp", "polished_grasp", "guided_grasp", "proven"]
PLAIN: dict[str, list[Any]] = {
    "lambda": [0.02, 0.1, 1, 1, 5],
    "min_names": [20, 20, 25, 30, 40, 50, 60, 80, 100],
    "sector_band": [0.01, 0.02, 0.05, 0.1],
    "size_band": [0.02, 0.05, 0.1, 0.1],
    "beta_band": [0.01, 0.05, 0.1],
    "min_active_share": [0, 0.5, 0.6, 0.75, 0.9],
    "min_weight": [0.001, 0.002, 0.004],
    "min_tracking_error": [0, 0, 0.03, 0.05],
    "max_tracking_error": [0.06, 0.1, 0.15],
}
MIXED: dict[str, list[Any]] = {
    "lambda": [0.1, 0.3, 1, 3],
    "min_names": [None, 20],
    "max_names": [25, 40, 70, 100],
    "min_weight": [0.001, 0.003],
    "max_active_weight": [0.03, 0.05, 0.08],
    "sector_band": [0.02, 0.05, 0.1],
    "beta_band": [0.03, 0.1],
    "min_active_share": [None, 0.6],
    "min_tracking_error": [0, 0, 0, 0.03],
    "turnover_penalty": [0, 0.001, 0.003],
    "portfolio_value": [2e6, 1e8, 2e9],
}
FEATURES: list[dict[str, Any]] = [
    {"max_short": 0.2, "borrow_fee": 0.005},
    {"min_invested": 0.95, "cash_rate": 0.02},
    {"impact": 1},
    {"ticket_cost": 20},
    {"max_turnover": 0.3},
    {"limits": {"large": {"above": 0.03, "max": 0.4}}},
    {"limits": {"spread": {"groups": "sector", "count": True, "min": 1, "max": 12}}},
]
SHARE_WITH_A_FEATURE = 0.35
PROVED = 0.001


def mixed_mandate(rng: random.Random) -> dict[str, Any]:
    mandate = {key: rng.choice(values) for key, values in MIXED.items()}
    for feature in FEATURES:
        if rng.random() < SHARE_WITH_A_FEATURE:
            mandate |= feature | {"limits": mandate.get("limits", {}) | feature.get("limits", {})}
    return mandate


def draw(data: Path, is_mixed: bool, seed: int, dates: list[str], scratch: Path) -> tuple[str, list[Any]]:
    """A date, and the flags that name its data, mandate and book."""
    rng = random.Random(seed)
    if is_mixed:
        mandate = mixed_mandate(rng)
    else:
        mandate = {key: rng.choice(values) for key, values in PLAIN.items()}
        mandate["max_names"] = mandate["min_names"] + rng.choice([0, 10, 20])
    place = rng.randrange(1, len(dates))
    flags = ["--data", data, "--mandate", scratch / "mandate.toml"]
    (scratch / "book.csv").unlink(missing_ok=True)
    if rng.random() < 0.5:
        before = dates[place - 1]
        graspfolio("run", "optimal", "--data", data, "--from", before, "--to", before, "--out", scratch / "out")
        pd.read_parquet(scratch / "out/weights.parquet").set_index("asset")["weight"].to_csv(scratch / "book.csv")
        flags += ["--holdings", scratch / "book.csv", "--sell-unknown"]
        mandate.setdefault("turnover_penalty", rng.choice([0, 0.001, 0.005]))
    write_mandate(scratch / "mandate.toml", mandate)
    return dates[place], flags


def scip_verdict(options: argparse.Namespace, date: str, scratch: Path) -> str:
    import scip_model

    whole = json.loads((scratch / "out/summary.json").read_text())["mandate"]
    file = scratch / "book.csv"
    book = pd.read_csv(file, dtype={"asset": str}).set_index("asset")["weight"] if file.exists() else None
    peer = scip_model.solve(scip_model.read_market(options.data, date), whole, book, options.seconds)
    return "found" if peer["feasible"] else "impossible" if peer["lower_bound"] > 1e9 else "none_found"


def one_mandate(options: argparse.Namespace, seed: int, dates: list[str], scratch: Path) -> dict[str, Any]:
    date, flags = draw(options.data, options.mixed, seed, dates, scratch)
    flags += ["--from", date, "--to", date, "--threads", 1, "--out", scratch / "out"]

    def period(script: object) -> Any:
        graspfolio("run", script, *flags, notes=False)
        return pd.read_parquet(scratch / "out/periods.parquet").iloc[0]

    def is_found_by(script: str) -> bool:
        try:
            return bool(period(script)["status"] == "feasible")
        except SystemExit:
            # The paper's exchange refuses shorts and cash.
            return False

    row = {"seed": seed} | dict(period(scratch / "s.rhai")[["stop", "proven_gap", "seconds"]])
    if row["stop"] in ("impossible", "none_found"):
        finders = ["SCIP"] if not options.mixed and scip_verdict(options, date, scratch) == "found" else []
        scripts = HEURISTICS if row["stop"] == "none_found" else []
        row["found_by"] = ", ".join(finders + [script for script in scripts if is_found_by(script)])
    return row


def dates_of(data: Path) -> list[str]:
    return sorted(set(pd.to_datetime(pd.read_parquet(data / "assets.parquet")["date"]).dt.strftime("%F")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data(parser)
    parser.add_argument("--mixed", action="store_true")
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=60, help="SCIP's limit")
    options = parser.parse_args()
    dates = dates_of(options.data)
    seeds = range(options.first_seed, options.first_seed + options.count)
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "s.rhai").write_text(SCRIPT)
        rows = pd.DataFrame([one_mandate(options, seed, dates, Path(scratch)) for seed in seeds])
    failed = rows["stop"].isin(["impossible", "none_found"])
    gaps = rows.loc[~failed, "proven_gap"]
    seconds = rows.loc[~failed, "seconds"]
    print(
        f"{len(gaps)} feasible: {(gaps <= PROVED).mean():.1%} proved within 0.1%, {(gaps <= 0.01).mean():.1%} within 1%"
    )
    print(f"median {1e3 * seconds.median():.0f} ms, longest {seconds.max():.2f} s")
    print(rows[failed].drop(columns="proven_gap").to_string(index=False))
    if "found_by" in rows and rows["found_by"].fillna("").any():
        raise SystemExit("another method found a portfolio where the default effort did not")


if __name__ == "__main__":
    main()
