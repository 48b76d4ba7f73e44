"""What the chargers make of a policy's setpoints in one step, as the calls come and cars plug in or leave early.

Every function takes sessions of one slot each. Powers have a row each for charging, discharging and every leg held.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from evaopt.arrays import Bools, Floats, Ints
from evaopt.errors import SolveError
from evaopt.feeder.step_limits import StepLimits
from evaopt.fleet.constraints import add_fleet, baseline_factors, called_factors, read_powers
from evaopt.fleet.sessions import Sessions
from evaopt.fleet.site import room_kw
from evaopt.fleet.uncontrolled import first_come_kw, uncontrolled_kw
from evaopt.markets.book import Holding, Total
from evaopt.milp.highs import LiveProgram
from evaopt.milp.program import INF, ProgramBuilder

# The order of priorities, for each kW.
_DRIVER, _UNSTEERED_CAR, _FLEET_BASELINE, _RESERVE, _STEERED_CAR, _DISCHARGE = 1e6, 1e4, 1e3, 1.0, 1e-3, 1e-4
_NOISE = 2e-6  # in kW or kWh for one car: what the solver's tolerance leaves behind


def laxity_hours(cars: Sessions) -> Floats:
    """For how long each car could wait, and still reach its target at full power."""
    spare_kwh = cars.physics.most_kwh(cars.start_kwh, cars.arrival, cars.due) - cars.target_kwh
    return np.maximum(spare_kwh, 0.0) / (cars.max_kw * cars.options.charge_efficiency)


def newcomers_kw(cars: Sessions, most_laxity_hours: float) -> Floats:
    """Until the controller decides again, those with little laxity charge at once, and the others only if they must.

    A car can hold a reserve only while it has laxity, so one share of power for all would waste the urgent ones.
    """
    needed_kw = cars.physics.full_power_kw(cars.start_kwh, cars.line_kwh, cars.share)
    return np.where(laxity_hours(cars) <= most_laxity_hours, uncontrolled_kw(cars), needed_kw)


def first_come_within(cars: Sessions, site_load_kw: float, feeder: StepLimits | None) -> Floats:
    """Uncontrolled, in order of arrival, for as long as the site limit and the feeder last."""
    if feeder is None:
        return first_come_kw(cars, site_load_kw)

    def in_turn(weights: Floats, most_kw: Floats) -> Floats:
        site_kw, kw = room_kw(cars.options, np.array([site_load_kw]), 1)[0], uncontrolled_kw(cars)
        weights, left_kw = np.vstack([weights, cars.count]), np.r_[most_kw, site_kw]
        for car, own in enumerate(weights.T if (weights @ kw > left_kw).any() else ()):
            kw[car] = max((left_kw[own > 0] / own[own > 0]).min(initial=kw[car]), 0.0)
            left_kw -= own * kw[car]
        return kw

    return feeder.keep(in_turn, lambda kw: [kw])


def call_factors(cars: Sessions, legs: Sequence[Holding]) -> list[Floats]:
    """What each power adds to a slot's draw with no reserve called, with every up leg, and with every down leg."""
    called = [called_factors(cars, legs, is_up) for is_up in sorted({leg.is_up for leg in legs})]
    return [np.array(factors) for factors in (baseline_factors(cars, legs), *called)]


def is_possible(cars: Sessions, powers_kw: Floats, legs: Sequence[Holding]) -> bool:
    """Whether these powers keep to every charger, battery and driver's need. `legs` are for this step alone."""
    builder = ProgramBuilder()
    legs = [replace(leg, variable=builder.add_columns(1)) for leg in legs]
    columns = add_fleet(builder, cars, [], legs)
    program, values = builder.build(), np.zeros(builder.column_count + 1)
    for places, kw in zip(columns.powers, powers_kw, strict=True):
        values[places] = kw
    values[columns.energy] = cars.start_kwh + cars.physics.stored_kwh(powers_kw[0], powers_kw[1])
    values[: len(legs)], values = powers_kw[2:] @ cars.count, values[:-1]
    beyond = (
        program.lower - values,
        values - program.upper,
        program.violation(values),
        powers_kw[np.array(columns.powers) < 0],
    )
    return bool(np.concatenate(beyond).max(initial=0.0) <= _NOISE)


def deliver(
    cars: Sessions,
    wanted_kw: Floats,
    is_steered: Bools,
    legs: Sequence[Holding],
    bid_kw: Mapping[str, float],
    feeder: StepLimits | None = None,
) -> Floats:
    """The possible powers nearest to the baselines `wanted_kw`, holding what can be held under the actual calls.

    Steered cars may stand in for each other. The fleet's baseline moves only for a driver or a limit, since moving it
    against a call would only pretend to deliver.
    """
    builder, is_limited = ProgramBuilder(), cars.options.site_limit_kw is not None or feeder is not None
    held = {product: builder.add_columns(1, upper=kw, gain=_RESERVE) for product, kw in bid_kw.items()}
    legs = [replace(leg, variable=held[leg.product]) for leg in legs]
    baseline = builder.add_columns(1, lower=-INF)
    columns = add_fleet(builder, cars, [Total("baseline", {}, baseline)], legs, INF if is_limited else 0.0)
    has_v2g = columns.discharge >= 0
    builder.add_gain(columns.discharge[has_v2g], -_DISCHARGE * cars.count[has_v2g])

    def aim_at(kw: Floats, fine: Floats | float) -> Ints:
        rows = builder.add_rows(len(kw), kw, kw)
        for sign in (1.0, -1.0):
            builder.add_entries(rows, builder.add_columns(len(kw), gain=-fine), sign)
        return rows

    builder.add_entries(aim_at(np.array([cars.count @ wanted_kw]), _FLEET_BASELINE), baseline, 1.0)
    rows = aim_at(wanted_kw, cars.count * np.where(is_steered, _STEERED_CAR, _UNSTEERED_CAR))
    builder.add_entries(rows, columns.powers, baseline_factors(cars, legs))
    if is_limited:
        builder.add_gain(columns.lowered, -_DRIVER * cars.count)
    if cars.options.site_limit_kw is not None:
        in_kw, out_kw = room_kw(cars.options, cars.site_load_kw, 1)
        for is_up in (True, False):
            row = builder.add_rows(1, upper=out_kw if is_up else in_kw)
            builder.add_entries(row, baseline, -1.0 if is_up else 1.0)
            for leg in (leg for leg in legs if leg.is_up == is_up):
                builder.add_entries(row, leg.variable, leg.headroom_ratio)
    program, calls = builder.build(), call_factors(cars, legs)

    def solve(weights: Floats, most_kw: Floats) -> Floats:
        limited = ProgramBuilder(program)
        for factors in calls if len(most_kw) else ():
            rows = limited.add_rows(len(most_kw), upper=most_kw)
            limited.add_entries(rows[:, None, None], np.array(columns.powers), weights[:, None] * factors)
        solution = LiveProgram(limited.build()).solve()
        if solution.values is None:
            raise SolveError(
                f"HiGHS could not share a step's calls among the cars: the programme is {solution.status}."
            )
        return read_powers(solution.values, columns)

    if feeder is None:
        return solve(np.empty(0), np.empty(0))
    return feeder.keep(solve, lambda powers_kw: [(factors * powers_kw).sum(axis=0) for factors in calls])
