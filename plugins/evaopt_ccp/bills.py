"""What each driver pays."""

import numpy as np

from evaopt.api import Dispatch, Report
from evaopt_ccp.options import CcpOptions

KWH_PER_MWH = 1000


def bill_drivers(dispatch: Dispatch, options: CcpOptions) -> dict[str, Report]:
    """bill = Σ energy price · (charged − discharged) + service fee − an equal part of the revenue share"""
    sessions, inside = dispatch.sessions, dispatch.share_inside
    if sessions.empty or "energy_price" not in dispatch.reports:
        return {}
    count = sessions["count"].to_numpy(float)
    energy_cost = (dispatch.charged_kwh - dispatch.discharged_kwh) @ dispatch.reports["energy_price"].values
    discount = -dispatch.cash.get("revenue_share", 0.0) / (count @ inside or 1.0)
    bill = energy_cost / KWH_PER_MWH + inside * (options.service_fee - discount)

    chose = np.array([sessions["product"] == name for name in options.menu])
    drivers = chose @ (count * inside)
    mean_bill = np.divide(chose @ (count * bill), drivers, out=np.full(len(drivers), np.nan), where=drivers > 0)
    return {
        "bill": Report(bill, "currency", "what one driver pays", "vehicle", tuple(sessions["id"])),
        "mean_bill": Report(mean_bill, "currency", "mean bill for a session", "charging_product", tuple(options.menu)),
    }
