"""What a plugin implements to steer the cars in its own way."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import pandas as pd

from evaopt.arrays import Floats


@dataclass(frozen=True, eq=False)
class Situation:
    """All that a `Policy` may know at one moment. Times are local, and energies and powers are at the meter.

    Attributes:
        time: Now, which may lie inside a step.
        until: The end of the step. The decision holds until then, unless the policy is asked again.
        cars: A row for each plugged-in session, by its id, in order of arrival. Its figures are for one car of its
            `count`: `departure` as declared, `hours_left` until then, `needed_kwh`, the charger's `max_kw` and
            `max_discharge_kw`, `battery_kwh` and `soc` (NaN if unknown), and `least_kw` and `most_kw`, between which
            it must draw until the step ends. Below `least_kw` it would miss its target, or pass its floor.
        bought_kw: The energy that the fleet has bought for this step, less what it has sold.
        room_kw: The most that the fleet is expected to have behind the site limit in this step; infinite without one.
        awards_kw: A column for each product, and a row for each step from this one to the horizon's end.
        series: Likewise each price and other series: as it cleared where that is public, and else its forecast.
    """

    time: pd.Timestamp
    until: pd.Timestamp
    cars: pd.DataFrame
    bought_kw: float
    room_kw: float
    awards_kw: pd.DataFrame
    series: pd.DataFrame
    _list_futures: Callable[[], list[tuple[float, pd.DataFrame]]] = field(default=list, repr=False)

    @cached_property
    def futures(self) -> list[tuple[float, pd.DataFrame]]:
        """The plan's scenarios: each one's probability, and the cars that are still to come in it.

        Those have an `arrival`, and the columns of `cars` apart from `least_kw` and `most_kw`.
        """
        return self._list_futures()


class Policy(ABC):
    """Decides what the plugged-in cars draw. Its `name` becomes a choice of `--policy`.

    evaopt moves a setpoint that a charger, a driver's need or the site limit rules out, and shares the reserves that
    were sold among the cars that have room. A backtest makes a new instance for each day and approach.

    Attributes:
        name: The `NAME` of `--policy NAME`.

    Example:
        >>> class EvenPace(Policy):
        ...     name = "even-pace"
        ...
        ...     def decide(self, now):
        ...         return now.cars["needed_kwh"] / now.cars["hours_left"]
    """

    name: ClassVar[str]

    @abstractmethod
    def decide(self, now: Situation) -> "pd.Series | Mapping[str, float] | Sequence[float] | Floats":
        """Set each car's power. It is called as each step begins, and may be called again when cars have plugged in.

        Args:
            now: What is known.

        Returns:
            The kW that each car draws while it is plugged in, before any call of a reserve; negative to discharge.
            A Series or a dict goes by the cars' ids, and a list by their order.
        """

    def bid(self, now: Situation, product: str, start: pd.Timestamp, planned_kw: float) -> float:
        """Size one bid whose gate closes now, such as a reserve that is offered in real time.

        Args:
            now: What is known.
            product: The product's name.
            start: When its delivery begins.
            planned_kw: What the plan bids; 0 in real time, for which it has no bid.

        Returns:
            The size in kW, which is then cut to what the market's rules allow; by default, the plan's.
        """
        return planned_kw
