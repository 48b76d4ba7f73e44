"""No peeking, and what must hold on any days at all."""

import numpy as np
import pandas as pd
import pytest

from backtesting.lived import at, daily, prices, run, write

MARKETS = '[markets.fcr_sweden]\nproducts = ["fcr_n"]\nmin_bid_mw = 0\nbid_step_mw = 0\n'
SCENARIOS = "count = 4\nhistory_days = 7\nbranches = { day_ahead = 2 }"
CLOSES = {"fcr_n": "00:30:00", "day_ahead": "12:00:00"}  # on the day before
REAL_TIME = ["real_time", "regulating_up", "regulating_down", "fcr_n_up_share", "fcr_n_down_share"]
pytestmark = pytest.mark.filterwarnings("ignore::evaopt.EvaoptWarning")


def world(seed):
    stream, series = np.random.default_rng(seed), prices()
    for name in [*CLOSES, *REAL_TIME]:
        series[name] = stream.uniform(0, 0.5 if "share" in name else 80, len(series))
    arrivals = stream.uniform(0, 24, (20, 12))
    sessions = pd.concat([daily(own, own + stream.uniform(1, 22, 12), stream.uniform(2, 25, 12)) for own in arrivals])
    stay = sessions["departure"] - sessions["arrival"]
    longer = np.where(stream.random(len(stay)) < 0.2, 1.5, 1.0)
    return series, sessions.assign(
        declared_departure=(sessions["arrival"] + stay * longer).dt.round("min"),
        battery_kwh=60,
        arrival_soc=0.4,
        max_discharge_kw=stream.choice([0, 7], len(stay)),
    )


def lived(folder, series, sessions, fleet="", approaches=("stochastic",), end="2024-01-10"):
    study = write(folder, series, sessions, more=MARKETS, scenarios=SCENARIOS, fleet=fleet)
    return run(study, "2024-01-09", end, approaches)


@pytest.fixture(scope="module", params=["", "site_limit_kw = 25"])
def original(request, tmp_path_factory):
    approaches = ["stochastic", "direct", "perfect-information"]
    return request.param, lived(tmp_path_factory.mktemp("world"), *world(1), request.param, approaches)


def test_nothing_before_an_instant_depends_on_what_is_published_after_it(tmp_path, original):
    instant = "2024-01-09 21:00" if original[0] else "2024-01-09 11:00"  # after tomorrow's last gate, or before it
    (series, sessions), (other_series, other_sessions), now = world(1), world(2), pd.Timestamp(instant)
    clock = series.index.tz_localize(None)
    published = {name: clock.normalize() - pd.Timedelta(days=1) + pd.Timedelta(time) for name, time in CLOSES.items()}
    for name, times in (published | dict.fromkeys(REAL_TIME, clock + pd.Timedelta(hours=1))).items():
        series[name] = series[name].where(times <= now, other_series[name])
    sessions = pd.concat([other_sessions[other_sessions["arrival"] > now], sessions[sessions["arrival"] <= now]])
    before, after = original[1].sel(approach=["stochastic"]), lived(tmp_path, series, sessions, original[0])

    past = before["time"].values < at(instant).tz_convert(None)
    for name in ("charge", "discharge", "baseline", "shortfall"):
        np.testing.assert_allclose(after[name][..., past], before[name][..., past], atol=1e-7)
    assert not np.allclose(after["charge"], before["charge"])
    # Even tomorrow's bids stand: their gates have closed, or see only what had cleared by then.
    np.testing.assert_allclose(after["position"], before["position"], atol=1e-7)
    assert before["position"].sel(product="fcr_n").any()


def test_a_step_is_steered_without_its_own_real_time_price(tmp_path, original):
    series, sessions = world(1)
    series.loc[at("2024-01-09 00:00") :, ["real_time", "regulating_up", "regulating_down"]] *= -30
    after = lived(tmp_path, series, sessions, original[0], end="2024-01-09")
    np.testing.assert_allclose(after["charge"][0, :24], original[1]["charge"][0, :24], atol=1e-7)


def test_drivers_are_served_energy_adds_up_and_hindsight_is_a_ceiling(original):
    fleet, result = original
    stayed = result.isel(session=(result["session_is_whole"] & ~result["session_left_early"]).values)
    assert (stayed["session_energy"] >= stayed["session_energy"].sel(approach="direct") - 1e-5).all()
    metered_kwh = (result["charge"] - result["discharge"]).sum("time")
    np.testing.assert_allclose(result["session_energy"].sum("session"), metered_kwh, atol=1e-4)
    assert result["profit"].sum("day").idxmax().item() == "perfect-information"
    assert not fleet or (result["charge"] - result["discharge"]).max() <= 25 + 1e-5


def test_cash_follows_from_the_positions_and_the_actual_prices(original):
    own = original[1].sel(approach="stochastic")
    price = {name: own["input"].sel(series=name).values for name in own["series"].values}
    bought, bid = (own["position"].sel(product=name).values for name in ("day_ahead", "fcr_n"))
    short = own["shortfall"].sel(product="fcr_n").values
    up, down = ((bid - short) * price[f"fcr_n_{way}_share"] for way in ("up", "down"))
    np.testing.assert_allclose(own["charge"] - own["discharge"], own["baseline"] - up + down, atol=1e-5)
    imbalance, both = own["baseline"].values - bought, [price["day_ahead"], price["real_time"]]
    cash = (
        -bought * price["day_ahead"]
        - imbalance * np.where(imbalance > 0, np.max(both, axis=0), np.min(both, axis=0))
        - 5 * abs(imbalance)
        + (bid - 3 * short) * price["fcr_n"]
        + up * price["regulating_up"]
        - down * price["regulating_down"]
        - 30 * own["discharge"].values
    )
    assert float(own["cash"].drop_sel(term="energy_owed").sum()) == pytest.approx(cash.sum() / 1000, abs=1e-6)
