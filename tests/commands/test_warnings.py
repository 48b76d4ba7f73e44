"""A warning names the user's line, and not one of evaopt's."""

import inspect

import pytest

import evaopt


def test_a_warning_names_the_line_that_called_evaopt():
    study = evaopt.load_study("demo").replace({"scenarios.count": 2})
    with pytest.warns(evaopt.EvaoptWarning, match="least bid") as caught:
        line = inspect.currentframe().f_lineno + 1
        evaopt.solve(study, approach="direct")
    assert {(each.filename, each.lineno) for each in caught} == {(__file__, line)}


def test_a_decorator_is_not_taken_for_the_caller(monkeypatch):
    monkeypatch.setattr("evaopt.commands.investing._invest", lambda *_: evaopt.errors.warn("Said."))
    with pytest.warns(evaopt.EvaoptWarning, match="Said") as caught:
        evaopt.invest("aldik-2018")
    assert [each.filename for each in caught] == [__file__]
