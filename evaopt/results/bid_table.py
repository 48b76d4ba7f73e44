"""The bids of a plan: a row for each product and position period, or for each step of its curve."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from evaopt.arrays import KW_PER_MW
from evaopt.errors import InputError, warn
from evaopt.markets.declarations import REAL_TIME
from evaopt.results.datasets.bid_curves import curve_rows
from evaopt.results.selection import choose, horizon_of, labels, select, with_dimension
from evaopt.study.horizon import Horizon

BID_VARIABLES = ("approach", "time", "position", "node", "gate", "gate_name", "position_minutes")
COLUMNS = ["gate", "product", "start", "end", "mw", "price"]
ALL_NODES = "all"
_OPTIONAL_VARIABLES = ("bid_curve_position", "bid_curve_price", "position_period")
NOT_BIDDABLE = {
    "perfect-information": "knows each scenario beforehand, so it is a bound and not a plan that can be bid",
    "direct": "charges on arrival and chooses no positions, so it is not a plan that can be bid",
}


def bid_table(result: xr.Dataset, *, gate: str | None, node: str | None, approach: str | None) -> pd.DataFrame:
    plan = select(result, "approach", approach)
    name = plan["approach"].item()
    if name in NOT_BIDDABLE:
        raise InputError(f"The approach {name} {NOT_BIDDABLE[name]}. Use another approach, such as stochastic.")
    plan = with_dimension(
        plan, "scenario", ["position", "node", *(name for name in _OPTIONAL_VARIABLES if name in plan)]
    )
    horizon = horizon_of(result)
    # An older result has one gate for all steps of a product.
    gates = result.get("position_gate", result["gate"].broadcast_like(result["time"]))
    plan = plan.assign(position_gate=(("product", "time"), gates.transpose("product", "time").values))
    is_every_node = node == ALL_NODES and (gate is None or node not in _nodes_at(plan).get(gate, ()))
    chosen = _every_node(plan, gate) if is_every_node else _deciding_scenarios(plan, gate, node)
    rows = [
        (*row, label) if is_every_node else row
        for chosen_gate, label, scenario in chosen
        for row in _rows(plan.drop_dims("gate").isel(scenario=scenario), chosen_gate, horizon)
    ]
    return pd.DataFrame(rows, columns=[*COLUMNS, "node"] if is_every_node else COLUMNS)


def _nodes_at(plan: xr.Dataset) -> dict[str, list[str]]:
    """For each gate at which something is bid, each scenario's node."""
    bid_at = set(plan["position_gate"].values.ravel().tolist())
    nodes_at = zip(labels(plan, "gate_name"), plan["node"].transpose("gate", ...).values.tolist(), strict=True)
    return {name: nodes for name, nodes in nodes_at if name in bid_at}


def _gates_to_list(plan: xr.Dataset, gate: str | None) -> dict[str, list[str]]:
    if not (nodes_at := _nodes_at(plan)):
        warn("No market of this study takes a position, so there is nothing to bid.")
    elif gate is not None and gate not in nodes_at:
        raise InputError(f"Nothing is bid at a gate '{gate}'. Choose from: {', '.join(nodes_at)}.")
    return {name: nodes for name, nodes in nodes_at.items() if gate in (None, name)}


def _every_node(plan: xr.Dataset, gate: str | None) -> list[tuple[str, str, int]]:
    """Each gate before real time and each of its nodes, with a scenario there. A gate's only node is left blank."""
    return [
        (name, node if len(set(nodes)) > 1 else "", nodes.index(node))
        for name, nodes in _gates_to_list(plan, gate).items()
        if gate or name != REAL_TIME
        for node in dict.fromkeys(nodes)
    ]


def _deciding_scenarios(plan: xr.Dataset, gate: str | None, node: str | None) -> list[tuple[str, str, int]]:
    """Each gate to bid at, the wanted node, and the place of a scenario in it. All scenarios there bid alike."""
    if not (nodes_at := _gates_to_list(plan, gate)):
        return []
    if gate is not None:
        node = choose("node", node, list(dict.fromkeys(nodes_at[gate])), owner=f"The gate {gate}")
        return [(gate, node, nodes_at[gate].index(node))]
    if node is not None:
        raise InputError(f"The node '{node}' needs its gate. Add --gate, one of: {', '.join(nodes_at)}.")
    branching = [name for name, nodes in nodes_at.items() if len(set(nodes)) > 1]
    if branching:
        first = branching[0]
        names = first + " and at later gates" * (len(branching) > 1)
        warn(f"The bids at {names} depend on the node, and are left out. Ask for them with --gate {first} and --node.")
    return [(name, nodes[0], 0) for name, nodes in nodes_at.items() if name not in branching]


def _rows(plan: xr.Dataset, gate: str, horizon: Horizon) -> Iterator[tuple[object, ...]]:
    # Edges are found in UTC and only shown in local time, so a repeated hour has two rows and a skipped one none.
    edges = horizon.times.append(pd.DatetimeIndex([horizon.end])).tz_convert(horizon.timezone)
    for place in np.flatnonzero((is_bid := plan["position_gate"].values == gate).any(axis=1)):
        product = plan.isel(product=place)
        is_stored = "position_period" in product  # an older result has no blocks
        period = product["position_period"].values if is_stored else horizon.periods(product["position_minutes"].item())
        firsts = np.flatnonzero(np.diff(period, prepend=-2)).tolist()
        for first, after in zip(firsts, [*firsts[1:], horizon.step_count], strict=True):
            for kw, price in _steps(product, first) if period[first] >= 0 and is_bid[place, first] else ():
                yield gate, product["product"].item(), edges[first], edges[after], kw / KW_PER_MW, price


def _steps(product: xr.Dataset, step: int) -> list[tuple[float, float]]:
    """The kW and the price of each row of one period."""
    if "bid_curve_position" not in product or np.isnan(product["bid_curve_position"].values[step, 0]):
        return [(product["position"].values[step], np.nan)]
    price, size_kw = product["bid_curve_price"].values[step], product["bid_curve_position"].values[step]
    return curve_rows(price, size_kw, is_offer=product["is_reserve"].item())
