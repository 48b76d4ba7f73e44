"""`solve` and `compare`: from a study to a result."""

from collections.abc import Iterable, Sequence

import xarray as xr

from evaopt.commands.defaults import COMPARED
from evaopt.commands.notes import noting
from evaopt.errors import InputError
from evaopt.markets.registry import configure_markets
from evaopt.model.problem import Problem, build_problem
from evaopt.results.attributes import currency_of, search_attributes, study_attributes
from evaopt.results.dataset import build_dataset
from evaopt.results.file import write_result
from evaopt.results.output import PathLike, check_output
from evaopt.results.summary import INTERRUPTED
from evaopt.solver.choices import ProgressListener, SolveSettings, check_approach
from evaopt.solver.plan import Plan
from evaopt.solver.planning import make_plan
from evaopt.study.load import load_study
from evaopt.study.schema import Study
from evaopt.tree.build import build_tree


def solve(
    study: Study | PathLike,
    *,
    approach: str = "stochastic",
    method: str = "ph",
    gap: float = 0.005,
    time_limit: float | None = None,
    workers: int = 1,
    out: PathLike | None = None,
    on_progress: ProgressListener | None = None,
) -> xr.Dataset:
    """Make one plan. The result has `approach` as a scalar, and is also written to `out` as netCDF, if given.

    `study` is a TOML file, the name of a bundled study, or a `Study`. The search ends at a proven `gap`. After
    `time_limit` seconds or Ctrl-C it ends with the best plan so far, and `status` says so.
    """
    settings = SolveSettings(method, gap, time_limit, workers)
    result = _run(study, [approach], settings, out, on_progress).squeeze("approach")
    if out is not None:
        write_result(result, out)
    return result


def compare(
    study: Study | PathLike,
    *,
    approaches: Iterable[str] | str = COMPARED,
    method: str = "ph",
    gap: float = 0.005,
    time_limit: float | None = None,
    workers: int = 1,
    out: PathLike | None = None,
    on_progress: ProgressListener | None = None,
) -> xr.Dataset:
    """Make several plans on the same scenarios. The result has `approach` as a dimension.

    `approaches` is a list of names, or one text with commas between them. The other arguments are those of `solve`,
    and `time_limit` holds for each approach. Ctrl-C keeps the plans made so far, and skips the rest.
    """
    settings = SolveSettings(method, gap, time_limit, workers)
    names = approaches.split(",") if isinstance(approaches, str) else approaches
    distinct = list(dict.fromkeys(name.strip() for name in names if name.strip()))
    if not distinct:
        raise InputError(f"There is no approach to compare. Name some, such as {','.join(COMPARED[:3])}.")
    result = _run(study, distinct, settings, out, on_progress)
    if out is not None:
        write_result(result, out)
    return result


def _run(
    source: Study | PathLike,
    approaches: Sequence[str],
    settings: SolveSettings,
    out: PathLike | None,
    on_progress: ProgressListener | None,
) -> xr.Dataset:
    for approach in approaches:
        check_approach(approach)
    notes: list[str] = []
    with noting(notes):
        study = load_study(source)
        markets = configure_markets(study)
        tree = build_tree(study, markets)
        if out is not None:
            check_output(out, inputs=[study.label, *(study.folder / record.name for record in tree.inputs)])
        problem = build_problem(tree, markets, study.fleet)
    plans = _make_plans(problem, approaches, settings, on_progress, notes)
    with noting(notes):
        result = build_dataset(tree, markets, plans, currency_of(study, markets))
    return result.assign_attrs(
        study_attributes(study, markets, tree, notes) | search_attributes(plans, settings, approaches[len(plans) :])
    )


def _make_plans(
    problem: Problem,
    approaches: Sequence[str],
    settings: SolveSettings,
    on_progress: ProgressListener | None,
    notes: list[str],
) -> list[Plan]:
    plans: list[Plan] = []
    try:
        for approach in approaches:
            with noting(notes):
                plans.append(make_plan(problem, approach, settings, on_progress))
            if plans[-1].status == INTERRUPTED:
                break
    except KeyboardInterrupt:  # it came before this search had any plan
        if not plans:
            raise
    return plans
