"""Picking an approach, a scenario or another label from a result."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from evaopt.errors import InputError, suggest
from evaopt.study.horizon import Horizon

MOST_LISTED = 12


def labels(result: xr.Dataset, name: str) -> list[str]:
    return [str(label) for label in np.atleast_1d(result[name].values)]


def choose(kind: str, wanted: str | None, known: Sequence[str], *, owner: str = "The result") -> str:
    """The wanted label. It may be left out where there is only one."""
    if wanted is None:
        if len(known) == 1:
            return known[0]
        listed = ", ".join(known[:MOST_LISTED]) + (" and others" if len(known) > MOST_LISTED else "")
        raise InputError(f"{owner} has more than one {kind}. Pick one with --{kind}: {listed}.")
    if wanted not in known:
        raise InputError(f"{owner} has no {kind} '{wanted}'. {suggest(wanted, known)}")
    return wanted


def select(result: xr.Dataset, name: str, wanted: str | None) -> xr.Dataset:
    """The result for one approach or scenario, whether `name` is a dimension or already a scalar."""
    label = choose(name, wanted, labels(result, name))
    return result.sel({name: label}) if name in result.dims else result


def horizon_of(result: xr.Dataset) -> Horizon:
    start, about = pd.Timestamp(result["time"].values[0], tz="UTC"), result.attrs
    return Horizon(
        start, about["timezone"], int(about["step_minutes"]), result.sizes["time"], about.get("edges", "prorate")
    )


def with_dimension(result: xr.Dataset, name: str, variables: Sequence[str]) -> xr.Dataset:
    """These variables, with `name` as a dimension even where the result has only a scalar."""
    picked = result[list(variables)]
    return picked if name in picked.dims else picked.expand_dims(name)
