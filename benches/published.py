"""`proven` on published instances, on one thread and on two.

The cases are a JSON list. Each has a `name`, the `data` set's folder beside that file, a `date`, a `mandate`, and
perhaps the `published_seconds` of its authors' method.
"""

import argparse
import json
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from common import graspfolio


def toml(table: dict[str, Any], prefix: str = "") -> str:
    lines = [
        toml(value, f"{prefix}{key}.")
        if isinstance(value, dict)
        else f"{prefix}{key} = {json.dumps('none' if value is None else value)}"
        for key, value in table.items()
    ]
    return "\n".join(lines)


def one_case(case: dict[str, Any], options: argparse.Namespace, scratch: Path) -> dict[str, Any]:
    (scratch / "mandate.toml").write_text(toml(case["mandate"]))
    flags = ["--data", options.cases.parent / case["data"], "--from", case["date"], "--to", case["date"]]
    flags += ["--mandate", scratch / "mandate.toml", "--out", scratch / "out", "--strict"]
    flags += [f"--set=seconds={options.seconds}", "--max-seconds", 2 * options.seconds]
    row = {"name": case["name"], "published_seconds": case.get("published_seconds")}
    for threads in options.threads:
        usage = graspfolio("run", "proven", *flags, "--threads", threads, notes=False)
        period = pd.read_parquet(scratch / "out" / "periods.parquet").iloc[0]
        row |= {"objective": period["objective"], "gap": f"{period['proven_gap']:.4%}", "MB": round(usage.megabytes)}
        row[f"seconds_on_{threads}"] = round(period["seconds"], 3)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="beginnings of names")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    options = parser.parse_args()
    cases = [case for case in json.loads(options.cases.read_text()) if case["name"].startswith(tuple(options.only))]
    with tempfile.TemporaryDirectory() as scratch:
        print(pd.DataFrame([one_case(case, options, Path(scratch)) for case in cases]).to_string(index=False))


if __name__ == "__main__":
    main()
