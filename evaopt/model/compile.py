"""From a scenario's Pyomo model to arrays, once. None of evaopt's own methods goes back to Pyomo."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.errors import PyomoException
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
    rows = compiler.forms([(each.body, each) for each in constraints])
    cash = compiler.forms([(entry.values, (entry.market, f"cash term '{term}'")) for term, entry in book.cash.items()])
    variables = compiler.variables
    (lower, upper), (row_lower, row_upper) = _limits(variables), _limits(constraints)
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
            int(compiler.columns(each)[0]): (market_of(each), each.local_name)
            for each in variables_of(book.model, whole=True)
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
        self.variables = variables_of(model)
        self._column = {id(variable): column for column, variable in enumerate(self.variables)}

    def columns(self, variable: Any) -> Ints:
        members = variable.values() if variable.is_indexed() else [variable]
        return np.array([self._column[id(each)] for each in members], dtype=np.int64)

    def listed(self, expressions: Sequence[Expression], market: str, name: str) -> Forms:
        return self.forms([(each, (market, f"variable '{name}'")) for each in expressions])

    def forms(self, expressions: Sequence[tuple[Expression, Any]]) -> Forms:
        """Each expression comes with what to blame: a Pyomo component, or a market and a description."""
        starts, constants = [0], []
        columns: list[int] = []
        factors: list[float] = []
        for expression, source in expressions:
            if (column := self._column.get(id(expression))) is not None and not expression.fixed:  # a bare variable
                columns.append(column)
                factors.append(1.0)
                constants.append(0.0)
                starts.append(len(columns))
                continue
            try:
                form = generate_standard_repn(expression, quadratic=False)
            except (ArithmeticError, TypeError, ValueError) as error:
                raise unreadable(source, error) from error
            if not form.is_linear():
                raise fault(source, "is not linear. Write it with linear terms and, if need be, integer variables.")
            if any(id(each) not in self._column for each in form.linear_vars):
                raise fault(source, "uses a variable that is not on `desk.block`.")
            columns.extend(self._column[id(each)] for each in form.linear_vars)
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
        int(column): gate
        for gate, variable in book.decisions
        for column in compiler.columns(variable)
        if gate != REAL_TIME
    }
    columns = sorted(gate_of, key=lambda column: (book.gates.index(gate_of[column]), column))
    for column in columns:
        if not np.isfinite(program.upper[column] - program.lower[column]):
            raise fault(compiler.variables[column], "is decided at a gate, so it needs a lower and an upper bound.")
    return Decisions(
        np.array(columns, dtype=np.int64),
        tuple(gate_of[column] for column in columns),
        tuple(compiler.variables[column].name for column in columns),
    )


def _exposures(
    book: Book, compiler: _Compiler, cash: Forms, decisions: Decisions
) -> tuple[dict[str, sparse.csr_array], dict[str, Term]]:
    """Only a quantity that is wholly decided at the gates is a position."""
    exposures: dict[str, sparse.csr_array] = {}
    whole = cash.matrix[:, decisions.columns].toarray()
    unpriced = dict(zip(book.cash, whole.copy(), strict=True))
    for part in book.priced:
        forms = compiler.listed(part.per_price, book.cash[part.term].market, part.term)
        exposure = forms.matrix[:, decisions.columns]
        if 0 < exposure.nnz == forms.matrix.nnz:
            exposures[part.series] = exposures.get(part.series, 0) + exposure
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


def _limits(components: Sequence[Any]) -> Floats:
    """The lower and the upper limits of variables or of constraints."""
    pairs = []
    for each in components:
        try:
            lower, upper = (each.value,) * 2 if getattr(each, "fixed", False) else (each.lb, each.ub)
        except (ArithmeticError, PyomoException, ValueError) as error:
            raise unreadable(each, error) from error
        pairs.append((-INF if lower is None else lower, INF if upper is None else upper))
    return np.array(pairs, dtype=float).reshape(-1, 2).T.copy()
