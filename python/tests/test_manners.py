import inspect
import multiprocessing
import signal
import subprocess
import sys
import threading
from pathlib import Path

import joblib
import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

import graspfolio as gf

EXAMPLES = Path(__file__).parents[1] / "examples"
# A solve that would go on for hours.
SUBSET = {"lambda": 0, "min_tracking_error": 0, "min_names": 0, "max_names": 25, "max_active_weight": None}
PROBLEM = f"gf.Dataset.sample().problem(mandate={SUBSET}).with_risk('sample')"
ENDLESS = f"{PROBLEM}.optimize(effort=10**9, gap=0"
ANNEAL = 'problem.dual_exchange(problem.optimize(), new_rng(), #{ accept: "anneal", budget: 1e15 })'
SPIN = f"'fn rebalance(problem) {{ {ANNEAL} }}'"


def objective(problem):
    return problem.optimize(effort=10).objective


def annual_return(data):
    return gf.backtest("optimal", data).kpis["annual_return"]


@pytest.mark.parametrize(
    "work",
    [
        f"{ENDLESS}, progress=True)",
        f"gf.backtest(lambda problem: {ENDLESS}, progress=True))",
        f"gf.backtest({SPIN}, max_seconds=9999, progress=True)",
    ],
)
def test_long_work_shows_progress_and_stops_on_ctrl_c_and_the_engine_goes_on(work):
    again = "print(gf.Dataset.sample().problem().optimize().stop)"
    code = f"import graspfolio as gf\ntry: {work}\nexcept KeyboardInterrupt: {again}"
    child = subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    try:
        assert child.stderr.read(1) == b"\r"
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=60)[0].strip() == b"gap_reached"
    finally:
        child.kill()


def test_python_runs_while_a_solve_does():
    problem = gf.Dataset.sample().problem(mandate=SUBSET).with_risk("sample")
    solver, turns = threading.Thread(target=lambda: problem.optimize(effort=10**9, gap=0, seconds=1.5)), 0
    solver.start()
    while solver.is_alive():
        solver.join(0.01)
        turns += 1
    assert turns > 5


@pytest.mark.filterwarnings("ignore:.*fork.*")
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_other_processes_give_the_same_after_this_one_has_used_its_threads(folder, method):
    data = gf.Dataset.open(folder)
    problems = [data.problem(date, mandate={"lambda": 0.02, "min_tracking_error": 0}) for date in data.dates[:2]]
    here = [objective(problem) for problem in problems]
    with multiprocessing.get_context(method).Pool(2) as pool:
        assert pool.map_async(gf.Problem.optimize, problems).get(120)[0].feasible
        if method == "fork":
            assert pool.map_async(objective, problems).get(120) == here


def test_joblib_takes_data_sets(folder, tables):
    sets = [gf.Dataset.open(folder), gf.Dataset(**tables)]
    runs = joblib.Parallel(2, timeout=120)(joblib.delayed(gf.backtest)("optimal", data) for data in sets)
    assert [run.kpis["annual_return"] for run in runs] == [annual_return(sets[0])] * 2


def test_numpy_alone_is_enough():
    code = """
import sys
sys.modules.update(dict.fromkeys(["pandas", "polars", "pyarrow", "sklearn"]))
import numpy as np, graspfolio as gf
print(gf.optimize([0.0, 0.0], covariance=np.diag([0.01, 0.04]), mandate="plain").weights.round(4))
print(gf.backtest("optimal", end="2010-02-01").periods["status"][0])
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split("\n")[:2] == ["[0.8 0.2]", "feasible"], done.stderr


def test_everything_public_has_a_docstring():
    for name in gf.__all__:
        thing = getattr(gf, name)
        members = [member for key, member in vars(thing).items() if not key.startswith("_") and member is not None]
        assert all(inspect.getdoc(own) for own in [thing, *members]) and thing.__doc__, name


def test_a_sweep_on_a_cluster_gives_the_weights_of_a_batch(folder, program, tmp_path):
    subprocess.run(
        [sys.executable, EXAMPLES / "cluster_sweep.py", folder, tmp_path / "cluster"], check=True, timeout=300
    )
    program(
        "batch", "optimal", "--sweep", "lambda=0.3,1,3", "--sweep", "max_names=55,70", "--data", folder, cwd=tmp_path
    )
    runs = sorted((tmp_path / "batch/runs").iterdir())
    assert len(runs) == 6
    for run in runs:
        assert pd.read_parquet(run / "weights.parquet").equals(
            pd.read_parquet(tmp_path / "cluster" / run.name / "weights.parquet")
        )


def test_the_notebook_goes_from_prices_to_a_report(tmp_path):
    notebook = nbformat.read(EXAMPLES / "prices_to_report.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert "Growth of 1" in notebook.cells[-1].outputs[-1].data["text/html"]
