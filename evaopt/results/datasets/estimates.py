"""What a result holds when its fleet is too large to keep every car's schedule in every scenario.

Any estimates are labelled. The sessions and each scenario's market programme are kept as plain arrays, so
that one scenario can be dispatched later, without its plugins.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from evaopt.files.sessions.session_file import TRIP
from evaopt.fleet.from_table import lay_out_sessions, trips_kwh
from evaopt.fleet.nights import cut_nights
from evaopt.fleet.sessions import Sessions
from evaopt.markets.book import Holding, Quantity, Total
from evaopt.markets.declarations import SITE_LOAD
from evaopt.markets.reserve import Group
from evaopt.milp.program import Program
from evaopt.model.market_program import Decisions, Forms, MarketProgram, Term
from evaopt.model.problem import Problem
from evaopt.results.datasets.packing import Codebook, PackedColumn, spans, unpacked
from evaopt.results.selection import horizon_of
from evaopt.results.variables import (
    CAR_COLUMNS,
    CAR_ROW,
    MARKET_DIMS,
    MONEY,
    VALUES,
    VARIABLES,
    Description,
    described,
    variable,
)
from evaopt.solver.planning import Plan
from evaopt.solver.settings import DIRECT
from evaopt.study.schema import FleetOptions

_TIMES = ("arrival", "departure")
_IN_GROUP = "in_group_"
_SECOND = pd.Timedelta(seconds=1)
_UP, _DOWN = "held up", "held down"
_ESTIMATED = (
    "profit cvar cash objective gap charge discharge baseline imbalance shortfall delivered_share unserved_energy "
    "site_limited_energy extra_energy simultaneous_energy group_power group_energy group_cost "
    "search_objective search_bound search_gap"
)
_WHERE = "estimated from samples of the cars where is_estimate is true"


def stored_cars(problem: Problem, groups: Sequence[Sequence[Group]]) -> xr.Dataset:
    """`groups` has, for each scenario, those by which its markets pick cars. One scenario is laid out at a time."""
    ids, id_codes, most_groups = Codebook(), [], max(map(len, groups))
    columns: dict[str, PackedColumn] = defaultdict(PackedColumn)
    for model, own_groups in zip(problem.models, groups, strict=True):
        cars = model.load()
        id_codes.append(ids.codes(cars.table["id"].to_numpy(object)))
        for name, rows in (_numbers(cars) | _members(cars, own_groups, most_groups)).items():
            columns[name].add(rows)
    values = {
        "vehicle_id": ids.known.to_numpy().astype(str),
        "car_vehicle": np.concatenate(id_codes),
        **spans(CAR_ROW, [len(each) for each in id_codes]),
    }
    packed = {key: data for name, column in columns.items() for key, data in _variables(name, column).items()}
    options = problem.fleet.model_dump_json(include=set(FleetOptions.model_fields))
    stored = (
        described(values, MONEY).assign(packed).assign_attrs(fleet_options=options, edges=problem.tree.horizon.edges)
    )
    return stored.assign_attrs(brought_share=problem.end_value.last_night.share) if problem.end_value else stored


def read_cars(chosen: xr.Dataset) -> Sessions:
    """From a result that is cut down to one scenario and its rows."""
    horizon, length = horizon_of(chosen), chosen.sizes[CAR_ROW]
    in_groups = [str(name).removeprefix("car_") for name in chosen if str(name).startswith(f"car_{_IN_GROUP}")]
    names = [*CAR_COLUMNS, *(name for name in in_groups if not name.endswith(VALUES))]
    columns: dict[str, Any] = {name: unpacked(chosen, f"car_{name}", length).astype(float) for name in names}
    for name in _TIMES:
        columns[name] = horizon.start + pd.to_timedelta(np.rint(columns[name] * 1e9).astype("timedelta64[ns]"))
    sessions = pd.DataFrame({"id": chosen["vehicle_id"].values[chosen["car_vehicle"].values], **columns})
    options, share = FleetOptions.model_validate_json(chosen.attrs["fleet_options"]), chosen.attrs.get("brought_share")
    cars = lay_out_sessions(sessions, horizon, options, uncut=share is not None)
    has_load = "input" in chosen and SITE_LOAD.name in chosen["series"].values
    cars = replace(cars, site_load_kw=chosen["input"].sel(series=SITE_LOAD.name).values if has_load else None)
    return cars if share is None else cut_nights(cars, float(share))


def numbered_group(number: int) -> Group:
    """What picks, among cars that were read back, those of a scenario's group. −1 picks all."""
    return {f"{_IN_GROUP}{number}": [1.0]} if number >= 0 else {}


def _numbers(cars: Sessions) -> dict[str, NDArray[Any]]:
    sessions = cars.table
    if sessions.empty:
        return dict.fromkeys(CAR_COLUMNS, np.empty(0, np.float32))
    return {
        **{name: _narrowed(((sessions[name] - cars.horizon.start) / _SECOND).to_numpy(float)) for name in _TIMES},
        **{name: sessions[name].to_numpy(float) for name in CAR_COLUMNS if name not in (*_TIMES, TRIP)},
        TRIP: np.maximum(trips_kwh(sessions), 0.0),  # joining trips may leave a rounding error below 0
    }


def _narrowed(seconds: NDArray[np.float64]) -> NDArray[Any]:
    """Whole seconds fit half the room."""
    narrow = seconds.astype(np.float32)
    return narrow if np.array_equal(narrow, seconds) else seconds


def _members(cars: Sessions, groups: Sequence[Group], count: int) -> dict[str, NDArray[Any]]:
    """Membership is kept in place of the markets' columns, whose values may be of any type."""
    members = np.zeros((count, len(cars.count)), dtype=np.int8)
    for row, group in zip(members, groups, strict=False):
        row[:] = cars.in_group(group)
    return {f"{_IN_GROUP}{number}": row for number, row in enumerate(members)}


def _variables(column: str, packed: PackedColumn) -> Mapping[str, xr.Variable]:
    name, (rows, known) = f"car_{column}", packed.finish()
    units, meaning = CAR_COLUMNS.get(column, ("1", "whether the car is in this group of the scenario's markets"))
    if known is None:
        return {name: variable(rows, Description(CAR_ROW if rows.ndim else "", units, meaning), MONEY)}
    return {
        name: variable(rows, Description(CAR_ROW, "1", f"place in {name}{VALUES}"), MONEY),
        name + VALUES: variable(known, Description(f"{name}_code", units, meaning), MONEY),
    }


def picked_groups(markets: MarketProgram) -> list[Group]:
    """The distinct groups, short of all cars, that the programme adds up over."""
    groups: list[Group] = []
    for link in _links(markets):
        if link.group and _number(link.group, groups) < 0:
            groups.append(link.group)
    return groups


def stored_markets(programmes: Sequence[MarketProgram], step_count: int) -> dict[str, ArrayLike]:
    parts = [_arrays(markets, step_count) for markets in programmes]
    values: dict[str, ArrayLike] = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    for dim in MARKET_DIMS:
        name = next(name for name in parts[0] if VARIABLES[name].dims == dim)
        values |= spans(dim, [len(part[name]) for part in parts])
    return values | {
        "market_offset": [markets.program.offset for markets in programmes],
        "decision_name": np.array(programmes[0].decisions.names, dtype=str),
        "decision_gate": np.array(programmes[0].decisions.gates, dtype=str),
        "decision_column": [markets.decisions.columns for markets in programmes],
    }


def read_markets(chosen: xr.Dataset) -> MarketProgram:
    """From a result that is cut down to one scenario and its rows. It can be dispatched, and reports only profit."""

    def stored(name: str) -> Any:
        return chosen[f"market_{name}"].values

    shape = (chosen.sizes["market_row"], chosen.sizes["market_column"])
    program = Program(
        gain=stored("gain"),
        offset=float(stored("offset")),
        lower=stored("lower"),
        upper=stored("upper"),
        is_integer=stored("is_integer").astype(bool),
        matrix=sparse.csr_array((stored("factor"), (stored("entry_row"), stored("entry_column"))), shape=shape),
        row_lower=stored("row_lower"),
        row_upper=stored("row_upper"),
    )
    totals, holdings = [], []
    names = ("kind", "group", "columns", "power_factor", "endurance", "called_share")
    for kind, number, columns, factor, hours, called in zip(*(stored(f"link_{name}") for name in names), strict=True):
        if kind in get_args(Quantity):
            totals.append(Total(kind, numbered_group(number), columns))
        else:
            holdings.append(Holding(kind == _UP, float(factor), float(hours), called, numbered_group(number), columns))
    gates, decided = (tuple(chosen[f"decision_{name}"].values.tolist()) for name in ("gate", "name"))
    return MarketProgram(
        program=program,
        owners={},
        decisions=Decisions(chosen["decision_column"].values, gates, decided),
        totals=tuple(totals),
        holdings=tuple(holdings),
        terms={"profit": Term("")},
        cash=Forms(sparse.csr_array(program.gain[np.newaxis]), np.array([program.offset])),
        products={},
        position_kw={},
        shortfall_kw={},
        reports={},
    )


def _arrays(markets: MarketProgram, step_count: int) -> dict[str, Any]:
    program, entries, links = markets.program, markets.program.matrix.tocoo(), _links(markets)
    groups, legs, no_legs = picked_groups(markets), markets.holdings, [np.nan] * len(markets.totals)
    kinds = [*(total.quantity for total in markets.totals), *(_UP if leg.is_up else _DOWN for leg in legs)]
    called = [np.full(step_count, np.nan) for _ in no_legs] + [leg.called_share for leg in legs]
    return {
        "market_gain": program.gain,
        "market_lower": program.lower,
        "market_upper": program.upper,
        "market_is_integer": program.is_integer,
        "market_row_lower": program.row_lower,
        "market_row_upper": program.row_upper,
        "market_factor": entries.data,
        "market_entry_row": entries.row,
        "market_entry_column": entries.col,
        "market_link_kind": np.array(kinds, dtype=str),
        "market_link_group": np.array([_number(link.group, groups) for link in links], dtype=np.int64),
        "market_link_columns": np.array([link.variable for link in links], dtype=np.int64).reshape(-1, step_count),
        "market_link_power_factor": np.array([*no_legs, *(leg.headroom_ratio for leg in legs)]),
        "market_link_endurance": np.array([*no_legs, *(leg.endurance_hours for leg in legs)]),
        "market_link_called_share": np.array(called, dtype=float).reshape(-1, step_count),
    }


def _links(markets: MarketProgram) -> list[Total | Holding]:
    return [*markets.totals, *markets.holdings]


def _number(group: Group, groups: Sequence[Group]) -> int:
    def plain(each: Group) -> dict[str, list[object]]:
        return {column: list(values) for column, values in each.items()}

    return next((number for number, other in enumerate(groups) if plain(other) == plain(group)), -1)


def margins(plans: Sequence[Plan]) -> dict[str, ArrayLike]:
    estimates, exact = [plan.estimate for plan in plans], np.zeros(len(plans[0].outcomes))
    return {
        "is_estimate": [each is not None for each in estimates],
        "sampled_cars": [each.sampled_cars if each else 0 for each in estimates],
        "objective_margin": [float(each.margin) if each else 0.0 for each in estimates],
        "profit_margin": [each.profit_margins if each else exact for each in estimates],
    }


def label_estimates(result: xr.Dataset, plans: Sequence[Plan]) -> None:
    """So that a plot of one variable says it too."""
    if result["is_estimate"].any():
        reasons = (f"{plan.approach}: {plan.estimate.reason}" for plan in plans if plan.estimate)
        result["is_estimate"].attrs["comment"] = "; ".join(reasons)
        result["bound"].attrs["long_name"] = f"upper bound on the objective; not proven but {_WHERE}"
        reported = [name for plan in plans if plan.estimate for name in plan.outcomes[0].reports]
        for name in {*_ESTIMATED.split(), *reported} & set(result.data_vars):
            result[name].attrs["long_name"] += f"; {_WHERE}"


def dispatch_inputs(problem: Problem, plans: Sequence[Plan], currency: str) -> xr.Dataset:
    """What stands in for the schedules: all that it takes to dispatch any one scenario later."""
    programmes = [model.markets for model in problem.models]
    undecided = np.full((len(programmes), len(programmes[0].decisions.columns)), np.nan)
    values = stored_markets(programmes, problem.tree.horizon.step_count)
    decisions = [[each.decisions for each in plan.outcomes] if plan.approach != DIRECT else undecided for plan in plans]
    values["decision_value"] = np.reshape(decisions, (len(plans), *undecided.shape))
    cars = stored_cars(problem, [picked_groups(markets) for markets in programmes])
    return cars.assign(described(values, currency).variables)
