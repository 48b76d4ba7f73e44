"""Small studies as plain values, which can be written out for evaopt and read directly by the reference."""

import datetime as dt
import json
from dataclasses import dataclass, field

import pandas as pd

MIDNIGHT = dt.datetime(2024, 1, 9, tzinfo=dt.UTC)
ANY_SIZE = {"min_bid_mw": 0, "bid_step_mw": 0}


@dataclass(frozen=True)
class Car:
    arrival: float  # hours from the start of the horizon
    departure: float
    energy_kwh: float
    max_kw: float
    count: float = 1
    battery_kwh: float | None = None
    arrival_soc: float | None = None
    max_discharge_kw: float = 0
    depot: str = "north"


@dataclass(frozen=True)
class Day:
    """A scenario. A series is one number for each step, or one for all of them."""

    cars: list[Car]
    series: dict
    weight: float = 1
    nodes: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Case:
    days: list[Day]
    hours: float
    step_minutes: int = 60
    start_minute: int = 0
    edges: str = "prorate"
    fleet: dict = field(default_factory=dict)
    energy: dict = field(default_factory=dict)
    markets: dict = field(default_factory=dict)  # all but energy

    @property
    def dt(self):
        return self.step_minutes / 60

    @property
    def steps(self):
        return range(round(self.hours / self.dt))

    @property
    def names(self):
        return [f"s{number}" for number in range(len(self.days))]

    @property
    def probabilities(self):
        return [day.weight / sum(each.weight for each in self.days) for day in self.days]

    @property
    def settings(self):
        """The fleet's options, with the lossless values for those that the case leaves out."""
        plain = {"charge_efficiency": 1, "discharge_efficiency": 1, "min_soc": 0, "max_soc": 1, "wear_cost": 0}
        return plain | self.fleet

    def time(self, hours):
        return MIDNIGHT + dt.timedelta(minutes=self.start_minute, seconds=round(hours * 3600))

    def period(self, step, minutes=60):
        return (self.start_minute + step * self.step_minutes) // minutes

    def values(self, day, name):
        given = day.series.get(name, day.series["day_ahead"]) if name == "real_time" else day.series[name]
        return [float(each) for each in given] if hasattr(given, "__len__") else [float(given)] * len(self.steps)

    def write(self, folder):
        """Write the study's files, and return the path of its TOML."""
        prices, sessions, tree = [], [], []
        for name, day, probability in zip(self.names, self.days, self.probabilities, strict=True):
            tree.append({"scenario": name, "probability": probability, **day.nodes})
            for step in self.steps:
                values = {key: self.values(day, key)[step] for key in day.series}
                prices.append({"scenario": name, "time": self.time(step * self.dt).isoformat(), **values})
            for car in day.cars:
                stay = {key: self.time(getattr(car, key)).isoformat() for key in ("arrival", "departure")}
                sessions.append({"scenario": name, **vars(car), **stay})
        pd.DataFrame(prices).to_csv(folder / "prices.csv", index=False)
        pd.DataFrame(tree).to_csv(folder / "tree.csv", index=False)
        pd.DataFrame(sessions, columns=["scenario", *Car.__annotations__]).to_csv(folder / "sessions.csv", index=False)
        start = self.time(0).replace(tzinfo=None).isoformat()
        tables = {
            "horizon": {"start": start, "timezone": "UTC"}
            | {"hours": self.hours, "step_minutes": self.step_minutes, "edges": self.edges},
            "fleet": {"sessions": "sessions.csv", **self.settings},
            "prices": {"files": ["prices.csv"]},
            "scenarios": {"tree": "tree.csv"},
            "markets.energy": {"imbalance": "dual", "imbalance_fee": 0} | self.energy,
            **{f"markets.{name}": options for name, options in self.markets.items()},
        }
        lines = ['name = "small"']
        for table, keys in tables.items():
            lines += [f"[{table}]", *(f"{key} = {_toml(value)}" for key, value in keys.items())]
        (folder / "study.toml").write_text("\n".join(lines) + "\n")
        return folder / "study.toml"


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(value)


def one_day(cars, hours, series, **options):
    return Case([Day(cars, series)], hours, **options)
