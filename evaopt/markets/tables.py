"""A market's own file of numbers, such as a price curve."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from evaopt.files.cells.numbers import read_numbers
from evaopt.files.tables.layout import Layout
from evaopt.files.tables.matching import match_layout
from evaopt.study.fields import InputFile


def read_number_table(file: InputFile, columns: Sequence[str]) -> pd.DataFrame:
    """These columns, with at least one row and no blank. The index holds each row's line, for error messages."""
    layout = Layout("plain table", "prices", {name: name for name in columns}, plain=True)
    match = match_layout(file.source, [[layout]])
    table = match.table
    if not len(table):
        raise table.header_error("there are no rows below the header. Add at least one.")
    numbers = {name: read_numbers(table, match.columns[name]) for name in columns}
    for name, values in numbers.items():
        table.refuse(np.isnan(values), match.columns[name], "is not allowed here. Give a number, or remove the row.")
    return pd.DataFrame(numbers, index=pd.Index(table.lines, name="line"))
