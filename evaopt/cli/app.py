"""The commands and their options."""

import inspect
import shlex
import sys
from collections.abc import Callable, Collection
from functools import partial
from importlib.metadata import version
from typing import TYPE_CHECKING, Annotated, Any

import typer

import evaopt
from evaopt.cli.listings import print_check, print_studies
from evaopt.cli.plugins import plugins_app
from evaopt.cli.printing import complain, live_progress, say
from evaopt.cli.schedule_command import PolicyName, schedule
from evaopt.cli.set_option import add_set_option
from evaopt.commands import DEFAULT_POLICY, TABULATED
from evaopt.errors import InputError
from evaopt.processes.spreading import launched_ranks, together
from evaopt.results.summaries.wording import counted
from evaopt.solver.settings import APPROACHES, SolveSettings

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

app = typer.Typer(
    help=evaopt.__doc__,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Study = Annotated[str, typer.Argument(metavar="STUDY", help="A TOML file, or the name of a bundled study.")]
Result = Annotated[str, typer.Argument(metavar="RESULT.nc", help="A file written by solve or compare.")]
Method = Annotated[
    str, typer.Option(metavar="ph|ph-cold|ef|auto", help="Progressive hedging, the extensive form, or chosen by size.")
]
Gap = Annotated[float, typer.Option(metavar="SHARE", help="Stop once the plan is proven this close to the best.")]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Stop each search then, and keep its best plan so far.")
]
Workers = Annotated[int, typer.Option(metavar="N", help="Spread the scenarios over this many cores.")]
Approaches = Annotated[str, typer.Option(metavar="A,B,...", help="The plans to make.")]
Operate = Annotated[bool, typer.Option("--operate", help="Also run each plan step by step, without foresight.")]
Policy = Annotated[str, typer.Option(metavar="NAME", help="The controller that steers the cars.")]
Solver = Annotated[str | None, typer.Option(metavar="NAME", help="Give the extensive form to this solver of Pyomo's.")]
Fixed = Annotated[str | None, typer.Option(metavar="BIDS.csv", help="Hold these bids as awarded, and choose the rest.")]
ResultOut = Annotated[str | None, typer.Option(metavar="RESULT.nc", help="Write the result as netCDF.")]
Details = Annotated[bool, typer.Option("--details", help="Print every table and note, after the finding.")]
CsvOut = Annotated[str | None, typer.Option(metavar="FILE.csv", help="Write here instead of to standard output.")]
PickedApproach = Annotated[str | None, typer.Option(metavar="NAME", help="The plan to take from a comparison.")]

_COMPARED = ", ".join(TABULATED)
PLANNING_COMMANDS: set[str] = set()  # the ranks of mpiexec or srun share these


def _print_version(asked: bool) -> None:
    if asked:
        say(f"evaopt {version('evaopt')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def _shared_options(
    method: Method = SolveSettings.method,
    gap: Gap = SolveSettings.gap,
    time_limit: TimeLimit = None,
    workers: Workers = SolveSettings.workers,
    solver: Solver = None,
    fixed: Fixed = None,
    out: ResultOut = None,
    details: Details = False,
) -> None:
    """The flags of every planning command. All but `details` are passed on to the Python function, by name."""


def _with_shared_flags(command: Callable[..., Any], run: Callable[..., None], without: Collection[str] = ()) -> None:
    """Add `run` as this command, with the shared flags in place of its `**options`. Those of its own come first."""
    *own, _ = inspect.signature(command).parameters.values()
    taken = {*without, *(each.name for each in own)}
    shared = inspect.signature(_shared_options).parameters.values()
    parameters = [*own, *(each for each in shared if each.name not in taken)]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    app.command(command.__name__, help=command.__doc__)(run)
    PLANNING_COMMANDS.add(command.__name__)


def _planning_command(command: Callable[..., "xr.Dataset"], without: Collection[str] = ()) -> None:
    """Add a command that shows its progress, and has its result printed."""

    def run(details: bool, **arguments: Any) -> None:
        with together(launched_ranks()), live_progress() as on_progress:
            result = command(**arguments, on_progress=on_progress)
        _show(result, details, arguments["out"])

    _with_shared_flags(command, run, without)


@_planning_command
def solve(
    study: Study,
    approach: Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(APPROACHES)}.")] = "stochastic",
    **options: Any,
) -> "xr.Dataset":
    """Make one plan."""
    return evaopt.solve(study, approach=approach, **options)


@_planning_command
def compare(
    study: Study,
    approaches: Approaches = _COMPARED,
    operate: Operate = False,
    policy: Policy = DEFAULT_POLICY,
    **options: Any,
) -> "xr.Dataset":
    """Make several plans, and compare them out of sample."""
    return evaopt.compare(study, approaches=approaches, operate=operate, policy=policy, **options)


@_planning_command
def frontier(
    study: Study,
    sweep: Annotated[str, typer.Option(metavar="weight|budget|radius", help="The key of [risk] to vary.")] = "weight",
    values: Annotated[str | None, typer.Option(metavar="A,B,...", help="Its values; else five usual ones.")] = None,
    **options: Any,
) -> "xr.Dataset":
    """Make a plan for each degree of caution: mean against tail."""
    return evaopt.frontier(study, sweep=sweep, values=values, **options)


def sweep(
    study: Study,
    vary: Annotated[
        list[str], typer.Option(metavar="KEY=A,B,...", help="A key of the study, and its values. May be repeated.")
    ],
    approaches: Approaches = _COMPARED,
    operate: Operate = False,
    policy: Policy = DEFAULT_POLICY,
    workers: Annotated[int, typer.Option(metavar="N", help="Spread the combinations over this many cores.")] = 1,
    **options: Any,
) -> None:
    """Compare the plans for every combination of some keys' values."""
    from evaopt.study.changes import split_assignment

    details = options.pop("details")
    with together(launched_ranks()):
        values: dict[str, str] = {}
        for key, listed in (split_assignment(each, "--vary") for each in vary):
            if key in values:
                raise InputError(f"--vary {key} is given twice. List all its values once, with commas between them.")
            values[key] = listed
        options |= {"approaches": approaches, "operate": operate, "policy": policy, "workers": workers}
        result = evaopt.sweep(study, values, **options, on_progress=complain)
    _show(result, details, options["out"])


_with_shared_flags(sweep, lambda **arguments: sweep(**arguments))


@partial(_planning_command, without=("solver", "fixed"))
def evaluate(
    study: Study,
    bids: Annotated[str, typer.Option(metavar="BIDS.csv", help="The bids, in the layout of evaopt bids.")],
    operate: Operate = False,
    policy: Policy = DEFAULT_POLICY,
    **options: Any,
) -> "xr.Dataset":
    """Dispatch your own bids on the study's scenarios."""
    return evaopt.evaluate(study, bids, operate=operate, policy=policy, **options)


@app.command()
def export(
    study: Study,
    out: Annotated[str, typer.Option(metavar="MODEL.mps", help="The file to write: .mps or .lp.")],
    approach: Annotated[str, typer.Option(metavar="NAME", help="The approach whose programme it is.")] = "stochastic",
) -> None:
    """Write the extensive form with names, for any solver."""
    _say_written(str(evaopt.export(study, out=out, approach=approach)))


@app.command()
def backtest(
    study: Study,
    start: Annotated[str, typer.Option("--from", metavar="DATE", help="The first day, such as 2023-09-11.")],
    end: Annotated[str, typer.Option("--to", metavar="DATE", help="The last day.")],
    approaches: Annotated[str, typer.Option(metavar="A,B,...", help="The plans to run.")] = _COMPARED,
    method: Method = "auto",
    gap: Gap = SolveSettings.gap,
    time_limit: TimeLimit = None,
    workers: Annotated[int, typer.Option(metavar="N", help="Spread the work over this many cores.")] = 1,
    out: Annotated[str | None, typer.Option(metavar="RESULT.nc", help="Write the result; makes it resumable.")] = None,
    policy: PolicyName = "stochastic",
    details: Details = False,
) -> None:
    """Bid, operate and settle day after day, on what really happened."""
    result = evaopt.backtest(
        study,
        start,
        end,
        approaches=approaches,
        workers=workers,
        out=out,
        method=method,
        gap=gap,
        time_limit=time_limit,
        policy=policy,
        on_progress=complain,
    )
    _show(result, details, out)


app.command()(schedule)


@app.command()
def invest(
    study: Study,
    gap: Gap = SolveSettings.gap,
    time_limit: TimeLimit = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Spread the days over this many cores; else over all, up to 8.")
    ] = None,
    out: ResultOut = None,
    details: Details = False,
) -> None:
    """Find the best tariff and fleet size, and value a battery."""
    from evaopt.investing.cores import usual_workers

    workers = usual_workers() if workers is None else workers
    result = evaopt.invest(study, out=out, workers=workers, gap=gap, time_limit=time_limit, on_progress=complain)
    _show(result, details, out)


@app.command()
def bids(
    result: Result,
    out: CsvOut = None,
    gate: Annotated[str | None, typer.Option(metavar="NAME", help="Only this gate.")] = None,
    node: Annotated[str | None, typer.Option(metavar="NAME", help="The node, where the gate has several.")] = None,
    approach: PickedApproach = None,
) -> None:
    """Write a plan's bids as CSV, in MW and local time."""
    _print_table(evaopt.bids(result, out=out, gate=gate, node=node, approach=approach), out)


@app.command()
def dispatch(
    result: Result,
    scenario: Annotated[str | None, typer.Option(metavar="NAME", help="The scenario, if there are several.")] = None,
    out: CsvOut = None,
    approach: PickedApproach = None,
) -> None:
    """Write each car's schedule as CSV, in kW and UTC."""
    _print_table(evaopt.dispatch(result, scenario=scenario, out=out, approach=approach), out)


@app.command()
def report(
    result: Annotated[str, typer.Argument(metavar="RESULT.nc", help="A result of any kind.")],
    out: Annotated[str | None, typer.Option(metavar="REPORT.html", help="Write here; else beside the result.")] = None,
) -> None:
    """Show a result on one self-contained page."""
    say(f"Wrote {evaopt.report(result, out=out)}.")


@app.command()
def check(study: Study) -> None:
    """Read and validate a study, and solve nothing."""
    print_check(evaopt.check(study))


@app.command()
def convert(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Prices or charging sessions, as they were published.")],
    out: CsvOut = None,
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="The zone of times without an offset.")] = None,
    location: Annotated[str | None, typer.Option(metavar="NAME", help="The zone or settlement point to take.")] = None,
    max_kw: Annotated[float | None, typer.Option(metavar="KW", help="Charger power, where the file has none.")] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="The order in dates such as 01/02/2024.")
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="OURS=THEIRS", help="The header for one of our names. May be repeated.")
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="HEADER=VALUE", help="Keep only such rows. May be repeated.")
    ] = None,
    unit: Annotated[
        list[str] | None, typer.Option(metavar="OURS=UNIT", help="The unit of one of our names. May be repeated.")
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="HEADER", help="Leave this column out. May be repeated.")
    ] = None,
) -> None:
    """Say how a data file is read, and write a plain copy in UTC."""
    table = evaopt.convert(
        file,
        out=out,
        timezone=timezone,
        location=location,
        max_kw=max_kw,
        day_first=day_first,
        columns=column,
        where=where,
        units=unit,
        ignore=ignore,
    )
    (complain if out is None else say)(table.attrs["summary"])
    _print_table(table, out)


@app.command()
def init(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="The bundled study to copy.")] = None,
    folder: Annotated[str | None, typer.Argument(metavar="FOLDER", help="Where to put it; else ./NAME.")] = None,
) -> None:
    """List the bundled studies, or copy one out to edit."""
    if name is None:
        print_studies(evaopt.init())
    else:
        study_file = evaopt.init(name, folder)
        say(f"Copied {name} to {study_file.parent}. Run it with: evaopt compare {shlex.quote(str(study_file))}")


app.add_typer(plugins_app, name="plugins")
add_set_option(app, on_ranks=PLANNING_COMMANDS)  # below the last command


def _show(result: "xr.Dataset", details: bool, out: str | None) -> None:
    from evaopt.cli.result_tables import print_result

    print_result(result, details=details, out=out)
    _say_written(out)


def _say_written(out: str | None) -> None:
    if out is not None:
        say(f"Wrote {out}.")


def _print_table(table: "pd.DataFrame", out: str | None) -> None:
    from evaopt.results.storage.csv import stream_csv

    if out is None:
        stream_csv(table, sys.stdout.buffer)
        sys.stdout.flush()
    else:
        say(f"Wrote {counted(len(table), 'row')} to {out}.")
