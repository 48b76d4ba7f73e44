"""Bid curves, from the study to the CSV of `bids`. All scenarios but the last tests' are listed."""

import numpy as np
import pandas as pd
import pytest

import evaopt
from backtesting import lived
from evaopt.results.datasets.bid_curves import curve_rows
from evaopt.solver import planning
from evaopt.solver.settings import APPROACHES
from evaopt.testing import assert_sound
from support.slow import slow

START = pd.Timestamp("2024-01-09", tz="UTC")
STUDY = """
[horizon]
start = 2024-01-09T00:00:00
timezone = "UTC"
hours = {hours}
step_minutes = {minutes}
[fleet]
sessions = "sessions.csv"
charge_efficiency = 1
discharge_efficiency = 1
min_soc = 0
max_soc = 1
wear_cost = 1
[prices]
files = ["prices.csv"]
[scenarios]
tree = "tree.csv"
[markets.energy]
imbalance_fee = 500
price_steps = {price_steps}
{more}
"""
RESERVE = '[markets.ercot]\nproducts = ["reg_down"]\nprice_steps = 2\nendurance_hours = 0\n'
ANY_SIZE = "min_bid_mw = 0\nbid_step_mw = 0\n"
both_methods = pytest.mark.parametrize("method", ["ef", "ph"])


def near(expected):
    return pytest.approx(np.array(expected, dtype=float), abs=1e-4, nan_ok=True)


def write(folder, series, cars, *, price_steps=2, more="", minutes=60, **nodes):
    """Each series has a row of hourly values for each scenario, and `cars` has each scenario's sessions."""
    names, hours = [f"s{s}" for s in range(len(cars))], np.shape(series["day_ahead"])[1]
    index = pd.MultiIndex.from_product(
        [names, pd.date_range(START, periods=hours, freq="h")], names=["scenario", "time"]
    )
    columns = {name: np.broadcast_to(values, (len(names), hours)).ravel() for name, values in series.items()}
    pd.DataFrame(columns, index=index).to_csv(folder / "prices.csv")
    stay = {"arrival": START, "departure": START + pd.Timedelta(hours=hours)}
    sessions = [{"scenario": name, **stay, **car} for name, own in zip(names, cars, strict=True) for car in own]
    pd.DataFrame(sessions).to_csv(folder / "sessions.csv", index=False)
    pd.DataFrame({"scenario": names, "probability": 1 / len(names), **nodes}).to_csv(folder / "tree.csv", index=False)
    (folder / "study.toml").write_text(STUDY.format(hours=hours, minutes=minutes, price_steps=price_steps, more=more))
    return folder / "study.toml"


def cheap_or_dear(folder, **options):
    """A car wants 1 MWh in either of two hours. They cost 10 and 60, or else 90 and 40."""
    return write(folder, {"day_ahead": [[10, 60], [90, 40]]}, [[{"energy_kwh": 1000, "max_kw": 1000}]] * 2, **options)


def room_to_charge(folder, prices, room_kw, more=ANY_SIZE):
    """In the first of two hours, each scenario's car could draw `room_kw`, and reserve pays its price."""
    series = {"day_ahead": [[0, 0]], "reg_down": [[price, 0] for price in prices], "reg_down_share": 0}
    return write(folder, series, [[{"energy_kwh": 1, "max_kw": kw}] for kw in room_kw], more=RESERVE + more)


def first_offer(result):
    rows = evaopt.bids(result).query("product == 'reg_down'")
    return rows[rows["start"] == START][["mw", "price"]].to_numpy()


def accepted_mw(rows, price, is_reserve):
    is_sale = is_reserve | (rows["mw"] < 0)
    return rows["mw"][rows["price"].isna() | np.where(is_sale, price >= rows["price"], price <= rows["price"])].sum()


def assert_bids_clear_to_the_positions(path, result):
    for scenario in result["scenario"].values:
        own = result.sel(scenario=scenario)
        for gate, node in zip(own["gate_name"].values[:-1], own["node"].values[:-1], strict=True):
            evaopt.bids(path, gate=gate, node=node, out=path.with_suffix(".csv"))
            for (product, start), rows in pd.read_csv(path.with_suffix(".csv")).groupby(["product", "start"]):
                time = pd.Timestamp(start).tz_localize(None)
                position = own["position"].sel(product=product, time=time)
                price = own["input"].sel(series=product, time=time).item()
                assert accepted_mw(rows, price, position["is_reserve"].item()) == near(position.item() / 1000)


@both_methods
def test_a_curve_buys_the_cheap_hour_and_leaves_the_dear_one(tmp_path, method):
    result = evaopt.solve(cheap_or_dear(tmp_path), method=method, gap=0, out=tmp_path / "r.nc")
    assert result["profit"].values == near([-10, -40])
    assert evaopt.bids(tmp_path / "r.nc")[["mw", "price"]].to_numpy() == near([[1, 50], [1, 50]])
    assert result["bid_curve_position"].attrs["units"] == "kW"


def test_a_plan_without_curves_has_none_in_its_result(tmp_path):
    result = evaopt.solve(cheap_or_dear(tmp_path, price_steps=1), method="ef")
    assert result["objective"].item() == near(-50)
    assert "price_step" not in result.dims
    assert evaopt.bids(result)["price"].isna().tolist() == [True, True]


@both_methods
def test_an_offer_grows_with_its_price(tmp_path, method):
    result = evaopt.solve(room_to_charge(tmp_path, [10, 30], [200, 500]), method=method, gap=0)
    assert first_offer(result) == near([[0.2, np.nan], [0.3, 20]])


@both_methods
def test_each_step_of_an_offer_obeys_the_minimum(tmp_path, method):
    """0.3 and then 0.5 would add a step of 0.2. Of what is allowed, 0 and then 0.5 earns 15, and 0.3 throughout 12."""
    study = room_to_charge(tmp_path, [10, 30], [300, 500], "min_bid_mw = 0.3\nbid_step_mw = 0.1\n")
    assert first_offer(evaopt.solve(study, method=method, gap=0)) == near([[0.5, 20]])


@both_methods
def test_nothing_is_offered_at_prices_at_which_no_scenario_is_paid(tmp_path, method):
    result = evaopt.solve(room_to_charge(tmp_path, [0, 30], [400, 500]), method=method, gap=0)
    assert first_offer(result) == near([[0.5, 15]])


@both_methods
@pytest.mark.parametrize("approach", ["robust", "cvar:1"])
def test_a_size_that_the_worst_outcomes_ignore_earns_the_most(tmp_path, method, approach):
    result = evaopt.solve(room_to_charge(tmp_path, [10, 30], [200, 500]), approach=approach, method=method, gap=1e-6)
    assert first_offer(result) == near([[0.2, np.nan], [0.3, 20]])


@both_methods
@pytest.mark.parametrize(("reliability", "expected"), [(0.5, [200, 200, 600, 600]), (0.75, [100, 100, 500, 500])])
def test_each_size_is_a_promise_among_the_scenarios_that_pick_it(tmp_path, method, reliability, expected):
    more = ANY_SIZE + f"shortfall_multiplier = 1.1\n[risk]\nreliability = {reliability}\n"
    study = room_to_charge(tmp_path, [10, 10, 30, 30], [100, 200, 500, 600], more)
    result = evaopt.solve(study, method=method, gap=0)
    assert result["position"].sel(product="reg_down").values[:, 0] == pytest.approx(expected, abs=1)


@pytest.mark.parametrize("risk", ["", "reliability = 0.9"])
def test_the_mean_scenario_bids_one_size(tmp_path, risk):
    study = room_to_charge(tmp_path, [10, 30], [200, 500], f"{ANY_SIZE}[risk]\n{risk}\n")
    assert first_offer(evaopt.solve(study, approach="expected-value")) == near([[0.2 if risk else 0.35, np.nan]])


@both_methods
def test_a_stressed_plan_bids_one_size(tmp_path, method):
    """0.2 MW earns 20 on average, and loses 10 if the price falls to its lowest."""
    study = room_to_charge(tmp_path, [10, 30], [200, 500])
    result = evaopt.solve(study, approach="robust-budget:1", method=method, gap=0)
    assert first_offer(result) == near([[0.2, np.nan]])
    assert result["objective"].item() == near(2)


@pytest.mark.parametrize("size_kw", [[5, 2, 1], [5, 2, -3], [0, -1, -3], [-1, -1, -4], [0, 0, 0]])
def test_rows_of_energy_add_up_on_and_beside_each_limit(size_kw):
    steps = curve_rows(np.array([np.nan, -0.07, 20.15]), np.array(size_kw, float), is_offer=False)
    rows = pd.DataFrame(steps, columns=["mw", "price"])
    picks = {-0.08: 0, -0.07: 0, -0.06: 1, 20.14: 1, 20.15: 1, 20.16: 2}
    assert [accepted_mw(rows, price, False) for price in picks] == [size_kw[pick] for pick in picks.values()]


def swedish(folder, lots):
    """Eight scenarios of three hours in quarters, with V2G, two auctions and two nodes at the later gates."""
    rng = np.random.default_rng(1)
    series = {name: rng.uniform(5, 90, (8, 3)).round(2) for name in ("day_ahead", "fcr_d_up", "fcr_d_up_auction_2")}
    series["day_ahead"] *= 10  # so that selling pays
    battery = {"battery_kwh": 900, "arrival_soc": 0.5, "max_discharge_kw": 200}
    fleets = [
        [{"energy_kwh": rng.uniform(5, 50), "max_kw": rng.uniform(150, 300), **battery} for _ in range(2)]
        for _ in range(8)
    ]
    more = '[markets.fcr_sweden]\nproducts = ["fcr_d_up"]\nsecond_auction = true\nprice_steps = 2\n' + lots
    return write(folder, series, fleets, price_steps=3, more=more, minutes=15, day_ahead=list("abababab"))


@pytest.mark.parametrize("lots", [ANY_SIZE, slow("")], ids=["any size", "lots"])
def test_the_methods_agree_and_the_bids_clear_to_the_positions(tmp_path, lots):
    study, path = swedish(tmp_path, lots), tmp_path / "r.nc"
    whole, hedged = (evaopt.solve(study, method=method, gap=0.01, out=path) for method in ("ef", "ph"))
    assert hedged["objective"] <= whole["bound"] + 1e-6
    assert whole["objective"] <= hedged["bound"] + 1e-6
    assert hedged["objective"].item() == pytest.approx(whole["objective"].item(), rel=0.02)
    assert (hedged["position"].sel(product="day_ahead") < -1).any()
    assert hedged["bid_curve_price"].sel(product="fcr_d_up_auction_2").notnull().any()
    assert_bids_clear_to_the_positions(path, hedged)


@pytest.mark.parametrize("approach", ["stochastic", slow("robust-budget:1")])
def test_the_interior_point_method_finds_the_same_curves(tmp_path, monkeypatch, approach):
    study, path = swedish(tmp_path, ANY_SIZE), tmp_path / "r.nc"
    exact = evaopt.solve(study, approach=approach, method="ef")
    monkeypatch.setattr(planning, "_LARGE_COLUMNS", 0)
    result = evaopt.solve(study, approach=approach, method="auto", gap=0.002, out=path)
    assert result["objective"].item() == pytest.approx(exact["objective"].item(), rel=0.003)
    assert result["bound"] >= exact["objective"] - 1e-6
    assert_bids_clear_to_the_positions(path, result)


def test_a_comparison_keeps_curves_only_for_plans_that_can_be_bid(tmp_path):
    study = room_to_charge(tmp_path, [10, 30], [200, 500], ANY_SIZE + "[risk]\nbudget = 1\n")
    result = evaopt.compare(study, approaches=APPROACHES, method="ef")
    has_curves = result["bid_curve_position"].notnull().any(["scenario", "product", "time", "price_step"])
    assert set(result["approach"].values[~has_curves.values]) == {"direct", "perfect-information"}
    assert len(evaopt.bids(result.isel(scenario=1), approach="stochastic")) == 5


def alternating_days(folder, scenarios):
    """Of two hours, one costs 10 and the other 90, and they swap each day. A curve always pays 0.10 for 10 kWh."""
    series = lived.prices("2023-11-01", day_ahead=(200, {}))
    for hour in (8, 9):
        at = series.index.hour == hour
        series.loc[at, "day_ahead"] = np.where((series.index[at].day_of_year + hour) % 2, 10, 90)
    scenarios += '\ngenerator = "history"'
    return lived.write(
        folder, series, lived.daily(8, 10, 10, "2023-11-01"), scenarios=scenarios, more="price_steps = 2"
    )


@pytest.mark.filterwarnings("ignore::evaopt.EvaoptWarning")
def test_the_backtest_clears_at_the_actual_price(tmp_path):
    study = alternating_days(tmp_path, "count = 10\nhistory_days = 28")
    result = lived.run(study, "2024-01-09", "2024-01-10", ["stochastic"], method="ef").sel(approach="stochastic")
    bought_kw = result["position"].sel(product="day_ahead").values.reshape(2, 24)
    assert bought_kw[:, 8:10] == near([[10, 0], [0, 10]])
    assert result["profit"].values == near([-0.1, -0.1])


@pytest.mark.filterwarnings("ignore::evaopt.EvaoptWarning")
def test_held_out_days_clear_a_curve_at_their_own_prices(tmp_path):
    study = alternating_days(tmp_path, "count = 16\nheld_out = 6\nreduce_to = 14\nhistory_days = 42")
    result = evaopt.compare(study, approaches="stochastic,expected-value", method="ef")
    assert result["held_out_profit"].sel(approach="stochastic").values == near([-0.1] * 6)
    assert result["held_out_mean"].sel(approach="expected-value") < -0.11


def test_the_plugin_check_does_not_take_a_curve_for_foresight(tmp_path):
    assert_sound("ercot", study=room_to_charge(tmp_path, [10, 30], [200, 500]))
