"""A sweep of caution, on a bet whose frontier is known."""

import pytest
import xarray as xr

import evaopt
from evaopt.cli import main
from support.cases import Car, Case, Day


@pytest.fixture
def bet(tmp_path):
    """The car needs 10 kWh. Ahead they cost 0.50; in real time 0.10, or on one day in four 1.30."""
    days = [Day([Car(0, 1, 10, 10)], {"day_ahead": 50, "real_time": price}, n) for price, n in ((10, 3), (130, 1))]
    return Case(days, 1, energy={"imbalance": "single"}).write(tmp_path)


def test_caution_buys_ahead_once_the_tail_outweighs_the_saving(bet, tmp_path, capsys):
    # Waiting scores −0.40 − 0.90 · weight, which falls below −0.50 at a weight of 1/9.
    options = ["--values", "0.2,0,0.1", "--method", "ef", "--out", str(tmp_path / "out.nc"), "--details"]
    assert main(["frontier", str(bet), *options]) == 0
    result = xr.load_dataset(tmp_path / "out.nc")
    assert result["weight"].values.tolist() == [0, 0.1, 0.2]
    assert (result["profit"] @ result["probability"]).values == pytest.approx([-0.4, -0.4, -0.5])
    assert result["cvar"].values == pytest.approx([-1.3, -1.3, -0.5])
    assert ["0.2", "-0.50", "-0.50"] in [line.split() for line in capsys.readouterr().out.splitlines()]


def test_a_budget_is_swept_too(bet):
    assert evaopt.frontier(bet, sweep="budget", values=[0, 2])["budget"].values.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sweep": "wieght"}, "Did you mean 'weight'"),
        ({"values": "0,2"}, "from 0 to 1"),
        ({"values": "0,nan"}, "from 0 to 1"),
        ({"values": []}, "no weight to try"),
    ],
)
def test_a_bad_sweep_is_refused_by_name(bet, options, message):
    with pytest.raises(evaopt.InputError, match=message):
        evaopt.frontier(bet, **options)
