"""What a reader meets first, in the terminal and in the report: a few figures, two sentences, and any alarm."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from evaopt.results.summaries.findings import NOISE, interval_text
from evaopt.results.summaries.intervals import Interval
from evaopt.results.summaries.plan_summary import ESTIMATE_MARK

FORESIGHT = "with dispatch that knows the whole day"
TOO_FEW = "too few days to tell from noise"
_TITLES = {
    "direct": "direct charging",
    "unmanaged": "unmanaged charging",
    "perfect-information": "perfect information (a ceiling that cannot be earned)",
}


class KeyFigure(NamedTuple):
    value: str
    units: str
    label: str
    note: str = ""


@dataclass(frozen=True)
class Opening:
    scope: str  # what was run, in a line
    figures: Sequence[KeyFigure]
    finding: str  # one sentence, which says what kind of figure these are
    contrast: str  # one more, on what else could have been chosen
    alarms: Sequence[str]  # what is unusual about this run, and would mislead a reader of the finding alone


@dataclass(frozen=True)
class Amounts:
    """How one result's money is written."""

    currency: str
    decimals: int

    def plain(self, amount: float, is_estimate: bool = False) -> str:
        return f"{ESTIMATE_MARK * bool(is_estimate)}{amount:z.{self.decimals}f}"

    def money(self, amount: float, is_estimate: bool = False) -> str:
        return f"{self.plain(amount, is_estimate)} {self.currency}".strip()

    def more_or_less(self, lead: Interval, is_estimate: bool = False) -> str:
        if not round(lead.value, self.decimals):
            return "the same"
        return f"{self.money(abs(lead.value), is_estimate)} {'more' if lead.value > 0 else 'less'}"

    def compared(self, lead: Interval, rival: str, is_estimate: bool = False) -> str:
        return f"{self.more_or_less(lead, is_estimate)} {'than' if round(lead.value, self.decimals) else 'as'} {rival}"

    def doubt(self, lead: Interval) -> str:
        """Why a difference may not be real. Empty if it is, or if it has no interval because nothing was sampled."""
        if math.isnan(lead.low) or not round(lead.value, self.decimals):
            return ""
        if math.isinf(lead.low) and math.isinf(lead.high):
            return TOO_FEW
        return NOISE if round(lead.low, self.decimals) <= 0 <= round(lead.high, self.decimals) else ""

    def aside(self, lead: Interval) -> str:
        return f" ({doubt})" if (doubt := self.doubt(lead)) else ""

    def level(self, figure: Interval, label: str, is_estimate: bool = False) -> KeyFigure:
        return KeyFigure(self.plain(figure.value, is_estimate), self.currency, label, self._ends(figure))

    def difference(self, lead: Interval, label: str, is_estimate: bool = False) -> KeyFigure:
        sign = "+" * (round(lead.value, self.decimals) > 0)
        value = ESTIMATE_MARK * bool(is_estimate) + sign + self.plain(lead.value)
        return KeyFigure(value, self.currency, label, self.doubt(lead) or self._ends(lead))

    def _ends(self, figure: Interval) -> str:
        is_known = math.isfinite(figure.low) and figure.high > figure.low
        return f"95% interval: {interval_text(figure.low, figure.high, self.decimals)}" if is_known else ""


def exact(value: float) -> Interval:
    """A figure that has no interval."""
    return Interval(float(value), math.nan, math.nan)


def title_of(approach: str) -> str:
    return _TITLES.get(approach, f"the {approach} plan")


def kind_of_figure(*, is_held_out: bool, is_operated: bool, days: str = "") -> str:
    """The words with which a finding begins, so that no figure is read as better than it is."""
    sample = "Out of sample" if is_held_out else "In-sample"
    return f"{sample}{f', on {days}' * bool(days)}, {'operated step by step' if is_operated else FORESIGHT}"


def what_was_seen(held_out_note: str) -> list[str]:
    """The sentences of the note which say that the held-out days are not wholly unseen."""
    sentences = (f"{each.rstrip('.')}." for each in held_out_note.split(". "))
    return [
        each.replace("of them", "of the held-out days").removeprefix("But ")
        for each in sentences
        if each.startswith(("Only the cars", "But "))
    ]
