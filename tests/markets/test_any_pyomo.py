"""Whatever Pyomo a market writes is obeyed or refused by name, and a market needs no position."""

import datetime as dt

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

import evaopt
from backtesting import lived
from evaopt.api import Gate, Leg, Market, Reserve, ReserveOptions, Series, register_plugin, unregister_plugin
from evaopt.errors import InputError, PluginError
from evaopt.solver.settings import APPROACHES
from evaopt.testing import check_plugin
from support.audit import QUIET
from support.cases import Car, Case, Day

pytestmark = QUIET


@pytest.fixture
def market():
    """Registers a market that builds by the given rule."""
    made = []

    def register(rule, series=(), **more):
        members = {
            "name": "trial",
            "build": lambda _, desk: rule(desk, desk.block),
            "gates": lambda _: [Gate("early", dt.time(0, 30))],
            "series": lambda _: list(series),
        }
        made.append(register_plugin(type("Trial", (Market,), members | more)))
        return made[-1]

    yield register
    for each in made:
        unregister_plugin(each)


@pytest.fixture
def study(tmp_path):
    """Energy is free, so all profit is the market's."""
    return Case([Day([Car(0, 2, 10, 7)], {"day_ahead": 0})] * 2, 2, markets={"trial": {}}).write(tmp_path)


def prizes(desk, block, gate):
    """Taking all three would earn 3·1 + 2·1 + 4·1 = 9."""
    block.x = pyo.Var(range(3), bounds=(0, 1))
    desk.decide_at(gate, block.x)
    desk.cash("prize", 3 * block.x[0] + 2 * block.x[1] + 4 * block.x[2])
    return block.x


def one_of_three(desk, block, gate):
    block.only = pyo.SOSConstraint(var=prizes(desk, block, gate), sos=1)


def two_neighbours(desk, block, gate):
    block.only = pyo.SOSConstraint(var=prizes(desk, block, gate), sos=2)


def piecewise(desk, block, gate):
    """At 5 the curve gives 1, and the chord from 0 to 10 would give 5."""
    block.x, block.y = pyo.Var(bounds=(0, 10)), pyo.Var()
    desk.decide_at(gate, block.x)
    block.cap = pyo.Constraint(expr=block.x <= 5)
    block.curve = pyo.Piecewise(block.y, block.x, pw_pts=[0, 5, 10], f_rule=[0, 1, 10], pw_constr_type="EQ")
    desk.cash("prize", block.y)


def either_or(desk, block, gate):
    x = prizes(desk, block, gate)
    block.either = Disjunction(expr=[[x[0] == 0], [x[1] + x[2] <= 0.5]])


def either_hour(desk, block, _):
    """The car needs 10 kWh at 7 kW. With at most 4 in one of the hours, the smaller one is 4, and not 5."""
    charge_kw, block.least = desk.fleet.charge_kw, pyo.Var()
    block.below = pyo.Constraint(range(2), rule=lambda b, t: b.least <= charge_kw[t])
    block.either = Disjunction(expr=[[charge_kw[0] <= 4], [charge_kw[1] <= 4]])
    desk.cash("prize", block.least)


def logic(desk, block, gate):
    block.takes = pyo.BooleanVar(range(3))
    block.binary = pyo.Var(range(3), domain=pyo.Binary)
    for k, each in block.takes.items():
        each.associate_binary_var(block.binary[k])
    desk.decide_at(gate, block.takes)
    block.rule = pyo.LogicalConstraint(expr=block.takes[2].implies(~block.takes[1]))
    desk.cash("prize", 3 * block.binary[0] + 2 * block.binary[1] + 4 * block.binary[2])


def fixed_boolean(desk, block, gate):
    block.takes, block.binary = pyo.BooleanVar(), pyo.Var(domain=pyo.Binary)
    block.takes.associate_binary_var(block.binary)
    block.takes.fix(False)
    desk.decide_at(gate, block.takes)
    desk.cash("prize", 1 + block.binary)


def complementary(desk, block, gate):
    x = prizes(desk, block, gate)
    block.one = Complementarity(expr=complements(x[0] >= 0, x[2] >= 0))


def in_domain(domain):
    def rule(desk, block, gate):
        block.x = pyo.Var(domain=domain())
        desk.decide_at(gate, block.x)
        block.cap = pyo.Constraint(expr=block.x <= 8.2)
        desk.cash("prize", block.x)

    return rule


def faint_row(desk, block, gate):
    x = prizes(desk, block, gate)
    block.cap = pyo.Constraint(expr=1e-10 * x[0] + 1e-10 * x[2] <= 1e-10)


OBEYED = {
    "SOS1": (one_of_three, 4),
    "SOS2": (two_neighbours, 6),
    "Piecewise": (piecewise, 1),
    "Disjunction": (either_or, 6),
    "Disjunction on totals": (either_hour, 4),
    "LogicalConstraint": (logic, 7),
    "a fixed BooleanVar": (fixed_boolean, 1),
    "Complementarity": (complementary, 6),
    "steps of 5": (in_domain(lambda: pyo.RangeSet(0, 10, 5)), 5),
    "halves": (in_domain(lambda: pyo.RangeSet(0.5, 9.5, 1)), 7.5),
    "a list": (in_domain(lambda: [0, 3, 7, 9]), 7),
    "a list from NumPy": (in_domain(lambda: list(np.array([0, 3, 7, 9]))), 7),
    "a faint row": (faint_row, 6),
}


@pytest.mark.parametrize("method", ["ef", "ph"])
@pytest.mark.parametrize("gate", ["early", "real_time"])
@pytest.mark.parametrize(("rule", "profit"), OBEYED.values(), ids=OBEYED)
def test_what_can_be_made_linear_is_obeyed(market, study, rule, profit, gate, method):
    market(lambda desk, block: rule(desk, block, gate))
    result = evaopt.solve(study, method=method)
    assert result["objective"].item() == pytest.approx(profit, abs=1e-5)
    assert result["bound"].item() >= profit - 1e-5


def test_the_check_passes_a_disjunction_among_bids(market):
    assert check_plugin(market(lambda desk, block: either_or(desk, block, "early"))).faults == ()


def unbounded_set(block):
    block.x = pyo.Var(range(2))
    return pyo.SOSConstraint(var=block.x, sos=1)


def unbounded_choice(block):
    block.x = pyo.Var()
    return Disjunction(expr=[[block.x <= 0], [block.x >= 1]])


def row(rule):
    def make(block):
        block.x, block.unset = pyo.Var(range(3), bounds=(0, 1)), pyo.Param(mutable=True)
        return pyo.Constraint(expr=rule(block))

    return make


def fixed_at_nothing(_):
    variable = pyo.Var()
    variable.construct()
    variable.fix()
    return variable


def factor(size):
    def make(block):
        block.x, block.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1e9))
        return pyo.Constraint(expr=block.x <= size * block.y)

    return make


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda _: pyo.Objective(expr=0), "is an Objective"),
        (lambda _: ContinuousSet(bounds=(0, 1)), "is a ContinuousSet"),
        (lambda _: Disjunct(), "Put it in a Disjunction"),
        (lambda _: pyo.Var(domain=pyo.RangeSet(0, 0) | pyo.RangeSet(2, 5, 0)), "has the domain"),
        (lambda _: pyo.Var(domain=pyo.Any), "has the domain"),
        (unbounded_set, "needs a lower and an upper bound"),
        (unbounded_choice, "could not be made linear"),
        (fixed_at_nothing, "has no value"),
        (lambda _: pyo.Var(bounds=(0, np.nan)), "non-finite upper bound"),
        (row(lambda b: b.x[0] <= np.nan), "non-finite upper bound"),
        (row(lambda b: pyo.inequality(*b.x.values())), "variable lower bound"),
        (row(lambda b: b.unset * b.x[0] <= 1), "cannot be evaluated"),
        (factor(1e15), "too large for the solver"),
        (factor(1e-10), "would take for 0"),
    ],
)
def test_the_rest_is_refused_by_name(market, study, make, words):
    plugin = market(lambda _, block: block.add_component("oddity", make(block)))
    with pytest.raises(PluginError, match=f"market 'trial'.*'oddity'.*{words}"):
        evaopt.solve(study)
    assert words in check_plugin(plugin).faults[0]


def test_a_set_outside_the_markets_block_is_not_dropped(market, study):
    def stray(desk, block):
        block.model().only = pyo.SOSConstraint(var=prizes(desk, block, "early"), sos=1)

    market(stray)
    with pytest.raises(PluginError, match="'only' on the core's model"):
        evaopt.solve(study)


RATE = Series("rate", "per MWh")


def flat_rate(desk, _):
    desk.pay("bill", RATE, desk.fleet.baseline_kw)


def on_a_tariff(study):
    text = study.read_text()
    study.write_text(text[: text.index("[markets.energy]")] + "[risk]\nbudget = 1\n[markets.trial]\n")
    return study


@pytest.fixture
def tariff(market):
    return market(flat_rate, [RATE], settles_energy=True, settle_direct=lambda _, desk, kw: desk.pay("bill", RATE, kw))


@pytest.mark.parametrize("method", ["ef", "ph"])
@pytest.mark.parametrize("approach", APPROACHES)
def test_a_market_with_no_position_runs_under_every_approach(tariff, tmp_path, approach, method):
    day = Day([Car(0, 2, 10, 7)], {"day_ahead": 0, "rate": [100, 20]})
    result = evaopt.solve(on_a_tariff(Case([day] * 2, 2).write(tmp_path)), approach=approach, method=method)
    assert result["objective"].item() == pytest.approx(-0.76 if approach in ("direct", "unmanaged") else -0.44)


def test_a_market_with_no_position_is_sound_and_can_be_operated(tariff, tmp_path):
    assert check_plugin(tariff).faults == ()
    study = on_a_tariff(lived.write(tmp_path, lived.prices(rate=(100, {9: 20})), lived.daily(8, 11, 10)))
    assert lived.run(study)["profit"].values[:, 0] == pytest.approx([-0.2, -1.0, -0.2])
    result = evaopt.compare(study, approaches=APPROACHES)
    assert result["objective"].sel(approach="robust-budget").item() == pytest.approx(-0.2)
    with pytest.warns(evaopt.EvaoptWarning, match="nothing to bid"):
        assert evaopt.bids(result, approach="stochastic").empty
    assert evaopt.report(result, out=tmp_path / "page.html").exists()


def test_direct_charging_is_not_settled_with_a_variable_at_zero(market, study):
    def peak(_, desk, load_kw):
        desk.block.peak_kw = pyo.Var(bounds=(0, None))
        desk.block.above = pyo.Constraint(desk.steps, rule=lambda b, t: b.peak_kw >= load_kw[t])
        desk.cash("peak", -desk.block.peak_kw)

    market(lambda *_: None, settle_direct=peak)
    with pytest.raises(PluginError, match="`settle_direct`, its cash term 'peak' has a variable"):
        evaopt.solve(study)


SPOT = Reserve("spot", "real_time", [Leg("down")])


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(("lot_mw", "offered_kw"), [(0, 10), (0.004, 8)])
def test_a_reserve_sized_in_real_time_is_delivered_in_operation(market, tmp_path, lot_mw, offered_kw, minutes):
    """The car charges at 9:00, and is idle at 8:00 and 10:00, when all its 10 kW can be offered for 50."""
    options = ReserveOptions(min_bid_mw=lot_mw, bid_step_mw=lot_mw)
    market(lambda desk, _: desk.offer(SPOT, options), SPOT.series())
    series = lived.prices(day_ahead=(100, {9: 20}), spot=(50, {9: 1}))
    study = lived.write(tmp_path, series, lived.daily(8, 11, 10), more="[markets.trial]", minutes=minutes)
    profit = -0.2 + 2 * offered_kw * 0.05
    assert evaopt.solve(study, method="ef")["objective"].item() == pytest.approx(profit)
    assert lived.run(study)["profit"].values[:, 0] == pytest.approx([profit, -1.0, profit])


def test_reliability_leaves_other_bids_alone_beside_a_real_time_offer(market, tmp_path):
    """Held for three quarters of the hour, 9 kW would pay in spite of the penalty. Reliability forbids that."""
    options = ReserveOptions(min_bid_mw=0, bid_step_mw=0, shortfall_multiplier=2)
    market(lambda desk, _: desk.offer(SPOT, options), SPOT.series())
    day = Day([Car(0, 0.75, 0.75, 10), Car(1, 2, 10, 10)], {"day_ahead": 20, "spot": np.repeat([100, 0], 4)})
    study = Case([day] * 2, 2, step_minutes=15, energy={"imbalance_fee": 5}, markets={"trial": {}}).write(tmp_path)
    energy = -(10.75 * 20 + 0.25 * 5) / 1000
    assert evaopt.solve(study, gap=0)["objective"].item() == pytest.approx(energy + 0.9 - 2 * 0.9 / 4)
    study.write_text(study.read_text() + "[risk]\nreliability = 0.9\n")
    assert evaopt.solve(study, gap=0)["objective"].item() == pytest.approx(energy)


def test_more_lots_than_the_solver_can_count_are_refused(market, tmp_path):
    market(lambda desk, _: desk.offer(SPOT, ReserveOptions(bid_step_mw=1e-6)), SPOT.series())
    day = Day([Car(0, 1, 5, 10, count=1e6)], {"day_ahead": 20, "spot": 5})
    with pytest.raises(InputError, match="'spot' could be bid in over a billion lots"):
        evaopt.solve(Case([day], 1, markets={"trial": {}}).write(tmp_path))


def test_the_controller_sees_a_fee_above_a_threshold(market, tmp_path):
    """7 kWh in the cheap hour and 3 in a dear one cost 0.44. Taking all 10 at once would cost 0.2, and the fee of 2."""

    def fee(desk, block):
        block.is_above = pyo.Var(desk.steps, domain=pyo.Binary)
        block.rule = pyo.Constraint(desk.steps, rule=lambda b, t: desk.fleet.charge_kw[t] <= 7 + 1000 * b.is_above[t])
        desk.cash("fee", -2 * pyo.quicksum(block.is_above.values()))

    market(fee)
    study = lived.write(
        tmp_path, lived.prices(day_ahead=(100, {9: 20})), lived.daily(8, 11, 10), more="[markets.trial]"
    )
    assert lived.run(study, approaches="stochastic")["profit"].item() == pytest.approx(-0.44)
