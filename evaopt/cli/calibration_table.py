"""What `check` and `backtest` print of the scenarios' calibration."""

from evaopt.cli.printing import aligned, counted, say, say_prose
from evaopt.operation.calibration import BANDS, Calibration

_FEW_DAYS = 10


def print_calibration(calibration: Calibration, days: str = "day") -> None:
    """`days` is what to call one of the days that were compared."""
    if not calibration.coverage:
        say_prose(f"No calibration: {calibration.why_none}")
        return
    rows = [["", "", *(cell for band in BANDS for cell in (band, "if"))], ["", "values", *["actual", "calibrated"] * 2]]
    for name, own in calibration.coverage.items():
        shares = (each for pair in zip(own.actual, own.calibrated, strict=True) for each in pair)
        rows.append([name, str(own.count), *("/".join(f"{100 * share:z.0f}" for share in each) for each in shares)])
    say(f"Calibration on {counted(calibration.day_count, days)}: % below/inside/above the scenarios' bands", "")
    say(*aligned(rows))
    if narrow := [name for name, own in calibration.coverage.items() if own.is_too_narrow]:
        doubt = " On so few days, that may be chance." if calibration.day_count < _FEW_DAYS else ""
        say("")
        say_prose(
            f"The bands are much too narrow, or off centre, for {', '.join(narrow)}. "
            f"Figures from these scenarios understate the risk.{doubt}"
        )
