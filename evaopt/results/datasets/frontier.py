"""Mean against tail, along a sweep of one risk setting."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from evaopt.results.summaries.plans import expected

_SWEPT = {"weight": ("1", "weight of the tail's mean"), "budget": ("h", "hours in which each price may move")}


def with_frontier(result: xr.Dataset, sweep: str, value_of: Mapping[str, float]) -> xr.Dataset:
    units, long_name = _SWEPT[sweep]
    values = [value_of[name] for name in result["approach"].values]
    return result.assign_coords({sweep: ("approach", values, {"units": units, "long_name": long_name})})


def summarise_frontier(result: xr.Dataset) -> pd.DataFrame | None:
    """A row for each swept value, or None if the result is no sweep. The columns are (sample, figure)."""
    sweep = next((name for name in _SWEPT if name in result.coords), None)
    if sweep is None:
        return None
    samples = {"in-sample": (expected(result["profit"], result).values, result["cvar"].values)}
    if "held_out_mean" in result:
        samples = {"held out": (result["held_out_mean"].values, result["held_out_cvar"].values), **samples}
    columns: dict[tuple[str, str], ArrayLike] = {}
    for name, (mean, cvar) in samples.items():
        columns |= {(name, "mean"): mean, (name, "CVaR"): cvar}
    return pd.DataFrame(columns, index=pd.Index(result[sweep].values, name=sweep))
