"""The simulator shows a policy only the cars that have come, and corrects what it may not ask for."""

import numpy as np
import pytest

from backtesting.lived import daily, prices, run, write
from evaopt import PluginError
from evaopt.backtesting import day_loop
from evaopt.backtesting.controller import Controller, Powers


@pytest.fixture
def charged_kw(tmp_path, monkeypatch):
    def under(ask):
        class Asking(Controller):
            def decide(self, now):
                return Powers(ask(now))

        monkeypatch.setattr(day_loop, "controller_named", lambda _: Asking)
        study = write(tmp_path, prices(day_ahead=(50, {})), daily(8, 11, 14))
        return run(study, approaches="stochastic")["charge"].values[0, 8:11]

    return under


@pytest.mark.parametrize(
    ("asked_kw", "drawn_kw"), [((0, 0), [0, 4, 10]), ((99, 0), [10, 4, 0]), ((5, 0), [5, 5, 4]), ((0, 7), [0, 4, 10])]
)
def test_chargers_and_drivers_overrule_a_policy(charged_kw, asked_kw, drawn_kw):
    assert charged_kw(lambda now: np.outer(asked_kw, np.ones(len(now.cars)))) == pytest.approx(drawn_kw, abs=1e-6)


def test_a_policy_sees_what_each_car_has(charged_kw):
    seen = []
    charged_kw(lambda now: seen.append((now.step, *now.cars.start_kwh)) or np.array([[5.0], [0.0]]))
    assert seen == [(8, 0), (9, 5), (10, 10)]


@pytest.mark.parametrize("powers_kw", [np.zeros((2, 3)), np.full((2, 1), np.nan)])
def test_nonsense_names_the_policy(charged_kw, powers_kw):
    with pytest.raises(PluginError, match="policy Asking is at fault: on 2024-01-09, step 9"):
        charged_kw(lambda _: powers_kw)


def test_a_policy_that_decides_again_cannot_charge_in_the_past(tmp_path, monkeypatch):
    class Late(Controller):
        def decide(self, now):
            return Powers(np.array([[10.0 * (now.elapsed == 0.75)], [0.0]]))

        def decides_again(self, since, until, has_newcomers):
            return True

    monkeypatch.setattr(day_loop, "controller_named", lambda _: Late)
    study = write(tmp_path, prices(day_ahead=(50, {})), daily(8, 12, 10))
    assert run(study, approaches="stochastic")["charge"].values[0, 8:12] == pytest.approx([2.5] * 4)
