"""The figures that plugins add."""

import inspect

import xarray as xr
from matplotlib.figure import Figure

from evaopt.errors import warn
from evaopt.markets.registry import default_registry
from evaopt.reporting.content import Section, chart


def plugin_sections(result: xr.Dataset) -> list[Section]:
    charts, failures = [], []
    for plugin, draw in default_registry().figures():
        name = getattr(draw, "__name__", type(draw).__name__)
        title = (inspect.isroutine(draw) and inspect.getdoc(draw)) or name
        try:
            figure = draw(result.copy(deep=True))  # so that no plugin changes what the next one sees
            if isinstance(figure, Figure):
                charts.append(chart(title.splitlines()[0].rstrip("."), f"From the plugin {plugin}.", figure))
            elif figure is not None:
                raise TypeError(f"it returned {type(figure).__name__}, and not a Matplotlib Figure or None")
        except (Exception, SystemExit) as error:
            failures.append(f"The figure '{name}' of plugin '{plugin}' failed: {type(error).__name__}: {error}")
    for failure in failures:
        warn(failure)
    return [Section("From plugins", charts, notes=failures)] if charts or failures else []
