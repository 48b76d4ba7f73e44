"""The bundled studies that follow a paper: valid at full size, and solved with one car in a hundred."""

from pathlib import Path

import pytest

import evaopt
from support.forked import run_python

SCENARIOS = Path(__file__).parents[2] / "scenarios"
CARS = {"gao-2021": 1000, "clairand-2019": 1000, "villanueva-2019": 500}


def figures(name):
    table = run_python(SCENARIOS / "papers.py", name, "--thin", "100", "--method", "ef").stdout.split("\n\n")[0]
    rows = [line.rsplit(maxsplit=2) for line in table.splitlines()[1:]]
    return {label: float(ours) for label, _, ours in rows}


@pytest.mark.parametrize(("name", "cars"), CARS.items())
def test_a_study_is_valid_at_the_paper_s_size(name, cars):
    checked = evaopt.check(name)
    assert "synthetic" in checked.study.name
    assert [note for note in checked.warnings if "could not be bid" not in note] == []
    assert checked.tree.scenarios[0].sessions["id"].str.split("#").str[0].nunique() == cars


def test_the_script_reproduces_the_prices(tmp_path):
    run_python(SCENARIOS / "make_papers.py", tmp_path)
    for file in (
        Path("villanueva-2019", "synthetic_imbalance.csv"),
        *(Path(name, "synthetic_prices.csv") for name in CARS),
    ):
        assert (tmp_path / file).read_text() == (SCENARIOS / "evaopt_studies" / file).read_text()


def test_each_market_lowers_gao_s_cost():
    ours = figures("gao-2021")
    costs = [ours[f"cost, {name}"] for name in ("direct", "day-ahead only", "with FCR-N alone", "with regulation")]
    assert costs == sorted(set(costs), reverse=True)


@pytest.mark.slow  # it backtests four days in quarter-hours
def test_v2g_raises_clairand_s_revenue_from_regulation_up():
    ours = figures("clairand-2019")
    assert ours["V2G: capacity up"] > ours["no V2G: capacity up"]
    assert ours["V2G: penalty"] < 0  # real time meets cars that the bids were not made for


def test_longer_and_faster_trips_leave_villanueva_less_to_sell():
    ours = figures("villanueva-2019")
    for between in ("short-fast", "long-slow"):
        assert ours["cost, short-slow"] < ours[f"cost, {between}"] < ours["cost, long-fast"] < 0
