"""What markets learn of the sessions: their number while building, and each one's schedule after dispatch."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from evaopt.arrays import Floats
from evaopt.errors import PluginError
from evaopt.markets.dispatch import Dispatch
from evaopt.markets.market import AnyMarket, Market
from evaopt.markets.records import Report
from evaopt.markets.reserve import Group
from evaopt.model.outcome import Outcome
from evaopt.model.trading import blaming
from evaopt.model.vehicles import Vehicles


def count_sessions(vehicles: Vehicles, group: Group) -> float:
    belongs = vehicles.slots_of(group)[vehicles.is_first]
    return float((vehicles.count * _share_inside(vehicles))[belongs].sum())


def review(
    markets: Sequence[AnyMarket], scenario: str, series: Mapping[str, Floats], vehicles: Vehicles, outcome: Outcome
) -> dict[str, Report]:
    """The outcome's reports and the markets' new ones. No market sees another's, so their order does not matter."""
    reports = dict(outcome.reports)
    for market in markets:
        if type(market).review is Market.review:
            continue
        with blaming(market, scenario):
            for name, report in market.review(_dispatch(series, vehicles, outcome)).items():
                if name in reports:
                    raise PluginError(f"the variable '{name}' is already reported. Give it another name.")
                reports[name] = _checked(name, report, vehicles.horizon.step_count)
    return reports


def _dispatch(series: Mapping[str, Floats], vehicles: Vehicles, outcome: Outcome) -> Dispatch:
    schedule, horizon = outcome.schedule, vehicles.horizon
    places, shape = (schedule.vehicle, schedule.step), (len(vehicles.count), horizon.step_count)
    return Dispatch(
        sessions=vehicles.sessions.reset_index(drop=True),
        share_inside=_share_inside(vehicles),
        charged_kwh=sparse.csr_array((schedule.charge_kw * horizon.step_hours, places), shape=shape),
        discharged_kwh=sparse.csr_array((schedule.discharge_kw * horizon.step_hours, places), shape=shape),
        series=series,
        cash=dict(outcome.cash),
        reports=dict(outcome.reports),
    )


def _share_inside(vehicles: Vehicles) -> Floats:
    sessions = vehicles.sessions
    if sessions.empty:
        return np.empty(0)
    stay_steps = np.asarray((sessions["departure"] - sessions["arrival"]) / vehicles.horizon.step, dtype=float)
    return np.asarray(vehicles.per_vehicle(vehicles.share) / stay_steps)


def _checked(name: str, report: Report, step_count: int) -> Report:
    values = np.asarray(report.values, dtype=float)
    if values.shape not in ([(len(report.labels),)] if report.dim else [(), (step_count,)]):
        raise PluginError(
            f"its variable '{name}' has the shape {values.shape}. "
            "Give one number, one for each step, or a `dim` and one for each of its `labels`."
        )
    return replace(report, values=values)
