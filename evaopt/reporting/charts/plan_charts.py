"""Charts of one plan: its course through the horizon, its scenario tree, and the search. All are in-sample."""

from collections import Counter

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from evaopt.errors import InputError
from evaopt.reporting.charts.style import GREY, INK, colour, legend, money_label, panels, plain, step_edges, time_axis
from evaopt.reporting.kinds import PLANS, read_kind
from evaopt.results.selection import gates_worth_showing, labels, select
from evaopt.results.storage.file import ResultLike
from evaopt.results.summaries.findings import reference_approach
from evaopt.results.summaries.plan_summary import currency_label, expected

_CENTRAL = (0.1, 0.9)
_MOST_NAMED = 24


def one_plan(result: ResultLike, approach: str | None) -> xr.Dataset:
    result = read_kind(result, *PLANS)
    if approach is None and "approach" in result.dims:
        approach = reference_approach(result)
    return select(result, "approach", approach)


def positions(result: ResultLike, *, approach: str | None = None) -> Figure:
    """Each product's position under the fan of its price.

    Args:
        result: A plan or comparison, or its file's path.
        approach: Which plan of a comparison; by default the stochastic one, or the first that can be bid.

    Returns:
        A Matplotlib figure.
    """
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
    """What the fleet draws, less what it feeds back, beside its baseline.

    Args:
        result: A plan or comparison, or its file's path.
        approach: Which plan of a comparison; by default the stochastic one, or the first that can be bid.

    Returns:
        A Matplotlib figure.
    """
    plan = one_plan(result, approach)
    figure, (axes,) = panels(3.2)
    _fan(axes, plan, plan["charge"] - plan["discharge"], _colour(plan))
    baseline_kw = expected(plan["baseline"], plan).values
    axes.stairs(baseline_kw, step_edges(plan), baseline=None, color=INK, linestyle="--", label="mean baseline")
    axes.set_ylabel("charge less discharge (kW)")
    return _finished(figure, [axes], plan)


def delivery(result: ResultLike, *, approach: str | None = None) -> Figure:
    """Reserve that was bid and not held, if any is traded, and the energy that drivers go without.

    Args:
        result: A plan or comparison, or its file's path.
        approach: Which plan of a comparison; by default the stochastic one, or the first that can be bid.

    Returns:
        A Matplotlib figure.
    """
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
    """The feeder's highest and lowest voltage in each step, over all nodes, scenarios and full calls.

    Args:
        result: A plan or comparison, or its file's path.
        approach: Which plan of a comparison; by default the stochastic one, or the first that can be bid.

    Returns:
        A Matplotlib figure.
    """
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


def convergence(result: ResultLike, *, approach: str | None = None) -> Figure:
    """The best plan's objective and the upper bound on it, by iteration.

    Args:
        result: A plan or comparison, or its file's path.
        approach: Which plan of a comparison; by default the stochastic one, or the first that can be bid.

    Returns:
        A Matplotlib figure.
    """
    plan = one_plan(result, approach)
    objective, bound = (
        np.where(np.isfinite(plan[name]), plan[name], np.nan) for name in ("search_objective", "search_bound")
    )
    if np.isnan(objective).all():
        raise InputError(f"The {plan['approach'].item()} plan has no search to draw.")
    figure, (axes,) = panels(3.0)
    iterations = np.arange(1, len(objective) + 1)
    axes.plot(iterations, bound, "v--", color=INK, markersize=5, label="upper bound")
    axes.plot(iterations, objective, "o-", color=colour(plan["approach"].item()), markersize=4, label="best plan")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.set_xlim(0.5, iterations[~np.isnan(objective)][-1] + 0.5)
    axes.set(xlabel="iteration", ylabel=money_label("objective", plan))
    legend(figure, [axes])
    return figure


def tree(result: ResultLike) -> Figure:
    """Which scenarios share each gate's decisions. A thicker branch is likelier.

    Args:
        result: A plan or comparison, or its file's path.

    Returns:
        A Matplotlib figure.
    """
    result = read_kind(result, *PLANS)
    gates, names = labels(result, "gate_name"), labels(result, "scenario")
    by_gate = dict(zip(gates, result["node"].transpose("gate", "scenario").values.tolist(), strict=True))
    gates = gates_worth_showing({gate: len(set(own)) for gate, own in by_gate.items()})
    nodes = list(zip(*(by_gate[gate] for gate in gates), strict=True))
    paths = sorted(
        (("", *own, name), probability)
        for own, name, probability in zip(nodes, names, result["probability"].values.tolist(), strict=True)
    )
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, (path, _) in enumerate(paths):
        for depth in range(1, len(path)):
            rows.setdefault(path[:depth], []).append(row)
    is_named = len(paths) <= _MOST_NAMED
    figure, (axes,) = panels(1.4 + 0.16 * min(len(paths), _MOST_NAMED))
    first_depth = 1 + (sum(len(node) == 2 for node in rows) == 1)  # one first node is the root itself
    for node, own in rows.items():
        if len(node) > first_depth:
            width = 0.5 + 4 * sum(paths[row][1] for row in own)
            ends = [np.mean(rows[node[:-1]]), np.mean(own)]
            axes.plot([len(node) - 3, len(node) - 2], ends, "o-", color=INK, linewidth=width, markersize=3)
    counts = Counter(len(node) - 2 for node in rows)
    ticks = [f"{plain(gate, 13)}\n{counts[at]} node{'s' * (counts[at] > 1)}" for at, gate in enumerate(gates)]
    axes.set_xticks(range(len(gates)), ticks)
    axes.set(xlabel="gate, in closing order", ylim=(len(paths) - 0.5, -0.5), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.grid(visible=False, axis="y")
    if is_named:
        axes.yaxis.tick_right()
        axes.set_yticks(range(len(paths)), [f"{plain(path[-1], 24)} ({share:.0%})" for path, share in paths])
        axes.tick_params(axis="y", length=0, labelsize=9)
    return figure
