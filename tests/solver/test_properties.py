"""What holds in every study, tried on odd little ones."""

import tempfile
from pathlib import Path

from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import evaopt
from support.audit import QUIET, check_bracket, check_cars, mean_profit, near
from support.cases import Car, Case, Day
from support.reference import Reference

pytestmark = QUIET
# Shrinking a failure would solve studies for minutes, and these are small already.
seeded = settings(max_examples=10, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
HOURS = 3


def hourly(values):
    return st.lists(values, min_size=HOURS, max_size=HOURS)


@st.composite
def cars(draw):
    arrival = draw(st.integers(0, 8)) / 4
    battery = draw(st.sampled_from([(40, 0.5, 10), (40, 0.05, 3), (10, 1, 5), (40, 0.7, 0), (None, None, 0)]))
    departure = arrival + draw(st.sampled_from([3, 2, 1.25, 0.1]))
    energy_kwh = draw(st.integers(0 if battery[0] else 1, 30))
    return Car(arrival, departure, energy_kwh, draw(st.sampled_from([7, 22])), 5, *battery)


energy_prices, capacity_prices = hourly(st.integers(-50, 300)), hourly(st.integers(0, 100))
shares = hourly(st.sampled_from([0.2, 0, 1]))
series = st.fixed_dictionaries(
    {"day_ahead": energy_prices, "real_time": energy_prices, "reg_up": capacity_prices, "reg_down": capacity_prices}
    | {"reg_up_share": shares, "reg_down_share": shares}
)
ercot = st.fixed_dictionaries(
    {"products": st.just(["reg_up", "reg_down"])}
    | {"min_bid_mw": st.sampled_from([0, 0.03]), "bid_step_mw": st.sampled_from([0, 0.02])}
)
cases = st.builds(
    Case,
    st.lists(st.builds(Day, st.lists(cars(), max_size=3), series, st.integers(1, 9)), min_size=2, max_size=3),
    st.just(HOURS),
    fleet=st.fixed_dictionaries(
        {"charge_efficiency": st.just(0.9), "min_soc": st.just(0.2), "max_soc": st.just(0.9)},
        optional={"site_limit_kw": st.integers(1, 80), "wear_cost": st.integers(0, 40)},
    ),
    energy=st.fixed_dictionaries(
        {"imbalance": st.sampled_from(["dual", "single"]), "imbalance_fee": st.integers(0, 9)}
    ),
    markets=st.fixed_dictionaries({"ercot": ercot}),
)


def compare(case, **options):
    with tempfile.TemporaryDirectory() as folder:
        return evaopt.compare(case.write(Path(folder)), **options)


@seeded
@given(cases)
def test_cash_sums_to_profit_and_one_node_has_one_bid(case):
    result = compare(case)
    assert result["cash"].sum("term", skipna=False).values == near(result["profit"].values, 1e-9)
    for approach in ("expected-value", "stochastic", "robust"):
        kw = result["position"].sel(approach=approach)
        assert abs(kw - kw.isel(scenario=0)).values.max() == near(0, 1e-9)
    for approach in ("stochastic", "robust"):
        check_bracket(result.sel(approach=approach), Reference(case).optimum(approach))
        check_cars(result.sel(approach=approach), case)


@seeded
@given(cases)
def test_more_knowledge_never_earns_less(case):
    result = compare(case, method="ef", gap=0)
    mean = {name: mean_profit(result.sel(approach=name)) for name in result["approach"].values}
    worst = result["profit"].min("scenario").to_series()
    assert mean["stochastic"] == near(Reference(case).stochastic(), 1e-5)
    assert mean["perfect-information"] >= mean["stochastic"] - 1e-5
    assert mean["stochastic"] >= max(mean["expected-value"], mean["robust"]) - 1e-5
    assert worst["robust"] >= max(worst["expected-value"], worst["stochastic"]) - 1e-5
