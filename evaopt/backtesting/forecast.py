"""What a policy may expect of a day: the auctions' prices, and the plan's scenarios for the rest."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evaopt.arrays import Floats
from evaopt.backtesting.period import operated_sessions
from evaopt.fleet.sessions import Sessions
from evaopt.markets.book import FleetReach
from evaopt.markets.declarations import Series
from evaopt.markets.price_steps import PriceOutlook
from evaopt.model.problem import Problem
from evaopt.scenarios.inputs.series import auction_behind
from evaopt.study.hours import within

_ENOUGH_CARS = 20_000
_FEWEST_FUTURES = 6
_ERROR_KEPT_PER_HOUR, _ERROR_RANGE = 0.75, (-1.0, 3.0)  # as a share of the forecast
_MOST_STRAY = 1.0  # of the auction's price


@dataclass(frozen=True, eq=False)
class Future:
    """One way in which the day's cars and loads may turn out."""

    probability: float
    arrivals: Sessions  # as declared, with those that came before the day
    loads_kw: Mapping[str, Floats]  # the uncertain series in kW, such as the site's load
    is_mean: bool = False  # then counts are expected numbers


@dataclass(frozen=True, eq=False)
class Forecast:
    series: Mapping[str, Floats]
    # Equally likely days around `series`. Imbalance at the worse of two prices is dearer than their means would show.
    low_and_high: Sequence[Mapping[str, Floats]]
    futures: Sequence[Future]
    reach: FleetReach  # of the scenarios
    outlook: PriceOutlook | None = None  # what placed the limits of the bids' curves

    def after_seeing(self, public: Mapping[str, Floats], step: int, step_hours: float) -> "Forecast":
        """A real-time price that strayed from its forecast in the hour before this step tends to stay there a while.

        The error is taken as an autoregression, so its mean fades and its spread grows back.
        """
        low, high, changed = self.low_and_high[0], self.low_and_high[-1], dict[str, tuple[Floats, Floats]]()
        last_hour = slice(max(step - round(1 / step_hours), 0), step)
        for name in (name for name in public if step and name in low and (low[name] != high[name]).any()):
            mean, hours_ahead = self.series[name], (np.arange(len(low[name])) - step + 1) * step_hours
            size = np.maximum(np.abs(mean), max(float(np.median(np.abs(mean))) / 2, 1e-9))
            error = np.mean(((public[name] - mean) / size)[last_hour])
            if np.isfinite(error):
                kept = np.where(hours_ahead > 0, _ERROR_KEPT_PER_HOUR**hours_ahead, 0.0)
                changed[name] = mean + kept * np.clip(error, *_ERROR_RANGE) * size, np.sqrt(1 - kept**2)
        if not changed:
            return self
        days = [
            {**day, **{name: mean + share * (day[name] - self.series[name]) for name, (mean, share) in changed.items()}}
            for day in self.low_and_high
        ]
        return replace(self, low_and_high=days)


def make_forecast(
    problem: Problem,
    cleared: Mapping[str, Floats],
    declared: Mapping[str, Series],
    arrivals: Mapping[int, Sessions] | None = None,
) -> Forecast:
    """`cleared` holds the series that are public when the day begins.

    `arrivals` are the cars of the scenarios that serve as futures, in the markets' groups, by place in the tree.
    """
    tree, chance = problem.tree, problem.tree.probabilities
    drawn = {name: np.array([each.series[name] for each in tree.scenarios]) for name in tree.scenarios[0].series}
    series, widths = {name: chance @ rows for name, rows in drawn.items()} | dict(cleared), {}

    def possible(name: str, values: Floats) -> Floats:
        exists = within(declared[name].hours, tree.horizon.times.tz_convert(tree.horizon.timezone))
        return np.where(exists | drawn[name].any(axis=0), np.clip(values, *declared[name].limits), 0.0)

    for name in [name for name in drawn if name not in cleared]:
        if anchor := auction_behind(declared[name], [declared[other] for other in cleared]):
            floor = max(float(np.median(np.abs(drawn[anchor]))) / 2, 1e-9)
            size = np.maximum(np.abs(cleared[anchor]), floor)
            shares = (drawn[name] - drawn[anchor]) / np.maximum(np.abs(drawn[anchor]), floor)
            # Clipped, as one spike in history would otherwise be expected every day.
            middle = np.median(shares, axis=0)
            shares = np.clip(shares, middle - _MOST_STRAY, middle + _MOST_STRAY)
            series[name] = cleared[anchor] + size * (chance @ shares)
            widths[name] = size * (chance @ np.abs(shares - chance @ shares))
        series[name] = possible(name, series[name])
    low_and_high = [
        series | {name: possible(name, series[name] + sign * width) for name, width in widths.items()}
        for sign in ((-1, 1) if any(width.any() for width in widths.values()) else (0,))
    ]
    loads = [name for name in drawn if name not in cleared and declared[name].units == "kW"]
    arrivals = arrivals or _enough_arrivals(problem)
    total = float(chance[list(arrivals)].sum())
    futures = [
        Future(float(chance[s]) / total, cars.as_declared(), {name: drawn[name][s] for name in loads})
        for s, cars in arrivals.items()
    ]
    return Forecast(series, low_and_high, futures, problem.reach, tree.outlook)


def _enough_arrivals(problem: Problem) -> dict[int, Sessions]:
    tree, groups = problem.tree, problem.models[0].markets.groups
    every = min(math.ceil(sum(problem.car_counts) / _ENOUGH_CARS), len(tree.scenarios) // _FEWEST_FUTURES)
    return {
        s: operated_sessions(tree.scenarios[s].sessions, problem.markets, tree.horizon, problem.fleet).in_groups(groups)
        for s in np.flatnonzero(tree.probabilities)[:: max(every, 1)].tolist()
    }
