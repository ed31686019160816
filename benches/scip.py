"""graspfolio's scripts and SCIP side by side: one machine, one thread each, the same dates and mandate.

SCIP gets the factor form where the data has one. Each date is solved by itself, from cash or from --holdings.
"""

import argparse
import json
import tempfile
from pathlib import Path

import pandas as pd

from common import add_data, graspfolio
from scip_model import Mandate, Market, read_market, solve

SCRIPTS = ["optimal", "polished_grasp", "guided_grasp", "turnover_grasp", "fast_grasp"]


def scale_of(out: Path, market: Market, mandate: Mandate, has_book: bool) -> float:
    """What gaps are shares of, for the run in `out`; docs/model.md defines it."""
    period, assets = pd.read_parquet(out / "periods.parquet").iloc[0], market.assets
    weights = pd.read_parquet(out / "weights.parquet").set_index("asset")["weight"]
    benchmark = assets["benchmark_weight"] * (mandate.get("use_benchmark") is not False)
    reward = mandate["lambda"] * assets["alpha"] @ (weights.reindex(assets.index, fill_value=0.0) - benchmark)
    variance = period["tracking_error"] ** 2
    charges = period["objective"] - variance + reward
    if not has_book:
        charges -= mandate["turnover_penalty"] * period["turnover"]
    return float(max(variance - (mandate["min_tracking_error"] or 0) ** 2, 0) + abs(reward) + charges)


def one_date(options: argparse.Namespace, date: str, out: Path) -> pd.DataFrame:
    flags = ["--data", options.data, "--from", date, "--to", date, "--threads", 1, "--out", out]
    flags += [] if options.holdings is None else ["--holdings", options.holdings]
    flags += [] if options.mandate is None else ["--mandate", options.mandate]
    # Turnover GRASP has a penalty of its own, and all must solve the same problem.
    same_penalty = ["turnover_penalty=0"] if options.mandate is None else []
    flags += [word for setting in [*same_penalty, *options.set] for word in ("--set", setting)]
    rows, market = {}, read_market(options.data, date)
    for script in options.scripts:
        graspfolio("run", script, *flags)
        period = pd.read_parquet(out / "periods.parquet").iloc[0]
        rows[script] = {"feasible": period["status"] == "feasible"} | {
            key: period[key] for key in ("objective", "lower_bound", "seconds")
        }
        if len(rows) == 1:
            summary = json.loads((out / "summary.json").read_text())
            mandate = {**summary["mandate"], "periods_per_year": summary["periods_per_year"]}
            scale = scale_of(out, market, mandate, options.holdings is not None)
    book = None
    if options.holdings is not None:
        book = pd.read_csv(options.holdings, dtype={"asset": str}).set_index("asset")["weight"]
    rows["SCIP"] = solve(market, mandate, book, options.seconds)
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
    add_data(parser)
    parser.add_argument("--dates", nargs="+", help="default: four, evenly spread")
    parser.add_argument("--mandate", help="a file, or a bundled mandate")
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
