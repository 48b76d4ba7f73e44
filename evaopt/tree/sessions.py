"""Rows of the session files, made into one scenario's cars."""

from collections.abc import Iterable

import pandas as pd

from evaopt.study.horizon import Horizon

_READERS_OWN = ["scenario", "place", "local_arrival", "local_departure"]


def join_logs(logs: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """One table in which `place` counts on from file to file."""
    parts, next_place = [], 0
    for log in logs:
        parts.append(log.assign(place=log["place"] + next_place))
        if len(log):
            next_place += int(log["place"].max()) + 1
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def touches(rows: pd.DataFrame, horizon: Horizon) -> pd.Series:
    return (rows["arrival"] < horizon.end) & ((rows["departure"] > horizon.start) | (rows["arrival"] >= horizon.start))


def as_cars(rows: pd.DataFrame, scale: float) -> pd.DataFrame:
    """The table of `Scenario.sessions`."""
    ids = rows["id"].astype(object).where(rows["id"].notna(), rows["place"]).astype(str)
    while ids.duplicated().any():  # a log may name the car, and the car may come twice
        visit = ids.groupby(ids).cumcount() + 1
        ids = ids.where(visit == 1, ids + "#" + visit.astype(str))
    return rows.assign(id=ids, count=rows["count"] * scale).drop(columns=_READERS_OWN).reset_index(drop=True)
