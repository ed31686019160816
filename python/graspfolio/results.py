"""What the engine answers. All of it is plain data, and pickles."""

import html
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from . import _native
from ._bridge import Native, Path, remarks
from ._columns import frame
from ._universe import Universe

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

    lower_bound: Any = None
    gap: Any = None
    stop: Any = None
    remedies: Any = None
    relaxed: Any = None
    nodes: int | None = None
    iterations: int | None = None
    seconds: float | None = None
    assumed_convex: list[str] | None = None

    def __init__(self, handle: _native.Handle, universe: Universe, has_proof: bool) -> None:
        self._handle = handle
        self.feasible: bool = self._get("feasible")
        self.weights: Any = universe.shown(self._get("weights"), "weight") if self.feasible else None
        self.assets: list[Any] = universe.own_labels
        self.objective: float = self._get("objective")
        self.conflict: list[str] = self._get("conflict")
        for name in PROOF if has_proof else ():
            setattr(self, name, self._get(name))

    @cached_property
    def shadow_prices(self) -> Any:
        """A dict for each limit and group: `key`, `subject`, and `price`, the gain per unit of loosening."""
        return None if self.stop is None else self._get("shadow_prices")

    @cached_property
    def _text(self) -> str:
        return str(self._call("to_string"))

    def __repr__(self) -> str:
        return self._text

    def __getstate__(self) -> dict[str, Any]:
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
    weights: Any
    reduced_costs: Any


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
    limits: list[dict[str, Any]]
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

    def __init__(self, outcome: dict[str, Any], library: str, labels: Mapping[str, Any] | None = None) -> None:
        self._outcome = outcome
        self._library = library
        self._labels = labels
        self.notes = remarks(outcome["notes"])

    def _table(self, name: str) -> Any:
        return frame(self._outcome["tables"][name], self._library, self._labels)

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
    def kpis(self) -> dict[str, float]:
        """The portfolio's KPIs after costs; NaN where undefined."""
        return self._figures("kpis")

    @property
    def benchmark_kpis(self) -> dict[str, float]:
        """The benchmark's."""
        return self._figures("benchmark_kpis")

    def _figures(self, part: str) -> dict[str, float]:
        return {key: float("nan" if value is None else value) for key, value in self.summary[part].items()}

    @cached_property
    def weights(self) -> Any:
        """`date, asset, weight`, of the assets held."""
        return self._table("weights")

    @cached_property
    def periods(self) -> Any:
        """A row per date, with its status, objective, bound and returns."""
        return self._table("periods")

    @cached_property
    def limits(self) -> Any:
        """Each limit on each date."""
        return self._table("limits")

    @cached_property
    def groups(self) -> Any:
        """Weights and active return by sector and size."""
        return self._table("groups")

    @cached_property
    def attribution(self) -> Any:
        """Active return by factor, with the specific part and the costs. It has no rows without a factor model."""
        return self._table("attribution")

    @cached_property
    def taxes(self) -> Any:
        """Gains and losses by year and term, with the tax. It has no rows unless the account is taxable."""
        return self._table("taxes")


class Bench(Stored):
    """The scores of strategies on the same problems."""

    _command = "bench"

    @cached_property
    def runs(self) -> Any:
        """A row per strategy, setting, date and seed, with how far it ended `behind` the best."""
        return self._table("bench")

    @cached_property
    def traces(self) -> Any:
        """A row for each new best portfolio of each run."""
        return self._table("traces")

    @property
    def tests(self) -> list[dict[str, Any]]:
        """Each later strategy against the first: `script`, the corrected `p_value`, and a `verdict`."""
        return list(json.loads(self._outcome["summary"]))


class Frontier(Stored):
    """Expected return against risk under a whole mandate."""

    _command = "frontier"

    @cached_property
    def points(self) -> Any:
        """A row per point: its risk, return, gap, and the return under the convex limits alone."""
        return self._table("frontier")

    @cached_property
    def weights(self) -> Any:
        """`point, asset, weight`, of the assets held."""
        return self._table("weights")


class Orders(Stored):
    """What the trades of one account and of many both have."""

    @cached_property
    def orders(self) -> Any:
        """A row per order: `asset`, `side`, the weights before and after, its cost, and shares if there is a value."""
        return self._table("trades")

    @cached_property
    def sales(self) -> Any:
        """A row per tax lot that is sold, with its gain and tax."""
        return self._table("sales")

    @cached_property
    def lots(self) -> Any:
        """The lots and the cash after trading, which are the next day's holdings."""
        return self._table("lots")

    @cached_property
    def recent(self) -> Any:
        """The trades that may still wash, which are the next day's `recent`."""
        return self._table("recent")


class Trades(Orders):
    """A trade list, and the portfolio that it leads to."""

    _command = "rebalance"

    @cached_property
    def weights(self) -> Any:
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
