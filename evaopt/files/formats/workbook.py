"""Excel workbooks, as the text that their sheets would have in a CSV file."""

import datetime
import io
import warnings
from pathlib import Path

from evaopt.errors import InputError
from evaopt.files.source import check_cells

# A time of 24:00 or more comes back as a date, counted from here.
_DAY_ZERO = datetime.datetime(1899, 12, 31)


def read_sheets(path: Path, content: bytes) -> dict[str, list[list[str]]]:
    """The rows of each sheet, from its first. A formula gives the value that was saved with it, and is never run."""
    import openpyxl  # type: ignore[import-untyped]  # slow to load, and seldom needed

    sheets: dict[str, list[list[str]]] = {}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and other things that are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers state too small a size, which would cut rows off
                rows = sheets[sheet.title] = []
                for row in sheet.iter_rows(values_only=True):
                    rows.append(list(map(_as_text, row)))
                    check_cells(path, len(rows), len(row))
    except (InputError, MemoryError):
        raise
    except Exception:  # damage surfaces as whatever the zip, XML or style parser raises
        raise InputError(
            f"{path}: this is a zip archive, but not a readable Excel workbook. Unpack it, or save it as xlsx or CSV."
        ) from None
    return sheets


def _as_text(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.datetime):
        if cell - _DAY_ZERO >= datetime.timedelta(days=2):
            # Times are stored as fractions of a day, so 01:00 may be a hair before it.
            rounded = min(cell, datetime.datetime(9999, 1, 1)) + datetime.timedelta(seconds=0.5)
            return rounded.isoformat(" ", "seconds").removesuffix(" 00:00:00")
        cell = cell - _DAY_ZERO
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(_DAY_ZERO, cell) - _DAY_ZERO
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell).strip()
