import numpy as np
import pandas as pd
import pytest

import evaopt
from support.slow import slow


def test_a_battery_for_one_cheap_and_one_dear_hour_has_an_hour_of_energy(make_study):
    """Starting half full, 1 kW and 1 kWh buy 0.5 at 0, sell 1 at 200 and buy 0.5 back at 100."""
    storage = {"cost_per_kw": 10, "cost_per_kwh": 30, "budget": 4000, "efficiency": 1, "min_soc": 0, "wear_cost": 0}
    prices = {"day_ahead": [0, 200, *[100] * 22]}
    result = evaopt.invest(make_study(series=prices, invest={"storage": storage}))
    assert [result["storage_kw"], result["storage_kwh"]] == pytest.approx([100, 100], rel=2e-3)
    assert result["storage_npv"] == pytest.approx(728 * 100 * 0.15 - 4000, rel=1e-3)


@pytest.mark.parametrize("approach", ["stochastic", slow("robust")])
def test_the_battery_earns_what_a_car_that_never_leaves_does_and_no_other_split_earns_more(
    make_study, tmp_path, approach
):
    stream = np.random.default_rng(0)
    days = {name: stream.uniform(0, most, (2, 24)) for name, most in {"day_ahead": 90, "reg_up": 20, "rrs": 20}.items()}
    days |= {"reg_down": stream.uniform(0, 20, (2, 24)), "real_time": stream.uniform(-20, 120, (2, 24))}
    ercot = {"products": ["reg_up", "reg_down", "rrs"], "min_bid_mw": 0, "bid_step_mw": 0}
    tables = {
        "markets": {"energy": {"imbalance": "single", "imbalance_fee": 2}, "ercot": ercot},
        "constants": {"reg_up_share": 0.2, "reg_down_share": 0.3, "rrs_share": 0.05},
    }
    storage = {"cost_per_kw": 150, "cost_per_kwh": 200, "budget": 1e5, "min_soc": 0.1, "max_soc": 0.9, "wear_cost": 9}
    series = {name: np.repeat(values, 7, axis=0).ravel() for name, values in days.items()}
    result = evaopt.invest(make_study(series=series, invest={"storage": storage, "approach": approach}, **tables))

    times = pd.date_range("2023-01-09", periods=24, freq="h", tz="UTC")
    listed = {"scenario": np.repeat(["a", "b"], 24), "time": [*times, *times]}
    pd.DataFrame(listed | {name: values.ravel() for name, values in days.items()}).to_csv(
        tmp_path / "day.csv", index=False
    )
    (tmp_path / "tree.csv").write_text("scenario,probability\na,0.5\nb,0.5\n")

    def npv_as_a_car(kw):
        (tmp_path / "car.csv").write_text(
            "arrival,departure,energy_kwh,max_kw,max_discharge_kw,battery_kwh,arrival_soc\n"
            f"2023-01-09T00:00Z,2023-01-10T00:00Z,0,{kw},{kw},{(1e5 - 150 * kw) / 200},0.5\n"
        )
        limits = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9, "min_soc": 0.1, "max_soc": 0.9}
        study = evaopt.Study(
            horizon={"start": "2023-01-09T00:00:00", "timezone": "UTC"},
            fleet={"sessions": tmp_path / "car.csv", "wear_cost": 9, **limits},
            prices={"files": [tmp_path / "day.csv"]},
            scenarios={"tree": tmp_path / "tree.csv"},
            **tables,
        )
        return 728 * float(evaopt.solve(study, approach=approach, method="ef")["profit"].mean()) - 1e5

    kw, npv = float(result["storage_kw"]), float(result["storage_npv"])
    assert 150 * kw + 200 * result["storage_kwh"] == pytest.approx(1e5)
    assert npv_as_a_car(kw) == pytest.approx(npv, rel=1e-5)
    if approach == "stochastic":
        assert max(npv_as_a_car(other) for other in (100, 0.95 * kw, 1.05 * kw, 600)) < npv + 2e-4 * (npv + 1e5)
