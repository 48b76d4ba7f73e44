"""The list of scenarios, with their probabilities and their nodes at each gate."""

import numpy as np
import pandas as pd

from evaopt.arrays import Floats
from evaopt.errors import InputError, warn
from evaopt.files.cells.numbers import read_numbers
from evaopt.files.source import FileSource
from evaopt.files.tables.layout import Layout
from evaopt.files.tables.matching import match_layout

_PLAIN = Layout("plain tree", "tree", {"scenario": "scenario", "probability": "probability"}, plain=True)
_MOST_ROUNDING = 0.025
_QUIET_ROUNDING = 0.002


def read_tree(source: FileSource) -> pd.DataFrame:
    """`scenario`, `probability` (summing to 1) and the other columns as text, in file order."""
    match = match_layout(source, [[_PLAIN]])
    table, columns = match.table, {**match.columns, **match.others}
    if not len(table):
        raise table.header_error("there are no scenarios below the header. List at least one.")
    names_column, probability_column = columns.pop("scenario"), columns.pop("probability")
    names = pd.Series(table.labels(names_column), dtype="str")
    table.refuse(names.duplicated().to_numpy(), names_column, "is listed twice. Give each scenario one row.")

    probability = read_numbers(table, probability_column)
    table.refuse(~(probability > 0), probability_column, "is not above 0. Give a probability, or remove the row.")
    table.refuse(probability > 1 + 1e-9, probability_column, "is above 1. Write 25% as 0.25.")
    total = probability.sum()
    if abs(total - 1) > _rounding(probability):
        raise InputError(
            f"{source.path}, lines {table.lines[0]} to {table.lines[-1]}: "
            f"the probabilities sum to {total:.6g}. Make them sum to 1."
        )
    if abs(total - 1) > _QUIET_ROUNDING:
        warn(f"{source.path}: the probabilities sum to {total:.6g}, and are scaled to sum to 1.")
    nodes = {name: pd.Series(table.labels(column), dtype="str") for name, column in columns.items()}
    return pd.DataFrame({"scenario": names, "probability": probability / total, **nodes})


def _rounding(probability: Floats) -> float:
    """How far the sum can be from 1 through rounding alone: under half of the last decimal, for each scenario."""
    decimals = next((n for n in range(2, 6) if np.allclose(probability.round(n), probability, rtol=0, atol=1e-12)), 6)
    return min(0.499 * 10.0**-decimals * len(probability), _MOST_ROUNDING)
