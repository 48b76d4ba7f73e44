"""What operating the plans step by step adds to a result."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from evaopt.arrays import Floats
from evaopt.backtesting.rehearsal import OperatedDay
from evaopt.results.datasets.plans import ROUNDING_KW
from evaopt.results.selection import labels
from evaopt.results.summaries.gains import BASELINES
from evaopt.results.variables import MONEY, Description, variable

# Without held-out scenarios, `scenario` takes the place of `held_out`.
VARIABLES = {
    "operated_profit": Description("approach held_out", MONEY, "profit, operated step by step"),
    "operated_unserved_energy": Description("approach held_out", "kWh", "energy asked for and not given, operated"),
    "operated_energy_owed": Description(
        "approach held_out", MONEY, "the part of operated_profit that pays for energy that cars lack"
    ),
    "operated_delivered_share": Description("approach", "1", "share of the reserve bid that is held, operated"),
    "operated_direct_profit": Description("held_out", MONEY, "profit of direct on the days of operated_profit"),
    "operated_unmanaged_profit": Description("held_out", MONEY, "profit of unmanaged on the days of operated_profit"),
}


def with_operated(result: xr.Dataset, operated: Mapping[str, Sequence[OperatedDay]], policy: str) -> xr.Dataset:
    """`operated` has each of the result's approaches, and any baseline beside them."""
    day, plans = "held_out" if "held_out" in result.dims else "scenario", labels(result, "approach")
    weights = result["probability"].values if day == "scenario" else None

    def of_plans(field: str) -> Floats:
        return np.array([[getattr(each, field) for each in operated[name]] for name in plans], dtype=float)

    bid_kw, shortfall_kw = (np.average(of_plans(each), axis=1, weights=weights) for each in ("bid_kw", "shortfall_kw"))
    figures: dict[str, ArrayLike] = {
        "operated_profit": of_plans("profit"),
        "operated_unserved_energy": of_plans("unserved_kwh"),
        "operated_energy_owed": of_plans("owed_cash"),
        "operated_delivered_share": 1 - shortfall_kw / np.where(bid_kw > ROUNDING_KW, bid_kw, np.nan),
    }
    for name in (name for name in BASELINES if name in operated):
        figures[f"operated_{name}_profit"] = [each.profit for each in operated[name]]
    table = {name: about._replace(dims=about.dims.replace("held_out", day)) for name, about in VARIABLES.items()}
    added = {name: variable(values, table[name], result["profit"].attrs["units"]) for name, values in figures.items()}
    return result.assign(added).assign_attrs(policy=policy)
