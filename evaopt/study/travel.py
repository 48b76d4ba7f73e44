"""The tables that describe a fleet: car models, groups, trips and alternative patterns."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from evaopt.study.distributions import Distribution, Limits
from evaopt.study.options import Options

# What each quantity can be. Distributions are truncated to these.
LIMITS: Mapping[str, Limits] = {
    "arrival_hour": (-24, 48),
    "departure_hour": (-24, 48),
    "stay_hours": (0, 168),
    "energy_kwh": (0, 10_000),
    "arrival_soc": (0, 1),
    "target_soc": (0, 1),
    "start_soc": (0, 1),
    "travel_hours": (0, 24),
    "speed_kmh": (0, 300),
    "consumption_kwh_per_km": (0, 5),
}
_OWN_COLUMNS = (
    *("id", "arrival", "departure", "declared_departure", "energy_kwh", "trip_kwh", "count", "group", "model"),
    *("max_kw", "max_discharge_kw", "battery_kwh", "arrival_soc"),
)
_SHARE_SLACK = 0.011  # lets thirds be written as 0.33


def check_shares(shares: Mapping[str, float]) -> Mapping[str, float]:
    if abs(sum(shares.values()) - 1) > _SHARE_SLACK:
        raise ValueError(f"the shares sum to {sum(shares.values()):g}. Make them sum to 1.")
    return shares


def _as_mix(value: Any) -> Any:
    return {str(value): 1.0} if isinstance(value, str | int) else value


Mix = Annotated[dict[str, Annotated[float, Field(ge=0)]], BeforeValidator(_as_mix), AfterValidator(check_shares)]


class CarModel(Options):
    max_kw: float = Field(gt=0, description="Charger power.")
    max_discharge_kw: float = Field(0.0, ge=0, description="V2G power. Above 0, it needs `battery_kwh`.")
    battery_kwh: float | None = Field(None, gt=0, description="Size of the battery.")

    @model_validator(mode="after")
    def _v2g_has_battery(self) -> Self:
        if self.max_discharge_kw and self.battery_kwh is None:
            raise ValueError("max_discharge_kw allows V2G, which needs the battery's size. Add `battery_kwh`.")
        return self


class _Driving(Options):
    travel_hours: Distribution | None = Field(None, description="Trips: time on the road.")
    speed_kmh: Distribution | None = Field(None, description="Trips: mean speed.")
    consumption_kwh_per_km: Distribution | None = Field(None, description="Trips: energy drawn from the battery.")

    @field_validator("*")
    @classmethod
    def _within_limits(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, Distribution):
            value.check(LIMITS[str(info.field_name)])
        return value


class Trip(_Driving):
    departure_hour: Distribution | None = Field(None, description="When the trip begins, on the local clock. Needed.")
    plugs_in: bool | None = Field(None, description="Whether there is a charger at its end. If unset, there is.")


class Group(_Driving):
    """Every key is optional here, since a pattern gives only those that it changes."""

    share: float | None = Field(None, ge=0, le=1, description="Of all cars. A lone group needs none.")
    models: Mix | None = Field(
        None, description="A model's name, or a share for each. If unset, chargers of `fleet.max_kw`."
    )
    labels: dict[str, Mix] | None = Field(
        None, description="Further columns for markets: a text each, or a share for each text."
    )
    arrival_hour: Distribution | None = Field(None, description="Stays: when a car plugs in, on the local clock.")
    stay_hours: Distribution | None = Field(None, description="Stays: how long it is plugged in.")
    departure_hour: Distribution | None = Field(None, description="Stays: when it leaves, in place of `stay_hours`.")
    energy_kwh: Distribution | None = Field(None, description="Stays: what it takes at the meter.")
    arrival_soc: Distribution | None = Field(None, description="Stays: its state of charge on arrival.")
    target_soc: Distribution | None = Field(None, description="Stays: the state of charge that it wants to leave with.")
    trips: dict[str, Trip] | None = Field(None, description="A table for each of the day's trips, in place of stays.")
    start_soc: Distribution | None = Field(
        None, description="Trips: the state of charge with which a car begins and ends the horizon."
    )
    unplanned_probability: float | None = Field(None, ge=0, le=1, description="Chance that a car ends a stay early.")

    @field_validator("labels")
    @classmethod
    def _no_own_column(cls, labels: dict[str, Mix] | None) -> dict[str, Mix] | None:
        if taken := [name for name in labels or () if name in _OWN_COLUMNS]:
            raise ValueError(f"every session has a column '{taken[0]}' already. Give the label another name.")
        return labels


class Pattern(Group):
    weight: float = Field(1.0, gt=0, description="How likely this pattern is, relative to the others.")
    cars: int | None = Field(None, ge=1, le=10**7, description="In place of `fleet.cars`.")
    groups: dict[str, Group] | None = Field(None, description="Changes to single groups, by name.")
