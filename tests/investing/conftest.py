"""A year small enough to value in the head.

Each car takes 10 kWh at up to 10 kW between 00:00 and 02:00, when energy costs 100 and then 20 per MWh, and 50 for the
rest of the day. It waits, and pays 0.20 a day. The year has 364 days.
"""

import numpy as np
import pandas as pd
import pytest

import evaopt

DAY_AHEAD = [100, 20, *[50] * 22]
STAY = {"arrival_hour": 0, "stay_hours": 2, "energy_kwh": 10}
INVEST = {
    "population": 1000,
    "max_participation": 0.5,
    "max_tariff": 0.1,
    "tariffs": [0, 0.02, 0.04, 0.06, 0.08, 0.1],
    "cost_per_car": 30,
    "cost_per_kw": 1,
    "years": 2,
    "discount_rate": 0,
    "weeks": 1,
    "scenarios": 2,
    "other_approaches": [],
    "sensitivities": [],
}


@pytest.fixture
def make_study(tmp_path):
    def make(*, series=None, fleet=None, invest=None, days=364, **tables):
        columns = {name: np.resize(values, 24 * days) for name, values in (series or {"day_ahead": DAY_AHEAD}).items()}
        times = pd.date_range("2023-01-02", periods=24 * days, freq="h", tz="UTC", name="time")
        pd.DataFrame(columns, index=times).to_csv(tmp_path / "prices.csv")
        return evaopt.Study.model_validate(
            {
                "horizon": {"start": "2023-01-09T00:00:00", "timezone": "UTC"},
                "fleet": {"cars": 1, "max_kw": 10, "groups": {"home": STAY}} | (fleet or {}),
                "prices": {"files": [tmp_path / "prices.csv"]},
                "markets": {"energy": {}},
                "invest": INVEST | (invest or {}),
            }
            | tables
        )

    return make
