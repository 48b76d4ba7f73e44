"""What all charts share: size, colours, labels and local time."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator
from numpy.typing import NDArray

from evaopt.errors import printable
from evaopt.results.summaries.plan_summary import ESTIMATE_MARK, currency_label

# Okabe and Ito's palette, without its yellow, which is lost on white.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
WINE, OLIVE, BLACK, GREY = "#882255", "#999933", "#000000", "#808080"
INK = "#333333"  # for what belongs to no approach
MARKERS = "osD^vPX"  # so that colour is never the only difference

_WIDTH_INCHES = 5.0  # 10-point text is then about 10 pixels on a phone
_LONGEST_LABEL = 22
_MOST_TICKS = 6
_TICK_MINUTES = (15, 30, 60, 120, 180, 360, 720, *(1440 * days for days in (1, 2, 4, 7, 14, 28, 56, 91, 182, 364)))
_COLOURS = {
    "stochastic": BLUE,
    "expected-value": ORANGE,
    "robust": PURPLE,
    "cvar": GREEN,
    "robust-budget": VERMILION,
    "distributionally-robust": WINE,
    "perfect-information": SKY,
    "direct": BLACK,
    "unmanaged": OLIVE,
}


def colour(approach: str) -> str:
    """The same in every result. A swept plan, such as cvar:0.8, is darker the more cautious it is."""
    family, _, setting = approach.partition(":")
    base = _COLOURS.get(family, GREY)
    if not setting:
        return base
    caution = float(setting) if family == "cvar" else float(setting) / (float(setting) + 2)
    shade = np.array(to_rgb(base)) * (1 - 0.5 * caution) + 0.35 * (1 - caution) * (1 - np.array(to_rgb(base)))
    return to_hex(tuple(shade.clip(0, 1)))


def plain(text: object, width: int = 48) -> str:
    """Matplotlib would read what lies between two dollar signs as mathematics."""
    return textwrap.fill(printable(str(text)), width, max_lines=3, placeholder="…").replace("$", r"\$")


def money_label(what: str, result: xr.Dataset) -> str:
    return plain(f"{what} ({currency_label(result) or 'currency'})")


def marked(approach: str, is_estimate: bool) -> str:
    return f"{approach} {ESTIMATE_MARK}" if is_estimate else approach


def panels(height_inches: float, count: int = 1, *, shares_x: bool = True) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(_WIDTH_INCHES, height_inches), layout="constrained")
    column = list(figure.subplots(count, 1, sharex=shares_x, squeeze=False)[:, 0])
    for axes in column:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color("#aaaaaa")
        axes.tick_params(color="#aaaaaa")
        axes.grid(color="#e8e8e8")
        axes.set_axisbelow(True)
        for axis, most_steps in ((axes.xaxis, 4), (axes.yaxis, 5)):
            axis.set_major_locator(MaxNLocator(most_steps, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
            axis.set_major_formatter(_Amounts())
    return figure, column


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Rows 0, 1, … from the top down."""
    axes.set_yticks(range(len(names)), [plain(name, _LONGEST_LABEL) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(visible=False, axis="y")


def legend(figure: Figure, column: Iterable[Axes]) -> None:
    """Below the chart, where it hides nothing. Unlike Matplotlib's own, it keeps names that start with `_`."""
    artists: list[Any] = []
    for axes in column:
        artists += [*axes.lines, *axes.patches, *axes.collections, *axes.containers]
    named = {
        str(artist.get_label()): artist
        for artist in artists
        if artist.get_label() and not str(artist.get_label()).startswith(("_child", "_nolegend_", "_container"))
    }
    names = [plain(name, 34) for name in named]
    columns = 3 if max(map(len, names), default=0) <= 14 else 2
    figure.legend(named.values(), names, loc="outside lower center", ncols=columns, frameon=False, columnspacing=1.2)


def step_edges(result: xr.Dataset) -> NDArray[np.datetime64]:
    """The starts of the steps and the end of the last, in UTC."""
    starts = result["time"].values
    return np.append(starts, starts[-1] + np.timedelta64(int(result.attrs["step_minutes"]), "m"))


def time_axis(axes: Axes, edges: NDArray[np.datetime64], timezone: str | None) -> None:
    """Times are drawn in UTC and labelled in the zone, so a clock change folds nothing. None is for plain dates."""
    # Matplotlib's own date ticks count on the local clock, and go astray when it changes.
    moments = pd.date_range(edges[0], edges[-1], freq="15min" if timezone else "D")
    clock = moments.tz_localize("UTC").tz_convert(timezone or "UTC").tz_localize(None)
    minutes = (clock - clock[0].normalize()) // pd.Timedelta(minutes=1)
    stride = next((each for each in _TICK_MINUTES if (minutes % each == 0).sum() <= _MOST_TICKS), minutes[-1])
    is_tick = minutes % stride == 0
    names = [f"{time:%H:%M}" if time.hour or time.minute else f"{time:%d %b}" for time in clock[is_tick]]
    axes.set_xticks(moments[is_tick].to_numpy(), names)
    axes.set_xlim(*edges[[0, -1]])
    axes.set_xlabel(plain(f"local time ({timezone})") if timezone else f"day, from {clock[0]:%Y-%m-%d}")


class _Amounts(Formatter):
    """Whole figures on each tick, as an offset or a factor in a corner is easily missed."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        factor, suffix = (1e9, "bn") if abs(x) >= 1e9 else (1e6, "M") if abs(x) >= 1e6 else (1.0, "")
        return self.fix_minus(f"{round(x / factor, 9):z,.10g}{suffix}")
