"""A reserve product as a market describes it. The core finds the cars that hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from pydantic import Field

from evaopt.arrays import Floats
from evaopt.errors import PluginError
from evaopt.markets.declarations import Series
from evaopt.study.schema import Options

Group = Mapping[str, Sequence[object]]  # a column of the sessions, and the values that belong; empty for all cars


class ReserveOptions(Options):
    """The keys that every reserve market has."""

    shortfall_multiplier: float = Field(
        3.0, gt=1, description="A promised MW that is not held costs this many times its capacity price."
    )
    shortfall_floor: float = Field(0.0, ge=0, description="Least that a missing MW costs, per hour.")
    min_bid_mw: float = Field(0.1, ge=0, description="Smallest bid other than 0.")
    bid_step_mw: float = Field(0.1, ge=0, description="Bids are multiples of this; 0 allows any size.")


@dataclass(frozen=True)
class Leg:
    """One direction of a reserve: "up" draws less power, "down" draws more."""

    direction: Literal["up", "down"]
    power_factor: float = 1.0  # kW of headroom for each kW held
    endurance_hours: float = 0.0  # kWh in the battery, or room for them, for each kW held
    called_share: Series | Floats | float = 0.0  # mean share of the held power that is called
    energy_price: Series | None = None  # paid for called energy when up, charged when down

    def __post_init__(self) -> None:
        if self.direction not in ("up", "down"):
            raise PluginError(f"a leg's direction is 'up' or 'down', not {self.direction!r}.")
        if not (self.power_factor > 0 and self.endurance_hours >= 0):
            raise PluginError("a leg needs a power factor above 0 and an endurance of 0 or more.")


@dataclass(frozen=True)
class Reserve:
    """Capacity that is bid at a gate, and paid at the series that has the product's name."""

    name: str
    gate: str
    legs: Sequence[Leg]
    minutes: int = 60
    eligible: Group = field(default_factory=dict)
    has_capacity_price: bool = True  # if not, only called energy is paid, and a missing MW costs `shortfall_floor`

    @property
    def capacity_price(self) -> Series:
        return Series(self.name, "per MW and hour", gate=self.gate)

    @property
    def buy_back_price(self) -> Series:
        return Series(f"{self.name}_real_time", "per MW and hour", required=False)

    def series(self) -> list[Series]:
        """Every series that the product reads."""
        of_legs = (series for leg in self.legs for series in (leg.called_share, leg.energy_price))
        own = [self.capacity_price, self.buy_back_price] if self.has_capacity_price else []
        return [*own, *(each for each in of_legs if isinstance(each, Series))]
