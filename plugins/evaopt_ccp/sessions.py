"""What a driver's choice of product does to the session."""

import numpy as np
import pandas as pd

from evaopt.api import InputError
from evaopt_ccp.options import CcpOptions


def apply_products(sessions: pd.DataFrame, options: CcpOptions) -> pd.DataFrame:
    """Set each deadline, and take V2G from those that may not use it. `has_v2g` marks the sessions that keep it."""
    if sessions.empty:
        return sessions
    menu, chosen = options.menu, _chosen_products(sessions, options)
    mean_kw = np.minimum(chosen.map({name: product.mean_kw for name, product in menu.items()}), sessions["max_kw"])
    stay = sessions["departure"] - sessions["arrival"]
    hours = sessions["energy_kwh"] / mean_kw
    is_sooner = hours < stay / pd.Timedelta(hours=1)
    deadline = sessions["arrival"] + pd.to_timedelta((hours.where(is_sooner, 0) * 3600e6).round(), unit="us")
    may_discharge = chosen.isin([name for name, product in menu.items() if product.v2g and options.v2g])
    return sessions.assign(
        product=chosen,
        departure=deadline.where(is_sooner, sessions["departure"]),
        max_discharge_kw=sessions["max_discharge_kw"].where(may_discharge, 0.0),
        has_v2g=may_discharge & (sessions["max_discharge_kw"] > 0),
    )


def _chosen_products(sessions: pd.DataFrame, options: CcpOptions) -> pd.Series:
    names = ", ".join(options.menu)
    if "product" not in sessions:
        raise InputError(
            f"[markets.ccp] needs each session's product, one of: {names}. "
            "Add a column `product` to the [fleet] sessions, or that label to each group."
        )
    chosen = sessions["product"].astype(object).fillna("").astype(str)
    is_unknown = ~chosen.isin(list(options.menu))
    if is_unknown.any():
        row = int(is_unknown.to_numpy().argmax())
        has = f"the unknown product '{chosen.iloc[row]}'" if chosen.iloc[row] else "no product"
        raise InputError(
            f"[fleet] sessions: the session '{sessions['id'].iloc[row]}' has {has}. "
            f"Choose from: {names}; or define your own under markets.ccp.charging_products."
        )
    return chosen
