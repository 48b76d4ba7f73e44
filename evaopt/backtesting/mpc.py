"""Model-predictive control: each decision plans up to a day ahead over some futures, and keeps only its first step."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from evaopt.arrays import Floats, Ints
from evaopt.backtesting.controller import Controller, ControlState, DayPlan, Powers
from evaopt.backtesting.delivery import laxity_hours
from evaopt.backtesting.forecast import Future
from evaopt.backtesting.futures import likely_futures, mean_future, with_rush
from evaopt.backtesting.look_ahead import LookAhead, MarketWindow
from evaopt.backtesting.two_stage import Branch, TwoStage, urgency
from evaopt.errors import SolveError
from evaopt.fleet.sessions import Sessions
from evaopt.markets.book import FleetReach
from evaopt.solver.diagnosis import broken_constraints

_MOST_STEPS = 48  # of look-ahead
_MOST_SLOTS = 1_500  # of the known cars, or of one future's arrivals. More are pooled
_NEAR_HOURS = 3.0  # arrivals beyond it are pooled
_URGENT = 0.6
_FULL_KWH = 1e-6
_STEPS_AHEAD = np.array([1, 2, 3, 4, 6, 8, 12, 18, 27, 40])  # pools are finer in the near future
_URGENCIES = np.array([1e-6, 0.1, 0.25, 0.6, 0.95])  # shares of the time left that a car needs at full power


class ModelPredictive(Controller):
    """Past the day's end it expects the same arrivals again."""

    def __init__(self, plan: DayPlan) -> None:
        super().__init__(plan)
        self._step_count, self._reach = plan.markets.horizon.step_count, plan.forecast.reach
        self._ties_morrow, self._is_pooled = True, False
        self._look_aheads: dict[bytes, LookAhead] = {}  # by the series that they assume
        self._prices, self._prices_step = plan.forecast, 0  # the forecast as of that step
        self._futures: Sequence[Future] = ()  # of the last decision

    @abstractmethod
    def futures(self, now: ControlState) -> Sequence[Future]: ...

    def decide(self, now: ControlState) -> Powers:
        return self._plan(now, np.empty(0, np.int64))[0]

    def decides_again(self, since: float, until: float, has_newcomers: bool) -> bool:
        times = np.concatenate([each.arrivals.arrival for each in self._futures])
        return not self._is_pooled and (has_newcomers or bool(((times > since) & (times <= until)).any()))

    def bid(self, now: ControlState, closing: Ints) -> Floats:
        return self._plan(now, closing)[1]

    def _plan(self, now: ControlState, closing: Ints) -> tuple[Powers, Floats]:
        self._follow_prices(now)
        cars, self._futures = now.cars, self.futures(now)
        can_move = (cars.ceiling_kwh > cars.start_kwh + _FULL_KWH) | (cars.max_discharge_kw > 0)
        legs = self._look_ahead(self._futures[0], now).today.holdings
        can_move |= any(not leg.is_up and not leg.endurance_hours for leg in legs)  # which even a full car holds
        done_kw = None if now.done_kw is None else now.done_kw[:, can_move]
        powers, bids = self._plan_for(replace(now, cars=cars.take(can_move), done_kw=done_kw), closing)
        kw = np.zeros((len(powers.kw), len(cars)))
        kw[:, can_move] = powers.kw
        return replace(powers, kw=kw), bids

    def _plan_for(self, now: ControlState, closing: Ints) -> tuple[Powers, Floats]:
        found = self._solve(now, closing)
        if found is None and any(each.has_state for each in self._look_aheads.values()):
            self._ties_morrow, self._look_aheads = False, {}  # a cap may leave no room for the same bids again
            found = self._solve(now, closing)
        if found is None:  # a market may rule out loads beyond the reach of the scenarios
            cars, reach = now.cars.followed_by(*(each.arrivals for each in self._futures)), self.plan.forecast.reach
            more_kw = float(cars.count @ (cars.max_kw + cars.max_discharge_kw) + np.abs(now.past_kw).max(initial=0.0))
            self._reach = FleetReach(reach.in_kw + more_kw, reach.out_kw + more_kw * cars.max_discharge_kw.any())
            self._look_aheads = {}
            found = self._solve(now, closing)
        if found is None:  # a future that breaks a market's constraint need not come
            self._futures = [replace(mean_future(self.plan.forecast), arrivals=now.cars.take(np.empty(0, np.int64)))]
            found = self._solve(now, closing)
        if found is None:
            raise SolveError(
                f"On {self.plan.markets.name}, step {now.step + 1}, no dispatch serves the drivers within "
                + broken_constraints(self._last_branch.program, self._last_branch.window.row_owners)
            )
        return found

    def _solve(self, now: ControlState, closing: Ints) -> tuple[Powers, Floats] | None:
        step, cars = now.step, now.cars
        last_due = max(self._step_count, math.ceil(cars.due.max(initial=0.0)))
        # A bid may be for any step of the day, and the evening's cars may rather charge after midnight.
        reaches = step + self._step_count if len(closing) else 0
        end = max(min(last_due, step + min(self._step_count, _MOST_STEPS)), reaches)
        known, pool = _cut(cars, end), None
        self._is_pooled = now.done_kw is None and known.slot_counts.sum() > _MOST_SLOTS
        if self._is_pooled:
            keys = np.searchsorted(_STEPS_AHEAD, known.due - step, "right"), np.searchsorted(_URGENCIES, urgency(known))
            pools, pool = known.pooled(*keys)
        futures, is_whole = self._futures, self._look_ahead(self._futures[0], now).today.has_real_time_integers
        if is_whole:  # branching on several futures would take too long
            futures = [mean_future(self.plan.forecast)]
        windows: dict[LookAhead, MarketWindow] = {}
        branches = []
        for future in futures:
            if (look_ahead := self._look_ahead(future, now)) not in windows:
                windows[look_ahead] = look_ahead.window(now, end)
            present = known if pool is None else pools
            own = present.followed_by(self._expected(future, step + now.elapsed, end)).moved(-step).over(end - step)
            branches.append(
                Branch(future.probability, windows[look_ahead], own, len(present), now.elapsed, now.done_kw)
            )
        self._look_aheads = {key: each for key, each in self._look_aheads.items() if each in windows}
        self._last_branch = first = branches[0]
        if (solutions := TwoStage(branches, closing, is_whole).solve()) is None:
            return None
        powers = _first_stage(branches, solutions)
        if pool is not None:
            powers = replace(powers, kw=_shared_out(powers.kw, known, pools, pool))
        return powers, solutions[0][first.window.bids[closing]]

    def _follow_prices(self, now: ControlState) -> None:
        """Once an hour, since the markets must be built again."""
        step_hours = self.plan.markets.horizon.step_hours
        if (step := now.step - now.step % round(1 / step_hours)) > self._prices_step:
            self._prices_step, prices = step, self.plan.forecast.after_seeing(now.series, step, step_hours)
            if prices is not self._prices:
                self._prices, self._look_aheads = prices, {}

    def _look_ahead(self, future: Future, now: ControlState) -> LookAhead:
        series = _assumed(future.loads_kw, now, self.plan.forecast.series)
        key = b"".join(name.encode() + values.tobytes() for name, values in series.items())
        if key not in self._look_aheads:
            self._look_aheads[key] = LookAhead(
                replace(self.plan, forecast=self._prices), series, self._reach, self._ties_morrow
            )
        return self._look_aheads[key]

    def _expected(self, future: Future, now: float, end: int) -> Sessions:
        cars = future.arrivals
        if end > self._step_count:
            cars = cars.followed_by(cars.take(cars.arrival > 0).moved(self._step_count))
        cars = _cut(cars.take((cars.arrival > now) & (cars.arrival < end)), end)
        lead, lengths = cars.arrival - math.floor(now), cars.due - cars.arrival
        is_near = (lead < _NEAR_HOURS / cars.horizon.step_hours) & (not future.is_mean)
        is_near &= cars.slot_counts[is_near].sum() <= _MOST_SLOTS
        if is_near.all():
            return cars
        is_long = lengths > np.average(lengths, weights=cars.count)
        is_urgent = urgency(cars) > _URGENT
        keys = np.searchsorted(_STEPS_AHEAD, lead, "right"), is_long, is_urgent
        return cars.take(is_near).followed_by(cars.take(~is_near).pooled(*(key[~is_near] for key in keys))[0])


class StochasticController(ModelPredictive):
    """Weighs several of the plan's scenarios. It lets a reserve fall short where that pays, unless told not to."""

    def futures(self, now: ControlState) -> Sequence[Future]:
        futures = likely_futures(self.plan.forecast, now.step + now.elapsed)
        return with_rush(futures, self.plan.forecast, now.step) if self.plan.is_limited else futures


class MeanFutureController(ModelPredictive):
    """Plans on the scenarios' mean, and holds every reserve that it can."""

    def __init__(self, plan: DayPlan) -> None:
        super().__init__(replace(plan, delivers_first=True))
        self._mean = [mean_future(plan.forecast)]

    def futures(self, now: ControlState) -> Sequence[Future]:
        return with_rush(self._mean, self.plan.forecast, now.step) if self.plan.is_limited else self._mean


def _assumed(loads_kw: Mapping[str, Floats], now: ControlState, forecast: Mapping[str, Floats]) -> dict[str, Floats]:
    """What takes the forecast's place: prices that have cleared for steps to come, and loads.

    A load's past matters too, as the peak so far depends on it.
    """
    series = dict(loads_kw)
    for name, public in now.series.items():
        is_news = np.isfinite(public) & (public != series.get(name, forecast[name]))
        if name in loads_kw or is_news[now.step :].any():
            series[name] = np.where(is_news, public, series.get(name, np.nan))
    return series


def _cut(cars: Sessions, end: int) -> Sessions:
    """A session that outlasts the look-ahead must have its share by then, so that putting energy off is never free."""
    due = np.minimum(cars.due, end)
    return replace(cars, due=due, leaves=due, target_kwh=cars.even_pace_kwh(end))


def _first_stage(branches: Sequence[Branch], solutions: Sequence[Floats]) -> Powers:
    """The futures' mean for each known car."""
    powers_kw = [branch.powers_kw(values) for branch, values in zip(branches, solutions, strict=True)]
    pairs = list(zip(branches, powers_kw, strict=True))
    kw = np.sum([branch.probability * own[:, branch.present] for branch, own in pairs], axis=0)
    called_share = np.array([leg.called_share[0] for leg in branches[0].window.holdings])
    return Powers(kw, called_share, _laxity_served(pairs))


def _laxity_served(pairs: Sequence[tuple[Branch, Floats]]) -> float:
    """Up to which laxity the futures' newcomers would charge, if the least lax got the power that they all draw.

    Where the futures have none in this step, the known cars stand in.
    """
    has_newcomers = any((branch.distinct.step == 0).sum() > len(branch.present) for branch, _ in pairs)
    laxities, most_kw, drawn_kw = [np.zeros(1)], [np.zeros(1)], 0.0
    for branch, powers_kw in pairs:
        cars = branch.distinct
        slots = (cars.step == 0) & (cars.session >= len(branch.present) * has_newcomers)
        own = cars.session[slots]
        full_kw = cars.physics.of(own).full_power_kw(cars.start_kwh[own], cars.target_kwh[own], cars.share[slots])
        laxities.append(laxity_hours(cars)[own])
        most_kw.append(branch.probability * cars.count[own] * full_kw)
        drawn_kw += branch.probability * float(cars.count[own] @ powers_kw[0, slots])
    order = np.argsort(hours := np.concatenate(laxities), kind="stable")
    kw = np.concatenate(most_kw)[order]
    return float(np.interp(drawn_kw, np.cumsum(kw) - kw / 2, hours[order], right=np.inf))


def _shared_out(pools_kw: Floats, cars: Sessions, pools: Sessions, pool: Ints) -> Floats:
    """Among a pool's cars, by their chargers. The simulator moves on whatever one of them cannot do."""
    return np.asarray(pools_kw[:, pool] * cars.max_kw / pools.max_kw[pool])
