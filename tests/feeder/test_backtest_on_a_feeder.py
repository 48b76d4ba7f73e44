"""A backtest behind a wire whose limits can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from backtesting.lived import RESERVE, daily, prices, run, write
from evaopt.backtesting import day_loop
from evaopt.backtesting.controller import Controller, Powers
from feeder.test_feeder import MOST_KW, WIRE

pytestmark = pytest.mark.filterwarnings("ignore::evaopt.EvaoptWarning")
FEEDER = "[feeder]\nmodel = 'wire.dss'\n"
CHEAP_AT_NINE = prices(day_ahead=(100, {9: 10}))


def study(folder, sessions, series=CHEAP_AT_NINE, more="", script=None):
    (folder / "wire.dss").write_text(script or WIRE.format(load_kw=0))
    return write(folder, series, sessions, more=FEEDER + more)


def test_the_cheap_hour_is_filled_until_the_voltage_is_at_its_limit(tmp_path):
    result = run(study(tmp_path, daily(8, 10, 6).assign(count=10)))
    charge_kw = result["charge"].to_pandas().iloc[:, 8:10]
    assert charge_kw.loc["direct"].tolist() == pytest.approx([MOST_KW, 60 - MOST_KW], abs=0.01)
    for approach in ("stochastic", "perfect-information"):
        assert charge_kw.loc[approach].tolist() == pytest.approx([60 - MOST_KW, MOST_KW], abs=0.01)
    assert result["unserved_energy"].values == pytest.approx(0, abs=1e-4)


def test_a_rush_that_no_scenario_had_is_held_back_reported_and_billed(tmp_path):
    """The usual car alone is far from any limit. It waits for the cheap hour, when thirty more want all there is."""
    rush = daily(9, 10, 10, "2024-01-09", "2024-01-09").assign(count=30)
    result = run(study(tmp_path, pd.concat([daily(8, 10, 5).assign(count=1), rush])))
    assert result["charge"].values[:, 9] == pytest.approx(MOST_KW, abs=0.01)
    unserved_kwh = result["unserved_energy"].to_pandas().squeeze()
    assert unserved_kwh[["direct", "stochastic"]].tolist() == pytest.approx([300 - MOST_KW, 305 - MOST_KW], abs=0.01)
    assert result["cash"].sel(approach="stochastic", term="energy_owed").item() < 0


def test_a_reserve_is_held_only_as_far_as_its_call_would_fit(tmp_path):
    series = prices(day_ahead=(50, {}), reg_down=(100, {}), reg_down_share=(0, {}))
    result = run(study(tmp_path, daily(8, 10, 3).assign(count=10), series, RESERVE.format("reg_down")))
    own = result.sel(approach="stochastic", product="reg_down")
    assert (own["baseline"] + own["position"] - own["shortfall"]).values[8:10] == pytest.approx(MOST_KW, abs=0.01)


def test_cars_at_two_points_of_a_line_keep_its_far_end_within_its_voltage(tmp_path, monkeypatch):
    """Each half of the line has one ohm, so the limit is curved, and the day's first rows only touch it."""

    class Greedy(Controller):
        def decide(self, now):
            return Powers(np.outer([10, 0], np.ones(len(now.cars))))

    monkeypatch.setattr(day_loop, "controller_named", lambda _: Greedy)
    more = "new line.more bus1=far bus2=end r1=1 r0=1 x1=0 x0=0 c1=0 c0=0 length=1\nnew load"
    script = WIRE.format(load_kw=0).replace("new load", more)
    sessions = pd.concat(daily(8, 9, 10).assign(count=count, bus=bus) for count, bus in ((9, "end.1"), (1, "far.1")))
    sessions.loc["2024-01-09", "count"] = [1, 9]
    result = run(study(tmp_path, sessions, more="min_pu = 0.93\n", script=script), end="2024-01-10")
    given_kw = result["session_energy"].values * [1, 9, 9, 1]
    for end_kw, far_kw in given_kw.reshape(-1, 2):
        voltages = np.ones(2)
        for _ in range(100):
            amps = np.array([far_kw, end_kw]) / voltages
            voltages = 1 - np.array([amps.sum(), amps.sum() + amps[1]]) / 1000
        assert voltages[1] == pytest.approx(0.93, abs=5e-4)
