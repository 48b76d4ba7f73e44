"""Each approach against the keys of a sweep."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from matplotlib.transforms import offset_copy

from evaopt.errors import InputError, suggest
from evaopt.reporting.charts.style import MARKERS, colour, legend, marked, money_label, panels, plain
from evaopt.reporting.kinds import read_kind
from evaopt.results.selection import labels, swept_keys
from evaopt.results.storage.file import ResultLike
from evaopt.results.summaries.sweep_summary import (
    FIGURES,
    FITTED,
    SweptPoint,
    combination_name,
    has_intervals,
    label_text,
    samples_of,
    swept_points,
)

MOST_PANELS = 12
_MOST_TICKS = 7
_LOGARITHMIC_RATIO = 50  # of the largest value to the least


def sweep(result: ResultLike, *, of: str = "mean_profit", key: str | None = None, in_sample: bool = False) -> Figure:
    """Each approach against a swept key, with a panel for each combination of the other keys.

    Args:
        result: A sweep, or its file's path.
        of: "mean_profit", "worst_profit", "cvar", "delivered_share" or "unserved_kwh".
        key: The key along the axis; None for the one with the most values.
        in_sample: Whether to show in-sample figures even where there are operated or held-out ones.

    Returns:
        A Matplotlib figure. A held-out mean has its 95% interval.

    Example:
        >>> figures.sweep("sweep.nc", of="worst_profit").savefig("worst.png")  # doctest: +SKIP
    """
    result = read_kind(result, "sweep")
    if of not in FIGURES:
        raise InputError(f"A sweep has no figure '{of}'. {suggest(of, FIGURES)}")
    if key is not None and key not in swept_keys(result):
        raise InputError(f"The sweep has no key '{key}'. {suggest(key, swept_keys(result))}")
    points = swept_points(result)
    return against_key(result, points, FITTED if in_sample else samples_of(points)[0], of, key or longest_key(result))


def longest_key(result: xr.Dataset) -> str:
    return max(swept_keys(result), key=lambda key: result.sizes[key])


def against_key(result: xr.Dataset, points: list[SweptPoint], sample: str, of: str, key: str) -> Figure:
    lines: dict[str, list[SweptPoint]] = {}
    for point in points:
        others = {name: value for name, value in point.values.items() if name != key}
        lines.setdefault(combination_name(others), []).append(point)
    if len(lines) > MOST_PANELS:
        raise InputError(f"That takes {len(lines)} panels, and {MOST_PANELS} fit. Select fewer values with `.sel`.")
    figure, column = panels(1.5 + 2.0 * len(lines), len(lines))
    values = result[key].values
    is_number = values.dtype.kind in "iuf" and bool(np.isfinite(values).all())
    x = values.astype(float) if is_number else np.arange(len(values), dtype=float)
    order, approaches = np.argsort(x), labels(result, "approach")
    is_bracketed = has_intervals(points, sample) and of == "mean_profit"
    for axes, (title, line) in zip(column, lines.items(), strict=True):
        for place, approach in enumerate(approaches):
            y, low, high, is_estimate = (
                np.array([line[at].figure(sample, approach, name) for at in order])
                for name in (of, *(("mean_low", "mean_high") if is_bracketed else (of, of)), "is_estimate")
            )
            style = MARKERS[place % len(MARKERS)] + "-" * is_number  # other values have no order for a line to follow
            name = marked(approach, bool((is_estimate == 1).any()))
            drawn = axes.plot(x[order], y, style, color=colour(approach), fillstyle="none", mew=1.5, label=name)
            if is_bracketed:
                for at in np.flatnonzero(np.isfinite(low) & np.isfinite(high)):
                    drawn += axes.plot([x[order][at]] * 2, [low[at], high[at]], color=colour(approach), alpha=0.45)
            # Side by side, so that no approach hides another's mark or interval.
            shift_points = (place - (len(approaches) - 1) / 2) * (3 * is_bracketed if is_number else 7)
            for each in drawn:
                each.set(linewidth=1.3, transform=offset_copy(axes.transData, figure, shift_points, units="points"))
        axes.set_title(plain(title), fontsize=10, loc="left")
        if axes is not column[0]:
            axes.sharey(column[0])
    _key_axis(column[-1], key, x, [label_text(value) for value in values], is_number)
    column[0].autoscale(axis="y")
    what = f"{sample} {FIGURES[of]}"
    if of == "delivered_share":
        column[0].yaxis.set_major_formatter(PercentFormatter(1))
    label = {"delivered_share": what, "unserved_kwh": f"{what} (kWh)"}.get(of) or money_label(what, result)
    column[(len(column) - 1) // 2].set_ylabel(label)
    legend(figure, column)
    return figure


def _key_axis(axes: Axes, key: str, x: np.ndarray, names: list[str], is_number: bool) -> None:
    is_logarithmic = is_number and x.min() > 0 and x.max() >= _LOGARITHMIC_RATIO * x.min()
    if is_logarithmic:
        axes.set_xscale("log")
        axes.minorticks_off()
    along = np.sort(np.log(x) if is_logarithmic else x)
    if not is_number:
        shown = slice(None, None, math.ceil(len(x) / _MOST_TICKS))
        axes.set_xticks(x[shown], [plain(name, 44 // len(x[shown])) for name in names[shown]])
        axes.set_xlim(-0.5, len(x) - 0.5)
    elif len(x) <= _MOST_TICKS and (np.diff(along) >= np.ptp(along) / 12).all():
        axes.set_xticks(x, [f"{value:.4g}" if abs(value) < 1000 else f"{value:,.0f}" for value in x])
    axes.set_xlabel(plain(key + " (logarithmic)" * bool(is_logarithmic)))
