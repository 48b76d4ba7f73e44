"""Given bids, another solver and an exported model, from the command line."""

from pathlib import Path

import highspy
import pytest
import xarray as xr

from evaopt.cli import main
from support.audit import QUIET, near
from support.cases import Car, Case, Day

pytestmark = QUIET

# A kWh costs 0.1, and 0.05 more if it is missing or left over. The mean need is 5.5 kWh, and it is best to buy 6.
NEEDS = [(2, 1), (6, 2), (8, 1)]
OPTIMUM = -(0.1 * 5.5 + 0.05 * (4 + 2) / 4)
BUYING_NOTHING = -0.15 * 5.5


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    days = [Day([Car(0, 1, kwh, 10)], {"day_ahead": 100}, weight) for kwh, weight in NEEDS]
    Case(days, 1, energy={"imbalance_fee": 50}).write(tmp_path)
    monkeypatch.chdir(tmp_path)


def objective(command):
    assert main([*command.split(), "--out", "result.nc"]) == 0
    return xr.load_dataset("result.nc")["objective"].item()


def test_another_solvers_bids_are_written_scored_and_held():
    assert objective("solve study.toml --solver appsi_highs") == near(OPTIMUM)
    assert main(["bids", "result.nc", "--node", "all", "--out", "bids.csv"]) == 0
    assert objective("evaluate study.toml --bids bids.csv") == near(OPTIMUM)
    Path("none.csv").write_text(Path("bids.csv").read_text().replace("0.006", "0"))
    assert objective("solve study.toml --fixed none.csv --method ef") == near(BUYING_NOTHING)


def test_the_exported_model_is_that_of_the_approach():
    """The worst day needs 8 kWh, so the robust plan buys them all."""
    assert main(["export", "study.toml", "--approach", "robust", "--out", "model.mps"]) == 0
    highs = highspy.Highs()
    highs.readModel("model.mps")
    highs.run()
    assert highs.getObjectiveValue() == near(-0.8)
