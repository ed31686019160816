from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any, final

__all__ = [
    "Data",
    "Handle",
    "backtest",
    "bench",
    "call",
    "frontier",
    "latest_date",
    "main",
    "returns_from_prices",
    "save",
    "snapshot",
    "trades",
    "VERSION",
]

_Path = str | PathLike[str]
_Tick = Callable[[int, int], None] | None
_Contender = tuple[_Path, str | None, Callable[[Handle], Any] | None, list[tuple[str, str]]]

VERSION: str

@final
class Handle: ...

@final
class Data:
    @staticmethod
    def open(folder: _Path | None) -> Data: ...
    @staticmethod
    def of_tables(given: Sequence[tuple[str, Sequence[tuple[str, str, Any, Any]]]], on: str | None) -> Data: ...
    def dates(self) -> list[str]: ...
    def problem(self, on: str | None, plan: str) -> tuple[Handle, list[str]]: ...

def call(name: str, arguments: Sequence[Any], tick: _Tick) -> Any: ...
def backtest(data: Data, strategy: _Contender, plan: str, tick: _Tick) -> dict[str, Any]: ...
def bench(data: Data, strategies: Sequence[_Contender], plan: str, tick: _Tick) -> dict[str, Any]: ...
def frontier(problem: Handle, points: int, effort: int, tick: _Tick) -> dict[str, Any]: ...
def trades(
    problem: Handle, weights: Any, value: float | None, lot: float | None, max_cash: float | None
) -> dict[str, Any]: ...
def latest_date(table: tuple[str, Sequence[tuple[str, str, Any, Any]]]) -> str | None: ...
def snapshot(problem: Handle) -> dict[str, Any]: ...
def save(command: str, folder: _Path, files: Sequence[tuple[str, bytes]]) -> None: ...
def returns_from_prices(prices: bytes, assets: Sequence[str]) -> bytearray: ...
def main(launcher: Sequence[str], arguments: Sequence[str]) -> int: ...
