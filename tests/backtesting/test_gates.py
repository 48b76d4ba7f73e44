"""Gates that close during a backtest's day, in cases worked by hand."""

import numpy as np
import pandas as pd
import pyomo.core as pyo
import pytest

from backtesting.lived import daily, prices, run, write
from evaopt import PluginError, evaluate, load_study, solve
from evaopt.api import Gate, Leg, Market, Reserve, ReserveOptions
from evaopt.backtesting import day_loop
from evaopt.backtesting.controller import Controller, Powers
from evaopt.markets.registry import default_registry
from support.cases import Car, Case, Day

pytestmark = pytest.mark.filterwarnings("ignore::evaopt.EvaoptWarning")
IDA3 = "[markets.intraday]\nauctions = ['ida3']\nfee = 1\n"
CONTINUOUS = "[markets.intraday]\nauctions = []\ncontinuous = true\nlead_minutes = 30\nfee = 1\n"
SPARE = Reserve("spare", "hourly", [Leg("down", endurance_hours=1)])


def surprised(folder, market, count, arrival=9):
    """Ten cars usually come for 10 kWh each, and the hour from 12:00 is the cheap one."""
    usual = {name: (900 + price, {12: price}) for name, price in (("day_ahead", 50), ("ida3", 60), ("intraday", 60))}
    series, sessions = prices(real_time=(2000, {12: 200}), **usual), daily(arrival, 13, 10).assign(count=10)
    sessions.loc["2024-01-09", "count"] = count
    return write(folder, series, sessions[sessions["count"] > 0], more=market)


@pytest.mark.parametrize(
    ("market", "arrival", "count", "traded_kw", "profit"),
    [
        (IDA3, 9, 30, 200, -5 - 0.2 * 61),
        (IDA3, 11, 30, 0, -5 - 0.2 * 205),  # they come after the auction
        (CONTINUOUS, 11.4, 30, 200, -5 - 0.2 * 61),
        (CONTINUOUS, 11.6, 30, 0, -5 - 0.2 * 205),
        (IDA3, 9, 0, -100, -5 + 0.1 * 49),  # with no car there, the gate still closes
        (CONTINUOUS, 9, 0, -100, -5 + 0.1 * 49),
    ],
)
def test_a_surprise_is_traded_if_it_comes_before_the_gate(tmp_path, market, arrival, count, traded_kw, profit):
    result = run(surprised(tmp_path, market, count, arrival), approaches="stochastic").isel(approach=0)
    assert result["position"].values[:, 12] == pytest.approx([100, traded_kw], abs=1e-4)
    assert result["profit"].item() == pytest.approx(profit, abs=1e-4)


@pytest.mark.parametrize(("market", "arrival"), [(IDA3, 9), (CONTINUOUS, 11.4)])
def test_the_plan_s_bid_comes_from_the_day_s_node_and_is_not_shown_before(tmp_path, monkeypatch, market, arrival):
    """On every other day 30 cars come in place of 10. The plan buys for 30, and sells back on a quiet day."""
    shown, traded_kw = [], []

    class Following(Controller):
        def decide(self, now):
            shown[-1].append((now.step, *self.plan.decisions, *np.nan_to_num(now.decisions)))
            return Powers(np.outer([10 * (now.step == 12), 0], np.ones(len(now.cars))))

    monkeypatch.setattr(day_loop, "controller_named", lambda _: Following)
    for count in (10, 30):
        study = load_study(surprised(tmp_path, market, count))
        sessions = daily(arrival, 13, 10).assign(count=[10, 30] * 6)
        sessions.loc["2024-01-09", "count"] = count
        pd.concat([daily(7, 13, 0).assign(count=1), sessions]).to_csv(tmp_path / "sessions.csv", index=False)
        branches = {"ida3" if market == IDA3 else "intraday_1200": 2}
        shown.append([])
        result = run(study.replace({"scenarios.count": 4, "scenarios.branches": branches}), approaches="stochastic")
        traded_kw.append(result["position"].values[0, 1, 12])
    assert traded_kw == pytest.approx([-200, 0], abs=1e-4)
    assert [quiet[0] for quiet, busy in zip(*shown, strict=True) if quiet != busy] == (
        [10, 11, 12] if market == IDA3 else [12]
    )


class Capped(Market):
    """A reserve in lots of 20 kW that is bid before every hour, with at most 100 kW in all."""

    name, options_type = "capped", ReserveOptions

    def gates(self):
        return [Gate("hourly", lead_minutes=0)]

    def series(self):
        return SPARE.series()

    def build(self, desk):
        desk.block.cap = pyo.Constraint(expr=sum(desk.offer(SPARE, self.options).bid_kw) <= 100)


@pytest.fixture
def offered_kw(tmp_path, monkeypatch):
    def under(wish=None):
        class Wishing(Controller):
            def decide(self, now):
                return Powers(np.zeros((2, len(now.cars))))

            def bid(self, now, closing):
                return wish(closing)

        if wish:
            monkeypatch.setattr(day_loop, "controller_named", lambda _: Wishing)
        series = prices(day_ahead=(50, {}), spare=(1, {10: 30}))
        more = "[markets.capped]\nmin_bid_mw = 0.02\nbid_step_mw = 0.02\n"
        study = write(tmp_path, series, daily(9, 13, 10).assign(count=7), more=more)
        with default_registry().trying(Capped):
            return run(study, approaches="stochastic")["position"].sel(product="spare").values[0]

    return under


def test_a_controller_s_bids_keep_to_lots_reach_and_the_market_s_rules(offered_kw):
    assert offered_kw(lambda closing: np.full(len(closing), 2.9))[8:14].tolist() == [0, 40, 40, 20, 0, 0]
    assert offered_kw(lambda closing: np.full(len(closing), 99.0))[8:14].tolist() == [0, 60, 40, 0, 0, 0]


def test_the_controller_saves_a_capped_reserve_for_the_dear_hour(offered_kw):
    offers = pd.Series(offered_kw())
    assert offers[10] == 60
    assert offers.sum() <= 100


def test_a_bid_that_is_no_number_names_the_policy(offered_kw):
    with pytest.raises(PluginError, match="policy Wishing is at fault"):
        offered_kw(lambda closing: np.full(len(closing), np.nan))


def test_given_bids_are_placed_at_their_gate_and_tell_nothing_before_it(tmp_path):
    """The car's 10 kWh are bought at the last auction, for 12:00 on one day and not at all on the other.

    At 09:00 it is not known which, so the car charges then, at the day's lowest imbalance price. On the first day the
    purchase is then a surplus, which earns nothing.
    """
    series = {"day_ahead": 0, "ida3": 0, "real_time": np.where(np.arange(13) == 9, 100, 300)}
    days = [Day([Car(9, 13, 10, 10)], series, nodes={"ida3": node}) for node in ("buys", "waits")]
    study = Case(days, 13, markets={"intraday": {"auctions": ["ida3"], "fee": 0}}).write(tmp_path)
    rows = {"product": "ida3", "start": "2024-01-09T12:00:00+00:00", "mw": [0.01, 0], "node": ["buys", "waits"]}
    result = evaluate(study, pd.DataFrame(rows), operate=True)
    assert result["profit"].values == pytest.approx([0, -1], abs=1e-6)
    assert result["operated_profit"].values == pytest.approx([-1, -1], abs=1e-6)


def test_reliability_holds_at_each_node_of_a_period_s_own_closing(tmp_path):
    """Each car can hold 10 kW in its first hour, and a bid must be held on both days of its node."""
    nodes = (2, "few"), (4, "few"), (8, "many"), (9, "many")
    days = [
        Day([Car(2, 4, 10, 10, count)], {"day_ahead": 50, "spare": 30}, nodes={"hourly_0200": node})
        for count, node in nodes
    ]
    options = {"min_bid_mw": 0, "bid_step_mw": 0, "shortfall_multiplier": 1.1}
    with default_registry().trying(Capped):
        study = load_study(Case(days, 4, markets={"capped": options}).write(tmp_path))
        plan = solve(study.replace({"risk.reliability": 0.9}), method="ef")
    assert plan["position"].sel(product="spare").values[:, 2] == pytest.approx([20, 20, 80, 80], abs=1e-4)


@pytest.mark.parametrize(("arrival", "offered_kw"), [(8, 4), (8.1, 0), (8.6, 0)])
def test_an_offer_in_real_time_cannot_tell_whether_a_car_is_about_to_come(tmp_path, monkeypatch, arrival, offered_kw):
    reserve = Reserve("spare", "real_time", [Leg("down")])

    class Spot(Market):
        name = "spot"

        def series(self):
            return reserve.series()

        def build(self, desk):
            desk.offer(reserve, ReserveOptions(min_bid_mw=0, bid_step_mw=0))

    class Offering(Controller):
        def decide(self, now):
            return Powers(np.zeros((2, len(now.cars))))

        def bid(self, now, closing):
            return np.full(len(closing), 4.0)

    monkeypatch.setattr(day_loop, "controller_named", lambda _: Offering)
    series = prices(day_ahead=(50, {}), spare=(30, {}))
    study = write(tmp_path, series, daily(arrival, 10, 10), more="[markets.spot]", minutes=30)
    with default_registry().trying(Spot):
        offers_kw = run(study, approaches="stochastic")["position"].sel(product="spare").values[0]
    assert offers_kw[16:20] == pytest.approx([offered_kw, offered_kw, 4, 4])
