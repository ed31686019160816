"""One date of a data set with a factor model, as the frames that `graspfolio.optimize` takes."""

from pathlib import Path
from typing import Any

import pandas as pd

Day = dict[str, Any]


def read(folder: Path) -> dict[str, Any]:
    tables = {path.stem: pd.read_parquet(path) for path in folder.glob("*.parquet")}
    return {name: table.assign(date=pd.to_datetime(table["date"])) for name, table in tables.items()}


def frames_of(tables: dict[str, Any], date: Any) -> Day:
    def rows(name: str) -> Any:
        return tables[name][tables[name]["date"] == date].drop(columns="date")

    exposures = rows("exposures").set_index("asset")
    triangle = rows("factor_covariance").pivot(index="row", columns="column", values="value")
    triangle = triangle.reindex(index=exposures.columns, columns=exposures.columns)
    square = triangle.combine_first(triangle.T).fillna(0.0).loc[exposures.columns, exposures.columns]
    return {"assets": rows("assets").set_index("asset"), "exposures": exposures, "factor_covariance": square}
