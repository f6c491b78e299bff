import numpy as np
import pytest

from hhobench.mesh.repair.boxes import intersecting_pairs


@pytest.mark.parametrize(("count", "dimension"), [(1, 1), (2, 3), (37, 2), (400, 1), (513, 3)])
def test_the_tree_finds_what_brute_force_does(count, dimension):
    rng = np.random.default_rng(count)
    low, other = rng.integers(0, 9, (2, count, dimension)).astype(float)
    high, other_high = low + rng.integers(0, 5, low.shape), other + 2
    found = [
        pair
        for batch in intersecting_pairs((low, high), (other, other_high))
        for pair in np.transpose(batch).tolist()
    ]
    expected = ((low[:, None] <= other_high) & (other <= high[:, None])).all(axis=2)
    assert sorted(found) == np.argwhere(expected).tolist()
