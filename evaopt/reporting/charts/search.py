"""Charts of how a plan was found: the scenario tree, and the search over it."""

from collections import Counter

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from evaopt.errors import InputError
from evaopt.reporting.charts.plan import one_plan
from evaopt.reporting.charts.style import INK, colour, legend, money_label, panels, plain
from evaopt.reporting.kinds import PLANS, read_kind
from evaopt.results.selection import labels
from evaopt.results.storage.file import ResultLike

_MOST_NAMED = 24


def convergence(result: ResultLike, *, approach: str | None = None) -> Figure:
    """The best plan's objective and the upper bound on it, by iteration."""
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
    """Which scenarios share each gate's decisions. A thicker branch is likelier."""
    result = read_kind(result, *PLANS)
    gates, names = labels(result, "gate_name"), labels(result, "scenario")
    nodes = result["node"].transpose("scenario", "gate").values.tolist()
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
    ticks = [f"{plain(gate, 12)}\n{counts[at]} node{'s' * (counts[at] > 1)}" for at, gate in enumerate(gates)]
    axes.set_xticks(range(len(gates)), ticks)
    axes.set(xlabel="gate, in closing order", ylim=(len(paths) - 0.5, -0.5), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.grid(visible=False, axis="y")
    if is_named:
        axes.yaxis.tick_right()
        axes.set_yticks(range(len(paths)), [f"{plain(path[-1], 24)} ({share:.0%})" for path, share in paths])
        axes.tick_params(axis="y", length=0, labelsize=9)
    return figure
