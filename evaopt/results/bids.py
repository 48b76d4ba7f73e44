"""The bids of a plan: a row for each product and position period."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from evaopt.arrays import KW_PER_MW
from evaopt.errors import InputError, warn
from evaopt.results.selection import choose, horizon_of, labels, select, with_dimension
from evaopt.study.horizon import Horizon

BID_VARIABLES = ("approach", "time", "position", "node", "gate", "gate_name", "position_minutes")
COLUMNS = ["gate", "product", "start", "end", "mw"]
NOT_BIDDABLE = {
    "perfect-information": "knows each scenario beforehand, so it is a bound and not a plan that can be bid",
    "direct": "charges on arrival and chooses no positions, so it is not a plan that can be bid",
}


def bid_table(result: xr.Dataset, *, gate: str | None, node: str | None, approach: str | None) -> pd.DataFrame:
    plan = select(result, "approach", approach)
    name = plan["approach"].item()
    if name in NOT_BIDDABLE:
        raise InputError(f"The approach {name} {NOT_BIDDABLE[name]}. Use another approach, such as stochastic.")
    plan = with_dimension(plan, "scenario", ["position", "node"])
    horizon = horizon_of(result)
    rows = [
        row
        for chosen_gate, scenario in _deciding_scenarios(plan, gate, node).items()
        for row in _rows(plan["position"].isel(scenario=scenario), chosen_gate, horizon)
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def _deciding_scenarios(plan: xr.Dataset, gate: str | None, node: str | None) -> dict[str, int]:
    """For each gate to bid at, the place of a scenario in the wanted node. All scenarios there bid alike."""
    nodes_at = dict(zip(labels(plan, "gate_name"), plan["node"].transpose("gate", ...).values.tolist(), strict=True))
    nodes_at = {name: nodes for name, nodes in nodes_at.items() if name in labels(plan, "gate")}
    if gate is not None:
        if gate not in nodes_at:
            raise InputError(f"Nothing is bid at a gate '{gate}'. Choose from: {', '.join(nodes_at)}.")
        node = choose("node", node, list(dict.fromkeys(nodes_at[gate])), owner=f"The gate {gate}")
        return {gate: nodes_at[gate].index(node)}
    if node is not None:
        raise InputError(f"The node '{node}' needs its gate. Add --gate, one of: {', '.join(nodes_at)}.")
    branching = [name for name, nodes in nodes_at.items() if len(set(nodes)) > 1]
    for name in branching:
        warn(f"The bids at {name} depend on the node, and are left out. Ask for them with --gate {name} and --node.")
    return {name: 0 for name in nodes_at if name not in branching}


def _rows(position: xr.DataArray, gate: str, horizon: Horizon) -> Iterator[tuple[object, ...]]:
    # Edges are found in UTC and only shown in local time, so a repeated hour has two rows and a skipped one none.
    edges = horizon.times.append(pd.DatetimeIndex([horizon.end])).tz_convert(horizon.timezone)
    for place in np.flatnonzero(position["gate"].values == gate):
        product = position.isel(product=place)
        _, firsts = np.unique(horizon.periods(product["position_minutes"].item()), return_index=True)
        position_mw = product.values / KW_PER_MW
        for first, after in zip(firsts, [*firsts[1:], horizon.step_count], strict=True):
            yield gate, product["product"].item(), edges[first], edges[after], position_mw[first]
