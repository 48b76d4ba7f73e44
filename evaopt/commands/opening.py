"""Reading the files of a command that runs for many days, with its output path checked first."""

from evaopt.markets.market import AnyMarket
from evaopt.markets.registry import configure_markets
from evaopt.results.storage.output import PathLike, check_output
from evaopt.study.schema import Study
from evaopt.tree.inputs.read import Inputs, read_inputs


def open_inputs(study: Study, out: PathLike | None) -> tuple[tuple[AnyMarket, ...], Inputs]:
    """`out` is checked before the files are read, and again once it is known which they are."""
    if out is not None:
        check_output(out, inputs=[study.label])
    markets = configure_markets(study)
    inputs = read_inputs(study, markets)
    if out is not None:
        check_output(out, inputs=[study.folder / record.name for record in inputs.records])
    return markets, inputs
