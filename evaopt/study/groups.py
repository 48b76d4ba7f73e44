"""A fleet's groups under each pattern, checked for completeness. Faults are ValueErrors that name the key."""

from collections.abc import Mapping
from typing import Any

from evaopt.errors import suggest
from evaopt.study.travel import CarModel, Group, Pattern, Trip, check_shares

DRIVING = ("travel_hours", "speed_kmh", "consumption_kwh_per_km")
_ENERGY = ("energy_kwh", "arrival_soc", "target_soc")
_STAYING = ("arrival_hour", "stay_hours", "departure_hour", *_ENERGY)
_FOR_ANY_GROUP = ("models", "labels", "unplanned_probability")
_RIVALS = {"stay_hours": "departure_hour", "departure_hour": "stay_hours"}


def groups_under(groups: Mapping[str, Group], pattern: Pattern) -> dict[str, Group]:
    """A pattern's own keys change every group that has them. Its `groups` then change one each."""
    if pattern.share is not None:
        raise ValueError("`share` is one group's. Write it as groups.NAME.share.")
    changed = dict(groups)
    for key, value in _given(pattern).items():
        if key in Group.model_fields:
            for part in [{name: trip} for name, trip in value.items()] if key == "trips" else [value]:
                takers = [name for name, group in groups.items() if _has(group, key, part)]
                if not takers:
                    what = f"trips.{next(iter(part))}" if key == "trips" else key
                    raise ValueError(f"no group has `{what}` to change. Remove it, or set it under groups.NAME.")
                changed |= {name: _changed(changed[name], {key: part}) for name in takers}
    for name, changes in (pattern.groups or {}).items():
        if name not in groups:
            raise ValueError(f"there is no group '{name}'. {suggest(name, groups)}")
        changed[name] = _changed(changed[name], _given(changes))
    return changed


def _given(table: Group | Trip) -> dict[str, Any]:
    return {key: value for key, value in table if value is not None}


def _has(group: Group, key: str, value: Any) -> bool:
    if key == "trips":
        return all(name in (group.trips or {}) for name in value)
    return key in _FOR_ANY_GROUP or getattr(group, key) is not None or (key in DRIVING and bool(group.trips))


def _changed(group: Group, changes: Mapping[str, Any]) -> Group:
    driving = {key: value for key, value in changes.items() if key in DRIVING}
    trips = {name: trip.model_copy(update=driving) for name, trip in (group.trips or {}).items()}
    for name, trip in changes.get("trips", {}).items():
        trips[name] = trips.get(name, trip).model_copy(update=_given(trip))
    dropped = {rival: None for key, rival in _RIVALS.items() if key in changes}
    labels = (group.labels or {}) | changes.get("labels", {})
    return group.model_copy(update={**dropped, **changes, "trips": trips or None, "labels": labels})


def check_groups(groups: Mapping[str, Group], models: Mapping[str, CarModel], max_kw: float | None) -> None:
    for name, group in groups.items():
        try:
            if group.share is None and len(groups) > 1:
                raise ValueError("there are several groups. Add its `share` of the cars.")
            (_check_trips if group.trips else _check_stays)(group)
            _check_models(group, models, max_kw)
        except ValueError as error:
            raise ValueError(f"groups.{name}: {error}") from None
    try:
        check_shares(group_shares(groups))
    except ValueError as error:
        raise ValueError(f"groups: {error}") from None


def group_shares(groups: Mapping[str, Group]) -> dict[str, float]:
    return {name: 1.0 if group.share is None else group.share for name, group in groups.items()}


def _check_stays(group: Group) -> None:
    given = _given(group)
    if odd := [key for key in (*DRIVING, "start_soc") if key in given]:
        raise ValueError(f"`{odd[0]}` is for trips. Add `trips`, or remove it.")
    if group.arrival_hour is None:
        raise ValueError("nothing says when its cars come. Add `arrival_hour`, or `trips`.")
    if sum(key in given for key in _RIVALS) != 1:
        raise ValueError("give one of `stay_hours` and `departure_hour`.")
    if group.stay_hours and group.stay_hours.value == 0:
        raise ValueError("stay_hours is 0. Make it positive.")
    energy = [key for key in _ENERGY if key in given]
    if len(energy) != 2 and energy != ["energy_kwh"]:
        raise ValueError("give `energy_kwh` alone, or two of `energy_kwh`, `arrival_soc` and `target_soc`.")


def _check_trips(group: Group) -> None:
    given = _given(group)
    if odd := [key for key in _STAYING if key in given]:
        raise ValueError(f"`{odd[0]}` is for stays, which follow from this group's trips. Remove it.")
    if group.start_soc is None:
        raise ValueError("cars with trips need a state of charge to begin with. Add `start_soc`.")
    trips = group.trips or {}
    for name, trip in trips.items():
        if trip.departure_hour is None:
            raise ValueError(f"trips.{name} does not say when it begins. Add `departure_hour`.")
        if missing := [key for key in DRIVING if key not in given and getattr(trip, key) is None]:
            raise ValueError(f"trips.{name} has no `{missing[0]}`. Add it there, or to the group.")
    if all(trip.plugs_in is False for trip in trips.values()):
        raise ValueError("no trip ends at a charger. Remove `plugs_in = false` from one.")


def _check_models(group: Group, models: Mapping[str, CarModel], max_kw: float | None) -> None:
    has_soc = any((group.arrival_soc, group.target_soc, group.start_soc))
    if group.models is None and has_soc:
        raise ValueError("a state of charge needs a battery. Add `models`, each with its `battery_kwh`.")
    if group.models is None and max_kw is None:
        raise ValueError("its cars have no charger. Add `models`, or set `max_kw` under [fleet].")
    for name in group.models or ():
        if name not in models:
            raise ValueError(f"there is no [fleet.models.{name}]. {suggest(name, models)}")
        if has_soc and models[name].battery_kwh is None:
            raise ValueError(f"a state of charge needs a battery. Add `battery_kwh` to [fleet.models.{name}].")
        if models[name].max_discharge_kw and not has_soc:
            raise ValueError(f"'{name}' has V2G, which needs a state of charge. Add `arrival_soc` or `target_soc`.")
