"""Every name in a result, with its dimensions, units and meaning."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

MONEY = "currency"  # stands for the study's own, where it has one
CAR_ROW = "car_row"
MARKET_DIMS = ("market_column", "market_row", "market_entry", "market_link")
VALUES = "_values"  # ends the name of what a packed column's codes stand for


class Description(NamedTuple):
    dims: str
    units: str
    long_name: str


# A variable cannot be named twice, and `gate` is the gate of each product. So `gate_name` labels the dimension `gate`.
COORDINATES = {
    "approach": Description("approach", "1", "how the positions were chosen"),
    "scenario": Description("scenario", "1", "scenario"),
    "other_scenario": Description("other_scenario", "1", "scenario to which probability is moved"),
    "pattern": Description("scenario", "1", "travel pattern of the scenario"),
    "group": Description("group", "1", "group of cars"),
    "time": Description("time", "", "start of the step, in UTC"),
    "term": Description("term", "1", "cash term"),
    "product": Description("product", "1", "product"),
    "gate": Description("product", "1", "gate at which the product is bid"),
    "position_minutes": Description("product", "min", "length of the product's position period"),
    "is_reserve": Description("product", "1", "whether the product is a reserve"),
    "gate_name": Description("gate", "1", "gate, in closing order"),
    "series": Description("series", "1", "input series"),
    "series_units": Description("series", "1", "units of the input series"),
    "call": Description("call", "1", "direction in which all reserves are called in full, or none"),
    "feeder_node": Description("feeder_node", "1", "bus and phase"),
    "feeder_line": Description("feeder_line", "1", "line and phase"),
    "feeder_limit": Description("feeder_limit", "1", "limit of the feeder that binds"),
    "iteration": Description("iteration", "1", "place in the search history"),
    "held_out": Description("held_out", "1", "scenario that no plan was fitted to; all are equally likely"),
    "versus": Description("versus", "1", "the approach that is subtracted"),
    "interval_end": Description("interval_end", "1", "end of a 95% interval; an open one is infinite"),
}

# An estimated result has these in place of schedules. Each is kept as `car_NAME`, in the least room that loses nothing.
CAR_COLUMNS = {
    "arrival": ("s", "arrival, from the start of the horizon"),
    "departure": ("s", "departure, from the start of the horizon"),
    "energy_kwh": ("kWh", "energy asked for"),
    "max_kw": ("kW", "most charging power"),
    "max_discharge_kw": ("kW", "most discharging power"),
    "count": ("1", "cars that the session stands for"),
    "battery_kwh": ("kWh", "battery size"),
    "arrival_soc": ("1", "state of charge when the car first arrives"),
    "trip_kwh": ("kWh", "energy used since the row above; NaN in a car's first row"),
}

DISPATCH_INPUTS = {
    **{f"{dim}_first": Description("scenario", "1", f"the scenario's first {dim}") for dim in (CAR_ROW, *MARKET_DIMS)},
    **{
        f"{dim}_count": Description("scenario", "1", f"the scenario's length of {dim}")
        for dim in (CAR_ROW, *MARKET_DIMS)
    },
    "car_vehicle": Description(CAR_ROW, "1", "place of the session in vehicle_id"),
    "market_offset": Description("scenario", MONEY, "profit that no variable changes"),
    "market_gain": Description("market_column", MONEY, "profit for each unit of the variable"),
    "market_lower": Description("market_column", "1", "lower bound of the variable"),
    "market_upper": Description("market_column", "1", "upper bound of the variable"),
    "market_is_integer": Description("market_column", "1", "whether the variable is an integer"),
    "market_row_lower": Description("market_row", "1", "lower bound of the constraint"),
    "market_row_upper": Description("market_row", "1", "upper bound of the constraint"),
    "market_factor": Description("market_entry", "1", "entry of the constraint matrix"),
    "market_entry_row": Description("market_entry", "1", "row of the entry, within its scenario"),
    "market_entry_column": Description("market_entry", "1", "column of the entry, within its scenario"),
    "market_link_kind": Description("market_link", "1", "what is added up over the cars"),
    "market_link_group": Description("market_link", "1", "number of the group that is added up; -1 for all cars"),
    "market_link_columns": Description("market_link time", "1", "column that holds the sum"),
    "market_link_power_factor": Description("market_link", "1", "headroom for each kW of reserve held"),
    "market_link_endurance": Description("market_link", "h", "energy kept for each kW of reserve held"),
    "market_link_called_share": Description("market_link time", "1", "share of the reserve held that is called"),
    "decision_name": Description("market_decision", "1", "variable that is decided at a gate"),
    "decision_gate": Description("market_decision", "1", "gate at which it is decided"),
    "decision_column": Description("scenario market_decision", "1", "column of the decision"),
    "decision_value": Description("approach scenario market_decision", "1", "the decision, in its market's units"),
}

# Each is the held-out mean profit of one approach less that of another.
HEADLINES = {
    "value_of_stochastic_solution": ("stochastic", "expected-value"),
    "value_of_perfect_information": ("perfect-information", "stochastic"),
    "price_of_robustness": ("stochastic", "robust"),
}

_WITH_INTERVALS = {
    "held_out_mean": ("approach", "mean held-out profit"),
    "held_out_worst": ("approach", "lowest held-out profit"),
    "held_out_cvar": ("approach", "mean of the worst 1 − cvar_alpha of held-out profits"),
    "held_out_mean_difference": ("approach versus", "mean held-out profit less that of versus"),
    "held_out_cvar_difference": ("approach versus", "held-out CVaR less that of versus"),
    **{name: ("", f"mean held-out profit of {one} less that of {other}") for name, (one, other) in HEADLINES.items()},
}

_HELD_OUT = {
    "held_out_price_day": Description("held_out", "1", "day of history that gave the prices"),
    "held_out_charging_day": Description("held_out", "1", "day of history that gave the charging sessions"),
    "held_out_pattern": Description("held_out", "1", "travel pattern of the scenario"),
    "held_out_node": Description("held_out gate", "1", "node that the scenario falls into at the gate"),
    "held_out_profit": Description("approach held_out", MONEY, "profit in a scenario that no plan was fitted to"),
    "held_out_unserved_energy": Description("approach held_out", "kWh", "energy asked for and not given, held out"),
    "held_out_delivered_share": Description("approach", "1", "share of the reserve bid that is held, held out"),
    "held_out_fully_held_share": Description("approach", "1", "share of the reserve bids held in full, held out"),
    "held_out_is_estimate": Description("approach", "1", "whether the held-out figures are from samples of the cars"),
    "held_out_status": Description("approach", "1", "what ended the held-out search of perfect-information"),
    **{name: Description(dims, MONEY, about) for name, (dims, about) in _WITH_INTERVALS.items()},
    **{
        f"{name}_interval": Description(f"{dims} interval_end", MONEY, f"95% interval of the {about}")
        for name, (dims, about) in _WITH_INTERVALS.items()
    },
}

_PER_KW = f"{MONEY}/kW"
_SITE_WORTH, _FEEDER_WORTH = (
    f"objective's gain from one more kW of {limit}, once the bids adapt; see limit_shadow_price_note"
    for limit in ("the site limit", "the feeder's limit")
)

VARIABLES = {
    "probability": Description("scenario", "1", "probability of the scenario"),
    "node": Description("scenario gate", "1", "node of the scenario at the gate"),
    "scenario_distance": Description("scenario other_scenario", "1", "distance over which probability is moved"),
    "input": Description("scenario series time", "see series_units", "prices and other input series"),
    "price_day": Description("scenario", "1", "day of history that gave the prices"),
    "charging_day": Description("scenario", "1", "day of history that gave the charging sessions"),
    "profit": Description("approach scenario", MONEY, "profit, the sum of cash"),
    "direct_profit": Description("scenario", MONEY, "profit of direct charging, the baseline"),
    "direct_cvar": Description("", MONEY, "mean of the worst 1 − cvar_alpha of direct charging's profits"),
    "direct_unserved_energy": Description("scenario", "kWh", "energy that direct charging leaves unserved"),
    "cvar": Description("approach", MONEY, "mean of the worst 1 − cvar_alpha of the in-sample profits"),
    "cvar_alpha": Description("", "1", "share of outcomes that lie above the tail"),
    "cash": Description("approach scenario term", MONEY, "money in, by term"),
    "position_gate": Description("product time", "1", "gate, or its closing, at which the step is bid"),
    "position_period": Description("product time", "1", "number of the period or block; -1 where not delivered"),
    "position": Description("approach scenario product time", "kW", "energy bought or reserve bid"),
    "bid_curve_position": Description(
        "approach scenario product time price_step", "kW", "position at each step of the bid curve, by rising price"
    ),
    "bid_curve_price": Description(
        "product time price_step",
        "see series_units",
        "clearing price between this step of the curve and the one before",
    ),
    "shortfall": Description("approach scenario product time", "kW", "reserve bid and not held"),
    "charge": Description("approach scenario time", "kW", "fleet charging power"),
    "discharge": Description("approach scenario time", "kW", "fleet discharging power"),
    "baseline": Description("approach scenario time", "kW", "fleet draw if no reserve is called"),
    "imbalance": Description("approach scenario time", "kW", "baseline less the energy bought"),
    "unserved_energy": Description("approach scenario", "kWh", "energy asked for and not given"),
    "site_limited_energy": Description("approach scenario", "kWh", "unserved energy that a site or feeder caused"),
    "extra_energy": Description("approach scenario", "kWh", "energy given beyond the targets"),
    "simultaneous_energy": Description("approach scenario", "kWh", "energy charged and discharged within one step"),
    "group_power": Description("approach scenario group time", "kW", "the group's charging less its discharging"),
    "group_energy": Description("approach scenario group", "kWh", "energy that the group charged, less discharged"),
    "group_cost": Description("approach scenario group", MONEY, "the group's part of minus the profit"),
    "voltage": Description("approach scenario call time feeder_node", "pu", "voltage, by the exact power flow"),
    "voltage_angle": Description("approach scenario call time feeder_node", "degree", "angle of that voltage"),
    "line_loading": Description("approach scenario call time feeder_line", "1", "share of the line's rating"),
    "idle_voltage": Description("time feeder_node", "pu", "voltage with no cars"),
    "idle_line_loading": Description("time feeder_line", "1", "share of the line's rating with no cars"),
    "feeder_cost": Description("approach", MONEY, "objective of a plan that ignores the feeder, less this plan's"),
    "limit_hours": Description("approach feeder_limit", "h", "expected time for which the limit binds"),
    "limit_cost": Description("approach feeder_limit", MONEY, "the limit's share of feeder_cost"),
    "reserve_shadow_price": Description(
        "approach scenario product time",
        f"{MONEY}/(MW h)",
        "cost of holding one more MW of the reserve, net of its called energy, with the bids held; "
        "see reserve_shadow_price_note",
    ),
    "expected_reserve_shadow_price": Description(
        "approach product time",
        f"{MONEY}/(MW h)",
        "expected cost of holding one more MW of the reserve, the price to offer it at; see reserve_shadow_price_note",
    ),
    "reserve_shadow_price_note": Description("approach", "1", "how exact the reserves' shadow prices are"),
    "site_limit_shadow_price": Description("approach time", _PER_KW, f"the step's part of the {_SITE_WORTH}"),
    "total_site_limit_shadow_price": Description("approach", _PER_KW, _SITE_WORTH),
    "feeder_shadow_price": Description(
        "approach feeder_limit time", _PER_KW, f"the step's part of the {_FEEDER_WORTH}"
    ),
    "total_feeder_shadow_price": Description("approach feeder_limit", _PER_KW, _FEEDER_WORTH),
    "limit_shadow_price_note": Description("approach", "1", "how exact the limits' shadow prices are"),
    "delivered_share": Description("approach", "1", "expected share of the reserve bid that is held"),
    "objective": Description("approach", MONEY, "the approach's own measure of the plan"),
    "bound": Description("approach", MONEY, "proven upper bound on the objective"),
    "gap": Description("approach", "1", "relative distance from objective to bound"),
    "is_estimate": Description("approach", "1", "whether the plan's figures are estimated from samples of the cars"),
    "sampled_cars": Description("approach", "1", "cars in each scenario's sample; 0 if exact"),
    "objective_margin": Description("approach", MONEY, "half the 95% interval of objective and bound; 0 if exact"),
    "profit_margin": Description("approach scenario", MONEY, "half the 95% interval of profit; 0 if exact"),
    "status": Description("approach", "1", "what ended the search"),
    "method": Description("approach", "1", "method that ran"),
    "search_objective": Description("approach iteration", MONEY, "objective during the search"),
    "search_bound": Description("approach iteration", MONEY, "bound during the search"),
    "search_gap": Description("approach iteration", "1", "gap during the search"),
    "vehicle_id": Description("vehicle", "1", "session id"),
    "schedule_first_row": Description("scenario", "1", "first row of the scenario's schedule"),
    "schedule_row_count": Description("scenario", "1", "number of rows in the scenario's schedule"),
    "schedule_vehicle": Description("row", "1", "place of the row's vehicle in vehicle_id"),
    "schedule_time": Description("row", "", "start of the row's step, in UTC"),
    "schedule_charge": Description("approach row", "kW", "charging power of one car"),
    "schedule_discharge": Description("approach row", "kW", "discharging power of one car"),
    **DISPATCH_INPUTS,
    **_HELD_OUT,
}


def described(
    values: Mapping[str, ArrayLike],
    currency: str,
    variable_table: Mapping[str, Description] = VARIABLES,
    coordinate_table: Mapping[str, Description] = COORDINATES,
) -> xr.Dataset:
    """A dataset of these values, each under the dimensions and labels of its name."""

    def variables(table: Mapping[str, Description]) -> dict[str, xr.Variable]:
        return {name: variable(values[name], about, currency) for name, about in table.items() if name in values}

    return xr.Dataset(variables(variable_table), coords=variables(coordinate_table))


def variable(values: ArrayLike, about: Description, currency: str) -> xr.Variable:
    array = np.asarray(values)
    attrs = {"long_name": about.long_name}
    if array.dtype.kind != "M":  # xarray itself writes the units of a time, and refuses to find them here
        attrs["units"] = about.units.replace(MONEY, currency)
    return xr.Variable(about.dims.split(), array, attrs)
