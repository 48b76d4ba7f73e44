"""What a controller is shown, and what it answers. Nothing here holds anything that is unknown at the time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from evaopt.arrays import Floats, Ints
from evaopt.backtesting.day_markets import DayMarkets
from evaopt.backtesting.forecast import Forecast
from evaopt.fleet.sessions import Sessions


@dataclass(frozen=True, eq=False)
class DayPlan:
    """What is known when the day begins."""

    markets: DayMarkets  # on the forecast's series
    forecast: Forecast
    decisions: Floats  # the plan's bids, as the values of the markets' decisions
    delivers_first: bool = False  # whether to hold every reserve that can be held, even where falling short would pay

    @property
    def is_limited(self) -> bool:
        """Whether a site limit or a feeder may keep energy from a driver."""
        return self.markets.options.site_limit_kw is not None or self.markets.feeder is not None


@dataclass(frozen=True, eq=False)
class ControlState:
    """What is known at one moment."""

    step: int
    cars: Sessions  # plugged in by now and as declared, in order of arrival. `start_kwh` is from before this step
    decisions: Floats  # a value for each of `bid_columns`; NaN where the gate is still open
    past_kw: Floats  # each of the markets' totals, and then what each leg held, in the steps so far
    series: Mapping[str, Floats] = field(default_factory=dict)  # what has become public in the day; NaN elsewhere
    elapsed: float = 0.0  # the share of the step that has passed
    done_kw: Floats | None = None  # in that share, laid out as `Powers.kw`


@dataclass(frozen=True, eq=False)
class Powers:
    """Means over the whole step, with a value for each car that is plugged in."""

    kw: Floats  # a row each for charging, discharging and, if the controller assigns them, every leg held
    called_share: Floats | None = None  # for each leg, the call that those powers allow for
    newcomers_laxity_hours: float = np.inf  # until the next decision, a car that plugs in with no more charges at once


class Controller(ABC):
    """Steers the plugged-in cars through one day. The simulator corrects whatever a charger or a driver rules out."""

    def __init__(self, plan: DayPlan) -> None:
        self.plan = plan

    @property
    def label(self) -> str:
        """For messages."""
        return type(self).__name__

    @abstractmethod
    def decide(self, now: ControlState) -> Powers:
        """Called as each step begins, and within it if `decides_again` says so."""

    def decides_again(self, since: float, until: float, has_newcomers: bool) -> bool:
        """Whether to decide again within a step, at the time `until`. The last decision was at `since`."""
        return False

    def bid(self, now: ControlState, closing: Ints) -> Floats:
        """The values of those of `now.decisions` whose gate closes now. A plan has none for a real-time offer."""
        return np.pad(self.plan.decisions, (0, len(now.decisions) - len(self.plan.decisions)))[closing]


MakeController = Callable[[DayPlan], Controller]
