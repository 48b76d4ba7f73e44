"""The result file: netCDF, with a format version."""

from collections.abc import Iterable
from numbers import Integral
from pathlib import Path

import xarray as xr

from evaopt.errors import InputError
from evaopt.results.output import PathLike, replacing

FORMAT_VERSION = 1

ResultLike = xr.Dataset | PathLike

_HOW_TO_MAKE_ONE = "Give a file written by `evaopt solve --out` or `evaopt compare --out`."


def write_result(result: xr.Dataset, out: PathLike) -> None:
    packed = {name: {"zlib": True} for name, data in result.data_vars.items() if data.ndim and data.dtype.kind in "fiM"}
    # Built in memory, because HDF5 does not fail cleanly on a full disk.
    content = result.to_netcdf(engine="h5netcdf", encoding=packed)
    with replacing(out) as file:
        file.write(content)


def read_result(source: ResultLike, needs: Iterable[str] = ()) -> xr.Dataset:
    """The result at a path, or the dataset itself, once it is known to have the variables in `needs`."""
    result, name = (source, "The dataset") if isinstance(source, xr.Dataset) else (_load(source), str(source))
    version = result.attrs.get("format_version")
    if not isinstance(version, Integral) or "evaopt_version" not in result.attrs:
        raise InputError(f"{name}: not an evaopt result. {_HOW_TO_MAKE_ONE}")
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{name}: the result has format version {version}, from evaopt {result.attrs['evaopt_version']}, "
            f"and this evaopt reads up to version {FORMAT_VERSION}. Upgrade evaopt."
        )
    if missing := [variable for variable in needs if variable not in result.variables]:
        raise InputError(f"{name}: the result lacks {', '.join(missing)}. {_HOW_TO_MAKE_ONE}")
    return result


def _load(source: PathLike) -> xr.Dataset:
    path = Path(source)
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{source}: cannot be read ({error.strerror}). {_HOW_TO_MAKE_ONE}") from error
    try:
        return xr.load_dataset(path, engine="h5netcdf", phony_dims="sort")
    except MemoryError:
        raise
    except Exception as error:  # HDF5 reports a foreign or damaged file in many ways
        raise InputError(f"{source}: not an evaopt result, or a damaged one. {_HOW_TO_MAKE_ONE}") from error
