"""What a comparison adds to a result: the held-out figures, and the frontier of mean against tail."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from evaopt.model.outcome import Outcome
from evaopt.results.datasets.plans import ROUNDING_KW
from evaopt.results.selection import with_dimension
from evaopt.results.summaries.gains import less
from evaopt.results.summaries.intervals import cvar_difference_interval, cvar_interval, mean_interval, worst_interval
from evaopt.results.summaries.plan_summary import expected
from evaopt.results.variables import HEADLINES, described
from evaopt.scenarios.scenario import ScenarioTree
from evaopt.solver.out_of_sample import OutOfSample

_HELD_SHARE = 1e-4  # of a bid, which may be missing by the solver's rounding
_ESTIMATED = "; estimated from samples of the cars where held_out_is_estimate is true"
_SWEPT = {
    "weight": ("1", "weight of the tail's mean"),
    "budget": ("h", "hours in which each price may move"),
    "radius": ("1", "radius of the Wasserstein ball"),
}


def with_held_out(result: xr.Dataset, tree: ScenarioTree, settled: Sequence[OutOfSample]) -> xr.Dataset:
    """`settled` is in the order of the result's approaches."""
    approaches, alpha = result["approach"].values.tolist(), float(result["cvar_alpha"])
    profits = np.array([[outcome.profit for outcome in each.outcomes] for each in settled])
    delivered, fully_held = np.transpose([_reserve_shares(each.outcomes) for each in settled])
    intervals = {
        "held_out_mean": np.array([mean_interval(own) for own in profits]),
        "held_out_worst": np.array([worst_interval(own) for own in profits]),
        "held_out_cvar": np.array([cvar_interval(own, alpha) for own in profits]),
        "held_out_mean_difference": np.array([[mean_interval(less(a, b)) for b in profits] for a in profits]),
        "held_out_cvar_difference": np.array(
            [[cvar_difference_interval(a, b, alpha) for b in profits] for a in profits]
        ),
    }
    for name, pair in HEADLINES.items():
        if set(pair) <= set(approaches):
            intervals[name] = intervals["held_out_mean_difference"][tuple(map(approaches.index, pair))]
    figures: dict[str, ArrayLike] = {
        "held_out_profit": profits,
        "held_out_unserved_energy": [[outcome.unserved_kwh for outcome in each.outcomes] for each in settled],
        "held_out_delivered_share": delivered,
        "held_out_fully_held_share": fully_held,
        **{name: ends[..., 0] for name, ends in intervals.items()},
        **{f"{name}_interval": ends[..., 1:] for name, ends in intervals.items()},
    }
    labels: dict[str, ArrayLike] = {
        **_days(tree),
        "versus": result["approach"].values,
        "interval_end": ["low", "high"],
        "held_out_is_estimate": [each.is_estimate for each in settled],
        "held_out_status": [each.status for each in settled],
    }
    added = described(figures | labels, result["profit"].attrs["units"])
    for name in figures if added["held_out_is_estimate"].any() else ():
        added[name].attrs["long_name"] += _ESTIMATED
    return result.assign_coords(added.coords).assign({name: data.variable for name, data in added.data_vars.items()})


def summarise_held_out(result: xr.Dataset) -> pd.DataFrame | None:
    """A row for each approach, or None if nothing was held out. An open end of an interval is infinite."""
    if "held_out_profit" not in result:
        return None
    names = [name for name in map(str, result.data_vars) if name.startswith("held_out_")]
    result, columns = with_dimension(result, "approach", names), {}
    for name, column in (("mean", "mean_profit"), ("worst", "worst_profit"), ("cvar", "cvar")):
        columns[column] = result[f"held_out_{name}"].values
        columns[f"{name}_low"], columns[f"{name}_high"] = result[f"held_out_{name}_interval"].values.T
    columns["unserved_kwh"] = result["held_out_unserved_energy"].mean("held_out").values
    for name in ("delivered_share", "fully_held_share", "is_estimate", "status"):
        columns[name] = result[f"held_out_{name}"].values
    return pd.DataFrame(columns, index=result["approach"].values.tolist())


def _days(tree: ScenarioTree) -> dict[str, ArrayLike]:
    values: dict[str, ArrayLike] = {
        "held_out": [scenario.name for scenario in tree.scenarios],
        "held_out_node": [[scenario.nodes[gate] for gate in tree.gates] for scenario in tree.scenarios],
    }
    for name in tree.scenarios[0].origin:
        values[f"held_out_{name}"] = [scenario.origin[name] for scenario in tree.scenarios]
    return values


def _reserve_shares(outcomes: Sequence[Outcome]) -> tuple[float, float]:
    """The share of the kW bid that was held, and that of the bids, by product and period, that were held in full."""
    total_kw, missing_kw, is_held = 0.0, 0.0, []
    for outcome in outcomes:
        for name, shortfall_kw in outcome.shortfall_kw.items():
            bid_kw = outcome.position_kw[name]
            total_kw, missing_kw = total_kw + bid_kw.sum(), missing_kw + shortfall_kw.sum()
            starts = np.flatnonzero(np.diff(outcome.products[name].periods, prepend=-2))
            bid_kw, shortfall_kw = (np.maximum.reduceat(kw, starts) for kw in (bid_kw, shortfall_kw))
            is_placed = bid_kw > max(_HELD_SHARE * bid_kw.max(), ROUNDING_KW)
            is_held += (shortfall_kw <= _HELD_SHARE * bid_kw + ROUNDING_KW)[is_placed].tolist()
    return (1 - missing_kw / total_kw, float(np.mean(is_held))) if is_held else (np.nan, np.nan)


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
