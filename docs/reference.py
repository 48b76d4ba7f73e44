"""A hook of MkDocs that puts a reference, made from the code, in place of each `<!-- reference: NAME -->`."""

import importlib
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import typer

import evaopt
from evaopt.cli.app import app
from evaopt.results import variables
from evaopt.results.datasets import backtest, investment, operated
from evaopt.results.summaries import gains

_HELD_OUT = {
    name: about for name, about in variables.VARIABLES.items() if name.startswith(("held_out", *variables.HEADLINES))
}
_PLAN = {
    name: about for name, about in variables.VARIABLES.items() if name not in {*_HELD_OUT, *variables.DISPATCH_INPUTS}
}
VARIABLE_TABLES = {
    "plan": (_PLAN, variables.COORDINATES),
    "held-out": (_HELD_OUT, {}),
    "operated": (operated.VARIABLES, {}),
    "shares": (gains.SHARE_VARIABLES, gains.SHARE_COORDINATES),
    "dispatch inputs": (variables.DISPATCH_INPUTS, {}),
    "backtest": (
        backtest._VARIABLES | backtest.COVERAGE_VARIABLES,
        backtest._COORDINATES | backtest.COVERAGE_COORDINATES,
    ),
    "investment": (investment._VARIABLES, investment._COORDINATES),
}


def on_page_markdown(markdown: str, **_: object) -> str:
    return re.sub(r"<!-- reference: (.+?) -->", lambda found: "\n\n".join(_reference(found[1])), markdown)


def _reference(name: str) -> Iterator[str]:
    if name == "commands":
        return _commands(typer.main.get_command(app))
    if name in VARIABLE_TABLES:
        return _variables(*VARIABLE_TABLES[name])
    return _public_names(name)


def _public_names(module: str) -> Iterator[str]:
    names = importlib.import_module(module).__all__
    if module == "evaopt.api":  # other pages link to these by a short anchor. A name that evaopt has too stands there
        return (
            f'<div id="{name.lower()}"></div>\n\n::: {module}.{name}' for name in names if name not in evaopt.__all__
        )
    return (f"::: {module}.{name}" for name in sorted(names, key=lambda name: name[0].isupper()))


def _commands(group: Any, words: tuple[str, ...] = ()) -> Iterator[str]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, (*words, name))
            continue
        title = " ".join((*words, name))
        shown = [each for each in command.params if each.required or each.param_type_name == "argument"]
        usage = [_spelling(each) if each.required else f"[{_spelling(each)}]" for each in shown]
        yield f"### {title}\n\n`{' '.join(['evaopt', title, *usage])}`\n\n{command.help}"
        if command.params:
            rows = [(f"`{_spelling(each)}`", _default(each), each.help) for each in command.params]
            yield _table(("takes", "default", "meaning"), rows)


def _spelling(parameter: Any) -> str:
    flags = " / ".join(word for word in (*parameter.opts, *parameter.secondary_opts) if word.startswith("--"))
    return f"{flags} {parameter.metavar or ''}".strip().replace("|", " / ")


def _default(parameter: Any) -> str:
    if parameter.required:
        return "required"
    return "" if parameter.default is None or parameter.default is False else f"`{parameter.default}`"


def _variables(*tables: Mapping[str, variables.Description]) -> Iterator[str]:
    for kind, table in zip(("variable", "coordinate"), tables, strict=True):
        rows = [
            (f"`{name}`", meaning, "" if units == "1" else units, ", ".join(dims.split()))
            for name, (dims, units, meaning) in table.items()
        ]
        if rows:
            yield _table((kind, "meaning", "units", "dimensions"), rows)


def _table(headers: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (headers, ("---",) * len(headers), *rows))
