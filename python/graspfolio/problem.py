"""One date's problem, with the primitives that scripts have."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, Literal, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from . import _limits, _native, _tables
from ._bridge import Native, Remark, plain, plan, remarks, said, ticking, warn
from ._columns import again, day, frame, library_of
from ._gather import gather, history_axis, universe_of
from ._tables import Axis
from ._universe import Universe
from .errors import DataError, UsageError
from .hints import (
    Chosen,
    Day,
    Estimator,
    Frame,
    ImportFlags,
    Label,
    Path,
    PerAsset,
    Realised,
    Table,
    TaxLot,
    Unknown,
    Vector,
    View,
)
from .holdings import Book, given_book
from .mandates import Mandate, MandateLike
from .parts import Portfolio, Rng, Search
from .results import Check, Frontier, Relaxation, Solution, Trades

Weights: TypeAlias = PerAsset | Solution | Portfolio
"""A portfolio: its weights, or a result that has them."""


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
        assets: Table | None = None,
        *,
        covariance: Table | None = None,
        exposures: Table | None = None,
        factor_covariance: Table | None = None,
        returns: Table | None = None,
        prices: Table | None = None,
        mandate: MandateLike = None,
        holdings: Book | None = None,
        date: Day | None = None,
        returns_per_year: float | None = None,
        read_as: ImportFlags | None = None,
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
        self, data: _native.Data, axis: Axis, library: str, date: Day | None, mandate: object, holdings: Book | None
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

    def _add_limits(self, settings: Mapping[str, object]) -> None:
        if settings:
            self._handle = self.with_mandate(cast(Mandate, settings))._handle

    def _model_of(self, covariance: Table) -> Problem:
        """The problem of a second covariance. One without labels is in the order of `assets`."""
        names = self._universe.axis.names
        assets = dict.fromkeys(names, 0.0) if _tables.is_bare(covariance) else None
        return Problem(assets, covariance=covariance, mandate="plain", date=self.date)

    @classmethod
    def _of(cls, handle: _native.Handle, universe: Universe, book: _native.Handle | None = None) -> Problem:
        problem = cls.__new__(cls)
        problem._handle = handle
        problem._universe = universe
        problem._book = book
        problem.notes = []
        return problem

    def _copy(self, name: str, *arguments: object) -> Problem:
        return self._of(self._call(name, *arguments), self._universe, self._book)

    def _measure(self, name: str, weights: Weights) -> float:
        return float(self._call(name, self._universe.vector("the portfolio", weights)))

    def __reduce__(self) -> tuple[object, ...]:
        universe = self._universe
        return restore, (_native.snapshot(self._handle, self._book), universe.axis, universe.library, universe.absent)

    def save(self, path: Path) -> None:
        """Writes the market, the mandate and the book to one file, which `load` and `graspfolio solve` read."""
        _native.save_problem(self._handle, path)

    @classmethod
    def load(cls, path: Path) -> Problem:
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
    def assets(self) -> list[Label]:
        """The assets' labels, in the order of every vector."""
        return list(self._universe.own_labels)

    @property
    def alpha(self) -> Vector:
        """Each asset's alpha."""
        return self._universe.shown(self._get("alpha"), "alpha")

    @property
    def benchmark(self) -> Vector:
        """The benchmark's weights; zeros without one."""
        return self._universe.shown(self._get("benchmark"), "benchmark_weight")

    @property
    def holdings(self) -> Vector:
        """The drifted weights of the assets still in the universe; zeros from cash."""
        return self._universe.shown(self._get("holdings"), "weight")

    @property
    def reading(self) -> Frame:
        """A row for each of the book's, as `graspfolio holdings` shows them, with its `role` and the `reason`."""
        return frame(_native.reading(self._handle, self._book)["tables"]["reading"], self._universe.library)

    @property
    def from_cash(self) -> bool:
        """Whether there is no book yet."""
        return bool(self._get("from_cash"))

    @property
    def variances(self) -> Vector:
        """Each asset's annual variance."""
        return self._universe.shown(self._get("variances"), "variance")

    @property
    def mandate(self) -> Mandate:
        """Every key; None where a limit is off."""
        return cast(Mandate, self._get("mandate"))

    @property
    def columns(self) -> list[str]:
        """The names of the data's columns."""
        return list(self._get("columns"))

    def column(self, name: str) -> Vector:
        """A column of the data. One that lies in the future is an error."""
        return self._universe.shown(self._call("column", name), name)

    def exposure(self, factor: str) -> Vector:
        """Each asset's exposure to a factor of the risk model."""
        return self._universe.shown(self._call("exposure", factor), factor)

    def covariance_times(self, vector: PerAsset) -> Vector:
        """The covariance times a vector."""
        return self._universe.shown(self._call("covariance_times", self._universe.vector("the vector", vector)))

    def past_return(self, periods: int, skip: int = 0) -> Vector:
        """Each asset's compounded return over `periods` rows that end `skip` rows before the date; NaN without any."""
        return self._universe.shown(self._call("past_return", periods, skip))

    def past_volatility(self, periods: int) -> Vector:
        """Each asset's standard deviation per row, over the last `periods` rows."""
        return self._universe.shown(self._call("past_volatility", periods))

    def past_returns(self, periods: int) -> Frame | NDArray[np.float64]:
        """The last `periods` rows of returns, oldest first, with a column per asset."""
        universe = self._universe
        rows = [universe.ordered(np.frombuffer(row)) for row in self._call("past_returns", periods)]
        values = np.array(rows).reshape(len(rows), len(universe.order))
        return (
            import_module("pandas").DataFrame(values, columns=universe.index)
            if universe.library == "pandas"
            else values
        )

    def with_alpha(self, alpha: PerAsset) -> Problem:
        """A copy with other alphas, one for every asset."""
        return self._copy("with_alpha", self._universe.vector("alpha", alpha, complete=True))

    def with_column(self, name: str, values: PerAsset) -> Problem:
        """A copy with a column of numbers added or replaced, for a curve or a limit to read."""
        return self._copy("with_column", name, self._universe.vector(name, values, complete=True))

    def with_mandate(self, settings: Mandate) -> Problem:
        """A copy with some keys changed. A back-test still judges by its own mandate.

        A limit on risk may have a function as its `risk`, which takes weights and returns a value and its slopes; a
        table with a column per asset as its `scenarios`; or a covariance or another `Problem` as its `model`.
        """
        return self._copy("with_mandate", _limits.attached(settings, self._universe, self._model_of))

    def with_risk(
        self,
        method: Estimator = "pca",
        *,
        periods: int | None = None,
        half_life: float | None = None,
        factors: int | None = None,
        **unknown: Unknown,
    ) -> Problem:
        """A copy with risk estimated from past returns.

        Args:
            method: `pca`, `sample`, `ewma` or `ledoit_wolf`.
            periods: The rows of history, by default two years'.
            half_life: For `ewma`, in rows.
            factors: For `pca`, the number of components.
        """
        options = {"method": method, "periods": periods, "half_life": half_life, "factors": factors}
        return self._copy("with_risk", {**options, **unknown})

    def with_appetite(self, factor: float) -> Problem:
        """A copy in which alpha and every cost weigh `factor` times as much against variance."""
        return self._copy("with_appetite", factor)

    def for_most_return(self, risk: float | None = None) -> Problem:
        """A copy whose optimum has the most net return at a tracking error of at most `risk`."""
        return self._copy("for_most_return", risk)

    def unlimited(self) -> Problem:
        """A copy that is long only and fully invested, with no other limit and no cost in the objective."""
        return self._copy("unlimited")

    def for_nearest(self, target: Weights) -> Problem:
        """A copy whose optimum keeps the hard limits with the least tracking error to `target`."""
        return self._copy("for_nearest", self._universe.vector("the portfolio", target))

    def black_litterman(
        self,
        views: Mapping[Any, float] | Vector | Sequence[View],
        *,
        confidence: float = 0.5,
        risk_aversion: float = 2.5,
    ) -> Vector:
        """The annual alpha that views make: the blended returns, less those that the benchmark implies.

        Args:
            views: Expected annual returns by asset, or a list of dicts, each with the weights of its `assets`, their
                `expected` return, and perhaps its own `confidence`.
            confidence: From 0 to 1. A lone view moves its return by this share.
            risk_aversion: The benchmark's expected annual return over its variance.
        """
        if not isinstance(views, Sequence):
            pairs = ((asset, float(expected)) for asset, expected in cast(Mapping[Label, float], views).items())
            views = [View(assets={asset: 1}, expected=own) for asset, own in pairs if not np.isnan(own)]
        placed = [{**view, "assets": self._universe.vector("a view", view.get("assets"))} for view in views]
        options = {"confidence": confidence, "risk_aversion": risk_aversion}
        return self._universe.shown(self._call("black_litterman", placed, options), "alpha")

    def risk_budgets(self, budgets: PerAsset | None = None) -> Vector:
        """The long weights whose shares of total variance follow `budgets`, which are equal by default."""
        given = np.frombuffer(self._get("investable")) if budgets is None else self._universe.vector("budgets", budgets)
        return self._universe.shown(self._call("risk_budgets", given), "weight")

    def risk_contributions(self, weights: Weights) -> Vector:
        """Each asset's share of a portfolio's total variance."""
        return self._universe.shown(self._call("risk_contributions", self._universe.vector("the portfolio", weights)))

    def cluster_order(self, assets: Chosen | None = None) -> list[Label]:
        """The assets in the order of their tree under single linkage, as hierarchical risk parity takes them."""
        universe = self._universe
        if assets is None:
            is_investable = np.append(np.frombuffer(self._get("investable")), 0)
            assets = is_investable[universe.order] == 1
        return [universe.labels[place] for place in self._call("cluster_order", universe.numbers("assets", assets))]

    def declare_model(self) -> Problem:
        """In a back-test, has this date judged by the alpha, the risk and the further limits on risk of this copy."""
        return self._copy("declare_model")

    def record(self, name: str, value: float | str) -> None:
        """In a back-test, records a value as a column of `periods`."""
        _native.call("record", [name, plain(value)], None)

    def report(self, weights: Weights) -> None:
        """In a bench, reports a portfolio for the trace of quality against time."""
        self._call("report", self._universe.vector("the portfolio", weights))

    def _solve(self, name: str, arguments: list[object], progress: bool | None = None) -> Solution:
        with ticking("solving", progress) as tick:
            handle = _native.call(name, [self._handle, *map(plain, arguments)], tick)
        return Solution(handle, self._universe, has_proof=name != "solve_qp")

    def optimize(
        self,
        *,
        effort: int | None = None,
        gap: float | None = None,
        seconds: float | None = None,
        start: Weights | None = None,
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

    def polish(
        self,
        weights: Weights,
        *,
        effort: int | None = None,
        gap: float | None = None,
        seconds: float | None = None,
        relax: Sequence[str] | None = None,
        log: bool = False,
        **unknown: Unknown,
    ) -> Solution:
        """Improves a portfolio to the nearest local optimum, or repairs one that is not feasible.

        The options are those of `optimize`.
        """
        options = {"effort": effort, "gap": gap, "seconds": seconds, "relax": relax, "log": log, **unknown}
        return self._solve("polish", [self._universe.vector("the portfolio", weights), options])

    def least_breach(self, keep: Sequence[str] = ()) -> Vector | None:
        """The weights that break the hard limits least and keep those named; None if even those cannot be met."""
        weights = self._call("least_breach", [keep] if isinstance(keep, str) else keep)
        return None if weights is None else self._universe.shown(weights, "weight")

    def solve_qp(
        self,
        *,
        names: Chosen | None = None,
        around: Weights | None = None,
        alpha_box: PerAsset | None = None,
        turnover_limit: bool | None = None,
        turnover_penalty: bool | None = None,
        tracking_error_cap: bool | None = None,
        min_weight: bool | None = None,
        scenarios: object = None,
        level: float | None = None,
        weight: float | None = None,
        **unknown: Unknown,
    ) -> Solution:
        """Solves the convex part: the objective without turnover, under the budget, the bounds and the bands.

        Args:
            names: Hold only these assets.
            around: A feasible portfolio: keep its names, and with them the whole mandate.
            alpha_box: Take the worst alpha within these widths of `alpha`.
            turnover_limit: Whether to bring in that part of the mandate.
            turnover_penalty: Likewise, with impact.
            tracking_error_cap: Likewise.
            min_weight: Whether to hold each of `names` long, at the minimum or more.
            scenarios: Scenarios of alpha, as `call("sample_scenarios", ...)` gives them, for mean-CVaR.
            level: Their tail is the worst `1 - level`.
            weight: The weight on that tail against the mean.
        """
        universe = self._universe
        options = {
            "turnover_limit": turnover_limit,
            "turnover_penalty": turnover_penalty,
            "tracking_error_cap": tracking_error_cap,
            "min_weight": min_weight,
            "scenarios": scenarios,
            "level": level,
            "weight": weight,
            **unknown,
        }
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

    def check(self, weights: Weights) -> Check:
        """Measures a portfolio against every limit."""
        check = Native()
        check._handle = self._call("check", self._universe.vector("the portfolio", weights))
        parts = [check._get(part) for part in ("feasible", "violations", "limits")]
        return Check(parts[0], parts[1], parts[2], check._call("to_string"), check._get("exceeded"))

    def objective(self, weights: Weights) -> float:
        """Variance, less `lambda` times the active alpha, plus the charges."""
        return self._measure("objective", weights)

    def realised(self, weights: Weights) -> Realised:
        """In a taxable account: `short_term_gain`, `long_term_gain`, `disallowed_loss` and `tax`, as shares of it."""
        return cast(Realised, self._call("realised", self._universe.vector("the portfolio", weights)))

    def tax_lots(self) -> list[TaxLot]:
        """A taxable account's tax lots, in the order of their sale."""
        return list(self._call("tax_lots"))

    def tracking_error(self, weights: Weights) -> float:
        """The annual tracking error that the risk model forecasts."""
        return self._measure("tracking_error", weights)

    def active_share(self, weights: Weights) -> float:
        """One less the overlap with the benchmark."""
        return self._measure("active_share", weights)

    def turnover(self, weights: Weights) -> float:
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
        self, weights: Weights, *, value: float | None = None, lot: float | None = None, max_cash: float | None = None
    ) -> Trades:
        """The orders from the book to `weights`: in whole shares, given a `price` column and the fund's value.

        That is `value`, or what the book's own values or shares give. Ticket costs, impact and participation follow it.
        """
        target = plain(self._universe.vector("the portfolio", weights))
        outcome = _native.trades(self._handle, self._book, target, value, lot, max_cash)
        trades = Trades(outcome, self._universe.library, self._universe.by_name)
        warn(trades.notes)
        return trades

    def desirability(self, consistent: bool = False) -> Vector:
        """The paper's score of each asset, from its risk and its alpha; lower is better."""
        return self._universe.shown(self._call("desirability", {"consistent": consistent}))

    def sample_rcl(self, scores: PerAsset, rng: Rng, size: int = 250, picks: int = 200) -> list[Label]:
        """Draws `picks` assets, each from the `size` of the lowest scores that are not drawn yet."""
        ranking = _native.call("ranking", [plain(self._universe.vector("the scores", scores, True))], None)
        drawn = _native.call("sample_rcl", [ranking, rng._handle, plain({"size": size, "picks": picks})], None)
        return [self._universe.labels[place] for place in drawn]

    def dual_exchange(
        self,
        start: Weights,
        rng: Rng,
        *,
        desired: Chosen | None = None,
        give: PerAsset | None = None,
        receive: PerAsset | None = None,
        names: int | None = None,
        step: float | None = None,
        dust_free: bool | None = None,
        swap: float | None = None,
        budget: int | None = None,
        seconds: float | None = None,
        accept: Literal["bands", "anneal"] | None = None,
        temperature: float | None = None,
        penalty: float | None = None,
        **unknown: Unknown,
    ) -> Vector:
        """The paper's walk from `start`. The script reference explains its options."""
        universe = self._universe
        chances = {"give": universe.vector("give", give, True), "receive": universe.vector("receive", receive, True)}
        options = {
            "desired": universe.numbers("desired", desired),
            **chances,
            "names": names,
            "step": step,
            "dust_free": dust_free,
            "swap": swap,
            "budget": budget,
            "seconds": seconds,
            "accept": accept,
            "temperature": temperature,
            "penalty": penalty,
            **unknown,
        }
        return universe.shown(self._call("dual_exchange", universe.vector("start", start), rng, options), "weight")

    def fit(self, names: Chosen, start: Portfolio | None = None) -> Portfolio:
        """The best weights for these labels, or for a mask, under the whole mandate."""
        numbers = self._universe.numbers("names", names)
        return Portfolio(self._call("fit", numbers, *([] if start is None else [start])), self._universe)

    def construct(
        self,
        scores: PerAsset,
        rng: Rng,
        *,
        length: int | None = None,
        within: float | None = None,
        names: int | None = None,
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

    def call(self, function: str, *arguments: object) -> Any:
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


def restore(snapshot: dict[str, Any], axis: Axis, library: str, absent: frozenset[str]) -> Problem:
    summary = json.loads(snapshot["summary"])
    tables = [(name, again(columns)) for name, columns in snapshot["tables"].items()]
    data = _native.Data.of_one_date(tables, summary["date"], said())
    handle, book, _ = data.problem(None, json.dumps(summary["plan"]), None)
    return Problem._of(handle, Universe(axis, library, absent), book)
