"""Settlement: what the markets pay for a day as it was operated, and what drivers are owed.

Records are all numbers and text, so that a run can be resumed from them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from evaopt.arrays import Floats
from evaopt.backtesting.day_markets import DayMarkets, placed, placed_owners
from evaopt.backtesting.period import Period
from evaopt.errors import SolveError
from evaopt.fleet.from_table import LEFT_EARLY
from evaopt.fleet.sessions import Sessions
from evaopt.milp.highs import LiveProgram
from evaopt.model.carrying import closing_state
from evaopt.model.market_program import MarketProgram
from evaopt.solver.diagnosis import broken_constraints
from evaopt.solver.settings import DIRECT

_NOISE_KWH = 1e-5  # for one car: what the solver's tolerance leaves behind


@dataclass(frozen=True, eq=False)
class Metered:
    """What the fleet did in a day."""

    values: Floats  # of the markets' columns, as far as they are the bids, the fleet's totals and what it held
    charge_kw: Floats
    energy_kwh: Floats  # for each of the day's sessions, on leaving or at the day's end


@dataclass(frozen=True, eq=False)
class Account:
    """One approach's day."""

    cash: Mapping[str, float]
    position_kw: Mapping[str, Floats]
    shortfall_kw: Mapping[str, Floats]
    fleet_kw: Mapping[str, Floats]  # charge, discharge, baseline and imbalance
    energy_kwh: Floats  # for each of the day's sessions, on leaving or at the day's end
    status: str = ""  # of the search for its plan
    state: Mapping[str, float] = field(default_factory=dict)  # what the markets carry to the next day

    @classmethod
    def settled(cls, markets: MarketProgram, values: Floats, charge_kw: Floats, energy_kwh: Floats) -> Self:
        totals = {each.quantity: values[each.variable] for each in markets.totals if not each.group}
        return cls(
            markets.cash_at(values),
            markets.positions_at(values),
            markets.shortfalls_at(values),
            {"charge": charge_kw, "imbalance": markets.reports["imbalance"][0].at(values)}
            | {name: totals[name] for name in ("discharge", "baseline")},
            energy_kwh,
            state=closing_state(markets, values),
        )

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        tables = (_arrays(plain[name]) for name in ("position_kw", "shortfall_kw", "fleet_kw"))
        position_kw, shortfall_kw, fleet_kw = tables
        return cls(
            plain["cash"],
            position_kw,
            shortfall_kw,
            fleet_kw,
            np.array(plain["energy_kwh"]),
            plain["status"],
            plain["state"],
        )


@dataclass(frozen=True, eq=False)
class DayRecord:
    skipped: str = ""  # why, if it was
    warnings: Sequence[str] = ()
    accounts: Mapping[str, Account] = field(default_factory=dict)  # direct charging is always among them
    reach_kw: Floats = field(default_factory=lambda: np.empty(0))  # of the plans' scenarios: in, and out
    owed_price: float = 0.0  # for each kWh that a car has less than under direct charging
    seconds: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # planning and operating, by approach
    tallies: Mapping[str, Floats] = field(default_factory=dict)  # where the actual values lay among the scenarios
    state_names: Sequence[str] = ()  # days that share one are tied together in hindsight

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        accounts = {name: Account.from_plain(each) for name, each in plain["accounts"].items()}
        tallies = _arrays(plain["tallies"])
        return cls(**{**plain, "accounts": accounts, "reach_kw": np.array(plain["reach_kw"]), "tallies": tallies})


def settle(markets: MarketProgram, metered: Metered, date: str, *, is_steered: bool = True) -> Account:
    """With the bids and the fleet's totals fixed, the markets' own programme does the accounts.

    Cars that nobody steers are not held to a limit on the cars alone, just as under direct charging.
    """
    is_done = markets.fleet_columns.copy()
    for sizes in markets.real_time_offers.values():
        is_done[sizes] = True
    program = placed(markets, metered.values[markets.decisions.columns]).holding(is_done, metered.values)
    if not is_steered:
        program = program.without_idle_rows()
    values = LiveProgram(program, mip_rel_gap=1e-9).solve().values
    if values is None:  # a total on a limit may have passed it by rounding
        values = LiveProgram(program, mip_rel_gap=1e-9, primal_feasibility_tolerance=1e-4).solve().values
    if values is None:
        broken = broken_constraints(program, placed_owners(markets))
        raise SolveError(f"{date} cannot be settled: what the cars did breaks {broken}")
    return Account.settled(markets, values, metered.charge_kw, metered.energy_kwh)


def settle_uncontrolled(day: DayMarkets, markets: MarketProgram, load_kw: Floats, energy_kwh: Floats) -> Account:
    nothing_kw, (cash, state) = np.zeros_like(load_kw), day.direct_bill(load_kw)
    return Account(
        cash,
        markets.direct_positions(load_kw),
        dict.fromkeys(markets.shortfall_kw, nothing_kw),
        {"charge": load_kw, "discharge": nothing_kw, "baseline": load_kw, "imbalance": nothing_kw},
        energy_kwh,
        state=state,
    )


def owed_price(day: DayMarkets, sessions: Sessions, direct_kw: Floats) -> float:
    """What a kWh costs that a driver is owed: the dearest of several ways to buy it, so that owing seldom pays.

    `direct_kw` has each session's power in each step, under direct charging.
    """
    steps = day.horizon.step_count
    morrow_kw = (sessions.count * sessions.max_kw) @ (sessions.leaves[:, None] - steps > np.arange(steps))
    loads_kw = sessions.count @ direct_kw, (sessions.count * (sessions.leaves > steps)) @ direct_kw, morrow_kw
    unloaded, _ = day.direct_bill(np.zeros(steps))

    def price(kw: Floats) -> float:
        (cash, state), idle = day.direct_bill(kw), unloaded
        if state:  # priced as if drawn a second time, so that a charge which falls due once a month drops out
            cash, idle = (day.after(state).direct_bill(each)[0] for each in (kw, np.zeros(steps)))
        return (sum(idle.values()) - sum(cash.values())) / float(kw.sum() * day.horizon.step_hours)

    return max(0.0, *(price(kw) for kw in (*loads_kw, np.ones(steps)) if kw.any()))


def _arrays(lists: Mapping[str, Any]) -> dict[str, Floats]:
    return {name: np.array(values, dtype=float) for name, values in lists.items()}


@dataclass(frozen=True, eq=False)
class DriverAccount:
    """Energies are at the meter. A loss counts on the day on which the car leaves."""

    unserved_kwh: Floats  # for each day that was run
    left_early_kwh: Floats
    owed_cash: Floats
    given_kwh: Floats  # for one car of each of the period's sessions


def settle_drivers(period: Period, records: Sequence[DayRecord], approach: str) -> DriverAccount:
    efficiency = period.study.fleet.charge_efficiency
    given_kwh, days, yesterday_kwh = np.zeros(len(period.sessions)), [], None
    for day, record in enumerate(records):
        if record.skipped:
            yesterday_kwh = None
            continue
        rows, energy_kwh = period.rows(day), record.accounts[approach].energy_kwh
        given_kwh[rows] += (energy_kwh - period.opening_kwh(day, yesterday_kwh)) / efficiency
        sessions, yesterday_kwh = period.sessions.take(rows), energy_kwh
        left_early = sessions.table[LEFT_EARLY].to_numpy(bool)
        lacking_kwh = (sessions.target_kwh - np.array([energy_kwh, record.accounts[DIRECT].energy_kwh])) / efficiency
        own_kwh, direct_kwh = np.where(lacking_kwh > _NOISE_KWH, lacking_kwh, 0.0)
        has_left = sessions.leaves <= period.first_step(day) + period.horizons[day].step_count
        is_last = day + 1 == len(records) or bool(records[day + 1].skipped)
        owed_kwh = np.where(has_left, np.maximum(own_kwh - direct_kwh, 0.0), (own_kwh - direct_kwh) * is_last)
        days.append(
            (
                (sessions.count * has_left) @ (sessions.unreachable_kwh + own_kwh * ~left_early),
                (sessions.count * has_left) @ (own_kwh * left_early),
                -(sessions.count @ owed_kwh) * record.owed_price,
            )
        )
    unserved_kwh, left_early_kwh, owed_cash = np.array(days).T
    return DriverAccount(unserved_kwh, left_early_kwh, owed_cash, given_kwh)
