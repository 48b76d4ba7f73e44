"""What HiGHS refuses is an error, and never an optimum."""

import numpy as np
import pytest
from scipy import sparse

from evaopt.errors import SolveError
from evaopt.milp.highs import LiveProgram
from evaopt.milp.program import INF, ProgramBuilder

FIRST = np.array([0])


def program(factor=1.0, gain=1.0, lower=0.0):
    builder = ProgramBuilder()
    builder.add_entries(builder.add_rows(1, upper=5.0), builder.add_columns(1, lower, INF, gain), factor)
    return builder.build()


@pytest.mark.parametrize(
    "bad", [{"factor": 1e15}, {"factor": np.nan}, {"gain": 1e20}, {"gain": np.nan}, {"lower": 1e20}]
)
def test_a_rejected_programme(bad):
    with pytest.raises(SolveError, match="HiGHS refused the programme, where a number is"):
        LiveProgram(program(**bad))


@pytest.mark.parametrize(
    "change",
    [
        lambda live: live.add_rows(sparse.csr_array([[1e15]]), np.ones(1)),
        lambda live: live.set_bounds(FIRST, 1e20, INF),
        lambda live: live.set_row_bounds(FIRST + 7, 0, 1),
        lambda live: live.set_gain(FIRST, np.nan),
        lambda live: live.set_options(no_such_option=1),
    ],
)
def test_a_rejected_change(change):
    live = LiveProgram(program())
    assert live.solve().objective == 5
    with pytest.raises(SolveError, match="HiGHS refused"):
        change(live)


def test_a_big_m_lets_nothing_through_for_free():
    """max x − 150·y with x ≤ 1e9·y and x ≤ 100 is 0. At y = 1e-7, which passes for whole, it would be 100."""
    builder = ProgramBuilder()
    x, y = builder.add_columns(1, upper=100, gain=1.0), builder.add_columns(1, upper=1, gain=-150.0, is_integer=True)
    builder.add_entries(builder.add_rows(1, upper=0.0), np.r_[x, y], [1.0, -1e9])
    assert LiveProgram(builder.build(), presolve="off").solve().objective == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("count", [1, 3], ids=["of the same size", "of another size"])
def test_another_programmes_basis_leaves_the_optimum_as_it_is(count):
    builder = ProgramBuilder()
    builder.add_entries(builder.add_rows(count, upper=1.0), builder.add_columns(count, gain=-1.0), 1.0)
    other, live = LiveProgram(builder.build()), LiveProgram(program(factor=2.0, gain=3.0))
    assert other.solve().objective == 0
    live.start_at(other.basis)
    assert live.solve().objective == pytest.approx(3 * 5 / 2)
