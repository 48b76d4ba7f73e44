import datetime as dt
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from evaopt.errors import InputError
from evaopt.study.schema import FleetOptions, Study


def study(**changes):
    tables = {"horizon": {"start": "2024-07-15T00:00", "timezone": "America/Chicago"}, "fleet": {"sessions": "s.csv"}}
    for key, value in changes.items():
        tables[key] = {**tables.get(key, {}), **value} if isinstance(value, dict) else value
    return Study(**tables)


def test_defaults():
    plain = study()
    assert (plain.seed, plain.currency, plain.scenarios.history_days) == (0, None, 56)
    assert isinstance(plain.fleet, FleetOptions)
    assert plain.fleet.sessions[0].source.path == Path.cwd() / "s.csv"


@pytest.mark.parametrize(
    ("horizon", "start_utc", "steps"),
    [
        ({}, "2024-07-15T05:00Z", 24),
        ({"start": dt.date(2024, 11, 3), "hours": 25, "step_minutes": 30}, "2024-11-03T05:00Z", 50),
        ({"start": "2024-11-03T01:00-06:00", "hours": 0.75, "step_minutes": 15}, "2024-11-03T07:00Z", 3),
        ({"timezone": "Asia/Kolkata"}, "2024-07-14T18:30Z", 24),
    ],
)
def test_horizon_resolves_to_utc(horizon, start_utc, steps):
    resolved = study(horizon=horizon).horizon.resolve()
    assert (resolved.start, resolved.step_count) == (pd.Timestamp(start_utc), steps)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"horizon": {"start": "2024-03-10T02:00"}}, "clocks skip"),
        ({"horizon": {"start": "2024-11-03T01:00"}}, "twice.*01:00:00-05:00 or .*01:00:00-06:00"),
        ({"horizon": {"start": "2024-07-15T00:00Z"}}, "not local time"),
        ({"horizon": {"start": "2024-07-15T00:30"}}, "60-minute boundary"),
        ({"horizon": {"start": 20240715}}, "not a time"),
        ({"horizon": {"start": "0024-07-15T00:00"}}, "Check the year"),
        ({"horizon": {"hours": 1.5}}, "whole number of 60-minute steps"),
        ({"horizon": {"step_minutes": 20}}, "horizon.step_minutes: should be 15, 30 or 60, but is 20"),
        ({"horizon": {"timezone": "America/Chicgo"}}, "Did you mean 'America/Chicago'"),
        ({"horizon": {"timezone": ""}}, "Give a name such as"),
        ({"horizon": {"timezone": "America/Houston"}}, "Give a name such as"),
        ({"fleet": {"scael": 2}}, "fleet.scael: unknown key. Did you mean 'scale'"),
        ({"fleet": {"scale": True}}, "should be a number"),
        ({"fleet": {"scale": float("nan")}}, "fleet.scale"),
        ({"fleet": {"seed": 1}}, "above the first table"),
        ({"fleet": {"count": 1}}, r"under \[scenarios\]"),
        ({"fleet": {"min_soc": 0.9, "max_soc": 0.5}}, "above max_soc"),
        ({"fleet": {"sessions": []}}, "at least one file"),
        ({"fleet": {"sessions": ["a.csv", "./a.csv"]}}, "listed twice"),
        ({"prices": {"files": ["a", {"path": "b", "colums": {}}]}}, r"files \(entry 2\).colums.*mean 'columns'"),
        ({"scenarios": {"tree": "t.csv", "count": 3}}, "not both"),
        ({"risk": {"reliability": 90}}, "risk.reliability"),
        ({"risk": {"alpha": 1}}, "risk.alpha"),
        ({"markets": {"energy": 1}}, "markets.energy: should be a table"),
    ],
)
def test_bad_values_name_the_key(changes, message):
    with pytest.raises(InputError, match=message):
        study(**changes)


def test_toml_round_trip():
    built = study(
        name='Å "quoted"\nname',
        prices={"files": [Path("p.csv"), {"path": "q.csv", "timezone": "UTC", "columns": {"time": "Hour ending"}}]},
        scenarios={"tree": "t.csv"},
        constants={"odd name": 1e-7},
        markets={"a": {}, "b": {"on": True, "hours": {"x": 2}, "products": ["x"]}},
    )
    assert built.text == built.to_toml()
    assert Study(**tomllib.loads(built.text)) == built
