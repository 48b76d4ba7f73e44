"""Write study-file.md from the code. Run `python docs/generate.py` after changing a key."""

import datetime as dt
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from evaopt.markets.registry import default_registry, installed_plugins
from evaopt.study.distributions import Distribution
from evaopt.study.invest import StorageTable
from evaopt.study.schema import InputFile, Options, Study
from evaopt.study.toml_text import toml_value
from evaopt.study.travel import CarModel, Group, Pattern, Trip

PAGE = Path(__file__).with_name("study-file.md")

INTRODUCTION = """\
# The study file

<!-- Written by docs/generate.py from the code. Do not edit by hand. -->

A study is a TOML file. Paths in it are relative to the file, and an unknown key is an error. `evaopt check STUDY`
validates a study and its files without solving. Power is in kW, energy in kWh, and energy prices are per MWh.

```toml
[horizon]
start = 2024-07-15T00:00:00
timezone = "America/Chicago"

[fleet]
sessions = "sessions.csv"

[prices]
files = ["prices.csv"]

[markets.energy]
```

In Python, `evaopt.Study` takes the same keys, with a dictionary for each table. Its paths are relative to
the working folder, and `to_toml()` gives its text. [Scenarios](scenarios.md) explains how the files become a tree.
"""

FILES = """\
## Files

Wherever a key takes a file, give its path, or a table for a layout that is not recognised:
`{ path = "rt.csv", columns = { time = "Date", real_time = "Price" } }`.
"""

_KINDS = {
    dt.datetime: "date and time",
    dt.date: "date",
    bool: "true or false",
    int: "whole number",
    float: "number",
    str: "text",
    InputFile: "file",
    Distribution: "distribution",
}
_HUGE = 2**63  # a bound that only guards storage is not worth showing
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def render() -> str:
    return "\n".join(_sections())


def _sections() -> Iterator[str]:
    fields = Study.model_fields
    kinds = {name: (*get_args(field.annotation), field.annotation)[0] for name, field in fields.items()}
    tables = {name: kind for name, kind in kinds.items() if _is_table(kind)}
    yield INTRODUCTION
    yield "## Top level\n"
    yield _table({name: field for name, field in fields.items() if name not in {*tables, "constants", "markets"}})
    for name, table in tables.items():
        yield f"## `[{name}]`\n\n{fields[name].description}\n"
        yield _table(table.model_fields)
    yield "## `[invest.storage]`\n\nThe [stationary battery](invest.md#the-battery) to set beside the fleet.\n"
    yield _table(StorageTable.model_fields)
    yield f"## `[constants]`\n\n{fields['constants'].description}\n"
    yield from _travel_sections()
    yield FILES
    yield _table(InputFile.model_fields)
    yield f"## Markets\n\n{fields['markets'].description}\n"
    for name in sorted(name for info in installed_plugins() if info.distribution == "evaopt" for name in info.markets):
        market = default_registry().market_types()[name]
        yield f"### `[markets.{name}]`\n"
        if market.settles_energy:
            yield "Settles the fleet's energy.\n"
        yield _table(market.options_type.model_fields)


def _travel_sections() -> Iterator[str]:
    yield "## Travel patterns\n\n[Travel patterns](patterns.md) explains these tables, with examples.\n"
    for name, table in {"models.NAME": CarModel, "groups.NAME": Group, "groups.NAME.trips.NAME": Trip}.items():
        yield f"### `[fleet.{name}]`\n"
        yield _table(table.model_fields)
    yield "### `[fleet.patterns.NAME]`\n\nAny key of a group but `share`, and these.\n"
    yield _table({name: field for name, field in Pattern.model_fields.items() if name not in Group.model_fields})
    yield "### Distributions\n"
    yield _table(Distribution.model_fields)


def _is_table(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Options)


def _table(fields: dict[str, FieldInfo]) -> str:
    rows = [
        f"| `{name}` | {_values(field)} | {_default(field)} | {field.description or ''} |\n"
        for name, field in sorted(fields.items(), key=lambda item: not item[1].is_required())
    ]
    return "".join(["| key | takes | default | meaning |\n|---|---|---|---|\n", *rows])


def _values(field: FieldInfo) -> str:
    bounds = [
        f"{sign} {getattr(rule, name)}"
        for name, sign in _BOUNDS.items()
        for rule in field.metadata
        if getattr(rule, name, _HUGE) < _HUGE
    ]
    return ", ".join([_kind(field.annotation), *bounds])


def _kind(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return ", ".join(f"`{toml_value(choice)}`" for choice in arguments)
    if origin is Annotated:
        return _kind(arguments[0])
    if origin in (list, tuple):
        return "files" if arguments[0] is InputFile else f"list of {_kind(arguments[0])}"
    if origin is dict:
        return "table"
    if arguments:
        return " or ".join(_kind(argument) for argument in arguments if argument is not type(None))
    return _KINDS.get(annotation, "table" if issubclass(annotation, BaseModel) else annotation.__name__)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, BaseModel):
        value = value.model_dump()
    return "unset" if value is None else f"`{toml_value(value)}`"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
