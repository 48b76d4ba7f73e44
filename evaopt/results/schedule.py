"""The cars' schedule in one scenario: a row for each plugged-in step."""

import pandas as pd
import xarray as xr

from evaopt.results.selection import select
from evaopt.results.variables import VARIABLES

SCHEDULE_VARIABLES = ("approach", "scenario", "vehicle_id", *(name for name in VARIABLES if "schedule_" in name))


def schedule_table(result: xr.Dataset, *, scenario: str | None, approach: str | None) -> pd.DataFrame:
    chosen = select(select(result, "approach", approach), "scenario", scenario)
    first_row = chosen["schedule_first_row"].item()
    rows = chosen.isel(row=slice(first_row, first_row + chosen["schedule_row_count"].item()))
    return pd.DataFrame(
        {
            "vehicle": result["vehicle_id"].values[rows["schedule_vehicle"].values],
            "time": pd.DatetimeIndex(rows["schedule_time"].values, tz="UTC"),
            "charge_kw": rows["schedule_charge"].values,
            "discharge_kw": rows["schedule_discharge"].values,
        }
    )
