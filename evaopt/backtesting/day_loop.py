"""Day after day: plan, operate, and hand the cars on."""

import copy
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from evaopt.arrays import Floats
from evaopt.backtesting.bidding import PlannedDay, plan_day
from evaopt.backtesting.period import Period
from evaopt.backtesting.policies import controller_named
from evaopt.backtesting.settlement import Account, DayRecord, owed_price, settle, settle_uncontrolled
from evaopt.backtesting.simulator import simulate_day
from evaopt.errors import EvaoptWarning, SolveError
from evaopt.fleet.site import warn_of_overload
from evaopt.markets.state import Carried
from evaopt.model.carrying import carrying, closing_state
from evaopt.ranks import Ranks
from evaopt.solver.settings import DIRECT, PERFECT_INFORMATION, UNMANAGED, SolveSettings

_Planned = tuple[PlannedDay | str, list[str]]  # or why the day is skipped; and the warnings


def run_days(
    period: Period, approaches: Sequence[str], settings: SolveSettings, done: Sequence[DayRecord], ranks: Ranks
) -> Iterator[DayRecord]:
    """The days after those that are done.

    While the markets keep no state, bids depend on no earlier day, so each rank plans a day of its own. Once they do,
    the ranks share one day's approaches.
    """
    bidders = [name for name in approaches if name not in (DIRECT, PERFECT_INFORMATION)]
    states: dict[str, dict[str, float]] = {name: {} for name in (DIRECT, *bidders)}
    ahead: dict[int, _Planned] = {}
    record = DayRecord()
    for day in range(len(period.horizons)):
        if day < len(done):
            record = done[day]
        else:
            if any(states[name] for name in bidders):
                jobs = [partial(_plan, period, day, [name], settings, states[name]) for name in bidders]
                ahead = {day: _joined(ranks.share([jobs[at]() for at in ranks.own(len(jobs))]))}
            elif day not in ahead:
                days = range(day, min(day + ranks.size, len(period.horizons)))
                plans = ranks.share([_plan(period, days[at], bidders, settings, {}) for at in ranks.own(len(days))])
                ahead = dict(zip(days, plans, strict=True))
            planned, notes = ahead.pop(day)
            if isinstance(planned, str):
                record = DayRecord(skipped=planned)
            else:
                record = replace(_operate(period, day, planned, record, states, ranks), warnings=notes)
            yield record
        for name, account in record.accounts.items():
            states[name] |= account.state


def _plan(
    period: Period, day: int, bidders: Sequence[str], settings: SolveSettings, state: Mapping[str, float]
) -> _Planned:
    own = copy.copy(period)  # unlike `replace`, this keeps what the period has cached
    vars(own)["markets"] = carrying(period.markets, Carried(period.horizons[0].start, state))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EvaoptWarning)
        planned = plan_day(own, day, bidders, settings)
        if not isinstance(planned, str) and period.study.fleet.site_limit_kw is not None:
            warn_of_overload(period.study.fleet, [period.series(day)], period.horizons[day].step_count)
    return planned, [str(each.message) for each in caught if issubclass(each.category, EvaoptWarning)]


def _joined(plans: Sequence[_Planned]) -> _Planned:
    """One day's, by several approaches. Only their bids differ."""
    days = [planned for planned, _ in plans if not isinstance(planned, str)]
    if len(days) < len(plans):
        return next(each for each in plans if isinstance(each[0], str))
    bids = {name: bid for planned in days for name, bid in planned.bids.items()}
    return replace(days[0], bids=bids), [note for _, notes in plans for note in notes]


def _operate(
    period: Period,
    number: int,
    planned: PlannedDay,
    yesterday: DayRecord,
    states: Mapping[str, Mapping[str, float]],
    ranks: Ranks,
) -> DayRecord:
    started, forecast = time.perf_counter(), planned.forecast

    def opening_kwh(approach: str) -> Floats:
        return period.opening_kwh(number, yesterday.accounts[approach].energy_kwh if yesterday.accounts else None)

    day = simulate_day(period, number, forecast.reach, forecast.outlook)
    direct_kw, direct_kwh = day.run_uncontrolled(opening_kwh(DIRECT))
    direct_markets = day.actual.after(states[DIRECT])
    direct = settle_uncontrolled(direct_markets, day.markets, day.sessions.count @ direct_kw, direct_kwh)
    shared_seconds = planned.forecast_seconds + time.perf_counter() - started

    def operate(approach: str) -> tuple[Account, dict[str, float]] | None:
        started, bid, own = time.perf_counter(), planned.bids[approach], day.after(states[approach])
        if approach == UNMANAGED:
            metered = own.run_unmanaged(bid.decisions, opening_kwh(DIRECT))
            try:
                account = settle(own.markets, metered, day.actual.name, is_steered=False)
            except SolveError:
                return None
        else:
            controller, is_firm = controller_named(period.policy), bool(period.study.risk.reliability)
            metered = own.run(controller, forecast, bid.decisions, opening_kwh(approach), delivers_first=is_firm)
            account = settle(own.markets, metered, day.actual.name)
        seconds = {"planning": bid.seconds, "operating": shared_seconds + time.perf_counter() - started}
        return replace(account, status=bid.status), seconds

    names = list(planned.bids)
    found = ranks.share([operate(names[at]) for at in ranks.own(len(names))])
    operated = {name: each for name, each in zip(names, found, strict=True) if each}
    return DayRecord(
        accounts={DIRECT: direct} | {name: account for name, (account, _) in operated.items()},
        reach_kw=np.array([forecast.reach.in_kw, forecast.reach.out_kw]),
        owed_price=owed_price(direct_markets, day.sessions, direct_kw),
        seconds={name: seconds for name, (_, seconds) in operated.items()},
        tallies=planned.tallies,
        state_names=list(closing_state(day.markets)),
    )
