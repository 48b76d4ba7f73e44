"""Series that are known in advance, that exist only in some hours, or that are a load or a block's price."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from evaopt.backtesting.bidding import public_at_start
from evaopt.backtesting.calibration import calibrate_recent_days
from evaopt.backtesting.period import open_period
from evaopt.errors import EvaoptWarning, InputError, PluginError
from evaopt.markets.declarations import PER_BLOCK, Series
from evaopt.markets.generator import Generator
from evaopt.scenarios.build import build_tree
from evaopt.scenarios.forecast import generating
from evaopt.scenarios.held_out import hold_out
from evaopt.scenarios.inputs.read import read_inputs
from evaopt.scenarios.inputs.series import merge_series
from evaopt.study.hours import Hours
from evaopt.study.schema import Study
from scenarios.conftest import GATES, Declared

pytestmark = pytest.mark.filterwarnings("error::evaopt.EvaoptWarning")

ZONE, DAY = "Europe/Berlin", "2024-07-17"  # a Wednesday
TIMES = pd.date_range("2024-06-01", "2024-07-22", freq="h", tz=ZONE, name="time")
AUCTION = Series("day_ahead", "per MWh", "day_ahead")
REAL_TIME = Series("real_time", "per MWh", fallback="day_ahead")
TARIFF = Series("a_tariff", "per MWh", "day_ahead", known=True)
EVENING = Hours(starts=dt.time(17), ends=dt.time(20))
GENERATORS = ["forecast", "history", "lowest"]


class Lowest(Generator):
    name = "lowest"

    def draw(self, history, count, stream):
        return {name: np.tile(days.min(), (count, 1)) for name, days in history.days.items()}


@pytest.fixture
def prepare(tmp_path, monkeypatch):
    """A study, its markets and its inputs, with a file for each series."""
    monkeypatch.setattr(generating, "_generator", lambda *_: Lowest)

    def build(series, *, known=(), start=DAY, constants=None, **scenarios):
        for each, values in series.items():
            if values is not None:
                values.rename(each.name).to_csv(tmp_path / f"{each.name}.csv")
        days = pd.date_range("2024-06-01", "2024-07-22")
        stays = {"arrival": days + pd.Timedelta(hours=6), "departure": days + pd.Timedelta(hours=9)}
        pd.DataFrame({**stays, "energy_kwh": days.day, "max_kw": 22}).to_csv(tmp_path / "log.csv", index=False)
        files = [f"{each.name}.csv" for each, values in series.items() if values is not None]
        tables = {
            "horizon": {"start": start, "timezone": ZONE, "step_minutes": 60},
            "fleet": {"sessions": "log.csv"},
            "prices": {"files": files, "known": known},
            "constants": constants or {},
            "scenarios": {"count": 10, "history_days": 21} | scenarios,
        }
        study, markets = Study.model_validate(tables, context={"folder": tmp_path}), [Declared(GATES, list(series))]
        return study, markets, read_inputs(study, markets)

    return build


def course(values):
    return pd.Series(values, TIMES, dtype=float)


def noisy(mean):
    return course(mean + np.random.default_rng(mean).normal(size=len(TIMES)))


def rows(tree, name):
    return np.array([each.series[name] for each in tree.scenarios])


def dated():
    return course(100 * TIMES.day + TIMES.hour)


def only_in(hours, values):
    return values[hours.covers(values.index)]


@pytest.mark.parametrize("scenarios", [*({"generator": name} for name in GENERATORS), {"fixed_prices": True}])
def test_a_known_series_is_read_for_the_horizon_and_needs_no_history(prepare, scenarios):
    study, markets, inputs = prepare({AUCTION: noisy(50), REAL_TIME: noisy(51), TARIFF: dated()[DAY:DAY]}, **scenarios)
    tree = build_tree(study, markets, inputs)
    for each in (tree, hold_out(study, inputs, tree).tree):
        assert (rows(each, "a_tariff") == 1700 + np.arange(24)).all()
        assert np.abs(rows(each, "real_time") - 51).max() < 10


def test_a_hole_in_a_known_series_is_an_error(prepare):
    with pytest.raises(InputError, match=r"'a_tariff' is known in advance.* 2024-07-17 00:00"):
        build_tree(*prepare({TARIFF: dated()[:"2024-07-16"]}))


def test_a_known_series_takes_no_forecast(prepare, tmp_path):
    course(1).rename("a_tariff").to_csv(tmp_path / "forecast.csv")
    with pytest.warns(EvaoptWarning, match="forecast has no effect"):
        tree = build_tree(*prepare({TARIFF: dated()}, forecast="forecast.csv"))
    assert (rows(tree, "a_tariff")[:, 0] == 1700).all()
    with pytest.raises(InputError, match=r"Give it in prices\.files"):
        prepare({TARIFF: None}, forecast="forecast.csv")


def test_a_study_names_known_series_and_is_warned_of_a_cleared_one(prepare):
    with pytest.raises(InputError, match="Did you mean 'day_ahead'"):
        prepare({AUCTION: dated()}, known=["day_ahed"])
    auction = course(np.where(TIMES.strftime("%F") == DAY, 300, 50))
    with pytest.warns(EvaoptWarning, match="'day_ahead'.*flatters"):
        tree = build_tree(*prepare({AUCTION: auction, REAL_TIME: auction}, known=["day_ahead"]))
    assert rows(tree, "day_ahead") == pytest.approx(300)
    assert rows(tree, "real_time") == pytest.approx(300)  # or the plan would see a spread of 250 to trade on


@pytest.mark.parametrize("fixed_prices", [False, True])
def test_with_only_a_tariff_nothing_is_said_of_prices(prepare, fixed_prices):
    study, markets, inputs = prepare({TARIFF: dated()}, fixed_prices=fixed_prices)
    tree = build_tree(study, markets, inputs)
    assert hold_out(study, inputs, tree).note.startswith("Held out: ")
    assert "prices" not in hold_out(study, inputs, tree).note
    period = open_period(study, markets, inputs, pd.date_range(DAY, periods=2))
    assert period.known_in_advance == ""
    public = public_at_start(period.series(1), inputs, period.tree(1))
    assert list(public["a_tariff"]) == list(range(1800, 1824))


def test_a_known_series_is_no_part_of_calibration(prepare):
    coverage = calibrate_recent_days(*prepare({AUCTION: noisy(50), TARIFF: dated()}, count=50)).coverage
    assert "day_ahead" in coverage
    assert "a_tariff" not in coverage


def test_a_known_series_that_begins_late_does_not_show_a_backtest_its_prices(prepare):
    with pytest.warns(EvaoptWarning, match="draws 10 from history"):
        study = prepare({AUCTION: noisy(50), TARIFF: dated()["2024-07-18":]}, fixed_prices=True)
        assert open_period(*study, pd.date_range(DAY, periods=2)).known_in_advance == ""


@pytest.mark.parametrize("generator", GENERATORS)
@pytest.mark.parametrize("days", [{}, {"weekdays": ("wed",)}, {"months": (7,)}], ids=str)
def test_days_without_a_series_neither_lower_it_nor_cost_the_others_their_history(prepare, generator, days):
    hours = EVENING.model_copy(update=days)
    peak = Series("peak", "per MW and hour", "day_ahead", limits=(1, 99), hours=hours)
    study, markets, inputs = prepare({AUCTION: noisy(50), peak: only_in(hours, course(30))}, generator=generator)
    tree, alone = build_tree(study, markets, inputs), build_tree(*prepare({AUCTION: noisy(50)}, generator=generator))
    assert (rows(tree, "day_ahead") == rows(alone, "day_ahead")).all()
    for each in (tree, hold_out(study, inputs, tree).tree):
        assert rows(each, "peak") == pytest.approx(np.tile([0] * 17 + [30] * 3 + [0] * 4, (len(each.scenarios), 1)))


def test_a_series_that_the_horizon_lacks_needs_no_history(prepare):
    peak = Series("peak", "per MW and hour", hours=Hours(months=(6,)))
    assert not rows(build_tree(*prepare({AUCTION: noisy(50), peak: course(30)[:30]})), "peak").any()


def test_the_first_day_of_a_season_needs_a_forecast(prepare, tmp_path):
    hours = EVENING.model_copy(update={"months": (7,)})
    series = {AUCTION: noisy(50), Series("peak", "per MW and hour", hours=hours): only_in(hours, course(30))}
    with pytest.raises(InputError, match="'peak' exists only in some hours"):
        build_tree(*prepare(series, start="2024-07-01"))
    only_in(hours, pd.DataFrame({"peak_q10": 20, "peak_q90": 40}, TIMES)).to_csv(tmp_path / "forecast.csv")
    peak = rows(build_tree(*prepare(series, start="2024-07-01", forecast="forecast.csv")), "peak")
    assert peak.mean(axis=0) == pytest.approx([0] * 17 + [30] * 3 + [0] * 4)


def test_a_blank_inside_its_hours_is_a_hole(prepare):
    peak, values = Series("peak", "per MW and hour", hours=EVENING), only_in(EVENING, course(30))
    with pytest.raises(InputError, match="'peak' has no value for the step at 2024-07-17 18:00"):
        build_tree(*prepare({peak: values.drop(pd.Timestamp(f"{DAY} 18:00", tz=ZONE))}, count=None))
    with pytest.warns(EvaoptWarning, match="passed over 2024-07-10"):
        build_tree(*prepare({peak: values.drop(pd.Timestamp("2024-07-10 18:00", tz=ZONE))}))


def test_actual_values_and_constants_are_zero_outside_their_hours(prepare):
    hours = Hours(starts=dt.time(17, 30), ends=dt.time(19))
    peak, fee = (Series(name, "per MW and hour", hours=hours) for name in ("peak", "fee"))
    study = prepare({peak: only_in(EVENING, course(30)), fee: None}, constants={"fee": 30})
    actual = open_period(*study, pd.date_range(DAY, periods=1)).series(0)
    assert list(actual["peak"]) == list(actual["fee"]) == [0] * 17 + [15, 30] + [0] * 5


def test_markets_that_share_a_series():
    def merged(*series):
        return merge_series([Declared(GATES, [each]) for each in series], GATES)["a_tariff"]

    weekend = Hours(weekdays=("sat", "sun"))
    assert merged(replace(TARIFF, hours=EVENING), replace(TARIFF, hours=weekend)).hours == (EVENING, weekend)
    assert merged(replace(TARIFF, hours=EVENING), TARIFF) == TARIFF
    assert not merged(TARIFF, replace(TARIFF, known=False)).known
    with pytest.raises(PluginError, match="different names"):
        merged(TARIFF, replace(TARIFF, units=PER_BLOCK))


@pytest.mark.parametrize("first_hour", [0, 3])
def test_a_forecast_block_has_one_price(prepare, first_hour):
    fcr = Series("fcr", PER_BLOCK, "day_ahead")
    drawn = rows(build_tree(*prepare({fcr: noisy(40)[first_hour::4]})), "fcr")
    changes = np.flatnonzero(np.abs(np.diff(drawn)).max(axis=0) > 1e-9) + 1
    assert list(changes) == [hour for hour in range(1, 24) if hour % 4 == first_hour]
    assert drawn.mean() == pytest.approx(40, abs=1)


def test_a_load_with_solar_keeps_its_mean_and_its_spread(prepare):
    """Clouds add a day's own amount to the hours of sun, where the load crosses zero."""
    clouds = np.random.default_rng(0).uniform(-30, 30, 400)[TIMES.day_of_year]
    load = course(np.where(TIMES.hour.isin(range(10, 15)), clouds - 10, 20))
    drawn = rows(build_tree(*prepare({Series("site_load", "kW"): load}, count=30, history_days=44)), "site_load")
    assert drawn[:, :10] == pytest.approx(20)
    assert drawn[:, 12].mean() == pytest.approx(-10, abs=8)
    assert drawn[:, 12].std() == pytest.approx(60 / 12**0.5, rel=0.25)


def test_a_closed_sunday_does_not_lower_the_peak_of_monday(prepare):
    load = course(np.where((TIMES.hour == 8) & (TIMES.day_of_week < 6), 60, 20))
    drawn = rows(build_tree(*prepare({Series("site_load", "kW"): load}, start="2024-07-15")), "site_load")
    assert drawn[:, 8] == pytest.approx(60)
