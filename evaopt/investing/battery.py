"""One day's programme for a battery whose power P and energy E are columns.

The rules are those of a car that never leaves. It starts the day halfway between its limits, and ends there.
"""

import numpy as np
import pandas as pd

from evaopt.arrays import Floats, Ints
from evaopt.model.market_program import MarketProgram
from evaopt.model.program import INF, Program, ProgramBuilder
from evaopt.study.horizon import Horizon
from evaopt.study.schema import FleetOptions

_Terms = list[tuple[Ints, Floats | float]]


def as_car(kw: float, kwh: float, options: FleetOptions, horizon: Horizon) -> pd.DataFrame:
    stay = {"id": "battery", "arrival": horizon.start, "departure": horizon.end, "energy_kwh": 0.0, "count": 1.0}
    size = {"max_kw": kw, "max_discharge_kw": kw, "battery_kwh": kwh, "arrival_soc": _start_soc(options)}
    return pd.DataFrame([stay | size])


def with_battery(markets: MarketProgram, options: FleetOptions, horizon: Horizon) -> tuple[Program, Ints]:
    """The markets' programme with the battery, and the columns of P and E."""
    builder, steps, hours = ProgramBuilder(markets.program), horizon.step_count, horizon.step_hours
    into, out_of, start = options.charge_efficiency, options.discharge_efficiency, _start_soc(options)
    kw, kwh = size = builder.add_columns(2)
    charge, discharge, energy = (builder.add_columns(steps) for _ in range(3))

    def rule(terms: _Terms, lower: Floats | float = -INF, upper: Floats | float = 0.0) -> Ints:
        rows = builder.add_rows(steps, lower, upper)
        for columns, factor in terms:
            builder.add_entries(rows, columns, factor)
        return rows

    def negated(terms: _Terms) -> _Terms:
        return [(columns, -factor) for columns, factor in terms]

    # A battery belongs to no group of cars, so it holds no reserve that is kept for one.
    for holding in markets.holdings:
        rule([(holding.variable, -1.0)], upper=0.0, lower=0.0 if holding.group else -INF)
    up, down = ([each for each in markets.holdings if each.is_up == is_up] for is_up in (True, False))
    baseline: _Terms = [(charge, 1.0), (discharge, -1.0)]
    baseline += [(each.variable, each.called_share * (1 if each.is_up else -1)) for each in markets.holdings]
    quantities: dict[str, _Terms] = {"charge": [(charge, 1.0)], "discharge": [(discharge, 1.0)], "baseline": baseline}
    for total in markets.totals:
        rule([(total.variable, -1.0), *([] if total.group else quantities[total.quantity])], lower=0.0)

    rule([(charge, 1.0), (discharge, 1.0), (kw, -1.0)])
    before: _Terms = [(np.r_[kwh, energy[:-1]], np.r_[start, np.ones(steps - 1)])]
    rule([*before, (charge, hours * into), (discharge, -hours / out_of), (energy, -1.0)], lower=0.0)
    rule([*baseline, *((each.variable, each.power_factor) for each in down), (kw, -1.0)])
    rule([*negated(baseline), *((each.variable, each.power_factor) for each in up), (kw, -1.0)])
    rule([(energy, 1.0), *((each.variable, into * each.endurance_hours) for each in down), (kwh, -options.max_soc)])
    lacking: _Terms = [(energy, -1.0), *((each.variable, each.endurance_hours / out_of) for each in up)]
    later_steps: Floats = np.arange(steps, dtype=np.float64)[::-1]
    rule([*lacking, (kwh, options.min_soc)])
    rule([*lacking, (kwh, start), (kw, -into * hours * later_steps)])  # the start stays within reach
    builder.add_entries(builder.add_rows(1, upper=0.0), [energy[-1], kwh], [1.0, -start])

    # Bids are bounded by the power that is bought, as a fleet's are by its chargers.
    for name, forms in markets.position_kw.items():
        is_reserve, entries = markets.products[name].is_reserve, forms.matrix.tocoo()
        for sign in (1,) if is_reserve else (1, -1):
            rows = rule([(kw, -2.0 if is_reserve else -1.0)], upper=-sign * forms.constant)
            builder.add_entries(rows[entries.row], entries.col, sign * entries.data)
    return builder.build(), size


def _start_soc(options: FleetOptions) -> float:
    return (options.min_soc + options.max_soc) / 2
