"""Stays that cross an end of the horizon, under `edges = "carry"`: what the cars bring, and what they may carry on.

An *edge* is the horizon's start or its end, in steps. A car that is plugged in then has at most what direct charging
would have given it, and at least what lets it still be served.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Floats
from evaopt.fleet.connection_limit import direct_kw, fits_connection, least_stored_kwh
from evaopt.fleet.sessions import Sessions
from evaopt.fleet.uncontrolled import uncontrolled_kw
from evaopt.study.horizon import Horizon

_ROUNDING_KWH = 1e-6
_LEAST_KWH = 1e-9  # of `optional_kwh`, which marks a car that goes on even if it has no choice


def has_nights(table: pd.DataFrame, horizon: Horizon) -> bool:
    return (
        bool(((table["arrival"] < horizon.start) | (table["departure"] > horizon.end)).any()) if len(table) else False
    )


def crosses(uncut: Sessions, edge: int) -> Bools:
    return (uncut.arrival < edge) & (uncut.due > edge)


def cyclic_rows(uncut: Sessions, edge: int) -> Bools:
    """A day that begins and ends with the same night: the stays across this edge, which wrap, and those across none."""
    return crosses(uncut, edge) | ~crosses(uncut, uncut.horizon.step_count - edge)


def edge_range_kwh(day: Sessions, edge: int) -> Floats:
    """Two rows, for the sessions of a cyclic day that cross the edge: the least and the most that they have there."""
    rows, session = crosses(day, edge), day.session
    is_before = day.unwrapped_step < edge
    at_edge = rows[session] & (day.unwrapped_step == edge - 1)
    most_kwh = day.start_kwh + day.per_session(day.physics.stored_kwh(direct_kw(day)) * is_before)
    emptied_kwh = day.start_kwh + day.physics.stored_kwh(0 * most_kwh, day.max_discharge_kw * (edge - day.arrival))
    least_kwh = np.maximum(emptied_kwh, day.floor_kwh)
    least_kwh[rows] = np.maximum(least_kwh[rows], day.line_kwh[at_edge])
    if day.is_limited and not fits_connection(day, _even_kw(day, edge, least_kwh)):
        least_kwh[rows] = least_stored_kwh(day, at_edge, most_kwh[rows])
    return np.array([np.minimum(least_kwh, most_kwh), most_kwh])[:, rows]


def cut_nights(uncut: Sessions, brought_share: float) -> Sessions:
    """The part inside the horizon. Last night's cars start `brought_share` of the way from their least to their most.

    Tonight's must end with their least, and may end with their most.
    """
    end = uncut.horizon.step_count
    came, stays = crosses(uncut, 0), crosses(uncut, end)
    arrival, due = np.maximum(uncut.arrival, 0.0), np.minimum(uncut.due, end)
    start_kwh, target_kwh = uncut.start_kwh.copy(), uncut.target_kwh.copy()
    behind_kwh, optional_kwh = np.zeros((2, len(uncut)))
    if came.any():
        least_kwh, most_kwh = edge_range_kwh(uncut.take(cyclic_rows(uncut, 0)), 0)
        behind_kwh[came] = (1 - brought_share) * (most_kwh - least_kwh)
        start_kwh[came] = most_kwh - behind_kwh[came]
    if stays.any():
        least_kwh, most_kwh = edge_range_kwh(uncut.take(cyclic_rows(uncut, end)), end)
        target_kwh[stays] = least_kwh
        optional_kwh[stays] = np.maximum(most_kwh, (start_kwh + behind_kwh)[stays])
    reachable_kwh = uncut.physics.most_kwh(start_kwh, arrival, due)
    # A car that last evening's limit left below its line keeps its target, so that the loss shows on the day it leaves.
    is_in_reach = came & (stays | (target_kwh < reachable_kwh + _ROUNDING_KWH))
    target_kwh = np.where(is_in_reach, np.minimum(target_kwh, reachable_kwh), target_kwh)
    return replace(
        uncut,
        arrival=arrival,
        due=due,
        leaves=due,
        start_kwh=start_kwh,
        target_kwh=target_kwh,
        planned_kwh=np.where(came | stays, target_kwh, uncut.planned_kwh),
        unreachable_kwh=uncut.unreachable_kwh * (due - arrival) / (uncut.due - uncut.arrival),
        behind_kwh=behind_kwh,
        optional_kwh=np.where(stays, np.maximum(optional_kwh - target_kwh, _LEAST_KWH), 0.0),
    )


def _even_kw(day: Sessions, edge: int, edge_kwh: Floats) -> Floats:
    """Each slot's power if the cars that cross the edge charge evenly on either side of it, and the others at once."""
    session, charge_kw = day.session, uncontrolled_kw(day)
    slots = crosses(day, edge)[session]
    own, is_before = session[slots], day.unwrapped_step[slots] < edge
    gained_kwh = np.where(is_before, edge_kwh[own] - day.start_kwh[own], day.target_kwh[own] - edge_kwh[own])
    steps = np.where(is_before, edge - day.arrival[own], day.due[own] - edge)
    charge_kw[slots] = np.maximum(gained_kwh, 0.0) * day.share[slots] / steps / day.physics.kwh_per_charged_kw
    return charge_kw
