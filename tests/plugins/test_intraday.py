"""The intraday market, in cases worked by hand. Every horizon starts at midnight."""

import numpy as np
import pandas as pd
import pytest

import evaopt
from evaopt.errors import EvaoptWarning, InputError
from support.audit import QUIET, near
from support.cases import Car, Case, Day, one_day

pytestmark = QUIET
IDA3 = {"intraday": {"auctions": ["ida3"], "fee": 1}}
CONTINUOUS = {"intraday": {"auctions": [], "continuous": True, "fee": 1}}
MW = 1000


@pytest.fixture(params=["ph", "ef"])
def solve(request, tmp_path):
    return lambda case, **more: evaopt.solve(case.write(tmp_path), method=request.param, gap=0, **more)


def position(plan, product):
    return plan["position"].sel(product=product).values


def few_or_many(markets, nodes, price):
    """Cars plug in at 09:00 and take 1 or 3 MWh. Only in the hour from 12:00 is energy affordable."""
    dear = np.where(np.arange(13) == 12, 0, 900)
    series = {"day_ahead": 50 + dear, "real_time": 200 + dear, price: 60 + dear}
    days = [Day([Car(9, 13, 10, 10, count)], series, nodes=own) for count, own in zip((100, 300), nodes, strict=True)]
    return Case(days, 13, markets=markets, energy={"imbalance_fee": 30})


def test_the_last_auction_buys_what_the_cars_turn_out_to_need(solve):
    """A spare MWh bought a day ahead is sold back at 50 less the fee. A missing one costs 60 and the fee."""
    plan = solve(few_or_many(IDA3, [{"ida3": "few"}, {"ida3": "many"}], "ida3"))
    assert position(plan, "day_ahead")[:, 12] == near([3 * MW, 3 * MW])
    assert position(plan, "ida3")[:, 12] == near([-2 * MW, 0])
    assert not position(plan, "ida3")[:, :12].any()
    assert plan["profit"].values == near([-150 + 2 * 49, -150])
    cash = plan["cash"].isel(scenario=0).to_series()
    assert cash[["ida3", "intraday_guard", "intraday_fee"]].tolist() == near([120, -20, -2])


@pytest.mark.parametrize(
    ("column", "profits"),
    [("intraday_1200", [-52, -150]), ("intraday_1300", [-150 + 2 * 20, -150])],
)
def test_continuous_trading_knows_only_its_own_period_s_node(solve, column, profits):
    """Told apart too late, the spare 2 MWh are an imbalance, which earns 50 less its fee of 30."""
    case = few_or_many(CONTINUOUS, [{column: "few"}, {column: "many"}], "intraday")
    days = [Day(day.cars, {k: np.r_[v, 950] for k, v in day.series.items()}, nodes=day.nodes) for day in case.days]
    assert solve(Case(days, 14, markets=CONTINUOUS, energy=case.energy))["profit"].values == near(profits)


def test_the_fleet_s_own_energy_is_bought_where_it_is_cheapest(solve):
    series = {"day_ahead": 50, "ida1": 40, "ida2": 20, "ida3": 0}
    plan = solve(one_day([Car(0, 1, 4, 10, 1000)], 1, series, markets={"intraday": {"fee": 1}}))
    assert position(plan, "ida2")[0] == near([4 * MW])
    assert plan["profit"].item() == near(-4 * 21)


@pytest.mark.parametrize("max_discharge_kw", [0, 10])
@pytest.mark.parametrize("prices", [(20, 90, 50, 70), (90, 20, 70, 10), (-30, 50, 200, 50)])
def test_a_spread_between_auctions_is_not_traded(solve, prices, max_discharge_kw):
    """The cars need nothing. Lossless batteries could pass on any purchase, within a step or between steps."""
    cars = [Car(11, 14, 0, 10, 100, 50, 0.5, max_discharge_kw)]
    series = dict(zip(("ida1", "ida2", "ida3", "intraday"), prices, strict=True)) | {"day_ahead": 50}
    markets, fleet = {"intraday": {"continuous": True}}, {"max_soc": 0.5}
    plan = solve(one_day(cars, 14, series, markets=markets, fleet=fleet))
    assert plan["profit"].item() == near(0)
    assert abs(plan["position"].drop_sel(product="day_ahead")).max() == near(0)


def test_the_net_position_stays_within_the_fleet_s_reach(solve):
    """A single imbalance price pays for any surplus, and the chargers' 10 kW still bound it."""
    series = {"day_ahead": 50, "real_time": 80, "ida1": 50, "ida2": 50, "ida3": 0}
    plan = solve(one_day([Car(0, 1, 4, 10)], 1, series, markets={"intraday": {}}, energy={"imbalance": "single"}))
    assert plan["position"].sum().item() == near(10)


def bids(*rows):
    table = pd.DataFrame(rows, columns=["product", "start", "mw", "node"])
    return table.assign(start=[f"2024-01-09T{hour:02}:00:00+00:00" for hour in table["start"]])


@pytest.mark.parametrize(
    ("markets", "gate", "product"), [(IDA3, "ida3", "ida3"), (CONTINUOUS, "intraday_1200", "intraday")]
)
def test_given_bids_are_held_at_their_nodes(tmp_path, markets, gate, product):
    study = few_or_many(markets, [{gate: "few"}, {gate: "many"}], product).write(tmp_path)
    given = bids(("day_ahead", 12, 2, ""), (product, 12, -1, "few"), (product, 12, 1, "many"))
    assert evaopt.evaluate(study, given)["profit"].values == near([-100 + 49, -100 - 61])
    assert evaopt.solve(study, fixed=given[:1], gap=0)["profit"].values == near([-100 + 49, -100 - 61])
    with pytest.raises(InputError, match=r"line 3.*net_position"):
        evaopt.evaluate(study, bids(("day_ahead", 12, 1, ""), (product, 12, -2, "")))
    with pytest.raises(InputError, match=f"the gate '{gate}' has no node 'some'"):
        evaopt.evaluate(study, bids((product, 12, 1, "some")))


def test_an_award_is_held_even_if_it_oversells(tmp_path):
    """The 1 MWh that was never bought is a deficit, at 200 and the fee of 30, as is the cars' own energy."""
    study = few_or_many(IDA3, [{}, {}], "ida3").write(tmp_path)
    plan = evaopt.solve(study, fixed=bids(("day_ahead", 12, 0, ""), ("ida3", 12, -1, "")), gap=0)
    assert plan["profit"].values == near([49 - 2 * 230, 49 - 4 * 230])


def test_a_plan_s_bids_earn_its_profit_again(tmp_path):
    study = few_or_many(IDA3, [{"ida3": "few"}, {"ida3": "many"}], "ida3").write(tmp_path)
    plan = evaopt.solve(study, gap=0)
    assert evaopt.bids(plan, gate="ida3", node="few")["mw"].tolist() == near([-2])
    assert evaopt.evaluate(study, evaopt.bids(plan, node="all"))["profit"].values == near([-52, -150])
    with pytest.warns(EvaoptWarning, match="no bids at the gate ida3 in the nodes many"):
        evaopt.evaluate(study, bids(("day_ahead", 12, 2, ""), ("ida3", 12, -1, "few")))


@pytest.mark.parametrize(
    ("options", "message"), [({"auctions": []}, "nothing to trade in"), ({"lead_minutes": 30}, "continuous = true")]
)
def test_options_that_would_do_nothing_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        evaopt.solve(one_day([Car(0, 1, 4, 10)], 1, {"day_ahead": 50}, markets={"intraday": options}).write(tmp_path))


def test_it_needs_a_position_to_adjust(tmp_path):
    series = {"day_ahead": 50, "ida3": 40, "import_price": 100}
    path = one_day([Car(0, 1, 4, 10)], 1, series, markets={**IDA3, "tariff": {}}).write(tmp_path)
    path.write_text(path.read_text().replace('[markets.energy]\nimbalance = "dual"\nimbalance_fee = 0\n', ""))
    with pytest.raises(InputError, match="no market of this study buys any"):
        evaopt.solve(path)


def test_each_closing_lists_its_own_period(tmp_path):
    nodes = [{"intraday_1200": "few"}, {"intraday_1200": "many"}]
    study = few_or_many(CONTINUOUS, nodes, "intraday").write(tmp_path)
    plan = evaopt.solve(study, gap=0)
    assert evaopt.bids(plan, gate="intraday_1200", node="few")["mw"].tolist() == near([-2])
    assert len(evaopt.bids(plan)) == 13 + 12
    assert evaopt.evaluate(study, evaopt.bids(plan, node="all"))["profit"].values == near([-52, -150])
