"""The loops over slots, compiled by Numba. Each car's Newton system is a chain, solved from its last slot back.

A slot has a few variables v, of which the last is its energy e. One equation ties it to the slot before:

    own · v[t] − e[t−1] = right[t]          (no e[t−1] in a car's first slot)
"""

import numpy as np

from evaopt.arrays import Bools, Floats, Ints
from evaopt.solver.interior.jit import compiled

# One entry for each variable of a slot. A tuple's length is known when compiling, so the loops over it are unrolled.
Width = tuple[int, ...]


@compiled
def factor_chains(
    width: Width, hessian: Floats, own: Floats, follows: Bools, direction: Floats, stiffness: Floats
) -> None:
    """H = L Lᵀ in place, with the diagonal inverted, once the later slots' curvature has been added to the energy's.

    Also direction = L⁻¹ own, and stiffness = 1 / |direction|², the curvature that a slot hands to the one before.
    """
    slots, n = len(own), len(width)
    for t in range(slots - 1, -1, -1):
        if t + 1 < slots and follows[t + 1]:
            hessian[t, n - 1, n - 1] += stiffness[t + 1]
        length = 0.0
        for i in range(n):
            pivot = hessian[t, i, i]
            least = 1e-13 * pivot
            entry = own[t, i]
            for j in range(i):
                value = hessian[t, i, j]
                for k in range(j):
                    value -= hessian[t, i, k] * hessian[t, j, k]
                value *= hessian[t, j, j]
                hessian[t, i, j] = value
                pivot -= value * value
                entry -= value * direction[t, j]
            hessian[t, i, i] = 1.0 / np.sqrt(max(pivot, least))
            direction[t, i] = entry * hessian[t, i, i]
            length += direction[t, i] ** 2
        stiffness[t] = 1.0 / length


@compiled
def solve_chains(
    width: Width,
    lower: Floats,
    direction: Floats,
    stiffness: Floats,
    follows: Bools,
    force: Floats,
    right: Floats,
    multiplier: Floats,
) -> None:
    """Minimise ½ vᵀHv − force · v along the chains. `force` becomes v."""
    slots, n = len(force), len(width)
    for t in range(slots - 1, -1, -1):
        if t + 1 < slots and follows[t + 1]:
            force[t, n - 1] += multiplier[t + 1]
        along = -right[t]
        for i in range(n):
            value = force[t, i]
            for j in range(i):
                value -= lower[t, i, j] * force[t, j]
            force[t, i] = value * lower[t, i, i]
            along += direction[t, i] * force[t, i]
        multiplier[t] = along * stiffness[t]
    for t in range(slots):
        if follows[t]:
            multiplier[t] -= force[t - 1, n - 1] * stiffness[t]
        for i in range(n - 1, -1, -1):
            value = force[t, i] - direction[t, i] * multiplier[t]
            for j in range(i + 1, n):
                value -= lower[t, j, i] * force[t, j]
            force[t, i] = value * lower[t, i, i]


@compiled
def add_response(
    width: Width,
    lower: Floats,
    direction: Floats,
    stiffness: Floats,
    follows: Bools,
    links: Floats,
    step: Ints,
    half: Floats,
) -> None:
    """How the fleet's totals respond to prices on them: add to `half` so that the response is half + halfᵀ.

    A price reaches earlier slots only through the energy, so one running vector carries all the terms between slots.
    """
    slots, k, n = len(links), links.shape[1], len(width)
    pushed, along = np.empty((k, n)), np.empty(k)
    carried = np.zeros(len(half))
    first, stop, weight = 0, 0, 0.0
    for t in range(slots):
        here = step[t] * k
        if not follows[t]:
            carried[first:stop] = 0.0
            first, stop, weight = here, here, 0.0
        energy = lower[t, n - 1, n - 1]
        passed_on = energy * direction[t, n - 1] * stiffness[t]
        for a in range(k):
            total = 0.0
            for i in range(n):
                value = links[t, a, i]
                for j in range(i):
                    value -= lower[t, i, j] * pushed[a, j]
                pushed[a, i] = value * lower[t, i, i]
                total += pushed[a, i] * direction[t, i]
            along[a] = total * stiffness[t]
            for i in range(n):
                pushed[a, i] -= along[a] * direction[t, i]
            row, earlier, share = half[here + a, first:stop], carried[first:stop], along[a]
            for j in range(len(row)):
                row[j] += share * earlier[j]
            for b in range(a + 1):
                value = weight * along[a] * along[b]
                for i in range(n):
                    value += pushed[a, i] * pushed[b, i]
                half[here + a, here + b] += value if b < a else value / 2
        earlier = carried[first:stop]
        for j in range(len(earlier)):
            earlier[j] *= passed_on
        for a in range(k):
            carried[here + a] += energy * pushed[a, n - 1] + weight * passed_on * along[a]
        first, stop = min(first, here), max(stop, here + k)
        across = 0.0
        for i in range(n - 1):
            across += direction[t, i] ** 2
        weight = energy**2 * across * stiffness[t] + passed_on**2 * weight
