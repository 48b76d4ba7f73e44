"""What the controller expects of a day when it begins: the auctions' prices, and the plan's scenarios for the rest."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from evaopt.arrays import Floats
from evaopt.markets.book import FleetReach
from evaopt.markets.curves import PriceOutlook
from evaopt.markets.market import REAL_TIME, Series
from evaopt.model.problem import Problem
from evaopt.operation.stays import Stays
from evaopt.operation.trading import Trading, number_groups
from evaopt.operation.visits import read_visits

_ENERGY_PRICE = "per MWh"
_ENOUGH_CARS = 20_000


@dataclass(frozen=True, eq=False)
class Forecast:
    series: Mapping[str, Floats]
    arrivals: Stays  # counts are expected numbers
    reach: FleetReach  # of the scenarios
    # For each market column, what the mean series hide: imbalance at the worse of two prices is dearer than at their
    # means. Empty where the columns differ between scenarios.
    spread_gain: Floats
    outlook: PriceOutlook | None = None  # what placed the limits of the bids' curves


def make_forecast(problem: Problem, cleared: Mapping[str, Floats], declared: Mapping[str, Series]) -> Forecast:
    """`cleared` holds the series that are public when the day begins."""
    tree = problem.tree
    drawn = {name: np.array([each.series[name] for each in tree.scenarios]) for name in tree.scenarios[0].series}
    means = {name: tree.probabilities @ rows for name, rows in drawn.items()}
    series = means | dict(cleared)
    for name in [name for name in drawn if name not in cleared]:
        if anchor := _anchor(declared[name], [declared[other] for other in cleared]):
            # The median, as one spike in history would otherwise be expected every day.
            usual = np.quantile(drawn[name] - drawn[anchor], 0.5, 0, weights=tree.probabilities, method="inverted_cdf")
            series[name] = cleared[anchor] + usual
        series[name] = np.clip(series[name], *declared[name].limits)
    return Forecast(series, _arrivals(problem), problem.reach, _spread_gain(problem, means), tree.outlook)


def _anchor(series: Series, cleared: list[Series]) -> str | None:
    """The auction price that a real-time price moves with."""
    auctions = [each for each in cleared if each.gate != REAL_TIME]
    named = [each.name for each in auctions if each.name == series.fallback]
    alike = sorted(each.name for each in auctions if each.units == series.units == _ENERGY_PRICE)
    return next(iter(named + alike), None)


def _arrivals(problem: Problem) -> Stays:
    tree = problem.tree
    picked = tree.scenarios[:: max(math.ceil(sum(problem.car_counts) / _ENOUGH_CARS), 1)]
    total = sum(each.probability for each in picked)
    tables = [(each.sessions, each.probability / total) for each in picked]
    weighted = [rows.assign(count=rows["count"] * share) for rows, share in tables if len(rows) and share]
    sessions = pd.concat(weighted or [tables[0][0]], ignore_index=True)
    visits = read_visits(sessions, problem.markets, tree.horizon, problem.fleet)
    stays = visits.in_groups(number_groups(problem.models[0].markets)[1]).as_declared()
    stays = stays.take(stays.arrival > 0)
    return stays.pooled(np.floor(stays.arrival), np.ceil(4 * stays.arrival), np.ceil(stays.due))[0]


def _spread_gain(problem: Problem, means: Mapping[str, Floats]) -> Floats:
    tree, programs = problem.tree, [model.markets for model in problem.models]
    if any(each.has_real_time_integers or each.owners != programs[0].owners for each in programs):
        return np.empty(0)
    mean = Trading("mean", tree.horizon, tree.gates, problem.markets, problem.fleet, means, problem.reach, lambda _: 0)
    gains = [each.program.gain for each in (replace(mean, outlook=tree.outlook).compile()[0], *programs)]
    if len({len(gain) for gain in gains}) > 1:
        return np.empty(0)
    return np.asarray(tree.probabilities @ np.array(gains[1:]) - gains[0])
