"""Running the program, for the benchmarks."""

import argparse
import json
import os
import statistics
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
BINARY = ROOT / "target" / "release" / "graspfolio"


def add_data(parser: argparse.ArgumentParser) -> None:
    sample = ROOT / "data" / "sample"
    parser.add_argument("data", nargs="?", type=Path, default=sample, help="a data set; default: the synthetic sample")


@dataclass
class Usage:
    seconds: float
    megabytes: float


def timed(work: Callable[[], Any], repeats: int) -> tuple[Any, float]:
    """The last result, and the median time."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return result, statistics.median(times)


def peak_megabytes(process: int) -> float:
    """The peak resident memory so far with that of any workers, on Linux. `ru_maxrss` would include this process's."""
    try:
        lines = Path(f"/proc/{process}/status").read_text().splitlines()
        lists = [path.read_text() for path in Path(f"/proc/{process}/task").glob("*/children")]
    except OSError:
        return 0.0
    own = max((int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM")), default=0.0)
    return own + sum(peak_megabytes(int(worker)) for workers in lists for worker in workers.split())


def graspfolio(*arguments: object, notes: bool = True) -> Usage:
    """Runs the release build, and gives its wall time and peak memory."""
    start, peak = time.perf_counter(), 0.0
    with open(os.devnull, "w") as quiet:
        process = subprocess.Popen([BINARY, *map(str, arguments)], stdout=quiet, stderr=None if notes else quiet)
    while process.poll() is None:
        peak = max(peak, peak_megabytes(process.pid))
        time.sleep(0.005)
    if process.returncode:
        raise SystemExit(f"graspfolio {arguments} exited with {process.returncode}")
    return Usage(time.perf_counter() - start, peak)


def write_mandate(path: Path, mandate: dict[str, Any]) -> None:
    def lines(table: dict[str, Any]) -> list[str]:
        keys = {key: "none" if value is None else value for key, value in table.items() if key != "limits"}
        return [f"{key} = {json.dumps(value)}" for key, value in keys.items()]

    limits = [line for name, own in mandate.get("limits", {}).items() for line in [f"[limits.{name}]", *lines(own)]]
    path.write_text("\n".join(lines(mandate) + limits))
