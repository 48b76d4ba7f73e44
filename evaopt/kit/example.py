"""`NAME.example.toml`, in which a market says what a made-up study cannot guess."""

import inspect
import tomllib
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, ValidationError

from evaopt.errors import PluginError
from evaopt.markets.market import AnyMarket
from evaopt.study.problems import describe
from evaopt.study.schema import Options


class Example(Options):
    hours: int = Field(default=4, ge=1, le=168)
    step_minutes: Literal[15, 30, 60] = 15  # positions of any length fit
    markets: dict[str, dict[str, Any]] = Field(default={})  # as in a study
    series: dict[str, tuple[float, float]] = Field(default={})  # the lowest and highest value to draw
    sessions: dict[str, list[str | float]] = Field(default={})  # further columns, and the values that cars take in turn


def example_name(market: str) -> str:
    return f"{market}.example.toml"


def read_example(market: type[AnyMarket]) -> tuple[Example, Path | None]:
    """The example beside the module that defines a market, and the folder that its paths are relative to."""
    module_file = getattr(inspect.getmodule(market), "__file__", None)
    path = (Path(module_file).parent if module_file else Path.cwd()) / example_name(market.name)
    if not path.is_file():
        return Example(), None
    try:
        return Example.model_validate(tomllib.loads(path.read_text(encoding="utf-8-sig"))), path.parent
    except ValidationError as error:
        raise PluginError(f"{path}: {' '.join(describe(error, Example))}") from None
    except (OSError, ValueError) as error:
        raise PluginError(f"{path}: cannot be read as TOML: {error}") from None
