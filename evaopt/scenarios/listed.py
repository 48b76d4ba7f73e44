"""Scenarios whose prices and cars the files give for the horizon itself."""

import numpy as np
import pandas as pd

from evaopt.arrays import Floats
from evaopt.errors import InputError, gathered, suggest, warn
from evaopt.files.tree import read_tree
from evaopt.scenarios.clock import local_text, nanoseconds
from evaopt.scenarios.gates import label_nodes, make_timetable
from evaopt.scenarios.history.charging import same_day_of_log
from evaopt.scenarios.inputs.read import SHARED, Inputs, record
from evaopt.scenarios.inputs.series import Track, coverage_text
from evaopt.scenarios.scenario import InputRecord, Outlook
from evaopt.scenarios.session_rows import as_cars, join_logs, pick_sessions, touches
from evaopt.scenarios.sizing import check_tree, checked_log
from evaopt.study.horizon import Horizon
from evaopt.study.schema import Study

ONLY_SCENARIO = "base"


def list_prices(study: Study, horizon: Horizon, inputs: Inputs) -> tuple[list[Outlook], tuple[InputRecord, ...]]:
    """The scenarios without their cars, and the tree file if there is one."""
    file = study.scenarios.tree
    records: tuple[InputRecord, ...] = ()
    if file is None:
        names = list(inputs.named) or [ONLY_SCENARIO]
        if len(names) > 1:
            warn(f"The files name {len(names)} scenarios, taken as equally likely. To weight them, set scenarios.tree.")
        table = pd.DataFrame({"scenario": names, "probability": 1 / len(names)})
    else:
        table = read_tree(file.source)
        names = list(table["scenario"])
        records += (record(file, "tree", f"{len(names)} scenario{'s' * (len(names) != 1)}"),)
        listed = set(names)
        for name, path in inputs.named.items():
            if name not in listed:
                raise InputError(
                    f"{path}: scenario '{name}' is not in {file.path}. Add it there. {suggest(name, names)}"
                )
    count, key = study.scenarios.count or 1, file.path if file else "the files' `scenario` column"
    check_tree(study, horizon, len(names) * count, key + " × scenarios.count" * (count > 1))
    columns = {gate: list(table[gate].fillna("")) for gate in table.columns.drop(["scenario", "probability"])}
    closings = make_timetable(inputs.gates, horizon).closings
    has_begun = all(closing.at > horizon.start for closing in closings)
    nodes = label_nodes(names, closings, columns, file.path if file else "", first_may_branch=has_begun)
    series = _series(names, horizon, inputs, study.label)
    outlooks = [
        Outlook(name, float(probability), series[name], labels)
        for name, probability, labels in zip(names, table["probability"], nodes, strict=True)
    ]
    return outlooks, records


def list_sessions(names: list[str], horizon: Horizon, inputs: Inputs, study: Study) -> list[pd.DataFrame]:
    """The cars of each named scenario."""
    borrowed = _from_another_year(horizon, inputs)
    if borrowed is None:
        _warn_of_strays(horizon, inputs)
    fleets = (_rows(name, horizon, inputs) if borrowed is None else borrowed for name in names)
    return [as_cars(checked_log(rows, horizon, len(names), study.label), study.fleet.scale) for rows in fleets]


def _series(names: list[str], horizon: Horizon, inputs: Inputs, label: str) -> dict[str, dict[str, Floats]]:
    series = {name: inputs.constants_over(horizon) for name in names}
    starts_ns, problems = nanoseconds(horizon.times), []
    for key, rows in inputs.prices.items():
        inside = rows[(rows["start"] < horizon.end) & (rows["end"] > horizon.start)]
        for name in names:
            track = Track.join(inputs.declared[key], inside[inside["scenario"].isin([SHARED, name])], horizon.timezone)
            series[name][key] = track.means(starts_ns, horizon.step)
        if holed := [name for name in names if np.isnan(series[name][key]).any()]:
            problems.append(_hole(key, holed, series[holed[0]][key], rows, horizon, inputs.declared[key].known))
    if problems:
        raise gathered(label, problems)
    return series


def _hole(key: str, holed: list[str], values: Floats, rows: pd.DataFrame, horizon: Horizon, is_known: bool) -> str:
    missing = horizon.times[np.isnan(values)]
    own = rows[rows["scenario"].isin([SHARED, holed[0]])]
    coverage = coverage_text(own, horizon.timezone) or f"{', '.join(rows['file'].unique())} lacks that scenario"
    more_steps = f" and {len(missing) - 1} more steps" if len(missing) > 1 else ""
    more_scenarios = f" (and {len(holed) - 1} more)" if len(holed) > 1 else ""
    return (
        f"'{key}' has no value for the step at {local_text(missing[0], horizon.timezone)}{more_steps}, "
        f"in scenario '{holed[0]}'{more_scenarios}; {coverage}. "
        + (
            "Fill the hole."
            if is_known
            else "Fill the hole, move the horizon, or draw from history with scenarios.count."
        )
    )


def _rows(name: str, horizon: Horizon, inputs: Inputs) -> pd.DataFrame:
    rows = join_logs(log[log["scenario"].isin([SHARED, name])] for log in inputs.logs.values())
    return pick_sessions(rows, touches(rows, horizon))


def _from_another_year(horizon: Horizon, inputs: Inputs) -> pd.DataFrame | None:
    if any((log["scenario"] != SHARED).any() or touches(log, horizon).any() for log in inputs.logs.values()):
        return None
    history = same_day_of_log(horizon, inputs.logs, inputs.calendar)
    if history is None:
        return None
    warn(
        f"The sessions are from another year, so those of {history.days[0]:%Y-%m-%d} stand in, at the same clock times."
    )
    return history.sessions_on(history.days[0])


def _warn_of_strays(horizon: Horizon, inputs: Inputs) -> None:
    """A log may well be longer than the horizon, but a row written for a scenario was meant to count."""
    inside = {path: touches(log, horizon) for path, log in inputs.logs.items()}
    nobody_comes = not any(flags.any() for flags in inside.values())
    for path, log in inputs.logs.items():
        if nobody_comes and len(log):
            first, last = (
                local_text(time, horizon.timezone) for time in (log["arrival"].min(), log["departure"].max())
            )
            warn(
                f"{path}: no session touches the horizon; they run from {first} to {last}. "
                "Move the horizon, or draw from history with scenarios.count."
            )
        elif strays := int((~inside[path] & (log["scenario"] != SHARED)).sum()):
            warn(f"{path}: left out {strays} of its {len(log)} sessions, which lie wholly outside the horizon.")
