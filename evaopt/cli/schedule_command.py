"""`evaopt schedule`."""

import io
import json
import sys
from typing import Annotated

import typer

import evaopt
from evaopt.cli.printing import say
from evaopt.results.summaries.wording import counted

PolicyName = Annotated[
    str, typer.Option(metavar="NAME", help="What steers the cars: stochastic, mean-future, or a plugin's policy.")
]


def schedule(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="A TOML file, or the name of a bundled study.")],
    at: Annotated[str, typer.Option(metavar="TIME", help="Such as 2024-08-13T10:20, on the study's clock; or now.")],
    cars: Annotated[str, typer.Option(metavar="CARS.csv", help="The plugged-in cars, and what each still needs.")],
    bids: Annotated[str | None, typer.Option(metavar="BIDS.csv", help="The day's awards, as from evaopt bids.")] = None,
    policy: PolicyName = "stochastic",
    format: Annotated[str, typer.Option(metavar="csv|ocpp", help="A table, or OCPP 1.6 charging profiles.")] = "csv",
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Write here instead of to standard output.")] = None,
) -> None:
    """Say what each plugged-in car should draw and hold now."""
    from evaopt.results.storage.csv import stream_csv

    setpoints = evaopt.schedule(study, at, cars, bids, policy=policy, format=format, out=out)
    if out is not None:
        say(f"Wrote {counted(len(setpoints), 'setpoint')} to {out}.")
    elif format == "ocpp":
        say(json.dumps(setpoints, indent=2))
    else:
        stream_csv(setpoints, text := io.BytesIO())
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # as every CSV is, so that no id changes
        say(text.getvalue().decode().removesuffix("\n"))
