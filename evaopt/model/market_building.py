"""The calls into market plugins, and the rules that hold across all markets: wear, positions and the connection."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.core as pyo
from scipy import sparse

from evaopt.arrays import Floats
from evaopt.errors import InputError, PluginError
from evaopt.feeder.connection import Rows
from evaopt.feeder.places import BUS
from evaopt.fleet.sessions import Sessions
from evaopt.fleet.site import room_kw
from evaopt.markets.book import Book, Entry, Expression, Quantity
from evaopt.markets.declarations import SITE_LOAD
from evaopt.markets.desk import Desk
from evaopt.markets.market import AnyMarket, Market
from evaopt.markets.outcomes import Dispatch, Report
from evaopt.markets.reserve import Group
from evaopt.markets.state import require_closed
from evaopt.model.carrying import closing_state
from evaopt.model.compile import compile_book
from evaopt.model.market_program import MarketProgram
from evaopt.model.outcome import Outcome
from evaopt.model.wear import throughput_cash, wear_cash
from evaopt.scenarios.gates import make_timetable, merge_gates
from evaopt.study.schema import FleetOptions

CORE = "evaopt"
_IMBALANCE_NAME = "fleet baseline less the energy positions"


@contextmanager
def blaming(market: AnyMarket, scenario: str) -> Iterator[None]:
    """Name the market and the scenario in whatever a plugin's code raises."""
    try:
        yield
    except InputError:
        raise
    except PluginError as error:
        raise PluginError(f"The market '{market.name}' is at fault: {error}") from error
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise PluginError(f"The market '{market.name}' failed in the scenario '{scenario}'. {cause}") from error


def adjusted_sessions(table: pd.DataFrame, markets: Sequence[AnyMarket], scenario: str) -> pd.DataFrame:
    for market in markets:
        with blaming(market, scenario):
            table = market.adjust_sessions(table.copy(deep=False))
    return table


def fill_book(
    book: Book, markets: Sequence[AnyMarket], fleet: FleetOptions, scenario: str, feeder: Rows | None = None
) -> None:
    book.follow(make_timetable(merge_gates(markets), book.horizon))
    book.add_cash(CORE, "wear", wear_cash(book, fleet))
    book.reports["imbalance"] = Entry(CORE, list(book.model.fleet.imbalance_kw.values()), "kW", _IMBALANCE_NAME)
    for market in markets:
        with blaming(market, scenario):
            market.build(desk := Desk(book, market))
            require_closed(desk.block)
    _define_imbalance(book)
    _keep_net_position_within_reach(book)
    if fleet.site_limit_kw is not None:
        _keep_within_site_limit(book, fleet)
    if feeder is not None:
        _keep_within_feeder(book, feeder)


def settle_directly(
    book: Book, markets: Sequence[AnyMarket], scenario: str, load_kw: Floats, fleet: FleetOptions
) -> MarketProgram:
    """What the markets make of a load that nobody steers. It decides nothing, so read it with every column at 0."""
    book.follow(make_timetable(merge_gates(markets), book.horizon))
    if fleet.wear_counts_driving:
        book.add_cash(CORE, "wear", throughput_cash(book, fleet, float(load_kw.sum())))
    book.reports["imbalance"] = Entry(CORE, list(np.zeros_like(load_kw)), "kW", _IMBALANCE_NAME)
    for market in markets:
        with blaming(market, scenario):
            market.settle_direct(desk := Desk(book, market), load_kw)
            require_closed(desk.block)
    settled = compile_book(book)
    _require_plain_numbers(settled)
    return settled


def _require_plain_numbers(settled: MarketProgram) -> None:
    """A variable that could not be 0 would leave direct charging's bill short."""
    program = settled.program
    for key in (key for key, value in closing_state(settled).items() if np.isnan(value)):
        raise PluginError(f"In `settle_direct`, the state '{key}' closes with a variable. Work it out from `load_kw`.")
    is_not_zero = (program.lower > 0) | (program.upper < 0)
    is_not_zero[program.matrix[program.violation(np.zeros(program.column_count)) > 1e-9].indices] = True
    for total in settled.totals:
        is_not_zero[total.variable] |= total.quantity != "discharge"
    for term, form in zip(settled.terms, settled.cash.matrix.toarray() if is_not_zero.any() else (), strict=False):
        if form[is_not_zero].any():
            raise PluginError(
                f"The market '{settled.terms[term].market}' is at fault: in `settle_direct`, its cash term '{term}' "
                "has a variable. Nothing is solved for direct charging, so work it out from `load_kw` in plain numbers."
            )


def _define_imbalance(book: Book) -> None:
    """imbalance = baseline − Σ energy positions"""
    fleet, baseline_kw = book.model.fleet, book.total("baseline", {})
    bought = [position.kw for position in book.positions.values() if not position.product.is_reserve]
    fleet.imbalance = pyo.Constraint(
        fleet.imbalance_kw.index_set(),
        rule=lambda _, t: fleet.imbalance_kw[t] == baseline_kw[t] - sum(kw[t] for kw in bought),
    )


def _keep_net_position_within_reach(book: Book) -> None:
    """−Out ≤ Σ energy positions so far ≤ In, after each one that adjusts the others, and at any price"""
    energy = {name: position for name, position in book.positions.items() if not position.product.is_reserve}
    if not (adjusting := [name for name in energy if book.bids[name].adjusts]):
        return
    if len(adjusting) == len(energy):
        raise InputError(
            f"[markets.{energy[adjusting[0]].market}] adjusts the energy that was bought ahead, but no market of this "
            "study buys any. Use it with one that does."
        )
    book.model.fleet.net_position = limits = pyo.ConstraintList()
    reach, stage = book.held_reach or book.reach, {name: place for place, name in enumerate(book.gates)}
    for name in sorted(adjusting):
        bid = book.bids[name]
        for t in np.flatnonzero(bid.is_delivered).tolist():
            if (held := book.held.get((name, bid.period[t]))) and held.is_award:
                continue
            own = stage[energy[name].product.closings[t]]
            so_far = [each.range_kw for _, each in sorted(energy.items()) if stage[each.product.closings[t]] <= own]
            limits.add(sum(least_kw[t] for least_kw, _ in so_far) >= -reach.out_kw[t])
            limits.add(sum(most_kw[t] for _, most_kw in so_far) <= reach.in_kw[t])


def _keep_within_site_limit(book: Book, options: FleetOptions) -> None:
    """baseline + Σ_down f·held + site load ≤ limit   and   baseline − Σ_up f·held + site load ≥ −limit"""
    fleet = book.model.fleet
    in_kw, out_kw = (kw.tolist() for kw in room_kw(options, book.series.get(SITE_LOAD.name), len(book.steps)))
    fleet.import_limit = pyo.Constraint(book.steps, rule=lambda _, t: _called_kw(book, t, is_up=False) <= in_kw[t])
    fleet.export_limit = pyo.Constraint(book.steps, rule=lambda _, t: _called_kw(book, t, is_up=True) >= -out_kw[t])


def _keep_within_feeder(book: Book, feeder: Rows) -> None:
    """Σ weight · (a zone's power, with every up leg called, with none, or with every down leg) ≤ most"""
    book.model.fleet.feeder = limits = pyo.ConstraintList()

    def zone_kw(places: list[str], t: int, quantity: Quantity) -> Expression:
        if len(feeder.places) == 1:
            return _called_kw(book, t, is_up=quantity == "lowest")
        return book.total(quantity if book.holdings else "baseline", {BUS: places})[t]

    for row, (t, most_kw) in enumerate(zip(feeder.step.tolist(), feeder.most_kw.tolist(), strict=True)):
        # Where all weights have one sign, one of the full calls is always the worst.
        draws, gives = (feeder.weights[row] > 0).any(), (feeder.weights[row] < 0).any()
        matters: dict[Quantity, bool] = {"lowest": gives, "baseline": draws and gives, "highest": draws}
        quantities = [quantity for quantity, does in matters.items() if does]
        for quantity in quantities if book.holdings else quantities[:1]:
            terms = (float(weights[row]) * zone_kw(places, t, quantity) for places, weights in feeder.by_zone)
            limits.add(pyo.quicksum(terms) <= most_kw)


def _called_kw(book: Book, t: int, is_up: bool) -> Expression:
    """The fleet's power with every leg of one direction called in full."""
    called_kw = sum(leg.headroom_ratio * leg.variable[t] for leg in book.holdings if leg.is_up == is_up)
    return book.total("baseline", {})[t] + (-called_kw if is_up else called_kw)


def count_sessions(sessions: Sessions, group: Group) -> float:
    return float((sessions.count * _share_inside(sessions))[sessions.in_group(group)].sum())


def review(
    markets: Sequence[AnyMarket], scenario: str, series: Mapping[str, Floats], sessions: Sessions, outcome: Outcome
) -> dict[str, Report]:
    """The outcome's reports and the markets' new ones. No market sees another's, so their order does not matter."""
    reports = dict(outcome.reports)
    for market in markets:
        if type(market).review is Market.review:
            continue
        with blaming(market, scenario):
            for name, report in market.review(_dispatch(series, sessions, outcome)).items():
                if name in reports:
                    raise PluginError(f"the variable '{name}' is already reported. Give it another name.")
                reports[name] = _checked(name, report, sessions.horizon.step_count)
    return reports


def _dispatch(series: Mapping[str, Floats], sessions: Sessions, outcome: Outcome) -> Dispatch:
    schedule, horizon = outcome.schedule, sessions.horizon
    places, shape = (schedule.session, schedule.step), (len(sessions.count), horizon.step_count)
    return Dispatch(
        sessions=sessions.table.reset_index(drop=True),
        share_inside=_share_inside(sessions),
        charged_kwh=sparse.csr_array((schedule.charge_kw * horizon.step_hours, places), shape=shape),
        discharged_kwh=sparse.csr_array((schedule.discharge_kw * horizon.step_hours, places), shape=shape),
        series=series,
        cash=dict(outcome.cash),
        reports=dict(outcome.reports),
    )


def _share_inside(sessions: Sessions) -> Floats:
    arrival, departure = (sessions.horizon.steps_to(sessions.table[name]) for name in ("arrival", "departure"))
    return (sessions.leaves - sessions.arrival) / (departure - arrival)


def _checked(name: str, report: Report, step_count: int) -> Report:
    values = np.asarray(report.values, dtype=float)
    if values.shape not in ([(len(report.labels),)] if report.dim else [(), (step_count,)]):
        raise PluginError(
            f"its variable '{name}' has the shape {values.shape}. "
            "Give one number, one for each step, or a `dim` and one for each of its `labels`."
        )
    return replace(report, values=values)
