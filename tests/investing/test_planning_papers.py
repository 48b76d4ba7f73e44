"""The papers' arithmetic, from the bundled studies' inputs. Nothing is solved."""

import gzip
from pathlib import Path

import numpy as np
import pytest

import evaopt
from evaopt.fleet.from_table import lay_out_sessions
from evaopt.investing.valuation import annuity_years, rate_of_return, vehicles_at
from evaopt.investing.year import samples_of
from support.forked import run_python

SCENARIOS = Path(__file__).parents[2] / "scenarios"


@pytest.mark.parametrize("name", ["aldik-2018", "muqbel-2024"])
@pytest.mark.parametrize("drawn", [7, 20, 50, 100])
def test_the_investment_is_the_paper_s_with_any_number_of_drawn_cars(name, drawn):
    study = evaopt.load_study(name)
    study = study.model_copy(update={"fleet": study.fleet.model_copy(update={"cars": drawn})})
    table, (sample,) = study.invest, samples_of(study, study.horizon.resolve())
    for_power = table.cost_per_kw * sample.charger_kw
    cars = vehicles_at(table, np.array([0.05, 0.08]))
    assert round(table.cost_per_car + for_power, 2) == 1675.98
    assert cars.tolist() == [24500, 14000]
    assert (cars * (table.cost_per_car + for_power) / 1e6).round(2).tolist() == [41.06, 23.46]
    assert round(cars[0] * (table.cost_per_car + 2 * for_power) / 1e6, 2) == 79.07
    assert round((101 * table.storage.cost_per_kw + 111 * table.storage.cost_per_kwh) / 1e3, 2) == 41.06
    assert round(annuity_years(table.discount_rate, table.years), 3) == 8.863
    operated = sample.sessions(0, 24500).query("trip_kwh.isna()")
    assert operated.groupby("max_kw")["count"].sum().tolist() == pytest.approx([0.7 * 24500, 0.3 * 24500])


@pytest.mark.parametrize(("price", "years", "rate"), [(8.863252, 12, 0.05), (12, 12, 0), (4, 1, -0.75), (0.01, 1, 99)])
def test_the_rate_of_return_of_1_a_year(price, years, rate):
    assert rate_of_return(price, 1, years) == pytest.approx(rate, abs=1e-7)


@pytest.mark.parametrize("name", ["aldik-2018", "muqbel-2024"])
def test_a_study_is_valid_for_one_day_too(name):
    if name == "muqbel-2024":
        pytest.importorskip("dss")
    checked = evaopt.check(name)
    assert "synthetic" in checked.study.name
    assert [note for note in checked.warnings if "could not be bid" not in note] == []


def test_aldik_s_cars_end_the_day_at_99_percent():
    study = evaopt.load_study("aldik-2018")
    horizon = study.horizon.resolve()
    cars = lay_out_sessions(samples_of(study, horizon)[0].sessions(0, 20), horizon, study.fleet)
    stays_the_night = cars.is_final & (cars.leaves == 24) & (cars.unreachable_kwh == 0)
    assert stays_the_night.sum() >= 15
    assert (cars.target_kwh / cars.battery_kwh)[stays_the_night] == pytest.approx(0.99)


def test_the_script_reproduces_the_prices(tmp_path):
    run_python(SCENARIOS / "make_planning.py", tmp_path)
    for file in (Path(name, "synthetic_prices.csv.gz") for name in ("aldik-2018", "muqbel-2024")):
        made, bundled = (
            gzip.decompress((root / file).read_bytes()) for root in (tmp_path, SCENARIOS / "evaopt_studies")
        )
        assert made == bundled
    loads = Path("muqbel-2024", "synthetic_loads.dss")
    assert (tmp_path / loads).read_text() == (SCENARIOS / "evaopt_studies" / loads).read_text()
