"""What `invest` prints."""

import xarray as xr

from evaopt.cli.printing import aligned, say, say_prose
from evaopt.results.summaries.investment import (
    approach_rows,
    case_rows,
    investment_caveats,
    investment_findings,
    lifetime,
    money_scale,
    tariff_rows,
)


def print_investment(result: xr.Dataset) -> None:
    money, units = money_scale(result)
    say(result.attrs["study"], f"{lifetime(result)}. Money is in {units}, and tariffs are per kWh.", "")
    say(*aligned(tariff_rows(result, money), text_columns=0), "")
    for rows in (case_rows(result, money), approach_rows(result, money)):
        if len(rows) > 3:
            say(*aligned(rows), "")
    for sentence in (*investment_findings(result, money), *investment_caveats(result)):
        say_prose(sentence)
