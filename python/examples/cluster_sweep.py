"""Spreads a sweep over a Dask cluster. Each run is the one that `graspfolio batch` makes, bit for bit.

usage: cluster_sweep.py DATA OUT [SCHEDULER]

Without a scheduler's address it starts a local cluster. On a real one, every worker needs the package and the folder
DATA; a data set made from frames travels with the job instead.
"""

import sys
from pathlib import Path

from dask.distributed import Client

import graspfolio as gf

MANDATES: list[gf.Mandate] = [{"lambda": weight, "max_names": names} for weight in (0.3, 1, 3) for names in (55, 70)]


def backtest(mandate: gf.Mandate, data: gf.Dataset) -> gf.Run:
    return gf.backtest("optimal", data, mandate=mandate, threads=1)


def main(folder: str, out: str, scheduler: str | None = None) -> None:
    with Client(scheduler) if scheduler else Client(n_workers=2, dashboard_address=None) as client:
        runs = client.gather(client.map(backtest, MANDATES, data=gf.Dataset.open(folder)))
    for mandate, run in zip(MANDATES, runs, strict=True):
        name = "-".join(["optimal", *(f"{key}={value}" for key, value in mandate.items())])
        run.save(Path(out, name))
        print(f"{name}: {run.kpis['excess_annual_return']:.2%} a year over the benchmark")


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(*sys.argv[1:])
