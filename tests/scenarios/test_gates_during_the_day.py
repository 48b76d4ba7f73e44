"""A gate inside the horizon splits drawn days by what has been seen when it closes, and by nothing later."""

import datetime as dt
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import evaopt
from evaopt.errors import InputError, PluginError
from evaopt.markets.declarations import Gate, Series
from evaopt.scenarios.gates import make_timetable
from evaopt.study.horizon import Horizon

pytestmark = pytest.mark.filterwarnings("ignore::evaopt.errors.EvaoptWarning")

DAY_AHEAD = Gate("day_ahead", dt.time(12))
ONCE, EVERY_HOUR = Gate("late", dt.time(10), days_before=0), Gate("late", lead_minutes=90)
SERIES = Series("day_ahead", "per MWh", "day_ahead"), Series("late", "per MWh", "late"), Series("real_time", "per MWh")
DAYS = pd.date_range("2024-05-01", "2024-07-17")
TIMES = pd.date_range(DAYS[0], periods=24 * len(DAYS), freq="h")
IS_BUSY = np.arange(len(DAYS)) % 2 == 1


def log(varying_at, departure=17):
    """Each day has the same cars at 08:00, and every other day has ten more, if they have a time."""
    rows = [(day, 8, 1) for day in DAYS] + [(day, varying_at, 10) for day in DAYS[IS_BUSY] if varying_at]
    leaves = dict(zip(DAYS, np.broadcast_to(departure, len(DAYS)), strict=True))
    lines = (f"{day + pd.Timedelta(hours=at)},{day:%F} {leaves[day]}:00,5,7,{count}\n" for day, at, count in rows)
    return "arrival,departure,energy_kwh,max_kw,count\n" + "".join(lines)


def prices(**varying_at):
    """Flat, but for one hour of every other day."""
    table = pd.DataFrame({each.name: 50.0 for each in SERIES}, TIMES)
    for name, hour in varying_at.items():
        table.loc[DAYS[IS_BUSY] + pd.Timedelta(hours=hour), name] = 90.0
    return table.to_csv(index_label="time")


@pytest.fixture
def branch(grow):
    def build(gate, prices, cars, **scenarios):
        return grow(
            prices,
            cars,
            horizon={"start": "2024-07-17"},
            markets=[((DAY_AHEAD, gate), SERIES)],
            scenarios={"count": 24, "generator": "history", **scenarios},
        )

    return build


def nodes(tree, gate):
    return [scenario.nodes[gate] for scenario in tree.scenarios]


def first_split(tree):
    return next((gate for gate in tree.gates[:-1] if len(set(nodes(tree, gate))) > 1), None)


@pytest.mark.parametrize(
    ("gate", "arrival", "split"),
    [
        (ONCE, 10, "late"),
        (ONCE, 10.1, None),
        (EVERY_HOUR, 10.5, "late_1200"),
        (EVERY_HOUR, 10.6, "late_1300"),
    ],
)
@pytest.mark.parametrize("fixed_prices", [False, True])
def test_cars_count_from_when_they_plug_in(branch, gate, arrival, split, fixed_prices):
    tree = branch(gate, prices(), log(arrival), fixed_prices=fixed_prices)
    assert first_split(tree) == split
    for scenario in tree.scenarios:
        assert {**tree.nodes_of(scenario.series, scenario.sessions), "real_time": scenario.name} == scenario.nodes
        assert not split or scenario.nodes[split] == f"n{len(scenario.sessions)}"


def test_a_departure_is_not_seen_on_arrival(branch):
    assert first_split(branch(ONCE, prices(), log(11, departure=np.where(IS_BUSY, 12, 20)))) is None


@pytest.mark.parametrize(
    ("gate", "varying_at", "split"),
    [
        (ONCE, {"real_time": 9}, "late"),
        (ONCE, {"real_time": 10}, None),
        (ONCE, {"late": 15}, None),
        (ONCE, {"day_ahead": 23}, "late"),
        (EVERY_HOUR, {"real_time": 14}, "late_1700"),  # its step ends at 15:00, and this closes at 15:30
        (EVERY_HOUR, {"late": 14}, "late_1500"),
    ],
)
def test_a_price_counts_from_when_it_is_public(branch, gate, varying_at, split):
    assert first_split(branch(gate, prices(**varying_at), log(None))) == split


@pytest.mark.parametrize("gate", [ONCE, EVERY_HOUR])
def test_many_closings_leave_no_node_of_few_days(branch, gate):
    noisy = pd.DataFrame({each.name: np.random.default_rng(0).lognormal(3, 1, len(TIMES)) for each in SERIES}, TIMES)
    tree = branch(gate, noisy.to_csv(index_label="time"), log(9), count=80)
    for source in ("price_day", "charging_day"):
        days = {(each.nodes[tree.gates[-2]], each.origin[source]) for each in tree.scenarios}
        sizes = Counter(node for node, _ in days)
        assert len(sizes) > 1
        assert min(sizes.values()) >= 5


def test_ten_days_of_cars_drawn_many_times_are_still_ten(branch):
    assert first_split(branch(ONCE, prices(), log(9), count=60, history_days=14)) is None


def test_branches_names_a_gate_or_one_closing(branch):
    assert first_split(branch(EVERY_HOUR, prices(), log(9), branches={"late": 1})) is None
    assert first_split(branch(EVERY_HOUR, prices(), log(9), branches={"late": 1, "late_1500": 2})) == "late_1500"


def test_history_holds_only_the_periods_that_had_cleared(branch):
    """At noon the gate has closed for 13:00, and not yet for 14:00."""
    history = branch(EVERY_HOUR, prices(), log(9)).history.tz_convert("America/Chicago")
    assert f"{history['late'].last_valid_index():%d %H}" == "16 13"
    assert f"{history['real_time'].last_valid_index():%d %H}" == "16 11"


def test_a_repeated_hour_has_a_closing_of_its_own():
    horizon = Horizon(pd.Timestamp("2024-10-26 23:00", tz="UTC"), "Europe/Berlin", 30, 8)
    closings = make_timetable((EVERY_HOUR,), horizon).closings
    assert [each.name for each in closings] == ["late_0100", "late_0200", "late_0200_2", "late_0300"]
    assert [each.at for each in closings] == list(pd.date_range("2024-10-26 21:30", periods=4, freq="h", tz="UTC"))


def test_a_tree_file_names_the_closing(grow):
    with pytest.raises(InputError, match=r"closes before every period.*'late_1200'"):
        tree = "scenario,probability,late\na,0.5,x\nb,0.5,y\n"
        grow(prices(), log(9), horizon={"start": "2024-07-17"}, markets=[((DAY_AHEAD, EVERY_HOUR), SERIES)], tree=tree)


@pytest.mark.parametrize("keys", [{}, {"closes": dt.time(9), "lead_minutes": 5}, {"lead_minutes": -5}])
def test_a_gate_has_one_kind_of_deadline(keys):
    with pytest.raises(PluginError, match="lead_minutes"):
        Gate("late", **keys)


@pytest.mark.parametrize("fixed_prices", [False, True])
def test_held_out_days_find_their_node_by_their_cars(tmp_path, fixed_prices):
    """Each day then buys just what its cars need, from noon on, so none pays the imbalance fee."""
    pd.DataFrame({"day_ahead": np.where(TIMES.hour < 12, 90, 50), "ida3": 50}, TIMES).to_csv(
        tmp_path / "p.csv", index_label="time"
    )
    (tmp_path / "s.csv").write_text(log(9))
    (tmp_path / "study.toml").write_text(
        'horizon = { start = 2024-07-17T00:00:00, timezone = "UTC", step_minutes = 60 }\n'
        'fleet = { sessions = "s.csv" }\nprices = { files = ["p.csv"] }\n'
        f"scenarios = {{ count = 20, held_out = 6, fixed_prices = {str(fixed_prices).lower()} }}\n"
        'markets = { energy = { imbalance_fee = 100 }, intraday = { auctions = ["ida3"], fee = 1 } }\n'
    )
    result = evaopt.compare(tmp_path / "study.toml", approaches=["stochastic"], method="ef", gap=0)
    is_busy = IS_BUSY[DAYS.get_indexer(pd.to_datetime(result["held_out_charging_day"].values))]
    assert result["held_out_node"].values[:, 1].tolist() == np.where(is_busy, "n2", "n1").tolist()
    cost = -result["held_out_profit"].sel(approach="stochastic").values
    assert (cost <= np.where(is_busy, 55, 5) * 50e-3 + 50 * 1e-3 + 1e-6).all()
