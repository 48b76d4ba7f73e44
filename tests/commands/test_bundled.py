from pathlib import Path

import pytest

import evaopt
from support.forked import run_python

SCENARIOS = Path(__file__).parents[2] / "scenarios"


def test_init_lists_and_copies_a_study_that_is_valid(tmp_path):
    assert "synthetic" in evaopt.init()["demo"]
    checked = evaopt.check(evaopt.init("demo", tmp_path / "new" / "mine"))
    assert checked.markets == ("energy", "ercot")
    assert [note for note in checked.warnings if "could not be bid" not in note] == []


def test_init_writes_nothing_where_one_file_is_in_the_way(tmp_path):
    mine = tmp_path / "synthetic_sessions.csv"
    mine.write_text("mine")
    with pytest.raises(evaopt.InputError, match="already there"):
        evaopt.init("demo", tmp_path)
    assert list(tmp_path.iterdir()) == [mine]
    assert mine.read_text() == "mine"


def test_the_script_reproduces_the_demo_data(tmp_path):
    run_python(SCENARIOS / "make_demo.py", tmp_path)

    def texts(folder):
        return {file.name: file.read_text() for file in folder.glob("*.csv")}

    assert texts(tmp_path) == texts(SCENARIOS / "evaopt_studies" / "demo")
