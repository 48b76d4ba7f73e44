"""What a study makes of its files, and that `check` finds all that is wrong at once."""

import pandas as pd
import pytest

import evaopt

pytestmark = pytest.mark.filterwarnings("ignore::evaopt.EvaoptWarning")
HOURS = pd.date_range("2024-07-15", periods=2, freq="h", tz="UTC")
CAR = pd.DataFrame({"arrival": HOURS[:1], "departure": "2024-07-15 02:00Z", "energy_kwh": 10, "max_kw": 10})


def study(*prices, **tables):
    horizon = {"start": "2024-07-15T00:00:00", "timezone": "UTC", "hours": 2}
    fleet = {"sessions": CAR}
    return evaopt.Study(horizon=horizon, fleet=fleet, prices={"files": list(prices)}, markets={"energy": {}}, **tables)


def series(checked):
    return {name: list(values) for name, values in checked.tree.scenarios[0].series.items()}


def test_a_study_takes_dataframes():
    result = evaopt.solve(study(pd.DataFrame({"Spot price (EUR/kWh)": [0.05, 0.02]}, HOURS)), method="ef")
    assert result["profit"].item() == pytest.approx(-10 * 0.02)


def test_a_synonym_gives_way_to_a_series_that_is_given_outright():
    prices = pd.DataFrame({"day_ahead": [1, 2], "RT price": [3, 4]}, HOURS)
    assert series(evaopt.check(study(prices)))["real_time"] == [3, 4]
    assert series(evaopt.check(study(prices, pd.Series([5, 6], HOURS, name="real_time"))))["real_time"] == [5, 6]


def test_an_unnamed_price_is_not_taken_for_the_day_ahead_one():
    with pytest.raises(evaopt.InputError, match="Is it 'price'"):
        evaopt.check(study(pd.Series([1, 2], HOURS)))


def test_other_money_is_pointed_out():
    checked = evaopt.check(study(pd.Series([1, 2], HOURS, name="day_ahead (SEK/MWh)"), currency="EUR"))
    assert "in SEK, but the study counts in EUR" in checked.warnings[0]


def test_all_problems_come_at_once(tmp_path):
    (tmp_path / "prices.csv").write_text("time,day_ahead\n2024-07-15 00:00,1\n2024-07-15 01:00,x2\n")
    (tmp_path / "study.toml").write_text(
        'sead = 1\n[horizon]\nstart = 2024-07-15T00:00:00\ntimezone = "Europe/Olso"\n[fleet]\nsessions = "gone.csv"\n'
        '[prices]\nfiles = "prices.csv"\n[scenarios]\ntree = "lost.csv"\n[markets.energy]\nimbalance_fe = 1\n'
    )
    with pytest.raises(evaopt.InputError, match="has 6 problems") as caught:
        evaopt.check(tmp_path / "study.toml")
    for cause in ("sead", "Olso", "imbalance_fe", "'x2'", "gone.csv", "lost.csv"):
        assert cause in str(caught.value)
