"""Tables as CSV, in which no text is a formula to a spreadsheet or a command to a terminal."""

import csv
import re
from collections.abc import Callable
from typing import BinaryIO

import pandas as pd

from evaopt.errors import printable
from evaopt.results.storage.output import PathLike, replacing

DECIMALS = 9  # beyond these there is only the solver's noise

# Apostrophes that are already there count too, so that taking one off always gives the name back.
_FORMULA = re.compile(r"[' ]*[=+\-@\t\r\n]")
_NEGATIVE_NUMBER = re.compile(r"-([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def write_csv(table: pd.DataFrame, out: PathLike) -> None:
    """Write UTF-8, with times in ISO 8601 and their offset."""
    with replacing(out) as file:
        _write(table, file, _no_formula)


def stream_csv(table: pd.DataFrame, stream: BinaryIO) -> None:
    """Likewise, but with control characters spelt out, as a stream may end on a terminal."""
    _write(table, stream, lambda text: printable(_no_formula(text)))


def _write(table: pd.DataFrame, stream: BinaryIO, guard: Callable[[str], str]) -> None:
    has_return = False

    def spell(value: object) -> object:
        nonlocal has_return
        if not isinstance(value, str):
            return value
        text = guard(value)
        has_return |= "\r" in text
        return text

    written = pd.DataFrame({spell(name): _written(table[name], spell) for name in table.columns})
    # Before Python 3.13 a carriage return gets no quotes, and what follows it would start a row.
    quoting = csv.QUOTE_NONNUMERIC if has_return else csv.QUOTE_MINIMAL
    written.to_csv(stream, index=False, mode="wb", encoding="utf-8", lineterminator="\n", quoting=quoting)


def _written(column: pd.Series, spell: Callable[[object], object]) -> pd.Series:
    if pd.api.types.is_float_dtype(column):
        return column.round(DECIMALS) + 0.0  # adding zero turns −0 into 0
    is_time = isinstance(column.dtype, pd.DatetimeTZDtype)
    if not is_time and column.dtype.kind != "O":
        return column
    codes, values = pd.factorize(column)  # millions of rows share a few values
    cells = [value.isoformat() if is_time else spell(value) for value in values]
    return pd.Series(pd.Index([*cells, None], dtype=object)[codes], index=column.index)  # a blank's code is −1


def _no_formula(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text) else text
