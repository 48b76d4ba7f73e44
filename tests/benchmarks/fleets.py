"""Seeded synthetic studies for benchmarks: cars that all differ, with V2G, energy and regulation."""

from pathlib import Path

import numpy as np
import pandas as pd

START = pd.Timestamp("2024-07-15T12:00:00", tz="America/Chicago")
STUDY = """\
name = "{cars} cars x {scenarios} scenarios"
[horizon]
start = 2024-07-15T12:00:00
timezone = "America/Chicago"
hours = 24
step_minutes = 60
[fleet]
sessions = "sessions.csv"
max_soc = 0.95
[prices]
files = ["prices.csv"]
[scenarios]
tree = "tree.csv"
[markets.energy]
imbalance_fee = 5
[markets.ercot]
products = ["reg_up", "reg_down"]
min_bid_mw = 0
bid_step_mw = 0
"""


def draw_sessions(rng, cars):
    arrival_hours = np.clip(rng.normal(6, 2, cars), 0, 12)
    departure_hours = np.minimum(arrival_hours + np.clip(rng.normal(11.5, 2.5, cars), 2, None), 24)
    max_kw = rng.choice([3.7, 7.4, 11.0], cars)
    return pd.DataFrame(
        {
            "arrival": (START + pd.to_timedelta(arrival_hours, "h")).round("min"),
            "departure": (START + pd.to_timedelta(departure_hours, "h")).round("min"),
            "energy_kwh": (4 + 7.5 * rng.weibull(1.5, cars)).round(2),
            "max_kw": max_kw,
            "max_discharge_kw": max_kw,
            "battery_kwh": rng.choice([40, 60, 80], cars),
            "arrival_soc": rng.uniform(0.2, 0.6, cars).round(3),
        }
    )


def draw_prices(rng):
    hour = np.arange(24)
    day_ahead = (38 + 18 * np.cos((hour - 6) * np.pi / 12)) * rng.lognormal(0, 0.15) * rng.lognormal(0, 0.12, 24)
    return pd.DataFrame(
        {
            "time": START + pd.to_timedelta(hour, "h"),
            "day_ahead": day_ahead,
            "real_time": day_ahead * rng.lognormal(0, 0.3, 24),
            "reg_up": 12 * rng.lognormal(0, 0.5, 24),
            "reg_down": 9 * rng.lognormal(0, 0.5, 24),
            "reg_up_share": rng.uniform(0.08, 0.32, 24),
            "reg_down_share": rng.uniform(0.12, 0.36, 24),
        }
    )


def write_study(folder: Path, cars: int, scenarios: int, seed: int = 1) -> Path:
    rng = np.random.default_rng(seed)
    names = [f"s{number}" for number in range(scenarios)]
    folder.mkdir(parents=True, exist_ok=True)
    pd.concat(draw_prices(rng).assign(scenario=name) for name in names).to_csv(folder / "prices.csv", index=False)
    sessions = pd.concat(draw_sessions(rng, cars).assign(scenario=name) for name in names)
    sessions.to_csv(folder / "sessions.csv", index=False)
    pd.DataFrame({"scenario": names, "probability": 1 / scenarios}).to_csv(folder / "tree.csv", index=False)
    (folder / "study.toml").write_text(STUDY.format(cars=cars, scenarios=scenarios))
    return folder / "study.toml"
