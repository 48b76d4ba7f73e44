"""The Riccati recursion, compiled by Numba. Each car's Newton system is a chain, solved from its last slot back.

A slot has a few variables v, of which the last is its energy e. One equation ties it to the slot before:

    own · v[t] − follows[t] · e[t−1] = right[t]

Arrays have a column for each slot. Only the energy passes from slot to slot, so all else is done for many at once.
"""

import numpy as np

from evaopt.arrays import Floats, Ints
from evaopt.solver.interior.jit import TILE, compiled, packed, tile

_LEAST_PIVOT = 1e-13  # of the entry that it came from


@compiled
def factor_chains(lower: Floats, own: Floats, follows: Floats, direction: Floats, stiffness: Floats) -> None:
    """H = L Lᵀ in place, with the diagonal inverted, once the later slots' curvature has been added to the energy's.

    Also direction = L⁻¹ own, and stiffness = 1 / |direction|², the curvature that a slot hands to the one before.
    """
    n, slots = own.shape
    energy, least, across, handed_on = n - 1, np.empty(TILE), np.empty(TILE), 0.0
    for first in range((slots - 1) // TILE * TILE, -1, -TILE):
        here, base = tile(first, slots), np.uint64(first)
        across[:] = 0.0
        for i in range(n):
            ii = packed(i, i)
            for s in here:
                least[s - base], direction[i, s] = _LEAST_PIVOT * lower[ii, s], own[i, s]
            for j in range(i):
                ij, jj = packed(i, j), packed(j, j)
                for k in range(j):
                    ik, jk = packed(i, k), packed(j, k)
                    for s in here:
                        lower[ij, s] -= lower[ik, s] * lower[jk, s]
                for s in here:
                    lower[ij, s] *= lower[jj, s]
                for s in here:
                    lower[ii, s] -= lower[ij, s] ** 2
                for s in here:
                    direction[i, s] -= lower[ij, s] * direction[j, s]
            if i == energy:
                for t in range(min(first + TILE, slots) - 1, first - 1, -1):
                    lower[ii, t] = pivot = max(lower[ii, t] + handed_on, least[t - first])
                    stiffness[t] = pivot / (across[t - first] * pivot + direction[i, t] ** 2)
                    handed_on = follows[t] * stiffness[t]
            for s in here:
                pivot = lower[ii, s] if lower[ii, s] > least[s - base] else least[s - base]
                lower[ii, s] = 1.0 / np.sqrt(pivot)
            for s in here:
                direction[i, s] *= lower[ii, s]
                across[s - base] += direction[i, s] ** 2


@compiled
def solve_chains(
    lower: Floats,
    direction: Floats,
    stiffness: Floats,
    follows: Floats,
    force: Floats,
    right: Floats,
    multiplier: Floats,
) -> None:
    """Minimise ½ vᵀHv − force · v along the chains. `force` becomes v."""
    n, slots = force.shape
    energy, ee, handed_on = n - 1, packed(n - 1, n - 1), 0.0
    # From slot to slot, one multiplication and one addition are all that the processor has to wait for.
    fresh, kept, arrived = np.empty(TILE), np.empty(TILE), np.empty(TILE)
    for first in range((slots - 1) // TILE * TILE, -1, -TILE):
        here, base = tile(first, slots), np.uint64(first)
        for s in here:
            multiplier[s] = -right[s]
        for i in range(n):
            for j in range(i):
                ij = packed(i, j)
                for s in here:
                    force[i, s] -= lower[ij, s] * force[j, s]
            ii = packed(i, i)
            for s in here:
                force[i, s] *= lower[ii, s]
                multiplier[s] += direction[i, s] * force[i, s]
        for s in here:
            fresh[s - base] = follows[s] * stiffness[s] * multiplier[s]
            kept[s - base] = follows[s] * stiffness[s] * direction[energy, s] * lower[ee, s]
        for t in range(min(TILE, slots - first) - 1, -1, -1):
            arrived[t], handed_on = handed_on, fresh[t] + kept[t] * handed_on
        for s in here:
            pushed = arrived[s - base] * lower[ee, s]
            force[energy, s] += pushed
            multiplier[s] = (multiplier[s] + direction[energy, s] * pushed) * stiffness[s]
    handed_on = 0.0
    for first in range(0, slots, TILE):
        here, base = tile(first, slots), np.uint64(first)
        for s in here:
            fresh[s - base] = (force[energy, s] - direction[energy, s] * multiplier[s]) * lower[ee, s]
            kept[s - base] = follows[s] * stiffness[s] * direction[energy, s] * lower[ee, s]
        for t in range(min(TILE, slots - first)):
            arrived[t], handed_on = handed_on, fresh[t] + kept[t] * handed_on
        for s in here:
            multiplier[s] -= follows[s] * stiffness[s] * arrived[s - base]
            force[energy, s] = fresh[s - base] + kept[s - base] * arrived[s - base]
        for i in range(energy - 1, -1, -1):
            for j in range(i + 1, n):
                ji = packed(j, i)
                for s in here:
                    force[i, s] -= lower[ji, s] * force[j, s]
            ii = packed(i, i)
            for s in here:
                force[i, s] = (force[i, s] - direction[i, s] * multiplier[s]) * lower[ii, s]


@compiled
def add_response(
    lower: Floats, direction: Floats, stiffness: Floats, follows: Floats, links: Floats, places: Ints, half: Floats
) -> None:
    """The cars' Schur complement, or how their totals respond to prices: add to `half` so that it is half + halfᵀ.

    A price reaches earlier slots only through the energy, so one running vector carries all the terms between slots.
    `places` has each slot's rows of `half`, one for each kind of link, or −1 where no car is in that link.
    """
    k, n, slots = links.shape
    energy, ee = n - 1, packed(n - 1, n - 1)
    pushed, along, within = np.zeros((k, n, TILE)), np.empty((k, TILE)), np.empty((packed(k, 0), TILE))
    carried = np.zeros(len(half))
    begin, end, weight = 0, 0, 0.0
    for first in range(0, slots, TILE):
        _respond_within(lower, direction, stiffness, links, first, pushed, along, within)
        for t in range(first, min(first + TILE, slots)):
            s = t - first
            if not follows[t]:
                carried[begin:end] = 0.0
                begin, end, weight = len(half), 0, 0.0
            passed_on = lower[ee, t] * direction[energy, t] * stiffness[t]
            earlier = range(np.uint64(min(begin, end)), np.uint64(end))
            for a in range(k):
                own, share = places[t, a], along[a, s]
                if own < 0:
                    continue
                for j in earlier:
                    half[own, j] += share * carried[j]
                for b in range(a + 1):
                    value = within[packed(a, b), s] + weight * share * along[b, s]
                    if places[t, b] >= 0:
                        half[own, places[t, b]] += value if b < a else value / 2
            for j in earlier:
                carried[j] *= passed_on
            for a in range(k):
                own = places[t, a]
                if own >= 0:
                    carried[own] += lower[ee, t] * pushed[a, energy, s] + weight * passed_on * along[a, s]
                    begin, end = min(begin, own), max(end, own + 1)
            across = 0.0
            for i in range(energy):
                across += direction[i, t] ** 2
            weight = lower[ee, t] ** 2 * across * stiffness[t] + passed_on**2 * weight


@compiled
def _respond_within(
    lower: Floats,
    direction: Floats,
    stiffness: Floats,
    links: Floats,
    first: int,
    pushed: Floats,
    along: Floats,
    within: Floats,
) -> None:
    """For one tile: L⁻¹ links, split into its part `along` the direction and the rest, and the rest's products."""
    k, n, slots = links.shape
    here, base = tile(first, slots), np.uint64(first)
    along[:], within[:] = 0.0, 0.0
    for a in range(k):
        for i in range(n):
            for s in here:
                pushed[a, i, s - base] = links[a, i, s]
            for j in range(i):
                ij = packed(i, j)
                for s in here:
                    pushed[a, i, s - base] -= lower[ij, s] * pushed[a, j, s - base]
            ii = packed(i, i)
            for s in here:
                pushed[a, i, s - base] *= lower[ii, s]
                along[a, s - base] += pushed[a, i, s - base] * direction[i, s] * stiffness[s]
        for i in range(n):
            for s in here:
                pushed[a, i, s - base] -= along[a, s - base] * direction[i, s]
            for b in range(a + 1):
                ab = packed(a, b)
                for s in range(TILE):
                    within[ab, s] += pushed[a, i, s] * pushed[b, i, s]
