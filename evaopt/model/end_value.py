"""What the energy in the cars is worth at the horizon's ends, under `edges = "carry"`.

The mean day is solved as a cycle, once with last night's cars and once with tonight's. The first gives what the cars
bring. The second gives what they should carry on, and what the next morning loses if they carry more or less.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from evaopt.arrays import Floats
from evaopt.feeder.places import BUS
from evaopt.fleet.connection_limit import least_lowering
from evaopt.fleet.constraints import add_fleet
from evaopt.fleet.nights import crosses, cyclic_rows, edge_range_kwh
from evaopt.fleet.sessions import GOES_ON, Sessions
from evaopt.fleet.uncontrolled import as_separate_cars
from evaopt.markets.book import Book
from evaopt.markets.market import AnyMarket
from evaopt.markets.state import Carried
from evaopt.milp.highs import LiveProgram
from evaopt.milp.program import ProgramBuilder
from evaopt.model.carrying import carrying, closing_state
from evaopt.model.market_building import CORE, settle_directly
from evaopt.model.market_program import MarketProgram
from evaopt.study.schema import FleetOptions

CARRIED_ENERGY = "carried_energy"  # the cash term

_MOST_COLUMNS = 4_000  # for the cars of a cycle, which then solves in a fraction of a second
_POOL_HOURS = (1, 2, 3, 4, 6, 9, 18)  # how far apart the arrivals in one pool may be, and the departures
_FAR_HOURS = 18  # from the edge, beyond which all times are alike
_URGENT_SHARE = 0.3  # of its stay, if a car needs that long at full power
_PARTS = np.array([0.25, 0.75])  # of the way to the least or the most, each with a price of its own
_TIE = 1e-6  # for a kWh at the edge: at equal cash, charge early
_NOISE_KWH = 1e-6

UnitCost = Callable[[Floats], float]  # of a load with this shape, for each kWh that it stores


@dataclass(frozen=True, eq=False)
class Night:
    """How the cyclic day treats the cars that are plugged in at one edge."""

    share: float  # of the way from the least that they can have there to the most
    morning_kw: Floats  # when they draw the rest
    # What each kWh less, and each kWh more, costs beyond the energy's price: a row for each, a column for each part.
    premiums: Floats


@dataclass(frozen=True, eq=False)
class EndValue:
    last_night: Night
    tonight: Night

    def add_cash(self, book: Book, cars: Sessions, unit_cost: UnitCost) -> None:
        """cash = cost · (backlog taken over − backlog left) − Σ premium · (kWh away from the cycle's backlog)

        A backlog is what the cars have less than under direct charging. No premium is negative, so a plan is never
        credited with what tomorrow may earn from reserves.
        """
        taken_kwh = float(cars.count @ cars.behind_kwh)
        cash = unit_cost(self.last_night.morning_kw) * taken_kwh if taken_kwh else 0.0
        if cars.goes_on.any():
            count, physics, fleet = cars.count * cars.goes_on, cars.physics, book.model.fleet
            stored_kwh = physics.kwh_per_charged_kw * pyo.quicksum(book.total("charge", GOES_ON).values())
            if count @ cars.max_discharge_kw:
                stored_kwh -= physics.kwh_per_discharged_kw * pyo.quicksum(book.total("discharge", GOES_ON).values())
            left_kwh = float(count @ (cars.target_kwh + cars.optional_kwh - cars.start_kwh)) - stored_kwh
            share, range_kwh = self.tonight.share, float(count @ cars.optional_kwh)
            widths_kwh = range_kwh * np.outer([share, 1 - share], _PARTS)
            widths_kwh[:, -1] = np.inf  # a sample of the cars may go a little further than the fleet
            less, more = (pyo.Var(range(len(_PARTS)), bounds=_up_to(own)) for own in widths_kwh)
            fleet.carried_less_kwh, fleet.carried_more_kwh = less, more
            away_kwh = pyo.quicksum(less.values()) - pyo.quicksum(more.values())
            fleet.carried_energy = pyo.Constraint(expr=left_kwh == (1 - share) * range_kwh + away_kwh)
            cash -= unit_cost(self.tonight.morning_kw) * left_kwh
            for premiums, parts in zip(self.tonight.premiums.tolist(), (less, more), strict=True):
                cash -= pyo.quicksum(premium * kwh for premium, kwh in zip(premiums, parts.values(), strict=True))
        book.add_cash(CORE, CARRIED_ENERGY, cash)


def _up_to(most: Floats) -> Callable[[object, int], tuple[float, float]]:
    return lambda _, part: (0.0, float(most[part]))


def unit_costs(new_book: Callable[[], Book], markets: Sequence[AnyMarket], name: str, fleet: FleetOptions) -> UnitCost:
    """By the markets' bill for a load that nobody steers. A charge that falls due once a month is left out."""

    def bill(kw: Floats, state: Mapping[str, float] | None = None) -> tuple[float, dict[str, float]]:
        book = new_book()
        own = carrying(markets, Carried(book.horizon.start, state) if state else None)
        settled = settle_directly(book, own, name, kw, fleet)
        return -sum(settled.cash_at(np.zeros(settled.program.column_count)).values()), closing_state(settled)

    def unit_cost(kw: Floats) -> float:
        cost, state = bill(kw)
        cost = (bill(kw, state)[0] if state else cost) - bill(0 * kw, state)[0]
        return cost / float(kw.sum() * new_book().horizon.step_hours * fleet.charge_efficiency)

    return unit_cost


def value_the_ends(uncut: Sessions, markets: MarketProgram, unit_cost: UnitCost) -> EndValue | None:
    """From the mean day's cars and markets. None if the markets' rules allow no such day."""
    groups = list(markets.groups)
    if feeder := uncut.feeder:
        groups += [{BUS: [place]} for place in feeder.places] + [{BUS: places} for places, _ in feeder.by_zone]
    uncut = uncut.in_groups(groups)
    last_night = _solve_cycle(uncut, 0, markets, None)
    tonight = _solve_cycle(uncut, uncut.horizon.step_count, markets, unit_cost)
    return EndValue(last_night, tonight) if last_night and tonight else None


def _solve_cycle(uncut: Sessions, edge: int, markets: MarketProgram, unit_cost: UnitCost | None) -> Night | None:
    """Without `unit_cost`, no premiums are worked out."""
    premiums = np.zeros((2, len(_PARTS)))
    if not uncut.count @ crosses(uncut, edge):  # a day that is held out may have such cars all the same
        return Night(1.0, np.ones(uncut.horizon.step_count), premiums)
    day = _fewer(
        uncut.take(cyclic_rows(uncut, edge) & (uncut.count > 0)), edge, _MOST_COLUMNS / (2 + len(markets.holdings))
    )
    rows, range_kwh = crosses(day, edge), edge_range_kwh(day, edge)
    count, at_edge = day.count[rows], np.flatnonzero(rows[day.session] & (day.unwrapped_step == edge - 1))
    builder, (cars, lowering_kwh) = ProgramBuilder(markets.program), least_lowering(day)
    columns = add_fleet(builder, cars, markets.totals, markets.holdings, lowering_kwh)
    builder.add_gain(columns.energy[at_edge], _TIE * count)
    handed = builder.add_columns(len(count), 0.0, 0.0)  # what the morning gets beyond what the evening left
    builder.add_entries(columns.rows["energy_balance"][at_edge + 1], handed, -1.0)
    program = LiveProgram(builder.build(), relax=True)
    best = program.solve()
    if best.values is None:
        return None
    level_kwh, (least, most) = best.values[columns.energy[at_edge]], range_kwh @ count
    share = float(np.clip((count @ level_kwh - least) / (most - least), 0, 1)) if most - least > _NOISE_KWH else 1.0
    is_after = rows[day.session] & (day.unwrapped_step >= edge)
    morning_kw = day.total(np.maximum(best.values[columns.charge], 0.0) * is_after)
    if morning_kw.sum() < _NOISE_KWH * count.sum():  # the evening is cheaper, so any rest is priced as if drawn evenly
        morning_kw = day.total(day.physics.max_kw[day.session] * day.share * is_after) + _NOISE_KWH
    if unit_cost is None:
        return Night(share, morning_kw, premiums)

    program.set_bounds(columns.energy[at_edge], level_kwh, level_kwh)
    price = unit_cost(morning_kw)
    for own, far_kwh, sign in zip(premiums, range_kwh, (-1, 1), strict=True):
        way_kwh, before = far_kwh - level_kwh, best.objective
        moved_kwh = sign * float(count @ way_kwh)
        for part, reached in enumerate(np.cumsum(_PARTS) if moved_kwh > _NOISE_KWH * count.sum() else ()):
            program.set_bounds(handed, reached * way_kwh, reached * way_kwh)
            if (moved := program.solve()).values is None:  # beyond what the morning can take
                own[part] = max(own.max(), abs(price))
                break
            own[part] = (before - moved.objective) / (moved_kwh * _PARTS[part]) + sign * price
            before = moved.objective
    return Night(share, morning_kw, np.maximum.accumulate(np.maximum(premiums, 0.0), axis=1))


def _fewer(day: Sessions, edge: int, most_slots: float) -> Sessions:
    """Pooled no more coarsely than it takes. A pool's cars all cross the edge, or none does."""
    if len(day.step) <= most_slots:
        return day
    day = as_separate_cars(day) if day.follows_trip.any() else day
    hours = np.clip((np.array([day.arrival, day.due]) - edge) * day.horizon.step_hours, -_FAR_HOURS, _FAR_HOURS)
    storable_kwh = day.physics.most_kwh(day.start_kwh, day.arrival, day.due) - day.start_kwh
    is_urgent = day.target_kwh - day.start_kwh > _URGENT_SHARE * storable_kwh
    for width in _POOL_HOURS:
        pools, _ = day.pooled(np.floor(hours[0] / width), np.ceil(hours[1] / width), is_urgent, crosses(day, edge))
        if len(pools.step) <= most_slots:
            break
    return pools
