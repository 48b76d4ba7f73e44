"""Generate the synthetic prices and charging sessions of the bundled study `demo`.

    python scenarios/make_demo.py [FOLDER]

Nothing here is measured. The shapes only resemble a Texan summer and an office car park.
"""

import csv
import datetime as dt
import math
import random
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from zoneinfo import ZoneInfo

SEED = 1
FOLDER = Path(__file__).parent / "evaopt_studies" / "demo"
ZONE = ZoneInfo("America/Chicago")
FIRST_DAY = dt.date(2024, 7, 1)
DAY_COUNT = 49
EARLIER_DAY_COUNT = 119  # with these, 100 working days can be held out, which an interval of CVaR at 0.9 needs
SPRING_FORWARD = dt.date(2024, 3, 10)  # the clocks skip 02:00

SCARCE_DAY_SHARE = 0.15  # hot days, on which afternoon prices spike
QUIET_DAY_SHARE = 0.15  # working days on which most drivers stay at home
V2G_SHARE = 0.35

Row = dict[str, object]


class Dice:
    """Draws made from `random()` alone, the one method whose sequence Python keeps from version to version."""

    def __init__(self, seed: int) -> None:
        self._random = random.Random(seed).random

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * self._random()

    def near(self, middle: float, reach: float) -> float:
        return middle + reach * (self._random() - self._random())

    def chance(self, probability: float) -> bool:
        return self._random() < probability

    def one_of(self, *choices: float) -> float:
        return choices[int(len(choices) * self._random())]


def bump(hour: int, peak_hour: float, width_hours: float) -> float:
    return math.exp(-(((hour - peak_hour) / width_hours) ** 2))


def stamp(day: dt.date, hour: float) -> str:
    midnight = dt.datetime.combine(day, dt.time(), ZONE)
    return (midnight + dt.timedelta(minutes=round(60 * hour))).isoformat(timespec="minutes")


def prices(day: dt.date, dice: Dice) -> Iterator[Row]:
    level = dice.near(1, 0.25)
    scarcity = dice.between(1, 2) if dice.chance(SCARCE_DAY_SHARE) else 0
    surprise = dice.near(1, 0.6)  # how real time turns out against the day-ahead market
    for hour in range(24):
        if day == SPRING_FORWARD and hour == 2:
            continue
        afternoon = bump(hour, 17, 3)
        day_ahead = level * (24 + 8 * bump(hour, 8, 2) - 7 * bump(hour, 12, 2.5) + 45 * afternoon * (1 + scarcity))
        day_ahead *= dice.near(1, 0.1)
        yield {
            "time": stamp(day, hour),
            "day_ahead": f"{day_ahead:.2f}",
            "real_time": f"{day_ahead * surprise * dice.near(1, 0.3) + 90 * scarcity * afternoon:.2f}",
            "reg_up": f"{level * (7 + 22 * afternoon * (1 + scarcity)) * dice.near(1, 0.3):.2f}",
            "reg_down": f"{level * (6 + 9 * bump(hour, 11, 3)) * dice.near(1, 0.3):.2f}",
            "reg_up_share": f"{dice.near(0.15, 0.1):.2f}",
            "reg_down_share": f"{dice.near(0.2, 0.12):.2f}",
        }


def sessions(day: dt.date, dice: Dice) -> Iterator[Row]:
    is_quiet = day.weekday() >= 5 or dice.chance(QUIET_DAY_SHARE)
    car_count = round(dice.near(5, 2) if is_quiet else dice.near(12, 3))
    for car in range(1, car_count + 1):
        arrival_hour = dice.near(8.5, 2.5)
        stay_hours = dice.near(9, 3)
        max_kw = dice.one_of(7.2, 7.2, 11)
        yield {
            "id": f"synthetic-{day:%m%d}-{car:02}",
            "arrival": stamp(day, arrival_hour),
            "departure": stamp(day, arrival_hour + stay_hours),
            "energy_kwh": f"{dice.near(16, 11):.1f}",
            "max_kw": max_kw,
            "battery_kwh": dice.one_of(60, 75, 90),
            "arrival_soc": f"{dice.between(0.25, 0.5):.2f}",
            "max_discharge_kw": max_kw if dice.chance(V2G_SHARE) else 0,
        }


def write(path: Path, rows: Iterable[Row]) -> None:
    table = list(rows)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(table[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(table)


def main(folder: Path) -> None:
    dice = Dice(SEED)
    price_rows: list[Row] = []
    session_rows: list[Row] = []
    # The earlier days are drawn last, so that their number does not change the days that the plans are fitted to.
    for offsets in (range(DAY_COUNT), range(-EARLIER_DAY_COUNT, 0)):
        days = [FIRST_DAY + dt.timedelta(days=offset) for offset in offsets]
        price_rows[:0] = [row for day in days for row in prices(day, dice)]
        session_rows[:0] = [row for day in days for row in sessions(day, dice)]
    folder.mkdir(parents=True, exist_ok=True)
    write(folder / "synthetic_prices.csv", price_rows)
    write(folder / "synthetic_sessions.csv", session_rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else FOLDER)
