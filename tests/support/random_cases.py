"""Seeded small studies that mix the awkward features."""

from dataclasses import replace

import numpy as np

from support.cases import Car, Case, Day

# Minimum bid and step, in MW: any size, plain lots, a minimum between two lots, and a minimum alone.
BID_SIZES = [(0, 0), (0.02, 0.02), (0.05, 0.02), (0.04, 0)]
PRODUCTS = ["reg_up", "reg_down", "rrs", "ecrs", "non_spin", "ramp_up", "ramp_down"]


def random_case(seed, *, linear=False, day_count=3):
    """The seed cycles through step lengths, bid sizes, edges and a site limit, and draws the rest."""
    random = np.random.default_rng(seed)
    step_minutes = (60, 30, 15)[seed % 3]
    hours = {60: 5, 30: 3, 15: 2}[step_minutes]
    edges = "wrap" if seed % 5 in (1, 2) else "prorate"
    products = [str(name) for name in random.choice(PRODUCTS, size=random.integers(1, 4), replace=False)]
    min_bid_mw, bid_step_mw = BID_SIZES[0 if linear else seed % 4]
    fleet = {
        "charge_efficiency": float(random.choice([0.85, 0.95, 1])),
        "discharge_efficiency": float(random.choice([0.8, 0.9])),
        "min_soc": 0.25,
        "max_soc": 0.85,
        "wear_cost": float(random.choice([0, 5, 30])),
    }
    if seed % 7 in (0, 2, 5):
        fleet["site_limit_kw"] = float(random.integers(10, 45))
    energy = {
        "imbalance": str(random.choice(["dual", "single"])),
        "imbalance_fee": float(random.choice([0, 4, 15])),
        "position_minutes": int(random.choice([60, step_minutes])),
    }
    ercot = {
        "products": products,
        "endurance_hours": {name: 0.25 for name in products if name.startswith("ramp") or random.random() < 0.2},
        "shortfall_multiplier": float(random.choice([1.2, 3])),
        "shortfall_floor": float(random.choice([0, 70])),
        "min_bid_mw": min_bid_mw,
        "bid_step_mw": bid_step_mw,
    }
    optional = [name for name in ["real_time", *(f"{each}_real_time" for each in products)] if random.random() < 0.7]
    days = [
        Day(
            [random_car(random, hours, edges) for _ in range(random.integers(2, 5))],
            random_series(random, hours * 60 // step_minutes, products, optional),
            weight=int(random.integers(1, 6)),
        )
        for _ in range(day_count)
    ]
    start_minute = int(random.integers(60 // step_minutes)) * step_minutes
    return Case(days, hours, step_minutes, start_minute, edges, fleet, energy, {"ercot": ercot})


def random_car(random, hours, edges="prorate"):
    minutes = int(random.integers(0 if edges == "wrap" else -40, hours * 30))
    arrival = minutes // 60 if random.random() < 0.3 else minutes / 60
    length = int(random.integers(70, hours * 70)) / 60
    max_kw = float(random.choice([3.7, 7, 11]))
    energy_kwh = round(max_kw * length * random.choice([0, 0.2, 0.5, 0.8, 1.2], p=[0.1, 0.3, 0.3, 0.2, 0.1]), 2)
    car = Car(arrival, arrival + length, energy_kwh, max_kw, count=int(random.integers(3, 12)))
    if random.random() < 0.3:
        return replace(car, energy_kwh=energy_kwh or 1.0)  # only a known battery may ask for nothing
    return replace(
        car,
        battery_kwh=float(random.choice([20, 60])),
        arrival_soc=float(random.choice([0.1, 0.3, 0.5, 0.75, 0.95])),
        max_discharge_kw=float(random.choice([0, 0.5, 1, 1.5])) * max_kw,
    )


def random_series(random, step_count, products, optional=("real_time",)):
    def draw(low, high):
        return random.uniform(low, high, step_count).round(3)

    series = {"day_ahead": draw(-30, 120)}
    for name in products:
        series |= {name: draw(0, 90), f"{name}_share": draw(0, 0.4)}
    for name in optional:
        series[name] = series["day_ahead"] + draw(-40, 40) if name == "real_time" else draw(0, 200)
    return series


def with_prices_times(case, factors):
    """The same study with each scenario's prices multiplied."""

    def scaled(day, factor):
        series = {name: each if name.endswith("_share") else factor * each for name, each in day.series.items()}
        return replace(day, series=series)

    return replace(case, days=[scaled(day, factor) for day, factor in zip(case.days, factors, strict=True)])
