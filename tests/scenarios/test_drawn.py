"""A price is its own clock time, MMDD.HH, and a session's energy is its date, so each shows where it came from."""

import pandas as pd
import pytest

from evaopt.errors import EvaoptWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore:History has")

ZONE = "America/Chicago"


def prices(first="2024-01-01", last="2024-12-01"):
    times = pd.date_range(first, last, freq="h", tz=ZONE)
    value = times.month * 100 + times.day + times.hour / 100
    return pd.DataFrame({"time": times, "day_ahead": value, "real_time": -value})


def log(first="2024-01-01", last="2024-12-01", arrive=8, leave=17, zone=ZONE):
    days = pd.date_range(first, last)
    arrival, departure = ((days + pd.Timedelta(hours=hours)).tz_localize(zone) for hours in (arrive, leave))
    energy = days.month + days.day / 100
    return pd.DataFrame({"arrival": arrival, "departure": departure, "energy_kwh": energy, "max_kw": 7})


def around(start, history_days):
    """A span that reaches weeks beyond the history, and past the horizon. A whole year is slow to write and read."""
    day = pd.Timestamp(start).normalize()
    return day - pd.Timedelta(days=history_days + 14), day + pd.Timedelta(days=9)


@pytest.fixture
def draw(grow):
    """By default for Wednesday 17 July 2024, whose gate closes on Tuesday at 10:00."""

    def build(price_table=None, sessions=None, *, count=40, days=7, seed=0, generator="history", **horizon):
        span = around(horizon.get("start", "2024-07-17"), days)
        sessions = log(*span) if sessions is None else sessions
        return grow(
            (prices(*span) if price_table is None else price_table).to_csv(index=False),
            [part.to_csv(index=False) for part in (sessions if isinstance(sessions, list) else [sessions])],
            horizon={"start": "2024-07-17", **horizon},
            scenarios={"count": count, "history_days": days, "generator": generator},
            seed=seed,
        )

    return build


def drawn(tree, kind):
    return sorted({scenario.origin[f"{kind}_day"][5:] for scenario in tree.scenarios})


def from_day(tree, kind, date):
    return next(scenario for scenario in tree.scenarios if scenario.origin[f"{kind}_day"].endswith(date))


def clock(times):
    return list(times.dt.tz_convert(ZONE).dt.strftime("%m-%d %H:%M"))


def contents(tree):
    return [
        (one.origin, {name: list(values) for name, values in one.series.items()}, one.sessions.to_csv())
        for one in tree.scenarios
    ]


def test_days_are_alike_whole_and_not_repeated(draw):
    tree = draw(count=5)
    assert drawn(tree, "price") == drawn(tree, "charging") == ["07-09", "07-10", "07-11", "07-12", "07-15"]
    assert list(tree.probabilities) == [0.2] * 5
    series = from_day(tree, "price", "07-11").series
    assert series["day_ahead"] == pytest.approx([711 + hour / 100 for hour in range(24)])
    assert list(series["real_time"]) == list(-series["day_ahead"])
    cars = from_day(tree, "charging", "07-12").sessions
    assert (clock(cars["arrival"]), list(cars["energy_kwh"])) == (["07-17 08:00"], [7.12])


def test_a_small_pool_is_reused_evenly_with_a_warning(draw):
    with pytest.warns(EvaoptWarning, match="5 usable days of (prices|charging) for 10 scenarios"):
        tree = draw(count=10)
    assert set(pd.Series([one.origin["price_day"] for one in tree.scenarios]).value_counts()) == {2}


def test_the_seed_decides(draw):
    assert contents(draw(count=5, days=56)) == contents(draw(count=5, days=56))
    assert contents(draw(count=5, days=56)) != contents(draw(count=5, days=56, seed=1))


def test_todays_auction_is_history(draw):
    assert drawn(draw(prices().drop(columns="real_time")), "price")[-1] == "07-16"


@pytest.mark.parametrize(
    ("start", "hours", "days"),
    [
        ("2024-07-20", 24, ["07-13", "07-14"]),
        ("2024-07-19T12:00", 24, ["07-12"]),
        ("2024-07-17", 48, ["07-09", "07-10", "07-11"]),
    ],
)
def test_weekdays_and_weekends_fall_alike(draw, start, hours, days):
    tree = draw(start=start, hours=hours)
    assert drawn(tree, "price") == drawn(tree, "charging") == days


@pytest.mark.parametrize(
    ("start", "hours", "day", "expected"),
    [
        ("2024-11-03", 25, "10-27", [0, 1, 1, 2, 3]),
        ("2024-03-10", 23, "03-03", [0, 1, 3, 4, 5]),
        ("2024-11-10", 24, "11-03", [0, 1, 2, 3, 4]),
        ("2024-03-17", 24, "03-10", [0, 1, 3, 3, 4]),
    ],
)
def test_clock_changes(draw, start, hours, day, expected):
    tree = draw(start=start, hours=hours)
    values = from_day(tree, "price", day).series["day_ahead"] - int(day.replace("-", ""))
    assert list((values * 100).round()) == [*expected, *range(expected[-1] + 1, 24)]
    assert clock(from_day(tree, "charging", day).sessions["arrival"]) == [f"{start[5:]} 08:00"]


def test_a_stay_in_the_skipped_hour_keeps_its_length(draw):
    tree = draw(sessions=log(last="2024-03-08", arrive=2.5, leave=3.25), start="2024-03-10", hours=23)
    cars = tree.scenarios[0].sessions
    assert (clock(cars["arrival"]), clock(cars["departure"])) == (["03-10 03:30"], ["03-10 04:15"])


def test_a_day_with_a_hole_is_passed_over(draw):
    table = prices()
    table.loc[table["day_ahead"] == 711.05, "real_time"] = None
    with pytest.warns(EvaoptWarning, match="p0.csv: passed over 2024-07-11 .* 'real_time'"):
        assert drawn(draw(table), "price") == ["07-09", "07-10", "07-12", "07-15"]


@pytest.mark.filterwarnings("error:.*passed over")
def test_prices_that_begin_within_the_window_have_no_hole(draw):
    assert drawn(draw(prices("2024-07-11T12:00")), "price") == ["07-12", "07-15"]


@pytest.mark.parametrize(("edges", "energy"), [("prorate", [7.10, 7.11]), ("wrap", [7.11])])
def test_overnight_stays(draw, edges, energy):
    tree = draw(sessions=log(arrive=18, leave=35), edges=edges)
    assert drawn(tree, "charging")[-1] == "07-12"  # Monday's car leaves an hour after the gate
    cars = from_day(tree, "charging", "07-11").sessions
    assert list(cars["energy_kwh"]) == pytest.approx(energy)
    assert clock(cars["departure"])[-1] == "07-18 11:00"


def test_only_days_within_a_files_span_can_be_empty(draw):
    tree = draw(sessions=[log("2024-07-03", "2024-07-05").drop(index=1), log("2024-07-12")], days=21)
    assert drawn(tree, "charging") == ["07-03", "07-04", "07-05", "07-12", "07-15"]
    assert from_day(tree, "charging", "07-04").sessions.empty


def test_a_day_may_span_two_files_that_meet(draw):
    tree = draw(sessions=[log(last="2024-07-10"), log("2024-07-11")], start="2024-07-17T12:00")
    assert "07-10" in drawn(tree, "charging")


def test_a_log_from_elsewhere_keeps_its_clock_and_weekdays(draw):
    tree = draw(sessions=log("2018-07-10", "2019-12-31", zone="America/Los_Angeles"), days=28)
    assert "shifted forward by 261 weeks" in tree.inputs[1].summary
    assert max(one.origin["charging_day"] for one in tree.scenarios) == "2019-07-15"
    assert clock(tree.scenarios[0].sessions["arrival"]) == ["07-17 08:00"]


@pytest.mark.parametrize(("last", "year"), [("2024-07-12", "2024"), ("2024-06-01", "2023")])
def test_a_log_is_shifted_only_if_it_does_not_cover_the_window(draw, last, year):
    tree = draw(sessions=log("2022-01-01", last), days=56)
    assert {one.origin["charging_day"][:4] for one in tree.scenarios} == {year}


def test_without_history_the_error_says_what_the_files_cover(draw):
    with pytest.raises(InputError, match=r"s0\.csv runs from 2024-07-17 to 2026-01-01"):
        draw(sessions=log("2024-07-17", "2026-01-01"))
    with pytest.raises(InputError, match=r"'day_ahead' has holes on 5.*p0\.csv runs from 2024-07-17"):
        draw(prices("2024-07-17"))
    with pytest.raises(InputError, match=r"Raise scenarios\.history_days"):
        draw(start="2024-07-20", days=2)
    with pytest.raises(InputError, match="names the scenario 'a'"):
        draw(prices().assign(scenario="a"))


@pytest.mark.parametrize("start", ["2024-07-17", "2024-07-15", "2024-07-17T12:00", "2024-11-04"])
@pytest.mark.parametrize("zone", [ZONE, "Pacific/Honolulu", "Europe/Oslo"])
@pytest.mark.parametrize("generator", ["history", "forecast"])
def test_no_peeking(draw, start, zone, generator):
    midnight = pd.Timestamp(start).normalize()
    gate = (midnight - pd.Timedelta(hours=14)).tz_localize(ZONE)
    span = around(start, 21)
    table = prices(*span)
    sessions = pd.concat([log(*span, zone=zone), log(*span, arrive=20, leave=33, zone=zone)]).sort_values("arrival")
    sessions = sessions[sessions["arrival"].dt.day_of_week < 4]
    before = contents(draw(table, sessions, start=start, days=21, generator=generator))

    table.loc[table["time"] >= midnight.tz_localize(ZONE), "day_ahead"] = None
    table.loc[table["time"] >= gate, "real_time"] = 9999
    sessions = sessions[sessions["arrival"] <= gate].copy()
    staying = sessions["departure"] > gate
    sessions.loc[staying, "energy_kwh"] = 1
    sessions.loc[staying, "departure"] += pd.Timedelta(days=2)
    assert contents(draw(table, sessions, start=start, days=21, generator=generator)) == before


@pytest.mark.parametrize(("horizon", "edges"), [({}, "carry"), ({"hours": 48}, "carry"), ({"hours": 12}, "prorate")])
def test_whole_days_carry_their_nights_unless_told_otherwise(draw, horizon, edges):
    assert draw(count=2, **horizon).horizon.edges == edges


@pytest.mark.parametrize(
    ("start", "weekdays"), [("2024-07-15", {0}), ("2024-07-17", {1, 2, 3, 4}), ("2024-07-20", {5})]
)
def test_a_like_day_also_follows_a_like_night(draw, start, weekdays):
    vans = log(arrive=18, leave=30).assign(count=6, energy_kwh=20)
    tree = draw(sessions=vans[vans["arrival"].dt.day_of_week < 5], start=start, days=28, generator="forecast")
    assert {pd.Timestamp(each.origin["charging_day"]).day_of_week for each in tree.scenarios} == weekdays


def parked(declared="2024-07-17 15:00", leaves="2024-07-19 12:00"):
    """Every Monday a car comes for two days. That of 15 July, with 99 kWh, is still there at the gate."""
    cars = log(last="2024-07-15", arrive=9, leave=60).iloc[::7]
    cars = cars.assign(declared_departure=cars["departure"])
    times = [pd.Timestamp(time, tz=ZONE) for time in (declared, leaves)]
    cars.loc[cars.index[-1], ["declared_departure", "departure", "energy_kwh"]] = [*times, 99]
    return pd.concat([cars, log(last="2024-07-15").assign(declared_departure=lambda rows: rows["departure"])])


@pytest.mark.parametrize("leaves", ["2024-07-16 11:00", "2024-07-19 12:00"])
def test_a_car_that_is_there_at_the_gate_replaces_those_drawn_and_keeps_its_declared_departure(draw, leaves):
    for scenario in draw(sessions=parked(leaves=leaves), days=21).scenarios:
        early = scenario.sessions[scenario.sessions["arrival"] < pd.Timestamp("2024-07-16 10:00", tz=ZONE)]
        assert (list(early["energy_kwh"]), clock(early["departure"])) == ([99], ["07-17 15:00"])


def test_without_a_declared_departure_an_unfinished_session_tells_nothing(draw):
    tree = draw(sessions=parked().drop(columns="declared_departure"), days=21)
    assert all((scenario.sessions["energy_kwh"] < 99).all() for scenario in tree.scenarios)
