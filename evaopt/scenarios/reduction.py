"""Scenario reduction: keep a few scenarios by forward selection, and say what was dropped."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from evaopt.arrays import Bools, Floats, Ints
from evaopt.errors import InputError, warn
from evaopt.markets.declarations import REAL_TIME
from evaopt.scenarios.scenario import Scenario
from evaopt.scenarios.session_rows import fleet_profiles
from evaopt.study.horizon import Horizon

_NOISE = 1e-9  # relative differences below this are rounding

Profiles = Mapping[str, Floats]  # for each quantity, scenario × step


def reduce_scenarios(scenarios: Sequence[Scenario], horizon: Horizon, count: int, key: str) -> list[Scenario]:
    """Keep `count` of them, in their order. `key` is what messages call the setting."""
    if count >= len(scenarios):
        return list(scenarios)
    families = _families(scenarios)
    if count < (fewest := families.max() + 1):
        raise InputError(
            f"{key} is {count}, but each node before real time keeps a scenario of each pattern, which takes {fewest}. "
            f"Raise it to {fewest} or more, or use fewer nodes or patterns."
        )
    probabilities = np.array([scenario.probability for scenario in scenarios])
    profiles = _profiles(scenarios, horizon)
    distances = _distances(profiles, probabilities)
    distances[families[:, None] != families] = np.inf
    is_kept = _select(distances, probabilities, families, count)
    kept = np.flatnonzero(is_kept)
    heirs = np.where(is_kept, np.arange(len(scenarios)), kept[_first_least(distances[:, kept])])

    names = np.array([scenario.name for scenario in scenarios])
    warn(
        f"{key} keeps {count} of {len(scenarios)} scenarios. {_describe_moves(names, probabilities, heirs, is_kept)} "
        f"{_describe_extremes(names, profiles, is_kept)} A worst case over fewer scenarios flatters the plan."
    )
    inherited = np.bincount(heirs, probabilities)
    return [scenarios[place].changed(probability=float(inherited[place])) for place in kept.tolist()]


def scenario_distances(scenarios: Sequence[Scenario], horizon: Horizon) -> Floats:
    return _distances(_profiles(scenarios, horizon), np.array([each.probability for each in scenarios]))


def _families(scenarios: Sequence[Scenario]) -> Ints:
    """Probability may move only between scenarios that share their pattern and all their nodes before real time."""
    numbers: dict[tuple[str, ...], int] = {}
    keys = [
        (each.origin.get("pattern", ""), *(node for gate, node in sorted(each.nodes.items()) if gate != REAL_TIME))
        for each in scenarios
    ]
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _profiles(scenarios: Sequence[Scenario], horizon: Horizon) -> Profiles:
    """Those quantities in which the scenarios differ."""
    profiles = {name: np.array([each.series[name] for each in scenarios]) for name in scenarios[0].series}
    fleets = np.array([fleet_profiles(each.sessions, horizon) for each in scenarios])
    profiles |= {"plugged-in power": fleets[:, 0], "energy asked for": fleets[:, 1]}
    return {name: rows for name, rows in profiles.items() if np.ptp(rows, axis=0).max() > _NOISE * np.abs(rows).max()}


def _distances(profiles: Profiles, probabilities: Floats) -> Floats:
    """Each quantity is measured in its own standard deviation over the scenarios, so that all count alike."""
    points = [np.zeros((len(probabilities), 1))]
    for rows in profiles.values():
        centred = rows - probabilities @ rows
        points.append(centred / (np.sqrt(probabilities @ (centred**2).sum(axis=1)) or 1.0))
    return np.asarray(cdist(np.hstack(points), np.hstack(points)))


def _select(distances: Floats, probabilities: Floats, families: Ints, count: int) -> Bools:
    """Start from each family's most central scenario. Then add the one that most lowers the mean distance."""
    is_kept = np.zeros(len(families), dtype=bool)
    for family in range(families.max() + 1):
        members = np.flatnonzero(families == family)
        is_kept[members[_first_least(probabilities[members] @ distances[np.ix_(members, members)])]] = True
    nearest = distances[:, is_kept].min(axis=1)
    for _ in range(count - int(is_kept.sum())):
        chosen = _first_least(np.where(is_kept, np.inf, probabilities @ np.minimum(distances, nearest[:, None])))
        is_kept[chosen], nearest = True, np.minimum(nearest, distances[:, chosen])
    return is_kept


def _first_least(values: Floats) -> Ints:
    """Ties are common, and rounding must not settle them differently on another machine."""
    return np.asarray(np.argmax(values <= values.min(axis=-1, keepdims=True) * (1 + _NOISE), axis=-1))


def _describe_moves(names: np.ndarray, probabilities: Floats, heirs: Ints, is_kept: Bools) -> str:
    moves = []
    for heir in np.unique(heirs[~is_kept]):
        dropped = (heirs == heir) & ~is_kept
        moves.append(f"{', '.join(names[dropped])} ({probabilities[dropped].sum():.3g}) to {names[heir]}")
    return f"Dropped, and where their probability went: {'; '.join(moves)}."


def _describe_extremes(names: np.ndarray, profiles: Profiles, is_kept: Bools) -> str:
    lost: dict[str, list[str]] = {}
    for quantity, rows in profiles.items():
        means = rows.mean(axis=1)
        for record, values in {"highest mean": means, "lowest mean": -means, "highest peak": rows.max(axis=1)}.items():
            if values.max() - values[is_kept].max() > _NOISE * np.abs(rows).max():
                lost.setdefault(names[values.argmax()], []).append(f"{record} {quantity}")
    if not lost:
        return "The most extreme price and fleet days are all kept."
    days = "; ".join(f"{name} ({', '.join(records)})" for name, records in lost.items())
    return f"Extreme days are among them: {days}."
