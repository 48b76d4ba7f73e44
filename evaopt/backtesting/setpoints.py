"""One decision for real cars: a controller is asked as the simulator would ask it, and its answer is made possible.

A controller gives means over the whole step. A charger needs the power to draw from now on, while its car is there.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Floats
from evaopt.backtesting.awarded_day import AwardedDay
from evaopt.backtesting.controller import Controller, ControlState, MakeController, Powers
from evaopt.backtesting.day_markets import bid_columns
from evaopt.backtesting.delivery import deliver
from evaopt.errors import InputError, warn
from evaopt.feeder.places import BUS
from evaopt.feeder.step_limits import StepLimits
from evaopt.files.sessions.plugged_in import DELIVERED, SOC_NOW
from evaopt.files.sessions.session_file import DECLARED
from evaopt.fleet.constraints import baseline_factors
from evaopt.fleet.from_table import whole_sessions
from evaopt.fleet.sessions import Sessions
from evaopt.fleet.site import room_kw
from evaopt.markets.book import Holding
from evaopt.markets.declarations import SITE_LOAD
from evaopt.model.market_building import adjusted_sessions
from evaopt.model.market_program import MarketProgram

_NOISE = 1e-4  # in kW or kWh for one car
_DECIMALS = 6
_MOST_NAMED = 5


def decide_setpoints(
    day: AwardedDay, make_controller: MakeController, table: pd.DataFrame, at: pd.Timestamp
) -> pd.DataFrame:
    """A row for each of `table`, which `read_plugged_in` gave, unless a market leaves the car out."""
    horizon, markets, table = day.plan.markets.horizon, day.markets, _adjusted(day, table)
    time = float((at - horizon.start) / horizon.step)
    step, end = int(time), int(time) + 1.0
    values = np.zeros(markets.program.column_count)
    values[bid_columns(markets)] = day.decisions
    powers_kw, legs = np.zeros((2 + len(markets.holdings), 0)), markets.holdings
    if len(table):
        cars, controller = _sessions(day, table, at), make_controller(day.plan)
        now = _with_offers(controller, _state(day, cars, time, np.nan_to_num(values)), markets, values)
        wanted_kw = _from_now_on(controller.decide(now), now, legs)
        cars = replace(cars, site_load_kw=_highest_load_kw(day, step))
        if cars.count @ wanted_kw > (in_kw := float(room_kw(cars.options, cars.site_load_kw, 1)[0][0])) + _NOISE:
            wanted_kw = _least_laxity_first(cars, wanted_kw, in_kw)
        feeder = _feeder_limits(day, table, step)
        possible = partial(_possible, cars, wanted_kw, legs, _bids_kw(markets, values, step), feeder, time)
        powers_kw, is_short = possible(end)
        if (cars.due < end).any() and (feeder or _passes_limit(cars, powers_kw, legs, cars.due < end)):
            powers_kw, is_short = possible(end := float(cars.due.min()))
        if is_short.any():
            warn(f"The connection leaves too little for these cars to reach their targets: {_named(table, is_short)}.")
    _warn_of_shortfall(markets, _bids_kw(markets, values, step), powers_kw[2:] @ table["count"].to_numpy(float))
    until = horizon.start + pd.Timedelta(seconds=round(end * horizon.step.total_seconds()))
    columns = dict(zip(["charge_kw", "discharge_kw", *_held_names(legs)], powers_kw.round(_DECIMALS), strict=True))
    start, until = (pd.DatetimeIndex([each] * len(table), tz="UTC") for each in (at, until))
    times = {"start": start.tz_convert(horizon.timezone), "end": until.tz_convert(horizon.timezone)}
    return pd.DataFrame({"id": table["id"].array, **times, "count": table["count"].array, **columns})


def _adjusted(day: AwardedDay, table: pd.DataFrame) -> pd.DataFrame:
    """As declared and as the markets adjust them, in the order given."""
    if table.empty:
        return table
    own = adjusted_sessions(table.assign(departure=table[DECLARED]), day.plan.markets.markets, "the plugged-in cars")
    rows = pd.Index(table["id"]).get_indexer(own["id"])
    for car in own["id"][(rows < 0) | own["id"].duplicated()]:
        raise InputError(
            f"A market's `adjust_sessions` adds a session with the id '{car}', but a car can follow only one setpoint. "
            "Make it keep one row for each of the plugged-in cars."
        )
    if (is_left_out := ~table["id"].isin(own["id"])).any():
        warn(f"A market leaves these cars out, so they get no setpoint: {_named(table, is_left_out.to_numpy())}.")
    return own.iloc[np.argsort(rows)]


def _sessions(day: AwardedDay, rest: pd.DataFrame, at: pd.Timestamp) -> Sessions:
    """What is left of each session, as if the car had just come. A car that outstays its word charges at once."""
    expected, options = day.plan.markets, day.plan.markets.options
    needed_kwh = (rest["energy_kwh"] - rest[DELIVERED]).clip(lower=0.0)
    gained = options.charge_efficiency * rest[DELIVERED] / rest["battery_kwh"]
    soc = rest[SOC_NOW].fillna((rest["arrival_soc"] + gained).clip(upper=1.0))
    full = at + pd.to_timedelta(np.ceil(needed_kwh / rest["max_kw"] * 3600).clip(lower=1), "s")
    due = rest["departure"].where(rest["departure"] > at, full)
    rest = rest.assign(arrival=at, departure=due, energy_kwh=needed_kwh, arrival_soc=soc).drop(columns=DECLARED)
    cars = whole_sessions(rest, expected.horizon, options)
    if (is_short := cars.unreachable_kwh > _NOISE).any():
        warn(f"These cars ask for more than their chargers or batteries can take in time: {_named(rest, is_short)}.")
    return replace(cars.in_groups(day.markets.groups), table=cars.table[["id"]])


def _state(day: AwardedDay, cars: Sessions, time: float, values: Floats) -> ControlState:
    """No meter says what the fleet has done so far, so it is taken to have followed its awards."""
    markets, step, elapsed = day.markets, int(time), time % 1
    awards_kw = markets.positions_at(values)
    bought_kw = np.zeros(cars.horizon.step_count)
    bought_kw += sum(kw for name, kw in awards_kw.items() if not markets.products[name].is_reserve)
    drawn_kw = {"charge": np.maximum(bought_kw, 0.0), "discharge": np.maximum(-bought_kw, 0.0)}
    past_kw = [drawn_kw.get(each.quantity, bought_kw) * (not each.group) for each in markets.totals]
    past_kw += [awards_kw[leg.product] for leg in markets.holdings]
    now = ControlState(step, cars, day.decisions, np.array(past_kw)[:, :step], day.public)
    if not elapsed:
        return now
    physics, done_kw = cars.physics, np.zeros((2 + len(markets.holdings), len(cars)))
    fullest_kwh = np.maximum(cars.start_kwh, cars.in_step(step).line_kwh)  # a taper limits the whole step by its end
    charging_kw = physics.full_power_kw(fullest_kwh, fullest_kwh + np.inf, np.full(len(cars), elapsed))
    rooms_kw = room_kw(cars.options, _highest_load_kw(day, step), 1)
    for row, (name, most_kw) in enumerate(
        {"charge": charging_kw, "discharge": elapsed * cars.max_discharge_kw}.items()
    ):
        fleet_kw = elapsed * min(drawn_kw[name][step], rooms_kw[row][0])
        done_kw[row] = most_kw * min(fleet_kw / max(float(cars.count @ most_kw), _NOISE), 1.0)
    start_kwh = cars.start_kwh - physics.stored_kwh(done_kw[0], done_kw[1])
    cars = replace(cars, arrival=np.full(len(cars), float(step)), start_kwh=start_kwh)
    return replace(now, cars=cars, elapsed=elapsed, done_kw=done_kw)


def _with_offers(controller: Controller, now: ControlState, markets: MarketProgram, values: Floats) -> ControlState:
    """Have the controller size this step's real-time offers, and put them into `values`. Earlier ones count as 0."""
    bids, offers = bid_columns(markets), markets.real_time_offers.values()
    for sizes in offers:
        values[np.setdiff1d(sizes[: now.step], sizes[now.step])] = 0.0
    if len(closing := np.flatnonzero(np.isin(bids, [sizes[now.step] for sizes in offers]))):
        wished = np.maximum(controller.bid(replace(now, decisions=values[bids]), closing), 0.0)
        values[bids[closing]] = controller.plan.markets.largest_allowed(bids[closing].tolist(), wished)
    return replace(now, decisions=values[bids])


def _from_now_on(powers: Powers, now: ControlState, legs: Sequence[Holding]) -> Floats:
    """Each car's baseline while it is plugged in."""
    kw = powers.kw if now.done_kw is None else np.maximum(powers.kw - now.done_kw[: len(powers.kw)], 0.0)
    called = np.empty(0) if powers.called_share is None else powers.called_share
    expected = [replace(leg, called_share=np.array([share])) for leg, share in zip(legs, called, strict=False)]
    baseline_kw = sum(map(np.multiply, baseline_factors(now.cars.in_step(now.step), expected), kw))
    return np.asarray(baseline_kw / now.cars.time_left(now.step + now.elapsed))


def _highest_load_kw(day: AwardedDay, step: int) -> Floats:
    """The site's other load is not known until the step ends, so room is left for every scenario's."""
    forecast, name = day.plan.forecast, SITE_LOAD.name
    if name not in forecast.series:
        return np.zeros(1)
    return np.array([max(each.loads_kw.get(name, forecast.series[name])[step] for each in forecast.futures)])


def _feeder_limits(day: AwardedDay, table: pd.DataFrame, step: int) -> StepLimits | None:
    if (feeder := day.plan.markets.feeder) is None:
        return None
    return StepLimits(feeder, step, pd.Index(feeder.places).get_indexer(table[BUS]), table["count"].to_numpy(float))


def _least_laxity_first(cars: Sessions, wanted_kw: Floats, in_kw: float) -> Floats:
    """A mean over the step may fit a limit that the powers of one moment pass. Those that can wait then give way."""
    steps_needed = (cars.target_kwh - cars.start_kwh) / cars.physics.stored_kwh(cars.max_kw)
    order = np.argsort(steps_needed - cars.due, kind="stable")
    drawn_kw, cut_kw = (cars.count * np.maximum(wanted_kw, 0.0))[order], np.zeros(len(cars))
    cut_kw[order] = np.clip(cars.count @ wanted_kw - in_kw - (np.cumsum(drawn_kw) - drawn_kw), 0.0, drawn_kw)
    return wanted_kw - cut_kw / cars.count


def _passes_limit(cars: Sessions, powers_kw: Floats, legs: Sequence[Holding], leaves: Bools) -> bool:
    """Whether it may at some moment under a full call, though its mean does not, since some cars leave on the way."""
    in_kw, out_kw = room_kw(cars.options, cars.site_load_kw, 1)
    for is_up, most_kw, kw in (
        (False, in_kw, powers_kw[0] - powers_kw[1]),
        (True, out_kw, powers_kw[1] - powers_kw[0]),
    ):
        held = zip(legs, powers_kw[2:], strict=True)
        called_kw = kw + sum(leg.headroom_ratio * own for leg, own in held if leg.is_up == is_up)
        if cars.count @ np.where(leaves, np.maximum(called_kw, 0.0), called_kw) > most_kw[0] + _NOISE:
            return True
    return False


def _possible(
    cars: Sessions,
    wanted_kw: Floats,
    legs: Sequence[Holding],
    bid_kw: Mapping[str, float],
    feeder: StepLimits | None,
    time: float,
    end: float,
) -> tuple[Floats, Bools]:
    """The nearest powers from `time` to `end` that serve the drivers without a call; and whom a limit leaves short."""
    until = np.minimum(cars.due, end)
    line_kwh, share = cars.physics.least_kwh(cars.target_kwh, until, cars.due), (until - time) / (end - time)
    horizon = replace(cars.horizon, step_minutes=cast(int, (end - time) * cars.horizon.step_minutes), step_count=1)
    own = replace(cars, horizon=horizon, arrival=0 * share, due=share, leaves=share, target_kwh=line_kwh)
    uncalled = [replace(leg, called_share=np.zeros(1)) for leg in legs]
    kw = deliver(own, wanted_kw * share, np.ones(len(cars), dtype=bool), uncalled, bid_kw, feeder)
    stored_kwh = own.physics.stored_kwh(kw[0], kw[1])  # a charger cannot go both ways at once
    kw[0] = np.maximum(stored_kwh, 0.0) / own.physics.kwh_per_charged_kw / share
    kw[1] = np.maximum(-stored_kwh, 0.0) / own.physics.kwh_per_discharged_kw / share
    return kw, cars.start_kwh + stored_kwh < line_kwh - _NOISE


def _bids_kw(markets: MarketProgram, values: Floats, step: int) -> dict[str, float]:
    awards_kw = markets.positions_at(np.nan_to_num(values))
    return {name: max(float(awards_kw[name][step]), 0.0) for name in markets.shortfall_kw}


def _warn_of_shortfall(markets: MarketProgram, bid_kw: Mapping[str, float], legs_kw: Floats) -> None:
    for name, kw in bid_kw.items():
        held_kw = min(own for leg, own in zip(markets.holdings, legs_kw, strict=True) if leg.product == name)
        if held_kw < kw * (1 - _NOISE) - _NOISE:
            warn(f"The cars hold {held_kw:.6g} kW of the {kw:.6g} kW of '{name}' that was sold for this step.")


def _held_names(legs: Sequence[Holding]) -> list[str]:
    """A product with two legs has a column for each, as different cars may hold them."""
    counts = Counter(leg.product for leg in legs)
    names = [leg.product + ("_down", "_up")[leg.is_up] * (counts[leg.product] > 1) for leg in legs]
    return [f"{name}{f'_{at + 1}' * (names.count(name) > 1)}_kw" for at, name in enumerate(names)]


def _named(table: pd.DataFrame, is_meant: Bools) -> str:
    ids = table["id"][is_meant].tolist()
    return ", ".join(ids[:_MOST_NAMED]) + f" and {len(ids) - _MOST_NAMED} more" * (len(ids) > _MOST_NAMED)
