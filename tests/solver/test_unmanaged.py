"""The baseline that a fleet can really have: cars charge on arrival, and their energy is bought ahead."""

import numpy as np
import pyomo.core as pyo
import pytest

import evaopt
from evaopt.api import Market, Options, register_plugin, unregister_plugin
from evaopt.commands import TABULATED
from support.audit import QUIET
from support.cases import ANY_SIZE, Car, Case, Day

pytestmark = QUIET
PRICES = {"day_ahead": [100, 10], "real_time": [130, 10], "reg_up": 500}
ERCOT = {"ercot": {"products": ["reg_up"], **ANY_SIZE}}


def newsvendor(**options):
    """In the first hour the fleet draws 10, 20 or 40 kW. A kW too few costs 30 + 10 more, and one too many 10."""
    days = [
        Day([Car(0, 2, 10, 10, count)], PRICES | {"reg_up_share": 0}, weight)
        for count, weight in ((1, 5), (2, 4), (4, 1))
    ]
    return Case(days, 2, **{"energy": {"imbalance_fee": 10}, "markets": ERCOT} | options)


@pytest.mark.parametrize("method", ["ph", "ph-cold", "ef", "auto"])
def test_it_buys_the_critical_quantile_and_offers_nothing(tmp_path, method):
    plan = evaopt.solve(newsvendor().write(tmp_path), approach="unmanaged", method=method)
    assert plan["position"].sel(product="day_ahead").values == pytest.approx(np.tile([20, 0], (3, 1)))
    assert not plan["position"].sel(product="reg_up").any() and not plan["shortfall"].any()
    assert plan["charge"].values[:, 0] == pytest.approx([10, 20, 40])
    assert plan["imbalance"].values[:, 0] == pytest.approx([-10, 0, 20])
    assert plan["profit"].values == pytest.approx([-1.1, -2.0, -4.8])
    assert (plan["objective"].item(), plan["bound"].item()) == pytest.approx((-1.83, -1.83))
    assert evaopt.bids(plan).query("product == 'day_ahead'")["mw"].tolist() == pytest.approx([0.02, 0])


def test_behind_a_site_limit_the_cars_charge_as_under_direct(tmp_path):
    study = newsvendor(fleet={"site_limit_kw": 15}).write(tmp_path)
    result = evaopt.compare(study, approaches="unmanaged,direct").sel(approach="unmanaged")
    assert result["charge"].values == pytest.approx(np.array([[10, 0], [15, 5], [15, 15]]))
    assert result["unserved_energy"].values == pytest.approx([0, 0, 10])
    # It buys 15 and 0 to 5 kW: in the second hour, a kW too few and one too many both cost the fee.
    assert result["objective"].item() == pytest.approx(-1.25 - 0.5 * 0.05 - 2 * (0.4 * 0.05 + 0.1 * 0.15))


def test_shares_are_given_over_both_baselines(tmp_path):
    result = evaopt.compare(newsvendor(markets={}).write(tmp_path), approaches=TABULATED, method="ef")
    # Every plan that steers moves all 17 kWh to the cheap hour. With foresight they cost 0.17, and else 0.07 more.
    shares = result["gain_share"].to_pandas()
    assert shares.loc["stochastic"].tolist() == pytest.approx([(1.7 - 0.24) / (1.7 - 0.17), (1.83 - 0.24) / 1.66])
    assert shares.loc["unmanaged"].tolist() == pytest.approx([-0.13 / 1.53, 0])
    assert shares.loc["perfect-information"].tolist() == pytest.approx([1, 1])
    assert "direct_note" not in result.attrs


def test_an_award_stands_and_is_not_held(tmp_path):
    study = newsvendor().write(tmp_path)
    award = evaopt.bids(evaopt.solve(study, approach="unmanaged")).query("product == 'reg_up'").assign(mw=[0.005, 0])
    with pytest.warns(evaopt.EvaoptWarning, match="pays the shortfall of every award"):
        plan = evaopt.solve(study, approach="unmanaged", fixed=award)
    assert plan["shortfall"].sel(product="reg_up").values == pytest.approx(np.tile([5, 0], (3, 1)))


class Capped(Market[Options]):
    """The first hour's draw is at most 5 kW, and as much again for a fee."""

    name, options_type = "capped", Options

    def build(self, desk):
        desk.block.more_kw = pyo.Var(bounds=(0, 5))
        desk.block.cap = pyo.Constraint(expr=desk.fleet.charge_kw[0] <= 5 + desk.block.more_kw)
        desk.cash("fee", -desk.block.more_kw)


@pytest.mark.parametrize("method", ["ph", "ef"])
def test_a_market_that_rules_it_out_costs_a_comparison_only_that_row(tmp_path, method):
    register_plugin(Capped)
    try:
        study = newsvendor(markets={"capped": {}}).write(tmp_path)
        with pytest.warns(evaopt.EvaoptWarning, match="There is no unmanaged plan"):
            result = evaopt.compare(study, approaches=TABULATED, method=method)
        with pytest.raises(evaopt.SolveError, match="cars that charge on arrival"):
            evaopt.solve(study, approach="unmanaged", method=method)
    finally:
        unregister_plugin(Capped)
    assert "unmanaged" not in result["approach"] and result.sizes["approach"] == 5
    assert result.attrs["status"] == "gap reached"
