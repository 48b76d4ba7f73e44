import subprocess
import sys
from pathlib import Path

import pytest

import evaopt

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
    subprocess.run([sys.executable, SCENARIOS / "make_demo.py", tmp_path], check=True)

    def texts(folder):
        return {file.name: file.read_text() for file in folder.glob("*.csv")}

    assert texts(tmp_path) == texts(SCENARIOS / "evaopt_studies" / "demo")


def test_the_demo_plans_differ_by_more_than_the_gap():
    """tests/docs checks its held-out figures."""
    result = evaopt.compare(evaopt.load_study("demo").replace({"scenarios.held_out": 0}))
    profit = result["profit"].to_pandas()
    mean, worst = profit.mean(axis=1), profit.min(axis=1)
    margin = 0.02 * abs(mean["direct"])
    assert mean["perfect-information"] - margin > mean["stochastic"] > mean["expected-value"] + margin
    assert mean["stochastic"] > mean["robust"] + margin
    assert worst["robust"] > worst["stochastic"] + margin
