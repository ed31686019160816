"""Many synthetic taxable accounts: the whole command against the sum of its solves, on one thread and on two, with its
memory. Then one account with ten times the lots. The market is the synthetic sample, or the data set that is given."""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from common import BINARY, add_data, peak_megabytes

NAMES = 100
LOTS = 400
# An account's value, and the volatility a year that spreads the costs of its lots.
VALUES = (3e5, 3e6)
VOLATILITY = 0.25


def account(market: pd.DataFrame, lots: int, seed: int) -> pd.DataFrame:
    """Names that are drawn by their weight in the index, in lots that were bought over five years."""
    rng = np.random.default_rng(seed)
    index = market.benchmark_weight.to_numpy()
    names = rng.choice(len(market), NAMES, replace=False, p=index / index.sum())
    weights = index[names] + (1 - index[names].sum()) / NAMES
    value = rng.uniform(*VALUES)
    owners = np.r_[np.arange(NAMES), rng.integers(NAMES, size=lots - NAMES)]
    prices = market.price.to_numpy()[names][owners]
    years = rng.uniform(0.02, 5, lots)
    days = pd.to_timedelta(np.floor(365 * years), "D")
    columns = {
        "account": f"{seed:05}",
        "asset": market.asset.to_numpy()[names][owners],
        "shares": np.round(value * weights[owners] / np.bincount(owners)[owners] / prices, 0 if lots == LOTS else 3),
        "cost_per_share": np.round(prices * np.exp(VOLATILITY * years**0.5 * rng.normal(size=lots) - 0.06 * years), 2),
        "acquired": (pd.Timestamp(market.date.iloc[0]) - days).strftime("%Y-%m-%d"),
    }
    return pd.DataFrame(columns).query("shares > 0")


def rebalance(command: list[str], books: Path, threads: int) -> tuple[pd.DataFrame, float, float]:
    """The table of accounts, the seconds of the whole command, and its most megabytes."""
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        flags = ["--accounts", str(books), "--threads", str(threads), "--out", out]
        process = subprocess.Popen([*command, *flags], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        peak = 0.0
        while process.poll() is None:
            peak = max(peak, peak_megabytes(process.pid))
            time.sleep(0.05)
        return pd.read_parquet(Path(out) / "accounts.parquet"), time.perf_counter() - began, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data(parser)
    parser.add_argument("--accounts", type=int, default=10_000)
    parser.add_argument("--threads", type=int, nargs="*", default=[1, 2])
    parser.add_argument("--binary", default=os.fspath(BINARY))
    arguments = parser.parse_args()
    assets = pd.read_parquet(arguments.data / "assets.parquet")
    market = assets[assets.date == assets.date.max()]
    command = [arguments.binary, "rebalance", "optimal", "--data", str(arguments.data), "--mandate", "direct_index"]

    with tempfile.TemporaryDirectory() as scratch:
        books = Path(scratch) / "books.parquet"

        def write(count: int, lots: int) -> None:
            pd.concat([account(market, lots, seed) for seed in range(count)], ignore_index=True).to_parquet(books)

        write(arguments.accounts, LOTS)
        first = None
        for threads in arguments.threads:
            table, seconds, megabytes = rebalance(command, books, threads)
            first = first or seconds
            solves = table.seconds.sum()
            print(
                f"{threads} thread(s): {seconds:.1f} s, {threads * seconds / solves:.2f} times the solves of "
                f"{1e3 * table.seconds.median():.1f} ms, {first / seconds:.2f} times the first speed, "
                f"{megabytes:.0f} MB, {table.status.value_counts().to_dict()}",
                flush=True,
            )
        times = []
        for lots in (LOTS, 10 * LOTS):
            write(30, lots)
            times.append(rebalance(command, books, 1)[0].seconds)
        ratios = times[1] / times[0]
        print(f"ten times the lots: {times[1].sum() / times[0].sum():.1f} times the solve; worst {ratios.max():.1f}")


if __name__ == "__main__":
    main()
