"""What lasts from day to day: a tariff's monthly peak, and a state of a market's own."""

import datetime as dt

import numpy as np
import pandas as pd
import pyomo.core as pyo
import pytest

import evaopt
from backtesting.lived import ALL, at, daily, prices, run, write
from evaopt.api import Market, hookimpl, register_plugin, unregister_plugin
from evaopt.errors import PluginError, SolveError

pytestmark = pytest.mark.filterwarnings("ignore::evaopt.errors.EvaoptWarning")
DAYS = {"first": "2024-01-20", "last": "2024-02-05"}


def site(folder, series, sessions, tariff="demand_charge = 10", hour=0, **options):
    path = write(folder, series, sessions, **options)
    text = path.read_text().replace("[markets.energy]\nimbalance_fee = 5", f"[markets.tariff]\n{tariff}")
    path.write_text(text.replace("2024-01-09T00", f"2024-01-30T{hour:02}"))
    return path


def by_hand(result, approach, so_far_kw):
    """Each day's demand charge at 10 a kW, from the meter, less that of the building alone."""
    plan, load = result.sel(approach=approach), result["input"].sel(series="site_load").values
    months = pd.DatetimeIndex(result["time"].values, tz="UTC").tz_convert("Europe/Stockholm").month
    charges = dict.fromkeys(result["day"].values, 0.0)
    for meter, sign in [(plan["charge"].values - plan["discharge"].values + load, -1), (load, 1)]:
        peaks = {1: so_far_kw, 2: 0.0}
        for day, month, kw in zip(result["day_of_step"].values, months, meter, strict=True):
            charges[day] += sign * 10 * max(kw - peaks[month], 0.0)
            peaks[month] = max(peaks[month], kw)
    return list(charges.values())


def uneven(folder, hour=0, hole=None, stay=(17, 30)):
    stream = np.random.default_rng(4)
    series = prices(**DAYS, import_price=(100, {17: 300, 18: 300}), site_load=(5, {12: -8, 18: 9}))
    series["site_load"] += stream.uniform(0, 2, len(series))
    if hole:
        series.loc[at(hole), "site_load"] = np.nan
    sessions = daily(*stay, stream.uniform(30, 70, 17), **DAYS)
    return site(folder, series, sessions, "demand_charge = 10\npeak_so_far_kw = 10", hour)


@pytest.mark.parametrize(
    "options", [{}, {"hour": 12}, {"stay": (13, 22)}, {"hole": "2024-01-30 03:00"}], ids=lambda each: str(*each)
)
def test_the_demand_charge_is_the_one_that_the_meter_gives(tmp_path, options):
    """Two days of January, which share a peak even if the day between them is skipped, and the first of February."""
    result = run(uneven(tmp_path, **options), "2024-01-29" if "hole" in options else "2024-01-30", "2024-02-01")
    assert result.sizes["day"] == 3
    for approach in ALL:
        billed = result["cash"].sel(approach=approach, term="demand_charge").values
        assert billed == pytest.approx(by_hand(result, approach, 10), abs=1e-5)
    assert "keeps a state" not in result.attrs["warnings"]
    total = result["profit"].sum("day").to_series()
    assert total["direct"] + 10 < total["stochastic"] <= total["perfect-information"] + 1e-6


def test_a_month_pays_for_its_peak_once(tmp_path):
    """16 kWh in 8 hours: 10 kW directly and 2 kW evenly, on top of a steady building."""
    study = site(tmp_path, prices(**DAYS, import_price=(100, {}), site_load=(5, {})), daily(8, 16, 16, **DAYS))
    cash = run(study, "2024-01-30", "2024-02-02")["cash"].sel(term="demand_charge")
    assert cash.sel(approach="direct").values == pytest.approx([-100, 0, -100, 0])
    for approach in ["stochastic", "perfect-information"]:
        assert cash.sel(approach=approach).values == pytest.approx([-20, 0, -20, 0], abs=1e-5)


def test_a_peak_that_is_paid_for_is_free_until_the_month_ends_and_no_longer(tmp_path):
    """Energy is cheaper after midnight, but on the 31st only the evening lies under a peak that is paid for."""
    series = prices(**DAYS, import_price=(100, {22: 150, 23: 150}))
    study = site(tmp_path, series, daily(22, 26, 20, **DAYS), "demand_charge = 10\npeak_so_far_kw = 10")
    charge_kw = run(study, "2024-01-30", "2024-01-31", ["stochastic"])["charge"].values[0]
    assert charge_kw[22:26] == pytest.approx([0, 0, 10, 10], abs=1e-5)
    assert charge_kw[46:] == pytest.approx([10, 10], abs=1e-5)


def test_the_controller_uses_a_peak_that_the_building_set_this_morning_but_does_not_foresee_one(tmp_path):
    series = prices(**DAYS, import_price=(100, {8: 50, 9: 50}), site_load=(0, {}))
    series.loc[[at("2024-01-31 06:00"), at("2024-02-01 20:00")], "site_load"] = 30
    study = site(tmp_path, series, daily(8, 16, 16, **DAYS), scenarios="count = 2\nhistory_days = 5")
    charge_kw = run(study, "2024-01-31", "2024-02-01", ["stochastic"])["charge"].values[0]
    assert charge_kw[8:10].sum() == pytest.approx(16)
    assert charge_kw[32:40] == pytest.approx([2] * 8, abs=1e-5)


def test_energy_that_is_owed_is_priced_without_the_demand_charge(tmp_path):
    """At midnight the plan has given 2 hours of an even 2 kW, and direct charging all 16 kWh."""
    study = site(tmp_path, prices(**DAYS, import_price=(100, {})), daily(22, 30, 16, **DAYS))
    result = run(study, "2024-01-29").sel(approach="stochastic")
    assert result["cash"].sel(term="energy_owed").item() == pytest.approx(-12 * 0.1, abs=1e-5)


def test_neither_resuming_nor_workers_change_the_state(tmp_path):
    study, out, days = (
        uneven(tmp_path),
        tmp_path / "out.nc",
        ("2024-01-30", "2024-01-31", ["stochastic", "robust", "direct"]),
    )
    whole = run(study, *days)
    assert whole["cash"].sel(term="demand_charge")[:, 0].all()  # so the second day opens with a new peak

    def interrupt(line):
        if "day 1 of" in line:
            raise KeyboardInterrupt

    assert run(study, *days, out=out, on_progress=interrupt).sizes["day"] == 1
    for again in (run(study, *days, out=out), run(study, *days, workers=2)):
        assert again["cash"].values == pytest.approx(whole["cash"].values, abs=1e-9)


@pytest.fixture
def with_market(tmp_path):
    plugins = []

    def study(market, sessions):
        class Plugin:
            @hookimpl
            def evaopt_markets(self):
                return [market]

        plugins.append(Plugin())
        register_plugin(plugins[-1])
        series = prices(day_ahead=(100, {8: 50}))
        return write(tmp_path, series, sessions, more=f"[markets.{market.name}]")

    yield study
    for plugin in plugins:
        unregister_plugin(plugin)


def test_each_plan_bids_on_its_own_state(with_market):
    class Allowance(Market):
        """The first 25 kWh in the cheap hour are free of a surcharge of 1 a kWh."""

        name = "allowance"

        def build(self, desk):
            left = self.state(desk, "left_kwh", 25, since=dt.datetime(2024, 1, 1))
            block = desk.block
            block.used_kwh = pyo.Var(bounds=(0, None))
            block.drawn = pyo.Constraint(expr=block.used_kwh <= desk.fleet.charge_kw[8])
            block.left = pyo.Constraint(expr=block.used_kwh <= left.opening)
            desk.cash("surcharge", block.used_kwh - desk.fleet.charge_kw[8])
            left.close(left.opening - block.used_kwh)

    result = run(with_market(Allowance, daily(8, 10, 10)), "2024-01-08", "2024-01-11", gap=0)
    bought_kw = result["position"].sel(approach="stochastic", product="day_ahead").values
    assert bought_kw[8::24] == pytest.approx([10, 10, 5, 0], abs=1e-4)
    best = result["profit"].sel(approach="perfect-information").sum().item()
    assert best == pytest.approx(-25 * 0.05 - 15 * 0.1)


def test_a_state_that_is_never_closed_is_refused(with_market):
    class Forgetful(Market):
        name = "forgetful"

        def build(self, desk):
            self.state(desk, "level")

    with pytest.raises(PluginError, match="never closes the state 'forgetful: level'"):
        evaopt.solve(with_market(Forgetful, daily(8, 10, 10)))


@pytest.mark.parametrize(
    ("arrival", "message"), [(8, "step 9, no dispatch serves the drivers within"), (23.9, "cannot be settled")]
)
def test_a_day_that_breaks_a_constraint_names_it(with_market, arrival, message):
    class Cap(Market):
        name = "cap"

        def build(self, desk):
            desk.block.harmless = pyo.Constraint(expr=desk.fleet.discharge_kw[0] <= 1)
            desk.block.most = pyo.Constraint(desk.steps, rule=lambda _, t: desk.fleet.charge_kw[t] <= 6)

    surprise = daily(arrival, np.floor(arrival) + 1, 10, "2024-01-09", "2024-01-09").assign(count=20)
    study = with_market(Cap, pd.concat([daily(12, 14, 5).assign(count=1), surprise]))
    with pytest.raises(SolveError, match=f"2024-01-09.*{message}.* 'most' of the market 'cap'\\."):
        run(study)
