"""What an editor and a type checker see, against what the engine does."""

import inspect
import re
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import graspfolio as gf
from graspfolio import hints as kinds

PACKAGE = Path(gf.__file__).parent
USER = """
import numpy as np
import graspfolio as gf

fund: gf.Mandate = {"lambda": 0.5, "min_names": None, "limits": {"tail": {"risk": "cvar", "max": 0.02}}}
best = gf.optimize([0.1, 0.2], covariance=np.eye(2), mandate=["plain", fund], effort=3)
annual: float = gf.backtest("optimal", mandate={"soft": {"max_names": 0.1}}).kpis["annual_return"]
gf.optimize(mandate={"max_nmaes": 60})  # wrong
gf.optimize(mandate={"max_names": 6.5})  # wrong
gf.optimize(mandate={"limits": {"tail": {"risk": "var"}}})  # wrong
gf.optimize(covarience=np.eye(2))  # wrong
gf.Dataset.from_prices(np.eye(2), rebalanse="weekly")  # wrong
gf.Dataset.sample().problem().with_risk("ewma", half_life="long")  # wrong
gf.backtest("optimal").kpis["anual_return"]  # wrong
best.stop == "solved"  # wrong
"""


def functions():
    for name in gf.__all__:
        thing = getattr(gf, name)
        members = inspect.getmembers(thing) if inspect.isclass(thing) else [(name, thing)]
        for key, member in members:
            is_own = getattr(member, "__module__", None) and member.__module__.startswith("graspfolio")
            if inspect.isroutine(member) and is_own and (key == "__init__" or not key.startswith("_")):
                yield member


def test_a_type_checker_finds_the_mistakes_and_only_those(tmp_path):
    (tmp_path / "user.py").write_text(USER)
    (tmp_path / "mypy.ini").write_text("[mypy]\nstrict = True\n[mypy-polars.*]\nfollow_imports = skip\n")
    done = subprocess.run([sys.executable, "-m", "mypy", "user.py"], cwd=tmp_path, capture_output=True, text=True)
    found = {int(line) for line in re.findall(r"user\.py:(\d+): error", done.stdout)}
    assert found == {number for number, line in enumerate(USER.split("\n"), 1) if "# wrong" in line}, done.stdout


def test_every_argument_is_named_and_typed():
    for function in functions():
        hints = typing.get_type_hints(function, localns={"Axes": object})
        for name, parameter in inspect.signature(function).parameters.items():
            assert name == "self" or name in hints, (function, name)
            assert parameter.kind != parameter.VAR_KEYWORD or hints[name] is typing.NoReturn, function


def test_the_public_modules_leave_little_untyped():
    assert sum(len(re.findall(r"\bAny\b", path.read_text())) for path in PACKAGE.glob("[a-z]*.py")) <= 30


def test_one_call_takes_every_argument_of_a_problem():
    of_a_problem = inspect.signature(gf.Problem).parameters
    for function in (gf.optimize, gf.check, gf.frontier):
        assert all(inspect.signature(function).parameters[name] == own for name, own in of_a_problem.items())


def test_the_flags_of_an_import_are_the_programs(program):
    flags = {flag.replace("-", "_") for flag in re.findall(r"^ +--([\w-]+)", program("import", "--help"), re.MULTILINE)}
    assert set(kinds.ImportFlags.__annotations__) == flags - {"out", "overwrite"}


def holds(record, kind):
    hints = typing.get_type_hints(kind)
    return set(record) == set(hints) and all(isinstance(record[key], hint) for key, hint in hints.items())


def test_records_have_the_fields_of_their_types():
    data = gf.Dataset.sample()
    problem = data.problem(mandate={"soft": {"sector_band": 0.001}})
    best = problem.optimize()
    lots = {"asset": problem.assets[:1], "weight": [1.0], "cost_basis": [0.5], "acquired": ["2015-01-05"]}
    taxed = data.problem(mandate="direct_index", holdings=lots)
    records = {
        kinds.Reading: problem.check(best).limits,
        kinds.ShadowPrice: best.shadow_prices,
        kinds.Remedy: problem.with_mandate({"min_names": 5, "max_names": 10}).optimize().remedies,
        kinds.Kpis: [gf.backtest("optimal", end="2010-03").kpis],
        kinds.TaxLot: taxed.tax_lots(),
        kinds.Realised: [taxed.realised(best)],
        kinds.Verdict: gf.bench(["optimal", "polished_grasp"], dates=2, seeds=1).tests,
    }
    for kind, found in records.items():
        assert found and all(holds(record, kind) for record in found), (kind, found[0])
    assert set(problem.mandate) == set(gf.Mandate.__annotations__) - {"periods_per_year"}


def test_a_misspelt_option_gets_the_engines_remedy():
    with pytest.raises(gf.GraspfolioError, match="did you mean `turnover_limit`"):
        gf.Dataset.sample().problem().solve_qp(turnover_limt=True)
