"""Within a long step the controller plans again, knowing the cars that have come by then, and those only."""

from dataclasses import replace

import numpy as np

from evaopt.arrays import Floats
from evaopt.errors import SolveError
from evaopt.operation.controller import Controller, Setpoints
from evaopt.operation.elapsed import Elapsed
from evaopt.operation.response import welcome
from evaopt.operation.stays import Stays
from evaopt.study.schema import FleetOptions

_REPLANS = {60: (0.5, 0.75), 30: (0.5,), 15: ()}  # by the minutes of a step: after which shares of it
_MOST_CARS = 500  # among more, early and late arrivals cancel


def may_replan(options: FleetOptions, car_count: int) -> bool:
    return options.site_limit_kw is None and car_count <= _MOST_CARS


def replan(controller: Controller, step: int, cars: Stays, setpoints: Setpoints, past_kw: Floats) -> Setpoints:
    """`cars` are all that plug in by the step's end, in order of arrival. `setpoints` are those of its start."""
    horizon, options = controller.horizon, controller.options
    elapsed = Elapsed(0.0, np.zeros_like(setpoints.by_car_kw))
    for share in _REPLANS[horizon.step_minutes]:
        known, has_come = np.arange(len(cars)) < elapsed.kw.shape[1], cars.arrival <= step + share
        if (has_come == known).all() and not controller.expects_cars(step + elapsed.share, step + share):
            continue
        newcomers = cars.take(has_come & ~known)
        until_now = replace(newcomers, leaves=np.minimum(newcomers.due, step + share + 1e-12))
        elapsed = elapsed.carried_on(setpoints.by_car_kw, cars.take(known), step, share)
        elapsed = elapsed.joined_by(welcome(until_now.in_step(step, horizon, options), setpoints.newcomers_share))
        try:
            setpoints = controller.decide(step, cars.take(has_come), None, past_kw, elapsed)
        except SolveError:  # rounding in what was done can leave no room, and then the earlier plan stands
            break
    return setpoints
