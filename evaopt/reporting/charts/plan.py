"""Charts of one plan through its horizon. All are in-sample."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evaopt.errors import InputError
from evaopt.reporting.charts.style import GREY, INK, colour, legend, panels, plain, step_edges, time_axis
from evaopt.reporting.kinds import PLANS, read_kind
from evaopt.results.selection import labels, select
from evaopt.results.storage.file import ResultLike
from evaopt.results.summaries.findings import reference_approach
from evaopt.results.summaries.plans import currency_label, expected

_CENTRAL = (0.1, 0.9)


def one_plan(result: ResultLike, approach: str | None) -> xr.Dataset:
    result = read_kind(result, *PLANS)
    if approach is None and "approach" in result.dims:
        approach = reference_approach(result)
    return select(result, "approach", approach)


def positions(result: ResultLike, *, approach: str | None = None) -> Figure:
    """Each product's position under the fan of its price. `approach` picks from a comparison."""
    plan = one_plan(result, approach)
    products, series = labels(plan, "product"), labels(plan, "series")
    if not products:
        raise InputError("The result has no product, so there are no positions to draw.")
    # By convention, a product's price is the series of the same name.
    rows = [(name, product) for product in products for name in ("input", "position")[product not in series :]]
    figure, column = panels(1.0 + 1.25 * len(rows), len(rows))
    for axes, (name, product) in zip(column, rows, strict=True):
        if name == "input":
            price = plan["input"].sel(series=product)
            _fan(axes, plan, price, GREY)
            title = f"{product}: price ({f'{currency_label(plan)} {price.series_units.item()}'.strip()})"
        else:
            position_kw = plan["position"].sel(product=product)
            _fan(axes, plan, position_kw, _colour(plan))
            title = f"{product}: {'bid' if position_kw['is_reserve'] else 'bought'} (kW)"
        axes.set_title(plain(title), loc="left", fontsize=10, pad=3)
    return _finished(figure, column, plan)


def power(result: ResultLike, *, approach: str | None = None) -> Figure:
    """What the fleet draws, less what it feeds back, beside its baseline."""
    plan = one_plan(result, approach)
    figure, (axes,) = panels(3.2)
    _fan(axes, plan, plan["charge"] - plan["discharge"], _colour(plan))
    baseline_kw = expected(plan["baseline"], plan).values
    axes.stairs(baseline_kw, step_edges(plan), baseline=None, color=INK, linestyle="--", label="mean baseline")
    axes.set_ylabel("charge less discharge (kW)")
    return _finished(figure, [axes], plan)


def delivery(result: ResultLike, *, approach: str | None = None) -> Figure:
    """Reserve that was bid and not held, if any is traded, and the energy that drivers go without."""
    plan = one_plan(result, approach)
    reserves = plan[["position", "shortfall"]].sel(product=plan["is_reserve"].astype(bool))
    has_reserves = bool(reserves.sizes["product"])
    figure, column = panels(4.8 if has_reserves else 2.4, 1 + has_reserves, shares_x=False)
    if has_reserves:
        axes, edges, total_kw = column[0], step_edges(plan), reserves.sum("product")
        bid_kw, missing_kw = (expected(total_kw[name], plan).values for name in ("position", "shortfall"))
        axes.stairs(bid_kw - missing_kw, edges, fill=True, color=_colour(plan), alpha=0.45, label="mean held")
        axes.stairs(bid_kw, edges, baseline=None, color=_colour(plan), linewidth=1.5, label="mean bid")
        most_kw = total_kw["shortfall"].max("scenario").values
        axes.stairs(most_kw, edges, baseline=None, color=INK, linestyle="--", label="shortfall")
        axes.set_ylabel("all reserves (kW)")
        time_axis(axes, edges, plan.attrs["timezone"])
        legend(figure, [axes])
    axes, order = column[-1], np.argsort(-plan["unserved_energy"].values)
    unserved_kwh = plan["unserved_energy"].values[order]
    percent = 100 * np.append(0, plan["probability"].values[order].cumsum())
    axes.stairs(unserved_kwh, percent, fill=True, color=_colour(plan), alpha=0.7)
    axes.set(xlabel="scenarios, worst first (% of probability)", ylabel="unserved energy (kWh)", xlim=(0, 100))
    if unserved_kwh.max() < 1e-6:
        axes.set_ylim(0, 1)
        axes.text(50, 0.5, "none in any scenario", ha="center", color=INK)
    return figure


def voltages(result: ResultLike, *, approach: str | None = None) -> Figure:
    """The feeder's highest and lowest voltage in each step, over all nodes, scenarios and full calls."""
    plan = one_plan(result, approach)
    if "voltage" not in plan:
        raise InputError("The result has no voltages, as its study has no [feeder].")
    figure, (axes,) = panels(3.2)
    styles = {"voltage": (_colour(plan), "-", "with the cars"), "idle_voltage": (GREY, "--", "with no cars")}
    for name, (ink, line, label) in styles.items():
        by_step = plan[name].transpose("time", ...).values.reshape(plan.sizes["time"], -1)
        for voltage_pu in (by_step.min(axis=1), by_step.max(axis=1)):
            axes.stairs(voltage_pu, step_edges(plan), baseline=None, color=ink, ls=line, linewidth=1.5, label=label)
    axes.set_ylabel("lowest and highest voltage (pu)")
    return _finished(figure, [axes], plan)


def _colour(plan: xr.Dataset) -> str:
    return colour(plan["approach"].item())


def _fan(axes: Axes, plan: xr.Dataset, values: xr.DataArray, ink: str) -> None:
    edges, paths = step_edges(plan), values.transpose("scenario", "time").values
    if np.ptp(paths, axis=0).max() > 1e-9:
        central = np.quantile(paths, _CENTRAL, axis=0, weights=plan["probability"].values, method="inverted_cdf")
        bands = {"all scenarios": (paths.min(axis=0), paths.max(axis=0), 0.15), "central 80%": (*central, 0.3)}
        for label, (low, high, alpha) in bands.items():
            axes.stairs(high, edges, baseline=low, fill=True, color=ink, alpha=alpha, linewidth=0, label=label)
    axes.stairs(plan["probability"].values @ paths, edges, baseline=None, color=ink, linewidth=1.5, label="mean")
    axes.axhline(0, color=GREY, linewidth=0.5, zorder=0.9)  # keeps 0 in view
    axes.use_sticky_edges = False
    if np.abs(paths).max() < 1e-6:  # else rounding fills the panel
        axes.set_ylim(-1, 1)


def _finished(figure: Figure, column: list[Axes], plan: xr.Dataset) -> Figure:
    time_axis(column[-1], step_edges(plan), plan.attrs["timezone"])
    legend(figure, column)
    return figure
