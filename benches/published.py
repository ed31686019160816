"""`proven` on published instances, on one thread and on two.

The cases are a JSON list. Each has a `name`, the `data` set's folder beside that file, a `date`, a `mandate`, and
perhaps the `published_seconds` of its authors' method. Without a list, it generates synthetic cases of the same kind.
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


def synthetic_cases(scratch: Path) -> Path:
    """Five and ten names of a few hundred assets at most, with the least variance, as the published instances ask."""
    free = ["min_names", "min_weight", "min_active_share", "min_tracking_error", "max_tracking_error"]
    free += ["max_active_weight", "sector_band", "size_band", "beta_band"]
    cases = []
    for assets in (50, 100, 200):
        folder = scratch / f"of-{assets}"
        graspfolio("generate", "--out", folder, "--assets", assets, "--factors", 20, "--dates", 2, "--seed", assets)
        date = str(pd.read_parquet(folder / "assets.parquet")["date"].max())[:10]
        for names in (5, 10):
            mandate = {**dict.fromkeys(free), "use_benchmark": False, "lambda": 0, "max_names": names}
            cases.append(
                {"name": f"synthetic-{names}-of-{assets}", "data": folder.name, "date": date, "mandate": mandate}
            )
    (scratch / "cases.json").write_text(json.dumps(cases))
    return scratch / "cases.json"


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
    parser.add_argument("cases", nargs="?", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="beginnings of names")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        options.cases = options.cases or synthetic_cases(Path(scratch))
        listed = json.loads(options.cases.read_text())
        cases = [case for case in listed if case["name"].startswith(tuple(options.only))]
        print(pd.DataFrame([one_case(case, options, Path(scratch)) for case in cases]).to_string(index=False))


if __name__ == "__main__":
    main()
