"""Back-tests and benches of scripts and of Python functions."""

from __future__ import annotations

import inspect
import itertools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from . import _native
from ._bridge import plain, plan, ticking, warn
from ._columns import day
from ._gather import universe_of
from .dataset import Dataset
from .errors import UsageError
from .hints import Day, Path, Setting
from .holdings import Book, given_book
from .mandates import MandateLike
from .problem import Problem, Weights
from .results import Bench, Run, Solution

Strategy: TypeAlias = Path | Callable[[Problem], Weights | None]
"""The name of a bundled script, a Rhai file, Rhai text, or a function of each date's problem."""

Contender = tuple[Path, str | None, Callable[[_native.Handle], object] | None, list[tuple[str, str]]]


def setting(value: object) -> str:
    """A value as `--set` spells it."""
    value = value.item() if isinstance(value, np.generic) else value
    return "none" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def contender(
    strategy: Strategy, settings: Mapping[str, object], dataset: Dataset, name: str | None = None
) -> Contender:
    pairs = [(key, setting(value)) for key, value in settings.items()]
    if isinstance(strategy, str) and "fn " in strategy and "{" in strategy:
        return name or "script", strategy, None, pairs
    if isinstance(strategy, (str, os.PathLike)):
        return strategy, None, None, pairs
    if not callable(strategy):
        raise UsageError(
            f"a strategy is a script's name, path or text, or a function, and not a {type(strategy).__name__}"
        )

    def decide(handle: _native.Handle) -> object:
        problem = Problem._of(handle, universe_of(handle, dataset._library, dataset._labels))
        try:
            answer = strategy(problem)
            is_empty = isinstance(answer, Solution) and not answer.feasible and not hasattr(answer, "_handle")
            return None if is_empty else plain(problem._universe.vector("the returned portfolio", answer))
        except Exception as error:
            if hasattr(error, "add_note"):
                error.add_note(f"while deciding {problem.date}")
            raise

    try:
        source = inspect.getsource(strategy)
    except (OSError, TypeError):
        source = ""
    own_name: str = getattr(strategy, "__name__", type(strategy).__name__)
    return name or own_name.strip("<>"), source, decide, pairs


def dataset_of(data: Dataset | Path | None) -> Dataset:
    return data if isinstance(data, Dataset) else Dataset.sample() if data is None else Dataset.open(data)


def backtest(
    strategy: Strategy,
    data: Dataset | Path | None = None,
    *,
    mandate: MandateLike = None,
    parameters: Mapping[str, Setting] | None = None,
    start: Day | None = None,
    end: Day | None = None,
    holdings: Book | None = None,
    seed: int = 0,
    threads: int | None = None,
    max_seconds: float | None = None,
    bound: bool = False,
    log: bool = False,
    progress: bool | None = None,
) -> Run:
    """Walks the dates with a strategy, as `graspfolio run` does.

    Args:
        strategy: The name of a bundled script, a Rhai file, Rhai text, or a function. A function gets each date's
            `Problem`, and returns a solution, weights, or None to keep the book.
        data: A data set or its folder. By default it is the synthetic sample.
        mandate: A dict of keys, the name of a bundled mandate, a TOML file, or a list of those of which the later win.
        parameters: Values for the script's parameters.
        start: The first date, inclusive. A year or a month, such as `"2013"`, is all of it.
        end: The last date, inclusive.
        holdings: The book just before the first date, as for `Problem`.
        seed: Keys every random stream.
        threads: By default all cores. Results never depend on it.
        max_seconds: A script's time for one date, 30 by default.
        bound: Whether to compute a lower bound on dates where the strategy gives none.
        log: Whether each `optimize` prints its log on standard error.
        progress: Whether a long run shows how far it is. By default it does in a terminal or a notebook.
    """
    dataset = dataset_of(data)
    options = {"seed": seed, "threads": threads, "max_seconds": max_seconds, "bound": bound, "log": log}
    book = given_book(holdings, None)
    flags = plan(mandate, book.plan, start=day(start), end=day(end), **options)
    with ticking("dates", progress) as tick:
        outcome = _native.backtest(
            dataset._data, contender(strategy, parameters or {}, dataset), flags, book.table, tick
        )
    run = Run(outcome, dataset._library, dataset._labels)
    warn(run.notes)
    return run


def bench(
    strategies: Sequence[Strategy],
    data: Dataset | Path | None = None,
    *,
    mandate: MandateLike = None,
    sweep: Mapping[str, Iterable[Setting]] | None = None,
    dates: int = 12,
    seeds: int = 3,
    target: float = 0.01,
    start: Day | None = None,
    end: Day | None = None,
    holdings: Book | None = None,
    seed: int = 0,
    max_seconds: float | None = None,
    progress: bool | None = None,
) -> Bench:
    """Scores strategies on the same problems, as `graspfolio bench` does. The runs take turns, each on one thread.

    The arguments that are not listed here are those of `backtest`.

    Args:
        strategies: The first is the one that the others are tested against.
        sweep: Values to try for a script's parameter or a mandate key. Sweeps multiply.
        dates: How many, spread over the range. Each starts from `holdings`, or from cash.
        seeds: How many for each date, counted from `seed`.
        target: The distance behind the best that counts as having reached it.
    """
    if isinstance(strategies, (str, os.PathLike)) or callable(strategies):
        strategies = [strategies]
    dataset, sweep = dataset_of(data), sweep or {}
    mixes = [dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values())]
    contenders, names = [], []
    for strategy in strategies:
        name = str(contender(strategy, {}, dataset)[0])
        names.append(name)
        distinct = name if names.count(name) == 1 else f"{name} {names.count(name)}"
        contenders += [contender(strategy, mix, dataset, distinct) for mix in mixes]
    options = {"dates": dates, "seeds": seeds, "target": target, "seed": seed, "max_seconds": max_seconds}
    book = given_book(holdings, None)
    flags = plan(mandate, book.plan, start=day(start), end=day(end), **options)
    with ticking("runs", progress) as tick:
        outcome = _native.bench(dataset._data, contenders, flags, book.table, tick)
    scores = Bench(outcome, dataset._library)
    warn(scores.notes)
    return scores
