"""No peeking, and what must hold on any days at all."""

import numpy as np
import pandas as pd
import pytest

from backtesting.lived import at, daily, prices, run, write
from evaopt.api import Policy
from evaopt.backtesting.policies import _BUILT_IN
from evaopt.markets.registry import default_registry
from support.slow import slow

MARKETS = '[markets.fcr_sweden]\nproducts = ["fcr_n"]\nmin_bid_mw = 0\nbid_step_mw = 0\n'
LIMIT_KW = 12
SCENARIOS = "count = 4\nhistory_days = 7\nbranches = { day_ahead = 2 }"
CLOSES = {"fcr_n": "00:30:00", "day_ahead": "12:00:00"}  # on the day before
INTRADAY = ["ida3", "intraday"]
REAL_TIME = ["real_time", "regulating_up", "regulating_down", "fcr_n_up_share", "fcr_n_down_share"]
pytestmark = pytest.mark.filterwarnings("ignore::evaopt.EvaoptWarning")


class Telltale(Policy):
    """A plugin's policy whose powers and bids give away all that it is shown."""

    name = "telltale"

    def decide(self, now):
        return now.cars["max_kw"] * self.share(now)

    def bid(self, now, product, start, planned_kw):
        return planned_kw + 5 * self.share(now)

    def share(self, now):
        tables = now.awards_kw, now.series, now.cars[["needed_kwh", "hours_left"]]
        return 0.5 + 0.4 * np.sin(sum(table.sum().sum() for table in tables))


POLICIES = [*_BUILT_IN, Telltale.name]


@pytest.fixture(scope="module", autouse=True)
def telltale():
    with default_registry().trying(Telltale):
        yield


def world(seed, cars_a_day=6):
    stream, series = np.random.default_rng(seed), prices()
    for name in [*CLOSES, *REAL_TIME]:
        series[name] = stream.uniform(0, 0.5 if "share" in name else 80, len(series))
    arrivals = stream.uniform(0, 24, (cars_a_day, 12))
    sessions = pd.concat([daily(own, own + stream.uniform(1, 22, 12), stream.uniform(2, 25, 12)) for own in arrivals])
    sessions["energy_kwh"] = sessions["energy_kwh"].round(1)  # whole seconds of charging, as deadlines are
    stay = sessions["departure"] - sessions["arrival"]
    longer = np.where(stream.random(len(stay)) < 0.2, 1.5, 1.0)
    series[INTRADAY] = np.random.default_rng([seed, 1]).uniform(0, 80, (len(series), 2))
    return series, sessions.assign(
        declared_departure=(sessions["arrival"] + stay * longer).dt.round("min"),
        battery_kwh=60,
        arrival_soc=0.4,
        max_discharge_kw=stream.choice([0, 7], len(stay)),
    )


def spliced(instant, published=(), **size):
    """The first world as far as it is known at the instant, and the second beyond. `published` adds auctions."""
    (series, sessions), (other_series, other_sessions), now = world(1, **size), world(2, **size), pd.Timestamp(instant)
    clock = series.index.tz_localize(None)
    closes = {name: clock.normalize() - pd.Timedelta(days=1) + pd.Timedelta(time) for name, time in CLOSES.items()}
    is_known = {name: times < now for name, times in (closes | {name: when(clock) for name, when in published}).items()}
    for name, known in (is_known | dict.fromkeys(REAL_TIME, clock + pd.Timedelta(hours=1) <= now)).items():
        series[name] = series[name].where(known, other_series[name])
    return series, pd.concat([other_sessions[other_sessions["arrival"] > now], sessions[sessions["arrival"] <= now]])


def lived(folder, series, sessions, setting, approaches=("stochastic",), end="2024-01-10"):
    fleet, policy = setting
    study = write(folder, series, sessions, more=MARKETS, scenarios=SCENARIOS, fleet=fleet)
    return run(study, "2024-01-09", end, approaches, policy=policy)


@pytest.fixture(
    scope="module", params=[*(("", name) for name in POLICIES), (f"site_limit_kw = {LIMIT_KW}", "stochastic")], ids=str
)
def original(request, tmp_path_factory):
    approaches = ["stochastic", "direct", "perfect-information"]
    return request.param, lived(tmp_path_factory.mktemp("world"), *world(1), request.param, approaches)


def test_nothing_before_an_instant_depends_on_what_is_published_after_it(tmp_path, original):
    instant = "2024-01-09 21:00" if original[0][0] else "2024-01-09 11:00"  # after tomorrow's last gate, or before it
    before, after = original[1].sel(approach=["stochastic"]), lived(tmp_path, *spliced(instant), original[0])

    past = before["time"].values < at(instant).tz_convert(None)
    for name in ("charge", "discharge", "baseline", "shortfall"):
        np.testing.assert_allclose(after[name][..., past], before[name][..., past], atol=1e-7)
    assert not np.allclose(after["charge"], before["charge"])
    # Even tomorrow's bids stand: their gates have closed, or see only what had cleared by then.
    np.testing.assert_allclose(after["position"], before["position"], atol=1e-7)
    assert before["position"].sel(product="fcr_n").any()


def traded(folder, series, sessions, policy, minute, rush_minute=None, continuous=True):
    """The auction and continuous trading for 11:00 close at that minute past ten. 30 cars may come at another."""
    market = f"[markets.intraday]\nauctions = ['ida3']\nida3_closes = 10:{minute:02}:00\n"
    market += f"continuous = true\nlead_minutes = {60 - minute}" * continuous
    scenarios = f"count = 4\nhistory_days = 7\nbranches = {{ ida3 = 2{', intraday_1200 = 2' * continuous} }}"
    if rush_minute is not None:
        rush = daily(10 + rush_minute / 60, 14, 35, "2024-01-09", "2024-01-09")
        sessions = pd.concat([sessions, rush.assign(count=30)])
    is_by_day = (sessions["arrival"].dt.hour > 6) & (sessions["departure"].dt.day == sessions["arrival"].dt.day)
    sessions = sessions[is_by_day].drop(columns=["battery_kwh", "arrival_soc", "max_discharge_kw"])  # few, for speed
    study = write(folder, series, sessions.fillna({"count": 1}), more=market, scenarios=scenarios)
    return run(study, approaches="stochastic", method="ef", policy=policy).isel(approach=0)


def spliced_at_the_gate(minute):
    closes, lead = pd.Timedelta(hours=10, minutes=minute), pd.Timedelta(minutes=60 - minute)
    published = [("ida3", lambda clock: clock.normalize() + closes), ("intraday", lambda clock: clock - lead)]
    return spliced(pd.Timestamp("2024-01-09") + closes, published, cars_a_day=12)


@pytest.mark.parametrize(
    ("minute", "policy"),
    [
        (0, "mean-future"),
        (15, "stochastic"),
        (15, "telltale"),
        slow(0, "stochastic"),
        slow(0, "telltale"),
        slow(15, "mean-future"),
    ],
)
def test_a_gate_during_the_day_sees_nothing_after_it_closes(tmp_path, policy, minute):
    """It closes as a step begins, or inside it."""
    before = traded(tmp_path, *world(1, cars_a_day=12), policy, minute)
    after = traded(tmp_path, *spliced_at_the_gate(minute), policy, minute, rush_minute=minute + 1)
    np.testing.assert_allclose(after["baseline"][:10], before["baseline"][:10], atol=1e-7)
    auction, continuous = before["position"].sel(product=INTRADAY).values
    moved = after["position"] - before["position"]
    assert abs(moved.sel(product="ida3")).max() < 1e-7
    assert abs(moved.sel(product="intraday")[:12]).max() < 1e-7
    assert not auction[:12].any()
    # There was something to bid, and it differed once the policy could know.
    assert auction[12:].any() or policy in _BUILT_IN  # they may wait for continuous trading, which the next test lacks
    assert continuous[:12].any()
    assert abs(moved.sel(product="intraday")[12:]).max() > 0.1


@pytest.mark.parametrize("policy", _BUILT_IN)
def test_an_auction_during_the_day_is_bid_for_the_cars_that_have_come_and_no_others(tmp_path, policy):
    def auction_kw(inputs, rush_minute=None):
        result = traded(tmp_path, *inputs, policy, 15, rush_minute, continuous=False)
        return result["position"].sel(product="ida3").values

    before = auction_kw(world(1, cars_a_day=12))
    assert abs(before[12:]).max() > 1
    np.testing.assert_allclose(auction_kw(spliced_at_the_gate(15), rush_minute=16), before, atol=1e-7)
    # By noon the 30 cars can have had 18 of their 35 kWh.
    assert (auction_kw(spliced_at_the_gate(15), rush_minute=14) - before)[12:14].sum() > 100


def test_a_step_is_steered_without_its_own_real_time_price(tmp_path, original):
    series, sessions = world(1)
    series.loc[at("2024-01-09 14:00") :, ["real_time", "regulating_up", "regulating_down"]] *= -30
    after = lived(tmp_path, series, sessions, original[0], end="2024-01-09")
    np.testing.assert_allclose(after["charge"][0, :15], original[1]["charge"][0, :15], atol=1e-7)


def test_drivers_are_served_energy_adds_up_and_hindsight_is_a_ceiling(original):
    (fleet, _), result = original
    stayed = result.isel(session=(result["session_is_whole"] & ~result["session_left_early"]).values)
    assert (stayed["session_energy"] >= stayed["session_energy"].sel(approach="direct") - 1e-5).all()
    metered_kwh = (result["charge"] - result["discharge"]).sum("time")
    np.testing.assert_allclose(result["session_energy"].sum("session"), metered_kwh, atol=1e-4)
    assert result["profit"].sum("day").idxmax().item() == "perfect-information"
    assert not fleet or (result["charge"] - result["discharge"]).max() == pytest.approx(LIMIT_KW, abs=1e-5)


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
