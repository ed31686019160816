"""What the engine answers. All of it is plain data, and pickles."""

from __future__ import annotations

import html
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np

from . import _display, _native
from ._bridge import Native, remarks
from ._columns import frame
from ._universe import Universe
from .errors import SolverError
from .hints import Frame, Kpis, Label, Path, Reading, Remedy, ShadowPrice, Stop, Vector, Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The properties that only `optimize` and `polish` give.
PROOF = ("lower_bound", "gap", "stop", "remedies", "relaxed", "nodes", "iterations", "seconds", "assumed_convex")


class Solution(Native):
    """A solver's answer. After `solve_qp` only the first five attributes are set, and the others are None.

    Attributes:
        feasible: Whether there are weights.
        weights: A Series by asset for pandas, and otherwise an array in the order of `assets`; None without any.
        assets: The assets, in the order in which they were given.
        objective: NaN without weights.
        conflict: Without weights, the limits that cannot hold together.
        lower_bound: No feasible portfolio has a lower objective.
        gap: The distance to that bound, as a share of the objective's scale.
        stop: `gap_reached`, `effort_spent`, `out_of_time`, `impossible` or `none_found`.
        remedies: Without weights, a dict for each limit whose move alone would do: `key`, `current`, `needed`.
        relaxed: The same for the limits that gave way under `relax`.
        nodes: The nodes of branch and bound that were opened.
        iterations: The steps of Newton's method.
        seconds: The wall time of the search.
        assumed_convex: The limits that are functions of your own. The bound holds only if they are convex.
    """

    lower_bound: float | None = None
    gap: float | None = None
    stop: Stop | None = None
    remedies: list[Remedy] | None = None
    relaxed: list[Remedy] | None = None
    nodes: int | None = None
    iterations: int | None = None
    seconds: float | None = None
    assumed_convex: list[str] | None = None

    def __init__(self, handle: _native.Handle, universe: Universe, has_proof: bool) -> None:
        self._handle = handle
        self.feasible: bool = self._get("feasible")
        self.weights: Vector | None = universe.shown(self._get("weights"), "weight") if self.feasible else None
        self.assets: list[Label] = universe.own_labels
        self.objective: float = self._get("objective")
        self.conflict: list[str] = self._get("conflict")
        for name in PROOF if has_proof else ():
            setattr(self, name, self._get(name))

    @cached_property
    def shadow_prices(self) -> list[ShadowPrice] | None:
        """A dict for each limit and group: `key`, `subject`, and `price`, the gain per unit of loosening."""
        return None if self.stop is None else self._get("shadow_prices")

    @cached_property
    def _text(self) -> str:
        return str(self._call("to_string"))

    def _positions(self) -> list[tuple[str, float]]:
        return [] if self.weights is None else _display.positions(self.assets, self.weights)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the weights as bars. It needs Matplotlib."""
        if self.weights is None:
            raise SolverError(f"there is no portfolio to plot: {self}")
        return _display.bars(ax, "Weights", self._positions())

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        held = self._positions()
        if not held:
            return _display.paragraphs(self._text.splitlines())
        rows = [(asset, f"{weight:.2%}") for asset, weight in held[: _display.MOST_ROWS]]
        rest = [weight for _, weight in held[_display.MOST_ROWS :]]
        rows += [(f"{len(rest)} more", f"{sum(rest):.2%}")] if rest else []
        # The engine's words end with the objective and the bound, and then list the weights.
        words, objective, after = self._text.partition("objective ")
        lines = [*words.splitlines(), objective + after.splitlines()[0]]
        return _display.paragraphs(lines) + _display.table(("Asset", "Weight"), rows)

    def __getstate__(self) -> dict[str, object]:
        read = {"_text": self._text, "shadow_prices": self.shadow_prices}
        return {**read, **{name: value for name, value in vars(self).items() if name != "_handle"}}


@dataclass(frozen=True)
class Relaxation:
    """The convex relaxation, in which an asset may be partly held.

    Attributes:
        lower_bound: No feasible portfolio has a lower objective; infinite if none exists.
        weights: They may break the limits that are not convex; None if no portfolio exists.
        reduced_costs: What holding each asset adds to the bound; likewise.
    """

    lower_bound: float
    weights: Vector | None
    reduced_costs: Vector | None


@dataclass(frozen=True, repr=False)
class Check:
    """A portfolio, measured against every limit.

    Attributes:
        feasible: Whether every hard limit holds within 1e-7.
        violations: The keys of those that do not.
        limits: A dict for each limit and group: `key`, `subject`, `value`, `lower`, `upper`, `slack`, `holds` and
            `excess`, and for a soft limit its `price` and the `cost` of that excess.
        text: The same as a table.
        exceeded: The keys of the soft limits that are exceeded.
    """

    feasible: bool
    violations: list[str]
    limits: list[Reading]
    text: str
    exceeded: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return self.text


class Stored:
    """A result that saves as the program's own, and shows its report in a notebook.

    Its tables are frames of the library that the data came in, or dicts of arrays without one.

    Attributes:
        notes: What the program would have noted. Each is text with a `kind`, as a `Note` has.
    """

    _command: ClassVar[str]

    def __init__(self, outcome: dict[str, Any], library: str, labels: Mapping[str, Label] | None = None) -> None:
        self._outcome = outcome
        self._library = library
        self._labels = labels
        self.notes = remarks(outcome["notes"])

    def _table(self, name: str) -> Frame:
        return frame(self._outcome["tables"][name], self._library, self._labels)

    def _arrays(self, name: str) -> _display.Columns:
        return cast(_display.Columns, frame(self._outcome["tables"][name], "numpy"))

    @property
    def html(self) -> str:
        """The report, as one self-contained page."""
        return str(dict(self._outcome["files"])["report.html"].decode())

    def save(self, folder: Path) -> None:
        """Writes the folder as the program's `--out` does: whole or not at all."""
        _native.save(self._command, folder, self._outcome["files"])

    def __repr__(self) -> str:
        return str(self._outcome["text"])

    def _repr_html_(self) -> str:
        return f'<iframe sandbox srcdoc="{html.escape(self.html)}" style="width:100%;height:800px;border:0"></iframe>'


class Run(Stored):
    """A back-test."""

    _command = "run"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """`summary.json`: the mandate, the parameters, the KPIs and hashes."""
        return dict(json.loads(self._outcome["summary"]))

    @property
    def kpis(self) -> Kpis:
        """The portfolio's KPIs after costs; NaN where undefined."""
        return self._figures("kpis")

    @property
    def benchmark_kpis(self) -> Kpis:
        """The same for the benchmark."""
        return self._figures("benchmark_kpis")

    def _figures(self, part: str) -> Kpis:
        return cast(Kpis, {key: float("nan" if value is None else value) for key, value in self.summary[part].items()})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the growth of the portfolio and of the benchmark. It needs Matplotlib."""
        return _display.growth(ax, self._arrays("periods"), self.summary["periods_per_year"])

    @cached_property
    def weights(self) -> Frame:
        """`date, asset, weight`, of the assets held."""
        return self._table("weights")

    @cached_property
    def periods(self) -> Frame:
        """A row per date, with its status, objective, bound and returns."""
        return self._table("periods")

    @cached_property
    def limits(self) -> Frame:
        """Each limit on each date."""
        return self._table("limits")

    @cached_property
    def groups(self) -> Frame:
        """Weights and active return by sector and size."""
        return self._table("groups")

    @cached_property
    def attribution(self) -> Frame:
        """Active return by factor, with the specific part and the costs. It has no rows without a factor model."""
        return self._table("attribution")

    @cached_property
    def taxes(self) -> Frame:
        """Gains and losses by year and term, with the tax. It has no rows unless the account is taxable."""
        return self._table("taxes")


class Bench(Stored):
    """The scores of strategies on the same problems."""

    _command = "bench"

    @cached_property
    def runs(self) -> Frame:
        """A row per strategy, setting, date and seed, with how far it ended `behind` the best."""
        return self._table("bench")

    @cached_property
    def traces(self) -> Frame:
        """A row for each new best portfolio of each run."""
        return self._table("traces")

    @property
    def tests(self) -> list[Verdict]:
        """Each later strategy against the first: `script`, the corrected `p_value`, and a `verdict`."""
        return list(json.loads(self._outcome["summary"]))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws how far behind each run ended, against its time. It needs Matplotlib."""
        return _display.scores(ax, self._arrays("bench"))


class Frontier(Stored):
    """Expected return against risk under a whole mandate."""

    _command = "frontier"

    @cached_property
    def points(self) -> Frame:
        """A row per point: its risk, return, gap, and the return under the convex limits alone."""
        return self._table("frontier")

    @cached_property
    def weights(self) -> Frame:
        """`point, asset, weight`, of the assets held."""
        return self._table("weights")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the frontier, with the convex one behind it. It needs Matplotlib."""
        return _display.frontier(ax, self._arrays("frontier"))


class Orders(Stored):
    """What the trades of one account and of many both have."""

    @cached_property
    def orders(self) -> Frame:
        """A row per order: `asset`, `side`, the weights before and after, its cost, and shares if there is a value."""
        return self._table("trades")

    @cached_property
    def sales(self) -> Frame:
        """A row per tax lot that is sold, with its gain and tax."""
        return self._table("sales")

    @cached_property
    def lots(self) -> Frame:
        """The tax lots and the cash after trading, which are the next day's holdings."""
        return self._table("lots")

    @cached_property
    def recent(self) -> Frame:
        """The trades that may still wash, which are the next day's `recent`."""
        return self._table("recent")


class Trades(Orders):
    """A trade list, and the portfolio that it leads to."""

    _command = "rebalance"

    @cached_property
    def weights(self) -> Frame:
        """The positions after trading."""
        return self._table("weights")

    @cached_property
    def summary(self) -> dict[str, Any]:
        """`rebalance.json`: the cash, the costs, and under `portfolio` every limit with what it costs."""
        return dict(json.loads(self._outcome["summary"]))

    @property
    def feasible(self) -> bool:
        """Whether every limit holds after trading."""
        return bool(self.summary["portfolio"]["feasible"])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the orders as bars, in shares of the portfolio. It needs Matplotlib."""
        orders = self._arrays("trades")
        changes = np.subtract(orders["weight_after"], orders["weight_before"])
        return _display.bars(ax, "Trades", _display.positions(orders["asset"], changes))
