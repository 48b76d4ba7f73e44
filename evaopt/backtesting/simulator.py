"""The simulator, which alone holds the actual day. It shows a controller only what is known by then."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from evaopt.arrays import Floats, Ints
from evaopt.backtesting.controller import Controller, ControlState, DayPlan, MakeController, Powers
from evaopt.backtesting.day_markets import DayMarkets
from evaopt.backtesting.delivery import deliver, first_come_within, is_possible, newcomers_kw
from evaopt.backtesting.forecast import Forecast
from evaopt.backtesting.gate_closing import DayGates
from evaopt.backtesting.period import Period
from evaopt.backtesting.settlement import Metered
from evaopt.errors import PluginError, SolveError
from evaopt.feeder.connection import Connection
from evaopt.feeder.places import BUS
from evaopt.feeder.step_limits import StepLimits
from evaopt.fleet.constraints import baseline_factors, total_factors, within_time_left
from evaopt.fleet.sessions import Sessions
from evaopt.markets.book import FleetReach, Holding
from evaopt.markets.declarations import SITE_LOAD, Series
from evaopt.markets.price_steps import PriceOutlook
from evaopt.markets.reserve import Group
from evaopt.markets.state import Carried

_NOISE_KW = 1e-6
_MINUTES_BETWEEN_DECISIONS = 15
_MOST_CARS = 500  # among more, early and late arrivals cancel, so one decision in a step is enough


def simulate_day(period: Period, day: int, planned: FleetReach, outlook: PriceOutlook | None = None) -> "Simulator":
    """`planned` is the reach of the plans' scenarios, and `outlook` placed their curves."""
    horizon, options = period.horizons[day], period.study.fleet
    sessions = replace(period.sessions.take(period.rows(day)).moved(-period.first_step(day)), horizon=horizon)
    markets, series = period.markets_on(day), period.series(day)
    actual = DayMarkets(period.date(day), horizon, period.gates, markets, options, series, planned, outlook=outlook)
    actual = replace(actual, carried=Carried(period.horizons[0].start), feeder=period.connection(day))
    return Simulator(actual, sessions, period.inputs.declared)


class Simulator:
    """One day as it really comes.

    `actual` has the day's real series, and the reach of the plan's scenarios. `sessions` are uncut and in order of
    arrival, as `operated_sessions` gives them, with steps counted from the day's start.
    """

    def __init__(self, actual: DayMarkets, sessions: Sessions, declared: Mapping[str, Series]) -> None:
        self.horizon, self.options, planned = actual.horizon, actual.options, actual.reach
        inside = replace(
            sessions,
            arrival=np.maximum(sessions.arrival, 0),
            leaves=np.minimum(sessions.leaves, self.horizon.step_count),
        )
        # Wide enough for every plan's bids, and for the cars that really came. A bid in the day goes by their word.
        is_bid_on = any(closing.at > self.horizon.start for closing in actual.timetable.closings)
        until = np.minimum(sessions.due, self.horizon.step_count) if is_bid_on else inside.leaves
        came = FleetReach.by_hour(replace(inside, leaves=until).plugged_kw(), self.horizon)
        reach = FleetReach(np.maximum(came.in_kw, planned.in_kw), np.maximum(came.out_kw, planned.out_kw))
        counts = sessions.count * (inside.leaves - inside.arrival) / (sessions.leaves - sessions.arrival)

        def count(group: Group) -> float:
            return float(counts[sessions.in_group(group)].sum())

        self.actual = replace(actual, reach=reach, count_sessions=count)
        self.markets = self.actual.compile()
        self.sessions = replace(sessions.in_groups(self.markets.groups), table=sessions.table.filter(["id"]))
        self._site_load_kw = actual.series.get(SITE_LOAD.name, np.zeros(self.horizon.step_count))
        self._declared = declared
        self._place = np.zeros(len(sessions), np.int64)
        for number, place in enumerate(actual.feeder.places if actual.feeder else ()):
            self._place[sessions.in_group({BUS: [place]})] = number

    def after(self, state: Mapping[str, float]) -> "Simulator":
        """The same day, for markets that earlier days have left in this state."""
        return self._with_markets(self.actual.after(state)) if state else self

    def behind(self, feeder: Connection) -> "Simulator":
        """The same day, with more of its feeder's limits as rows."""
        return self._with_markets(replace(self.actual, feeder=feeder))

    def feeder_limits(self, step: int, rows: Ints) -> StepLimits | None:
        """On these of the day's sessions."""
        if self.actual.feeder is None:
            return None
        return StepLimits(self.actual.feeder, step, self._place[rows], self.sessions.count[rows])

    def run_uncontrolled(self, opening_kwh: Floats) -> tuple[Floats, Floats]:
        """The power of each session in each step, and its energy in the end."""
        energy_kwh, charge_kw = opening_kwh.copy(), np.zeros((len(opening_kwh), self.horizon.step_count))
        for step in range(self.horizon.step_count):
            rows = self._plugged_in(step)
            cars = self.sessions.take(rows).resumed(step, energy_kwh[rows]).in_step(step)
            charge_kw[rows, step] = first_come_within(cars, self._site_load_kw[step], self.feeder_limits(step, rows))
            energy_kwh[rows] += self.sessions.physics.stored_kwh(charge_kw[rows, step])
        return charge_kw, energy_kwh

    def run_unmanaged(self, decisions: Floats, opening_kwh: Floats) -> Metered:
        """The cars charge as under direct charging, whatever was bid."""
        charge_kw, energy_kwh = self.run_uncontrolled(opening_kwh)
        values, cars = self.markets.values_of(decisions), self.sessions
        for total in (total for total in self.markets.totals if total.quantity != "discharge"):
            values[total.variable] = (cars.count * cars.in_group(total.group)) @ charge_kw
        return Metered(values, cars.count @ charge_kw, energy_kwh)

    def run(
        self,
        make_controller: MakeController,
        forecast: Forecast,
        decisions: Floats,
        opening_kwh: Floats,
        *,
        delivers_first: bool = False,
    ) -> Metered:
        """Steer the cars through the day. `decisions` are the plan's at the day's nodes."""
        expected = replace(self.actual, series=forecast.series, reach=forecast.reach, count_sessions=lambda _: 0.0)
        markets = self.markets
        gates = DayGates(self.actual, markets, expected, self._declared, decisions)
        forecast = replace(forecast, reach=gates.widest_reach)
        expected = replace(expected, reach=forecast.reach, hides_later_bids=True)
        controller = make_controller(DayPlan(expected, forecast, gates.plan_by(0), delivers_first))
        values = gates.values
        totals = np.array([each.variable for each in markets.totals] + [leg.variable for leg in markets.holdings])
        energy_kwh, charge_kw = opening_kwh.copy(), np.zeros(self.horizon.step_count)
        for step in range(self.horizon.step_count):
            rows = self._plugged_in(step)
            rest = self.sessions.take(rows).resumed(step, energy_kwh[rows])
            coming = rest.as_declared()
            now = ControlState(step, coming.take(coming.arrival <= step), np.empty(0), values[totals[:, :step]])
            gates.close_until(step, controller, now, coming)
            gates.offer_in_real_time(controller, now)  # before it is known whether a car comes in this step
            if not len(rows):
                gates.close_until(step + 1, controller, now, coming)
                continue
            powers = self._decide(controller, gates, gates.seen(now, step), coming)
            gates.close_until(step + 1, controller, now, coming)

            cars = replace(rest.in_step(step), site_load_kw=self._site_load_kw[step : step + 1])
            legs = [replace(leg, called_share=leg.called_share[step : step + 1]) for leg in markets.holdings]
            bid_kw = {
                name: max(float(markets.position_kw[name].at(values)[step]), 0.0) for name in markets.shortfall_kw
            }
            for name in markets.traded_in_real_time if powers.called_share is not None else ():
                bid_kw[name] = _held_kw(cars.take(np.arange(powers.kw.shape[1])), powers.kw, legs, name)
            powers_kw = _follow(powers, coming.in_step(step), cars, legs, bid_kw, self.feeder_limits(step, rows))
            gained_kwh = cars.physics.stored_kwh(powers_kw[0], powers_kw[1])
            energy_kwh[rows] = np.minimum(energy_kwh[rows] + gained_kwh, rest.ceiling_kwh)

            charge_kw[step] = cars.count @ powers_kw[0]
            for total in markets.totals:
                kw = sum(factor * own for factor, own in zip(total_factors(cars, legs, total), powers_kw, strict=True))
                values[total.variable[step]] = cars.count @ (kw * cars.slots_of(total.group))
            for leg in markets.holdings:
                values[leg.variable[step]] = min(_held_kw(cars, powers_kw, legs, leg.product), bid_kw[leg.product])
        return Metered(gates.final_values(), charge_kw, energy_kwh)

    def _with_markets(self, actual: DayMarkets) -> "Simulator":
        day = copy.copy(self)
        day.actual, day.markets = actual, actual.compile()
        return day

    def _decide(self, controller: Controller, gates: DayGates, now: ControlState, coming: Sessions) -> Powers:
        """The controller's last word on the step. `coming` are all who plug in by its end; it sees each only then."""
        powers, step = self._checked(controller, now), now.step
        # A limit binds at every moment, so room that went unused early in a step cannot be had later in it.
        if controller.plan.is_limited or len(coming) > _MOST_CARS:
            return powers
        done_kw, minutes = np.zeros_like(powers.kw), self.horizon.step_minutes
        for share in (each / minutes for each in range(0, minutes, _MINUTES_BETWEEN_DECISIONS)[1:]):
            gates.close_until(step + share, controller, now, coming)
            has_come = coming.arrival <= step + share
            newcomers = coming.take(has_come & (np.arange(len(coming)) >= len(now.cars)))
            if not controller.decides_again(step + now.elapsed, step + share, bool(len(newcomers))):
                continue
            # Each car has worked evenly through what was left of its setpoint.
            left, still_left = now.cars.time_left(step + now.elapsed), now.cars.time_left(step + share)
            progress = np.divide(left - still_left, left, out=np.ones_like(left), where=left > 0)
            done_kw = done_kw + progress * np.maximum(powers.kw - done_kw, 0.0)
            so_far = replace(newcomers, leaves=np.minimum(newcomers.due, step + share + 1e-12)).in_step(step)
            done_kw = _joined_by(done_kw, newcomers_kw(so_far, powers.newcomers_laxity_hours))
            now = gates.seen(replace(now, cars=coming.take(has_come), elapsed=share, done_kw=done_kw), step + share)
            try:
                revised = self._checked(controller, now)
            except SolveError:  # rounding in what was done can leave no room, and then the earlier decision stands
                break
            powers_kw, left = np.maximum(revised.kw, done_kw - _NOISE_KW), now.cars.time_left(step + share)
            powers = replace(revised, kw=within_time_left(now.cars.in_step(step), done_kw, powers_kw, left))
        return powers

    def _checked(self, controller: Controller, now: ControlState) -> Powers:
        powers, row_count = controller.decide(now), 2 + len(self.markets.holdings)
        kw = np.asarray(powers.kw, dtype=float)
        blame = f"The policy {controller.label} is at fault: on {self.actual.name}, step {now.step + 1},"
        if kw.shape not in [(rows, len(now.cars)) for rows in (2, row_count)] or not np.isfinite(kw).all():
            raise PluginError(
                f"{blame} it must give 2 or {row_count} rows of finite powers for {len(now.cars)} cars, not {kw.shape}."
            )
        return replace(powers, kw=np.pad(kw, ((0, row_count - len(kw)), (0, 0))))

    def _plugged_in(self, step: int) -> Ints:
        return np.flatnonzero((self.sessions.arrival < step + 1) & (self.sessions.leaves > step))


def _follow(
    powers: Powers,
    declared: Sessions,
    cars: Sessions,
    legs: Sequence[Holding],
    bid_kw: Mapping[str, float],
    feeder: StepLimits | None,
) -> Floats:
    """The powers that come of the setpoints: themselves, if they are possible and the step goes as expected."""
    is_known, kept_share = np.arange(len(cars)) < powers.kw.shape[1], cars.share / declared.share
    powers_kw = _joined_by(powers.kw, newcomers_kw(declared.take(~is_known), powers.newcomers_laxity_hours))
    called = np.zeros(len(legs)) if powers.called_share is None else powers.called_share
    is_as_expected = (
        cars.options.site_limit_kw is None
        and feeder is None
        and (kept_share == 1).all()
        and (powers.called_share is not None or not legs)
        and np.allclose([leg.called_share[0] for leg in legs], called, rtol=0, atol=1e-12)
        and all(
            kw <= min(bid_kw[leg.product], _held_kw(cars, powers_kw, legs, leg.product)) + _NOISE_KW
            for leg, kw in zip(legs, powers_kw[2:] @ cars.count, strict=True)
        )
    )
    if is_as_expected and is_possible(cars, powers_kw, legs):
        return powers_kw
    expected = [replace(leg, called_share=np.array([share])) for leg, share in zip(legs, called, strict=True)]
    wanted_kw = (baseline_factors(cars, expected) * powers_kw).sum(axis=0) * kept_share
    return deliver(cars, wanted_kw, is_known & (kept_share == 1), legs, bid_kw, feeder)


def _joined_by(powers_kw: Floats, charge_kw: Floats) -> Floats:
    """With more cars, which only charge."""
    return np.hstack([powers_kw, np.pad(charge_kw[None], ((0, len(powers_kw) - 1), (0, 0)))])


def _held_kw(cars: Sessions, powers_kw: Floats, legs: Sequence[Holding], product: str) -> float:
    return min(float(cars.count @ kw) for leg, kw in zip(legs, powers_kw[2:], strict=True) if leg.product == product)
