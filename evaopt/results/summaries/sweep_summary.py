"""The figures of a sweep: each approach against the swept keys, for the terminal and the report alike."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from evaopt.errors import InputError
from evaopt.results.datasets.comparison import summarise_held_out
from evaopt.results.selection import SWEEP_RECORD, SWEEP_STATUS, labels, one_combination, swept_keys
from evaopt.results.summaries.findings import interval_text, reference_approach
from evaopt.results.summaries.intervals import Interval, mean_interval
from evaopt.results.summaries.opening import Amounts, Opening, exact, kind_of_figure, title_of, what_was_seen
from evaopt.results.summaries.operated_summary import summarise_operated
from evaopt.results.summaries.plan_summary import (
    ESTIMATE_MARK,
    IN_SAMPLE,
    currency_label,
    money_decimals,
    summarise,
)
from evaopt.results.summaries.wording import counted, number, percent
from evaopt.solver.settings import GAP_REACHED
from evaopt.study.changes import UNSET, key_parts
from evaopt.study.toml_text import toml_value

OPERATED, HELD_OUT, FITTED = "operated", "held-out", "in-sample"
FIGURES = {
    "mean_profit": "mean profit",
    "worst_profit": "worst profit",
    "cvar": "CVaR",
    "delivered_share": "reserve delivered",
    "unserved_kwh": "unserved energy",
}
_SUMMARIES: dict[str, Callable[[xr.Dataset], pd.DataFrame | None]] = {
    OPERATED: summarise_operated,
    HELD_OUT: summarise_held_out,
    FITTED: summarise,
}
_DRAWN = ("price_day", "charging_day", "pattern")
_DRAWS = {FITTED: ("probability", *_DRAWN), HELD_OUT: tuple(f"held_out_{name}" for name in _DRAWN)}
_REDRAWING = ("seed", "horizon", "scenarios")  # whoever varies these expects other scenarios
_UNSERVED_ROUNDING_KWH = 0.05
_MOST_NAMED = 4


@dataclass(frozen=True, eq=False)
class SweptPoint:
    """One combination. Its comparison is None if it has no result."""

    values: dict[str, Any]
    status: str
    comparison: xr.Dataset | None
    summaries: dict[str, pd.DataFrame]  # by sample, each with a row for each approach

    def figure(self, sample: str, approach: str, name: str) -> float:
        return float(self.summaries[sample][name][approach]) if sample in self.summaries else math.nan

    def cell(self, sample: str, approach: str, name: str, write: Callable[[float], str]) -> str:
        value = self.figure(sample, approach, name)
        return ESTIMATE_MARK * bool(math.isfinite(value) and self.figure(sample, approach, "is_estimate")) + write(
            value
        )


class SweepTable(NamedTuple):
    title: str
    rows: list[list[str]]  # the first has the headings, and each begins with a cell for each key


def label_text(label: Any) -> str:
    if isinstance(label, np.datetime64):
        return str(label.astype("datetime64[s]")).removesuffix("T00:00:00")
    if isinstance(label, float):
        return UNSET if math.isnan(label) else repr(float(label)).removesuffix(".0")
    return str(label) if isinstance(label, str) else toml_value(label)


def combination_name(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {label_text(label)}" for key, label in values.items())


def swept_points(result: xr.Dataset) -> list[SweptPoint]:
    """Every combination, with the last key changing fastest."""
    if "approach" not in result.dims:
        raise InputError("A sweep is shown with `approach` as a dimension. Select a list: .sel(approach=[NAME]).")
    keys, points = swept_keys(result), []
    for place in np.ndindex(*(result.sizes[key] for key in keys)):
        chosen = result.isel(dict(zip(keys, place, strict=True)))
        own = one_combination(chosen) if chosen[SWEEP_RECORD].item() else None
        made = {} if own is None else {sample: summary(own) for sample, summary in _SUMMARIES.items()}
        summaries = {sample: summary for sample, summary in made.items() if summary is not None}
        values = {key: chosen[key].values[()] for key in keys}
        points.append(SweptPoint(values, chosen[SWEEP_STATUS].item(), own, summaries))
    if not any(point.summaries for point in points):
        raise InputError("None of these combinations has a result. `sweep_status` says why.")
    return points


def samples_of(points: list[SweptPoint]) -> list[str]:
    """The least flattering first."""
    return [sample for sample in _SUMMARIES if any(sample in point.summaries for point in points)]


def has_intervals(points: list[SweptPoint], sample: str) -> bool:
    return sample != FITTED and all(HELD_OUT in point.summaries for point in points if sample in point.summaries)


def sweep_decimals(points: list[SweptPoint]) -> int:
    return max(money_decimals(summary) for point in points for summary in point.summaries.values())


def shown_figures(points: list[SweptPoint], sample: str) -> list[str]:
    """Profit, and the service behind it where there is anything to tell."""
    stacked = pd.concat([point.summaries[sample] for point in points if sample in point.summaries])
    service = {
        "delivered_share": stacked["delivered_share"].notna().any(),
        "unserved_kwh": (stacked["unserved_kwh"] >= _UNSERVED_ROUNDING_KWH).any(),
    }
    return ["mean_profit", "worst_profit", *(name for name, matters in service.items() if matters)]


def sweep_tables(result: xr.Dataset, points: list[SweptPoint], sample: str) -> list[SweepTable]:
    """A table for each figure, with a row for each combination and a column for each approach."""
    approaches, decimals = labels(result, "approach"), sweep_decimals(points)
    writers: dict[str, tuple[Callable[[float], str], str]] = {
        "delivered_share": (partial(percent, decimals=1), ""),
        "unserved_kwh": (partial(number, decimals=1), "kWh"),
    }
    tables = []
    for name in shown_figures(points, sample):
        write, units = writers.get(name, (partial(number, decimals=decimals), currency_label(result)))
        rows = [
            [*_key_cells(point), *(point.cell(sample, each, name, write) for each in approaches)] for point in points
        ]
        title = f"{sample.capitalize()} {FIGURES[name]}" + f", in {units}" * bool(units)
        tables.append(SweepTable(title, [[*points[0].values, *approaches], *rows]))
    if has_intervals(points, sample):
        tables.insert(1, _changes(result, points, sample, decimals))
    return tables


def _changes(result: xr.Dataset, points: list[SweptPoint], sample: str, decimals: int) -> SweepTable:
    approach, money = reference_approach(result), partial(number, decimals=decimals)
    settled = [point for point in points if sample in point.summaries]
    first = settled[0]
    rows = [[*first.values, "95% interval", "change", "its 95% interval"]]
    for point in settled:
        ends = (point.figure(sample, approach, name) for name in ("mean_low", "mean_high"))
        cells = [interval_text(next(ends), next(ends), decimals), "-", "-"]
        if (change := paired_change(first, point, sample, approach)) is not None:
            mark = ESTIMATE_MARK * any(each.figure(sample, approach, "is_estimate") for each in (point, first))
            cells[1:] = mark + money(change.value), interval_text(change.low, change.high, decimals)
        rows.append([*_key_cells(point), *cells])
    return SweepTable(f"{sample.capitalize()} mean profit of {approach}, and its change from the first row", rows)


def paired_change(first: SweptPoint, other: SweptPoint, sample: str, approach: str) -> Interval | None:
    """Of the mean, by held-out day, which takes out the noise that both share. None if their days differ."""
    before, after = first.comparison, other.comparison
    if before is None or after is None or before is after or not _is_paired(before, after, HELD_OUT):
        return None
    profits, base = (
        each["operated_profit" if sample == OPERATED else "held_out_profit"].sel(approach=approach).values
        for each in (after, before)
    )
    return mean_interval(profits - base)


def _key_cells(point: SweptPoint) -> list[str]:
    return [label_text(label) for label in point.values.values()]


def _is_paired(one: xr.Dataset, other: xr.Dataset, sample: str) -> bool:
    """Whether both have the same scenarios, from the same days of history."""

    def draws(own: xr.Dataset) -> list[object]:
        names = (("held_out",) if sample == HELD_OUT else ("scenario",)) + _DRAWS[sample]
        return [own.attrs["seed"], *(own[name].values.tolist() if name in own.variables else None for name in names)]

    return draws(one) == draws(other)


def unlike_draws(result: xr.Dataset) -> str | None:
    """A warning, if a key that is not about the scenarios has changed them."""
    asked = [key for key in swept_keys(result) if key_parts(key)[0] in _REDRAWING]
    firsts: dict[tuple[str, ...], xr.Dataset] = {}
    unlike = set()
    for point in swept_points(result):
        for sample in (each for each in point.summaries if each in _DRAWS):
            if (own := point.comparison) is not None:
                first = firsts.setdefault((sample, *(label_text(point.values[key]) for key in asked)), own)
                unlike |= set() if _is_paired(own, first, sample) else {sample}
    if not unlike:
        return None
    spared = " The held-out scenarios are the same." * (HELD_OUT not in unlike and "held_out" in result.dims)
    return (
        f"The {' and '.join(sorted(unlike))} scenarios differ between combinations, as a swept key changes which days "
        f"are drawn, paired or kept. Part of a difference may be due to that.{spared}"
    )


def _listed(points: list[SweptPoint]) -> str:
    names = "; ".join(combination_name(point.values) for point in points[:_MOST_NAMED])
    return names + f"; and {len(points) - _MOST_NAMED} more" * (len(points) > _MOST_NAMED)


def sweep_opening(result: xr.Dataset, points: list[SweptPoint]) -> Opening:
    """Of the first and the last combination, as picking the best would flatter."""
    approach, sample = reference_approach(result), samples_of(points)[0]
    amounts = Amounts(currency_label(result), sweep_decimals(points))
    solved = [point for point in points if sample in point.summaries]
    ends, is_held_out = list(dict.fromkeys([solved[0], solved[-1]])), has_intervals(points, sample)
    means = [point.figure(sample, approach, "mean_profit") for point in ends]
    marks = [bool(point.figure(sample, approach, "is_estimate")) for point in ends]
    named = list(zip(means, marks, (combination_name(point.values) for point in ends), strict=True))
    figures = [amounts.level(exact(mean), f"mean profit with {name}", mark) for mean, mark, name in named]
    earned = ", and ".join(f"{amounts.money(mean, mark)} with {name}" for mean, mark, name in named)
    kind = kind_of_figure(is_held_out=is_held_out, is_operated=sample == OPERATED)
    facts = []
    if len(ends) > 1:
        paired = paired_change(ends[0], ends[1], sample, approach) if is_held_out else None
        change = paired or exact(means[1] - means[0])
        figures.append(amounts.difference(change, "from the first to the last", any(marks)))
        aside = " (on other days, so it may be noise)" if is_held_out and not paired else amounts.aside(change)
        facts.append(f"the last earns {amounts.compared(change, 'the first', any(marks))}{aside}")
    held = pd.Series([point.figure(sample, approach, "delivered_share") for point in solved]).min()
    facts += [f"each holds at least {percent(held, 1)} of the reserve that it sells"] * math.isfinite(held)
    contrast = f"Of the combinations, {', and '.join(facts)}." if facts else ""
    scope = f"{counted(len(points), 'combination')} of {' and '.join(points[0].values)}"
    finding = f"{kind}, {title_of(approach)} earns on average {earned}."
    return Opening(scope, figures, finding, contrast, _alarms(points, sample))


def _alarms(points: list[SweptPoint], sample: str) -> list[str]:
    summaries = [point.summaries[sample] for point in points if sample in point.summaries]
    alarms = []
    for status in dict.fromkeys(point.status for point in points if point.status != GAP_REACHED):
        alike = [point for point in points if point.status == status]
        if alike[0].summaries:
            alarms.append(f"A search ended short of the gap with {_listed(alike)} ({status}).")
        else:
            alarms.append(f"There is no result for {_listed(alike)} ({status.rstrip('.')}).")
    if any(summary["is_estimate"].any() for point in points for summary in point.summaries.values()):
        alarms.append(f"Figures marked {ESTIMATE_MARK} are estimates from samples of the cars.")
    if (most_kwh := max(summary["unserved_kwh"].max() for summary in summaries)) >= _UNSERVED_ROUNDING_KWH:
        alarms.append(f"Up to {most_kwh:.1f} kWh of what drivers ask for is unserved, which looks like a gain.")
    seen = (each for note in _held_out_notes(points).values() for each in what_was_seen(note))
    return [*alarms, *dict.fromkeys(seen)]


def _held_out_notes(points: list[SweptPoint]) -> dict[SweptPoint, str]:
    return {point: point.comparison.attrs.get("held_out_note", "") for point in points if point.comparison}


def sweep_notes(points: list[SweptPoint]) -> list[str]:
    """How to read the tables."""
    notes = []
    gaps = pd.concat([point.summaries[FITTED]["gap"] for point in points if point.summaries])
    if gaps.max() >= 5e-5:
        notes.append(f"The largest gap is {gaps.max():.2%}, so a smaller difference may be due to the search.")
    held_out = _held_out_notes(points)
    for note in filter(None, dict.fromkeys(held_out.values())):
        alike = [point for point, own in held_out.items() if own == note]
        notes.append(note if len(alike) == len(held_out) else f"With {_listed(alike)}: {note}")
    if OPERATED in samples_of(points):
        notes.append(
            "Operated figures come from a controller without foresight. In the others, dispatch knows the day."
        )
    elif HELD_OUT in samples_of(points):
        notes.append("Bids are fixed, and dispatch knows the whole day, so expect less in real operation.")
    else:
        notes.append(IN_SAMPLE)
    return notes
