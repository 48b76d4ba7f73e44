"""What only a change of the clocks or a backtest shows, and sound markets that must not be mistaken for it."""

import datetime as dt
import re

import numpy as np
import pyomo.core as pyo
import pytest

import evaopt
from commands.one_car import write_study
from evaopt.api import Gate, Hours, Leg, Market, Reserve, ReserveOptions, Series
from evaopt.kit.trials import Verdict
from support.slow import slow

TARIFF = Series("tariff", "per MWh", known=True)
AUCTION, EVERY_HOUR = Gate("auction", dt.time(8)), Gate("auction", lead_minutes=30)
FEES = np.array([1.0] * 17 + [9.0] * 3 + [1.0] * 4)


def market(rule=lambda desk, offer: None, *, limit_prices=None, gate=AUCTION, declares=(), **product):
    reserve = Reserve("spare", "auction", [Leg("up")], **product)

    class Toy(Market):
        name, options_type = "toy", ReserveOptions

        def gates(self):
            return [gate]

        def series(self):
            return [*reserve.series(), *declares]

        def build(self, desk):
            rule(desk, desk.offer(reserve, self.options, limit_prices=limit_prices))

    return Toy


def tied(block_of):
    def rule(desk, offer):
        block = block_of(desk)
        later = [t for t in desk.steps[1:] if block[t] == block[t - 1] and desk.times[t].minute == 0]
        desk.block.same = pyo.Constraint(later, rule=lambda _, t: offer.bid_kw[t] == offer.bid_kw[t - 1])

    return rule


def hours_elapsed(desk):
    return (np.array(desk.steps) * desk.step_hours).astype(int)


def sized_by_count(desk, offer):
    block = (hours_elapsed(desk) // 4).tolist()
    desk.block.size_kw = pyo.Var(set(block), bounds=(0, 1e4))
    desk.decide_at("auction", desk.block.size_kw)
    desk.block.same = pyo.Constraint(desk.steps, rule=lambda b, t: offer.bid_kw[t] == b.size_kw[block[t]])


def paying(fees):
    return lambda desk, _: desk.pay("fee", fees(desk), desk.fleet.charge_kw)


def never_short(desk, offer):
    desk.block.firm = pyo.Constraint(desk.steps, rule=lambda _, t: offer.shortfall_kw[t] == 0)


def capped(limit):
    def rule(desk, offer):
        desk.block.cap = pyo.Constraint(desk.steps, rule=lambda _, t: offer.bid_kw[t] <= limit(desk)[t])

    return rule


@pytest.fixture(autouse=True)
def no_trials(monkeypatch):
    monkeypatch.setattr("evaopt.kit.plugin_check.run_trials", lambda plugin, *_: Verdict(plugin))


BROKEN = {
    "day of 25 hours.*'toy'.*IndexError": market(paying(lambda desk: FEES[hours_elapsed(desk)])),
    "'toy' counts steps.*cash term 'fee'": market(paying(lambda desk: FEES[hours_elapsed(desk) % 24])),
    "'toy' counts steps.*constraint 'same'": market(tied(lambda desk: hours_elapsed(desk) // 4)),
    "'toy' counts steps.*constraint 'cap'": market(capped(lambda desk: 100 * FEES[hours_elapsed(desk) % 24])),
    "'toy' counts steps.*variable 'size_kw'": market(sized_by_count),
    "A backtest fails.*(?=.*'toy').*'firm": market(never_short),
}


@pytest.mark.parametrize("words", BROKEN)
def test_a_fault_is_named_with_its_market_and_constraint(words):
    (fault,) = evaopt.check_plugin(BROKEN[words], time_limit=0.3).faults
    assert re.search(words, fault), fault


@pytest.mark.parametrize(
    "rule",
    [
        tied(lambda desk: desk.periods(240)),
        tied(lambda desk: desk.times.tz_convert("UTC").hour // 4),
        paying(lambda desk: FEES[desk.times.hour]),
    ],
    ids=["blocks by the desk's periods", "blocks in UTC", "fees by the clock"],
)
def test_a_rule_that_reads_a_clock_is_no_fault(rule, monkeypatch):
    monkeypatch.setattr("evaopt.kit.plugin_check.run_backtest", lambda plugin, *_: Verdict(plugin))
    assert evaopt.check_plugin(market(rule)).faults == ()


SOUND = {
    "a capped ladder": market(capped(lambda desk: [900] * 100), minutes=240, pay_as_bid=True, limit_prices=[8, 16]),
    "a day from 23:00": market(
        gate=Gate("auction", dt.time(8), 0, dt.time(23)), minutes=240, starts_at=dt.time(23), price_per_block=True
    ),
    "a gate during the day": market(gate=Gate("auction", dt.time(17, 10), 0)),
    "a ladder before every hour": market(gate=EVERY_HOUR, limit_prices=[8, 16]),
    "some hours": market(hours=Hours(starts=dt.time(17), ends=dt.time(19, 30))),
    "a real-time market": market(real_time_market=True),
    "a bid that reads a known series": market(capped(lambda desk: 10 * abs(desk.read(TARIFF))), declares=[TARIFF]),
}
USUAL = {"a day from 23:00", "a ladder before every hour", "a real-time market"}


@pytest.mark.parametrize("name", [name if name in USUAL else slow(name) for name in SOUND])
def test_a_sound_market_passes_with_nothing_skipped(name):
    verdict = evaopt.check_plugin(SOUND[name], time_limit=0.3)
    assert verdict.is_sound, str(verdict)
    assert verdict.notes[1:] == (
        "The markets were built for days of 25 hours and 23 hours.",
        "A backtest ran for 2024-10-26 to 2024-10-27.",
    )


@pytest.mark.parametrize(("steps_back", "is_seen"), [(3, True), (2, False)])
def test_a_bid_during_the_day_may_read_only_the_steps_that_have_ended(steps_back, is_seen, monkeypatch):
    """The gate closes two steps before each hour."""
    monkeypatch.setattr("evaopt.kit.trials.APPROACHES", ())
    monkeypatch.setattr("evaopt.kit.plugin_check.run_backtest", lambda plugin, *_: Verdict(plugin))
    wind = Series("wind", "MW")

    def rule(desk, offer):
        most_kw = 100 * abs(desk.read(wind))
        desk.block.cap = pyo.Constraint([4, 8], rule=lambda _, t: offer.bid_kw[t] <= most_kw[t - steps_back])

    faults = evaopt.check_plugin(market(rule, gate=EVERY_HOUR, declares=[wind])).faults
    assert any("binds decisions at 'auction_1700'" in fault for fault in faults) != is_seen


def test_a_given_study_says_what_it_does_not_allow(tmp_path):
    study = evaopt.load_study(write_study(tmp_path, more="[markets.toy]\n[constants]\nspare = 5\n"))
    by_count = market(tied(lambda desk: hours_elapsed(desk) // 4))
    verdict = evaopt.check_plugin(by_count, study=study.replace({"horizon.timezone": "Africa/Lagos"}))
    assert verdict.is_sound
    assert "Skipped the clock changes, as Africa/Lagos has none." in verdict.notes
    assert verdict.notes[-1].startswith("Skipped the backtest.")
    assert "counts steps" in str(evaopt.check_plugin(by_count, study=study))
