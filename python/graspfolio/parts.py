"""The parts of heuristics. Each is the script function of the same name, with assets by label."""

from __future__ import annotations

from . import _native
from ._bridge import Native, call
from ._universe import Universe
from .hints import Chosen, Label, PerAsset, Vector
from .results import Solution


class Rng(Native):
    """A Mersenne Twister stream. Without a seed, inside a back-test, it follows from the run's seed and the date."""

    def __init__(self, seed: int | None = None) -> None:
        self._handle = call("new_rng") if seed is None else call("new_rng", seed)

    def uniform(self) -> float:
        """A draw from 0 up to 1."""
        return float(self._call("uniform"))

    def normal(self) -> float:
        """A standard normal draw."""
        return float(self._call("normal"))

    def below(self, count: int) -> int:
        """A whole number from 0 to `count - 1`."""
        return int(self._call("below", count))


class Swap(Native):
    """A move of one or two assets.

    Attributes:
        value: The estimated change of merit. Negative is a gain.
        assets: The assets that move.
        added: The one that comes in, or None.
        dropped: The one that goes out, or None.
    """

    def __init__(self, handle: _native.Handle, universe: Universe) -> None:
        self._handle = handle
        added, dropped = self._get("added"), self._get("dropped")
        self.value: float = self._get("value")
        self.assets: list[Label] = [universe.labels[place] for place in self._get("assets")]
        self.added: Label | None = None if added is None else universe.labels[added]
        self.dropped: Label | None = None if dropped is None else universe.labels[dropped]


class Portfolio(Native):
    """A set of names with its best weights, from `Problem.fit` or `Problem.construct`."""

    def __init__(self, handle: _native.Handle, universe: Universe) -> None:
        self._handle = handle
        self._universe = universe

    def _next(self, name: str, *arguments: object) -> Portfolio:
        return Portfolio(self._call(name, *arguments), self._universe)

    @property
    def weights(self) -> Vector:
        """A weight for each asset."""
        return self._universe.shown(self._get("weights"), "weight")

    @property
    def names(self) -> list[Label]:
        """The assets held."""
        return [self._universe.labels[place] for place in self._get("names")]

    @property
    def objective(self) -> float:
        """The objective with its charges."""
        return float(self._get("objective"))

    @property
    def merit(self) -> float:
        """What a search lowers: the objective, plus a steep charge for broken limits."""
        return float(self._get("merit"))

    @property
    def feasible(self) -> bool:
        """Whether it keeps the mandate."""
        return bool(self._get("feasible"))

    @property
    def on_floor(self) -> bool:
        """Whether the tracking-error floor makes it take more risk than it would choose."""
        return bool(self._get("on_floor"))

    def beats(self, other: Portfolio) -> bool:
        """Whether its merit is lower by more than the error of a solve."""
        return bool(self._call("beats", other))

    def swaps(self, count: int = 10, frozen: Chosen | None = None, candidates: Chosen | None = None) -> list[Swap]:
        """The best estimated moves. The `frozen` assets stay, and only `candidates` may come in."""
        universe = self._universe
        lists = {"frozen": universe.numbers("frozen", frozen), "candidates": universe.numbers("candidates", candidates)}
        return [Swap(handle, universe) for handle in self._call("swaps", {"count": count, **lists})]

    def add_values(self) -> Vector:
        """The estimated change of merit from adding each asset; NaN where that is no move."""
        return self._universe.shown(self._call("add_values"))

    def drop_values(self) -> Vector:
        """The same from dropping each name."""
        return self._universe.shown(self._call("drop_values"))

    def swap_values(self, name: Label) -> Vector:
        """The same from dropping `name` and adding each asset in its place."""
        return self._universe.shown(self._call("swap_values", self._universe.number("name", name)))

    def after(self, swap: Swap) -> Portfolio:
        """The portfolio after a swap, with its weights solved again."""
        return self._next("after", swap)

    def perturb(self, rng: Rng, strength: int) -> Portfolio:
        """Swaps so many names, drawn at random, for outsiders."""
        return self._next("perturb", rng, strength)

    def riskier(self, rng: Rng, bets: int = 1) -> Portfolio:
        """Reaches the floor by other bets. Off the floor nothing changes."""
        return self._next("riskier", rng, bets)

    def distance(self, other: Portfolio) -> int:
        """The fewest adds, drops and swaps between the two sets of names."""
        return int(self._call("distance", other))

    def path_to(self, guide: Portfolio) -> list[Portfolio]:
        """The portfolios between this one and `guide`."""
        return [Portfolio(handle, self._universe) for handle in self._call("path_to", guide)]

    def __repr__(self) -> str:
        return str(self._call("to_string"))


class ElitePool(Native):
    """At most `size` portfolios, any two of them at least `distance` names apart."""

    def __init__(self, size: int = 8, distance: int = 2) -> None:
        self._handle = call("elite_pool", {"size": size, "distance": distance})
        self._universe: Universe

    def admit(self, portfolio: Portfolio) -> bool:
        """Offers a portfolio, and gives whether it got in."""
        self._universe = portfolio._universe
        return bool(self._call("admit", portfolio))

    def pick(self, portfolio: Portfolio, rng: Rng) -> Portfolio | None:
        """A member drawn in proportion to its distance from `portfolio`; None if none has other names."""
        handle = self._call("pick", portfolio, rng)
        return None if handle is None else Portfolio(handle, self._universe)

    @property
    def members(self) -> list[Portfolio]:
        """The best first."""
        return [Portfolio(handle, self._universe) for handle in self._get("members")]


class Search(Native):
    """The stopping rules of a search, from `Problem.search`.

    Attributes:
        best: The best that was reported; None before the first.
    """

    def __init__(self, handle: _native.Handle, universe: Universe) -> None:
        self._handle = handle
        self._universe = universe
        self.best: Portfolio | Solution | PerAsset | None = None

    def goes_on(self) -> bool:
        """Whether to take another step, which it counts."""
        return bool(self._call("goes_on"))

    def report(self, portfolio: Portfolio | Solution | PerAsset) -> bool:
        """Shows it a portfolio or weights, and gives whether that is the best so far. `bench` times each new best."""
        is_best = bool(self._call("report", self._universe.vector("the portfolio", portfolio)))
        if is_best:
            self.best = portfolio
        return is_best

    @property
    def steps(self) -> int:
        """The steps begun so far."""
        return int(self._get("steps"))

    @property
    def stop(self) -> str | None:
        """The rule that ends it; None while none does."""
        reason: str | None = self._get("stop")
        return reason
