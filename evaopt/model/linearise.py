"""A market's Pyomo as linear rows and integer variables. What cannot be rewritten is refused, never dropped."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from numbers import Real
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core.expr import identify_variables

from evaopt.errors import PluginError
from evaopt.markets.book import BEYOND_REACH, Book

_PLAIN = {"Block", "BooleanVar", "BuildAction", "BuildCheck", "Constraint", "Expression", "Param", "Port", "Var"}
_PLAIN |= {"RangeSet", "Set", "SetOf", "Suffix"}
# In the order in which they run, since each may leave components of the kinds after it.
_TRANSFORMATIONS = {
    "Arc": "network.expand_arcs",
    "Complementarity": "mpec.simple_disjunction",
    "LogicalConstraint": "contrib.logical_to_disjunctive",
    "Disjunction": "gdp.bigm",
}
_KNOWN = {*_PLAIN, *_TRANSFORMATIONS, "Disjunct", "SOSConstraint"}
_USUAL_DOMAINS = {id(each) for each in (pyo.Reals, pyo.NonNegativeReals, pyo.Integers, pyo.Binary)}
_MOST_VALUES = 1_000  # of a domain that is not evenly spaced; each takes a binary variable


def linearise(book: Book) -> None:
    """Rewrite the book's model in place, so that its active constraints say all that the markets wrote."""
    model = book.model
    kinds, variables = _kinds_in(model), variables_of(model)
    for variable in variables:
        if variable.fixed and variable.value is None:
            raise fault(variable, "is fixed, but has no value.")
    odd = [each for each in variables if id(each.domain) not in _USUAL_DOMAINS and not each.fixed]
    if not odd and kinds <= _PLAIN - {"BooleanVar"}:
        return
    written = ComponentSet(model.component_data_objects(pyo.Var))
    for variable in odd:
        _state_domain(variable)
    if "BooleanVar" in kinds:
        _fix_binaries_of_fixed_booleans(model)
    if kinds - _PLAIN or "BooleanVar" in kinds:
        with _finite_bounds(book):
            for market, block in model.markets.items():
                _transform(market, block)
        for each in _active(model):
            if each.ctype.__name__ not in _PLAIN and not market_of(each):
                raise PluginError(f"A market put '{each.name}' on the core's model. Put it on `desk.block`.")
        book.decisions = [(gate, own) for gate, variable in book.decisions for own in _as_numbers(variable)]
    if odd or kinds - _PLAIN:
        _decide_with_their_bids(book, ComponentSet(each for each in variables_of(model) if each not in written))


def variables_of(block: Any, *, whole: bool = False) -> list[Any]:
    """Every variable, those on a disjunct too. With `whole`, an indexed one counts once."""
    families = [family for part in _blocks(block) for family in part.component_objects(pyo.Var, descend_into=False)]
    return families if whole else [each for family in families for each in family.values()]


def fault(source: Any, problem: str) -> PluginError:
    """`source` is a Pyomo component, or a market and a description."""
    market, what = source if isinstance(source, tuple) else (market_of(source), f"'{source.getname()}'")
    return PluginError(f"The market '{market}' is at fault: its {what} {problem}")


def unreadable(source: Any, error: Exception) -> PluginError:
    return fault(source, f"cannot be evaluated. Pyomo: {' '.join(str(error).split())}")


def market_of(component: Any) -> str:
    """The market on whose block a component lies; empty for the core's."""
    block = component.parent_block()
    while block is not None and block.parent_component().name != "markets":
        block = block.parent_block()
    return "" if block is None else str(block.index())


def _blocks(block: Any, *, active: bool | None = None) -> Iterator[Any]:
    yield block
    for kind in block.collect_ctypes(descend_into=False):
        if issubclass(kind, pyo.Block):
            for inner in block.component_data_objects(kind, active=active, descend_into=False, sort=True):
                yield from _blocks(inner, active=active)


def _active(block: Any) -> list[Any]:
    return [each for part in _blocks(block, active=True) for each in part.component_objects(None, True, False, False)]


def _kinds_in(block: Any) -> set[str]:
    components = _active(block)
    for each in components:
        kind = each.ctype.__name__
        if kind == "Objective":
            raise fault(each, "is an Objective, and the core sets the objective. Add money with `desk.cash`.")
        if kind not in _KNOWN or (kind == "Block" and type(each).__module__.startswith("pyomo.contrib")):
            raise fault(
                each,
                f"is a {type(each).__name__.removeprefix('Scalar')}, which evaopt cannot turn into linear rows. Use "
                "Constraint, SOSConstraint, Piecewise, Disjunction, LogicalConstraint or Complementarity.",
            )
    return {each.ctype.__name__ for each in components}


def _transform(market: str, block: Any) -> None:
    import pyomo.environ  # noqa: F401  # registers the transformations, and is slow to import

    for kind, name in _TRANSFORMATIONS.items():
        if any(each.ctype.__name__ == kind for each in _active(block)):
            try:
                pyo.TransformationFactory(name).apply_to(block)
            except Exception as error:
                names = ", ".join(f"'{each.getname()}'" for each in _active(block) if each.ctype.__name__ == kind)
                cause = " ".join(str(error).split())
                raise fault(
                    (market, f"{kind} {names}"), f"could not be made linear. Give its variables bounds. Pyomo: {cause}"
                ) from error
    for each in _active(block):
        if each.ctype is pyo.SOSConstraint:
            for ordered_set in [member for member in each.values() if member.active]:
                _state_ordered_set(ordered_set)
            each.parent_block().del_component(each)  # an LP file would keep a section for it, even if inactive
        elif each.ctype.__name__ not in _PLAIN and any(member.active for member in each.values()):
            raise fault(each, f"is a {each.ctype.__name__} that nothing refers to. Put it in a Disjunction.")


def _fix_binaries_of_fixed_booleans(model: Any) -> None:
    """Pyomo does so only for those in a LogicalConstraint."""
    for part in _blocks(model):
        for each in part.component_data_objects(pyo.BooleanVar, descend_into=False):
            if each.fixed and each.value is not None and (binary := each.get_associated_binary()) is not None:
                binary.fix(int(each.value))


def _state_domain(variable: Any) -> None:
    """x = first + step · k for whole k,   or x = Σ value · chosen with one value chosen"""
    domain = variable.domain
    first, last, step = domain.get_interval()
    if step == 0 or (step == 1 and all(end is None or end == int(end) for end in (first, last))):
        return
    lower, upper = variable.bounds
    if step and first is not None:
        block = _helper_block(variable)
        block.steps = pyo.Var(domain=pyo.Integers, bounds=(0, None if upper is None else (upper - first) / step))
        block.value = pyo.Constraint(expr=variable == first + step * block.steps)
    elif domain.isfinite() and 0 < len(domain) <= _MOST_VALUES and all(isinstance(v, Real) for v in domain):
        block = _helper_block(variable)
        block.chosen = pyo.Var(sorted(domain), domain=pyo.Binary)
        block.one = pyo.Constraint(expr=pyo.quicksum(block.chosen.values()) == 1)
        block.value = pyo.Constraint(expr=variable == pyo.quicksum(v * each for v, each in block.chosen.items()))
    else:
        raise fault(
            variable,
            f"has the domain {domain}, which evaopt does not know. Use an interval, evenly spaced values, a short "
            "list of numbers, or a Disjunction.",
        )
    variable.domain, variable.bounds = pyo.Reals, (lower, upper)


def _state_ordered_set(ordered_set: Any) -> None:
    """One window of `level` neighbours is open, and lower · open ≤ x ≤ upper · open for the windows that hold x."""
    members = [variable for variable, _ in sorted(ordered_set.get_items(), key=lambda item: item[1])]
    level, block = ordered_set.level, _helper_block(ordered_set)
    windows = range(max(len(members) - level + 1, 1))
    block.is_open, block.rows = pyo.Var(windows, domain=pyo.Binary), pyo.ConstraintList()
    block.rows.add(pyo.quicksum(block.is_open.values()) == 1)
    for place, variable in enumerate(members):
        lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
        if lower is None or upper is None:
            raise fault(ordered_set, f"needs a lower and an upper bound on '{variable.getname()}'.")
        is_open = pyo.quicksum(block.is_open[w] for w in windows if w <= place < w + level)
        block.rows.add(variable <= upper * is_open)
        block.rows.add(variable >= lower * is_open)


def _helper_block(component: Any) -> Any:
    """On the market's own block, since a domain holds whichever disjunct is chosen."""
    market = market_of(component)
    home = component.model().markets[market] if market else component.model()
    home.add_component(f"{component.getname(fully_qualified=True, relative_to=home)} as rows", block := pyo.Block())
    return block


@contextmanager
def _finite_bounds(book: Book) -> Iterator[None]:
    """A big-M needs bounds. For a while, unbounded variables get those that the fleet's reach and the rows imply."""
    from pyomo.contrib.fbbt.fbbt import fbbt

    variables = variables_of(book.model)
    given = ComponentMap((each, (each.lower, each.upper, each.bounds, each.domain)) for each in variables)
    most_kw = BEYOND_REACH * (book.reach.in_kw + book.reach.out_kw)
    for total in book.totals.values():
        for t, each in total.variable.items():
            if each.bounds == (None, None):
                each.bounds = (-float(most_kw[t]), float(most_kw[t]))
    # The solver will say which constraint cannot be met, and Pyomo copes with the 0 · inf that NumPy warns of.
    with suppress(InfeasibleConstraintException), np.errstate(invalid="ignore"):
        fbbt(book.model)
    for each, (_, _, (lower, upper), _) in given.items():
        # Given bounds stay, as tighter ones would differ from scenario to scenario.
        each.bounds = (each.lb if lower is None else lower, each.ub if upper is None else upper)
    try:
        yield
    finally:
        for each, (lower, upper, _, domain) in given.items():
            each.domain, each.bounds = domain, (lower, upper)


def _as_numbers(variable: Any) -> Sequence[Any]:
    if variable.ctype is not pyo.BooleanVar:
        return [variable]
    members = variable.values() if variable.is_indexed() else [variable]
    return [binary for each in members if (binary := each.get_associated_binary()) is not None]


def _decide_with_their_bids(book: Book, helpers: ComponentSet) -> None:
    """Helpers that only tie bids to each other are decided with them, so a search sees their rows as rules."""
    gate_of = ComponentMap(
        (each, gate) for gate, own in book.decisions for each in (own.values() if own.is_indexed() else [own])
    )
    helpers = ComponentSet(each for each in helpers if each not in gate_of)
    rows = [
        list(identify_variables(each.body, False)) for each in book.model.component_data_objects(pyo.Constraint, True)
    ]
    paid = ComponentSet(each for entry in book.cash.values() for each in identify_variables(entry.values))
    real_time = len(book.gates) - 1
    stage = ComponentMap((each, real_time if each in paid or None in each.bounds else 0) for each in helpers)
    rows, is_settled = [row for row in rows if any(each in helpers for each in row)], False
    while not is_settled:
        is_settled = True
        for row in rows:
            latest = max(stage.get(each, book.gates.index(gate_of.get(each, book.gates[-1]))) for each in row)
            for each in row:
                if stage.get(each, latest) < latest:
                    stage[each], is_settled = latest, False
    book.decisions += [(book.gates[stage[each]], each) for each in helpers]
