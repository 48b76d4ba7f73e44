"""The tariff, in cases worked by hand. The days start on Tuesday 9 January 2024, in UTC."""

from pathlib import Path

import pytest

import evaopt
from evaopt.errors import InputError
from support.audit import QUIET, near
from support.cases import Car, one_day
from support.forked import run_python

pytestmark = QUIET


@pytest.fixture
def study(tmp_path):
    def write(cars, hours, series, tariff=None, **options):
        path = one_day(cars, hours, series, **options).write(tmp_path)
        path.write_text(path.read_text().partition("[markets.energy]")[0] + "[markets.tariff]")
        return evaopt.load_study(path).replace({f"markets.tariff.{key}": own for key, own in (tariff or {}).items()})

    return write


def cash(plan):
    return {term: plan["cash"].sel(term=term).item() for term in ("import", "export")}


@pytest.mark.parametrize("method", ["ef", "ph"])
def test_cars_take_the_sun_at_the_export_price_and_pay_only_for_themselves(study, method):
    series = {"import_price": 200, "export_price": 50, "site_load": [8, -6]}
    result = evaopt.compare(study([Car(0, 2, 10, 10)], 2, series), approaches="stochastic,direct", method=method)
    assert cash(result.sel(approach="stochastic")) == near({"import": -0.8, "export": -0.3})
    assert cash(result.sel(approach="direct")) == near({"import": -2, "export": 0})
    assert result["meter"].sel(approach="direct").values.ravel() == near([18, -6])


@pytest.mark.parametrize(("so_far_kw", "planned", "direct"), [(0, -2, -20), (8.5, -1, -19), (15, 0, -6), (20, 0, 0)])
def test_only_what_the_cars_add_to_the_peak_is_charged(study, so_far_kw, planned, direct):
    """The building peaks at 8 kW. The plan levels the meter at 9 kW, and direct charging takes it to 18."""
    tariff = {"demand_charge": 2, "peak_so_far_kw": so_far_kw}
    path = study([Car(0, 2, 10, 10)], 2, {"import_price": 100, "site_load": [8, 0]}, tariff)
    result = evaopt.compare(path, approaches="stochastic,direct")
    assert result["cash"].sel(term="demand_charge").values.ravel() == near([planned, direct])
    assert "neither profit nor gain repeats each day" in result.attrs["warnings"]


def test_a_horizon_across_the_end_of_a_month_has_a_peak_in_each(study):
    """January's 4 kW are paid for. The other 6 kWh raise February's peak by 3 kW, as it has two hours."""
    tariff = {"demand_charge": 2, "peak_so_far_kw": 4}
    path = study([Car(0, 3, 10, 10)], 3, {"import_price": 100}, tariff, start_minute=(22 * 24 + 23) * 60)
    plan = evaopt.solve(path)
    assert plan["charge"].values.ravel() == near([4, 3, 3])
    assert plan["cash"].sel(term="demand_charge").item() == near(-6)


def test_the_first_rate_that_covers_a_minute_holds(study):
    rates = [
        {"months": [7], "price": 900},
        {"weekdays": ["sat", "sun"], "price": 800},
        {"starts": "00:30:00", "ends": "02:00:00", "weekdays": ["tue"], "price": 300},
        {"price": 100},
    ]
    path = study([Car(0, 3, 15, 10)], 3, {"site_load": 0}, {"import_rates": rates, "export_rates": [{"price": 20}]})
    plan = evaopt.solve(path)
    assert plan["energy_price"].values.ravel() == near([200, 300, 100])
    assert plan["profit"].item() == near(-2)


@pytest.mark.parametrize(
    ("series", "tariff", "message"),
    [
        ({"site_load": 0}, {"import_rates": [{"ends": "01:00:00", "price": 1}]}, "covers Tuesday 2024-01-09 01:00"),
        ({"import_price": [50, 30], "export_price": 40}, {}, "01:00, export earns 40 and import costs 30"),
    ],
)
def test_prices_that_make_no_contract_are_refused(study, series, tariff, message):
    with pytest.raises(InputError, match=message):
        evaopt.solve(study([Car(0, 2, 10, 10)], 2, series, tariff))


def test_the_script_reproduces_the_depot(tmp_path):
    scenarios = Path(__file__).parents[2] / "scenarios"
    run_python(scenarios / "make_depot.py", tmp_path)
    bundled = scenarios / "evaopt_studies" / "depot"
    made, kept = ({file.name: file.read_text() for file in folder.glob("*.csv")} for folder in (tmp_path, bundled))
    assert made == kept
