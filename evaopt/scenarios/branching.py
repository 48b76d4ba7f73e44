"""Splitting drawn scenarios into nodes at each gate, by the series that are public and the cars that have come."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.cluster.vq import kmeans, vq

from evaopt.arrays import Floats, Ints
from evaopt.errors import InputError, suggest, warn
from evaopt.markets.declarations import REAL_TIME, Series
from evaopt.markets.timetable import Closing, Timetable
from evaopt.scenarios.gates import ROOT
from evaopt.scenarios.placing import Branching, Sighting, View
from evaopt.scenarios.scenario import Scenario
from evaopt.study.schema import Study

# A node of few days all but tells the plan which day it is, and flatters it.
_DAYS_PER_BRANCH = 8
_FEWEST_DAYS = 5
_MOST_BRANCHES = 3
_STARTS = 40
_NOISE = 1e-9  # relative differences below this are rounding


@dataclass(frozen=True, eq=False)
class _Days:
    """Scenarios, and the days that they were drawn from. Drawing a day again does not make it two."""

    sightings: Sequence[Sighting]
    sources: Ints  # a row for each: the number of its prices, and of its cars, as far as those are drawn and seen

    def count(self, rows: Ints) -> int:
        return min(len(np.unique(own)) for own in self.sources[rows].T)

    def distinct(self, rows: Ints) -> Self:
        kept = rows[np.unique(self.sources[rows], axis=0, return_index=True)[1]]
        return replace(self, sightings=[self.sightings[row] for row in kept], sources=self.sources[kept])


def branch(
    study: Study, scenarios: Sequence[Scenario], timetable: Timetable, drawn: Sequence[Series]
) -> tuple[list[Scenario], list[Branching]]:
    """The scenarios at their nodes. Those that a tree file gave them stay, and may split at the gates that follow."""
    sightings = [Sighting(each.series, partial(getattr, each, "sessions")) for each in scenarios]
    views = {closing.name: _view(closing, timetable, drawn) for closing in timetable.closings}
    main = _main_closings(timetable, sightings)
    chosen = _choices(study, timetable, views, main)
    prices, cars = _sources(scenarios, drawn)
    columns = {gate: [each.nodes[gate] for each in scenarios] for gate in views}
    sizes = [1, *(len(set(labels)) for labels in columns.values())]
    listed = max((place for place, (before, after) in enumerate(pairwise(sizes), 1) if after > before), default=0)
    seeing = [
        each.name for each in main.values() if views[each.name].cars_by is not None and chosen.get(each.name) != 1
    ]
    early = timetable.names[: max(map(timetable.names.index, seeing), default=0)]
    branchings, seen_before = [], 0
    labels = [[ROOT] * len(scenarios), *columns.values()][listed]
    for gate, view in list(views.items())[listed:]:
        parents, labels, count = np.array(labels), labels.copy(), chosen.get(gate)
        sources = [prices] if view.cars_by is None else [prices, cars] if prices.any() else [cars]
        days = _Days(sightings, np.column_stack(sources))
        days_per_branch = _DAYS_PER_BRANCH * (2 if gate in early else 1)  # leave days for a gate that sees more cars
        has_news = view.size > seen_before or view.cars_by is not None
        for parent in np.unique(parents).tolist() if (count or 1 + has_news) > 1 else ():
            rows = np.flatnonzero(parents == parent)
            most = count or min(days.count(rows) // days_per_branch, _MOST_BRANCHES)
            if most > 1 and (branching := _split(gate, parent, view, days.distinct(rows), most, bool(count))):
                branchings.append(branching)
                for row in rows:
                    labels[row] = branching.node_of(sightings[row])
        if count and count > 1:
            day_counts = [days.count(np.flatnonzero(np.array(labels) == label)) for label in set(labels)]
            _warn_of_choice(f"{study.label}: scenarios.branches.{gate}", day_counts, count * len(set(parents)), view)
        columns[gate], seen_before = labels, view.size
    nodes = [{gate: own[row] for gate, own in columns.items()} for row in range(len(scenarios))]
    return [each.changed(nodes={**each.nodes, **own}) for each, own in zip(scenarios, nodes, strict=True)], branchings


def _view(closing: Closing, timetable: Timetable, drawn: Sequence[Series]) -> View:
    steps = {each.name: timetable.is_public(each, closing.at) for each in sorted(drawn, key=lambda each: each.name)}
    has_begun = closing.at > timetable.horizon.start
    return View({name: own for name, own in steps.items() if own.any()}, closing.at if has_begun else None)


def _sources(scenarios: Sequence[Scenario], drawn: Sequence[Series]) -> tuple[Ints, Ints]:
    """For each scenario, a number for its day of prices and one for its day of cars."""
    values = np.array([np.concatenate([[0.0], *(each.series[own.name] for own in drawn)]) for each in scenarios])
    kinds = np.unique(values, axis=0, return_inverse=True)[1]
    price_days = np.unique([each.origin.get("price_day", "") for each in scenarios], return_inverse=True)[1]
    prices = np.unique(np.c_[kinds, price_days * kinds.any()], axis=0, return_inverse=True)[1]
    return prices, np.unique([each.origin.get("charging_day", each.name) for each in scenarios], return_inverse=True)[1]


def _main_closings(timetable: Timetable, sightings: Sequence[Sighting]) -> dict[str, Closing]:
    """Where each gate first branches. Of many closings, an early one would use up the days on next to no news."""
    main = {}
    for gate, by_step in timetable.by_step.items():
        main[gate], inside = by_step[-1], [each for each in dict.fromkeys(by_step) if each.at > timetable.horizon.start]
        if len(inside) > 1:
            asked_kwh = np.sum([[day.arrived(each.at)[0] for each in inside] for day in sightings], axis=0)
            main[gate] = inside[int(np.argmax(asked_kwh >= (asked_kwh[0] + asked_kwh[-1]) / 2))]
    return main


def _choices(
    study: Study, timetable: Timetable, views: Mapping[str, View], main: Mapping[str, Closing]
) -> dict[str, int]:
    """How many branches each closing has, where that is not left to the days."""
    given = study.scenarios.branches
    chosen = {
        each.name: 1
        for each in timetable.closings
        if each.at < main[each.gate].at or (each.at > main[each.gate].at and each.gate in given)
    }
    for gate, count in given.items():
        key, closing = f"{study.label}: scenarios.branches.{gate}", main[gate].name if gate in main else gate
        if gate == REAL_TIME:
            raise InputError(f"{key}: real time always has a node for each scenario. Remove it, and set `count`.")
        if closing not in views:
            raise InputError(f"{key}: this study has no such gate. {suggest(gate, {**main, **views})}")
        if count > 1 and not len(views[closing].quantity):
            raise InputError(
                f"{key}: no series of the files is public before this gate, so it cannot branch. Remove it."
            )
        chosen[closing] = count
    return chosen


def _warn_of_choice(key: str, day_counts: Sequence[int], wanted: int, view: View) -> None:
    if lone := day_counts.count(1):
        what = "prices" if view.cars_by is None else "prices or cars"
        warn(
            f"{key} leaves {lone} of {len(day_counts)} nodes with the {what} of a single day. A plan knows the future "
            "there, which flatters it. Lower it, or raise scenarios.count."
        )
    if len(day_counts) < wanted:
        warn(f"{key}: the days differ too little by then for {wanted} nodes, so the gate has {len(day_counts)}.")


def _split(gate: str, parent: str, view: View, days: _Days, most: int, is_chosen: bool) -> Branching | None:
    values = np.array([view.of(day) for day in days.sightings])
    usual = np.median(values, axis=0)
    spread = (np.bincount(view.quantity, np.abs(values - usual).mean(axis=0)) / np.bincount(view.quantity))[
        view.quantity
    ]
    unsplit = Branching(
        gate, parent, view, usual, np.where(spread > _NOISE * abs(usual), spread, np.inf), (), np.empty(0)
    )
    points = np.array([unsplit.features(day) for day in days.sightings])
    for branches in range(min(most, len(np.unique(points, axis=0))), 1, -1):
        centres = _cluster(points, days, branches)
        if is_chosen or _sizes(points, days, centres).min() >= _FEWEST_DAYS:
            centres = centres[np.argsort(centres @ view.weights, kind="stable")]  # from low values to high
            stem = "n" if parent == ROOT else f"{parent}."
            labels = tuple(f"{stem}{number + 1}" for number in range(len(centres)))
            return replace(unsplit, labels=labels, centres=centres)
    return None


def _cluster(points: Floats, days: _Days, count: int) -> Floats:
    """The centres with the least distance, among those whose smallest node is large enough or else largest."""
    distinct, stream = np.unique(points, axis=0), np.random.default_rng(0)
    starts = [stream.choice(distinct, count, replace=False) for _ in range(_STARTS)]
    # k-means may drift towards an outlier, so its starts compete too, as does an even cut along the main direction.
    direction = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2][0]
    slices = np.array_split(points[np.argsort(points @ direction, kind="stable")], count)
    starts.append(np.array([np.median(part, axis=0) for part in slices]))

    def merit(centres: Floats) -> tuple[int, int, float]:
        sizes = _sizes(points, days, centres)
        scatter = float((vq(points, centres)[1] ** 2).sum())
        return int(np.count_nonzero(sizes)), min(int(sizes.min()), _FEWEST_DAYS), -scatter

    return max([*(kmeans(points, start)[0] for start in starts), *starts], key=merit)


def _sizes(points: Floats, days: _Days, centres: Floats) -> Ints:
    nearest = vq(points, centres)[0]
    return np.array([days.count(np.flatnonzero(nearest == node)) for node in range(len(centres))])
