"""What a market declares: its options, gates and series."""

from __future__ import annotations

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from evaopt.errors import PluginError
from evaopt.study.schema import Options

if TYPE_CHECKING:
    import pandas as pd

    from evaopt.arrays import Floats
    from evaopt.markets.desk import Desk
    from evaopt.markets.dispatch import Dispatch
    from evaopt.markets.records import Report

REAL_TIME = "real_time"


@dataclass(frozen=True)
class Gate:
    """A deadline for decisions, on the local clock, counted back from the day on which the horizon starts.

    Markets that name the same gate share it, and the earliest closing time holds.
    """

    name: str
    closes: dt.time
    days_before: int = 1


@dataclass(frozen=True)
class Series:
    """A number for each step that a market reads from the price files or from `[constants]`."""

    name: str
    units: str  # "per MWh", "per MW and hour", "share", "MW"
    gate: str = REAL_TIME  # the values are public once this gate has cleared; in real time, when their step ends
    required: bool = True
    limits: tuple[float, float] = (-1e9, 1e9)  # beyond these, the solver loses the other numbers in rounding
    fallback: str | None = None  # the series that stands in where an optional one is not given


def anchor_of(series: Series, among: Iterable[Series]) -> str | None:
    """The auction's price that a real-time price moves with."""
    auctions = [each for each in among if each.gate != REAL_TIME and series.gate == REAL_TIME]
    named = [each.name for each in auctions if each.name == series.fallback]
    alike = sorted(each.name for each in auctions if each.units == series.units == "per MWh")
    return next(iter(named + alike), None)


OptionsT = TypeVar("OptionsT", bound=Options)


class Market(ABC, Generic[OptionsT]):
    """The rules of one market, written for one scenario. `[markets.NAME]` in a study switches it on."""

    name: ClassVar[str]
    options_type: ClassVar[type[Options]] = Options
    currency: ClassVar[str | None] = None
    settles_energy: ClassVar[bool] = False  # a study has exactly one market that pays for the fleet's baseline

    def __init__(self, options: OptionsT) -> None:
        self.options = options

    def gates(self) -> Sequence[Gate]:
        return ()

    def series(self) -> Sequence[Series]:
        return ()

    def learn(self, history: pd.DataFrame) -> None:
        """Fit something to what was public at the first gate, and keep it on `self`. Runs once, before any scenario.

        `history` has a row for each step (UTC) and a column for each declared series in the files, with NaN for holes.
        """
        return

    def adjust_sessions(self, sessions: pd.DataFrame) -> pd.DataFrame:
        """Change one scenario's sessions before the model is built."""
        return sessions

    @abstractmethod
    def build(self, desk: Desk) -> None:
        """Add this market's positions, constraints and cash terms."""

    def settle_direct(self, desk: Desk, load_kw: Floats) -> None:
        """Record what direct charging pays here, in plain numbers. A market that settles energy must."""
        if self.settles_energy:
            raise PluginError("it settles energy, so it must say in `settle_direct` what direct charging pays.")

    def review(self, dispatch: Dispatch) -> Mapping[str, Report]:
        """More result variables for a dispatched scenario, under any approach. Only here are single cars seen."""
        return {}


AnyMarket = Market[Any]
