"""`report`: one page made from a result alone."""

from pathlib import Path

import xarray as xr

from evaopt.errors import InputError
from evaopt.reporting.page import render
from evaopt.results.storage.file import ResultLike, read_result
from evaopt.results.storage.output import PathLike, check_output, replacing


def report(result: ResultLike, *, out: PathLike | None = None) -> Path:
    """Write a result of any kind as one self-contained HTML page, and return the page's path.

    Without `out`, the page goes beside the result's file, with the ending `.html`.
    """
    dataset = read_result(result)
    if out is None:
        if isinstance(result, xr.Dataset):
            raise InputError("A dataset has no file to put the report beside. Give out='REPORT.html'.")
        out = Path(result).with_suffix(".html")
    check_output(out, inputs=[result, dataset.encoding.get("source")])
    page = render(dataset)
    with replacing(out) as file:
        file.write(page.encode(errors="replace"))
    return Path(out)
