"""The least CVaR of synthetic scenarios, beside skfolio with each of its open solvers, and how time grows with the
scenarios. Every time includes reading the table. It needs the Python package installed."""

import argparse
import os
import warnings
from functools import partial
from typing import Any

for pool in ("OMP", "OPENBLAS", "RAYON"):
    os.environ[f"{pool}_NUM_THREADS"] = "1"

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
from skfolio import RiskMeasure  # noqa: E402
from skfolio.measures import cvar  # noqa: E402
from skfolio.optimization import MeanRisk  # noqa: E402

import graspfolio as gf  # noqa: E402
from common import timed  # noqa: E402

REPEATS = 3
FACTORS = 8
# Each solver's name in CVXPY, and its settings.
SOLVERS: dict[str, tuple[str, dict[str, Any] | None]] = {
    "Clarabel": ("CLARABEL", None),
    "HiGHS simplex": ("HIGHS", {"highs_options": {"threads": 1}}),
    "HiGHS interior point": ("HIGHS", {"highs_options": {"threads": 1, "solver": "ipm"}}),
    "PIQP": ("PIQP", {}),
}


def scenarios(assets: int, count: int, seed: int) -> pd.DataFrame:
    """Daily returns with fat tails: a market, a few styles, and specific risk."""
    rng = np.random.default_rng(seed)
    exposures = np.vstack([rng.normal(0.008, 0.002, assets), rng.normal(0, 0.002, (FACTORS - 1, assets))])
    specific = rng.uniform(0.006, 0.02, assets)
    returns = rng.standard_t(4, (count, FACTORS)) @ exposures + rng.standard_t(4, (count, assets)) * specific
    return pd.DataFrame(returns + 0.0003, columns=[f"S{number:04}" for number in range(assets)])


def ours(returns: pd.DataFrame) -> Any:
    tail: gf.Limit = {"risk": "cvar", "level": 0.95, "scenarios": returns, "max": 0}
    mandate: gf.Mandate = {"lambda": 0, "risk_weight": 0, "limits": {"tail": tail}, "soft": {"tail": 1}}
    # No weight is on variance, so any covariance will do.
    unused = pd.DataFrame(np.eye(returns.shape[1]) / 10, returns.columns, returns.columns)
    return gf.optimize(covariance=unused, mandate=["plain", mandate], gap=1e-6).weights


def theirs(returns: pd.DataFrame, solver: str, settings: dict[str, Any] | None) -> Any:
    return MeanRisk(risk_measure=RiskMeasure.CVAR, solver=solver, solver_params=settings).fit(returns).weights_


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=400)
    parser.add_argument("--scenarios", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--solvers", nargs="*", choices=SOLVERS, default=list(SOLVERS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gf.Note)

    def show(name: str, returns: pd.DataFrame, weights: Any, seconds: float, unit: float) -> None:
        tail = cvar(returns.to_numpy() @ np.asarray(weights))
        print(f"{name:<32} CVaR {tail:.9f} {seconds:8.2f} s {seconds / unit:7.1f} times", flush=True)

    many = scenarios(arguments.assets, 10 * arguments.scenarios, arguments.seed)
    returns = many.iloc[: arguments.scenarios].copy()
    weights, unit = timed(partial(ours, returns), REPEATS)
    show("graspfolio", returns, weights, unit, unit)
    show("with ten times the scenarios", many, *timed(partial(ours, many), REPEATS), unit)
    for name in arguments.solvers:
        show(f"skfolio with {name}", returns, *timed(partial(theirs, returns, *SOLVERS[name]), 1), unit)


if __name__ == "__main__":
    main()
