"""Tables as CSV."""

from typing import BinaryIO

import pandas as pd

from evaopt.results.output import PathLike, replacing

DECIMALS = 9  # beyond these there is only the solver's noise


def write_csv(table: pd.DataFrame, out: PathLike) -> None:
    with replacing(out) as file:
        stream_csv(table, file)


def stream_csv(table: pd.DataFrame, stream: BinaryIO) -> None:
    """Write UTF-8, with times in ISO 8601 and their offset."""
    columns = {name: _written(table[name]) for name in table.columns}
    pd.DataFrame(columns).to_csv(stream, index=False, mode="wb", encoding="utf-8", lineterminator="\n")


def _written(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        codes, times = pd.factorize(column)  # millions of rows share a few times
        return pd.Series(pd.Index([time.isoformat() for time in times], dtype=str)[codes], index=column.index)
    if pd.api.types.is_float_dtype(column):
        return column.round(DECIMALS) + 0.0  # adding zero turns −0 into 0
    return column
