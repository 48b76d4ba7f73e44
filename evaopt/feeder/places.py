"""Where on the feeder the cars are. A place is one node, a bus's phases in equal parts, or an even spread."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evaopt.arrays import Bools, Floats
from evaopt.errors import InputError, suggest, warn
from evaopt.feeder.operating_limits import Feeder

BUS = "bus"
SPREAD = "evenly spread"
_LIKE_BUS = re.compile(r"(feeder.?)?(bus|node)(.?(id|name|no|number))?", re.IGNORECASE)
_FEWEST_CARS_PER_NODE = 5  # fewer cannot stand for the same mix of cars at every node
_GOLDEN = (5**0.5 - 1) / 2  # its multiples, less whole numbers, are spread evenly however few they are


@dataclass(frozen=True)
class Siting:
    """Where the actual cars of many days are, which each day's plan must allow for."""

    places: tuple[str, ...]
    is_crowd: bool  # whether cars without a bus are spread evenly


def shares_of(place: str, feeder: Feeder) -> Floats:
    """The part of the place's power that is at each node."""
    nodes, shares = feeder.circuit.nodes, np.zeros(len(feeder.circuit.nodes))
    if place == SPREAD and feeder.table.buses:
        return np.asarray(np.mean([shares_of(name.lower(), feeder) for name in feeder.table.buses], axis=0))
    if place == SPREAD:
        if not feeder.circuit.loaded_nodes:
            raise InputError(f"{feeder.table.model.path} has no loads to put the cars beside. Set feeder.buses.")
        shares[feeder.circuit.loaded_nodes] = 1.0
    else:
        bus, *phases = place.split(".")
        own = [f"{bus}.{phase}" for phase in phases] or [name for name in nodes if name.rpartition(".")[0] == bus]
        if not own or not set(own) <= set(nodes):
            raise InputError(f"{feeder.table.model.path} has no live bus or phase '{place}'. {suggest(place, nodes)}")
        shares[[nodes.index(name) for name in own]] = 1.0
    return np.asarray(shares / shares.sum())


def place_cars(
    fleets: Sequence[pd.DataFrame], follows: Sequence[Bools], feeder: Feeder, is_crowd: bool | None = None
) -> list[pd.DataFrame]:
    """The scenarios' sessions with a place in `bus`. One that `follows` a trip keeps its car's if it has none."""
    labels = [_labels(sessions, own) for sessions, own in zip(fleets, follows, strict=True)]
    unplaced = [own.isna().to_numpy() for own in labels]
    if any(own.any() for own in unplaced):
        nodes = _open_nodes(feeder)
        cars = [
            sessions["count"][own & ~later].sum()
            for sessions, own, later in zip(fleets, unplaced, follows, strict=True)
        ]
        is_crowd = _is_crowd(float(np.mean(cars)), feeder) if is_crowd is None else is_crowd
        for own, is_open, later in zip(labels, unplaced, follows, strict=True):
            car = np.cumsum(~later[is_open]) - 1
            # With fewer cars than nodes, they are spaced out along the feeder, and not all put at its head.
            stride = max(len(nodes) / max(car.max(initial=0) + 1, 1), 1.0)
            own[is_open] = SPREAD if is_crowd else nodes[((car + 0.5) * stride).astype(int) % len(nodes)]
    return [sessions.assign(**{BUS: own}) for sessions, own in zip(fleets, labels, strict=True)]


def place_arrivals(sessions: pd.DataFrame, follows: Bools, feeder: Feeder, days: int) -> tuple[pd.DataFrame, Siting]:
    """The same for the actual sessions of some days. Cars take the nodes in turn as they come, whoever comes later."""
    labels = _labels(sessions, follows)
    is_open, is_crowd = labels.isna().to_numpy(), False
    if is_open.any():
        firsts, nodes = sessions[is_open & ~follows], _open_nodes(feeder)
        turn = np.argsort(np.argsort(firsts["arrival"].to_numpy(), kind="stable"))[np.cumsum(~follows[is_open]) - 1]
        scattered = nodes[np.argsort((np.arange(len(nodes)) + 0.5) * _GOLDEN % 1)]
        is_crowd = _is_crowd(firsts["count"].sum() / days, feeder)
        labels[is_open] = SPREAD if is_crowd else scattered[turn % len(nodes)]
    return sessions.assign(**{BUS: labels}), Siting(tuple(sorted(set(labels))), is_crowd)


def _open_nodes(feeder: Feeder) -> NDArray[np.str_]:
    return np.asarray(np.array(feeder.circuit.nodes)[shares_of(SPREAD, feeder) > 0])


def _is_crowd(cars: float, feeder: Feeder) -> bool:
    return bool(cars / feeder.table.copies >= _FEWEST_CARS_PER_NODE * len(_open_nodes(feeder)))


def _labels(sessions: pd.DataFrame, follows: Bools) -> pd.Series:
    column = next((name for name in sessions if name.lower() == BUS), BUS)
    for name in [name for name in sessions if column not in sessions and _LIKE_BUS.fullmatch(name)]:
        warn(f"The sessions' column '{name}' does not place cars on the feeder. If it should, call it '{BUS}'.")
    given = sessions.get(column, pd.Series(None, index=sessions.index, dtype=object))
    text = given.astype(object).map(lambda name: str(name).strip().lower().removesuffix(".0"), na_action="ignore")
    return text.astype(object).mask(text == "").groupby(np.cumsum(~follows)).ffill().astype(object)
