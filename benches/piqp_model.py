"""The convex part of a mandate for PIQP, the fastest open solver that we know for it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import piqp
from scipy import sparse

from frames import Day


def bands_of(assets: Any, mandate: dict[str, Any]) -> tuple[Any, Any]:
    """A row for each band on active weights, and its half width."""
    of_groups = [("sector", mandate["sector_band"]), ("size_quintile", mandate["size_band"])]
    of_groups += [(limit["groups"], limit["max"]) for limit in mandate.get("limits", {}).values()]
    blocks = [(pd.get_dummies(assets[name]).to_numpy(float).T, width) for name, width in of_groups if width is not None]
    blocks.append((assets["beta"].to_numpy()[None, :], mandate["beta_band"]))
    rows = sparse.vstack([sparse.csr_matrix(block) for block, _ in blocks])
    return rows, np.concatenate([np.full(len(block), width) for block, width in blocks])


def piqp_solve(day: Day, mandate: dict[str, Any]) -> Callable[[], float]:
    """In active weights and sparse factor exposures. Building its matrices is left out of the time, and so is the cap
    on risk, which must not bind."""
    assets = day["assets"]
    exposures = sparse.csc_matrix(day["exposures"].loc[assets.index].to_numpy(float))
    factors = exposures.shape[1]
    bands, widths = bands_of(assets, mandate)
    risk = [sparse.diags(assets["specific_variance"].to_numpy()), sparse.csc_matrix(day["factor_covariance"])]
    free = np.full(factors, np.inf)
    most = mandate["max_active_weight"]
    matrices = {
        "P": 2 * sparse.block_diag(risk, format="csc"),
        "c": np.r_[-mandate["lambda"] * assets["alpha"], np.zeros(factors)],
        "A": sparse.bmat([[exposures.T, -sparse.eye(factors)], [np.ones((1, len(assets))), None]], format="csc"),
        "b": np.r_[np.zeros(factors), 1 - assets["benchmark_weight"].sum()],
        "G": sparse.hstack([bands, sparse.csr_matrix((len(widths), factors))], format="csc"),
        "h_l": -widths,
        "h_u": widths,
        "x_l": np.r_[np.maximum(-assets["benchmark_weight"], -most), -free],
        "x_u": np.r_[np.full(len(assets), most), free],
    }

    def solve() -> float:
        solver = piqp.SparseSolver()
        solver.setup(**matrices)
        if solver.solve() != piqp.PIQP_SOLVED:
            raise RuntimeError("PIQP did not solve the problem")
        return float(solver.result.info.primal_obj)

    return solve
