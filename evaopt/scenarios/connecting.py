"""Putting a tree's cars on a feeder."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from evaopt.arrays import Floats
from evaopt.errors import InputError
from evaopt.feeder.connection import linearise
from evaopt.feeder.operating_limits import Feeder
from evaopt.feeder.places import BUS, SPREAD, Siting, place_cars
from evaopt.scenarios.clock import to_clock
from evaopt.scenarios.scenario import ScenarioTree
from evaopt.scenarios.session_rows import follows_trip
from evaopt.study.horizon import Horizon

_MOST_SESSIONS = 200_000  # in all scenarios together
_SURPRISE = 3.0  # times the scenarios' peak power, up to which a controller is told of the limits


def connect(tree: ScenarioTree, feeder: Feeder | None, siting: Siting | None = None) -> ScenarioTree:
    """With a `siting`, the limits also cover other cars than the scenarios', at its places and at any time."""
    if feeder is None:
        return tree
    fleets: list[pd.DataFrame] = []
    for scenario in tree.scenarios:
        fleets.append(scenario.sessions)
        if sum(map(len, fleets)) > _MOST_SESSIONS:
            raise InputError(
                f"[feeder] checks every car, so it takes at most {_MOST_SESSIONS:,} sessions in all scenarios. "
                "Use fewer scenarios, or fewer cars with a larger fleet.scale."
            )
    follows = [follows_trip(sessions).to_numpy(bool) for sessions in fleets]
    fleets = place_cars(fleets, follows, feeder, siting.is_crowd if siting else None)
    places = sorted(
        {place for sessions in fleets for place in sessions[BUS]}.union(siting.places if siting else ())
    ) or [SPREAD]
    reach_kw = np.max([_plugged_kw(sessions, places, tree.horizon) for sessions in fleets], axis=0)
    if siting is not None:
        peak_kw = reach_kw.max(axis=1, keepdims=True)
        reach_kw[:] = _SURPRISE * np.where(peak_kw > 0, peak_kw, peak_kw.mean(axis=2, keepdims=True))

    clock = to_clock(tree.horizon.times, tree.horizon.timezone)
    quarters = (4 * clock.hour + clock.minute // 15).to_numpy()[:, None] + np.arange(tree.horizon.step_minutes // 15)
    scenarios = tuple(replace(each, sessions=sessions) for each, sessions in zip(tree.scenarios, fleets, strict=True))
    return replace(tree, scenarios=scenarios, feeder=linearise(feeder, places, feeder.levels(quarters), *reach_kw))


def _plugged_kw(sessions: pd.DataFrame, places: Sequence[str], horizon: Horizon) -> Floats:
    """The power of the chargers, in and out, that are in use at some time of each step, at each place."""
    plugged_kw = np.zeros((2, horizon.step_count, len(places)))
    if sessions.empty:
        return plugged_kw
    begin, end = (
        np.asarray((sessions[name] - horizon.start) / horizon.step, float) for name in ("arrival", "departure")
    )
    kw = sessions[["max_kw", "max_discharge_kw"]].mul(sessions["count"], axis=0).to_numpy(float).T
    place = pd.Index(places).get_indexer(sessions[BUS])
    for step in range(horizon.step_count):
        is_there, comes_round = (begin < step + 1) & (end > step), end > step + horizon.step_count
        days = [is_there | comes_round if horizon.edges == "wrap" else is_there]
        if horizon.edges == "carry":  # tomorrow morning and last evening have the same limits
            came_before = begin < step + 1 - horizon.step_count
            days += [is_there & (begin >= 0) | comes_round, is_there & (end <= horizon.step_count) | came_before]
        plugged_kw[:, step] = np.max([[np.bincount(place, own * cars, len(places)) for own in kw] for cars in days], 0)
    return plugged_kw
