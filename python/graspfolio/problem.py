"""One date's problem, with the primitives that scripts have."""

import json
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from . import _limits, _native, _tables
from ._bridge import MandateLike, Native, Path, Remark, plain, plan, remarks, said, ticking, warn
from ._columns import Column, again, day, frame, labels, library_of, own_labels
from ._tables import Axis
from ._universe import Universe
from .errors import DataError, UsageError
from .holdings import given_book
from .parts import Portfolio, Rng, Search
from .results import Check, Frontier, Relaxation, Solution, Trades


class Problem(Native):
    """A market on one date, a mandate and a book. It holds nothing of any later date.

    Every table may be pandas, Polars, Arrow or a dict of arrays, and all are joined by label. An array without labels
    is in the order of `assets`. Give the risk in one of three ways: `covariance`; `exposures` with `factor_covariance`
    and a column `specific_variance`; or `returns` or `prices` to estimate it from.

    Args:
        assets: A row per asset, indexed by asset or with an `asset` column: `alpha`, and any of `benchmark_weight`,
            `sector`, `size_quintile`, `beta`, `price`, `volume` and columns of your own. Alphas alone will do.
            Without it, the assets are those of the risk, with an alpha of 0.
        covariance: Annual, as a square or as `row, column, value`.
        exposures: A row per asset and a column per factor.
        factor_covariance: Annual, as a square or as `row, column, value`.
        returns: A row per date and a column per asset, or `date, asset, return`. NaN is a gap.
        prices: Adjusted closes in place of `returns`, in any shape that `graspfolio import` reads.
        mandate: A dict of keys, the name of a bundled mandate, a TOML file, or a list of those of which the later win.
        holdings: The drifted weights by asset, a table or a file of weights, values or shares, or `Holdings`. Without
            them the fund starts from cash.
        date: By default that of `assets`, or else the last of the returns.
        returns_per_year: The frequency of returns or prices that have no dates.
        read_as: Flags of `graspfolio import` for the returns or prices, such as `{"return_unit": "percent"}`.

    Attributes:
        notes: What the program would have noted about the data and the book. Each is text with a `kind`.
    """

    _book: _native.Handle | None
    notes: list[Remark]

    def __init__(
        self,
        assets: Any = None,
        *,
        covariance: Any = None,
        exposures: Any = None,
        factor_covariance: Any = None,
        returns: Any = None,
        prices: Any = None,
        mandate: MandateLike = None,
        holdings: Any = None,
        date: Any = None,
        returns_per_year: float | None = None,
        read_as: Mapping[str, object] | None = None,
    ) -> None:
        if returns is not None and prices is not None:
            raise UsageError("give `returns` or `prices`, and not both")
        history = ("returns", returns) if prices is None else ("prices", prices)
        tables, axis = gather(assets, covariance, exposures, factor_covariance, history)
        data = _native.Data.of_one_date(tables, day(date), said(read_as, returns_per_year=returns_per_year))
        first = next((given for given in (assets, covariance, history[1]) if given is not None), None)
        self._open(data, axis or history_axis(data, *history), library_of(first), date, mandate, holdings)
        warn([note for note in self.notes if note.kind != "default"])

    def _open(
        self, data: _native.Data, axis: Axis, library: str, date: Any, mandate: MandateLike, holdings: Any
    ) -> None:
        if len(data.dates()) > 1:
            raise DataError(f"assets has {len(data.dates())} dates; give one date's rows, or use a Dataset")
        book = given_book(holdings, axis.names)
        mandate, further = _limits.split(mandate)
        self._handle, self._book, notes = data.problem(day(date), plan(mandate, book.plan), book.table)
        self.notes = remarks([*data.notes(), *notes])
        is_whole = self._get("size") == len(axis.names)
        self._universe = Universe(
            axis, library, frozenset(() if is_whole else set(axis.names) - set(self._get("assets")))
        )
        self._add_limits(further)

    def _add_limits(self, settings: Mapping[str, Any]) -> None:
        if settings:
            self._handle = self.with_mandate(settings)._handle

    def _model_of(self, covariance: Any) -> "Problem":
        """The problem of a second covariance. One without labels is in the order of `assets`."""
        names = self._universe.axis.names
        assets = dict.fromkeys(names, 0.0) if _tables.is_bare(covariance) else None
        return Problem(assets, covariance=covariance, mandate="plain", date=self.date)

    @classmethod
    def _of(cls, handle: _native.Handle, universe: Universe, book: _native.Handle | None = None) -> "Problem":
        problem = cls.__new__(cls)
        problem._handle = handle
        problem._universe = universe
        problem._book = book
        problem.notes = []
        return problem

    def _copy(self, name: str, *arguments: Any) -> "Problem":
        return self._of(self._call(name, *arguments), self._universe, self._book)

    def _measure(self, name: str, weights: Any) -> float:
        return float(self._call(name, self._universe.vector("the portfolio", weights)))

    def __reduce__(self) -> tuple[Any, ...]:
        universe = self._universe
        return restore, (_native.snapshot(self._handle, self._book), universe.axis, universe.library, universe.absent)

    def save(self, path: Path) -> None:
        """Writes the market, the mandate and the book to one file, which `load` and `graspfolio solve` read."""
        _native.save_problem(self._handle, path)

    @classmethod
    def load(cls, path: Path) -> "Problem":
        """A saved problem. Its vectors are arrays in the order of `assets`, and it has no past returns."""
        handle = _native.load_problem(path)
        return cls._of(handle, universe_of(handle, "numpy", {}))

    def __repr__(self) -> str:
        return str(self._call("to_string"))

    @property
    def date(self) -> str:
        """Such as `2020-01-31`."""
        return str(self._get("date"))

    @property
    def assets(self) -> list[Any]:
        """The assets' labels, in the order of every vector."""
        return list(self._universe.own_labels)

    @property
    def alpha(self) -> Any:
        """Each asset's alpha."""
        return self._universe.shown(self._get("alpha"), "alpha")

    @property
    def benchmark(self) -> Any:
        """The benchmark's weights; zeros without one."""
        return self._universe.shown(self._get("benchmark"), "benchmark_weight")

    @property
    def holdings(self) -> Any:
        """The drifted weights of the assets still in the universe; zeros from cash."""
        return self._universe.shown(self._get("holdings"), "weight")

    @property
    def reading(self) -> Any:
        """A row for each of the book's, as `graspfolio holdings` shows them, with its `role` and the `reason`."""
        return frame(_native.reading(self._handle, self._book)["tables"]["reading"], self._universe.library)

    @property
    def from_cash(self) -> bool:
        """Whether there is no book yet."""
        return bool(self._get("from_cash"))

    @property
    def variances(self) -> Any:
        """Each asset's annual variance."""
        return self._universe.shown(self._get("variances"), "variance")

    @property
    def mandate(self) -> dict[str, Any]:
        """Every key; None where a limit is off."""
        return dict(self._get("mandate"))

    @property
    def columns(self) -> list[str]:
        """The names of the data's columns."""
        return list(self._get("columns"))

    def column(self, name: str) -> Any:
        """A column of the data. One that lies in the future is an error."""
        return self._universe.shown(self._call("column", name), name)

    def exposure(self, factor: str) -> Any:
        """Each asset's exposure to a factor of the risk model."""
        return self._universe.shown(self._call("exposure", factor), factor)

    def covariance_times(self, vector: Any) -> Any:
        """The covariance times a vector."""
        return self._universe.shown(self._call("covariance_times", self._universe.vector("the vector", vector)))

    def past_return(self, periods: int, skip: int = 0) -> Any:
        """Each asset's compounded return over `periods` rows that end `skip` rows before the date; NaN without any."""
        return self._universe.shown(self._call("past_return", periods, skip))

    def past_volatility(self, periods: int) -> Any:
        """Each asset's standard deviation per row, over the last `periods` rows."""
        return self._universe.shown(self._call("past_volatility", periods))

    def past_returns(self, periods: int) -> Any:
        """The last `periods` rows of returns, oldest first, with a column per asset."""
        universe = self._universe
        rows = [universe.ordered(np.frombuffer(row)) for row in self._call("past_returns", periods)]
        values = np.array(rows).reshape(len(rows), len(universe.order))
        return (
            import_module("pandas").DataFrame(values, columns=universe.index)
            if universe.library == "pandas"
            else values
        )

    def with_alpha(self, alpha: Any) -> "Problem":
        """A copy with other alphas, one for every asset."""
        return self._copy("with_alpha", self._universe.vector("alpha", alpha, complete=True))

    def with_column(self, name: str, values: Any) -> "Problem":
        """A copy with a column of numbers added or replaced, for a curve or a limit to read."""
        return self._copy("with_column", name, self._universe.vector(name, values, complete=True))

    def with_mandate(self, settings: Mapping[str, Any]) -> "Problem":
        """A copy with some keys changed. A back-test still judges by its own mandate.

        A limit on risk may have a function as its `risk`, which takes weights and returns a value and its slopes; a
        table with a column per asset as its `scenarios`; or a covariance or another `Problem` as its `model`.
        """
        return self._copy("with_mandate", _limits.attached(settings, self._universe, self._model_of))

    def with_risk(self, method: str = "pca", **options: Any) -> "Problem":
        """A copy with risk estimated by `pca`, `sample`, `ewma` or `ledoit_wolf`: `periods`, `half_life`, `factors`."""
        return self._copy("with_risk", {"method": method, **options})

    def with_appetite(self, factor: float) -> "Problem":
        """A copy in which alpha and every cost weigh `factor` times as much against variance."""
        return self._copy("with_appetite", factor)

    def for_most_return(self, risk: float | None = None) -> "Problem":
        """A copy whose optimum has the most net return at a tracking error of at most `risk`."""
        return self._copy("for_most_return", risk)

    def unlimited(self) -> "Problem":
        """A copy that is long only and fully invested, with no other limit and no cost in the objective."""
        return self._copy("unlimited")

    def for_nearest(self, target: Any) -> "Problem":
        """A copy whose optimum keeps the hard limits with the least tracking error to `target`."""
        return self._copy("for_nearest", self._universe.vector("the portfolio", target))

    def black_litterman(self, views: Any, *, confidence: float = 0.5, risk_aversion: float = 2.5) -> Any:
        """The annual alpha that views make: the blended returns, less those that the benchmark implies.

        Args:
            views: Expected annual returns by asset, or a list of dicts, each with the weights of its `assets`, their
                `expected` return, and perhaps its own `confidence`.
            confidence: From 0 to 1. A lone view moves its return by this share.
            risk_aversion: The benchmark's expected annual return over its variance.
        """
        if not isinstance(views, (list, tuple)):
            pairs = ((asset, float(expected)) for asset, expected in views.items())
            views = [{"assets": {asset: 1}, "expected": own} for asset, own in pairs if not np.isnan(own)]
        views = [{**view, "assets": self._universe.vector("a view", view.get("assets"))} for view in views]
        options = {"confidence": confidence, "risk_aversion": risk_aversion}
        return self._universe.shown(self._call("black_litterman", views, options), "alpha")

    def risk_budgets(self, budgets: Any = None) -> Any:
        """The long weights whose shares of total variance follow `budgets`, which are equal by default."""
        given = np.frombuffer(self._get("investable")) if budgets is None else self._universe.vector("budgets", budgets)
        return self._universe.shown(self._call("risk_budgets", given), "weight")

    def risk_contributions(self, weights: Any) -> Any:
        """Each asset's share of a portfolio's total variance."""
        return self._universe.shown(self._call("risk_contributions", self._universe.vector("the portfolio", weights)))

    def cluster_order(self, assets: Any = None) -> list[Any]:
        """The assets in the order of their tree under single linkage, as hierarchical risk parity takes them."""
        universe = self._universe
        if assets is None:
            is_investable = np.append(np.frombuffer(self._get("investable")), 0)
            assets = is_investable[universe.order] == 1
        return [universe.labels[place] for place in self._call("cluster_order", universe.numbers("assets", assets))]

    def declare_model(self) -> "Problem":
        """In a back-test, has this date judged by the alpha, the risk and the further limits on risk of this copy."""
        return self._copy("declare_model")

    def record(self, name: str, value: float | str) -> None:
        """In a back-test, records a value as a column of `periods`."""
        _native.call("record", [name, plain(value)], None)

    def report(self, weights: Any) -> None:
        """In a bench, reports a portfolio for the trace of quality against time."""
        self._call("report", self._universe.vector("the portfolio", weights))

    def _solve(self, name: str, arguments: list[Any], progress: bool | None = None) -> Solution:
        with ticking("solving", progress) as tick:
            handle = _native.call(name, [self._handle, *map(plain, arguments)], tick)
        return Solution(handle, self._universe, has_proof=name != "solve_qp")

    def optimize(
        self,
        *,
        effort: int | None = None,
        gap: float | None = None,
        seconds: float | None = None,
        start: Any = None,
        relax: Sequence[str] | None = None,
        log: bool = False,
        progress: bool | None = None,
    ) -> Solution:
        """The best portfolio under the whole mandate, with a proven bound.

        Args:
            effort: The most rounds of search, 8 by default. More is never worse.
            gap: Stop once the proven gap is this small, 0.00005 by default.
            seconds: A wall-clock limit. Results then vary between runs.
            start: A portfolio to beat.
            relax: Limits that may give way if the mandate cannot be met, the most willing first.
            log: Print the bound, the best objective and the gap after each round, on standard error.
            progress: Whether a long solve shows its time. By default it does in a terminal or a notebook.
        """
        options = {"effort": effort, "gap": gap, "seconds": seconds, "relax": relax, "log": log}
        return self._solve("optimize", [{**options, "start": self._universe.vector("start", start)}], progress)

    def polish(self, weights: Any, **options: Any) -> Solution:
        """Improves a portfolio to the nearest local optimum, or repairs one that is not feasible."""
        return self._solve("polish", [self._universe.vector("the portfolio", weights), options])

    def least_breach(self, keep: Sequence[str] = ()) -> Any:
        """The weights that break the hard limits least and keep those named; None if even those cannot be met."""
        weights = self._call("least_breach", [keep] if isinstance(keep, str) else keep)
        return None if weights is None else self._universe.shown(weights, "weight")

    def solve_qp(self, *, names: Any = None, around: Any = None, alpha_box: Any = None, **options: Any) -> Solution:
        """Solves the convex part. Flags: `turnover_limit`, `turnover_penalty`, `tracking_error_cap`, `min_weight`."""
        universe = self._universe
        vectors = {
            "around": universe.vector("around", around),
            "alpha_box": universe.vector("alpha_box", alpha_box, True),
        }
        return self._solve("solve_qp", [{"names": universe.numbers("names", names), **vectors, **options}])

    def relaxation(self) -> Relaxation:
        """The convex relaxation, with its bound and reduced costs."""
        relaxed = Native()
        relaxed._handle = self._call("relaxation")
        parts = ("weights", "reduced_costs")
        vectors = [
            self._universe.shown(relaxed._get(part), part) if relaxed._get("feasible") else None for part in parts
        ]
        return Relaxation(relaxed._get("lower_bound"), *vectors)

    def check(self, weights: Any) -> Check:
        """Measures a portfolio against every limit."""
        check = Native()
        check._handle = self._call("check", self._universe.vector("the portfolio", weights))
        parts = [check._get(part) for part in ("feasible", "violations", "limits")]
        return Check(parts[0], parts[1], parts[2], check._call("to_string"), check._get("exceeded"))

    def objective(self, weights: Any) -> float:
        """Variance, less `lambda` times the active alpha, plus the charges."""
        return self._measure("objective", weights)

    def realised(self, weights: Any) -> dict[str, float]:
        """In a taxable account: `short_term_gain`, `long_term_gain`, `disallowed_loss` and `tax`, as shares of it."""
        return dict(self._call("realised", self._universe.vector("the portfolio", weights)))

    def tax_lots(self) -> list[dict[str, object]]:
        """Its lots in the order of their sale: `asset`, `weight`, `cost_basis`, `acquired` and `is_long_term`."""
        return list(self._call("tax_lots"))

    def tracking_error(self, weights: Any) -> float:
        """Ex ante."""
        return self._measure("tracking_error", weights)

    def active_share(self, weights: Any) -> float:
        """One less the overlap with the benchmark."""
        return self._measure("active_share", weights)

    def turnover(self, weights: Any) -> float:
        """Purchases plus sales from the book."""
        return self._measure("turnover", weights)

    def frontier(
        self, points: int = 12, *, risk: str | None = None, effort: int = 8, progress: bool | None = None
    ) -> Frontier:
        """The most return at each of `points` risks: tracking errors, or those of the limit that `risk` names."""
        if points < 2 or effort < 0:
            raise UsageError("a frontier has at least 2 points, and an effort of 0 or more")
        with ticking("frontier", progress) as tick:
            outcome = _native.frontier(self._handle, risk, points, effort, tick)
        return Frontier(outcome, self._universe.library, self._universe.by_name)

    def trades(
        self, weights: Any, *, value: float | None = None, lot: float | None = None, max_cash: float | None = None
    ) -> Trades:
        """The orders from the book to `weights`: in whole lots, given a `price` column and the fund's value.

        That is `value`, or what the book's own values or shares give. Tickets, impact and participation follow it.
        """
        target = plain(self._universe.vector("the portfolio", weights))
        outcome = _native.trades(self._handle, self._book, target, value, lot, max_cash)
        trades = Trades(outcome, self._universe.library, self._universe.by_name)
        warn(trades.notes)
        return trades

    def desirability(self, consistent: bool = False) -> Any:
        """The paper's equation (11) for each asset; lower is better."""
        return self._universe.shown(self._call("desirability", {"consistent": consistent}))

    def sample_rcl(self, scores: Any, rng: Rng, size: int = 250, picks: int = 200) -> list[Any]:
        """Draws `picks` assets, each from the `size` of the lowest scores that are not drawn yet."""
        ranking = _native.call("ranking", [plain(self._universe.vector("the scores", scores, True))], None)
        drawn = _native.call("sample_rcl", [ranking, rng._handle, plain({"size": size, "picks": picks})], None)
        return [self._universe.labels[place] for place in drawn]

    def dual_exchange(
        self, start: Any, rng: Rng, *, desired: Any = None, give: Any = None, receive: Any = None, **options: Any
    ) -> Any:
        """The paper's walk from `start`. The script reference lists its options."""
        universe = self._universe
        chances = {"give": universe.vector("give", give, True), "receive": universe.vector("receive", receive, True)}
        options = {"desired": universe.numbers("desired", desired), **chances, **options}
        return universe.shown(self._call("dual_exchange", universe.vector("start", start), rng, options), "weight")

    def fit(self, names: Any, start: Portfolio | None = None) -> Portfolio:
        """The best weights for these labels, or for a mask, under the whole mandate."""
        numbers = self._universe.numbers("names", names)
        return Portfolio(self._call("fit", numbers, *([] if start is None else [start])), self._universe)

    def construct(
        self, scores: Any, rng: Rng, *, length: int | None = None, within: float | None = None, names: int | None = None
    ) -> Portfolio:
        """Draws each name from the `length` lowest `scores`, or from those `within` a share of their range."""
        options = {"length": length, "within": within, "names": names}
        return Portfolio(
            self._call("construct", self._universe.vector("the scores", scores, True), rng, options), self._universe
        )

    def search(
        self,
        *,
        steps: int | None = None,
        patience: int | None = None,
        gap: float | None = None,
        seconds: float | None = None,
    ) -> Search:
        """Begins a search that ends as soon as any of these rules says so."""
        rules = {"steps": steps, "patience": patience, "gap": gap, "seconds": seconds}
        return Search(self._call("search", rules), self._universe)

    def call(self, function: str, *arguments: Any) -> Any:
        """Calls any other function of scripts on this problem. Arrays and Series stand for vectors per asset."""
        is_vector = [isinstance(given, np.ndarray) or library_of(given) == "pandas" for given in arguments]
        given = [
            self._universe.vector(function, own) if is_one else own
            for own, is_one in zip(arguments, is_vector, strict=True)
        ]
        answer = self._call(function, *given)
        is_per_asset = isinstance(answer, bytearray) and len(answer) == 8 * len(self._universe.places)
        return (
            self._universe.shown(answer)
            if is_per_asset
            else np.frombuffer(answer)
            if isinstance(answer, bytearray)
            else answer
        )


def gather(
    assets: Any, covariance: Any, exposures: Any, factor_covariance: Any, history: tuple[str, Any]
) -> tuple[list[tuple[str, list[Column]]], Axis | None]:
    """The tables of one date, and the assets in the user's order. Those are None if only the history names them."""
    tables: dict[str, list[Column]] = {}
    axis = None
    if assets is not None:
        has_labels = library_of(assets) == "pandas"
        order = None if has_labels else _tables.order_of_risk(covariance, exposures, history[1])
        tables["assets"], axis = _tables.assets_table(assets, order)
    names = None if axis is None else axis.names
    if covariance is not None:
        tables["covariance"], covered = _tables.covariance_table("covariance", covariance, names)
        if axis is None and covered:
            tables["assets"], _ = _tables.assets_table({"asset": covered, "alpha": np.zeros(len(covered))})
            axis = Axis(
                covered, None, {} if _tables.is_bare(covariance) else own_labels(_tables.headers_of("", covariance))
            )
        elif covered and names and set(covered).isdisjoint(names):
            raise DataError(
                f"assets has labels such as `{names[0]}`, and the risk only others such as `{covered[0]}`; index "
                "assets by the same labels, or put those in a column `asset`"
            )
    if axis is None and (history[1] is None or covariance is not None or exposures is not None):
        raise DataError("give `assets`, with a covariance, a factor model, returns or prices")
    factors: list[str] = []
    is_unlabelled = _tables.is_bare(factor_covariance)
    if factor_covariance is not None and not is_unlabelled:
        tables["factor_covariance"], factors = _tables.covariance_table("factor_covariance", factor_covariance, None)
    if exposures is not None and axis is not None:
        tables["exposures"], factors = _tables.exposures_table(exposures, axis, factors)
    if is_unlabelled:
        tables["factor_covariance"], _ = _tables.covariance_table(
            "factor_covariance", factor_covariance, factors or None
        )
    if history[1] is not None:
        tables[history[0]] = _tables.history_table(*history, None if axis is None else axis.names)
    return list(tables.items()), axis


def history_axis(data: _native.Data, what: str, history: Any) -> Axis:
    """The assets that the importer found: in the order of a wide table's columns, or else sorted."""
    found = set(data.history()[0])
    given = _tables.history_labels(what, history)
    is_long = (
        not _tables.is_bare(history)
        and getattr(history, "ndim", 2) == 2
        and _tables.has_columns(what, history, "asset")
    )
    in_order = [] if is_long else [name for name in dict.fromkeys(labels(given)) if name in found]
    return Axis([*filter(None, in_order), *sorted(found.difference(in_order))], None, own_labels(given))


def universe_of(handle: _native.Handle, library: str, own: Mapping[str, Any]) -> Universe:
    """That of a problem of a data set, in the engine's order."""
    return Universe(Axis(_native.call("get$assets", [handle], None), None, own), library)


def restore(snapshot: dict[str, Any], axis: Axis, library: str, absent: frozenset[str]) -> Problem:
    summary = json.loads(snapshot["summary"])
    tables = [(name, again(columns)) for name, columns in snapshot["tables"].items()]
    data = _native.Data.of_one_date(tables, summary["date"], said())
    handle, book, _ = data.problem(None, json.dumps(summary["plan"]), None)
    return Problem._of(handle, Universe(axis, library, absent), book)
