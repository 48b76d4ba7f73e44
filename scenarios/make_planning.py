"""Generate the synthetic year of prices that the bundled studies `aldik-2018` and `muqbel-2024` share.

    python scenarios/make_planning.py [FOLDER]

Nothing here is measured. It only resembles a quiet year in Texas: cheap gas, hot afternoons and a few scarce days.
"""

import datetime as dt
import gzip
import sys
from collections.abc import Iterator
from pathlib import Path
from zoneinfo import ZoneInfo

from make_demo import Dice, bump

SEED = 1
FOLDER = Path(__file__).parent / "evaopt_studies"
STUDIES = ("aldik-2018", "muqbel-2024")
FILE = "synthetic_prices.csv.gz"
ZONE = ZoneInfo("America/Chicago")
START = dt.datetime(2018, 1, 1, tzinfo=ZONE).astimezone(dt.UTC)
DAY_COUNT = 364


def lines(dice: Dice) -> Iterator[str]:
    yield "time,day_ahead,real_time,reg_up,reg_down,rrs"
    weather = 0.0
    for day in range(DAY_COUNT):
        summer, weather = bump(day, 210, 55), 0.8 * weather + dice.near(0, 0.2)
        level, surprise = 1 + weather, dice.near(1, 0.4)
        scarcity = dice.between(1, 5) if dice.chance(0.01 + 0.08 * summer) else 0
        for elapsed in range(24):
            time = START + dt.timedelta(days=day, hours=elapsed)
            hour = time.astimezone(ZONE).hour
            peak = summer * bump(hour, 16, 3) + (1 - summer) * 0.4 * (bump(hour, 7, 1.5) + bump(hour, 18.5, 2))
            peak += scarcity * bump(hour, 16.5, 2)
            day_ahead = level * (23 - 6 * bump(hour, 3, 3) + 32 * peak) * dice.near(1, 0.1)
            prices = (
                day_ahead,
                day_ahead * surprise * dice.near(1, 0.3),
                level * (5 + 20 * peak) * dice.near(1, 0.4),
                level * (4 + 5 * bump(hour, 0, 3) + 5 * bump(hour, 23, 2)) * dice.near(1, 0.4),
                level * (7 + 24 * peak) * dice.near(1, 0.3),
            )
            yield ",".join([f"{time:%Y-%m-%dT%H:%M}Z", *(f"{price:.1f}" for price in prices)])


def main(folder: Path) -> None:
    packed = gzip.compress("".join(f"{line}\n" for line in lines(Dice(SEED))).encode(), mtime=0)
    for name in STUDIES:
        (folder / name).mkdir(parents=True, exist_ok=True)
        (folder / name / FILE).write_bytes(packed)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else FOLDER)
