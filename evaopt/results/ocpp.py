"""Setpoints as the payloads of OCPP 1.6 `SetChargingProfile` requests."""

import math
from typing import Any

import pandas as pd

from evaopt.errors import InputError, warn

_NOISE_W = 2e-3


def charging_profiles(setpoints: pd.DataFrame, cars: pd.DataFrame) -> dict[str, Any]:
    """A request for each car, by its id. Both tables have a row for each car, in one order.

    A profile caps the running transaction until the setpoint ends, so that a charger which hears no more goes back to
    its own limit. Limits are rounded up to whole watts: the schema's multiples of 0.1 have no exact binary form.
    """
    if "connector_id" not in cars and len(cars):
        warn("The cars have no column connector_id, so every request is for connector 1.")
    connectors, transactions = _whole_numbers(cars, "connector_id", 1), _whole_numbers(cars, "transaction_id", None)
    requests = {}
    for row, connector, transaction in zip(setpoints.itertuples(), connectors, transactions, strict=True):
        start = row.start.tz_convert("UTC")
        schedule = {
            "startSchedule": _stamp(start),
            "duration": math.ceil((row.end - start).total_seconds()),
            "chargingRateUnit": "W",
            "chargingSchedulePeriod": [{"startPeriod": 0, "limit": math.ceil(1000 * row.charge_kw - _NOISE_W)}],
        }
        profile = {
            "chargingProfileId": connector or 1,  # so that it replaces this connector's last one, and no other's
            **({} if transaction is None else {"transactionId": transaction}),
            "stackLevel": 0,
            "chargingProfilePurpose": "TxProfile",
            "chargingProfileKind": "Absolute",
            "chargingSchedule": schedule,
        }
        requests[row.id] = {"connectorId": connector or 1, "csChargingProfiles": profile}
    return requests


def _whole_numbers(cars: pd.DataFrame, name: str, least: int | None) -> list[int | None]:
    """A blank is None, unless there is a `least`."""
    if name not in cars:
        return [None] * len(cars)
    numbers = pd.to_numeric(cars[name], errors="coerce")
    is_bad = (numbers % 1 != 0) & (cars[name] != "") if least is None else (numbers % 1 != 0) | (numbers < least)
    for car, cell in cars.loc[is_bad, ["id", name]].to_numpy():
        kind = "a whole number" + f" from {least}" * (least is not None)
        raise InputError(f"The car '{car}' has the {name} '{cell}', where OCPP 1.6 needs {kind}. Correct it.")
    return [None if pd.isna(each) else int(each) for each in numbers]


def _stamp(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%S}Z"
