"""From a scenario's Pyomo model to arrays, once. No solve goes back to Pyomo."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from evaopt.arrays import Floats, Ints
from evaopt.errors import PluginError
from evaopt.markets.book import Book, Entry, Expression
from evaopt.markets.declarations import REAL_TIME
from evaopt.model.market_program import Decisions, Forms, MarketProgram, Term
from evaopt.model.program import INF, Program


def compile_book(book: Book) -> MarketProgram:
    compiler = _Compiler(book.model)
    constraints = list(book.model.component_data_objects(pyo.Constraint, active=True))
    rows = compiler.forms([(each.body, each) for each in constraints])
    cash = compiler.forms([(entry.values, (entry.market, f"cash term '{term}'")) for term, entry in book.cash.items()])
    variables = compiler.variables
    program = Program(
        gain=np.asarray(cash.matrix.sum(axis=0)),
        offset=float(cash.constant.sum()),
        lower=_limits([each.value if each.fixed else each.lb for each in variables], -INF),
        upper=_limits([each.value if each.fixed else each.ub for each in variables], INF),
        is_integer=np.array([each.is_integer() for each in variables]),
        matrix=rows.matrix,
        row_lower=_limits([each.lb for each in constraints], -INF) - rows.constant,
        row_upper=_limits([each.ub for each in constraints], INF) - rows.constant,
    )
    positions, decisions = book.positions.items(), _decisions(book, compiler, program)
    exposures, terms = _exposures(book, compiler, cash, decisions)
    return MarketProgram(
        program=program,
        owners={
            int(compiler.columns(each)[0]): (_market_of(each), each.local_name)
            for each in book.model.component_objects(pyo.Var)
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


class _Compiler:
    def __init__(self, model: Any) -> None:
        self.variables = list(model.component_data_objects(pyo.Var))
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
            form = generate_standard_repn(expression, quadratic=False)
            if not form.is_linear():
                raise _fault(source, "is not linear. Write it with linear terms and, if need be, integer variables.")
            if any(id(each) not in self._column for each in form.linear_vars):
                raise _fault(source, "uses a variable that is not on `desk.block`.")
            columns.extend(self._column[id(each)] for each in form.linear_vars)
            factors.extend(form.linear_coefs)
            constants.append(form.constant)
            starts.append(len(columns))
        shape = (len(constants), len(self.variables))
        matrix = sparse.csr_array((np.array(factors, float), np.array(columns, np.int64), starts), shape=shape)
        forms = Forms(matrix, np.array(constants, float))
        is_finite = np.isfinite(forms.at(np.ones(shape[1])))
        if not is_finite.all():
            raise _fault(expressions[int(is_finite.argmin())][1], "holds a number that is not finite.")
        return forms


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
            raise _fault(compiler.variables[column], "is decided at a gate, so it needs a lower and an upper bound.")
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
    owners = {key: (_market_of(each), each.local_name) for key, each in {id(each): each for each in families}.items()}
    return tuple(owners[id(each)] for each in families)


def _limits(values: Sequence[float | None], missing: float) -> Floats:
    return np.array([missing if value is None else value for value in values], dtype=float)


def _fault(source: Any, problem: str) -> PluginError:
    market, what = source if isinstance(source, tuple) else (_market_of(source), f"'{source.getname()}'")
    return PluginError(f"The market '{market}' is at fault: its {what} {problem}")


def _market_of(component: Any) -> str:
    """The market on whose block a component lies; empty for the core's."""
    block = component.parent_block()
    while block is not None and block.parent_component().name != "markets":
        block = block.parent_block()
    return "" if block is None else str(block.index())
