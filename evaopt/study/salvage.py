"""What is left of an invalid study without its faulty keys: enough to look for further problems, never to solve."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from evaopt.study.problems import InvalidStudyError
from evaopt.study.schema import Study

_MOST_ROUNDS = 5


def salvage(error: InvalidStudyError) -> Study | None:
    for _ in range(_MOST_ROUNDS):
        if not isinstance(tables := error.tables, Mapping):
            return None
        for place in error.places:
            tables = _without(tables, place)
        try:
            return Study.model_validate(_with_stand_ins(tables, error.places), context=error.context)
        except InvalidStudyError as further:
            error = further
    return None


def _without(table: Mapping[str, Any], place: Sequence[str | int]) -> dict[str, Any]:
    rest = dict(table)
    if len(place) > 1 and isinstance(inner := rest.get(str(place[0])), Mapping):
        rest[str(place[0])] = _without(inner, place[1:])
    elif place:
        rest.pop(str(place[0]), None)
    return rest


def _with_stand_ins(tables: Mapping[str, Any], places: Sequence[Sequence[str | int]]) -> dict[str, Any]:
    """A study needs a horizon and a fleet, and its files can be read whatever those are."""
    fleet = {"max_kw": 1e3, **tables.get("fleet", {})}
    if not fleet.get("sessions") and ("fleet",) in places:
        fleet = {"sessions": pd.DataFrame(columns=["arrival", "departure", "energy_kwh"])}
    horizon = {"start": "2024-01-01T00:00:00", "timezone": "UTC", **tables.get("horizon", {})}
    return {**tables, "horizon": horizon, "fleet": fleet}
