"""`sweep`: a comparison for every combination of some keys' values."""

import json
import signal
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple, Unpack, cast

import numpy as np
import pandas as pd
import xarray as xr

from evaopt.commands import COMPARED, DEFAULT_POLICY
from evaopt.commands.preparing import noting
from evaopt.commands.rehearsing import read_policy
from evaopt.commands.solving import SearchOptions, compare, takes_shared_options
from evaopt.errors import EvaoptError, EvaoptWarning, InputError, SolveError, warn
from evaopt.markets.market import AnyMarket
from evaopt.markets.registry import configure_markets
from evaopt.model.problem import build_problem
from evaopt.processes.failures import describe_failure
from evaopt.processes.spreading import launched_ranks, on_its_own, processes, together
from evaopt.ranks import Ranks, pack_failure, unpack_failure
from evaopt.results.datasets.attributes import study_attributes
from evaopt.results.datasets.sweep import Place, key_labels, sweep_dataset
from evaopt.results.selection import SWEEP
from evaopt.results.storage.file import write_result
from evaopt.results.storage.output import PathLike, check_output, claiming
from evaopt.results.summaries.plan_summary import INTERRUPTED
from evaopt.results.summaries.sweep_summary import combination_name, label_text, unlike_draws
from evaopt.results.summaries.wording import counted
from evaopt.scenarios.build import build_tree
from evaopt.scenarios.scenario import InputRecord, ScenarioTree
from evaopt.solver.settings import SolveSettings, read_approaches
from evaopt.study.changes import key_parts, read_values
from evaopt.study.load import load_study
from evaopt.study.schema import Study

_MOST_COMBINATIONS = 10_000
_NOT_RUN = "not run"


@dataclass(frozen=True, eq=False)
class _Combination:
    place: Place
    name: str
    study: Study
    markets: tuple[AnyMarket, ...]


class _Ending(NamedTuple):
    status: str
    result: xr.Dataset | None = None
    failure: bytes | None = None  # packed, to pass between processes


@takes_shared_options
def sweep(
    study: Study | PathLike,
    vary: Mapping[str, Iterable[Any]],
    *,
    approaches: Iterable[str] | str = COMPARED,
    operate: bool = False,
    policy: str = DEFAULT_POLICY,
    out: PathLike | None = None,
    on_progress: Callable[[str], None] | None = None,
    **options: Unpack[SearchOptions],
) -> xr.Dataset:
    """Run `compare` for every combination of some keys' values, each with the study's seed.

    All combinations are checked before any is solved. One that fails is left blank, with a warning, and Ctrl-C keeps
    those that are finished. Under mpiexec or srun every rank must make the same call.

    Args:
        study: A path, a bundled study's name or a `Study`, as for `load_study`.
        vary: For each dotted key, as `Study.replace` takes it, the values to try.
        approaches: As for `compare`.
        operate: As for `compare`.
        policy: As for `compare`.
        method: As for `solve`.
        gap: As for `solve`.
        time_limit: Seconds of search for each plan of each combination.
        workers: How many processes share the combinations.
        solver: As for `solve`.
        fixed: As for `solve`.
        out: A netCDF file to write the result to.
        on_progress: Called with a line of text after each combination.

    Returns:
        The variables of `compare`, with a further dimension named after each key, and `sweep_status`. Once a value of
        every key is selected, `bids`, `dispatch` and `report` take it as that combination's comparison.

    Raises:
        InputError: An argument or a combination is wrong.
        SolveError: No combination gave a result.

    Example:
        >>> swept = evaopt.sweep("demo", vary={"fleet.scale": [10, 50]})  # doctest: +SKIP
        >>> swept["held_out_mean"].to_pandas()  # doctest: +SKIP
    """
    given = cast(dict[str, Any], options)
    settings = SolveSettings(*(given[name] for name in ("method", "gap", "time_limit", "workers", "solver")))
    launched, workers = launched_ranks(), settings.workers
    read_policy(operate, policy)
    run = partial(compare, approaches=read_approaches(approaches), operate=operate, policy=policy, **options)
    own_out = out if launched.rank == 0 else None
    with ExitStack() as stack:
        with together(launched):
            stack.enter_context(claiming(own_out))
            base, values = load_study(study), _read_vary(vary)
            labels = {key: _distinct_labels(key, each) for key, each in values.items()}
            todo = _combine(base, values, labels)
        endings: dict[Place, _Ending] = {}
        stop: BaseException | None = None
        count = min(workers, len(todo))
        run = partial(run, workers=1 if launched.size > 1 else workers // count)
        try:
            with processes(count, partial(_assist, todo, run), launched) as ranks, together(ranks):
                records = _check(todo, ranks)
                if own_out is not None:
                    check_output(
                        own_out, inputs=[base.label, given["fixed"], *(base.folder / each.name for each in records)]
                    )
                _run_all(todo, run, ranks, endings, on_progress)
        except (KeyboardInterrupt, SolveError) as error:  # the latter if a worker was killed
            stop = error
        with together(launched):
            if not any(ending.result is not None for ending in endings.values()):
                failures = (unpack_failure(ending.failure) for ending in endings.values() if ending.failure)
                raise stop or next(failures, KeyboardInterrupt())
            with _silenced(launched.rank > 0):
                result = _gather(base, labels, todo, endings, records, stop)
            result.attrs["settings"] = json.dumps(asdict(settings), default=float)
            if own_out is not None:
                write_result(result, own_out)
    return result


def _read_vary(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError('There is no key to vary. Give one with its values, such as vary={"fleet.scale": [1, 10]}.')
    values = {}
    for key, given in vary.items():
        if "/" in "".join(key_parts(key)):
            raise InputError(f"{key}: netCDF allows no / in the name of a dimension. Rename that part of the study.")
        is_list = isinstance(given, Iterable) and not isinstance(given, Mapping | pd.DataFrame)
        listed = given.values if isinstance(given, xr.DataArray) else given
        values[key] = read_values(listed) if isinstance(listed, str) else list(listed) if is_list else []
        if not values[key]:
            raise InputError(f"{key}: there is no list of values to try. Give one, such as [1, 10].")
    for earlier, later in combinations(values, 2):
        if key_parts(earlier)[: len(key_parts(later))] == key_parts(later):
            raise InputError(f"{later} would replace what {earlier} has set. Vary it first, or only one of the two.")
    if (count := np.prod([float(len(each)) for each in values.values()])) > _MOST_COMBINATIONS:
        raise InputError(f"That makes {count:,.0f} combinations, and the limit is {_MOST_COMBINATIONS:,}. Vary less.")
    return values


def _distinct_labels(key: str, values: Sequence[Any]) -> np.ndarray:
    labels = key_labels(values)
    for label in labels[pd.Index(labels).duplicated()]:
        raise InputError(f"{key}: the value {label_text(label)} is given twice. Give it once.")
    return labels


def _combine(base: Study, values: Mapping[str, Sequence[Any]], labels: Mapping[str, np.ndarray]) -> list[_Combination]:
    todo = []
    for place in np.ndindex(*map(len, values.values())):
        at = dict(zip(values, place, strict=True))
        name = combination_name({key: labels[key][at[key]] for key in values})
        with _naming(name), _silenced():
            study = base.replace({key: values[key][at[key]] for key in values})
            todo.append(_Combination(place, name, study, configure_markets(study)))
    return todo


def _assist(todo: Sequence[_Combination], run: Callable[[Study], xr.Dataset], ranks: Ranks) -> None:
    _check(todo, ranks)
    _run_all(todo, run, ranks, {}, None)


def _check(todo: Sequence[_Combination], ranks: Ranks) -> list[InputRecord]:
    """Read each combination's files and build its models. Returns the files that any of them reads."""
    records: list[InputRecord] = []
    error = None
    try:
        for each in (todo[at] for at in ranks.own(len(todo))):
            with _naming(each.name), _silenced():
                tree = build_tree(each.study, each.markets)
                build_problem(tree, each.markets, each.study.fleet)
            records += tree.inputs
    except InputError as found:
        error = str(found)
    for message in filter(None, ranks.exchange(error)):
        raise InputError(message)
    return list({(record.name, record.sha256): record for record in ranks.share(records)}.values())


def _run_all(
    todo: Sequence[_Combination],
    run: Callable[[Study], xr.Dataset],
    ranks: Ranks,
    endings: dict[Place, _Ending],
    tell: Callable[[str], None] | None,
) -> None:
    """Each rank takes one combination at a time. `endings` fills as they go, so that a failure loses none."""
    for first in range(0, len(todo), ranks.size):
        batch, own = todo[first : first + ranks.size], _Ending(_NOT_RUN)
        if ranks.rank < len(batch):
            own = endings[batch[ranks.rank].place] = _run_one(batch[ranks.rank].study, run, ranks.rank)
        with _deferring_interrupt() as interrupt:
            for number, (each, ending) in enumerate(zip(batch, ranks.exchange(own), strict=False), first + 1):
                endings[each.place] = ending
                if tell and ranks.rank == 0 and ending.status != INTERRUPTED:
                    tell(f"{each.name} {'failed' if ending.failure else 'done'}: {number} of {len(todo)}.")
            is_stopped = any(ranks.exchange(own.status == INTERRUPTED or interrupt.is_set()))
        if is_stopped:
            return
        if interrupt.is_set():  # it came too late for the others to hear of it
            raise KeyboardInterrupt


def _run_one(study: Study, run: Callable[[Study], xr.Dataset], rank: int) -> _Ending:
    try:
        with on_its_own(), _silenced():  # the result keeps its warnings
            result = run(study)
    except KeyboardInterrupt:
        return _Ending(INTERRUPTED)
    except Exception as error:
        return _Ending(f"failed: {describe_failure(error).removeprefix('Error: ')}", failure=pack_failure(error, rank))
    # A search that was cut short would pass for an effect of the key.
    return _Ending(INTERRUPTED) if INTERRUPTED in result.attrs["status"] else _Ending(result.attrs["status"], result)


def _gather(
    base: Study,
    labels: Mapping[str, np.ndarray],
    todo: Sequence[_Combination],
    endings: Mapping[Place, _Ending],
    records: Sequence[InputRecord],
    stop: BaseException | None,
) -> xr.Dataset:
    ended = {each: endings.get(each.place, _Ending(_NOT_RUN)) for each in todo}
    results = {each: ending.result for each, ending in ended.items() if ending.result is not None}
    markets = list({market.name: market for each in todo for market in each.markets}.values())
    inputs = ScenarioTree(base.horizon.resolve(), (), (), tuple(records))
    raw_statuses = [ending.status for ending in ended.values()]
    statuses = json.loads(str(study_attributes(base, markets, inputs, raw_statuses)["warnings"]))  # rid of folders
    result = sweep_dataset(
        labels,
        {each.place: own for each, own in results.items()},
        {each.place: status for each, status in zip(todo, statuses, strict=True)},
    ).assign_attrs(command=SWEEP, swept_keys=json.dumps(list(labels), ensure_ascii=False))

    givers: dict[str, list[str]] = {}
    for each, own in results.items():
        for note in json.loads(own.attrs["warnings"]):
            givers.setdefault(note, []).append(each.name)
    currencies = list(dict.fromkeys(own.attrs["currency"] for own in results.values()))
    unfinished = sum(status in (INTERRUPTED, _NOT_RUN) for status in statuses)
    notes: list[str] = []
    with noting(notes):
        for note, names in givers.items():
            warn(note if len(names) == len(results) else f"With {'; '.join(names)}: {note}")
        for each, ending in ended.items():
            if ending.failure:
                warn(f"{each.name} {ending.status}")
        if unfinished:
            why = stop if isinstance(stop, EvaoptError) else "The run was interrupted."
            warn(f"{why} There is no result for {unfinished} of {counted(len(todo), 'combination')}.")
        if len(currencies) > 1:
            warn(f"The combinations count in {' and '.join(currencies)}, and nothing is converted.")
        if unlike := unlike_draws(result):
            warn(unlike)
    status = INTERRUPTED if unfinished else "complete" if len(results) == len(todo) else "incomplete"
    about = study_attributes(base, markets, inputs, notes) | {"status": status, "currency": " or ".join(currencies)}
    return result.assign_attrs(about)


@contextmanager
def _naming(combination: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"With {combination}: {error}") from None


@contextmanager
def _silenced(is_silent: bool = True) -> Iterator[None]:
    with warnings.catch_warnings():
        if is_silent:
            warnings.simplefilter("ignore", EvaoptWarning)
        yield


@contextmanager
def _deferring_interrupt() -> Iterator[threading.Event]:
    """Ctrl-C only sets the event, so that results on their way arrive. A second one is raised at once."""
    pressed = threading.Event()

    def note(*_: object) -> None:
        if pressed.is_set():
            raise KeyboardInterrupt
        pressed.set()

    with ExitStack() as stack:
        is_main_thread = threading.current_thread() is threading.main_thread()
        if is_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, note))
        yield pressed
