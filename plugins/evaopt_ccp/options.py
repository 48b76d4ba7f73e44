"""The keys of `[markets.ccp]`. Defaults are those of Clairand's case study."""

from typing import Literal, Self

from pydantic import Field, model_validator

from evaopt.api import Options, ReserveOptions

Regulation = Literal["reg_up", "reg_down"]


class ChargingProduct(Options):
    mean_kw: float = Field(gt=0, description="The mean power that the driver is promised.")
    regulation: list[Regulation] = Field([], description="What its cars may hold.")
    v2g: bool = Field(False, description="Whether its cars may discharge.")


COLOURS = {
    "green": ChargingProduct(mean_kw=1.5, regulation=["reg_up", "reg_down"], v2g=True),
    "blue": ChargingProduct(mean_kw=2.5, regulation=["reg_up", "reg_down"], v2g=True),
    "red": ChargingProduct(mean_kw=7.2, regulation=["reg_down"], v2g=False),
}


class CcpOptions(ReserveOptions):
    charging_products: dict[str, ChargingProduct] | None = Field(
        None, min_length=1, description="Replaces green, blue and red: `NAME = { mean_kw, regulation, v2g }`."
    )
    products: list[Regulation] = Field(["reg_up", "reg_down"], description="The regulation to bid.")
    v2g: bool = Field(True, description="Let cars discharge where their charging product and their session allow it.")
    up_share: float = Field(0.033, ge=0, le=1, description="Called share, if there is no series `reg_up_share`.")
    down_share: float = Field(0.062, ge=0, le=1, description="Called share, if there is no series `reg_down_share`.")
    offered_share: float = Field(0.5, ge=0.01, le=1, description="Share of the cars' spare power that may be sold.")
    endurance_hours: float = Field(0.0, ge=0, description="For how long the cars must be able to give what they hold.")
    min_bid_mw: float = Field(0.05, ge=0, description="Smallest bid other than 0.")
    bid_step_mw: float = Field(0.0, ge=0, description="Bids are multiples of this; 0 allows any size.")
    shortfall_multiplier: float = Field(
        1.0, ge=1, description="A promised MW that is not held costs this many times its capacity price."
    )
    penalty: float = Field(4.0, ge=0, description="What a missing MW costs on top of that, per hour.")
    hardware_cost: float = Field(0.2, ge=0, description="Cost of the two-way charger, for each session with V2G.")
    revenue_share: float = Field(0.05, ge=0, le=1, description="Share of regulation revenue that goes to the drivers.")
    service_fee: float = Field(0.0, ge=0, description="What a driver pays the aggregator for each session.")

    @property
    def menu(self) -> dict[str, ChargingProduct]:
        return self.charging_products or COLOURS

    def allowed_to(self, regulation: Regulation) -> list[str]:
        return [name for name, product in self.menu.items() if regulation in product.regulation]

    @model_validator(mode="after")
    def _check_regulation(self) -> Self:
        for product in self.products:
            if self.products.count(product) > 1:
                raise ValueError(f"products lists '{product}' twice. List it once")
            if not self.allowed_to(product):
                raise ValueError(
                    f"no charging product may hold '{product}'. Add it to the `regulation` of one, "
                    "or take it out of `products`"
                )
        if self.products and self.shortfall_multiplier == 1 and not self.penalty:
            raise ValueError("a bid would be free to break. Set penalty above 0, or shortfall_multiplier above 1")
        return self
