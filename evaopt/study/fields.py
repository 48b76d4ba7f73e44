"""What the study file and markets' options are made of: tables of keys, time zones and input files."""

import hashlib
import math
import os
import zoneinfo
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

from evaopt.files.cells.numbers import read_numbers
from evaopt.files.cells.timezones import zone_advice
from evaopt.files.formats.frames import frame_as_csv
from evaopt.files.source import FileSource
from evaopt.files.tables.layout import Layout
from evaopt.files.tables.matching import match_layout

# HiGHS rejects a coefficient from 1e15, and takes 1e20 for infinity. A key is multiplied by others on its way there.
LARGEST_NUMBER = 1e12
_LEAST_MW, _MOST_MW = 1e-6, 1e9  # the model is in kW, and HiGHS goes wrong on bids in steps far below a watt
_FROZEN = 'A study is frozen. Make a changed copy with `replace`, such as study = study.replace({"fleet.scale": 10})'


class _Frozen(BaseModel):
    """An assignment is refused with pydantic's own kind of error, in words that say what to do instead."""

    if not TYPE_CHECKING:  # else a type checker would accept an assignment to any name

        def __setattr__(self, name: str, value: Any) -> None:
            try:
                super().__setattr__(name, value)
            except ValidationError as error:
                if error.errors()[0]["type"] != "frozen_instance":
                    raise
                advice = PydanticCustomError("frozen_instance", _FROZEN)
                problem = InitErrorDetails(type=advice, loc=(name,), input=value)
                raise ValidationError.from_exception_data(error.title, [problem]) from None


class Options(_Frozen):
    """A table of a study file, as a frozen pydantic model. Unknown keys are errors.

    A market's `options_type` is a subclass, with a field for each key.

    Example:
        >>> class FeeOptions(Options):
        ...     fee_per_mwh: float = 12.0
        >>> FeeOptions(fee_per_mwh=9).fee_per_mwh
        9.0
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _switch_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and annotation in (int, float, int | None, float | None):
            raise ValueError(f"should be a number, but is {str(value).lower()}.")
        return value

    @field_validator("*")
    @classmethod
    def _within_the_solvers_range(cls, value: Any, info: ValidationInfo) -> Any:
        is_in_mw = isinstance(value, float) and str(info.field_name).endswith("_mw")
        if is_in_mw and 0 < abs(value) < math.inf and not _LEAST_MW <= abs(value) <= _MOST_MW:
            raise ValueError(f"{value:g} MW cannot be computed with. Give 0, or {_LEAST_MW:g} to {_MOST_MW:g}.")
        if problems := list(_too_large(value, ())):
            raise ValidationError.from_exception_data(cls.__name__, problems)
        return value

    @classmethod
    def model_construct(cls, _fields_set: set[str] | None = None, **values: Any) -> Self:
        """As pydantic's, but an unknown key is kept, to be refused when the study is used."""
        table = super().model_construct(_fields_set, **values)
        known = {*cls.model_fields, *(field.alias for field in cls.model_fields.values())}
        vars(table).update({key: value for key, value in values.items() if key not in known})
        return table


def keys_of(table: BaseModel) -> dict[str, Any]:
    """The keys that would give this table, however it was made or changed. None of them is validated."""
    keys = {}
    for name, held in vars(table).items():
        value, field = _plain(held), type(table).model_fields.get(name)
        if field is not None:
            default = _plain(field.default)
            is_default = type(value) is type(default) and value == default
            if is_default and (name not in table.model_fields_set or value == ()):
                continue
        keys[(field and field.alias) or name] = value
    return keys


def _plain(value: Any) -> Any:
    if isinstance(value, Options):
        return keys_of(value)
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return value.tolist() if isinstance(value, np.ndarray | np.number | np.bool_) else value


def _too_large(value: Any, place: tuple[str | int, ...]) -> Iterator[InitErrorDetails]:
    if isinstance(value, float) and LARGEST_NUMBER < abs(value) < math.inf:
        error = ValueError(f"{value:g} is too large to compute with; the limit is {LARGEST_NUMBER:g}. Check the units.")
        yield InitErrorDetails(type="value_error", loc=place, input=value, ctx={"error": error})
    elif isinstance(value, Mapping):
        for key, each in value.items():
            yield from _too_large(each, (*place, str(key)))
    elif isinstance(value, list | tuple):
        for entry, each in enumerate(value):
            yield from _too_large(each, (*place, entry))


def _known_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"'{name}' is not a time zone. {zone_advice(name)}") from None
    return name


TimeZone = Annotated[str, AfterValidator(_known_zone)]


class InputFile(_Frozen):
    """A file that a study names: a path, or a table with `path` and how to read it.

    The path is relative to the study file, or else to the working folder. In Python, a DataFrame may take its place.
    A market's option of this type has its checksum kept in the result, and `read_number_table` reads it.

    Attributes:
        path: The file.
        timezone: The zone of stamps that carry none.
        columns: The file's header for each of our names.
        where: For a header, the value or values whose rows are kept.
        units: The unit of each of our names, whatever the file says.
        ignore: The headers of columns to leave out.
        day_first: Whether 01/02/2024 is in February, where no date settles it.
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    path: str = Field(min_length=1, description="The file, relative to the study file.")
    timezone: TimeZone | None = Field(
        None, description="Zone of stamps that carry none. If unset, the layout's own, or else the study's."
    )
    columns: dict[str, str] = Field(
        {},
        description='The file\'s header for each of our names, such as `{ time = "Date", real_time = "Price" }`. '
        'With `""`, no column gives that name.',
    )
    where: dict[str, str | int | list[str | int]] = Field(
        {}, description='Keeps the rows with this value, or one of these, under a header: `{ Auction = "first" }`.'
    )
    units: dict[str, str] = Field(
        {}, description='The unit of each of our names, whatever the file says: `{ energy_kwh = "Wh" }`.'
    )
    ignore: tuple[str, ...] = Field((), description="The headers of columns to leave out.")
    day_first: bool | None = Field(
        None, description="Whether 01/02/2024 is in February, for a file in which no date settles it."
    )
    _folder: Path = PrivateAttr()
    _content: bytes | None = PrivateAttr(None)

    @model_validator(mode="wrap")
    @classmethod
    def _from_path_or_frame(cls, value: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if isinstance(value, InputFile):  # it may be a changed copy
            file = cls.model_validate(keys_of(value), context={"folder": value._folder})
            if value._content is not None and file.path == _frame_name(value._content):
                file._content = value._content
            return file
        table = dict(value) if isinstance(value, Mapping) else {"path": value}
        content = None
        if isinstance(path := table.get("path"), os.PathLike):
            table["path"] = os.fspath(path)
        elif isinstance(path, pd.DataFrame | pd.Series):
            content = frame_as_csv(path)  # a copy, so that later changes to the frame leave the study as it was
            table["path"] = _frame_name(content)
        file = handler(table)
        file._content = content
        return file

    def model_post_init(self, context: Any, /) -> None:
        self._folder = (context or {}).get("folder") or Path.cwd()

    @property
    def source(self) -> FileSource:
        """The file's full path and how to read it, as the readers take them."""
        path = Path(self.path)
        if self._content is None:
            path = self._folder / os.path.expanduser(self.path)  # noqa: PTH111 (Path's raises on names like "~$a.xlsx")
            path = path.parent.resolve() / path.name
        where = {header: list(map(str, _as_list(values))) for header, values in self.where.items()}
        return FileSource(
            path, self.timezone, self.columns, self.day_first, self._content, where, self.units, self.ignore
        )


def _frame_name(content: bytes) -> str:
    return f"DataFrame {hashlib.sha256(content).hexdigest()[:8]}"


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


InputFiles = Annotated[tuple[InputFile, ...], BeforeValidator(_as_list)]


def read_number_table(file: InputFile, columns: Sequence[str]) -> pd.DataFrame:
    """Read a market's own file of numbers, such as a price curve.

    Args:
        file: The option that names the file.
        columns: The headers to read.

    Returns:
        Those columns, with at least one row and no blank. The index holds each row's line, for error messages.

    Raises:
        InputError: A column or a number is missing. The message names the line.
    """
    layout = Layout("plain table", "prices", {name: name for name in columns}, plain=True)
    match = match_layout(file.source, [[layout]])
    table = match.table
    if not len(table):
        raise table.header_error("there are no rows below the header. Add at least one.")
    numbers = {name: read_numbers(table, match.columns[name]) for name in columns}
    for name, values in numbers.items():
        table.refuse(np.isnan(values), match.columns[name], "is not allowed here. Give a number, or remove the row.")
    return pd.DataFrame(numbers, index=pd.Index(table.lines, name="line"))
