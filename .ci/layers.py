"""Fails if files of src use each other in a circle, or a folder uses one that lies below it in docs/architecture.md."""

import graphlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[1] / "src"
LAYERS = [
    {"error", "note", "numeric", "terminal", "text"},
    {"estimate", "model"},
    {"separable"},
    {"grasp", "optimize", "qp"},
    {"backtest", "baseline", "bench", "desk"},
    {"store", "tabular"},
    {"import", "report", "script"},
    {"batch", "cli", "host"},
]

Module = tuple[str, ...]


def module_of(path: Path) -> Module:
    parts = path.relative_to(SOURCE).with_suffix("").parts
    return parts[:-1] if parts[-1] == "mod" else parts


def paths_in(text: str) -> Iterator[str]:
    """Every path of the crate that the code names, with groups in braces spelt out."""
    code = re.sub(r"//.*", "", re.split(r"#\[cfg\(test\)\]\nmod tests", text)[0])
    code = re.sub(r"#\[cfg\(test\)\][^;]*;|pub\([\w: ]+\)", "", code)
    # Inside a module of bindings, `super` is the file itself.
    outside, _, bindings = code.partition("mod api {")
    code = outside + re.sub(r"(?<!::)super::", "self::", bindings)
    for child in re.findall(r"\bmod (\w+);", code):
        code = re.sub(rf"(?<![:\w]){child}::", f"self::{child}::", code)
    for match in re.finditer(r"\b((?:crate|super|self)(?:::\w+)*)(?:::\{([^;]*?)\};)?", code):
        yield from (f"{match[1]}::{item}" for item in re.findall(r"[\w:]+", match[2] or "self"))


def resolve(user: Module, path: str, modules: set[Module]) -> Module:
    parts = list(user)
    for word in path.split("::"):
        if word == "crate":
            parts = []
        elif word == "super":
            parts = parts[:-1]
        elif word != "self":
            parts.append(word)
    while parts and tuple(parts) not in modules:
        parts.pop()
    return tuple(parts)


def main() -> int:
    files = {module_of(path): path for path in SOURCE.rglob("*.rs") if "proofs" not in path.parts}
    del files[("lib",)], files[("main",)]
    uses = {
        user: {resolve(user, name, set(files)) for name in paths_in(path.read_text())} - {user, ()}
        for user, path in files.items()
    }
    layer = {folder: number for number, folders in enumerate(LAYERS) for folder in folders}
    faults = [
        f"{'::'.join(user)} uses {'::'.join(used)}, of a later layer"
        for user, all_used in uses.items()
        for used in all_used
        if layer[used[0]] > layer[user[0]]
    ]
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError as circle:
        faults.append("a circle: " + " is used by ".join("::".join(module) for module in circle.args[1]))
    print("\n".join(faults) or f"{len(files)} files in order")
    return len(faults) > 0


if __name__ == "__main__":
    sys.exit(main())
