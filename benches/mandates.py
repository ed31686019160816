"""Seeded random mandates on one data set, at the default effort: how many are proved, and how long a conflict takes.

Every date without a portfolio goes to SCIP, which must not find one either. Half the mandates start from a book, which
is the default mandate's portfolio of the date before.
"""

import argparse
import json
import random
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

import scip_model
from common import graspfolio

SCRIPT = 'fn rebalance(problem) { let best = problem.optimize(); record("stop", best.stop); best }'
CHOICES: dict[str, list[float]] = {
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
PROVED = 0.001


def one_mandate(options: argparse.Namespace, seed: int, dates: list[str], scratch: Path) -> dict[str, Any]:
    rng, out = random.Random(seed), scratch / "out"
    mandate = {key: rng.choice(values) for key, values in CHOICES.items()}
    mandate["max_names"] = mandate["min_names"] + rng.choice([0, 10, 20])
    place, book = rng.randrange(1, len(dates)), None
    flags = ["--data", options.data, "--threads", 1, "--out", out]
    if rng.random() < 0.5:
        graspfolio("run", "optimal", *flags, "--from", dates[place - 1], "--to", dates[place - 1])
        book = pd.read_parquet(out / "weights.parquet").set_index("asset")["weight"]
        book.to_csv(scratch / "book.csv")
        flags += ["--holdings", scratch / "book.csv", "--sell-unknown"]
        mandate["turnover_penalty"] = rng.choice([0, 0.001, 0.005])
    flags += [f"--set={key}={value}" for key, value in mandate.items()]
    graspfolio("run", scratch / "s.rhai", *flags, "--from", dates[place], "--to", dates[place], notes=False)
    row = {"seed": seed} | dict(pd.read_parquet(out / "periods.parquet").iloc[0][["stop", "proven_gap", "seconds"]])
    if row["stop"] in ("impossible", "none_found"):
        whole = json.loads((out / "summary.json").read_text())["mandate"]
        peer = scip_model.solve(scip_model.read_market(options.data, dates[place]), whole, book, options.seconds)
        row["scip"] = "found" if peer["feasible"] else "impossible" if peer["lower_bound"] > 1e9 else "none_found"
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seconds", type=float, default=60, help="SCIP's limit")
    options = parser.parse_args()
    dates = sorted(set(pd.to_datetime(pd.read_parquet(options.data / "assets.parquet")["date"]).dt.strftime("%F")))
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "s.rhai").write_text(SCRIPT)
        rows = pd.DataFrame([one_mandate(options, seed, dates, Path(scratch)) for seed in range(options.count)])
    failed = rows["stop"].isin(["impossible", "none_found"])
    gaps, seconds = rows.loc[~failed, "proven_gap"], rows.loc[~failed, "seconds"]
    print(
        f"{len(gaps)} feasible: {(gaps <= PROVED).mean():.0%} proved within 0.1%, {(gaps <= 0.01).mean():.0%} within 1%"
    )
    print(f"median {1e3 * seconds.median():.0f} ms, longest {seconds.max():.2f} s")
    print(rows[failed].drop(columns="proven_gap").to_string(index=False))
    if "scip" in rows and (rows["scip"] == "found").any():
        raise SystemExit("SCIP found a portfolio where graspfolio did not")


if __name__ == "__main__":
    main()
