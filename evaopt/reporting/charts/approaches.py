"""Charts that set the approaches side by side."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evaopt.reporting.charts.style import INK, MARKERS, colour, legend, marked, money_label, name_rows, panels
from evaopt.reporting.kinds import PLANS, kind_of, read_kind
from evaopt.results.selection import labels, with_dimension
from evaopt.results.storage.file import ResultLike
from evaopt.results.summaries.gains import HELD_OUT_PREFIX, OPERATED_PREFIX, ProfitSample
from evaopt.results.summaries.plan_opening import leading_summary
from evaopt.results.summaries.plan_summary import expected

_SAMPLE_NAMES = {OPERATED_PREFIX: "operated", HELD_OUT_PREFIX: "held-out", "": "in-sample"}


def profits(result: ResultLike) -> Figure:
    """Each approach's profit in every scenario, with its mean: operated, else held out, else in-sample.

    Args:
        result: A plan or comparison, or its file's path.

    Returns:
        A Matplotlib figure.
    """
    result = read_kind(result, *PLANS)
    prefix, summary = leading_summary(result)
    days, sample = ProfitSample.of(result, prefix), _SAMPLE_NAMES[prefix]
    if (weight := days.probabilities) is None:
        weight, one = np.ones(result.sizes["held_out"]), "a held-out day"
    else:
        one = "a scenario, sized by probability"
    figure, (axes,) = panels(1.3 + 0.45 * len(summary))
    jitter = 0.5 * ((np.arange(len(weight)) * 0.618 + 0.5) % 1 - 0.5)  # a scenario has the same height in each row
    sizes = (8 + 22 * weight / weight.max()) * np.clip(30 / len(weight), 0.35, 1)  # many dots would hide the mean
    for row, (approach, own) in enumerate(summary.iterrows()):
        values = days.profits[str(approach)]
        axes.scatter(values, row + jitter, sizes, color=colour(approach), alpha=0.65, linewidths=0)
        axes.plot([own["mean_profit"]] * 2, [row - 0.38, row + 0.38], color=colour(approach), linewidth=2.5)
    axes.plot([], [], "o", color=INK, alpha=0.65, markersize=5, label=one)
    axes.plot([], [], "|", color=INK, markersize=12, markeredgewidth=2.5, label="mean")
    name_rows(axes, [marked(name, is_estimate) for name, is_estimate in summary["is_estimate"].items()])
    axes.set_xlabel(money_label(f"{sample} profit", result))
    legend(figure, [axes])
    return figure


def mean_against_worst(result: ResultLike) -> Figure:
    """Mean profit against the worst, of the same figures as `profits`, with 95% intervals if held out or estimated.

    Args:
        result: A plan or comparison, or its file's path.

    Returns:
        A Matplotlib figure.
    """
    result = read_kind(result, *PLANS)
    prefix, summary = leading_summary(result)
    figure, (axes,) = panels(3.5 + 0.12 * len(summary))
    spans = {}
    for place, (approach, own) in enumerate(summary.iterrows()):
        worst, mean = own["worst_profit"], own["mean_profit"]
        name, marker = marked(approach, own["is_estimate"]), MARKERS[place % len(MARKERS)]
        axes.plot(worst, mean, marker, color=colour(approach), markersize=8, fillstyle="none", mew=2, label=name)
        if not prefix:
            across = np.array([-1, 1]) * own["worst_margin"] + worst
            along = np.array([-1, 1]) * own["mean_margin"] + mean
        else:
            across = np.array([worst if np.isnan(own["mean_low"]) else -np.inf, worst])  # no sample bounds the worst
            along = np.array([own["mean_low"], own["mean_high"]])
        axes.update_datalim([(x, mean) for x in across[np.isfinite(across)]])
        axes.update_datalim([(worst, y) for y in along[np.isfinite(along)]])
        spans[approach] = worst, mean, across, along
    axes.margins(0.12)
    x_range, y_range = axes.set_xlim(axes.get_xlim()), axes.set_ylim(axes.get_ylim())
    for approach, (worst, mean, across, along) in spans.items():
        # An open end runs off the chart, dotted.
        for ends, x, y in ((across, across.clip(*x_range), [mean] * 2), (along, [worst] * 2, along.clip(*y_range))):
            axes.plot(x, y, "-" if np.isfinite(ends).all() else ":", color=colour(approach), linewidth=1.2, zorder=1)
    sample = _SAMPLE_NAMES[prefix]
    axes.set_xlabel(money_label(f"worst {sample} profit", result))
    axes.set_ylabel(money_label(f"mean {sample} profit", result))
    legend(figure, [axes])
    return figure


def cash(result: ResultLike) -> Figure:
    """Money in and out by term: the in-sample mean of plans, a backtest's total, or a year at the best tariff.

    Args:
        result: A result of any kind but a sweep, or its file's path.

    Returns:
        A Matplotlib figure.
    """
    result = read_kind(result, *PLANS, "backtest", "investment study")
    if (kind := kind_of(result)) == "investment study":
        first = labels(result, "approach")[:1]
        amounts, what = result["cash"].expand_dims(approach=first), "in-sample cash in a year"
    elif kind == "backtest":
        amounts, what = result["cash"].sum("day"), "backtested total cash"
    else:
        amounts, what = expected(with_dimension(result, "approach", ["cash"])["cash"], result), "in-sample mean cash"
    is_used = abs(amounts).max("approach") > 1e-6 * abs(amounts).max()
    amounts = amounts.sel(term=is_used) if is_used.any() else amounts
    figure, (axes,) = panels(1.4 + amounts.sizes["term"] * (0.2 + 0.045 * amounts.sizes["approach"]))
    grouped_bars(axes, amounts, amounts["term"].values.tolist())
    axes.set_xlabel(money_label(what, result))
    legend(figure, [axes])
    return figure


def grouped_bars(axes: Axes, amounts: xr.DataArray, rows: list[str]) -> None:
    """In each row, a bar for each approach."""
    approaches = amounts["approach"].values.tolist()
    height = 0.78 / len(approaches)
    for place, approach in enumerate(approaches):
        centres = np.arange(len(rows)) + (place + 0.5) * height - 0.39
        axes.barh(centres, amounts.sel(approach=approach).values, height, color=colour(approach), label=approach)
    for row in range(0, len(rows), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="#f5f5f5", linewidth=0, zorder=0)
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.use_sticky_edges = False
    name_rows(axes, rows)
