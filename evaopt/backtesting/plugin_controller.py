"""A plugin's `Policy` as a controller: it is shown plain tables, and its answers are checked."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from evaopt.arrays import Floats, Ints
from evaopt.backtesting.controller import Controller, ControlState, DayPlan, Powers
from evaopt.backtesting.day_markets import bid_columns
from evaopt.errors import InputError, PluginError
from evaopt.fleet.sessions import Sessions
from evaopt.fleet.site import room_kw
from evaopt.markets.declarations import SITE_LOAD
from evaopt.markets.policy import Policy, Situation
from evaopt.model.market_program import MarketProgram


class PluginController(Controller):
    def __init__(self, kind: type[Policy], plan: DayPlan) -> None:
        super().__init__(plan)
        self._kind, self._horizon = kind, plan.markets.horizon
        self._series, self._markets = dict(plan.markets.series), plan.markets.compile()
        with self._blaming(0.0):
            self._policy = kind()

    @property
    def label(self) -> str:
        return f"'{self._kind.name}'"

    def decide(self, now: ControlState) -> Powers:
        time, situation = now.step + now.elapsed, self._situation(now)
        ids = situation.cars.index.copy()  # the policy may sort its table in place
        with self._blaming(time):
            kw = _for_each_car(self._policy.decide(situation), ids)
        cars = now.cars
        kw = np.clip(kw, -cars.max_discharge_kw, cars.max_kw) * cars.time_left(time)
        done_kw = 0.0 if now.done_kw is None else now.done_kw[:2]
        return Powers(done_kw + np.maximum([kw, -kw], 0.0))

    def decides_again(self, since: float, until: float, has_newcomers: bool) -> bool:
        return has_newcomers

    def bid(self, now: ControlState, closing: Ints) -> Floats:
        """A curve, and a market's other decisions, stay as planned."""
        sizes, situation = super().bid(now, closing), self._situation(now)
        columns = bid_columns(self._markets)[closing]
        for product in (name for name in self._markets.products if name not in self._markets.curves):
            kw_per_size = self._markets.position_kw[product].matrix[:, columns].toarray()
            for place in np.flatnonzero(kw_per_size.any(axis=0)):
                step = int(np.flatnonzero(kw_per_size[:, place])[0])
                unit_kw = float(kw_per_size[step, place])
                with self._blaming(now.step + now.elapsed):
                    answer = self._policy.bid(situation, product, self._local(step)[0], unit_kw * float(sizes[place]))
                    if not isinstance(answer, int | float | np.number) or not np.isfinite(answer):
                        raise PluginError(f"`bid` must return a number of kW for '{product}', not {answer!r}.")
                sizes[place] = float(answer) / unit_kw
        return sizes

    def _situation(self, now: ControlState) -> Situation:
        step, time, horizon, markets = now.step, now.step + now.elapsed, self._horizon, self._markets_at(now)
        values = np.zeros(markets.program.column_count)
        values[bid_columns(markets)] = np.nan_to_num(now.decisions)
        awards_kw = {name: kw[step:] for name, kw in markets.positions_at(values).items()}
        in_kw = room_kw(self.plan.markets.options, self._series.get(SITE_LOAD.name), horizon.step_count)[0]
        times = horizon.times[step:].tz_convert(horizon.timezone).rename("time")
        return Situation(
            time=self._local(time)[0],
            until=self._local(step + 1)[0],
            cars=self._plugged_in(now),
            bought_kw=float(sum(kw[0] for name, kw in awards_kw.items() if not markets.products[name].is_reserve)),
            room_kw=float(in_kw[step]),
            awards_kw=pd.DataFrame(awards_kw, times),
            series=pd.DataFrame({name: own[step:] for name, own in self._series.items()}, times),
            _list_futures=partial(self._futures, time),
        )

    def _markets_at(self, now: ControlState) -> MarketProgram:
        """On the prices that have cleared by now, which say how much of a curve is awarded."""
        series = self._series | {
            name: np.where(np.isnan(public), self._series[name], public) for name, public in now.series.items()
        }
        if any((series[name] != self._series[name])[now.step :].any() for name in series):
            self._series, self._markets = series, replace(self.plan.markets, series=series).compile()
        return self._markets

    def _plugged_in(self, now: ControlState) -> pd.DataFrame:
        cars, physics, time = now.cars, now.cars.physics, now.step + now.elapsed
        energy_kwh = cars.start_kwh + (0.0 if now.done_kw is None else physics.stored_kwh(*now.done_kw[:2]))
        share = cars.time_left(time)
        per_share = np.divide(1.0, share, out=np.zeros_like(share), where=share > 0)
        lacking_kwh = np.maximum(cars.floor_kwh, cars.in_step(now.step).line_kwh) - energy_kwh
        kwh_per_kw = np.where(lacking_kwh > 0, physics.kwh_per_charged_kw, physics.kwh_per_discharged_kw)
        most_kw = physics.full_power_kw(energy_kwh, cars.ceiling_kwh, share) * per_share
        least_kw = np.clip(lacking_kwh / kwh_per_kw * per_share, -cars.max_discharge_kw, most_kw)
        return self._table(cars, time, energy_kwh).assign(least_kw=least_kw + 0.0, most_kw=most_kw)

    def _futures(self, time: float) -> list[tuple[float, pd.DataFrame]]:
        def table(cars: Sessions) -> pd.DataFrame:
            return self._table(cars, cars.arrival, cars.start_kwh).assign(arrival=self._local(cars.arrival))

        futures = self.plan.forecast.futures
        return [(each.probability, table(each.arrivals.take(each.arrivals.arrival > time))) for each in futures]

    def _table(self, cars: Sessions, since: Floats | float, energy_kwh: Floats) -> pd.DataFrame:
        battery_kwh = np.where(np.isfinite(cars.battery_kwh), cars.battery_kwh, np.nan)
        columns = {
            "count": cars.count,
            "departure": self._local(cars.due),
            "hours_left": np.maximum(cars.due - since, 0.0) * self._horizon.step_hours,
            "needed_kwh": np.maximum(cars.target_kwh - energy_kwh, 0.0) / cars.options.charge_efficiency,
            "max_kw": cars.max_kw,
            "max_discharge_kw": cars.max_discharge_kw,
            "battery_kwh": battery_kwh,
            "soc": energy_kwh / battery_kwh,
        }
        return pd.DataFrame(columns, pd.Index(cars.table.get("id", range(len(cars))), name="id"))

    def _local(self, steps: Floats | float) -> pd.DatetimeIndex:
        seconds = np.round(np.atleast_1d(steps) * self._horizon.step.total_seconds())
        return (self._horizon.start + pd.to_timedelta(seconds, "s")).tz_convert(self._horizon.timezone)

    @contextmanager
    def _blaming(self, time: float) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            cause = str(error) if isinstance(error, PluginError) else f"{type(error).__name__}: {error}"
            raise PluginError(f"The policy {self.label} failed at {self._local(time)[0]:%F %R}. {cause}") from error


def _for_each_car(answer: object, ids: pd.Index) -> Floats:
    if isinstance(answer, Mapping | pd.Series):
        by_id = pd.Series(answer)
        if odd := [*by_id.index.symmetric_difference(ids, sort=False), *by_id.index[by_id.index.duplicated()]]:
            raise PluginError(f"`decide` must name each of `now.cars` once, and no other. See the id {odd[0]!r}.")
        answer = by_id.reindex(ids)
    kw = np.asarray(answer)
    if kw.shape != (len(ids),) or (len(ids) and kw.dtype.kind not in "iuf"):
        raise PluginError(f"`decide` must return a number of kW for each of the {len(ids)} cars, not {answer!r:.60}.")
    if not (is_finite := np.isfinite(kw := kw.astype(float))).all():
        raise PluginError(f"`decide` gave the car {ids.tolist()[is_finite.argmin()]!r} {kw[is_finite.argmin()]} kW.")
    return kw
