"""What happens within one step: the calls come, cars plug in, and some leave before they said they would."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evaopt.arrays import Bools, Floats, Ints
from evaopt.errors import SolveError
from evaopt.markets.book import Holding, Total
from evaopt.model.fleet import add_fleet, baseline_terms, read_columns
from evaopt.model.highs import LiveProgram
from evaopt.model.program import INF, ProgramBuilder
from evaopt.model.vehicles import Vehicles

# The order of priorities, for each kW.
_DRIVER, _UNSTEERED_CAR, _FLEET_BASELINE, _RESERVE, _STEERED_CAR, _DISCHARGE = 1e6, 1e4, 1e3, 1.0, 1e-3, 1e-4


@dataclass(frozen=True, eq=False)
class Flow:
    """One step's mean powers, for one car of each stay."""

    charge_kw: Floats
    discharge_kw: Floats
    baseline_kw: Floats
    held_kw: Mapping[str, float]  # by the whole fleet, for each reserve product


def charge_in_turn(cars: Vehicles, budget_kw: float | None) -> Floats:
    """Full power towards each target, in order of arrival, for as long as the budget lasts. Each car has one slot."""
    most_kw = np.minimum(_power_for(cars, cars.target_kwh), cars.max_kw * cars.share)
    if budget_kw is None:
        return most_kw
    before_kw = np.cumsum(cars.count * most_kw) - cars.count * most_kw
    return np.clip((budget_kw - before_kw) / cars.count, 0.0, most_kw)


def welcome(cars: Vehicles, share: float) -> Floats:
    """Until the controller plans again, newcomers draw this share of what they could, or what their lines need."""
    least_kw = np.minimum(_power_for(cars, cars.line_kwh), cars.max_kw * cars.share)
    return np.maximum(share * charge_in_turn(cars, None), least_kw)


def keep_pace(cars: Vehicles, pace_kwh: Floats | None) -> Vehicles:
    """The first cars, which have one slot each, get these energies as their lines."""
    if pace_kwh is None:
        return cars
    spare_kwh = np.maximum(cars.target_kwh[: len(pace_kwh)] - pace_kwh, 0.0)
    return replace(cars, still_storable_kwh=np.r_[spare_kwh, cars.still_storable_kwh[len(pace_kwh) :]])


def respond(
    cars: Vehicles, wanted_kw: Floats, is_steered: Bools, legs: Sequence[Holding], bid_kw: Mapping[str, float]
) -> Flow:
    """Hold what can be held under the actual calls, around the baselines `wanted_kw`.

    Steered cars may stand in for each other. The fleet's baseline moves only for a driver or the site, since moving it
    against a call would only pretend to deliver.
    """
    builder, limit_kw = ProgramBuilder(), cars.options.site_limit_kw
    held = {product: builder.add_columns(1, upper=max(kw, 0.0), gain=_RESERVE) for product, kw in bid_kw.items()}
    legs = [replace(leg, variable=held[leg.product]) for leg in legs]
    baseline = builder.add_columns(1, lower=-INF)
    columns = add_fleet(builder, cars, [Total("baseline", {}, baseline)], legs, 0.0 if limit_kw is None else INF)
    terms, has_v2g = baseline_terms(cars, legs, columns), columns.discharge >= 0
    builder.add_gain(columns.discharge[has_v2g], -_DISCHARGE * cars.count[has_v2g])

    def aim_at(kw: Floats, fine: Floats | float) -> Ints:
        rows = builder.add_rows(len(kw), kw, kw)
        for sign in (1.0, -1.0):
            builder.add_entries(rows, builder.add_columns(len(kw), gain=-fine), sign)
        return rows

    builder.add_entries(aim_at(np.array([cars.count @ wanted_kw]), _FLEET_BASELINE), baseline, 1.0)
    rows = aim_at(wanted_kw, cars.count * np.where(is_steered, _STEERED_CAR, _UNSTEERED_CAR))
    for places, factor in terms:
        builder.add_entries(rows, places, factor)
    if limit_kw is not None:
        builder.add_gain(columns.lowered, -_DRIVER * cars.count)
        for is_up in (True, False):
            row = builder.add_rows(1, upper=limit_kw)
            builder.add_entries(row, baseline, -1.0 if is_up else 1.0)
            for leg in (leg for leg in legs if leg.is_up == is_up):
                builder.add_entries(row, leg.variable, leg.power_factor)
    solution = LiveProgram(builder.build()).solve()
    if (values := solution.values) is None:
        raise SolveError(f"HiGHS could not share a step's calls among the cars: the programme is {solution.status}.")
    return Flow(
        read_columns(values, columns.charge),
        read_columns(values, columns.discharge),
        np.sum([read_columns(values, places) * factor for places, factor in terms], axis=0),
        {product: float(read_columns(values, column)[0]) for product, column in held.items()},
    )


def _power_for(cars: Vehicles, energy_kwh: Floats) -> Floats:
    return np.maximum(energy_kwh - cars.start_kwh, 0.0) / (cars.options.charge_efficiency * cars.horizon.step_hours)
