"""What `check`, `init` and `plugins` print."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from evaopt.cli.printing import aligned, complain, say, say_prose
from evaopt.results.summaries.wording import counted, number

if TYPE_CHECKING:
    from evaopt.commands.checking import CheckedStudy
    from evaopt.kit.trials import Verdict
    from evaopt.markets.registry import PluginInfo


def print_check(checked: CheckedStudy) -> None:
    from evaopt.cli.result_tables import print_calibration  # here, as `--help` must not wait for pandas
    from evaopt.results.selection import gates_worth_showing
    from evaopt.scenarios.session_rows import count_cars

    tree, horizon = checked.tree, checked.tree.horizon
    start = horizon.start.tz_convert(horizon.timezone).isoformat(timespec="minutes")
    cars = [count_cars(scenario.sessions) for scenario in tree.scenarios]
    fewest, most = (f"{count:.10g}" for count in (min(cars), max(cars)))
    nodes = {gate: len({scenario.nodes[gate] for scenario in tree.scenarios}) for gate in tree.gates}
    nodes = {gate: nodes[gate] for gate in gates_worth_showing(nodes)}
    facts = [
        ["horizon", f"{counted(horizon.step_count, 'step')} of {horizon.step_minutes} minutes from {start}"],
        ["time zone", horizon.timezone],
        ["markets", ", ".join(checked.markets)],
        ["gates", ", ".join(f"{gate} ({counted(count, 'node')})" for gate, count in nodes.items())],
        ["scenarios", str(len(tree.scenarios))],
        ["cars", f"{fewest} in each scenario" if fewest == most else f"{fewest} to {most} in a scenario"],
    ]
    say(checked.study.name, "", *aligned(facts, text_columns=2), "")
    for record in tree.inputs:
        say(record.name, f"  {record.summary}")
    if checked.calibration is not None:
        say("")
        print_calibration(checked.calibration, "recent day")
    say(
        "", "The study is valid" + (f", with {counted(len(checked.warnings), 'warning')}." if checked.warnings else ".")
    )


def print_studies(titles: Mapping[str, str]) -> None:
    say(*aligned(list(titles.items()), text_columns=2), "", "Copy one out to edit with: evaopt init NAME FOLDER")


def print_plugins(plugins: Sequence[PluginInfo]) -> None:
    rows = [["plugin", "package", "version", "gives"]]
    for plugin in plugins:
        markets = "(broken)" if plugin.error else ", ".join((*plugin.markets, *plugin.others))
        rows.append([plugin.name, plugin.distribution, plugin.version, markets])
    say(*aligned(rows, text_columns=4))
    for plugin in plugins:
        if plugin.error:
            complain(f"Warning: plugin '{plugin.name}' is broken: {plugin.error}")


def print_verdict(verdict: Verdict) -> None:
    for note in verdict.notes:
        say_prose(note)
    if verdict.trials:
        rows = [["approach", "method", "objective", "bound"]]
        for trial in verdict.trials:
            rows.append([trial.approach, trial.method, number(trial.objective, 2), number(trial.bound, 2)])
        say("", *aligned(rows, text_columns=2), "")
    for line in str(verdict).splitlines():
        say_prose(line)
