"""Picking an approach, a scenario or another label from a result."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from evaopt.errors import InputError, suggest
from evaopt.study.horizon import Horizon

_MOST_GATES = 8

MOST_LISTED = 12
SWEEP, SWEEP_STATUS, SWEEP_RECORD = "sweep", "sweep_status", "sweep_record"


def labels(result: xr.Dataset, name: str) -> list[str]:
    return [str(label) for label in np.atleast_1d(result[name].values)]


def gates_worth_showing(node_counts: Mapping[str, int]) -> list[str]:
    """Of many, as where a gate closes before every period, only the first and those at which the tree branches."""
    pairs = zip(node_counts.items(), [0, *node_counts.values()], strict=False)
    return [gate for (gate, count), earlier in pairs if count > earlier or len(node_counts) <= _MOST_GATES]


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


def swept_keys(result: xr.Dataset) -> list[str]:
    """The keys of a sweep that are still dimensions."""
    return [key for key in json.loads(result.attrs.get("swept_keys", "[]")) if key in result.dims]


def one_combination(chosen: xr.Dataset) -> xr.Dataset:
    """The comparison as `compare` gave it, from a sweep in which a value of every key has been selected."""
    if SWEEP_RECORD not in chosen:
        raise InputError(f"This part of a sweep lacks {SWEEP_RECORD}. Select from the whole result.")
    if not (text := chosen[SWEEP_RECORD].item()):
        raise InputError(f"This combination has no result ({chosen[SWEEP_STATUS].item().rstrip('.')}). Select another.")
    record = json.loads(text)
    own = chosen.drop_vars([*record["absent"], SWEEP_STATUS, SWEEP_RECORD], errors="ignore")
    own = own.isel({dim: slice(length) for dim, length in record["lengths"].items()}, missing_dims="ignore")
    for dim, own_labels in record["labels"].items():
        if dim in own.dims:
            places = pd.Index([str(label) for label in own.indexes[dim]]).get_indexer(own_labels)
            own = own.isel({dim: places[places >= 0]})
    for name in {*record["added_dims"], *record["types"], *record["descriptions"]} & set(own.variables):
        data = own.variables[name].isel(dict.fromkeys(record["added_dims"].get(name, ()), 0), missing_dims="ignore")
        data = data.astype(record["types"].get(name, data.dtype))
        own[name] = xr.Variable(data.dims, data.values, record["descriptions"].get(name, data.attrs))
    own.attrs = record["attributes"]
    return own


def horizon_of(result: xr.Dataset) -> Horizon:
    start, about = pd.Timestamp(result["time"].values[0], tz="UTC"), result.attrs
    return Horizon(
        start, about["timezone"], int(about["step_minutes"]), result.sizes["time"], about.get("edges", "prorate")
    )


def with_dimension(result: xr.Dataset, name: str, variables: Sequence[str]) -> xr.Dataset:
    """These variables, with `name` as a dimension even where the result has only a scalar."""
    picked = result[list(variables)]
    return picked if name in picked.dims else picked.expand_dims(name)
