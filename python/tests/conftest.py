import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

PROGRAM = Path(sys.executable).with_name("graspfolio")


def program(*arguments, cwd=None):
    done = subprocess.run([PROGRAM, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="session", name="program")
def program_fixture():
    return program


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """A synthetic data set of six dates."""
    path = tmp_path_factory.mktemp("synthetic") / "data"
    program("generate", "--out", path, "--assets", 200, "--dates", 6, "--seed", 3)
    return path


@pytest.fixture(scope="session")
def tables(folder):
    return {path.stem: pd.read_parquet(path) for path in folder.glob("*.parquet")}


@pytest.fixture
def day(tables):
    """The first date as a quant holds it: frames indexed by label, in no order."""
    date = tables["assets"].date.min()

    def rows(name):
        return tables[name][tables[name].date == date].drop(columns="date")

    variances = rows("factor_covariance").set_index("row").value
    square = pd.DataFrame(0.0, variances.index, variances.index)
    for factor, variance in variances.items():
        square.loc[factor, factor] = variance
    return {
        "assets": rows("assets").set_index("asset").sample(frac=1, random_state=1),
        "exposures": rows("exposures").set_index("asset").sample(frac=1, random_state=2),
        "factor_covariance": square.iloc[::-1],
    }
