"""Which futures a controller weighs: some of the plan's scenarios, their mean, or a rush of cars."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evaopt.backtesting.forecast import Forecast, Future
from evaopt.fleet.sessions import Sessions

_FUTURES = 4  # six earned no more
_PARTS_OF_A_STEP = 4
_CAUTION = 0.5  # standard deviations
_RUSH, _RUSH_PROBABILITY = 1.2, 0.02


def likely_futures(forecast: Forecast, time: float) -> list[Future]:
    """One from each of several equally likely classes, by the energy that is still to come."""
    days = forecast.futures
    if len(days) <= _FUTURES:
        return list(days)
    order = np.argsort([_coming_kwh(each.arrivals, time) for each in days], kind="stable")
    reached = np.cumsum([days[at].probability for at in order])
    picked, times = np.unique(np.searchsorted(reached, (np.arange(_FUTURES) + 0.5) / _FUTURES), return_counts=True)
    return [replace(days[order[at]], probability=count / _FUTURES) for at, count in zip(picked, times, strict=True)]


def with_rush(futures: Sequence[Future], forecast: Forecast, time: float) -> list[Future]:
    """And an unlikely day with more cars than any scenario, and the highest loads, for which to keep room."""
    busiest = max((each.arrivals for each in forecast.futures), key=lambda cars: _coming_kwh(cars, time))
    loads_kw = {
        name: np.max([each.loads_kw[name] for each in forecast.futures], axis=0) for name in futures[0].loads_kw
    }
    rush = Future(_RUSH_PROBABILITY, replace(busiest, count=_RUSH * busiest.count), loads_kw)
    return [*(replace(each, probability=each.probability * (1 - _RUSH_PROBABILITY)) for each in futures), rush]


def mean_future(forecast: Forecast) -> Future:
    """A mean of many days is more even than any day, and so would promise too much. It therefore has fewer cars."""
    days, chance = (
        [each.arrivals for each in forecast.futures],
        np.array([each.probability for each in forecast.futures]),
    )
    edges = np.arange(days[0].horizon.step_count + 1)
    counts = np.array([np.histogram(day.arrival, edges, weights=day.count)[0] for day in days])
    mean = chance @ counts
    variation = np.sqrt(chance @ np.square(counts - mean)) / np.where(mean > 0, mean, 1.0)
    first, *others = (replace(day, count=day.count * share) for day, share in zip(days, chance, strict=True))
    cars = first.followed_by(*others)
    cars = cars.take(cars.arrival > 0)
    cars = replace(cars, count=cars.count / (1 + _CAUTION * variation[np.minimum(cars.arrival.astype(int), edges[-2])]))
    pools = cars.pooled(np.floor(cars.arrival), np.ceil(_PARTS_OF_A_STEP * cars.arrival), np.ceil(cars.due))[0]
    return Future(1.0, pools, {name: forecast.series[name] for name in forecast.futures[0].loads_kw}, is_mean=True)


def _coming_kwh(cars: Sessions, time: float) -> float:
    is_coming = cars.arrival > time
    return float((cars.count * is_coming) @ (cars.target_kwh - cars.start_kwh))
