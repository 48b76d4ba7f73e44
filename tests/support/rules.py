"""The limits of one car's stay, and the rules of the reserve products. Nothing here comes from evaopt."""

import math
from dataclasses import dataclass

ERCOT_ENDURANCE = {"reg_up": 0.5, "reg_down": 0.5, "rrs": 0.5, "ecrs": 1, "non_spin": 4}


@dataclass(frozen=True)
class Side:
    """A leg. `sign` is +1 for up and −1 for down; `share` and `price` name series."""

    sign: int
    factor: float = 1
    endurance: float = 0
    share: str | None = None
    price: str = "real_time"


@dataclass(frozen=True)
class Rule:
    name: str
    sides: tuple[Side, ...]
    gate: str = "day_ahead"
    multiplier: float = 3
    floor: float = 0
    min_kw: float = 0
    lot_kw: float = 0
    depots: tuple[str, ...] | None = None
    is_firm: bool = False


def ercot_rules(case):
    options = case.markets.get("ercot", {"products": []})
    endurance = options.get("endurance_hours", {})
    if not isinstance(endurance, dict):
        endurance = dict.fromkeys(options["products"], endurance)
    return [
        Rule(
            name,
            (Side(-1 if name.endswith("down") else 1, 1, (ERCOT_ENDURANCE | endurance)[name], f"{name}_share"),),
            multiplier=options.get("shortfall_multiplier", 3),
            floor=options.get("shortfall_floor", 0),
            min_kw=1000 * options["min_bid_mw"],
            lot_kw=1000 * options["bid_step_mw"],
        )
        for name in options["products"]
    ]


def called_share(case, day, side, step):
    return case.values(day, side.share)[step] if side.share else 0.0


def missing_price(case, day, rule, step):
    prices = [rule.multiplier * case.values(day, rule.name)[step], rule.floor]
    if f"{rule.name}_real_time" in day.series:
        prices.append(case.values(day, f"{rule.name}_real_time")[step])
    return max(prices)


def imbalance_prices(case, day, step):
    """What a MWh too many costs, and what a MWh too few brings back, fee included."""
    prices = [case.values(day, "real_time")[step]]
    if case.energy.get("imbalance", "dual") == "dual":
        prices.append(case.values(day, "day_ahead")[step])
    fee = case.energy.get("imbalance_fee", 0)
    return max(prices) + fee, min(prices) - fee


class Stay:
    """`slots` has the step and the plugged-in share of it, in the order in which the car meets them."""

    def __init__(self, case, car):
        self.car, settings = car, case.settings
        arrival, departure = round(car.arrival * 3600), round(car.departure * 3600)
        step, horizon = case.step_minutes * 60, round(case.hours * 3600)
        if case.edges == "wrap":
            begin, end = arrival, min(departure, arrival + horizon)
        else:
            begin, end = max(arrival, 0), min(departure, horizon)
        self.slots = [
            (number % len(case.steps), (min(end, (number + 1) * step) - max(begin, number * step)) / step)
            for number in range(begin // step, math.ceil(end / step))
        ]
        self.asked = car.energy_kwh * (end - begin) / (departure - arrival)
        self.start = car.arrival_soc * car.battery_kwh if car.battery_kwh else 0.0
        wanted = self.start + settings["charge_efficiency"] * min(self.asked, car.max_kw * (end - begin) / 3600)
        self.ceiling = max(settings["max_soc"] * car.battery_kwh, self.start) if car.battery_kwh else wanted
        self.floor = min(settings["min_soc"] * (car.battery_kwh or 0), self.start)
        self.target = min(wanted, self.ceiling)
