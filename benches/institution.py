"""An institution's mandates on synthetic markets, in multiples of PIQP's time for the convex one, and how time grows
with bands and limits and falls with threads. It needs the Python package installed."""

import argparse
import os
import statistics
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

for pool in ("OMP", "OPENBLAS", "RAYON"):
    os.environ[f"{pool}_NUM_THREADS"] = "1"

import pandas as pd  # noqa: E402

import graspfolio as gf  # noqa: E402
from common import graspfolio, timed, write_mandate  # noqa: E402
from frames import frames_of, read  # noqa: E402
from piqp_model import piqp_solve  # noqa: E402

REPEATS = 5
FUNDAMENTAL = ["--factors", 26, "--industries", 60, "--countries", 35]
MARKETS = {
    "3,000 assets, 121 sparse factors": ["--assets", 3000, *FUNDAMENTAL],
    "9,000 assets, 121 sparse factors": ["--assets", 9000, *FUNDAMENTAL],
    "5,000 assets, 50 dense factors": ["--assets", 5000, "--factors", 50],
}


def band(column: str, width: float) -> dict[str, Any]:
    return {"groups": column, "basis": "active", "min": -width, "max": width}


CONVEX: dict[str, Any] = dict.fromkeys(
    ["min_names", "max_names", "min_weight", "min_active_share", "min_tracking_error", "size_band"]
) | {"lambda": 0.1, "max_active_weight": 0.02, "sector_band": 0.02, "beta_band": 0.03}
ACTIVE = {"lambda": 0.3, "max_names": 200, "min_weight": 0.001}
SAMPLED = {"lambda": 0, "max_names": 500, "min_weight": 0.0003}
LONG_SHORT = ACTIVE | {"lambda": 1, "max_names": 400, "max_short": 0.3, "max_tracking_error": 0.04}
COSTS = {"impact": 1, "portfolio_value": 1e9, "min_trade": 0.0005}
# Each case's keys, and those that made its book on the date before.
CASES: dict[str, tuple[dict[str, Any], dict[str, Any] | None]] = {
    "convex": ({}, None),
    "active": (ACTIVE, None),
    "long-short": (LONG_SHORT | COSTS, LONG_SHORT),
    "tracker": (ACTIVE | {"lambda": 0}, None),
    "sampled index": (SAMPLED | {"max_turnover": 0.05}, SAMPLED),
    "few trades": (ACTIVE | {"max_turnover": 0.2, "min_trade": 0.001, "max_trades": 40}, ACTIVE),
}


class Market:
    """Two dates of generated data, of which the second is measured."""

    def __init__(self, scratch: Path, flags: list[Any]) -> None:
        self.scratch = scratch
        self.data = scratch / "data"
        graspfolio("generate", "--out", self.data, "--overwrite", "--dates", 2, *flags)
        tables = read(self.data)
        self.dates = sorted(set(tables["assets"]["date"]))
        self.day = frames_of(tables, self.dates[1])
        widths = {"industry": 0.015, "country": 0.02}
        self.bands = {name: band(name, width) for name, width in widths.items() if name in self.day["assets"]}

    def mandate(self, keys: dict[str, Any]) -> dict[str, Any]:
        return CONVEX | {"limits": self.bands} | keys

    def run(self, keys: dict[str, Any], place: int, *flags: object) -> Any:
        write_mandate(self.scratch / "mandate.toml", self.mandate(keys))
        date = self.dates[place].date()
        given = ["--data", self.data, "--mandate", self.scratch / "mandate.toml", "--from", date, "--to", date]
        usage = graspfolio("run", "optimal", *given, "--strict", "--out", self.scratch / "out", *flags, notes=False)
        return dict(pd.read_parquet(self.scratch / "out/periods.parquet").iloc[0]) | {"megabytes": usage.megabytes}

    def measure(self, keys: dict[str, Any], of_book: dict[str, Any] | None = None, threads: int = 1) -> Any:
        """The date's record, with the median of its times."""
        flags: list[object] = ["--threads", threads]
        if of_book is not None:
            self.run(of_book, 0)
            weights = pd.read_parquet(self.scratch / "out/weights.parquet").set_index("asset")["weight"]
            weights.to_csv(self.scratch / "book.csv")
            flags += ["--holdings", self.scratch / "book.csv", "--sell-unknown"]
        runs = [self.run(keys, 1, *flags) for _ in range(REPEATS)]
        return runs[0] | {"seconds": statistics.median(run["seconds"] for run in runs)}


def mandates(scratch: Path, seed: int) -> None:
    for name, flags in MARKETS.items():
        market = Market(scratch, [*flags, "--seed", seed])
        convex: Any = market.mandate({})
        theirs, unit = timed(piqp_solve(market.day, convex), REPEATS)
        ours, call = timed(partial(gf.optimize, **market.day, mandate=convex), 2 * REPEATS)
        print(f"{name}: PIQP {1e3 * unit:.0f} ms; objectives {theirs:.8f} and ours {ours.objective:.8f}")
        print(f"  convex from frames: {1e3 * call:.1f} ms, {call / unit:.2f} times PIQP")
        for case, (keys, of_book) in CASES.items():
            one = market.measure(keys, of_book)
            two = market.measure(keys, of_book, threads=2)
            if one["objective"] != two["objective"]:
                raise SystemExit(f"{case}: two threads gave another objective than one")
            print(
                f"  {case}: {1e3 * one['seconds']:.1f} ms, {one['seconds'] / unit:.2f} times PIQP; "
                f"gap {one['proven_gap']:.3%}; {one['megabytes']:.0f} MB; "
                f"two threads {one['seconds'] / two['seconds']:.2f} times one"
            )


def print_growth(what: str, small: Any, large: Any) -> None:
    times = f"{1e3 * small['seconds']:.1f} and {1e3 * large['seconds']:.1f} ms"
    gaps = f"{small['proven_gap']:.3%} and {large['proven_gap']:.3%}"
    print(f"{what}: {times}, {large['seconds'] / small['seconds']:.1f} times; gaps {gaps}")


def bands(scratch: Path, seed: int) -> None:
    """Each industry is held to a tenth of a mean industry's weight. Industries have no factors here, so that the risk
    model stays the same."""

    def measure(keys: dict[str, Any], industries: int) -> Any:
        market = Market(scratch, ["--assets", 10 * industries, "--seed", seed])
        assets = pd.read_parquet(market.data / "assets.parquet")
        industry = "industry_" + (assets["asset"].str[3:].astype(int) % industries).astype(str)
        assets.assign(industry=industry).to_parquet(market.data / "assets.parquet")
        return market.measure(keys | {"limits": {"industry": band("industry", 0.1 / industries)}})

    for case, keys in {"convex": {}, "least weights": {"min_weight": 0.0001}}.items():
        print_growth(f"500 assets with 50 bands, and 5,000 with 500, {case}", measure(keys, 50), measure(keys, 500))


def limits(scratch: Path, seed: int) -> None:
    market = Market(scratch, ["--assets", 3000, *FUNDAMENTAL, "--seed", seed])
    names = list(market.day["assets"].index)
    kinds: dict[str, Callable[[int], dict[str, Any]]] = {
        "caps on three assets": lambda k: {"assets": names[3 * k : 3 * k + 3], "max": 0.01},
        "bands on industries": lambda k: band("industry", 0.01 + k * 1e-5),
    }
    for kind, limit in kinds.items():
        few, many = ({"limits": {f"rule{k}": limit(k) for k in range(count)}} for count in (100, 1000))
        print_growth(f"100 and 1,000 {kind}", market.measure(ACTIVE | few), market.measure(ACTIVE | many))


def main() -> None:
    parts = {"mandates": mandates, "bands": bands, "limits": limits}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(parts))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for part in [parts[options.only]] if options.only else parts.values():
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(scratch), options.seed)


if __name__ == "__main__":
    main()
