"""What a market declares: its gates, and the series that it reads."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

from evaopt.errors import PluginError
from evaopt.study.hours import Hours

REAL_TIME = "real_time"
PER_BLOCK = "per MW and block"


@dataclass(frozen=True)
class Gate:
    """A deadline for decisions, on the local clock, counted back from the day on which the horizon starts.

    Markets that name the same gate share it, and the earliest closing time holds. A gate may close inside the horizon.
    Its bids then cover only the periods that have not begun, and may depend on the cars and prices seen so far.

    Attributes:
        name: Also its column in a tree file.
        closes: The local time of the deadline.
        days_before: How many days before the horizon's first it falls.
        day_starts_at: The local time at which the day that it clears begins. `days_before` counts from that date.
        lead_minutes: In place of `closes`: the gate closes this long before every period. Each closing is named after
            the start of its period, such as `intraday_1400`, or `intraday_1400_2` if that time comes again. Products
            and series name the gate itself, and tree and bid files name its closings.
        minutes: The length of those periods, which begin afresh each day at `day_starts_at`.

    Example:
        >>> import datetime
        >>> Gate("day_ahead", datetime.time(10)).days_before
        1
        >>> Gate("intraday", lead_minutes=30, minutes=15).closes is None
        True
    """

    name: str
    closes: dt.time | None = None
    days_before: int = 1
    day_starts_at: dt.time = dt.time(0)
    lead_minutes: float | None = None
    minutes: int = 60

    def __post_init__(self) -> None:
        if (self.closes is None) == (self.lead_minutes is None):
            raise PluginError(f"the gate '{self.name}' needs either `closes` or `lead_minutes`, and not both.")
        if self.lead_minutes is not None and not self.lead_minutes >= 0:
            raise PluginError(f"the gate '{self.name}' needs `lead_minutes` of 0 or more, not {self.lead_minutes}.")
        if self.minutes not in range(1, 1441):
            raise PluginError(f"the gate '{self.name}' needs `minutes` from 1 to 1440, not {self.minutes!r}.")


@dataclass(frozen=True)
class Series:
    """A number for each step that a market reads from the price files or from `[constants]`.

    Attributes:
        name: Its column in the files, or its key under `[constants]`.
        units: "per MWh", "per MW and hour", "per MW and block", "share", "MW", "kW", "MWh", "kWh", "kg per MWh",
            "hours", "Hz" or "1". Nothing is converted.
        gate: A value is public once this gate has cleared for its period; in real time, when its step ends.
        required: Whether a study must give it.
        limits: The lowest and highest value that a study may give. Beyond the defaults, the solver loses the other
            numbers in rounding.
        fallback: The name of the series that stands in where an optional one is not given. If that is an auction's
            price, this one is forecast by how far it strays from it.
        known: Whether it is known in advance, as a tariff is. It is then read for the horizon, and never forecast.
        hours: If given, the series exists only in these `Hours`. In all others it may be blank, and reads as 0.

    Example:
        >>> Series("imbalance_price", "per MWh").gate
        'real_time'
    """

    name: str
    units: str
    gate: str = REAL_TIME
    required: bool = True
    limits: tuple[float, float] = (-1e9, 1e9)
    fallback: str | None = None
    known: bool = False
    hours: tuple[Hours, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "hours", as_tuple(self.hours))


def as_tuple(hours: Hours | Iterable[Hours]) -> tuple[Hours, ...]:
    listed = (hours,) if isinstance(hours, Hours) else tuple(hours)
    if not all(isinstance(each, Hours) for each in listed):
        raise PluginError(f"`hours` takes one `Hours` or a list of them, not {hours!r}.")
    return listed


SITE_LOAD = Series("site_load", "kW", required=False)  # what else draws behind the connection, less what is generated


def anchor_of(series: Series, among: Iterable[Series]) -> str | None:
    """The auction's price that a real-time price moves with, or a later auction's that names it as its fallback."""
    cleared = {each.name: each for each in among if each.gate != REAL_TIME}
    leading = {name: each for name, each in cleared.items() if each.fallback not in cleared}
    if series.fallback in leading and leading[series.fallback].gate != series.gate:
        return series.fallback
    alike = [name for name, each in leading.items() if each.units == series.units == "per MWh"]
    return min(alike, default=None) if series.gate == REAL_TIME else None


class Declaring(Protocol):
    """As much of a market as its desk needs to know."""

    @property
    def name(self) -> str: ...

    def series(self) -> Sequence[Series]: ...
