"""Results as plots, which need Matplotlib, and as tables for a notebook."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .errors import SolverError, UsageError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Columns = Mapping[str, np.ndarray[Any, Any]]

# More bars than this cannot be told apart by their labels.
MOST_BARS = 40
# A notebook shows so many rows of a portfolio.
MOST_ROWS = 20
SIZE_IN_INCHES = (8, 4)


def canvas(ax: Axes | None, title: str) -> Axes:
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise UsageError("a plot needs Matplotlib; install it with `pip install matplotlib`") from None
        ax = pyplot.subplots(figsize=SIZE_IN_INCHES, layout="constrained")[1]
    ax.set_title(title, loc="left")
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    ax.grid(axis="y", alpha=0.3)
    return ax


def in_per_cent(ax: Axes, sides: str) -> Axes:
    from matplotlib.ticker import PercentFormatter

    for side in sides:
        (ax.xaxis if side == "x" else ax.yaxis).set_major_formatter(PercentFormatter(1))
    return ax


def positions(labels: Iterable[object], weights: Any) -> list[tuple[str, float]]:
    """Those that are not 0, from the largest in size."""
    held = [(str(label), float(weight)) for label, weight in zip(labels, weights, strict=True) if weight != 0]
    return sorted(held, key=lambda position: -abs(position[1]))


def bars(ax: Axes | None, title: str, values: Sequence[tuple[str, float]]) -> Axes:
    """The first of `values`, from the highest to the lowest."""
    if len(values) > MOST_BARS:
        title = f"{title}: the largest {MOST_BARS} of {len(values)}"
    shown = sorted(values[:MOST_BARS], key=lambda bar: -bar[1])
    ax = canvas(ax, title)
    heights = [height for _, height in shown]
    ax.bar(range(len(shown)), heights, color=["C0" if height > 0 else "C1" for height in heights])
    ax.set_xticks(range(len(shown)), [label for label, _ in shown], rotation=90, fontsize="small", parse_math=False)
    return in_per_cent(ax, "y")


def growth(ax: Axes | None, periods: Columns, periods_per_year: float | None) -> Axes:
    """Wealth from 1, which is known at the end of each period."""
    is_scored = np.isfinite(periods["net_return"])
    if not is_scored.any():
        raise SolverError("no date has a forward return, so there is no growth to plot; see `weights`")
    last_period = np.timedelta64(round(365.25 / (periods_per_year or 12)), "D")
    dates = np.append(periods["date"], periods["date"][-1] + last_period)[: is_scored.sum() + 1]
    ax = canvas(ax, "Growth of 1, after costs")
    for label, column, colour in (("portfolio", "net_return", "C0"), ("benchmark", "benchmark_return", "grey")):
        returns = periods[column][is_scored]
        if returns.any():
            ax.plot(dates, np.cumprod(np.append(1, 1 + returns)), label=label, color=colour)
    ax.legend(frameon=False)
    return ax


def frontier(ax: Axes | None, points: Columns) -> Axes:
    ax = canvas(ax, "Net expected return against risk")
    ax.plot(points["risk"], points["net_return"], marker="o", label="whole mandate", zorder=3)
    ax.plot(points["risk_cap"], points["convex_return"], label="convex limits only")
    ax.set_xlabel("risk")
    ax.legend(frameon=False)
    return in_per_cent(ax, "xy")


def scores(ax: Axes | None, runs: Columns) -> Axes:
    """A dot for each run that found a portfolio."""
    ax = canvas(ax, "Distance behind the best portfolio, against time")
    for script in dict.fromkeys(runs["script"]):
        is_own = runs["script"] == script
        missed = int(np.sum(is_own & ~np.isfinite(runs["behind"])))
        label = f"{script} ({missed} not feasible)" if missed else script
        ax.scatter(runs["seconds"][is_own], runs["behind"][is_own], label=label, alpha=0.7)
    ax.set(xscale="log", xlabel="seconds")
    ax.legend(frameon=False)
    return in_per_cent(ax, "y")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line(header, 'th')}{''.join(line(row, 'td') for row in rows)}</table>"


def paragraphs(lines: Iterable[str]) -> str:
    return "".join(f"<p>{html.escape(line)}</p>" for line in lines)
