import pytest
from support.cases import Car, Case, Day

import evaopt


@pytest.mark.parametrize("method", ["ph", "ef"])
@pytest.mark.parametrize("approach", ["stochastic", "robust", "expected-value", "perfect-information"])
def test_energy_is_bought_ahead_when_imbalance_would_cost_the_same(tmp_path, approach, method):
    day = Day([Car(0, 3, energy_kwh=10, max_kw=7)], {"day_ahead": [30, 10, 20]})
    result = evaopt.solve(Case([day, day], hours=3).write(tmp_path), approach=approach, method=method)
    assert result["position"].sel(product="day_ahead").values[0] == pytest.approx([0, 7, 3], abs=1e-6)
    assert result["profit"].values == pytest.approx([-0.13, -0.13])
