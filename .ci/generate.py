"""Writes the files that are made from the source: the manual's reference pages, and Python's types of mandates.

With --check it writes nothing, and fails if any of them is stale.
"""

import argparse
import inspect
import json
import re
import subprocess
import sys
import textwrap
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import griffe

ROOT = Path(__file__).resolve().parents[1]
WIDTH = 120

Program = Callable[..., str]
Sections = list[dict[str, Any]]

# The Python type of what each kind of key takes. Those of choices are made from their lists.
TYPES = {
    "number": "float | Off",
    "count": "int | Off",
    "flag": "bool",
    "name": "str | None",
    "assets": "Selection",
    "pairs": "Pairs",
    "pairs_by_asset": "Mapping[str, Pairs]",
    "bounds_by_name": "Mapping[str, Bounds]",
    "kept": "bool | str | Sequence[str] | None",
    "limits": "Mapping[str, Limit | Off]",
    "costs": "Mapping[str, Cost | Off]",
    "prices": "Mapping[str, float | Off] | Off",
    "model": "str | RiskEstimate | _Problem | Table",
    "scenarios": "Table",
}

MANDATES = '''"""Mandates as typed dicts, whose keys an editor completes and a type checker checks.

Generated from `graspfolio keys` by `.ci/generate.py`; do not edit.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias, TypedDict

from .hints import Estimator, PerAsset, Table, Path, Vector

if TYPE_CHECKING:
    from .problem import Problem as _Problem
else:
    # That module needs this one.
    _Problem = object

Off: TypeAlias = Literal["none"] | None
Pairs: TypeAlias = Sequence[Sequence[float | str]]
RiskFunction: TypeAlias = Callable[[Vector], tuple[float, PerAsset]]


class ByColumn(TypedDict):
    """The assets that have one of these values in a column."""

    column: str
    values: Sequence[str | float]


Selection: TypeAlias = bool | Sequence[str] | ByColumn


class Bounds(TypedDict, total=False):
    """The bounds of a single group or asset."""

    min: float
    max: float


class RiskEstimate(TypedDict, total=False):
    """A risk model from past returns, with the options of `Problem.with_risk`."""

    method: Estimator
    periods: int
    half_life: float
    factors: int


class Limit(TypedDict, total=False):
    """A limit of your own, under its name in a mandate's `limits`."""

{limit}


class Cost(TypedDict, total=False):
    """A cost of your own, under its name in a mandate's `costs`."""

{cost}


# Python keeps this word for itself, so a class cannot have it as a field.
_Lambda = TypedDict("_Lambda", {{"lambda": float | Off}}, total=False)


class Mandate(_Lambda, total=False):
    """The objective's weights and the limits, as a plain dict. None turns a limit off.

    With weights `w`, the benchmark `b`, active weights `d = w - b`, trades `x` and the annual covariance `Ω`. The key
    `lambda` is the weight on expected active return.
    """

{mandate}


MandateLike: TypeAlias = Path | Mandate | Sequence[Path | Mandate] | None
"""A dict of keys, the name of a bundled mandate, a TOML file, or a list of those of which the later win."""
'''

KEYS_PAGE = """# Mandate keys

<!-- Generated from `graspfolio keys` by .ci/generate.py; do not edit. -->

The weights are `w`, the benchmark `b`, the active weights `d = w − b`, the trades `x` and the annual covariance `Ω`.
`none` turns a limit off; in Python that is `None`, and in a script `()`. Assets are chosen by a list of identifiers, by
`{ column, values }`, or by `true` for all. [The model](model.md) has the objective, and [State a mandate](mandates.md)
says how to give keys.
"""

COMMANDS_PAGE = """# Commands

<!-- Generated from `graspfolio COMMAND --help` by .ci/generate.py; do not edit. -->

`graspfolio COMMAND --help` lists every flag. Without `--data`, a command uses the built-in synthetic sample.
"""

PYTHON_PAGE = """# Python reference

<!-- Generated from the docstrings by .ci/generate.py; do not edit. -->

[Python](python.md) is the guide. `Mandate`, `Limit` and `Cost` are typed dicts of the [mandate keys](keys.md).
"""
PYTHON_PARTS = {
    "One date": ["one_date.optimize", "one_date.check", "one_date.frontier", "problem.Problem", "holdings.Holdings"],
    "Many dates and accounts": ["dataset.Dataset", "strategies.backtest", "strategies.bench", "accounts.rebalance"],
    "Results": [
        *(f"results.{name}" for name in ("Solution", "Check", "Relaxation", "Frontier", "Trades", "Run", "Bench")),
        "accounts.Accounts",
    ],
    "Parts of heuristics": [f"parts.{name}" for name in ("Portfolio", "Swap", "ElitePool", "Search", "Rng")],
    "scikit-learn": ["estimator.MandateOptimizer"],
}


def output(binary: Path, *arguments: str) -> str:
    return subprocess.run([binary, *arguments], capture_output=True, text=True, check=True).stdout


def python_type(key: dict[str, Any]) -> str:
    if key["takes"] not in ("choice", "measure"):
        return TYPES[key["takes"]]
    choices = f"Literal{json.dumps(key['choices'])}"
    return f"{choices} | RiskFunction" if key["takes"] == "measure" else choices


def fields(sections: Sections, table: str) -> str:
    """A key that a table has in two senses, as a limit has `groups`, gets both meanings."""
    meanings: dict[str, list[str]] = {}
    types = {}
    for key in (key for section in sections if table in section["tables"] for key in section["keys"]):
        default = "" if key["default"] in ("", "none") else f" The default is {key['default']}."
        meanings.setdefault(key["name"], []).append(key["meaning"] + default)
        types[key["name"]] = python_type(key)
    types.pop("lambda", None)
    lines = []
    for name, kind in types.items():
        words = f'"""{" With `of`: ".join(meanings[name])}"""'
        lines += [f"{name}: {kind}", *textwrap.wrap(words, WIDTH - 4)]
    return textwrap.indent("\n".join(lines), "    ")


def mandates_module(sections: Sections) -> str:
    source = MANDATES.format(**{table: fields(sections, table) for table in ("limit", "cost", "mandate")})
    for step in (["check", "--select", "I", "--fix", "--quiet"], ["format"]):
        command = [sys.executable, "-m", "ruff", *step, "--stdin-filename", "python/graspfolio/mandates.py"]
        source = subprocess.run(command, input=source, capture_output=True, text=True, check=True, cwd=ROOT).stdout
    return source


def keys_page(sections: Sections) -> str:
    lines = [KEYS_PAGE]
    for section in sections:
        lines += [f"## {section['title']}", "", "| Key | Default | Meaning |", "|---|---|---|"]
        for key in section["keys"]:
            choices = ", ".join(f"`{choice}`" for choice in key.get("choices", []))
            meaning = key["meaning"] + (f" One of {choices}." if choices else "")
            lines.append(f"| `{key['name']}` | {key['default']} | {meaning} |")
        lines.append("")
    return "\n".join(lines)


def commands_page(program: Program) -> str:
    listing = program("--help").split("Commands:\n")[1].split("\n\n")[0]
    lines = [COMMANDS_PAGE]
    for name, purpose in re.findall(r"^  (?!help )(\w+) +(.*)", listing, re.MULTILINE):
        _, found, example = program(name, "--help").rpartition("\nExample:\n")
        if not found or f"graspfolio {name}" not in example:
            raise SystemExit(f"the help of `{name}` does not end with an example of it")
        lines += [f"## {name}", "", f"{purpose}.", "", "```sh", textwrap.dedent(example).strip(), "```", ""]
    return "\n".join(lines)


def signature(name: str, function: griffe.Function, returns: bool = True) -> str:
    words = []
    for parameter in function.parameters:
        if parameter.name in ("self", "cls", "unknown"):
            continue
        if parameter.kind == griffe.ParameterKind.keyword_only and "*" not in words:
            words.append("*")
        is_variadic = parameter.kind == griffe.ParameterKind.var_positional
        default = "" if parameter.default is None or is_variadic else f" = {parameter.default}"
        words.append(f"{'*' * is_variadic}{parameter.name}: {parameter.annotation}{default}")
    result = f" -> {function.returns}" if returns else ""
    line = f"{name}({', '.join(words)}){result}"
    broken = "".join(f"    {word},\n" for word in words)
    return "```text\n" + (line if len(line) <= 100 else f"{name}(\n{broken}){result}") + "\n```"


def prose(thing: griffe.Object | griffe.Alias) -> list[str]:
    """The docstring's paragraphs, with its arguments and attributes as lists."""
    if thing.docstring is None:
        raise SystemExit(f"{thing.path} has no docstring")
    parts = []
    for section in thing.docstring.parse("google", warnings=False):
        if isinstance(section.value, str):
            parts.append(section.value)
            continue
        title = "Arguments" if section.kind == griffe.DocstringSectionKind.parameters else "Attributes"
        items = [f"- `{item.name}`: {' '.join(item.description.split())}" for item in section.value]
        parts += [f"{title}:", "\n".join(items)]
    return parts


def entry(thing: griffe.Function | griffe.Class) -> list[str]:
    if isinstance(thing, griffe.Function):
        return [f"### {thing.name}", signature(thing.name, thing), *prose(thing)]
    parts = [f"### {thing.name}"]
    maker = thing.members.get("__init__")
    is_for_users = (
        ".results" not in thing.path and isinstance(maker, griffe.Function) and "handle" not in maker.parameters
    )
    if is_for_users and isinstance(maker, griffe.Function):
        parts.append(signature(thing.name, maker, returns=False))
    parts += prose(thing)
    members = {name: member for name, member in thing.all_members.items() if not name.startswith("_")}
    properties = [member for member in members.values() if "property" in member.labels]
    if properties:
        rows = [f"- `{own.name}` (`{own.annotation}`): {' '.join(prose(own))}" for own in properties]  # type: ignore[union-attr]
        parts += ["Properties:", "\n".join(rows)]
    for name, member in members.items():
        function = member.final_target if isinstance(member, griffe.Alias) else member
        if isinstance(function, griffe.Function):
            parts += [f"#### {thing.name}.{name}", signature(name, function), *prose(function)]
    return parts


def python_page() -> str:
    package = griffe.load("graspfolio", search_paths=[ROOT / "python"], allow_inspection=False)
    parts = [PYTHON_PAGE.strip()]
    for title, paths in PYTHON_PARTS.items():
        parts += [f"## {title}", *(part for path in paths for part in entry(package[path]))]
    for title, modules in {"Errors and notes": ["errors"], "Types": ["hints"]}.items():
        named = [own for module in modules for own in package[module].members.values() if not own.is_alias]
        items = [f"- `{own.name}`: {inspect.cleandoc(prose(own)[0])}" for own in named if own.is_public]
        parts += [f"## {title}", f"These are in `graspfolio.{modules[0]}`.", "\n".join(items)]
    page = "\n\n".join(parts) + "\n"
    missing = [name for name in map(str, package.exports or []) if not re.search(rf"(### |`){name}\b", page)]
    if missing:
        raise SystemExit(f"the Python reference lacks {missing}; add them to PYTHON_PARTS")
    return page


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the program")
    parser.add_argument("--check", action="store_true")
    options = parser.parse_args()
    program = partial(output, options.binary)
    sections = json.loads(program("keys", "--json"))
    makers: dict[str, Callable[[], str]] = {
        "python/graspfolio/mandates.py": partial(mandates_module, sections),
        "docs/keys.md": partial(keys_page, sections),
        "docs/commands.md": partial(commands_page, program),
        "docs/python-reference.md": python_page,
        "docs/reference.md": partial(program, "reference"),
        "docs/graspfolio.d.rhai": partial(program, "reference", "--definitions"),
    }
    for name, make in makers.items():
        path, text = ROOT / name, make()
        if not options.check:
            path.write_text(text)
        elif not path.exists() or path.read_text() != text:
            raise SystemExit(f"{name} is stale; run `python .ci/generate.py {options.binary}`")


if __name__ == "__main__":
    main()
