"""What a site limit or a feeder does to the drivers, whatever the markets pay."""

from dataclasses import replace

import numpy as np

from evaopt.arrays import Bools, Floats
from evaopt.errors import SolveError
from evaopt.feeder.places import BUS
from evaopt.fleet.constraints import FleetColumns, add_fleet
from evaopt.fleet.sessions import Sessions
from evaopt.fleet.site import room_kw
from evaopt.fleet.uncontrolled import levels_kwh, uncontrolled_kw
from evaopt.markets.book import Total
from evaopt.milp.highs import LiveProgram
from evaopt.milp.program import INF, Program, ProgramBuilder

_NOISE_KWH = 1e-7
_AHEAD_OF_DIRECT = 1e3  # what such a kWh weighs against any other
_TRIP_PRIORITY = 1e-3  # small enough only to break ties: a target is lowered before a trip is cut


def least_lowering(sessions: Sessions) -> tuple[Sessions, float]:
    """The least that the site limit keeps from the drivers: the cars with their trips cut, and kWh off the targets.

    Cuts are settled here, as a plan that could choose them would use them as a source of energy.
    """
    most_kwh = sessions.physics.most_kwh(sessions.start_kwh, sessions.arrival, sessions.due)
    is_late = sessions.is_final & ~sessions.follows_trip & (sessions.target_kwh > most_kwh + _NOISE_KWH)
    if not (sessions.is_limited and is_late.any()) and fits_connection(sessions, uncontrolled_kw(sessions)):
        return sessions, 0.0
    program, columns = _behind_the_limit(sessions, may_lower_kwh=INF, may_cut_trips=True)
    at_meter = sessions.count[sessions.session] / sessions.options.charge_efficiency
    last, after_trip = sessions.ends_car, columns.trip_cut >= 0
    earlier = (np.arange(len(sessions.car)) - np.searchsorted(sessions.car, sessions.car))[sessions.session]
    gain = np.zeros(program.column_count)
    gain[columns.lowered[last]] = -at_meter[last]
    gain[columns.trip_cut[after_trip]] = -at_meter[after_trip] * (1 + _TRIP_PRIORITY / earlier[after_trip])
    values = _maximise(program, gain)
    cut_kwh = sessions.per_session(np.where(after_trip, values[columns.trip_cut], 0.0))
    lowering_kwh = float(at_meter[last] @ values[columns.lowered[last]])
    return replace(sessions, trip_kwh=sessions.trip_kwh - cut_kwh), lowering_kwh if lowering_kwh > _NOISE_KWH else 0.0


def direct_kw(sessions: Sessions) -> Floats:
    """Each slot's power under `direct` in a plan: uncontrolled, or else as early as the connection allows.

    A plan must serve every driver that it can, and so must its baseline, which `first_come_kw` does not ensure.
    """
    charge_kw = uncontrolled_kw(sessions)
    if fits_connection(sessions, charge_kw):
        return charge_kw
    _, leaving_kwh = levels_kwh(sessions)
    one_way = replace(sessions, max_discharge_kw=np.zeros(len(sessions.count)), ceiling_kwh=leaving_kwh)
    program, columns = _behind_the_limit(*least_lowering(one_way))
    gain = np.zeros(program.column_count)
    laps = sessions.unwrapped_step[sessions.is_first] - sessions.step[sessions.is_first]
    steps_from_start = sessions.unwrapped_step - laps[sessions.session]  # runs on where a session wraps
    gain[columns.charge] = sessions.count[sessions.session] * (2 * sessions.horizon.step_count + 1 - steps_from_start)
    return _maximise(program, gain)[columns.charge]


def least_stored_kwh(sessions: Sessions, slots: Bools, direct_kwh: Floats) -> Floats:
    """The energy at the end of these slots, with the least sum that costs the drivers nothing.

    None has more than its `direct_kwh`, unless only that serves them all, as when one car must feed another.
    """
    program, columns = _behind_the_limit(*least_lowering(sessions))
    builder, energy, count = ProgramBuilder(program), columns.energy[slots], sessions.count[sessions.session[slots]]
    rows = builder.add_rows(len(energy), upper=direct_kwh)
    builder.add_entries(rows, energy, 1.0)
    builder.add_entries(rows, builder.add_columns(len(energy), gain=-_AHEAD_OF_DIRECT * count), -1.0)
    builder.add_gain(energy, -count)
    program = builder.build()
    return _maximise(program, program.gain)[energy]


def fits_connection(sessions: Sessions, charge_kw: Floats) -> bool:
    in_kw, _ = room_kw(sessions.options, sessions.site_load_kw, sessions.horizon.step_count)
    if sessions.feeder and (sessions.feeder.over_kw(sessions.by_place(charge_kw)) > 0).any():
        return False
    return sessions.options.site_limit_kw is None or bool((sessions.total(charge_kw) <= in_kw + _NOISE_KWH).all())


def _behind_the_limit(
    sessions: Sessions, may_lower_kwh: float, may_cut_trips: bool = False
) -> tuple[Program, FleetColumns]:
    builder = ProgramBuilder()
    steps = sessions.horizon.step_count
    in_kw, out_kw = room_kw(sessions.options, sessions.site_load_kw, steps)
    totals = [Total("baseline", {}, builder.add_columns(steps, -out_kw, in_kw))]
    if feeder := sessions.feeder:
        rows = builder.add_rows(len(feeder.step), upper=feeder.most_kw)
        for places, weights in feeder.by_zone:
            totals.append(Total("baseline", {BUS: places}, builder.add_columns(steps, -INF)))
            builder.add_entries(rows, totals[-1].variable[feeder.step], weights)
    columns = add_fleet(builder, sessions, totals, [], may_lower_kwh, may_cut_trips)
    return builder.build(), columns


def _maximise(program: Program, gain: Floats) -> Floats:
    solution = LiveProgram(replace(program, gain=gain)).solve()
    if solution.values is None:
        raise SolveError(f"HiGHS could not fit the cars behind the site limit: the programme is {solution.status}.")
    return solution.values
