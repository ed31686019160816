"""Today's trades for many accounts."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

from . import _native
from ._bridge import plan, ticking, warn
from ._columns import day, frame
from .dataset import Dataset
from .hints import Day, Frame, Path, Setting, Table
from .holdings import Book, given_book, small_table
from .mandates import MandateLike
from .results import Orders
from .strategies import contender, dataset_of


class Accounts(Orders):
    """The trades of many accounts. Every table but `net` has `account` in front, as text."""

    _command = "accounts"

    def _table(self, name: str) -> Frame:
        stored = _native.stored_table(name, dict(self._outcome["files"])[f"{name}.parquet"])
        return frame(stored["tables"]["table"], self._library, self._labels)

    @cached_property
    def accounts(self) -> Frame:
        """A row per account: `status`, `value`, `objective`, `lower_bound`, `turnover`, `tax`, `seconds`, `error`."""
        return self._table("accounts")

    @cached_property
    def net(self) -> Frame:
        """The orders netted by asset."""
        return self._table("net")


def rebalance(
    strategy: Path,
    data: Dataset | Path | None = None,
    *,
    accounts: Book,
    account_settings: Path | Table | None = None,
    mandate: MandateLike = None,
    parameters: Mapping[str, Setting] | None = None,
    date: Day | None = None,
    lot: float | None = None,
    max_cash: float | None = None,
    out: Path | None = None,
    shard: tuple[int, int] | None = None,
    seed: int = 0,
    threads: int | None = None,
    max_seconds: float | None = None,
    progress: bool | None = None,
) -> Accounts:
    """Rebalances many accounts on one market, as `graspfolio rebalance --accounts` does.

    A bad account raises nothing: it has the status `failed`, and a `Note` names it. The arguments that are not listed
    here are those of `backtest`.

    Args:
        strategy: The name of a bundled script, a Rhai file, or Rhai text.
        accounts: A file or a table of holdings with a column `account`, or `Holdings` of one, which may add `recent`.
        account_settings: A file or a table with a row per account, and a column per mandate key or `exclude`.
        date: By default the last.
        lot: Shares in a round lot; by default the data's `lot_size`, or else 1.
        max_cash: The share of an account that may be left in cash to keep a limit.
        out: A folder for the results, in which the same call resumes.
        shard: `(K, N)` does only every N-th account, from the K-th.
    """
    dataset = dataset_of(data)
    book = given_book(accounts, None)
    trading = {"lot": lot, "max_cash": max_cash, "account_settings": small_table("account_settings", account_settings)}
    flags = plan(mandate, book.plan, shard=shard, seed=seed, threads=threads, max_seconds=max_seconds, **trading)
    script = contender(strategy, parameters or {}, dataset)
    with ticking("accounts", progress) as tick:
        outcome = _native.rebalance(dataset._data, script, flags, book.table, (day(date), out), tick)
    done = Accounts(outcome, dataset._library, dataset._labels)
    warn(done.notes)
    return done
