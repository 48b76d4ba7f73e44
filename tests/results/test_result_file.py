import errno
import os

import pytest
import xarray as xr

from evaopt.errors import EvaoptError, InputError
from evaopt.results.storage.file import read_result, write_result
from evaopt.results.storage.output import check_output, replacing
from results.handmade import outcome, plan, result, schedule


@pytest.mark.parametrize("cars", [schedule(), schedule(("Zoë, 1", 0, 7, 0))], ids=["no cars", "a car"])
def test_xarray_reads_back_the_same_result_with_every_label(tmp_path, cars):
    written = result(plan("stochastic", outcome(schedule=cars), outcome()))
    write_result(written, tmp_path / "r.nc")
    with xr.open_dataset(tmp_path / "r.nc") as read:
        xr.testing.assert_identical(read, written)
    with xr.open_dataset(tmp_path / "r.nc", decode_times=False) as read:
        for name, variable in read.variables.items():
            assert variable.attrs["units"] and variable.attrs["long_name"], name


def test_a_failed_write_leaves_the_earlier_file_and_no_litter(tmp_path):
    path = tmp_path / "r.nc"
    path.write_bytes(b"earlier")
    with pytest.raises(EvaoptError, match="No space"), replacing(path) as file:
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert path.read_bytes() == b"earlier"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name == "nt", reason="POSIX permissions and links")
def test_permissions_are_ordinary_and_links_stay(tmp_path):
    ordinary, new, link = tmp_path / "ordinary", tmp_path / "new", tmp_path / "link"
    ordinary.touch()
    with replacing(new):
        pass
    assert new.stat().st_mode == ordinary.stat().st_mode

    ordinary.chmod(0o600)
    link.symlink_to(ordinary)
    with replacing(link) as file:
        file.write(b"later")
    assert link.is_symlink()
    assert (ordinary.read_bytes(), ordinary.stat().st_mode & 0o777) == (b"later", 0o600)


@pytest.mark.parametrize(
    ("name", "reason"), [("absent/r.nc", "folder does not exist"), (".", "is a folder"), ("x" * 300, "cannot be")]
)
def test_an_impossible_output_is_refused(tmp_path, name, reason):
    with pytest.raises(InputError, match=reason):
        check_output(tmp_path / name)


def test_what_is_no_result_is_refused(tmp_path):
    write_result(result(plan("stochastic")), tmp_path / "whole.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "whole.nc").read_bytes()[:5000])
    (tmp_path / "text.nc").write_text("time,price\n")
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    for name in ("cut.nc", "text.nc", "foreign.nc", "absent.nc"):
        with pytest.raises(InputError, match=f"{name}: .*evaopt solve --out"):
            read_result(tmp_path / name)


def test_a_newer_format_is_refused_by_name(tmp_path):
    write_result(result(plan("stochastic")).assign_attrs(format_version=99), tmp_path / "r.nc")
    with pytest.raises(InputError, match=r"format version 99.*Upgrade"):
        read_result(tmp_path / "r.nc")
