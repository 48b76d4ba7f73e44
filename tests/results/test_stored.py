"""Results that each format version wrote still open. `make_stored.py` describes their studies."""

import shutil

import h5py
import pytest
import xarray as xr

import evaopt
from evaopt.cli import main
from evaopt.results.storage.file import FORMAT_VERSION, read_result
from results.make_stored import CAR, SCENARIOS, STORED, TITLE

KINDS = ["plan", "comparison", "backtest", "investment"]
every_version = pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))


@every_version
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_opens_whole(version, kind):
    path = STORED / f"v{version}-{kind}.nc"
    whole = xr.load_dataset(path)
    assert (whole.attrs["format_version"], whole.attrs["study"]) == (version, TITLE)
    assert all(data.attrs["long_name"] for data in whole.variables.values())
    xr.testing.assert_identical(read_result(path), whole.drop_dims("row", errors="ignore"))


@every_version
def test_the_figures_are_those_worked_out_by_hand(version):
    comparison, backtest, investment = (read_result(STORED / f"v{version}-{kind}.nc") for kind in KINDS[1:])
    assert comparison["scenario"].values.tolist() == SCENARIOS
    assert comparison["profit"].sel(approach="direct").values == pytest.approx([-1.0, -0.6])
    assert backtest["profit"].sum("day").values == pytest.approx([-0.4, -2.0])
    # 300 and 200 cars, at 40 each; in each of 728 days a car pays for 10 kWh that cost 0.20.
    assert investment["npv"].values == pytest.approx([300 * (728 * 0.2 - 40), 200 * (728 * 0.4 - 40)])


@every_version
@pytest.mark.parametrize("kind", KINDS[:2])
def test_bids_and_schedules_come_from_the_file_alone(version, kind):
    path = STORED / f"v{version}-{kind}.nc"
    assert evaopt.bids(path, approach="stochastic")["mw"].tolist() == pytest.approx([0, 0.01])
    cars = evaopt.dispatch(path, approach="stochastic", scenario=SCENARIOS[1])
    assert (cars["vehicle"].tolist(), cars["charge_kw"].tolist()) == ([CAR, CAR], pytest.approx([0, 6]))


@pytest.mark.parametrize("kind", KINDS)
def test_a_newer_version_is_refused_by_name(tmp_path, capsys, kind):
    path = shutil.copy(STORED / f"v1-{kind}.nc", tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    assert main(["bids", str(path)]) == 2
    assert f"format version {FORMAT_VERSION + 1}" in capsys.readouterr().err


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
@pytest.mark.parametrize("command", [["bids"], ["dispatch", "--scenario", SCENARIOS[0]]])
def test_a_file_that_is_cut_short_exits_2(tmp_path, capsys, command, share):
    content = (STORED / "v1-plan.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(content[: int(share * len(content))])
    assert main([*command, str(tmp_path / "cut.nc")]) == 2
    assert "cut.nc: not an evaopt result" in capsys.readouterr().err
