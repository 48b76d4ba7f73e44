"""Cuts on reserve bids: mixed-integer rounding (Nemhauser and Wolsey) for lots, and variable bounds for a minimum.

The limits on reserve are written car by car, so the relaxation bids just what the fleet can hold, in parts of a lot.
Added up over the cars, the limits can be rounded. Every plan in whole lots obeys the rounded rows, at the same profit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from evaopt.arrays import Floats, Ints
from evaopt.fleet.constraints import most_held_kw
from evaopt.milp.program import Program, ProgramBuilder
from evaopt.model.market_program import Forms
from evaopt.model.scenario_model import ScenarioModel

_LEAST_FRACTION = 1e-3  # a limit this near to a whole number of lots gives a faint row, and gains nothing
_FEW_BIDS = 2.0  # where the fleet could hold this many of the smallest bids, relaxing the minimum gains little


@dataclass(frozen=True, eq=False)
class _Offer:
    """One product, with a column for each step; −1 where its size is not a decision in whole lots."""

    lots: Ints
    shortfall: Ints
    lot_kw: float
    headroom_ratio: float  # of all its legs together
    most_headroom_kw: Floats  # that it could take up in each slot
    most_kw: Floats  # that the fleet could hold in each step


def has_lots(model: ScenarioModel) -> bool:
    """Whether some reserve is still to be bid in whole lots."""
    return any((_lot_columns(model, name) >= 0).any() for name in model.markets.shortfall_kw)


def lot_cuts(model: ScenarioModel) -> Program:
    """The cuts, as rows over the markets' columns: for each product alone, and for all together."""
    markets, builder = model.markets, ProgramBuilder()
    builder.add_columns(markets.program.column_count)
    offers = [offer for name in markets.shortfall_kw if (offer := _offer(model, name))]
    for together in [[each] for each in offers] + [offers] * (len(offers) > 1):
        cars = model.distinct
        reach_kw = (cars.max_kw + cars.max_discharge_kw)[cars.session]
        limit_kw = np.minimum(
            cars.total(np.minimum(reach_kw, sum(each.most_headroom_kw for each in together))),
            sum(each.headroom_ratio * each.most_kw for each in together),
        )
        for divisor_kw in sorted({each.headroom_ratio * each.lot_kw for each in together}):
            _add_rounded(builder, together, limit_kw, divisor_kw, markets.program.upper)
    return builder.build()


def with_lot_cuts(model: ScenarioModel) -> ScenarioModel:
    """The same scenario with the cuts among its markets' rows. They take a share of the duals, so it prices nothing."""
    markets, cuts = model.markets, lot_cuts(model)
    builder = ProgramBuilder(markets.program)
    builder.add_matrix(cuts.matrix, np.arange(cuts.column_count), cuts.row_lower, cuts.row_upper)
    owners = (*markets.row_owners, *[("", "lot_cut")] * cuts.row_count)
    return model.with_markets(replace(markets, program=builder.build(), row_owners=owners))


def minimum_bid_cuts(model: ScenarioModel) -> Program:
    """Rows over all the scenario's columns, for steps in which the fleet is small beside the smallest bid.

    The relaxation places a part z of a bid, and fills it with all the cars' headroom. But a car holds nothing unless z
    is at least 1. So each of its rows  f · r + Σ a · power ≤ limit  gives  f · r + Σ min(a, 0) · power ≤ limit · z.
    """
    markets, program, cars, builder = model.markets, model.program, model.distinct, ProgramBuilder()
    builder.add_columns(program.column_count)
    for leg, held in zip(markets.holdings, model.car_columns.held, strict=True):
        placed = _placed_columns(model, leg.product)
        if (placed < 0).all():
            continue
        bid, most_kw = markets.bids[leg.product], cars.total(most_held_kw(cars, leg, with_energy=True) * (held >= 0))
        is_tight = (placed >= 0) & (most_kw > 0) & (most_kw < _FEW_BIDS * max(bid.min_kw, bid.lot_kw))
        rows = builder.add_rows(int(is_tight.sum()), upper=0.0)
        builder.add_entries(rows, leg.variable[is_tight], 1.0)
        builder.add_entries(rows, placed[is_tight], -most_kw[is_tight])

        headroom = model.car_columns.rows["headroom_up" if leg.is_up else "headroom_down"]
        slots = np.flatnonzero(is_tight[cars.step] & (held >= 0) & (headroom >= 0))
        entries, rows = program.matrix[headroom[slots]].tocoo(), builder.add_rows(len(slots), upper=0.0)
        is_kept = (entries.data < 0) | (entries.col == held[slots][entries.row])
        builder.add_entries(rows[entries.row[is_kept]], entries.col[is_kept], entries.data[is_kept])
        builder.add_entries(rows, placed[cars.step[slots]], -program.row_upper[headroom[slots]])
    return builder.build()


def _placed_columns(model: ScenarioModel, name: str) -> Ints:
    """For each step, an integer that is at least 1 if any of the product is held; −1 where there is none."""
    markets, sold = model.markets, model.markets.position_kw[name]
    if name not in markets.bids or name in markets.traded_in_real_time or not _is_one_column(sold):
        return np.full(len(sold.constant), -1)
    program, rules = markets.program, markets.rules
    placed = np.where(program.is_integer & (program.lower >= 0), np.arange(program.column_count), -1)
    # A minimum comes with the rule  size ≤ most · placed.
    at_most_zero = sparse.vstack(
        [program.matrix[rules[program.row_upper[rules] == 0]], -program.matrix[rules[program.row_lower[rules] == 0]]],
        format="csr",
    )
    pairs = at_most_zero[np.diff(at_most_zero.indptr) == 2]
    for columns, factors in zip(pairs.indices.reshape(-1, 2), pairs.data.reshape(-1, 2), strict=True):
        switch, size = columns[np.argsort(factors)]
        if factors.prod() < 0 and program.is_integer[switch] and program.upper[switch] == 1:
            placed[size] = switch
    return np.asarray(placed[sold.matrix.indices])


def _is_one_column(forms: Forms) -> bool:
    return not ((np.diff(forms.matrix.indptr) != 1).any() or forms.constant.any())


def _add_rounded(
    builder: ProgramBuilder, offers: Sequence[_Offer], limit_kw: Floats, divisor_kw: float, upper: Floats
) -> None:
    """Round Σ f · (lot · x − shortfall) ≤ limit. With a = f · lot / divisor, and φ the fraction of limit / divisor:

    Σ ((1 − φ) · ⌊a⌋ + max(a − ⌊a⌋ − φ, 0)) · x − Σ f · shortfall / divisor ≤ (1 − φ) · ⌊limit / divisor⌋
    """
    whole, fraction = np.divmod(limit_kw / divisor_kw, 1.0)
    level_kw, factors_kw, most_kw = divisor_kw * (1 - fraction) * whole, [], np.zeros_like(limit_kw)
    for offer in offers:
        own_whole, own_fraction = divmod(offer.headroom_ratio * offer.lot_kw / divisor_kw, 1.0)
        factors_kw.append(divisor_kw * ((1 - fraction) * own_whole + np.maximum(own_fraction - fraction, 0.0)))
        most_kw += factors_kw[-1] * np.where(offer.lots >= 0, upper[offer.lots], 0.0)
    can_cut = (np.minimum(fraction, 1 - fraction) > _LEAST_FRACTION) & (most_kw > level_kw)
    rows = np.full(len(limit_kw), -1)
    rows[can_cut] = builder.add_rows(int(can_cut.sum()), upper=level_kw[can_cut])
    for offer, factor_kw in zip(offers, factors_kw, strict=True):
        builder.add_entries(rows, offer.lots, factor_kw)
        builder.add_entries(rows, offer.shortfall, -offer.headroom_ratio)


def _offer(model: ScenarioModel, name: str) -> _Offer | None:
    markets, lots = model.markets, _lot_columns(model, name)
    legs = [leg for leg in markets.holdings if leg.product == name]
    if not legs or (lots < 0).all():
        return None
    cars = model.distinct
    can_hold = (cars.share == 1) & (lots >= 0)[cars.step]
    # Different cars may hold a product's legs, so the tightest leg limits only the fleet's total, and not each car.
    most_kw = np.array(
        [most_held_kw(cars, leg, with_energy=True) * can_hold * cars.slots_of(leg.group) for leg in legs]
    )
    ratios = np.array([leg.headroom_ratio for leg in legs])
    return _Offer(
        lots,
        np.where(lots >= 0, markets.shortfall_kw[name].matrix.indices, -1),
        markets.unit_kw(name),
        float(ratios.sum()),
        ratios @ most_kw,
        np.min([cars.total(each) for each in most_kw], axis=0),
    )


def _lot_columns(model: ScenarioModel, name: str) -> Ints:
    """A bid that was given is not an integer column, as it may lie between lots."""
    program, sold, short = model.markets.program, model.markets.position_kw[name], model.markets.shortfall_kw[name]
    if not (_is_one_column(sold) and _is_one_column(short)):
        return np.full(len(sold.constant), -1)
    columns = sold.matrix.indices
    is_decided = np.isin(columns, model.markets.decisions.columns)
    is_positive = (program.lower[columns] >= 0) & (program.lower[short.matrix.indices] >= 0)
    return np.where(program.is_integer[columns] & is_decided & is_positive, columns, -1)
