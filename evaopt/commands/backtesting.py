"""`backtest`: bid, operate and settle day after day."""

import datetime as dt
import hashlib
import json
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, replace
from functools import partial

import pandas as pd
import xarray as xr

from evaopt.backtesting.day_loop import run_days
from evaopt.backtesting.hindsight import in_hindsight, tied_days
from evaopt.backtesting.period import Period, open_period
from evaopt.backtesting.policies import controller_named, plugin_policy
from evaopt.backtesting.settlement import Account, DayRecord
from evaopt.commands import COMPARED, DEFAULT_POLICY
from evaopt.commands.preparing import noting, open_inputs
from evaopt.errors import InputError, SolveError, warn
from evaopt.garbage import collecting_rarely
from evaopt.markets.generator import Generator
from evaopt.markets.registry import default_registry
from evaopt.processes.launcher import find_launch
from evaopt.processes.spreading import processes
from evaopt.ranks import Ranks
from evaopt.results.datasets.attributes import Attributes, currency_of, study_attributes
from evaopt.results.datasets.backtest import backtest_dataset
from evaopt.results.storage.file import write_result
from evaopt.results.storage.journal import Journal, code_fingerprint
from evaopt.results.storage.output import PathLike, claiming
from evaopt.scenarios.scenario import ScenarioTree
from evaopt.solver.settings import PERFECT_INFORMATION, UNMANAGED, SolveSettings, read_approaches
from evaopt.study.load import load_study
from evaopt.study.schema import FORECAST, RAW_HISTORY, Study


@collecting_rarely()
def backtest(
    study: Study | PathLike,
    start: str | dt.date,
    end: str | dt.date,
    *,
    approaches: Iterable[str] | str = COMPARED,
    workers: int = 1,
    out: PathLike | None = None,
    method: str = "auto",
    gap: float = 0.005,
    time_limit: float | None = None,
    policy: str = DEFAULT_POLICY,
    on_progress: Callable[[str], None] | None = None,
) -> xr.Dataset:
    """Bid, operate and settle day after day, knowing only what was known by then.

    Args:
        study: A path, a bundled study's name or a `Study`, as for `load_study`.
        start: The first day, as a date or as text such as "2023-09-11".
        end: The last day, which is included.
        approaches: As for `compare`.
        workers: How many processes share the days' planning and the approaches' operation.
        out: A netCDF file to write the result to. Finished days are kept in `OUT.progress`, from which the same call
            resumes. A second run with that `out` is refused while this one lasts.
        method: As for `solve`, for each day's plans.
        gap: Likewise.
        time_limit: Seconds of search for each plan of each day.
        policy: What steers the cars: "stochastic", "mean-future", or the name of a plugin's `Policy`.
        on_progress: Called with a line of text after each day.

    Returns:
        The result, over `approach` and `day`. After Ctrl-C it has the finished days, and `status` says so.

    Example:
        >>> evaopt.backtest("demo", "2024-08-12", "2024-08-13")["profit"].sum("day")  # doctest: +SKIP
    """
    settings = replace(SolveSettings(method, gap, time_limit, workers), workers=1)
    names, dates, tell = read_approaches(approaches), _dates(start, end), on_progress or (lambda _: None)
    if find_launch().size > 1:
        raise InputError("A backtest does not run on MPI ranks. Start it once, with --workers.")
    controller_named(policy)
    with claiming(out):
        return _backtest(study, dates, names, policy, settings, workers, out, tell)


def _backtest(
    study: Study | PathLike,
    dates: pd.DatetimeIndex,
    names: Sequence[str],
    policy: str,
    settings: SolveSettings,
    workers: int,
    out: PathLike | None,
    tell: Callable[[str], None],
) -> xr.Dataset:
    notes: list[str] = []
    with noting(notes):
        loaded = load_study(study)
        markets, inputs = open_inputs(loaded, out)
        period = replace(open_period(loaded, markets, inputs, dates), policy=policy)
    with noting([]):  # these say nothing of the result
        journal = None if out is None else Journal(out, _key(loaded, period, names, settings))
        records = journal.read() if journal else []
    if journal and records:
        tell(f"Resuming after {period.date(len(records) - 1)}, from {journal.path}.")

    days = partial(run_days, period, names, settings, tuple(records))
    try:
        with processes(min(workers, len(dates) - len(records)), lambda ranks: deque(days(ranks), 0)) as ranks:
            for record in days(ranks):
                records.append(record)
                if journal:
                    journal.add(record)
                state = "skipped" if record.skipped else "done"
                tell(f"{period.date(len(records) - 1)} {state}: day {len(records)} of {len(dates)}.")
    except KeyboardInterrupt:
        if all(record.skipped for record in records):
            raise
    if all(record.skipped for record in records):
        if journal:
            journal.discard()
        raise InputError(f"{loaded.label}: no day can be backtested. On {period.date(0)}, {records[0].skipped}")
    is_complete = len(records) == len(dates)
    if UNMANAGED in names and any(UNMANAGED not in record.accounts for record in records if not record.skipped):
        reason = f"On some days the markets' rules do not allow cars that charge on arrival, so {UNMANAGED}"
        if not (names := [name for name in names if name != UNMANAGED]):
            raise SolveError(f"{reason} cannot be settled.")
        with noting(notes):
            warn(f"{reason} is left out.")
    try:
        if PERFECT_INFORMATION in names:
            tell("Finding the best in hindsight.")
            records = _with_hindsight(period, records, workers)
    except KeyboardInterrupt:
        names, is_complete = [name for name in names if name != PERFECT_INFORMATION], False
        if not names:
            raise
        with noting(notes):
            warn(f"The run was interrupted, so {PERFECT_INFORMATION} is left out.")

    result = backtest_dataset(period, records, names, currency_of(loaded, markets))
    result.attrs = _attributes(loaded, period, records, notes, replace(settings, workers=workers))
    result.attrs["status"] = "complete" if is_complete else "interrupted"
    if out is not None:
        write_result(result, out)
    if journal and is_complete:
        journal.discard()
    elif journal:
        tell(f"The finished days are in {journal.path}. Run the same command to go on.")
    return result


def _dates(start: str | dt.date, end: str | dt.date) -> pd.DatetimeIndex:
    def read(given: str | dt.date) -> dt.date:
        try:
            date = dt.date.fromisoformat(given) if isinstance(given, str) else dt.date(*given.timetuple()[:3])
        except (ValueError, AttributeError):
            raise InputError(f"'{given}' is not a date. Write it like 2023-09-11.") from None
        if not 1900 <= date.year < 2200:
            raise InputError(f"{date} is outside the years 1900 to 2199. Check the year.")
        return date

    first, last = read(start), read(end)
    if last < first:
        raise InputError(f"The backtest would end on {last}, before it starts on {first}. Swap the dates.")
    return pd.date_range(first, last)


def _with_hindsight(period: Period, records: Sequence[DayRecord], workers: int) -> list[DayRecord]:
    groups, whole = tied_days(period, records), list(records)

    def solve(ranks: Ranks) -> list[list[Account]]:
        return ranks.share([in_hindsight(period, records, groups[at]) for at in ranks.own(len(groups))])

    with processes(min(workers, len(groups)), solve) as ranks:
        solved = solve(ranks)
    for group, accounts in zip(groups, solved, strict=True):
        for day, account in zip((day for run in group for day in run), accounts, strict=True):
            whole[day] = replace(records[day], accounts={**records[day].accounts, PERFECT_INFORMATION: account})
    return whole


def _key(study: Study, period: Period, names: Sequence[str], settings: SolveSettings) -> str:
    """A checksum of all that the days depend on."""
    generator = study.scenarios.generator
    classes: list[type] = [Study, *(type(market) for market in period.markets)]
    if generator not in (FORECAST, RAW_HISTORY):
        classes.append(default_registry().extension(Generator, generator, "scenarios.generator", ()))
    if policy := plugin_policy(period.policy):
        classes.append(policy)
    parts = [
        _about(study, period, []),
        [period.date(0), len(period.horizons), sorted(names), period.policy, asdict(settings)],
        [(plugin.name, plugin.version) for plugin in default_registry().plugins()],  # any may have read a file
        code_fingerprint(classes),
    ]
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()


def _about(study: Study, period: Period, notes: Sequence[str]) -> Attributes:
    tree = ScenarioTree(period.horizons[0], period.gates, (), period.inputs.records)
    return study_attributes(study, period.markets, tree, notes)


def _attributes(
    study: Study, period: Period, records: Sequence[DayRecord], notes: list[str], settings: SolveSettings
) -> Attributes:
    skipped = {period.date(day): record.skipped for day, record in enumerate(records) if record.skipped}
    reasons = json.loads(str(_about(study, period, list(skipped.values()))["warnings"]))  # rid of folders
    with noting(notes):
        for note in dict.fromkeys(note for record in records for note in record.warnings):
            warn(note)
        if skipped:
            warn(f"Skipped {len(skipped)} of {len(records)} days: {', '.join(skipped)}.")
    timed = [record.seconds for record in records if not record.skipped]
    seconds = {
        name: {stage: round(sum(day[name][stage] for day in timed), 3) for stage in stages}
        for name, stages in timed[0].items()
        if all(name in day for day in timed)
    }
    return _about(study, period, notes) | {
        "command": "backtest",
        "policy": period.policy,
        "settings": json.dumps(asdict(settings), default=float),
        "seconds": json.dumps(seconds),
        "skipped_days": json.dumps(dict(zip(skipped, reasons, strict=True))),
        "known_in_advance": period.known_in_advance,
        "log_shift_weeks": period.shift_weeks,
    }
