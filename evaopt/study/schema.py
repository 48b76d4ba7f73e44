"""The tables and keys of a study file."""

from pydantic import BaseModel, ConfigDict, Field


class Options(BaseModel):
    """A table of a study file. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class FleetOptions(Options):
    charge_efficiency: float = Field(0.92, gt=0, le=1, description="Share of metered energy that reaches the battery.")
    discharge_efficiency: float = Field(0.92, gt=0, le=1, description="Share of battery energy that reaches the meter.")
    min_soc: float = Field(0.2, ge=0, le=1, description="No car is discharged below this share of its battery.")
    max_soc: float = Field(1.0, gt=0, le=1, description="No car is charged above this share of its battery.")
    wear_cost: float = Field(30.0, ge=0, description="Cost of each MWh discharged.")
    site_limit_kw: float | None = Field(None, ge=0, description="Most that the fleet may draw, or export.")
