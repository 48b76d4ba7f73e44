import pytest

import evaopt
from support.cases import Car, Case, Day


@pytest.mark.parametrize("method", ["ph", "ef"])
@pytest.mark.parametrize("approach", ["stochastic", "robust", "expected-value", "perfect-information"])
def test_energy_is_bought_ahead_when_imbalance_would_cost_the_same(tmp_path, approach, method):
    day = Day([Car(0, 3, energy_kwh=10, max_kw=7)], {"day_ahead": [30, 10, 20]})
    result = evaopt.solve(Case([day, day], hours=3).write(tmp_path), approach=approach, method=method)
    assert result["position"].sel(product="day_ahead").values[0] == pytest.approx([0, 7, 3], abs=1e-6)
    assert result["profit"].values == pytest.approx([-0.13, -0.13])


@pytest.mark.parametrize("method", ["ph", "ef"])
@pytest.mark.parametrize("lot_mw", [0, 0.001])
def test_a_reserve_with_no_price_is_not_overbid(tmp_path, method, lot_mw):
    series = {"day_ahead": 20, "reg_up": [0, 0, 50], "reg_up_share": 0}
    days = [Day([Car(0, 3, energy_kwh=10, max_kw=7, count=count)], series) for count in (1, 2)]
    ercot = {"products": ["reg_up"], "min_bid_mw": lot_mw, "bid_step_mw": lot_mw}
    result = evaopt.solve(Case(days, hours=3, markets={"ercot": ercot}).write(tmp_path), method=method)
    assert result["shortfall"].values == pytest.approx(0, abs=1e-6)
