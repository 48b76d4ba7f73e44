"""The Newton system of the markets and the cars, against a dense solve of the same equations."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from evaopt.solver.interior.chains import add_response, factor_chains
from evaopt.solver.interior.market_block import MarketSystem


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("refine", [False, True])  # refining takes out the give, so there is then none
def test_a_newton_step_solves_its_equations(seed, refine):
    random, size, shared, links = np.random.default_rng(seed), 60, 5 * (seed % 3), 12
    blocks = [sparse.random_array((size, 90), density=0.03, rng=random).toarray() + np.eye(size, 90) for _ in range(2)]
    blocks[0][3] = 1.0  # a row that spans all others, as a scenario's profit does
    border = sparse.random_array((2 * size, shared), density=0.1, rng=random)
    matrix = sparse.hstack([sparse.block_diag([sparse.csr_array(each) for each in blocks]), border], format="csr")
    has_cars = random.random(links) < 0.6
    root = random.normal(size=(links, links)) * has_cars[:, None]
    softness, give, response = (
        random.uniform(0.1, 9, matrix.shape[1]),
        np.full(2 * size, 0.0 if refine else 1e-6),
        root @ root.T,
    )
    force, miss = random.normal(size=matrix.shape[1]), random.normal(size=2 * size)

    system = MarketSystem(matrix, [np.arange(size)], [has_cars])
    skew = random.normal(size=(links, links))
    half = (response / 2 + skew - skew.T)[np.ix_(has_cars, has_cars)]
    curvatures = [block.factor(softness, give, own) for block, own in zip(system.blocks, [half, None], strict=True)]
    system.factor_shared(softness, curvatures)
    found = np.concatenate(system.solve(force, miss, refine=refine))

    yielding = np.diag(give)
    yielding[size - links : size, size - links : size] += response
    whole = np.block([[np.diag(1 / softness), matrix.T.toarray()], [matrix.toarray(), -yielding]])
    assert found == pytest.approx(np.linalg.solve(whole, np.r_[force, -miss]), rel=1e-7, abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_the_cars_respond_to_prices_as_the_inverse_of_their_system_says(seed):
    """Some links have no cars, and the second car wraps round the end of the day."""
    random, width, kinds, steps = np.random.default_rng(seed), 3, 3, 7
    step = np.array([1, 2, 3, 4, 5, 6, 0, 1, 2, 3])
    follows, slots = np.array([0.0, 1, 1, 0, 1, 1, 1, 1, 0, 1]), len(step)
    has_cars = random.random((steps, kinds)) < 0.6
    links = random.normal(size=(kinds, width, slots)) * has_cars[step].T[:, None]
    roots, own = random.normal(size=(slots, width, width)), random.uniform(0.5, 2, (width, slots))
    curvatures = roots @ roots.swapaxes(1, 2) + np.eye(width)

    lower = np.ascontiguousarray(curvatures[:, *np.tril_indices(width)].T)
    direction, stiffness, half = np.empty((width, slots)), np.empty(slots), np.zeros((has_cars.sum(),) * 2)
    places = np.where(has_cars, np.cumsum(has_cars).reshape(steps, kinds) - 1, -1)[step]
    factor_chains(lower, own, follows, direction, stiffness)
    add_response(lower, direction, stiffness, follows, links, places, half)

    balance, sums = np.zeros((slots, slots, width)), np.zeros((steps, kinds, slots, width))
    for t in range(slots):
        balance[t, t], balance[t, t - 1, -1], sums[step[t], :, t] = own[:, t], -follows[t], links[:, :, t]
    balance, sums = balance.reshape(slots, -1), sums[has_cars].reshape(has_cars.sum(), -1)
    whole = np.block([[block_diag(*curvatures), balance.T], [balance, np.zeros((slots, slots))]])
    assert half + half.T == pytest.approx(sums @ np.linalg.inv(whole)[:-slots, :-slots] @ sums.T, abs=1e-10)
