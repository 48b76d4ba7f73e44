import numpy as np
import pytest
from numpy.testing import assert_array_equal

from evaopt.results.datasets.packing import Codebook, PackedColumn


@pytest.mark.parametrize(
    ("parts", "stored_bytes"),
    [
        ([[np.nan, np.nan], [], [np.nan]], 8),
        ([[7.2, np.nan], [0.1, 7.2], np.float32([3])], 5),
        ([[7.2, 11], np.arange(300) / 7, [7.2]], 8 * 303),
        ([[], []], 0),
    ],
    ids=["constant", "few", "many", "none"],
)
def test_a_column_is_packed_without_loss(parts, stored_bytes):
    column = PackedColumn()
    for part in parts:
        column.add(np.asarray(part))
    rows, known = column.finish()
    assert rows.nbytes == stored_bytes
    assert_array_equal(rows if known is None else known[rows], np.concatenate(parts))


def test_an_id_keeps_its_place_from_scenario_to_scenario():
    ids = Codebook()
    assert ids.codes(np.array(["b", "a"], dtype=object)).tolist() == [0, 1]
    assert ids.codes(np.array(["c", "b", "c"], dtype=object)).tolist() == [2, 0, 2]
    assert ids.known.tolist() == ["b", "a", "c"]
