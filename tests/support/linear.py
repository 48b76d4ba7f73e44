"""Just enough algebra to write a programme down term by term, for SciPy to solve."""

import math
from collections import defaultdict

import numpy as np
from scipy import optimize, sparse

CONSTANT = -1


class Linear:
    def __init__(self, terms):
        self.terms = terms

    def __add__(self, other):
        return total([self, other])

    def __mul__(self, factor):
        return Linear({column: factor * value for column, value in self.terms.items()})

    def __sub__(self, other):
        return self + -1 * other

    def __rsub__(self, other):
        return -1 * self + other

    def __truediv__(self, divisor):
        return self * (1 / divisor)

    __radd__, __rmul__ = __add__, __mul__


def total(parts):
    terms = defaultdict(float)
    for part in parts:
        for column, value in (part.terms if isinstance(part, Linear) else {CONSTANT: part}).items():
            terms[column] += value
    return Linear(terms)


class Programme:
    def __init__(self):
        self.columns, self.rows = [], []

    def variable(self, low=0.0, high=math.inf, *, integer=False):
        self.columns.append((low, high, integer))
        return Linear({len(self.columns) - 1: 1.0})

    def at_most(self, left, right):
        self.rows.append((total([left, -1 * right]), -math.inf))

    def equal(self, left, right):
        self.rows.append((total([left, -1 * right]), 0.0))

    def maximum(self, goal):
        """The optimum, or −inf if there is no solution."""
        matrix = self._matrix([goal, *(row for row, _ in self.rows)])
        factors, constants = matrix[:, :-1], matrix[:, [-1]].toarray().ravel()
        low, high, integer = (np.array(each) for each in zip(*self.columns, strict=True))
        cost, lowest = -factors[[0]].toarray().ravel(), np.array([low for _, low in self.rows])
        rows = optimize.LinearConstraint(factors[1:], lowest - constants[1:], -constants[1:])
        exact = {"mip_rel_gap": 0}
        answer = optimize.milp(cost, integrality=integer, bounds=(low, high), constraints=rows, options=exact)
        if answer.success and integer.any():  # branching lets rows slip by 1e-6, so solve again with its integers
            low, high = (np.where(integer, answer.x.round(), limit) for limit in (low, high))
            answer = optimize.milp(cost, bounds=(low, high), constraints=rows)
        assert answer.status in (0, 2), answer.message
        return constants[0] - answer.fun if answer.success else -math.inf

    def _matrix(self, expressions):
        width = len(self.columns) + 1
        entries = [
            (value, row, column % width) for row, each in enumerate(expressions) for column, value in each.terms.items()
        ]
        values, rows, columns = zip(*entries, strict=True)
        return sparse.csr_array((values, (rows, columns)), shape=(len(expressions), width))
