"""Write a small synthetic result of each kind, in the present format, for later versions of evaopt to read.

    python tests/results/make_stored.py

Run it once for each new format version. Files that exist are left alone, since they stand for what users have.

Each day a car wants 10 kWh at up to 10 kW, in two hours that cost 100 and then 20 per MWh. In the listed study's second
scenario it wants 6 kWh.
"""

import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

import evaopt
from evaopt.results.storage.file import FORMAT_VERSION

STORED = Path(__file__).parent / "stored"
TITLE, SCENARIOS, CAR = "Åre, dépôt 1 (synthetic)", ["très froid, sec", "mild día"], "Zoë, no. 1"
INVEST = {"population": 1000, "participation": [[0, 0.5], [0.1, 0]], "tariffs": [0.04, 0.06], "years": 2}
INVEST |= {"cost_per_car": 30, "cost_per_kw": 1, "discount_rate": 0, "weeks": 1, "scenarios": 1}
INVEST |= {"other_approaches": [], "sensitivities": []}


def study(hours, fleet, **tables):
    horizon = {"start": "2023-01-16T00:00:00", "timezone": "UTC", "hours": hours}
    common = {"name": TITLE, "currency": "EUR", "horizon": horizon, "prices": {"files": "prices.csv"}}
    markets = {"energy": {"imbalance_fee": 5}}
    return common | {"fleet": fleet | {"max_kw": 10}, "markets": markets} | tables


def main(folder):
    times = pd.date_range("2023-01-02", periods=24 * 364, freq="h", tz="UTC", name="time")
    pd.DataFrame({"day_ahead": [100, 20, *[50] * 22] * 364}, index=times).to_csv(folder / "prices.csv")
    stay = {"id": CAR, "arrival": "2023-01-16T00:00", "departure": "2023-01-16T02:00"}
    pd.DataFrame({"scenario": SCENARIOS, **stay, "energy_kwh": [10, 6]}).to_csv(folder / "cars.csv", index=False)
    pd.DataFrame({"scenario": SCENARIOS, "probability": [0.75, 0.25]}).to_csv(folder / "tree.csv", index=False)
    load = partial(evaopt.Study.model_validate, context={"folder": folder})
    listed = load(study(2, {"sessions": "cars.csv"}, scenarios={"tree": "tree.csv"}))
    fleet = {"cars": 1, "groups": {"home": {"arrival_hour": 0, "stay_hours": 2, "energy_kwh": 10}}}
    drawn = load(study(24, fleet, scenarios={"count": 2}, invest=INVEST))
    approaches = ["stochastic", "direct"]
    jobs = {
        "plan": partial(evaopt.solve, listed, method="ef"),
        "comparison": partial(evaopt.compare, listed, method="ef", approaches=approaches),
        "backtest": partial(evaopt.backtest, drawn, "2023-01-16", "2023-01-17", approaches=approaches),
        "investment": partial(evaopt.invest, drawn),
    }
    for kind, job in jobs.items():
        if not (path := STORED / f"v{FORMAT_VERSION}-{kind}.nc").exists():
            job(out=path)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
