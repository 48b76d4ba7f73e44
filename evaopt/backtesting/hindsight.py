"""Perfect information: the best bids and dispatch in hindsight, over all the days that cars or markets tie together.

Whatever a plan and its controller did is feasible here, at the same cash. So no plan's total can be higher.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from evaopt.arrays import Floats, Ints
from evaopt.backtesting.day_markets import end_to_end
from evaopt.backtesting.delivery import call_factors
from evaopt.backtesting.period import Period
from evaopt.backtesting.settlement import Account, DayRecord, Metered
from evaopt.backtesting.simulator import Simulator, simulate_day
from evaopt.errors import SolveError, warn
from evaopt.feeder.connection import TOLERANCE
from evaopt.fleet.constraints import read_powers
from evaopt.fleet.sampling import merge_identical
from evaopt.fleet.sessions import Sessions
from evaopt.markets.book import FleetReach
from evaopt.milp.highs import LiveProgram
from evaopt.milp.program import INF, Program, ProgramBuilder
from evaopt.model.carrying import closing_state, opening_columns, tie_states
from evaopt.model.market_program import Decisions, Forms, MarketProgram
from evaopt.model.scenario_model import ScenarioModel
from evaopt.solver.run import start_run
from evaopt.solver.scenario_solvers import has_many_cars, make_subproblem
from evaopt.solver.settings import DIRECT, GAP_REACHED, PERFECT_INFORMATION, SolveSettings

RELAXED = "integers relaxed"
_NOISE_KWH = 1e-5
_MOST_ROUNDS = 8  # of adding a feeder's rows
_EXACT_COLUMNS, _EXACT_NODES = 5_000, 500
_INTERIOR_COLUMNS, _INTERIOR_STEPS = 30_000, 400  # its work grows with the cube of the steps


def tied_days(period: Period, records: Sequence[DayRecord]) -> list[list[range]]:
    """The days that were run, in groups that share no state of a market.

    Each group is in runs that no session outlasts, unless the next day was not run.
    """
    runs: list[range] = []
    for day in (day for day, record in enumerate(records) if not record.skipped):
        if runs and runs[-1].stop == day and len(np.intersect1d(period.rows(day - 1), period.rows(day))):
            runs[-1] = range(runs[-1].start, day + 1)
        else:
            runs.append(range(day, day + 1))
    last_day = {name: day for day, record in enumerate(records) for name in record.state_names}
    groups: list[list[range]] = []
    tied_until = -1
    for run in runs:
        if run.start > tied_until:
            groups.append([])
        groups[-1].append(run)
        tied_until = max([tied_until, *(last_day[name] for day in run for name in records[day].state_names)])
    return groups


def in_hindsight(period: Period, records: Sequence[DayRecord], group: Sequence[range]) -> list[Account]:
    """An account for each of the group's days."""
    days, state = dict[int, Simulator](), dict[str, float]()
    for number in (number for run in group for number in run):
        days[number] = simulate_day(period, number, FleetReach(*records[number].reach_kw)).after(state)
        state = state | closing_state(days[number].markets)
    direct_kw = cache(partial(_direct_kw, period, records, dict(days)))
    for _ in range(_MOST_ROUNDS):
        runs = [_Run(period, records, run, [days[number] for number in run]) for run in group]
        solutions, status = _solve(runs)
        excess = 0.0
        for run, values in zip(runs, solutions, strict=True) if period.inputs.feeder else ():
            for number, calls_kw in zip(run.numbers, run.calls_kw(values), strict=True):
                days[number], own = _tightened(days[number], calls_kw, direct_kw(number))
                excess = max(excess, own)
        if excess <= TOLERANCE:
            break
    if excess > 1:
        warn("In the exact power flow, perfect information still breaks a limit of the feeder, so it is a loose bound.")
    markets = [day.markets for run in runs for day in run.days]
    settled = [each for run, values in zip(runs, solutions, strict=True) for each in run.metered(values)]
    if state:
        settled = _billed_as_it_arises(markets, settled)
    return [
        replace(Account.settled(day, own.values, own.charge_kw, own.energy_kwh), status=status)
        for day, own in zip(markets, settled, strict=True)
    ]


def _direct_kw(period: Period, records: Sequence[DayRecord], days: Mapping[int, Simulator], number: int) -> Floats:
    before = records[number - 1].accounts if number else {}
    return days[number].run_uncontrolled(period.opening_kwh(number, before[DIRECT].energy_kwh if before else None))[0]


def _tightened(day: Simulator, calls_kw: Floats, direct_kw: Floats) -> tuple[Simulator, float]:
    """With rows against each call that breaks the feeder's limits, and the largest excess. Arrays end with the steps.

    No row may cut off direct charging, as drivers are owed what it gave them.
    """
    feeder, excess = day.actual.feeder, 0.0
    for step in range(day.horizon.step_count):
        limits = day.feeder_limits(step, np.arange(len(day.sessions)))
        assert feeder is not None and limits is not None
        if cuts := limits.cuts(list(calls_kw[..., step]), TOLERANCE):
            excess, zone_kw = max(excess, *map(limits.excess, calls_kw[..., step])), limits.zone_kw(direct_kw[:, step])
            cuts = [cut._replace(most_kw=max(cut.most_kw, float(cut.weights @ zone_kw))) for cut in cuts]
            feeder = feeder.with_hyperplanes(step, cuts)
    return day.behind(feeder) if feeder and excess else day, excess


class _Run:
    """Successive days as one programme."""

    def __init__(self, period: Period, records: Sequence[DayRecord], run: range, days: Sequence[Simulator]) -> None:
        self.numbers, self.days, self._edges = run, days, np.cumsum([0, *(day.horizon.step_count for day in days)])
        rows, step_count = np.unique(np.concatenate([period.rows(day) for day in run])), int(self._edges[-1])
        self._own_rows = [np.searchsorted(rows, period.rows(day)) for day in run]
        direct_kwh, least_kwh, self._owed_price = np.zeros((3, len(rows)))
        for number, own in zip(run, self._own_rows, strict=True):
            direct_kwh[own] = records[number].accounts[DIRECT].energy_kwh
            least_kwh[own] = np.min([account.energy_kwh for account in records[number].accounts.values()], axis=0)
            self._owed_price[own] = records[number].owed_price
        groups = [group for day in days for group in day.markets.groups]
        sessions = period.sessions.take(rows).in_groups(groups).moved(-period.first_step(run[0]))
        has_left, self._due_kwh = sessions.leaves <= step_count, np.minimum(direct_kwh, sessions.target_kwh)
        may_owe = has_left & ((sessions.leaves < sessions.due) | (least_kwh < self._due_kwh - _NOISE_KWH))
        cars = _lay_out(sessions, np.where(may_owe, least_kwh, direct_kwh), step_count)
        markets, self.places = _with_closing_step(days, records[run[-1]].owed_price * days[0].horizon.step_hours)
        self.model, self.owing = ScenarioModel.of(period.date(run[0]), {}, markets, cars), np.flatnonzero(may_owe)

    def with_debts(self) -> Program:
        """e + ηc · owed ≥ what direct charging gave, on leaving. Of equal costs, serving the driver wins."""
        cars, builder, owing = self.model.sessions, ProgramBuilder(self.model.program), self.owing
        owed = builder.add_columns(len(owing), gain=-(1 + 1e-5) * (cars.count * self._owed_price)[owing])
        rows = builder.add_rows(len(owing), lower=self._due_kwh[owing])
        builder.add_entries(rows, owed, cars.options.charge_efficiency)
        builder.add_entries(rows, self.model.leaving_columns[owing], 1.0)
        return builder.build()

    def calls_kw(self, values: Floats) -> Iterator[Floats]:
        """For each day, over call, session and step: what one car draws."""
        cars, markets = self.model.sessions, self.model.markets
        powers_kw = read_powers(values, self.model.car_columns)[:, merge_identical(cars, markets.groups)[1]]
        slots_kw = (np.array(call_factors(cars, markets.holdings)) * powers_kw).sum(axis=1)
        for own, (begin, end) in zip(self._own_rows, pairwise(self._edges), strict=True):
            kw, slots = np.zeros((len(slots_kw), len(own), end - begin)), (cars.step >= begin) & (cars.step < end)
            kw[:, np.searchsorted(own, cars.session[slots]), cars.step[slots] - begin] = slots_kw[:, slots]
            yield kw

    def metered(self, values: Floats) -> Iterator[Metered]:
        outcome, cars = self.model.read_outcome(values), self.model.sessions
        slots = outcome.schedule
        gained_kwh = cars.physics.stored_kwh(slots.charge_kw, slots.discharge_kw)
        for own, columns, (begin, end) in zip(self._own_rows, self.places, pairwise(self._edges), strict=True):
            energy_kwh = cars.start_kwh + np.bincount(slots.session, gained_kwh * (slots.step < end), len(cars))
            yield Metered(values[columns], outcome.charge_kw[begin:end], energy_kwh[own])


def _billed_as_it_arises(days: Sequence[MarketProgram], together: list[Metered]) -> list[Metered]:
    """Solved as one, any earlier day may pay for a later peak. So settle them in turn, if that earns as much."""
    in_turn, state, loss, scale = [], dict[str, float](), 0.0, 1.0
    for markets, metered in zip(days, together, strict=True):
        program, values = markets.program, metered.values.copy()
        is_done = markets.fleet_columns | program.is_integer
        is_done[markets.decisions.columns] = True
        for key, column in opening_columns(markets).items():
            is_done[column], values[column] = True, state[key]
        held = LiveProgram(program.holding(is_done, values), relax=True, primal_feasibility_tolerance=1e-6).solve()
        if held.values is None:
            return together
        in_turn.append(replace(metered, values=held.values))
        state |= closing_state(markets, held.values)
        loss += float(program.gain @ (metered.values - held.values))
        scale += abs(float(program.gain @ metered.values))
    return in_turn if loss <= 1e-9 * scale else together


def _lay_out(sessions: Sessions, direct_kwh: Floats, step_count: int) -> Sessions:
    """One more step stands for the rest of every session that outlasts the run."""
    sessions = sessions.resumed(0, sessions.even_pace_kwh(0)).over(step_count + 1)
    # Behind a limit, drivers are owed what direct charging gave them, or what a plan gave them if less.
    physics, has_left = sessions.physics, sessions.leaves <= step_count
    until = np.minimum(sessions.leaves, step_count)
    leaving_kwh = np.minimum(physics.least_kwh(sessions.target_kwh, until, sessions.due), direct_kwh)
    later_kwh = np.minimum(sessions.target_kwh, physics.most_kwh(direct_kwh, until, sessions.due))
    return replace(
        sessions,
        options=sessions.options.model_copy(update={"site_limit_kw": None}),  # the markets' programme has it
        # Under a taper, a line through the declared departure would ask more than an early leaver can have had.
        due=np.where(has_left, sessions.leaves, sessions.due),
        leaves=np.where(has_left, sessions.leaves, step_count + 1),
        target_kwh=np.where(has_left, leaving_kwh, later_kwh),
        last_step=step_count,
    )


def _with_closing_step(days: Sequence[Simulator], price_per_kw: float) -> tuple[MarketProgram, list[Ints]]:
    """In that step energy costs the price of what is owed, nothing is held, and discharging earns nothing."""
    program, totals, holdings, places = end_to_end([day.markets for day in days])
    builder = ProgramBuilder(program)
    for at, total in enumerate(totals):
        column = builder.add_columns(1, -INF, gain=-price_per_kw * (not total.group and total.quantity != "charge"))
        totals[at] = replace(total, variable=np.r_[total.variable, column])
    for at, leg in enumerate(holdings):
        variable = np.r_[leg.variable, builder.add_columns(1, upper=0.0)]
        holdings[at] = replace(leg, variable=variable, called_share=np.r_[leg.called_share, 0.0])
    joint = MarketProgram(
        program=builder.build(),
        owners={},
        decisions=Decisions(np.empty(0, np.int64), (), ()),
        totals=tuple(totals),
        holdings=tuple(holdings),
        terms={},
        cash=Forms(sparse.csr_array((0, builder.column_count)), np.empty(0)),
        products={},
        position_kw={},
        shortfall_kw={},
        reports={},
    )
    return joint, places


def _as_one(runs: Sequence[_Run]) -> tuple[Program, list[Ints]]:
    """The runs side by side, tied by the markets' state, and each one's columns."""
    builder, places = ProgramBuilder(), []
    for own in (run.with_debts() for run in runs):
        places.append(builder.add_columns(own.column_count, own.lower, own.upper, own.gain, own.is_integer))
        builder.add_matrix(own.matrix, places[-1], own.row_lower, own.row_upper)
        builder.offset += own.offset
    if len(runs) > 1:
        pairs = zip(runs, places, strict=True)
        tie_states(
            builder,
            ((day.markets, at[own]) for run, at in pairs for day, own in zip(run.days, run.places, strict=True)),
        )
    return builder.build(), places


def _solve(runs: Sequence[_Run]) -> tuple[list[Floats], str]:
    """A search that is cut short gives no upper bound. The relaxation does, if a looser one."""
    model, status = runs[0].model, GAP_REACHED
    if any(run.model.markets.program.is_integer.any() for run in runs):
        if sum(run.model.size for run in runs) <= _EXACT_COLUMNS:
            whole, places = _as_one(runs)
            exact = LiveProgram(whole, mip_rel_gap=1e-9, mip_max_nodes=_EXACT_NODES).solve()
            if exact.status == "optimal" and exact.values is not None:
                return [exact.values[own] for own in places], status
        program = replace(model.markets.program, is_integer=np.zeros_like(model.markets.program.is_integer))
        model, status = model.with_markets(replace(model.markets, program=program)), RELAXED
    is_short = len(runs) == 1 and model.sessions.horizon.step_count <= _INTERIOR_STEPS
    if is_short and not len(runs[0].owing) and model.size > _INTERIOR_COLUMNS and has_many_cars([model]):
        with start_run(PERFECT_INFORMATION, SolveSettings(gap=1e-4), None) as run:
            values = make_subproblem(model, run, interior=True).dispatch(np.empty(0))
            if run.is_interrupted:
                raise KeyboardInterrupt
        solutions = None if values is None else [values]
    else:
        whole, places = _as_one(runs)
        found = LiveProgram(whole, relax=True).solve().values
        solutions = None if found is None else [found[own] for own in places]
    if solutions is None:
        raise SolveError(f"HiGHS found no dispatch in hindsight for the days from {model.name}.")
    return solutions, status
