"""`evaluate` and `fixed`, against sums done by hand and against the plans that the bids came from."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.core as pyo
import pytest

import evaopt
from commands.test_bid_curves import ANY_SIZE, START, cheap_or_dear, near, room_to_charge, write
from evaopt.api import Gate, Market, register_plugin, unregister_plugin
from evaopt.errors import EvaoptWarning, InputError
from evaopt.model import problem as problem_module
from feeder.test_feeder import MOST_KW, crowd
from feeder.test_feeder import study as behind_a_wire
from support import cases
from support.slow import slow_among

CASES = Path(__file__).parents[3] / "shared" / "cases"
LOTS = "min_bid_mw = 0.2\nbid_step_mw = 0.1\n"
HOUR = pd.Timedelta(hours=1)
pytestmark = pytest.mark.filterwarnings("ignore::evaopt.errors.EvaoptWarning")


def table(*rows):
    """Each row is a product, an hour, the MW and perhaps a price."""
    full = [
        ("day_ahead", product, START + hour * HOUR, START + (hour + 1) * HOUR, mw, *(price or [np.nan]))
        for product, hour, mw, *price in rows
    ]
    return pd.DataFrame(full, columns=["gate", "product", "start", "end", "mw", "price"])


def position(result, product):
    return result["position"].sel(product=product).values


def test_bids_are_paid_and_what_they_lack_is_bought_as_imbalance(tmp_path):
    result = evaopt.evaluate(cheap_or_dear(tmp_path), bids=table(("day_ahead", 0, 0.6)), out=tmp_path / "given.nc")
    # The other 0.4 MWh costs the cheaper hour's price and the fee of 500.
    assert result["profit"].values == near([-6 - 0.4 * 510, -54 - 0.4 * 540])
    assert result["objective"].item() == near(-240)
    assert result["approach"].item() == "given" and np.isnan(result["bound"].item())
    assert evaopt.bids(tmp_path / "given.nc")["mw"].tolist() == [0.6, 0]
    assert evaopt.dispatch(result, scenario="s0")["charge_kw"].values == near([1000, 0])


@pytest.mark.parametrize(
    ("limit", "bought_kw"), [(9.99, [0, 0]), (10, [1000, 0]), (89.995, [1000, 0]), (90, [1000] * 2)]
)
def test_a_curve_clears_at_its_own_limits_in_a_study_without_curves(tmp_path, limit, bought_kw):
    result = evaopt.evaluate(cheap_or_dear(tmp_path, price_steps=1), table(("day_ahead", 0, 1, limit)))
    assert position(result, "day_ahead")[:, 0] == near(bought_kw)


def test_a_sale_is_accepted_from_its_price_and_is_listed_as_it_was_given(tmp_path):
    car = {"energy_kwh": 0, "max_kw": 1000, "max_discharge_kw": 1000, "battery_kwh": 4000, "arrival_soc": 0.5}
    study = write(tmp_path, {"day_ahead": [[20, 0], [49.995, 0], [50, 0]]}, [[car]] * 3)
    given = table(("day_ahead", 0, 0.5), ("day_ahead", 0, 0.1, 20), ("day_ahead", 0, -0.7, 50))
    result = evaopt.evaluate(study, given)
    assert position(result, "day_ahead")[:, 0] == near([600, 500, -200])
    assert evaopt.bids(result)[["mw", "price"]].values[:3] == near(given[["mw", "price"]].values)


def test_a_plan_with_curves_earns_its_own_profit(tmp_path):
    study = room_to_charge(tmp_path, [5, 10, 40, 50], [300, 300, 900, 700], LOTS)
    plan = evaopt.solve(study, method="ef")
    assert evaopt.bids(plan, out=tmp_path / "bids.csv")["price"].notna().any()
    assert evaopt.evaluate(study, tmp_path / "bids.csv")["profit"].values == near(plan["profit"].values)


RUNNING = "ccp clock-change energy ercot ercot-lots ercot-v2g pqp single-price sweden sweden-limited"


@pytest.mark.skipif(not CASES.exists(), reason="the shared cases are absent")
@pytest.mark.parametrize("case", slow_among(RUNNING.split(), "ercot-v2g", "sweden-limited"))
def test_a_plans_own_file_returns_its_profit_in_every_scenario(case, tmp_path):
    plan = evaopt.solve(CASES / case / "study.toml", method="auto", gap=0.05)
    evaopt.bids(plan, node="all", out=tmp_path / "bids.csv")
    given = evaopt.evaluate(CASES / case / "study.toml", tmp_path / "bids.csv")
    assert given["profit"].values == pytest.approx(plan["profit"].values, abs=1e-5)


def two_auctions(folder, more=""):
    """A car could draw 1 MW. The first auction pays 10, and the second 30 in one node and 5 in the other."""
    series = {"day_ahead": [[0, 0]], "fcr_d_down": [[10, 0]], "fcr_d_down_auction_2": [[30, 0], [5, 0]]}
    market = f'[markets.fcr_sweden]\nproducts = ["fcr_d_down"]\nsecond_auction = true\n{ANY_SIZE}{more}'
    cars = [[{"energy_kwh": 1, "max_kw": 1000, "battery_kwh": 9000, "arrival_soc": 0.1}]] * 2
    return write(folder, series, cars, price_steps=1, more=market, fcr_auction_2=["up", "down"])


def by_node(**mw):
    rows = table(*(("fcr_d_down_auction_2", 0, own) for own in mw.values()))
    return rows.assign(gate="fcr_auction_2", node=list(mw))


def test_a_node_column_gives_each_node_its_own_bids(tmp_path):
    result = evaopt.evaluate(two_auctions(tmp_path), by_node(up=0.5, down=0.2))
    assert result["cash"].sel(term="fcr_d_down_auction_2_capacity").values == near([15, 1])
    listed = evaopt.bids(result, node="all").query("mw > 0")
    assert listed[["node", "mw"]].values.tolist() == [["up", 0.5], ["down", 0.2]]


def test_a_gate_or_a_node_without_rows_is_said_to_be_zero(tmp_path):
    said = json.loads(evaopt.evaluate(two_auctions(tmp_path), by_node(up=0.5)).attrs["warnings"])
    assert any("fcr_auction_2 in the nodes down, so they are taken as 0" in each for each in said)
    assert any("gate fcr_auction_1, so they are taken as 0" in each for each in said)


def test_every_bad_row_is_named(tmp_path):
    rows = table(
        ("reg_down", 0, 0.1),
        ("reg_down", 1, 0.25),
        ("reg_down", 0, -0.2, 5),
        ("day_ahead", 0, 1.5),
        ("day_ahead", 2, 0.1),
        ("day_ahead", 0.5, 0.1),
        ("reg_dwn", 0, 0.2),
        ("day_ahead", 1, 0.1, 7),
        ("day_ahead", 1, 0.2, 7),
        ("day_ahead", 1, 0.2),
    )
    rows.loc[9, "gate"] = "intraday"
    with pytest.raises(InputError) as error:
        evaopt.evaluate(room_to_charge(tmp_path, [10], [1000], LOTS), rows)
    found = dict(each.split(": ", 1) for each in error.value.problems)
    expected = {2: "below the minimum", 3: "whole number of lots", 4: "negative", 5: "beyond the limit of 1 MW"}
    expected |= {6: "outside the study's horizon", 7: "a row for each period", 8: "Did you mean 'reg_down'"}
    expected |= {10: "price of line 9", 11: "not at 'intraday'"}
    assert set(found) == {f"line {line}" for line in expected}
    assert all(words in found[f"line {line}"] for line, words in expected.items())


def test_rounding_does_not_make_a_bid_illegal(tmp_path):
    study = room_to_charge(tmp_path, [10], [2000 / 3], LOTS)
    result = evaopt.evaluate(study, table(("day_ahead", 0, 0.666667), ("reg_down", 1, 0.1999999)))
    assert position(result, "day_ahead")[0, 0] == 2000 / 3
    assert position(result, "reg_down")[0, 1] == 200


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("product,start,mw\nday_ahead,2024-01-09 00:00,", "line 2, column 'mw': a blank"),
        ("product,start,mw\nday_ahead,2024-01-09 00:00,much", "line 2, column 'mw': 'much' is not a number"),
        ("product,start,mw\nday_ahead,,1", "line 2, column 'start'"),
        ("product,start,mw\n,2024-01-09 00:00,1", "line 2, column 'product'"),
        ("product,start,kw\nday_ahead,2024-01-09 00:00,1", "no column 'mw'"),
        ("product,start,mw,limit\nday_ahead,2024-01-09 00:00,1,5", "no column 'price'.*'limit'"),
    ],
)
def test_a_bad_cell_or_header_is_named(tmp_path, text, words):
    (tmp_path / "bids.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        evaopt.evaluate(cheap_or_dear(tmp_path), tmp_path / "bids.csv")


def test_a_spreadsheets_file_is_read_and_is_never_overwritten(tmp_path):
    file = tmp_path / "bids.csv"
    file.write_text("\ufeffProduct;Start;MW;Price\r\nday_ahead;2024-01-09 00:00;0,6;10,5\r\n", encoding="utf-8")
    assert position(evaopt.evaluate(cheap_or_dear(tmp_path), file), "day_ahead") == near([[600, 0], [0, 0]])
    with pytest.raises(InputError):
        evaopt.evaluate(cheap_or_dear(tmp_path), file, out=file)


class Subscription(Market):
    """Power is subscribed at the gate for 0.001 a kW, and power beyond that costs 0.01. At most 0.8 MW is bought."""

    name = "subscription"

    def gates(self):
        return [Gate("day_ahead", pd.Timestamp("12:00").time())]

    def build(self, desk):
        block, baseline_kw = desk.block, desk.fleet.baseline_kw
        block.subscribed_kw = pyo.Var(bounds=(0, 5000))
        desk.decide_at("day_ahead", block.subscribed_kw)
        block.over_kw = pyo.Var(bounds=(0, None))
        block.peak = pyo.Constraint(desk.steps, rule=lambda b, t: baseline_kw[t] <= b.subscribed_kw + b.over_kw)
        desk.cash("subscription", -0.001 * block.subscribed_kw - 0.01 * block.over_kw)
        bought_kw = desk.buy_energy("contract", "day_ahead")
        block.volume = pyo.Constraint(expr=sum(bought_kw) <= 800)


def subscribed(folder):
    cars = [[{"energy_kwh": kwh, "max_kw": 1000}] for kwh in (200, 1000)]
    return write(folder, {"day_ahead": [[0, 0]]}, cars, more="[markets.subscription]")


def test_a_markets_own_decision_is_made_without_foresight(tmp_path, registered):
    with pytest.warns(EvaoptWarning, match="'subscribed_kw' of the market 'subscription'"):
        result = evaopt.evaluate(subscribed(tmp_path), table())
    # Both subscribe to the larger day's 500 kW. With foresight the smaller day would pay for 100.
    assert result["cash"].sel(term="subscription").values == near([-0.5, -0.5])


def test_a_markets_own_constraint_is_named_with_its_rows(tmp_path, registered):
    with pytest.raises(InputError, match=r"line 2, line 3: .* 'volume' of the market 'subscription'"):
        evaopt.evaluate(subscribed(tmp_path), table(("contract", 0, 0.5), ("contract", 1, 0.5), ("day_ahead", 0, 0.1)))


def test_bids_that_were_rounded_past_a_markets_constraint_are_allowed(tmp_path, registered):
    rows = table(("contract", 0, 0.266666667), ("contract", 1, 0.533333334))
    assert position(evaopt.solve(subscribed(tmp_path), fixed=rows, method="ef"), "contract")[0].sum() == near(800)


@pytest.fixture
def registered():
    register_plugin(Subscription)
    yield
    unregister_plugin(Subscription)


@pytest.mark.parametrize("method", ["ef", "ph"])
def test_every_approach_holds_the_awards_and_chooses_the_rest(tmp_path, method):
    approaches = "expected-value,stochastic,cvar,robust,robust-budget:1,perfect-information"
    awards = table(("day_ahead", 0, 0.3))
    result = evaopt.compare(cheap_or_dear(tmp_path), approaches=approaches, fixed=awards, method=method, gap=1e-6)
    assert result["position"].sel(product="day_ahead").values == near([[[300, 700]] * 2] * 6)
    assert result["profit"].values == near([[-3 - 42, -27 - 28]] * 6)
    assert result.attrs["fixed_bids"] == "the table of bids: 1 rows, for day_ahead"


def test_a_row_of_zero_is_held_and_an_awarded_curve_is_never_flattened(tmp_path):
    study = cheap_or_dear(tmp_path)
    assert position(evaopt.solve(study, fixed=table(("day_ahead", 0, 0))), "day_ahead") == near([[0, 1000]] * 2)
    for approach in ("expected-value", "robust-budget:1"):
        result = evaopt.solve(study, approach=approach, fixed=table(("day_ahead", 0, 1, 30)))
        assert position(result, "day_ahead")[:, 0] == near([1000, 0])


def test_an_award_is_held_though_it_is_no_whole_lot_or_beyond_the_fleet(tmp_path):
    study = room_to_charge(tmp_path, [10], [1000], LOTS)
    with pytest.warns(EvaoptWarning, match="held as awarded.*line 3.*minimum.*line 2.*beyond the limit"):
        result = evaopt.solve(study, fixed=table(("reg_down", 0, 1.5), ("reg_down", 1, 0.05)), method="ef")
    assert position(result, "reg_down") == near([[1500, 50]])
    assert result["shortfall"].sel(product="reg_down").values[0, 0] >= 500


def test_a_later_gate_is_planned_around_the_award(tmp_path):
    award = table(("fcr_d_down", 0, 0.4)).assign(gate="fcr_auction_1")
    result = evaopt.solve(two_auctions(tmp_path, "limited_energy = false"), fixed=award, method="ef")
    # Where the second auction pays 5, the rest of the 1 MW is sold, as a missing MW would cost more.
    assert position(result, "fcr_d_down")[:, 0] == near([400, 400])
    assert position(result, "fcr_d_down_auction_2")[1, 0] == near(600)


@pytest.mark.parametrize("approach", ["expected-value", "stochastic"])
def test_with_reliability_later_bids_give_way_to_the_award(tmp_path, approach):
    study = two_auctions(tmp_path, "limited_energy = false\n[risk]\nreliability = 0.9")
    result = evaopt.solve(study, approach=approach, fixed=table(("fcr_d_down", 0, 0.4)).assign(gate="fcr_auction_1"))
    assert position(result, "fcr_d_down_auction_2")[:, 0] == pytest.approx([600, 600], abs=1)
    assert result["shortfall"].values.max() == near(0)


def test_an_award_that_misses_the_reliability_is_named(tmp_path):
    series = {"day_ahead": [[0, 0]], "reg_down": [[10, 0]], "reg_down_share": 0}
    more = f'[markets.ercot]\nproducts = ["reg_down"]\nendurance_hours = 0\n{ANY_SIZE}[risk]\nreliability = 0.9'
    study = write(tmp_path, series, [[{"energy_kwh": 1, "max_kw": kw}] for kw in (300, 1000)], more=more)
    with pytest.raises(InputError, match=r"line 2: .* probability of 50%"):
        evaopt.solve(study, fixed=table(("reg_down", 0, 0.5)))
    given = evaopt.evaluate(study, table(("reg_down", 0, 0.5)))
    assert given["shortfall"].sel(product="reg_down").values[:, 0] == near([200, 0])
    assert given["objective"].item() == near(given["profit"].values.mean())


def test_awards_that_differ_by_node_are_refused_where_they_cannot_be_held(tmp_path):
    with pytest.raises(InputError, match="only some nodes"):
        evaopt.solve(two_auctions(tmp_path), fixed=by_node(up=0.5))
    with pytest.raises(InputError, match="differ by node"):
        evaopt.solve(two_auctions(tmp_path), approach="expected-value", fixed=by_node(up=0.5, down=0.2))


def test_up_and_down_in_one_hour_are_named_together(tmp_path):
    day = cases.Day(
        [cases.Car(0, 2, 10, 10, 1000)], {"day_ahead": 50, "regulating_up": [90, 50], "regulating_down": 20}
    )
    markets = {"fcr_sweden": {"products": [], "regulating_offer": True, **cases.ANY_SIZE}}
    study = cases.Case([day], 2, markets=markets).write(tmp_path)
    rows = table(("regulating_up", 0, 2), ("regulating_down", 1, 1), ("regulating_down", 0, 1)).drop(columns="gate")
    with pytest.raises(InputError, match=r"line 2, line 4: .*'only_(up|down)' of the market 'fcr_sweden'"):
        evaopt.evaluate(study, rows)
    one_way_each_hour = evaopt.evaluate(study, rows[:2])
    assert one_way_each_hour["cash"].sel(term="regulating_up_energy").item() == near(2 * 90)
    assert position(one_way_each_hour, "regulating_down") == near([[0, 1000]])


def test_the_dispatch_keeps_within_a_feeder_whatever_was_bought(tmp_path):
    result = evaopt.evaluate(behind_a_wire(tmp_path, crowd(), load_kw=10), table(("day_ahead", 0, 0.06)))
    assert result["charge"].values[0] == pytest.approx([MOST_KW - 10, 70 - MOST_KW], abs=0.01)
    assert result["feeder_cost"].item() == pytest.approx((70 - MOST_KW) * 90 / 1000, abs=1e-3)


def test_a_huge_fleet_is_evaluated_on_its_real_cars_and_can_be_dispatched_later(tmp_path, monkeypatch):
    monkeypatch.setattr(problem_module, "EXACT_CARS", 100)
    monkeypatch.setattr(problem_module, "FEWEST_ESTIMATED_CARS", 100)
    cars = [{"energy_kwh": kwh, "max_kw": 10} for kwh in np.linspace(1, 9, 400)]
    result = evaopt.evaluate(write(tmp_path, {"day_ahead": [[10, 60]]}, [cars]), table(("day_ahead", 0, 1, 20)))
    assert not result["is_estimate"].item()
    assert result["objective"].item() == pytest.approx(-10 - 510, rel=0.02)  # of 2 MWh, one is imbalance
    assert evaopt.dispatch(result)["charge_kw"].sum() == pytest.approx(2000)


def test_awards_are_held_on_held_out_days():
    study = evaopt.load_study("demo").replace({"scenarios.count": 2, "scenarios.held_out": 2})
    planned = evaopt.bids(evaopt.solve(study, approach="expected-value"))
    nothing = evaopt.compare(
        study, approaches="stochastic,perfect-information", fixed=planned.assign(mw=0), method="ef"
    )
    # With every bid held, foresight of the bids is worth nothing.
    profits = nothing["held_out_profit"].values
    assert profits[1] == pytest.approx(profits[0], rel=1e-4)
