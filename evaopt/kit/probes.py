"""A market's faults: in what it declares, and those that no single build shows, such as foresight and memory."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from evaopt.arrays import Floats, Ints
from evaopt.errors import EvaoptError, InputError, PluginError, suggest
from evaopt.kit.bench import Bench, Part, differences, take_snapshot
from evaopt.markets.book import Book
from evaopt.markets.declarations import PER_BLOCK, REAL_TIME, Gate, Series
from evaopt.markets.market import AnyMarket, Market
from evaopt.markets.timetable import Timetable

Builds = Sequence[Callable[[], Book]]

# The units that a series may have, and the range in which a made-up one lies.
TYPICAL_BY_UNITS = {
    "per MWh": (20.0, 80.0),
    "per MW and hour": (5.0, 30.0),
    PER_BLOCK: (20.0, 120.0),
    "share": (0.05, 0.3),
    "MW": (1.0, 5.0),
    "kW": (1000.0, 5000.0),
    "MWh": (1.0, 5.0),
    "kWh": (1000.0, 5000.0),
    "kg per MWh": (50.0, 500.0),
    "hours": (0.25, 2.0),
    "Hz": (49.9, 50.1),
    "1": (0.5, 1.5),
}
_NOT_REPEATABLE = "Keep nothing from one scenario for the next, and draw no random numbers."


def require_declarations(markets: Sequence[AnyMarket]) -> None:
    """Nothing else can be tried until `gates()` and `series()` answer."""
    for market in markets:
        for method, kind in (("gates", Gate), ("series", Series)):
            subject = f"The market '{market.name}' is at fault: its `{method}()`"
            try:
                declared = getattr(market, method)()
            except Exception as error:
                raise PluginError(f"{subject} fails. {type(error).__name__}: {error}") from error
            if not isinstance(declared, Sequence) or not all(isinstance(each, kind) for each in declared):
                raise PluginError(f"{subject} must return a list of {kind.__name__}, not {declared!r}.")


def unit_faults(market: AnyMarket, markets: Sequence[AnyMarket]) -> Iterator[str]:
    for series in market.series():
        subject = f"The series '{series.name}' of the market '{market.name}'"
        if not series.units:
            yield f"{subject} has no unit. {suggest('', TYPICAL_BY_UNITS)}"
        elif series.units not in TYPICAL_BY_UNITS:
            known = ", ".join(f"'{units}'" for units in TYPICAL_BY_UNITS)
            yield f"{subject} has the unknown unit '{series.units}'. evaopt converts nothing, so use one of {known}."
        else:
            yield from (
                f"{subject} has the unit '{series.units}', but '{other.name}' reads it as '{theirs.units}'. "
                "Agree on one unit, or rename the series."
                for other in markets
                for theirs in other.series()
                if theirs.name == series.name and theirs.units != series.units
            )


def memory_faults(bench: Bench) -> Iterator[str]:
    """A scenario must come out the same whether or not another was built before it."""
    used, last = bench.fresh_markets(), bench.tree.scenarios[-1]
    try:
        # Two scenarios of a study may share a series, and would hide a memory of it.
        bench.book({name: next(_variants(bench, bench.declared[name])) for name in bench.first.series}, used)
    except EvaoptError:
        used = bench.fresh_markets()
        bench.book(last.series, used)
    for part in _one_per_market(differences(bench.base, bench.snapshot(bench.first.series, used))):
        yield (
            f"The market '{part.market}' keeps state between scenarios: its {part.label} changes when another "
            f"scenario is built first. {_NOT_REPEATABLE}"
        )
    for veteran, novice in zip(bench.fresh_markets(), bench.fresh_markets(), strict=True):
        bench.sessions(last, [veteran])
        if what := _unlike(bench.sessions(bench.first, [veteran]), bench.sessions(bench.first, [novice])):
            yield (
                f"The market '{novice.name}' keeps state between scenarios: its `adjust_sessions` gives other {what} "
                f"when another scenario comes first. {_NOT_REPEATABLE}"
            )


def sharing_faults(bench: Bench) -> Iterator[str]:
    """What one market overwrites, the markets after it read."""
    blamed: set[str] = set()
    for count, market in enumerate(bench.markets, start=1):
        for name in bench.overwritten(bench.book(bench.first.series, bench.fresh_markets()[:count])):
            if name not in blamed:
                blamed.add(name)
                yield (
                    f"The market '{market.name}' changes {name} in place, so the result depends on the order of "
                    "plugins. Work on a copy."
                )


def order_faults(bench: Bench) -> Iterator[str]:
    """Reversal swaps every pair of markets, which is enough to show one that looks at another."""
    subject = f"The result depends on the order of plugins: built as {_names(bench.markets[::-1])}"
    advice = "A market may read only its own block, its series and the fleet's totals."
    try:
        changed = differences(bench.base, bench.snapshot(bench.first.series, bench.fresh_markets()[::-1]))
    except EvaoptError as error:
        yield f"{subject}, the study fails. {advice} {error}"
    else:
        for part in _one_per_market(changed):
            yield f"{subject}, the {part.label} of '{part.market}' changes. {advice}"

    adjusting = [each for each in bench.fresh_markets() if type(each).adjust_sessions is not Market.adjust_sessions]
    for one, other in combinations(adjusting, 2):
        for scenario in bench.tree.scenarios:
            if what := _unlike(bench.sessions(scenario, [one, other]), bench.sessions(scenario, [other, one])):
                yield (
                    f"The result depends on the order of plugins: the `adjust_sessions` of '{one.name}' and "
                    f"'{other.name}' give other {what} when they swap places. Make changes that commute, such as caps."
                )
                break


def foresight_faults(bench: Bench, own: Collection[str]) -> Iterator[str]:
    """What may be decided at a gate must not move with anything that is public only later."""
    gates, real_time = bench.tree.gates, len(bench.tree.gates) - 1
    for what, gate, build_at in _unknowns(bench):
        when = "in real time" if gate == REAL_TIME else f"once '{gate}' has cleared"
        # First move all of it, which finds the few stages that read it. Then move only what each of them cannot see.
        stages = {part.stage for parts in _changes(bench, build_at(None), own) for part in parts} - {real_time}
        seeing = (
            [part for part in parts if part.stage <= stage]
            for stage in sorted(stages)
            for parts in _changes(bench, build_at(stage), own)
        )
        for part in _one_per_market(next(filter(None, seeing), [])):
            yield (
                f"The market '{part.market}' reads what its gate cannot know: its {part.label} binds decisions at "
                f"'{gates[part.stage]}', but changes with {what}, which is public only {when}. "
                "Use that only in cash terms and later decisions."
            )


def _changes(bench: Bench, builds: Builds, own: Collection[str]) -> Iterator[list[Part]]:
    for build in builds:
        with suppress(EvaoptError):  # a market may refuse values that no study gave it
            yield [part for part in differences(bench.base, take_snapshot(build())) if part.market in own]


def _unknowns(bench: Bench) -> Iterator[tuple[str, str, Callable[[int | None], Builds]]]:
    """Each thing that scenarios differ in, its gate, and builds in which what a stage cannot see has moved."""
    given = bench.first.series

    def moved(series: Series, stage: int | None) -> Builds:
        is_seen = np.False_ if stage is None else public_from(bench.timetable, series) <= stage
        variants = (
            [] if is_seen.all() else [np.where(is_seen, given[series.name], each) for each in _variants(bench, series)]
        )
        return [partial(bench.book, {**given, series.name: values}) for values in variants]

    for series in (bench.declared[name] for name in given):
        if not series.known:
            yield f"the series '{series.name}'", series.gate, partial(moved, series)
    counts = (lambda _: 0.0), (lambda group: 100 * bench.count_sessions(group) + 1)
    yield (
        "the fleet's `session_count`",
        REAL_TIME,
        lambda _: [partial(bench.book, given, count=each) for each in counts],
    )


def public_from(timetable: Timetable, series: Series) -> Ints:
    """For each step, the first stage at which a market may read the series: the one after its own gate's."""
    if series.gate != REAL_TIME:
        return np.array([timetable.names.index(name) + 1 for name in timetable.closing_names(series.gate)])
    ends = timetable.horizon.times + timetable.horizon.step
    return np.array([sum(closing.at < end for closing in timetable.closings) for end in ends])


def optional_series_faults(bench: Bench) -> Iterator[str]:
    given = bench.first.series
    for name, series in bench.declared.items():
        if name in given and not series.required:
            try:
                bench.book({other: values for other, values in given.items() if other != name})
            except EvaoptError as error:
                reason = str(error).split(". ")[0] if isinstance(error, InputError) else str(error).rstrip(".")
                yield (
                    f"The series '{name}' is declared optional, but is missed when a study lacks it. {reason}. "
                    "Ask `desk.has` first, give it a `fallback`, or make it required."
                )


def _variants(bench: Bench, series: Series) -> Iterator[Floats]:
    """Values far to either side cross any threshold, and a ragged shape changes every ranking."""
    values = bench.first.series[series.name]
    reach = 100 * (np.abs(values).max() + 1)
    ragged = values + np.random.default_rng(0).uniform(-1, 1, len(values)) * (np.ptp(values) + reach / 1000)
    for variant in (ragged, values + reach, values - reach, bench.tree.scenarios[-1].series[series.name]):
        yield np.clip(variant, *series.limits)


def _unlike(one: pd.DataFrame, other: pd.DataFrame) -> str:
    """What differs between two tables of sessions, in whatever order their rows and columns come."""
    if len(one) != len(other):
        return "sessions"
    one, other = (table.sort_values("id", ignore_index=True) for table in (one, other))
    for column in sorted({*one, *other}):
        try:
            pd.testing.assert_series_equal(one.get(column), other.get(column), check_dtype=False, rtol=1e-9)
        except AssertionError:
            return f"values of '{column}'"
    return ""


def _one_per_market(parts: Sequence[Part]) -> list[Part]:
    return list({part.market: part for part in reversed(parts)}.values())


def _names(markets: Sequence[AnyMarket]) -> str:
    return " then ".join(f"'{market.name}'" for market in markets)
