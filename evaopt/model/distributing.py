"""What each rank holds of the scenarios. The first has all, for the master problem and the result; others their own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from evaopt.fleet.usage import NO_SCHEDULE
from evaopt.model.market_program import MarketProgram
from evaopt.model.outcome import Outcome
from evaopt.ranks import Ranks


@dataclass(frozen=True, eq=False)
class RemoteMarkets:
    """Another rank's programme: the sizes by which all ranks choose one method, and a way to build it if asked."""

    column_count: int
    leg_count: int
    has_real_time_integers: bool
    build: Callable[[], MarketProgram]

    @cached_property
    def built(self) -> MarketProgram:
        return self.build()


def held_here(source: MarketProgram | RemoteMarkets) -> MarketProgram:
    return source.built if isinstance(source, RemoteMarkets) else source


def distribute_markets(
    ranks: Ranks, count: int, build: Callable[[int], MarketProgram]
) -> Sequence[MarketProgram | RemoteMarkets]:
    """Each rank builds its own. All get the first scenario's too, which names the decisions and the products."""
    own = {s: build(s) for s in ranks.own(count)}
    every = ranks.collect(list(own.values()))
    if ranks.size == 1:
        return every
    own[0], sizes = ranks.from_first(
        lambda: (every[0], [(each.column_count, each.leg_count, each.has_real_time_integers) for each in every])
    )
    return every or [own.get(s) or RemoteMarkets(*sizes[s], partial(build, s)) for s in range(count)]


def share_outcomes(ranks: Ranks, own: Sequence[Outcome]) -> list[Outcome]:
    """Like `ranks.share`, but the cars' schedules go to the first rank alone."""
    every = ranks.collect(own)
    if ranks.size == 1:
        return every
    totals = ranks.from_first(lambda: [replace(outcome, schedule=NO_SCHEDULE) for outcome in every])
    places = ranks.own(len(totals))
    return every or [*totals[: places.start], *own, *totals[places.stop :]]
