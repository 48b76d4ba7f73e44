"""The gates of a study, when they close, and each scenario's node at them."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache

import pandas as pd

from evaopt.errors import InputError, PluginError, suggest
from evaopt.markets.declarations import REAL_TIME, Gate
from evaopt.markets.market import AnyMarket
from evaopt.markets.timetable import Closing, Timetable
from evaopt.scenarios.clock import from_clock, to_clock
from evaopt.study.horizon import Horizon

ROOT = "root"  # the label of the first gate's one node


def merge_gates(markets: Sequence[AnyMarket]) -> tuple[Gate, ...]:
    """The gates before real time, by their first closing. Of two with one name, the earlier holds."""
    declared = []
    for market in markets:
        for gate in market.gates():
            if gate.name == REAL_TIME:
                raise PluginError(f"Market '{market.name}' declares the gate '{REAL_TIME}', which every study has.")
            declared.append(gate)
    merged: dict[str, Gate] = {}
    for gate in sorted(declared, key=lambda gate: (_after_midnight(gate), gate.name)):
        first = merged.setdefault(gate.name, gate)
        if _periods_of(first) != _periods_of(gate):
            raise PluginError(f"Two markets share the gate '{gate.name}', but not its periods. Rename one of the two.")
    return tuple(merged.values())


def delivery_days(gate: Gate, times: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    """For each instant, the local date on which the gate's day that holds it begins."""
    return (to_clock(times, timezone) - _since_midnight(gate.day_starts_at)).normalize()


def closing_times(gate: Gate, times: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    """When the gate closes, in UTC, for delivery at each of these instants."""
    if gate.lead_minutes is None:
        return from_clock(delivery_days(gate, times, timezone) + _after_midnight(gate), timezone)
    return _period_starts(gate, times, timezone) - pd.Timedelta(minutes=gate.lead_minutes)


@lru_cache(maxsize=64)  # every scenario asks for the same
def make_timetable(gates: tuple[Gate, ...], horizon: Horizon) -> Timetable:
    """A gate with a time of day closes once for the whole horizon, and one with a lead time before every period."""
    by_step, zone = {gate.name: _closings(gate, horizon) for gate in gates}, horizon.timezone
    closings = sorted({each for own in by_step.values() for each in own}, key=lambda each: (each.at, each.name))
    for name, times in Counter(each.name for each in closings).items():
        if times > 1:
            raise PluginError(f"The gate '{name}' has the name of one closing of another gate. Rename it.")
    lasts = horizon.times + horizon.step - pd.Timedelta(seconds=1)
    return Timetable(horizon, tuple(closings), by_step, {gate.name: closing_times(gate, lasts, zone) for gate in gates})


def first_closing(gates: Sequence[Gate], horizon: Horizon) -> pd.Timestamp:
    """When the first decision about the horizon is due. History ends here."""
    return min([horizon.start, *(closing_times(gate, horizon.times[:1], horizon.timezone)[0] for gate in gates)])


def _closings(gate: Gate, horizon: Horizon) -> tuple[Closing, ...]:
    """The one at which each step is bid. A time of day that comes again is numbered, as in "intraday_0200_2"."""
    if gate.lead_minutes is None:
        at = closing_times(gate, horizon.times[:1], horizon.timezone)[0]
        return (Closing(gate.name, gate.name, at),) * horizon.step_count
    starts, closings, seen = _period_starts(gate, horizon.times, horizon.timezone), {}, Counter[str]()
    for start in starts.unique():
        seen[name := f"{gate.name}_{to_clock(start, horizon.timezone):%H%M}"] += 1
        name += f"_{seen[name]}" * (seen[name] > 1)
        closings[start] = Closing(name, gate.name, start - pd.Timedelta(minutes=gate.lead_minutes))
    return tuple(closings[start] for start in starts)


def _period_starts(gate: Gate, times: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    clock, length = to_clock(times, timezone), pd.Timedelta(minutes=gate.minutes)
    into = (clock - delivery_days(gate, times, timezone) - _since_midnight(gate.day_starts_at)) % length
    # An hour that the clocks repeat has short periods of its own, and makes a block longer.
    return from_clock(clock - into, timezone) if 60 % gate.minutes else times - into


def _periods_of(gate: Gate) -> tuple[int, dt.time] | None:
    return None if gate.lead_minutes is None else (gate.minutes, gate.day_starts_at)


def _since_midnight(time: dt.time) -> dt.timedelta:
    return dt.datetime.combine(dt.date.min, time) - dt.datetime.min


def _after_midnight(gate: Gate) -> dt.timedelta:
    """When it first closes, counted from the date on which its day begins."""
    if gate.closes is None:
        return _since_midnight(gate.day_starts_at) - dt.timedelta(minutes=gate.lead_minutes or 0)
    return _since_midnight(gate.closes) - dt.timedelta(days=gate.days_before)


def label_nodes(
    names: Sequence[str],
    gates: Sequence[Closing],
    columns: Mapping[str, Sequence[str]],
    file: str = "",
    *,
    first_may_branch: bool = False,
) -> list[dict[str, str]]:
    """Each scenario's node at each gate, real time included. `columns` holds the labels that `file` lists."""
    order = [*(gate.name for gate in gates), REAL_TIME]
    for column, labels in columns.items():
        if column not in order:
            if own := [each.name for each in gates if each.gate == column]:
                raise InputError(
                    f"{file}: the gate '{column}' closes before every period. Name the column after the period from "
                    f"which its nodes hold, such as '{own[len(own) // 2]}'."
                )
            raise InputError(f"{file}: column '{column}' names no gate of this study. {suggest(column, order)}")
        if blank := [name for name, label in zip(names, labels, strict=True) if not label]:
            raise InputError(f"{file}: scenario '{blank[0]}' has no node in column '{column}'. Give it a label.")
    if REAL_TIME in columns and len(set(columns[REAL_TIME])) < len(names):
        raise InputError(f"{file}: scenarios cannot share a node of '{REAL_TIME}'. Remove that column.")
    nodes: dict[str, Sequence[str]] = {}
    parents: Sequence[str] = [ROOT] * len(names)
    for gate in order[:-1]:
        labels = columns.get(gate, parents)
        if not nodes and not first_may_branch and len(set(labels)) > 1:
            raise InputError(
                f"{file}: column '{gate}' branches, but that is this study's first gate, which has one node. "
                "Remove the column."
            )
        _check_parents(gate, labels, parents, file)
        nodes[gate] = parents = labels
    nodes[REAL_TIME] = names
    return [{gate: labels[row] for gate, labels in nodes.items()} for row in range(len(names))]


def _check_parents(gate: str, labels: Sequence[str], parents: Sequence[str], file: str) -> None:
    parent_of: dict[str, str] = {}
    for label, parent in zip(labels, parents, strict=True):
        if parent_of.setdefault(label, parent) != parent:
            raise InputError(
                f"{file}: node '{label}' of gate '{gate}' has two parents, '{parent_of[label]}' and '{parent}'. "
                "Give it a label of its own under each."
            )
