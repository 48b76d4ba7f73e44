"""From a scenario's Pyomo model to arrays, once. None of evaopt's own methods goes back to Pyomo."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.base.component_namer import index_repr
from pyomo.core.expr import MonomialTermExpression
from pyomo.repn import generate_standard_repn
from scipy import sparse

from evaopt.arrays import Floats, Ints
from evaopt.errors import warn
from evaopt.markets.book import Book, Entry, Expression
from evaopt.markets.declarations import REAL_TIME
from evaopt.milp.highs import LARGEST_FACTOR, SMALLEST_FACTOR
from evaopt.milp.program import INF, Program
from evaopt.model.linearise import fault, linearise, market_of, unreadable, variables_of
from evaopt.model.market_program import Decisions, Forms, MarketProgram, Term

_RESCALE = "Choose units nearer to kW, and bound a big-M by `desk.max_in_kw`."
_FAINT_ROW = 1e-4  # a row with no larger factor would be met by the solver's tolerance alone


def compile_book(book: Book) -> MarketProgram:
    linearise(book)
    compiler = _Compiler(book.model)
    constraints = list(book.model.component_data_objects(pyo.Constraint, active=True))
    sides = [_sides(each) for each in constraints]
    rows = compiler.forms([(body, each) for (_, body, _), each in zip(sides, constraints, strict=True)])
    cash = compiler.forms([(entry.values, (entry.market, f"cash term '{term}'")) for term, entry in book.cash.items()])
    variables = compiler.variables
    (lower, upper), (row_lower, row_upper) = _limits(map(_bounds, variables)), _limits(each[::2] for each in sides)
    program = Program(
        gain=np.asarray(cash.matrix.sum(axis=0)),
        offset=float(cash.constant.sum()),
        lower=lower,
        upper=upper,
        is_integer=np.array([each.is_integer() for each in variables]),
        matrix=rows.matrix,
        row_lower=row_lower - rows.constant,
        row_upper=row_upper - rows.constant,
    )
    program = _within_solver_range(program, constraints, variables)
    positions, decisions = book.positions.items(), _decisions(book, compiler, program)
    exposures, terms = _exposures(book, compiler, cash, decisions)
    markets = MarketProgram(
        program=program,
        owners={
            compiler.column(next(iter(each.values()))): (market_of(each), each.local_name)
            for each in compiler.families
            if len(each)
        },
        decisions=decisions,
        totals=tuple(replace(each, variable=compiler.columns(each.variable)) for each in book.totals.values()),
        holdings=tuple(replace(each, variable=compiler.columns(each.variable)) for each in book.holdings),
        terms=terms,
        cash=cash,
        products={name: each.product for name, each in positions},
        position_kw={name: compiler.listed(each.kw, each.market, name) for name, each in positions},
        shortfall_kw={
            name: compiler.listed(each.shortfall_kw, each.market, name) for name, each in positions if each.shortfall_kw
        },
        reports={name: _report(compiler, name, entry) for name, entry in book.reports.items()},
        exposures=exposures,
        row_owners=_row_owners(constraints),
        curves={
            name: replace(each.curve, variable=compiler.columns(each.curve.variable))
            for name, each in positions
            if each.curve
        },
    )
    _warn_of_rules_on_accepted_sizes(markets)
    return markets


def _warn_of_rules_on_accepted_sizes(markets: MarketProgram) -> None:
    """Such a rule binds only the sizes that the scenarios' prices pick, and no dispatch can mend it on another day."""
    for name, curve in markets.curves.items():
        level_counts = [len(limits) + 1 for limits in curve.limits]
        lower_sizes = np.delete(curve.variable, np.cumsum(level_counts) - 1)
        rules = markets.rules[abs(markets.program.matrix[markets.rules][:, lower_sizes]).sum(axis=1) > 0]
        own = {f"{name}_{rule}" for rule in ("in_order", "minimum", "maximum")} | {"net_position"}
        for market, rule in sorted({markets.row_owners[row] for row in rules}):
            if rule not in own:
                warn(
                    f"The constraint '{rule}' of the market '{market}' limits what is accepted of '{name}', so it "
                    "holds only at the scenarios' prices. Other days may break it, which flatters held-out days and "
                    "backtests. Write a reserve's cap on the offer's `offered_kw`."
                )


class _Compiler:
    def __init__(self, model: Any) -> None:
        self.families = variables_of(model, whole=True)
        self.variables = [each for family in self.families for each in family.values()]
        self._column = {id(variable): column for column, variable in enumerate(self.variables)}

    def columns(self, variable: Any) -> Ints:
        return np.array([self._column[id(each)] for each in _members(variable)], dtype=np.int64)

    def column(self, member: Any) -> int:
        return self._column[id(member)]

    def listed(self, expressions: Sequence[Expression], market: str, name: str) -> Forms:
        return self.forms([(each, (market, f"variable '{name}'")) for each in expressions])

    def forms(self, expressions: Sequence[tuple[Expression, Any]]) -> Forms:
        """Each expression comes with what to blame: a Pyomo component, or a market and a description."""
        starts, constants = [0], []
        columns: list[int] = []
        factors: list[float] = []
        for expression, source in expressions:
            # Most are a number times a variable, on which Pyomo's general walk is wasted.
            factor, variable = expression.args if type(expression) is MonomialTermExpression else (1.0, expression)
            column = self._column.get(id(variable))
            if column is not None and type(factor) is float and factor and not variable.fixed:
                columns.append(column)
                factors.append(factor)
                constants.append(0.0)
                starts.append(len(columns))
                continue
            try:
                form = generate_standard_repn(expression, quadratic=False)
            except (ArithmeticError, TypeError, ValueError) as error:
                raise unreadable(source, error) from error
            if not form.is_linear():
                raise fault(source, "is not linear. Write it with linear terms and, if need be, integer variables.")
            try:
                columns += [self._column[id(each)] for each in form.linear_vars]
            except KeyError:
                raise fault(source, "uses a variable that is not on `desk.block`.") from None
            factors.extend(form.linear_coefs)
            constants.append(form.constant)
            starts.append(len(columns))
        shape = (len(constants), len(self.variables))
        matrix = sparse.csr_array((np.array(factors, float), np.array(columns, np.int64), starts), shape=shape)
        forms = Forms(matrix, np.array(constants, float))
        is_finite = np.isfinite(forms.at(np.ones(shape[1])))
        if not is_finite.all():
            raise fault(expressions[int(is_finite.argmin())][1], "holds a number that is not finite.")
        if len(huge := np.flatnonzero(np.abs(matrix.data) >= LARGEST_FACTOR)):
            source = expressions[int(np.searchsorted(starts, huge[0], side="right")) - 1][1]
            raise fault(source, f"has the factor {matrix.data[huge[0]]:g}, too large for the solver. {_RESCALE}")
        return forms


def _within_solver_range(program: Program, constraints: Sequence[Any], variables: Sequence[Any]) -> Program:
    """Faint rows are scaled up. A factor that HiGHS would still take for 0 is refused, if it could matter."""
    matrix, sizes = program.matrix, np.abs(program.matrix.data)
    if sizes.min(initial=1.0) >= _FAINT_ROW:
        return program
    row, largest = np.repeat(np.arange(program.row_count), np.diff(matrix.indptr)), np.zeros(program.row_count)
    np.maximum.at(largest, row, sizes)
    scale = 1 / np.where((largest > 0) & (largest < _FAINT_ROW), largest, 1.0)
    reach = np.maximum(np.abs(program.lower), np.abs(program.upper))[matrix.indices]
    sizes = sizes * scale[row]
    for lost in np.flatnonzero((sizes <= SMALLEST_FACTOR) & (sizes * np.nan_to_num(reach, posinf=1e9) > _FAINT_ROW)):
        raise fault(
            constraints[row[lost]],
            f"has the factor {matrix.data[lost]:g} on '{variables[matrix.indices[lost]].getname()}', which the solver "
            f"would take for 0. {_RESCALE}",
        )
    for faint in np.flatnonzero(scale != 1).tolist():  # in Pyomo too, for whoever solves that model
        own, factor = constraints[faint], float(scale[faint])
        lower, upper = (None if limit is None else factor * limit for limit in (own.lb, own.ub))
        own.set_value((factor * own.body, upper) if own.equality else (lower, factor * own.body, upper))
    scaled = sparse.csr_array((matrix.data * scale[row], matrix.indices, matrix.indptr), shape=matrix.shape)
    return replace(program, matrix=scaled, row_lower=program.row_lower * scale, row_upper=program.row_upper * scale)


def _decisions(book: Book, compiler: _Compiler, program: Program) -> Decisions:
    gate_of = {
        compiler.column(each): gate
        for gate, variable in book.decisions
        for each in _members(variable)
        if gate != REAL_TIME
    }
    columns = sorted(gate_of, key=lambda column: (book.gates.index(gate_of[column]), column))
    variables = [compiler.variables[column] for column in columns]
    for place in np.flatnonzero(~np.isfinite(program.upper[columns] - program.lower[columns])):
        raise fault(variables[place], "is decided at a gate, so it needs a lower and an upper bound.")
    return Decisions(
        np.array(columns, dtype=np.int64),
        tuple(gate_of[column] for column in columns),
        _names(variables),
    )


def _names(variables: Sequence[Any]) -> tuple[str, ...]:
    """As Pyomo gives them, but without walking up the blocks for each one."""
    families = [each.parent_component() for each in variables]
    names = {key: each.name for key, each in {id(each): each for each in families}.items()}
    return tuple(
        names[id(family)] + ("" if each is family else index_repr(each.index()))
        for each, family in zip(variables, families, strict=True)
    )


def _exposures(
    book: Book, compiler: _Compiler, cash: Forms, decisions: Decisions
) -> tuple[dict[str, sparse.csr_array], dict[str, Term]]:
    """Only a quantity that is wholly decided at the gates is a position."""
    exposures: dict[str, sparse.csr_array] = {}
    whole, is_decided = cash.matrix.toarray()[:, decisions.columns], np.zeros(cash.matrix.shape[1], dtype=bool)
    is_decided[decisions.columns] = True
    unpriced = dict(zip(book.cash, whole.copy(), strict=True))
    for part in book.priced:
        forms = compiler.listed(part.per_price, book.cash[part.term].market, part.term)
        if forms.matrix.nnz and is_decided[forms.matrix.indices].all():
            exposure = forms.matrix[:, decisions.columns]
            exposures[part.series] = exposures[part.series] + exposure if part.series in exposures else exposure
            unpriced[part.term] -= book.series[part.series] @ exposure
    noise = 1e-9 * np.abs(whole).max(initial=0.0)
    return exposures, {
        term: Term(entry.market, bool((np.abs(unpriced[term]) > noise).any())) for term, entry in book.cash.items()
    }


def _report(compiler: _Compiler, name: str, entry: Entry) -> tuple[Forms, Entry]:
    is_per_step = isinstance(entry.values, list)
    forms = compiler.listed(entry.values if is_per_step else [entry.values], entry.market, name)
    return forms, replace(entry, values=(len(entry.values),) if is_per_step else ())


def _row_owners(constraints: Sequence[Any]) -> tuple[tuple[str, str], ...]:
    families = [each.parent_component() for each in constraints]
    owners = {key: (market_of(each), each.local_name) for key, each in {id(each): each for each in families}.items()}
    return tuple(owners[id(each)] for each in families)


def _members(variable: Any) -> Iterable[Any]:
    return list(variable.values()) if variable.is_indexed() else [variable]


def _sides(constraint: Any) -> tuple[Any, ...]:
    """The lower limit, the body and the upper limit. Asked for one at a time, Pyomo works out all three each time."""
    try:
        return tuple(constraint.to_bounded_expression(evaluate_bounds=True))
    except (ArithmeticError, PyomoException, ValueError) as error:
        raise unreadable(constraint, error) from error


def _bounds(variable: Any) -> tuple[Any, ...]:
    try:
        return (variable.value,) * 2 if variable.fixed else variable.bounds
    except (ArithmeticError, PyomoException, ValueError) as error:
        raise unreadable(variable, error) from error


def _limits(pairs: Iterable[tuple[Any, ...]]) -> Floats:
    """The lower limits in one row, and the upper in another."""
    numbers = [(-INF if lower is None else lower, INF if upper is None else upper) for lower, upper in pairs]
    return np.array(numbers, dtype=float).reshape(-1, 2).T.copy()
