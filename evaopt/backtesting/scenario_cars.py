"""A scenario's cars as the simulator takes them, with the energy that a plan gives them at the horizon's ends."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Floats, Ints
from evaopt.backtesting.period import operated_sessions
from evaopt.files.sessions.session_file import DECLARED
from evaopt.fleet.sessions import Sessions
from evaopt.fleet.uncontrolled import as_separate_cars
from evaopt.model.problem import Problem

_NOISE_KWH = 1e-9


@dataclass(frozen=True, eq=False)
class OperatedCars:
    """A stay that wraps is there twice: as a morning that began the day before, and as an evening that runs on."""

    sessions: Sessions
    mornings: Ints  # the rows of those
    evenings: Ints
    most_carried_kwh: Floats  # the most that counts of what a car stores and carries past the end; NaN for the others
    owed_kwh: Floats  # on leaving. A car that goes early may have asked for more than its stay could give
    unreachable_kwh: float

    @property
    def has_left(self) -> Bools:
        """By the horizon's end."""
        return self.sessions.leaves <= self.sessions.horizon.step_count

    @property
    def opening_kwh(self) -> Floats:
        return self.sessions.even_pace_kwh(0.0)

    def handed_on(self, closing_kwh: Floats) -> Floats:
        """The energy with which the same day begins again."""
        opening_kwh = self.opening_kwh
        opening_kwh[self.mornings] = closing_kwh[self.evenings]
        return opening_kwh

    def carried_kw(self, closing_kwh: Floats) -> float:
        """The power that would store in one step what the cars that go on have stored."""
        cars = self.sessions
        stored_kwh = np.minimum(closing_kwh - cars.start_kwh, self.most_carried_kwh)
        return float(np.nansum(cars.count * stored_kwh) / cars.physics.kwh_per_charged_kw)


def operated_cars(problem: Problem, scenario: int) -> OperatedCars:
    """As in a backtest, each stay of a car with trips is on its own, and a departure is known as declared."""
    planned, end = problem.models[scenario].load(), problem.tree.horizon.step_count
    goes_on, nothing_kwh = planned.goes_on, np.zeros(len(planned))
    most_kwh = np.where(goes_on, planned.target_kwh + planned.optional_kwh - planned.start_kwh, np.nan)
    cars = replace(planned, site_load_kw=None, feeder=None, behind_kwh=nothing_kwh, optional_kwh=nothing_kwh)
    cars = as_separate_cars(cars) if cars.follows_trip.any() else cars
    owed_kwh = cars.target_kwh
    if len(cars) and (goes_on.any() or DECLARED in cars.table):
        cars = _as_declared(cars, goes_on, planned.is_final & ~planned.follows_trip, problem, scenario)

    wraps = np.empty(0, dtype=np.int64)
    if problem.tree.horizon.edges == "wrap":
        cars = _earlier(cars, end * np.floor(cars.arrival / end))
        wraps = np.flatnonzero(cars.leaves > end)
    rows = np.r_[np.arange(len(cars)), wraps]
    cars = _earlier(cars.take(rows), end * (np.arange(len(rows)) >= len(planned)))
    order = np.argsort(cars.arrival, kind="stable")
    place, unreachable_kwh = np.argsort(order), float(planned.count @ planned.unreachable_kwh)
    mornings, evenings, own = place[len(planned) :], place[wraps], rows[order]
    return OperatedCars(cars.take(order), mornings, evenings, most_kwh[own], owed_kwh[own], unreachable_kwh)


def _earlier(cars: Sessions, steps: Floats | Ints) -> Sessions:
    return replace(cars, arrival=cars.arrival - steps, due=cars.due - steps, leaves=cars.leaves - steps)


def _as_declared(cars: Sessions, goes_on: Bools, is_alone: Bools, problem: Problem, scenario: int) -> Sessions:
    """With each driver's word for the departure, and the whole stay of a car that goes on past the end.

    `is_alone` says which sessions are their car's only one.
    """
    horizon = problem.tree.horizon
    whole = operated_sessions(problem.tree.scenarios[scenario].sessions, problem.markets, horizon, problem.fleet)
    ours, theirs = (list(zip(each.table["id"], each.table["arrival"], strict=True)) for each in (cars, whole))
    known = pd.DataFrame(np.c_[whole.arrival, whole.due, whole.target_kwh], index=pd.MultiIndex.from_tuples(theirs))
    arrival, declared, target_kwh = known[~known.index.duplicated()].reindex(ours).to_numpy().T
    due, runs_on = declared, goes_on & (declared > horizon.step_count)
    if horizon.edges == "wrap":
        due = np.minimum(due, cars.arrival + horizon.step_count)
    elif horizon.edges == "prorate":
        due = np.minimum(due, horizon.step_count)
    # A word that leaves no time for the plan's target, as after a cut at the horizon's start, gives way to the plan's.
    is_reachable = cars.physics.most_kwh(cars.start_kwh, cars.arrival, due) >= cars.target_kwh - _NOISE_KWH
    due = np.where(runs_on | (is_reachable & ~goes_on & (due > cars.arrival)), due, cars.due)
    # The plan's target is cut to what the real stay can give, which would tell of an early departure.
    goes_early = (due > cars.due) & (due == declared) & np.isclose(arrival, cars.arrival) & is_alone
    target_kwh = np.where(runs_on | goes_early, target_kwh, cars.target_kwh)
    return replace(
        cars,
        due=due,
        leaves=np.where(runs_on, due, np.minimum(cars.leaves, due)),
        target_kwh=target_kwh,
        ceiling_kwh=np.maximum(cars.ceiling_kwh, target_kwh),
    )
