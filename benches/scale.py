"""How time and memory grow, on synthetic data: the optimiser with assets, batches with threads and jobs, and the
import of dense covariances against pandas."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from common import graspfolio


def growth(scratch: Path, sizes: list[int], flags: list[str]) -> None:
    """Each date but the first starts from the last one's book."""
    seconds = {}
    for assets in sizes:
        data, out = scratch / f"market{assets}", scratch / "out"
        graspfolio("generate", "--out", data, "--assets", assets, "--factors", 50, "--dates", 9)
        usage = graspfolio("run", "optimal", "--data", data, *flags, "--threads", 1, "--strict", "--out", out)
        periods = pd.read_parquet(out / "periods.parquet")
        seconds[assets] = periods["seconds"].median()
        print(
            f"{assets} assets, 50 factors: median {1e3 * seconds[assets]:.1f} ms, "
            f"{seconds[assets] / seconds[500]:.1f} times 500; worst gap {periods['proven_gap'].max():.4%}; "
            f"{usage.megabytes:.0f} MB"
        )


def optimiser(scratch: Path) -> None:
    growth(scratch, [500, 5_000, 10_000], [])


def fund(scratch: Path) -> None:
    print("130/30 with impact and tickets:")
    costs = ["portfolio_value=1e8", "impact=1", "ticket_cost=100", "turnover_penalty=0.001"]
    growth(scratch, [500, 5_000], ["--mandate", "long_short", *(f"--set={setting}" for setting in costs)])


def batch(scratch: Path) -> None:
    def run(jobs: int, threads: int) -> tuple[float, float]:
        sweep = "lambda=" + ",".join(str(1 + k / 10) for k in range(jobs))
        out = scratch / f"batch{jobs}-{threads}"
        usage = graspfolio("batch", "optimal", "--sweep", sweep, "--threads", threads, "--out", out)
        return usage.seconds, usage.megabytes

    one, two, many = run(20, 1), run(20, 2), run(200, 2)
    print(f"batch of 20 jobs: two threads are {one[0] / two[0]:.2f} times one")
    print(f"batch memory: {two[1]:.0f} MB for 20 jobs, {many[1]:.0f} MB for 200")


def write_covariances(folder: Path, dates: int, assets: int = 500) -> list[Path]:
    """One synthetic covariance, linked under each date's name, and a table of alphas."""
    folder.mkdir()
    rng, ids = np.random.default_rng(0), np.array([f"{i:07}" for i in range(assets)])
    loadings, (i, j) = rng.normal(0, 0.05, (assets, 20)), np.triu_indices(assets)
    matrix = loadings @ loadings.T + np.diag(rng.uniform(0.02, 0.1, assets))
    days = pd.date_range("1920-01-07", periods=dates, freq="28D").strftime("%F")
    files = [folder / f"cov_{day}.csv" for day in days]
    pd.DataFrame({"row": ids[i], "column": ids[j], "value": matrix[i, j].round(9)}).to_csv(files[0], index=False)
    for file in files[1:]:
        file.hardlink_to(files[0])
    alphas = pd.MultiIndex.from_product([days, list(ids)], names=["date", "asset"]).to_frame(index=False)
    alphas.assign(alpha=rng.normal(0, 0.004, len(alphas)), weight=1 / assets).to_csv(folder / "a.csv", index=False)
    return files


def pandas_seconds(files: list[Path], out: Path) -> float:
    """Reads each file and appends it to one Parquet table, with no validation."""
    start, writer = time.perf_counter(), None
    for file in files:
        frame = pd.read_csv(file, dtype={"row": str, "column": str}).assign(date=pd.Timestamp(file.stem[4:]))
        table = pa.Table.from_pandas(frame, preserve_index=False)
        writer = writer or pq.ParquetWriter(out, table.schema)
        writer.write_table(table)
    if writer:
        writer.close()
    return time.perf_counter() - start


def importer(scratch: Path) -> None:
    files = write_covariances(scratch / "short", 131)
    short = graspfolio("import", scratch / "short", "--out", scratch / "data")
    ratio = pandas_seconds(files, scratch / "pandas.parquet") / short.seconds
    print(f"import of 131 dates: {short.seconds:.1f} s, {short.megabytes:.0f} MB, {ratio:.1f} times pandas")
    run = graspfolio("run", "optimal", "--data", scratch / "data")
    print(f"back-test on them: {run.seconds:.1f} s, {run.megabytes:.0f} MB")
    write_covariances(scratch / "long", 1310)
    long = graspfolio("import", scratch / "long", "--out", scratch / "data", "--overwrite")
    print(f"import of 1310 dates: {long.seconds / short.seconds:.1f} times the time, {long.megabytes:.0f} MB")


def main() -> None:
    parts = {"optimiser": optimiser, "fund": fund, "batch": batch, "import": importer}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(parts))
    only = parser.parse_args().only
    for part in [parts[only]] if only else parts.values():
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(scratch))


if __name__ == "__main__":
    main()
