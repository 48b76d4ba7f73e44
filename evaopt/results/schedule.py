"""The cars' schedule in one scenario: a row for each plugged-in step."""

import numpy as np
import pandas as pd
import xarray as xr

from evaopt.arrays import Floats
from evaopt.errors import warn
from evaopt.fleet.connection_limit import direct_kw
from evaopt.fleet.sessions import Sessions
from evaopt.fleet.usage import Schedule, follow_cars
from evaopt.model.scenario_model import ScenarioModel
from evaopt.results.datasets.estimates import read_cars, read_markets
from evaopt.results.datasets.packing import span
from evaopt.results.selection import select
from evaopt.results.storage.file import ResultLike, opened_result
from evaopt.results.variables import CAR_COLUMNS, CAR_ROW, DISPATCH_INPUTS, MARKET_DIMS, VARIABLES
from evaopt.solver.settings import DIRECT, UNMANAGED, SolveSettings

_ROUNDING = 1e-6  # of a profit
_ALWAYS = ("approach", "scenario", "vehicle_id")
_SCHEDULES = tuple(name for name in VARIABLES if name.startswith("schedule_"))
_INPUTS = ("time", *DISPATCH_INPUTS, *(f"car_{name}" for name in CAR_COLUMNS))


def schedule_table(source: ResultLike, *, scenario: str | None, approach: str | None) -> pd.DataFrame:
    """Only this scenario's rows are read from a file."""
    with opened_result(source, _ALWAYS) as (result, require):
        has_schedules = CAR_ROW not in result.dims
        require(_SCHEDULES if has_schedules else _INPUTS)
        chosen = select(select(result, "approach", approach), "scenario", scenario)
        if has_schedules:
            return _read_table(chosen)
        chosen = chosen.isel({dim: span(chosen, dim) for dim in (CAR_ROW, *MARKET_DIMS)}).compute()
        sessions, markets = read_cars(chosen), read_markets(chosen)

    name = chosen["scenario"].item()
    if chosen["approach"].item() in (DIRECT, UNMANAGED):
        sessions = sessions.as_direct()
        charge_kw = direct_kw(sessions)
        return _table(sessions, follow_cars(sessions, charge_kw, np.zeros_like(charge_kw))["schedule"])
    warn(
        f"The result is too large to hold schedules, so the {len(sessions):,} sessions of the scenario '{name}' are "
        "being dispatched now, with the plan's bids fixed. A large fleet can take minutes."
    )
    model = ScenarioModel.of(name, {}, markets, sessions)
    is_true = "profit" in chosen and "is_estimate" in chosen and not chosen["is_estimate"].item()
    promised = chosen["profit"].item() if is_true else -np.inf
    return _table(sessions, _earning(model, chosen["decision_value"].values, promised))


def _earning(model: ScenarioModel, decisions: Floats, promised: float) -> Schedule:
    """A dispatch stops a little short of its optimum. If that is below the reported profit, it goes all the way."""
    from evaopt.solver import scenario_solvers as solvers  # reading a stored schedule needs no solver
    from evaopt.solver.run import start_run

    for settings in (SolveSettings(), SolveSettings(gap=0.0)):
        with start_run("dispatch", settings, None) as run:
            subproblem = solvers.make_subproblem(model, run, interior=solvers.has_many_cars([model]))
            outcome = solvers.read_outcome(model, decisions, solvers.dispatch_with_duals(subproblem, decisions))
        del subproblem  # before the next takes as much memory
        if outcome.profit >= promised - _ROUNDING * abs(promised):
            return outcome.schedule
    warn(f"These schedules earn {outcome.profit:.2f}, which is less than the result's {promised:.2f}.")
    return outcome.schedule


def _read_table(chosen: xr.Dataset) -> pd.DataFrame:
    first_row = int(chosen["schedule_first_row"].values)
    rows = chosen.isel(row=slice(first_row, first_row + int(chosen["schedule_row_count"].values)))
    return pd.DataFrame(
        {
            "vehicle": pd.array(chosen["vehicle_id"].values, dtype="str").take(rows["schedule_vehicle"].values),
            "time": pd.DatetimeIndex(rows["schedule_time"].values, tz="UTC"),
            "charge_kw": rows["schedule_charge"].values,
            "discharge_kw": rows["schedule_discharge"].values,
        }
    )


def _table(sessions: Sessions, schedule: Schedule) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "vehicle": sessions.table["id"].astype("str").array.take(schedule.session),
            "time": sessions.horizon.times.as_unit("ns")[schedule.step],
            "charge_kw": schedule.charge_kw,
            "discharge_kw": schedule.discharge_kw,
        }
    )
