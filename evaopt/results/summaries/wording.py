"""Counts and figures as text, for the terminal and the report alike. It loads nothing heavy."""

import math


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def number(value: float, decimals: int, suffix: str = "") -> str:
    """A dash where there is none, and never a negative zero."""
    return f"{value:z.{decimals}f}{suffix}" if math.isfinite(value) else "-"


def percent(share: float, decimals: int = 0) -> str:
    return number(100 * share, decimals, "%")
