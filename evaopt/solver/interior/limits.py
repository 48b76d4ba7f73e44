"""Inequalities a · x ≤ h, each with its slack and its price. The method keeps both above zero."""

import numpy as np
from scipy import sparse

from evaopt.arrays import Floats, Ints
from evaopt.solver.interior.jit import compiled


class Limits:
    """The central path has slack · price = μ · weight. Each row lies within one group of `width` adjacent columns."""

    def __init__(self, matrix: sparse.csr_array, most: Floats, weight: Floats, width: int) -> None:
        matrix.sort_indices()
        self.matrix, self.most, self.weight, self._width = matrix, most, weight, width
        # Unsigned, so that the compiled loops need not look out for negative indices.
        self._rows = (matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)
        self._within = (matrix.indices % width).astype(np.uint8)

    def start(self, x: Floats, least_slack: Floats, mu: float) -> None:
        room = self.most - self.matrix @ x
        slack = np.maximum(room, least_slack)
        self._take(np.stack([slack, mu * self.weight / slack, slack - room]))

    def release(self) -> None:
        self._take(np.empty((3, 0)))

    def _take(self, state: Floats) -> None:
        self.state = state
        self.slack, self.price, self.excess = state  # excess = a · x + slack − h, which falls to zero
        self._slack_step, self._price_step, self._aim = np.zeros_like(state)

    @property
    def gap(self) -> float:
        return float(self.slack @ self.price)

    def predict(self, hessian: Floats, force: Floats) -> None:
        """Add this family's part of the Newton system for a step straight to the optimum."""
        self._aim[:] = 0.0
        _add_curvature(*self._rows, self._within, self.state, hessian.reshape(-1, self._width), force)

    def correct(self, mu: float, force: Floats) -> None:
        """Add the forces that aim at the central path instead, and make up for the predicted step's error."""
        _add_correction(*self._rows, self.slack, self.weight, mu, self._slack_step, self._price_step, self._aim, force)

    def follow(self, step: Floats) -> Floats:
        """Take a step in x. Return 1 / the longest primal and dual steps, and the terms of the gap after them."""
        return np.array(_follow(*self._rows, step, self.state, self._aim, self._slack_step, self._price_step))

    def advance(self, primal: float, dual: float) -> None:
        _advance(self.state, self._slack_step, self._price_step, primal, dual)


@compiled
def _add_curvature(
    starts: Ints, columns: Ints, factors: Floats, within: Ints, state: Floats, hessian: Floats, force: Floats
) -> None:
    for row in range(state.shape[1]):
        stiffness = state[1, row] / state[0, row]
        for i in range(starts[row], starts[row + 1]):
            weighted, column = stiffness * factors[i], columns[i]
            force[column] -= weighted * state[2, row]
            for j in range(starts[row], i + 1):
                hessian[column, within[j]] += weighted * factors[j]


@compiled
def _add_correction(
    starts: Ints,
    columns: Ints,
    factors: Floats,
    slack: Floats,
    weight: Floats,
    mu: float,
    slack_step: Floats,
    price_step: Floats,
    aim: Floats,
    force: Floats,
) -> None:
    for row in range(len(slack)):
        aim[row] = (mu * weight[row] - slack_step[row] * price_step[row]) / slack[row]
    for row in range(len(slack)):
        for i in range(starts[row], starts[row + 1]):
            force[columns[i]] -= factors[i] * aim[row]


@compiled
def _follow(
    starts: Ints,
    columns: Ints,
    factors: Floats,
    step: Floats,
    state: Floats,
    aim: Floats,
    slack_step: Floats,
    price_step: Floats,
) -> tuple[float, float, float, float, float]:
    slack, price, excess = state[0], state[1], state[2]
    primal, dual, by_primal, by_dual, by_both = 0.0, 0.0, 0.0, 0.0, 0.0
    for row in range(len(slack)):
        change = -excess[row]
        for i in range(starts[row], starts[row + 1]):
            change -= factors[i] * step[columns[i]]
        relative = change / slack[row]
        price_change = aim[row] - price[row] * (1.0 + relative)
        slack_step[row], price_step[row] = change, price_change
        primal = max(primal, -relative)
        if -price_change > dual * price[row]:
            dual = -price_change / price[row]
        by_primal += change * price[row]
        by_dual += slack[row] * price_change
        by_both += change * price_change
    return primal, dual, by_primal, by_dual, by_both


@compiled
def _advance(state: Floats, slack_step: Floats, price_step: Floats, primal: float, dual: float) -> None:
    for row in range(len(slack_step)):
        state[0, row] += primal * slack_step[row]
        state[1, row] += dual * price_step[row]
        state[2, row] *= 1.0 - primal
