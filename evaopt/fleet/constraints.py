"""The cars' columns and rows, built from arrays. Each function adds one family of constraints.

For each slot: c is charging, d discharging, e the energy at its end, r what it holds of a leg, a its plugged-in share.
The planner, the simulator, policies and the stationary battery all get their rows here. The interior-point method needs
them to have the shape that `has_chain_structure` checks. A family of another shape is still obeyed, by HiGHS.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from evaopt.arrays import Bools, Floats, Ints
from evaopt.fleet.sessions import Sessions
from evaopt.markets.book import Holding, Total
from evaopt.milp.program import INF, Program, ProgramBuilder

_LEEWAY = 1e-7  # in kWh or kW, for rounding

Terms = list[tuple[Ints, Floats | float]]  # columns, each with its factor
_Limit = tuple[list[Floats], Floats]  # a factor on each of a slot's powers, and the most that they may add up to


@dataclass(frozen=True, eq=False)
class FleetColumns:
    """Where each slot's variables lie in the programme; −1 where a slot has none."""

    charge: Ints
    discharge: Ints
    energy: Ints
    lowered: Ints  # by how much the slot's car misses its target, in the battery
    trip_cut: Ints  # what the trip just before the slot goes without; only in the search for the least lowering
    held: tuple[Ints, ...]  # for each holding
    rows: dict[str, Ints] = field(default_factory=dict)  # likewise each slot's row, in every family by name
    fleet_rows: dict[str, Ints] = field(default_factory=dict)  # the families whose rows belong to no one slot
    total_rows: list[Ints] = field(default_factory=list)  # each step's row, for each total and then each holding

    @property
    def by_name(self) -> dict[str, Ints]:
        """What a plan decides for each slot, apart from `held`, under its name in the Pyomo model."""
        return {"charge_kw": self.charge, "discharge_kw": self.discharge, "energy_kwh": self.energy}

    @property
    def every_family(self) -> dict[str, Ints]:
        return {**self.rows, **self.fleet_rows, "sum_of_cars": np.array(self.total_rows, dtype=np.int64).ravel()}

    @property
    def powers(self) -> list[Ints]:
        return [self.charge, self.discharge, *self.held]


def add_fleet(
    builder: ProgramBuilder,
    sessions: Sessions,
    totals: Sequence[Total],
    holdings: Sequence[Holding],
    may_lower_kwh: float = 0.0,
    may_cut_trips: bool = False,
) -> FleetColumns:
    """Add the cars to a programme that has the totals' and holdings' columns, as their `variable`.

    `may_lower_kwh` is how much energy, at the meter, a limit on the fleet forces its drivers to go without.
    `may_cut_trips` lets it leave trips short as well, by any amount.
    """
    cars = _Families(builder, sessions, holdings, may_lower_kwh, may_cut_trips)
    # The order of the rows decides which of several equal optima HiGHS finds, and so moves a backtest's figures.
    cars.share_the_step()
    cars.carry_energy()
    cars.leave_headroom()
    if sessions.options.taper_soc is not None:
        cars.taper()
    cars.last_when_called_down()
    cars.last_when_called_up()
    if may_lower_kwh:
        cars.lower_targets(may_lower_kwh)
    if may_cut_trips:
        cars.end_trips_above_the_floor()
    for total in totals:
        cars.add_up(total)
    for holding, held in zip(holdings, cars.columns.held, strict=True):
        cars.add_up_holding(holding, held)
    return cars.columns


def has_chain_structure(program: Program, columns: FleetColumns, first_row: int, first_column: int) -> bool:
    """Whether the fleet's part of a programme, from that row and column on, is what the interior-point method assumes:

    1. Every column is a power or the energy of one slot. Powers start at 0, and energies are bounded.
    2. The only equations are the energy balances and the sums that tie the fleet to its totals, one for each step.
    3. A balance reaches only its own slot and the energy before it. Any other row lies within one slot.
    """
    slot_of = np.full(program.column_count + 1, -1)  # the last takes the columns that do not exist
    for places in (*columns.powers, columns.energy):
        slot_of[places] = np.arange(len(places))
    is_power = np.isin(np.arange(first_column, program.column_count), columns.energy, invert=True)
    lower, upper = program.lower[first_column:], program.upper[first_column:]
    if not len(columns.energy) or (slot_of[first_column:-1] < 0).any() or program.is_integer[first_column:].any():
        return False
    if lower[is_power].any() or not np.isfinite(upper - lower)[~is_power].all():
        return False
    entries = program.matrix[first_row:].tocoo()
    row, column, row_count = entries.row + first_row, entries.col, program.row_count
    is_link = np.bincount(row[column < first_column], minlength=row_count) > 0
    home, balance = np.full(row_count, -1), columns.rows["energy_balance"]
    home[row] = slot_of[column]
    home[balance] = np.arange(len(balance))
    is_balance = np.isin(np.arange(row_count), balance)
    is_carried = is_balance[row] & (column == columns.energy[np.maximum(home[row], 0) - 1]) & (entries.data == -1)
    is_equation = (program.row_lower == program.row_upper)[first_row:]
    is_local = is_link[row] | is_carried | (slot_of[column] == home[row])
    return bool(is_local.all() and np.array_equal(is_equation, (is_link | is_balance)[first_row:]))


def most_held_kw(sessions: Sessions, leg: Holding, *, with_energy: bool = False) -> Floats:
    """What each slot could hold of a leg if it did nothing else; never too little.

    r ≤ (P + Pd) / f,   and `with_energy`,   ηc · τ · r ≤ ceiling − max(floor, line), or the line alone for an up leg
    """
    most_kw = (sessions.max_kw + sessions.max_discharge_kw)[sessions.session] / leg.headroom_ratio
    if not (with_energy and leg.endurance_hours):
        return most_kw
    floor_kwh = -np.inf if leg.is_up else sessions.floor_kwh[sessions.session]
    least_kwh = np.maximum(-np.inf if sessions.is_limited else sessions.line_kwh, floor_kwh)  # targets may give way
    room_kwh = np.maximum(sessions.ceiling_kwh[sessions.session] - least_kwh, 0.0)
    return np.minimum(most_kw, room_kwh / (sessions.options.charge_efficiency * leg.endurance_hours))


def baseline_factors(sessions: Sessions, holdings: Sequence[Holding]) -> list[Floats]:
    """b = c − d + Σ_up α·r − Σ_down α·r, as each slot's factor on each of its powers"""
    ones = np.ones(len(sessions.step))
    return [ones, -ones, *((1 if leg.is_up else -1) * leg.called_share[sessions.step] for leg in holdings)]


def called_factors(sessions: Sessions, holdings: Sequence[Holding], is_up: bool) -> list[Floats]:
    """b − Σ_up f·r   or   b + Σ_down f·r: the power with every leg of one direction called in full"""
    called = [0.0, 0.0, *(leg.headroom_ratio * (-1 if is_up else 1) * (leg.is_up == is_up) for leg in holdings)]
    return [factor + more for factor, more in zip(baseline_factors(sessions, holdings), called, strict=True)]


def read_powers(values: Floats, columns: FleetColumns) -> Floats:
    """A row each for charging, discharging and every leg held, with a value for each slot; 0 where it has none."""
    return np.array([np.where(places >= 0, np.maximum(values[places], 0.0), 0.0) for places in columns.powers])


def continue_step(
    builder: ProgramBuilder,
    sessions: Sessions,
    holdings: Sequence[Holding],
    columns: FleetColumns,
    own: Ints,
    done_kw: Floats,
    time_left: Floats,
) -> None:
    """For the `own` slots, whose step is partly over: what was done stands, and the rest keeps to the charger alone.

    x ≥ done,   and the charger's limits hold for (x − done) / time left
    """
    for places, kw in zip(columns.powers, done_kw, strict=True):
        is_done = (places[own] >= 0) & (kw > _LEEWAY)
        builder.add_entries(builder.add_rows(int(is_done.sum()), kw[is_done] - _LEEWAY), places[own][is_done], 1.0)
    for factors, most_kw in (_time_sharing(sessions, holdings), *_headroom(sessions, holdings).values()):
        used_kw = sum(factor[own] * kw for factor, kw in zip(factors, done_kw, strict=True))
        rows = builder.add_rows(len(time_left), upper=time_left * most_kw[own] + used_kw + _LEEWAY)
        for places, factor in zip(columns.powers, factors, strict=True):
            builder.add_entries(rows, places[own], factor[own])


def within_time_left(sessions: Sessions, done_kw: Floats, powers_kw: Floats, time_left: Floats) -> Floats:
    """The powers, with what they add to `done_kw` scaled down to what the charger can do in the rest of the step."""
    factors, most_kw = _time_sharing(sessions, ())
    more_kw = np.maximum(powers_kw[:2] - done_kw[:2], 0.0)
    used_kw, left_kw = (np.array(factors) * more_kw).sum(axis=0), time_left * most_kw
    excess = np.divide(used_kw - left_kw, used_kw, out=0 * used_kw, where=used_kw > left_kw + 100 * _LEEWAY)
    return np.vstack([powers_kw[:2] - excess * more_kw, powers_kw[2:]])


def _time_sharing(sessions: Sessions, holdings: Sequence[Holding]) -> _Limit:
    max_kw, max_discharge_kw = sessions.max_kw[sessions.session], sessions.max_discharge_kw[sessions.session]
    per_discharged_kw = max_kw / np.where(max_discharge_kw > 0, max_discharge_kw, 1.0)
    return [np.ones_like(max_kw), per_discharged_kw, *[0 * max_kw] * len(holdings)], max_kw


def _headroom(sessions: Sessions, holdings: Sequence[Holding]) -> dict[str, _Limit]:
    if not holdings:
        return {}
    lowest, highest = (called_factors(sessions, holdings, is_up) for is_up in (True, False))
    return {
        "headroom_up": ([-each for each in lowest], sessions.max_discharge_kw[sessions.session]),
        "headroom_down": (highest, sessions.max_kw[sessions.session]),
    }


class _Families:
    def __init__(
        self,
        builder: ProgramBuilder,
        sessions: Sessions,
        holdings: Sequence[Holding],
        may_lower_kwh: float,
        may_cut_trips: bool,
    ) -> None:
        self.builder, self.sessions, self.holdings = builder, sessions, holdings
        session = sessions.session
        self.count, self.physics = sessions.count[session], sessions.physics.of(session)
        self.floor_kwh, self.ceiling_kwh = sessions.floor_kwh[session], sessions.ceiling_kwh[session]
        self.has_v2g, self.every_slot = sessions.max_discharge_kw[session] > 0, np.ones(len(session), dtype=bool)
        self.targets_are_firm = not may_lower_kwh
        self.firm_line_kwh = sessions.line_kwh if self.targets_are_firm else sessions.trip_line_kwh
        self.least_kwh = self.floor_kwh if may_cut_trips else np.maximum(self.floor_kwh, self.firm_line_kwh)
        self.least_kwh = np.minimum(self.least_kwh, self.ceiling_kwh)  # rounding may lift a tight line over the ceiling
        self.trip_kwh = np.where(sessions.is_first, sessions.trip_kwh[session], 0.0)
        most_kwh = self.ceiling_kwh
        if (is_capped := sessions.goes_on | sessions.ends_at_target).any():
            at_end_kwh = np.minimum((sessions.target_kwh + sessions.optional_kwh)[session] + _LEEWAY, most_kwh)
            most_kwh = np.where(sessions.ends_car & is_capped[session], at_end_kwh, most_kwh)
        self.columns = FleetColumns(
            charge=self._columns(self.every_slot, upper=self.physics.max_kw * sessions.share),
            discharge=self._columns(self.has_v2g, upper=sessions.max_discharge_kw[session] * sessions.share),
            energy=self._columns(self.every_slot, self.least_kwh, most_kwh),
            lowered=np.full(len(session), -1) if self.targets_are_firm else self._lowered_columns(),
            trip_cut=self._columns((self.trip_kwh > 0) & may_cut_trips, upper=self.trip_kwh),
            held=tuple(self._columns((sessions.share == 1) & sessions.slots_of(each.group)) for each in holdings),
        )

    def share_the_step(self) -> None:
        """c/P + d/Pd ≤ a"""
        self._limit_powers("time_sharing", self.has_v2g, _time_sharing(self.sessions, self.holdings))

    def leave_headroom(self) -> None:
        """b − Σ_up f·r ≥ −Pd   and   b + Σ_down f·r ≤ P"""
        holds = self._holds_any(self._legs(is_up=True) + self._legs(is_up=False))
        for name, limit in _headroom(self.sessions, self.holdings).items():
            self._limit_powers(name, holds, limit)

    def carry_energy(self) -> None:
        """e[t] = e[t−1] − trip + dt · (ηc·c − d/ηd)"""
        sessions, own = self.sessions, self.columns
        carried_in_kwh = np.where(sessions.starts_car, sessions.start_kwh[sessions.session], -self.trip_kwh)
        terms: Terms = [
            (own.energy, 1.0),
            (np.where(sessions.starts_car, -1, np.roll(own.energy, 1)), -1.0),
            (own.trip_cut, -1.0),
            (own.charge, -self.physics.kwh_per_charged_kw),
            (own.discharge, self.physics.kwh_per_discharged_kw),
        ]
        self._add("energy_balance", self.every_slot, terms, carried_in_kwh, carried_in_kwh)

    def taper(self) -> None:
        """c ≤ a · P · z(e)   and   b + Σ_down f·r ≤ P · z(e + ηc · Σ_down τ·r),   z(e) = 1 − slope · (e − knee)"""
        sessions, own, (knee_kwh, slope) = self.sessions, self.columns, self.physics.taper
        # A slot of several steps would be held to the power of its last, so it is left to the line before it.
        applies = (slope > 0) & (self.ceiling_kwh > knee_kwh) & (sessions.share <= 1)
        kw_per_kwh = self.physics.max_kw * sessions.share * slope
        most_kw = self.physics.max_kw * sessions.share + kw_per_kwh * knee_kwh
        self._add("taper", applies, [(own.charge, 1.0), (own.energy, kw_per_kwh)], upper=most_kw)
        terms: Terms = [
            *zip(own.powers, called_factors(sessions, self.holdings, is_up=False), strict=True),
            *self._called_kwh(False, kw_per_kwh * sessions.options.charge_efficiency),
            (own.energy, kw_per_kwh),
        ]
        holds = self._holds_any(self._legs(is_up=True) + self._legs(is_up=False))
        self._add("taper_when_called", applies & holds, terms, upper=most_kw)

    def last_when_called_down(self) -> None:
        """e + ηc · Σ_down τ·r ≤ ceiling"""
        called = self._called_kwh(False, self.sessions.options.charge_efficiency)
        self._add(
            "endurance_down", self._holds_any(called), [(self.columns.energy, 1.0), *called], upper=self.ceiling_kwh
        )

    def last_when_called_up(self) -> None:
        """e − ηc · Σ_up τ·r ≥ line without V2G;  e − Σ_up τ·r / ηd ≥ max(floor, line) with it"""
        options = self.sessions.options
        called = self._called_kwh(
            True, -np.where(self.has_v2g, 1 / options.discharge_efficiency, options.charge_efficiency)
        )
        holds, terms = self._holds_any(called), [(self.columns.energy, 1.0), *called]
        firm_kwh = np.where(self.has_v2g, self.least_kwh, self.firm_line_kwh)
        self._add("endurance_up", holds & np.isfinite(firm_kwh), terms, lower=firm_kwh)
        if not self.targets_are_firm:
            terms = [*terms, (self.columns.lowered, 1.0)]
            self._add("endurance_up_lowered", holds, terms, lower=self.sessions.target_line_kwh)

    def lower_targets(self, may_lower_kwh: float) -> None:
        """e + lowered ≥ target on leaving, and Σ count · lowered / ηc is no more than the limit forces"""
        sessions, own, last = self.sessions, self.columns, self.sessions.ends_car
        self._add("lowered_target", last, [(own.energy, 1.0), (own.lowered, 1.0)], lower=sessions.target_line_kwh)
        budget = own.fleet_rows["least_lowering"] = self.builder.add_rows(1, upper=may_lower_kwh)
        self.builder.add_entries(budget, own.lowered[last], self.count[last] / sessions.options.charge_efficiency)

    def end_trips_above_the_floor(self) -> None:
        """e[t−1] − trip + cut ≥ floor"""
        terms: Terms = [(np.roll(self.columns.energy, 1), 1.0), (self.columns.trip_cut, 1.0)]
        self._add("trip_floor", self.columns.trip_cut >= 0, terms, lower=self.floor_kwh + self.trip_kwh)

    def add_up(self, total: Total) -> None:
        """total[t] = Σ count · (c, d, b, b − Σ_up f·r or b + Σ_down f·r) over the group"""
        rows, count = self._total_rows(total.variable), self.count * self.sessions.slots_of(total.group)
        for places, factor in zip(self.columns.powers, total_factors(self.sessions, self.holdings, total), strict=True):
            self.builder.add_entries(rows, places, count * factor)

    def add_up_holding(self, holding: Holding, held: Ints) -> None:
        """held[t] = Σ count · r"""
        self.builder.add_entries(self._total_rows(holding.variable), held, self.count)

    def _limit_powers(self, name: str, where: Bools, limit: _Limit) -> None:
        terms: Terms = list(zip(self.columns.powers, limit[0], strict=True))
        self._add(name, where, terms, upper=limit[1] * self.sessions.share)

    def _lowered_columns(self) -> Ints:
        """One for each car. None leaves with less than if it had never been plugged in."""
        sessions, final = self.sessions, self.sessions.is_final
        unplugged_kwh = sessions.start_kwh[final] - np.bincount(sessions.car, sessions.trip_kwh)
        room_kwh = sessions.target_kwh[final] - np.maximum(unplugged_kwh, sessions.floor_kwh[final])
        return self.builder.add_columns(len(room_kwh), upper=np.maximum(room_kwh, 0.0))[sessions.car[sessions.session]]

    def _total_rows(self, total_columns: Ints) -> Ints:
        """For each slot, its step's row, which so far holds only the total."""
        rows = self.builder.add_rows(len(total_columns), 0.0, 0.0)
        self.builder.add_entries(rows, total_columns, -1.0)
        self.columns.total_rows.append(rows)
        return rows[self.sessions.step]

    def _legs(self, is_up: bool) -> Terms:
        """The columns of each leg of one direction, with its endurance in hours."""
        pairs = zip(self.holdings, self.columns.held, strict=True)
        return [(held, leg.endurance_hours) for leg, held in pairs if leg.is_up == is_up]

    def _called_kwh(self, is_up: bool, battery_per_meter: Floats | float) -> Terms:
        return [(held, battery_per_meter * hours) for held, hours in self._legs(is_up) if hours]

    def _holds_any(self, legs: Terms) -> Bools:
        return np.asarray(np.any([~self.every_slot, *(held >= 0 for held, _ in legs)], axis=0))

    def _columns(self, where: Bools, lower: Floats | float = 0.0, upper: Floats | float = INF) -> Ints:
        columns = np.full(len(where), -1)
        columns[where] = self.builder.add_columns(int(where.sum()), _at(lower, where), _at(upper, where))
        return columns

    def _add(
        self, name: str, where: Bools, terms: Terms, lower: Floats | float = -INF, upper: Floats | float = INF
    ) -> None:
        """lower ≤ Σ factor · column ≤ upper, in the slots where it applies"""
        self.columns.rows[name] = rows = np.full(len(where), -1)
        rows[where] = self.builder.add_rows(int(where.sum()), _at(lower, where), _at(upper, where))
        for places, factor in terms if where.any() else ():
            self.builder.add_entries(rows, places, factor)


def total_factors(sessions: Sessions, holdings: Sequence[Holding], total: Total) -> Sequence[Floats | float]:
    """What each of a slot's powers adds to a total."""
    if total.quantity in ("charge", "discharge"):
        return [float(total.quantity == "charge"), float(total.quantity == "discharge"), *[0.0] * len(holdings)]
    if total.quantity == "baseline":
        return baseline_factors(sessions, holdings)
    return called_factors(sessions, holdings, is_up=total.quantity == "lowest")


def _at(value: Floats | float, where: Bools) -> Floats | float:
    return value[where] if isinstance(value, np.ndarray) else value
