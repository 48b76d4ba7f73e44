"""`solve`, `compare`, `frontier` and `evaluate`: from a study to a result."""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, TypedDict, TypeVar, Unpack, cast

import pandas as pd
import xarray as xr

from evaopt.backtesting.rehearsal import require_operable
from evaopt.commands import COMPARED, DEFAULT_POLICY
from evaopt.commands.preparing import noting, open_bids, warn_of_broken_rules
from evaopt.commands.rehearsing import operate_plans, read_policy, rehearsal_of
from evaopt.errors import EvaoptError, InputError, warn
from evaopt.garbage import collecting_rarely
from evaopt.markets.registry import configure_markets
from evaopt.model.problem import build_problem
from evaopt.processes.spreading import launched_ranks, spread, together
from evaopt.ranks import Ranks
from evaopt.results.datasets.attributes import (
    bid_attributes,
    currency_of,
    held_out_attributes,
    search_attributes,
    study_attributes,
)
from evaopt.results.datasets.comparison import with_frontier, with_held_out
from evaopt.results.datasets.operated import with_operated
from evaopt.results.datasets.plans import build_dataset
from evaopt.results.storage.file import write_result
from evaopt.results.storage.output import PathLike, check_output, claiming
from evaopt.results.summaries.gains import with_gain_shares
from evaopt.results.summaries.plan_summary import INTERRUPTED, losses_to_direct
from evaopt.scenarios.build import build_tree
from evaopt.scenarios.held_out import HeldOut, hold_out
from evaopt.scenarios.inputs.read import read_inputs
from evaopt.solver.given_bids import GIVEN, evaluate_bids, with_bids_held
from evaopt.solver.out_of_sample import evaluate_out_of_sample
from evaopt.solver.planning import Plan, make_plan, with_prices
from evaopt.solver.settings import (
    ProgressListener,
    SolveSettings,
    read_approach,
    read_approaches,
    read_sweep,
)
from evaopt.solver.unmanaged import UnmanageableError
from evaopt.study.load import load_study
from evaopt.study.schema import Study

Command = TypeVar("Command", bound=Callable[..., xr.Dataset])


class SearchOptions(TypedDict, total=False):
    """With `SharedOptions`, the keyword arguments of `_make_plans`, for type checkers."""

    method: str
    gap: float
    time_limit: float | None
    workers: int
    solver: str | None
    fixed: PathLike | pd.DataFrame | None


class SharedOptions(SearchOptions, total=False):
    out: PathLike | None
    on_progress: ProgressListener | None


class _Task(NamedTuple):
    approaches: Sequence[str]
    finish: Callable[[xr.Dataset], xr.Dataset]
    holds_out: bool = True
    policy: str | None = None  # that operates the plans, if any does


@collecting_rarely()
def _make_plans(
    study: Study | PathLike,
    task: _Task,
    /,
    *,
    method: str = SolveSettings.method,
    gap: float = SolveSettings.gap,
    time_limit: float | None = None,
    workers: int = SolveSettings.workers,
    solver: str | None = None,
    fixed: PathLike | pd.DataFrame | None = None,
    out: PathLike | None = None,
    on_progress: ProgressListener | None = None,
) -> xr.Dataset:
    """What the commands below share. Each of them takes every keyword argument that is listed here."""
    settings, ranks = SolveSettings(method, gap, time_limit, workers, solver), launched_ranks()
    own_out = out if ranks.rank == 0 else None
    with ExitStack() as stack:
        with together(ranks):
            stack.enter_context(claiming(own_out))
        result = task.finish(_run(study, task, settings, out, on_progress, fixed))
        with together(ranks):
            if own_out is not None:
                write_result(result, own_out)
    return result


def takes_shared_options(command: Command) -> Command:
    """Spell `**options` out in the signature, for `help` and for editors. The command gets each, with its default."""
    *own, _ = inspect.signature(command).parameters.values()
    every = inspect.signature(_make_plans).parameters.values()
    shared = [each for each in every if each.kind == each.KEYWORD_ONLY and each.name not in {one.name for one in own}]
    signature = inspect.signature(command).replace(parameters=[*own, *shared])

    @functools.wraps(command)
    def with_defaults(*arguments: Any, **keywords: Any) -> xr.Dataset:
        bound = signature.bind(*arguments, **keywords)
        bound.apply_defaults()
        return command(*bound.args, **bound.kwargs)

    vars(with_defaults)["__signature__"] = signature
    return cast(Command, with_defaults)


def _one_plan(result: xr.Dataset) -> xr.Dataset:
    return result.squeeze("approach")


@takes_shared_options
def solve(
    study: Study | PathLike,
    *,
    approach: str = "stochastic",
    **options: Unpack[SharedOptions],
) -> xr.Dataset:
    """Make one plan.

    After `time_limit` or Ctrl-C the search ends with the best plan so far, and `status` says so. Under mpiexec or srun
    every rank must make the same call. All get the result, and only the first writes it.

    Args:
        study: A path, a bundled study's name or a `Study`, as for `load_study`.
        approach: "expected-value", "stochastic", "cvar", "robust", "robust-budget", "distributionally-robust",
            "unmanaged", "direct", "perfect-information", or the name of a plugin's risk measure.
        method: "ph" for progressive hedging, which in a large study starts from an interior-point solve; "ph-cold" for
            hedging without that start; "ef" for the extensive form; or "auto".
        gap: The search stops once its plan is proven within this share of the optimum.
        time_limit: Seconds of search; None for no limit.
        workers: How many threads share the scenarios.
        solver: The name of any solver that Pyomo knows. It is given the extensive form, in place of `method`.
        fixed: Bids that have been awarded, as `bids` writes them. Those rows are held, and the rest is chosen.
        out: A netCDF file to write the result to.
        on_progress: Called during the search with a record of `approach`, `stage`, `iteration`, `objective`, `bound`
            and `gap`. A figure that is not known yet is NaN.

    Returns:
        The result, with `approach` as a scalar. Its figures are in-sample. `direct_profit` is the baseline; if the plan
        earns less on average, the attribute `direct_note` says so.

    Raises:
        InputError: The study, a file or an argument is wrong.
        SolveError: The solver gave no usable plan.
        PluginError: A plugin broke the rules of the API.

    Example:
        >>> plan = evaopt.solve("demo", approach="cvar", out="plan.nc")  # doctest: +SKIP
    """
    read_approach(approach)
    return _make_plans(study, _Task([approach], _one_plan, holds_out=False), **options)


@takes_shared_options
def compare(
    study: Study | PathLike,
    *,
    approaches: Iterable[str] | str = COMPARED,
    operate: bool = False,
    policy: str = DEFAULT_POLICY,
    **options: Unpack[SharedOptions],
) -> xr.Dataset:
    """Make several plans on the same scenarios. Ctrl-C keeps those made so far, and skips the rest.

    Args:
        study: A path, a bundled study's name or a `Study`, as for `load_study`.
        approaches: Names that `solve` takes, as a list or with commas between them.
        operate: Whether to also run each plan step by step, without foresight: on the held-out scenarios if there are
            any, and else on the study's.
        policy: The name of the controller that does so.
        method: As for `solve`.
        gap: As for `solve`.
        time_limit: Seconds of search for each plan.
        workers: As for `solve`. As many processes share the days that are operated.
        solver: As for `solve`.
        fixed: As for `solve`.
        out: A netCDF file to write the result to.
        on_progress: As for `solve`.

    Returns:
        The result, with `approach` as a dimension. Where the scenarios are drawn, every plan is also settled out of
        sample, in the variables named `held_out_*`. `operate` adds those named `operated_*`.

    Example:
        >>> evaopt.compare("demo", approaches=["stochastic", "direct"])["profit"].to_pandas()  # doctest: +SKIP
    """
    task = _Task(read_approaches(approaches), with_gain_shares, policy=read_policy(operate, policy))
    return _make_plans(study, task, **options)


@takes_shared_options
def frontier(
    study: Study | PathLike,
    *,
    sweep: str = "weight",
    values: Iterable[float] | str | None = None,
    **options: Unpack[SharedOptions],
) -> xr.Dataset:
    """Trace mean profit against risk, with a plan for each degree of caution.

    Args:
        study: A path, a bundled study's name or a `Study`, as for `load_study`.
        sweep: The key of `[risk]` to vary: "weight" for `cvar` plans, "budget" for `robust-budget` plans, or
            "radius" for `distributionally-robust` plans.
        values: Its values, as numbers or with commas between them; None for the usual ones.
        method: As for `solve`.
        gap: As for `solve`.
        time_limit: Seconds of search for each plan.
        workers: As for `solve`.
        solver: As for `solve`.
        fixed: As for `solve`.
        out: A netCDF file to write the result to.
        on_progress: As for `solve`.

    Returns:
        The result of `compare`, with the swept values as a coordinate along `approach`.

    Example:
        >>> evaopt.frontier("demo", values=[0, 0.5, 1])  # doctest: +SKIP
    """
    swept = read_sweep(sweep, values)
    return _make_plans(study, _Task(list(swept), lambda result: with_frontier(result, sweep, swept)), **options)


def evaluate(
    study: Study | PathLike,
    bids: PathLike | pd.DataFrame,
    *,
    operate: bool = False,
    policy: str = DEFAULT_POLICY,
    method: str = "auto",
    gap: float = 1e-6,
    time_limit: float | None = None,
    workers: int = SolveSettings.workers,
    out: PathLike | None = None,
    on_progress: ProgressListener | None = None,
) -> xr.Dataset:
    """Dispatch your own bids in each of the study's scenarios.

    Args:
        study: A path, a bundled study's name or a `Study`, as for `load_study`.
        bids: A file or a table in the layout of `bids`, curves included. What it lacks is 0. A column `node` gives a
            row to one node of its gate.
        operate: As for `compare`. The result then has the held-out figures too.
        policy: As for `compare`.
        method: As for `solve`. There is a search only if a market decides more than its bids at a gate.
        gap: As for `solve`, for that search.
        time_limit: As for `solve`, for that search.
        workers: As for `solve`.
        out: A netCDF file to write the result to.
        on_progress: As for `solve`.

    Returns:
        What `solve` does, with the approach "given". `objective` is the expected profit, and there is no `bound`.

    Raises:
        InputError: A row is no bid in this study, or breaks a market's rule. The message names each.

    Example:
        >>> evaopt.evaluate("demo", "bids.csv")["profit"].to_pandas()  # doctest: +SKIP
    """
    if bids is None:
        raise InputError("There are no bids to evaluate. Give a file's path or a DataFrame, as `bids` gives.")
    options = SharedOptions(
        method=method, gap=gap, time_limit=time_limit, workers=workers, fixed=bids, out=out, on_progress=on_progress
    )
    return _make_plans(study, _Task([GIVEN], _one_plan, operate, read_policy(operate, policy)), **options)


def _run(
    source: Study | PathLike,
    task: _Task,
    settings: SolveSettings,
    out: PathLike | None,
    on_progress: ProgressListener | None,
    bids: PathLike | pd.DataFrame | None,
) -> xr.Dataset:
    ranks, approaches = launched_ranks(), list(task.approaches)
    notes: list[str] = []
    with _step(ranks, notes):
        study = load_study(source)
        markets = configure_markets(study)
        inputs = read_inputs(study, markets)
        warn_of_broken_rules(study, markets, inputs)
        tree = build_tree(study, markets, inputs)
        held_out = hold_out(study, inputs, tree) if task.holds_out else HeldOut(None, "")
        inputs = replace(inputs, logs={})  # a long log is large
        given = None
        if bids is not None:
            given, tree = open_bids(bids, tree, are_awards=GIVEN not in approaches)
        if out is not None and ranks.rank == 0:
            check_output(out, inputs=[study.label, *(study.folder / record.name for record in tree.inputs)])
    plans: list[Plan] = []
    settled, operated, failure = None, None, None
    try:
        with spread(ranks, len(tree.scenarios)):
            listener = on_progress if ranks.rank == 0 else None
            with _step(ranks, notes):
                problem = days = build_problem(tree, markets, study.fleet, ranks)
                if task.policy:
                    require_operable(problem)
                if given is not None:
                    problem = days = with_bids_held(problem, given, settings, study.risk)
            for approach in task.approaches:
                with _step(ranks, notes):
                    if approach == GIVEN:
                        plans.append(evaluate_bids(problem, settings, listener, study.risk))
                    else:
                        try:
                            plans.append(make_plan(problem, approach, settings, listener, study.risk))
                            plans[-1] = with_prices(plans[-1], problem, settings, study.risk)
                        except UnmanageableError as error:  # a baseline does not cost a comparison its plans
                            if len(approaches) == 1:
                                raise
                            warn(str(error))
                            approaches.remove(approach)
                if plans and plans[-1].status == INTERRUPTED:
                    break
            if held_out.tree is not None and plans[-1].status != INTERRUPTED:
                with _step(ranks, notes):
                    held = problem.held and replace(problem.held, is_firm={})
                    days = build_problem(
                        held_out.tree, markets, study.fleet, ranks, problem.reach, held, problem.end_value
                    )
                    settled = evaluate_out_of_sample(plans, problem, days, settings, study.risk, listener)
        if task.policy and plans[-1].status != INTERRUPTED and (settled or held_out.tree is None):
            with _step(ranks, notes):
                rehearsal = rehearsal_of(problem, days, inputs, task.policy, study.risk)
                operated = operate_plans(rehearsal, plans, settled, settings, study.risk, listener)
    except KeyboardInterrupt:  # it came before this search had any plan
        _keep_what_all_have(plans, ranks)
        if not plans:
            raise
    except EvaoptError as error:  # once every plan is made, a held-out or operated day that fails does not cost them
        _keep_what_all_have(plans, ranks)
        if len(plans) < len(approaches) or (held_out.tree is None and not task.policy):
            raise
        failure = error

    def gather() -> xr.Dataset:
        result = build_dataset(tree, markets, plans, currency_of(study, markets), problem, study.risk.alpha)
        result = with_held_out(result, held_out.tree, settled) if held_out.tree and settled else result
        return with_operated(result, operated, task.policy) if operated and task.policy else result

    is_unsettled = held_out.tree is not None and settled is None
    is_unoperated, why = task.policy is not None and operated is None, failure or "The run was interrupted."
    note = f"There are no held-out figures. {why}" if is_unsettled else held_out.note
    lacking = {"operated_note": f"There are no operated figures. {why}"} if is_unoperated else {}
    with _step(ranks, notes):
        if failure:
            warn(note if is_unsettled else lacking["operated_note"])
        result = ranks.from_first(gather)
    result = result.assign_attrs(
        study_attributes(study, markets, tree, notes)
        | search_attributes(plans, settings, approaches[len(plans) :], (is_unsettled or is_unoperated) and not failure)
        | held_out_attributes(study, tree, note)
        | bid_attributes(given)
        | lacking
    )
    return result.assign_attrs(direct_note=losses) if (losses := losses_to_direct(result)) else result


def _keep_what_all_have(plans: list[Plan], ranks: Ranks) -> None:
    """A step can fail on one rank just as another has finished its plan, and all must go on alike."""
    del plans[min(ranks.exchange(len(plans))) :]


@contextmanager
def _step(ranks: Ranks, notes: list[str]) -> Iterator[None]:
    """All ranks get through the block, or none. Any rank's warning joins `notes` once, and the first shows it."""
    with together(ranks), warnings.catch_warnings():
        if ranks.rank > 0:
            warnings.simplefilter("ignore")
        known = len(notes)
        with noting(notes):
            yield
        with noting(notes):
            for note in ranks.share(notes[known:]):
                warn(note)
