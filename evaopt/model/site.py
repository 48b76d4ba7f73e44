"""What a site limit does to the drivers, whatever the markets pay."""

from dataclasses import replace

import numpy as np

from evaopt.arrays import Floats
from evaopt.errors import SolveError
from evaopt.markets.book import Total
from evaopt.model.fleet import FleetColumns, add_fleet
from evaopt.model.highs import LiveProgram
from evaopt.model.program import INF, Program, ProgramBuilder
from evaopt.model.vehicles import Vehicles

_NOISE_KWH = 1e-7


def charge_at_once(vehicles: Vehicles) -> Floats:
    """Each slot's power when every car charges at full power from its arrival, with no regard to the site."""
    vehicle, hours = vehicles.vehicle, vehicles.horizon.step_hours
    possible_kw = vehicles.max_kw[vehicle] * vehicles.share
    before_kw = np.cumsum(possible_kw) - possible_kw
    before_kw -= before_kw[vehicles.is_first][vehicle]
    needed_kw = (vehicles.target_kwh - vehicles.start_kwh)[vehicle] / vehicles.options.charge_efficiency / hours
    return np.clip(needed_kw - before_kw, 0.0, possible_kw)


def least_lowering_kwh(vehicles: Vehicles) -> float:
    """The least energy, at the meter, that the site limit keeps from the drivers."""
    if _fits(vehicles, charge_at_once(vehicles)):
        return 0.0
    program, columns = _behind_the_limit(vehicles, may_lower_kwh=INF)
    gain = np.zeros(program.column_count)
    gain[columns.lowered[vehicles.is_last]] = -vehicles.count / vehicles.options.charge_efficiency
    lowering_kwh = -float(gain @ _maximise(program, gain))
    return lowering_kwh if lowering_kwh > _NOISE_KWH else 0.0


def charge_directly(vehicles: Vehicles) -> Floats:
    """Each slot's power under direct charging: as early as the chargers and the site allow."""
    charge_kw = charge_at_once(vehicles)
    if _fits(vehicles, charge_kw):
        return charge_kw
    one_way = replace(vehicles, max_discharge_kw=np.zeros(len(vehicles.count)), ceiling_kwh=vehicles.target_kwh)
    program, columns = _behind_the_limit(one_way, least_lowering_kwh(one_way))
    gain = np.zeros(program.column_count)
    slot = np.arange(len(charge_kw))
    steps_from_start = (vehicles.step - slot)[vehicles.is_first][vehicles.vehicle] + slot  # runs on where a stay wraps
    gain[columns.charge] = vehicles.count[vehicles.vehicle] * (2 * vehicles.horizon.step_count + 1 - steps_from_start)
    return _maximise(program, gain)[columns.charge]


def _fits(vehicles: Vehicles, charge_kw: Floats) -> bool:
    limit_kw = vehicles.options.site_limit_kw
    return limit_kw is None or bool((vehicles.total(charge_kw) <= limit_kw).all())


def _behind_the_limit(vehicles: Vehicles, may_lower_kwh: float) -> tuple[Program, FleetColumns]:
    builder = ProgramBuilder()
    limit_kw = vehicles.options.site_limit_kw or 0.0
    draw = builder.add_columns(vehicles.horizon.step_count, -limit_kw, limit_kw)
    columns = add_fleet(builder, vehicles, [Total("baseline", {}, draw)], [], may_lower_kwh)
    return builder.build(), columns


def _maximise(program: Program, gain: Floats) -> Floats:
    solution = LiveProgram(replace(program, gain=gain)).solve()
    if solution.values is None:
        raise SolveError(f"HiGHS could not fit the cars behind the site limit: the programme is {solution.status}.")
    return solution.values
