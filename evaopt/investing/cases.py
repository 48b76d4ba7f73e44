"""The study as it is, and with one assumption changed at a time."""

from dataclasses import dataclass

from evaopt.study.invest import InvestTable, Sensitivity
from evaopt.study.schema import Study

BASE = "base"
_HIGH_MIN_SOC = 0.5


@dataclass(frozen=True)
class Conditions:
    """All that bears on operation. Cases with equal conditions share their solves."""

    approach: str
    energy_price_factor: float = 1.0
    reserve_price_factor: float = 1.0
    called_share_factor: float = 1.0
    wear_factor: float = 1.0
    least_min_soc: float = 0.0
    has_feeder: bool = True

    def factor_for(self, units: str) -> float:
        """Markets name their own series, so a series is known by its units."""
        factors = {
            "per MWh": self.energy_price_factor,
            "per MW and hour": self.reserve_price_factor,
            "share": self.called_share_factor,
        }
        return factors.get(units, 1.0)


@dataclass(frozen=True)
class Case:
    name: str
    conditions: Conditions
    discount_rate: float
    kw_cost_factor: float = 1.0
    kwh_cost_factor: float = 1.0


def sensitivity_cases(study: Study, table: InvestTable) -> list[Case]:
    """The base case first."""
    approach, rate = table.approach, table.discount_rate
    usual = Conditions(approach)
    tops = [study.fleet.max_soc, *([table.storage.max_soc] if table.storage else [])]
    can_raise_floor = study.fleet.min_soc < _HIGH_MIN_SOC < min(tops)
    varied: dict[Sensitivity, list[Case]] = {
        "cost_per_kw": [Case("cost per kW doubled", usual, rate, kw_cost_factor=2)],
        # The fleet buys no cells, but it pays for wearing them.
        "cost_per_kwh": [Case("cost per kWh doubled", Conditions(approach, wear_factor=2), rate, kwh_cost_factor=2)],
        "min_soc": [Case("minimum charge 50%", Conditions(approach, least_min_soc=_HIGH_MIN_SOC), rate)]
        * can_raise_floor,
        "discount_rate": [
            Case(f"discount rate {100 * other:.4g}%", usual, other) for other in (max(rate - 0.05, 0.0), rate + 0.05)
        ][not rate :],
        "prices": [
            Case("reserves -10%, energy +10%", Conditions(approach, 1.1, 0.9), rate),
            Case("reserves +10%, energy -10%", Conditions(approach, 0.9, 1.1), rate),
        ],
        "called_shares": [
            Case("called shares +10%", Conditions(approach, called_share_factor=1.1), rate),
            Case("called shares -10%", Conditions(approach, called_share_factor=0.9), rate),
        ],
    }
    return [Case(BASE, usual, rate), *(case for name in dict.fromkeys(table.sensitivities) for case in varied[name])]
