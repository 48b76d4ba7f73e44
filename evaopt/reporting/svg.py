"""A figure as SVG that can stand in a page beside others."""

import io
import re
import warnings
from typing import Any

from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.figure import Figure

_TAG = re.compile(r"<[^>]+>")  # Matplotlib escapes < and > in text, so text is never matched
_ID = re.compile(r'(\sid="|href="#|url\(#)([^")]+)')
# Text stays text, which can be searched and read aloud. Matplotlib takes these only as settings.
_SETTINGS: dict[Any, object] = {"svg.fonttype": "none", "svg.image_inline": True, "svg.hashsalt": "evaopt"}


def inline_svg(figure: Figure) -> Markup:
    file = io.StringIO()
    with rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # the browser has fonts of its own
        figure.savefig(file, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    text = file.getvalue()
    return Markup(text[text.index("<svg") :])


def with_own_ids(svg: Markup, chart_number: int) -> Markup:
    """Every figure numbers its parts from 1, and a page has one set of ids."""
    return Markup(_TAG.sub(lambda tag: _ID.sub(rf"\1chart{chart_number}-\2", tag[0]), str(svg)))
