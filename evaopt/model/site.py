"""What a site limit or a feeder does to the drivers, whatever the markets pay."""

from dataclasses import replace

import numpy as np

from evaopt.arrays import Floats
from evaopt.errors import SolveError
from evaopt.feeder.places import BUS
from evaopt.markets.book import Total
from evaopt.model.fleet import FleetColumns, add_fleet
from evaopt.model.highs import LiveProgram
from evaopt.model.program import INF, Program, ProgramBuilder
from evaopt.model.trips import later_stays
from evaopt.model.vehicles import Vehicles

_NOISE_KWH = 1e-7
_TRIP_PRIORITY = 1e-3  # small enough only to break ties: a target is lowered before a trip is cut


def charge_at_once(vehicles: Vehicles) -> Floats:
    """Each slot's power when every car charges at full power from its arrival, with no regard to the site."""
    vehicle, hours = vehicles.vehicle, vehicles.horizon.step_hours
    possible_kw = vehicles.max_kw[vehicle] * vehicles.share
    before_kw = np.cumsum(possible_kw) - possible_kw
    before_kw -= before_kw[vehicles.is_first][vehicle]
    arriving_kwh, leaving_kwh = levels_at_once(vehicles)
    needed_kw = (leaving_kwh - arriving_kwh)[vehicle] / vehicles.options.charge_efficiency / hours
    return np.clip(needed_kw - before_kw, 0.0, possible_kw)


def least_lowering(vehicles: Vehicles) -> tuple[Vehicles, float]:
    """The least that the site limit keeps from the drivers: the cars with their trips cut, and kWh off the targets.

    Cuts are settled here, as a plan that could choose them would use them as a source of energy.
    """
    if _fits(vehicles, charge_at_once(vehicles)):
        return vehicles, 0.0
    program, columns = _behind_the_limit(vehicles, may_lower_kwh=INF, may_cut_trips=True)
    at_meter = vehicles.count[vehicles.vehicle] / vehicles.options.charge_efficiency
    last, after_trip = vehicles.ends_car, columns.trip_cut >= 0
    earlier_stays = (np.arange(len(vehicles.car)) - np.searchsorted(vehicles.car, vehicles.car))[vehicles.vehicle]
    gain = np.zeros(program.column_count)
    gain[columns.lowered[last]] = -at_meter[last]
    gain[columns.trip_cut[after_trip]] = -at_meter[after_trip] * (1 + _TRIP_PRIORITY / earlier_stays[after_trip])
    values = _maximise(program, gain)
    cut_kwh = vehicles.per_vehicle(np.where(after_trip, values[columns.trip_cut], 0.0))
    lowering_kwh = float(at_meter[last] @ values[columns.lowered[last]])
    return replace(vehicles, trip_kwh=vehicles.trip_kwh - cut_kwh), lowering_kwh if lowering_kwh > _NOISE_KWH else 0.0


def charge_directly(vehicles: Vehicles) -> Floats:
    """Each slot's power under direct charging: as early as the chargers and the site allow."""
    charge_kw = charge_at_once(vehicles)
    if _fits(vehicles, charge_kw):
        return charge_kw
    _, leaving_kwh = levels_at_once(vehicles)
    one_way = replace(vehicles, max_discharge_kw=np.zeros(len(vehicles.count)), ceiling_kwh=leaving_kwh)
    program, columns = _behind_the_limit(*least_lowering(one_way))
    gain = np.zeros(program.column_count)
    slot = np.arange(len(charge_kw))
    steps_from_start = (vehicles.step - slot)[vehicles.is_first][vehicles.vehicle] + slot  # runs on where a stay wraps
    gain[columns.charge] = vehicles.count[vehicles.vehicle] * (2 * vehicles.horizon.step_count + 1 - steps_from_start)
    return _maximise(program, gain)[columns.charge]


def levels_at_once(vehicles: Vehicles) -> tuple[Floats, Floats]:
    """The energy on arriving and on leaving, when each stay charges up to the driver's plan, or to its line."""
    wanted_kwh = np.minimum(np.maximum(vehicles.planned_kwh, vehicles.line_kwh[vehicles.is_last]), vehicles.ceiling_kwh)
    arriving_kwh = vehicles.start_kwh.copy()
    leaving_kwh = np.clip(wanted_kwh, arriving_kwh, arriving_kwh + vehicles.storable_kwh)
    for rows in later_stays(vehicles.car):
        arriving_kwh[rows] = left_kwh = leaving_kwh[rows - 1] - vehicles.trip_kwh[rows]
        leaving_kwh[rows] = np.clip(wanted_kwh[rows], left_kwh, left_kwh + vehicles.storable_kwh[rows])
    return arriving_kwh, leaving_kwh


def _fits(vehicles: Vehicles, charge_kw: Floats) -> bool:
    limit_kw = vehicles.options.site_limit_kw
    if vehicles.feeder and (vehicles.feeder.over_kw(vehicles.by_place(charge_kw)) > 0).any():
        return False
    return limit_kw is None or bool((vehicles.total(charge_kw) <= limit_kw).all())


def _behind_the_limit(
    vehicles: Vehicles, may_lower_kwh: float, may_cut_trips: bool = False
) -> tuple[Program, FleetColumns]:
    builder = ProgramBuilder()
    limit_kw, steps = vehicles.options.site_limit_kw, vehicles.horizon.step_count
    limit_kw = INF if limit_kw is None else limit_kw
    totals = [Total("baseline", {}, builder.add_columns(steps, -limit_kw, limit_kw))]
    if feeder := vehicles.feeder:
        rows = builder.add_rows(len(feeder.step), upper=feeder.most_kw)
        for places, weights in feeder.by_zone:
            totals.append(Total("baseline", {BUS: places}, builder.add_columns(steps, -INF)))
            builder.add_entries(rows, totals[-1].variable[feeder.step], weights)
    columns = add_fleet(builder, vehicles, totals, [], may_lower_kwh, may_cut_trips)
    return builder.build(), columns


def _maximise(program: Program, gain: Floats) -> Floats:
    solution = LiveProgram(replace(program, gain=gain)).solve()
    if solution.values is None:
        raise SolveError(f"HiGHS could not fit the cars behind the site limit: the programme is {solution.status}.")
    return solution.values
