"""The incomplete LU factors, against dense solves."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from hhobench.linalg.conversion import from_scipy
from hhobench.linalg.incomplete_lu import IncompleteLU, flow_groups
from hhobench.runtime.arrays import offsets_of


def carried(sizes, links, seed=0):
    """A block matrix in which row i depends on row j for each link (i, j), and never the other way."""
    offsets, random = offsets_of(np.array(sizes)), np.random.default_rng(seed)
    dense = np.zeros((offsets[-1], offsets[-1]))
    for i, j in [*links, *((i, i) for i in range(len(sizes)))]:
        block = random.uniform(-0.1, 0.1, (sizes[i], sizes[j])) + np.eye(sizes[i], sizes[j]) * (
            1 if i == j else -0.4
        )
        dense[offsets[i] : offsets[i + 1], offsets[j] : offsets[j + 1]] = block[
            ::-1
        ]  # It needs row exchanges.
    return dense, from_scipy(csr_array(dense), offsets, offsets, square=True)


def error_of(dense, matrix, tolerance):
    order = np.argsort(flow_groups(matrix, 2), kind="stable")
    factors = IncompleteLU(matrix, order, np.full(matrix.n_rows, tolerance), np.float32)
    rhs, x = np.sin(np.arange(len(dense)) ** 2.0), np.ones(len(dense))
    factors.add_solution(rhs, 2.0, x)
    return np.abs(x - 1 - 2 * np.linalg.solve(dense, rhs)).max(), factors.entries


@pytest.mark.parametrize("sizes", [[2] * 40, [2, 4] * 20, pytest.param([10] * 40, marks=pytest.mark.slow)])
def test_a_flow_without_loops_is_solved_exactly_in_any_numbering(sizes):
    names = np.random.default_rng(1).permutation(40)
    links = [(names[i], names[i - step]) for i in range(40) for step in (1, 7) if i >= step]
    dense, matrix = carried(sizes, links)
    assert np.argsort(flow_groups(matrix, 2)).tolist() == names.tolist()
    error, entries = error_of(dense, matrix, 1e9)
    assert error < 1e-5 and entries == matrix.entries


def test_loops_need_fill_and_are_exact_with_all_of_it():
    links = [(i, (i - step) % 12) for i in range(12) for step in (1, 3)]
    dense, matrix = carried([2] * 12, links)
    assert flow_groups(matrix, 3).tolist() == [0] * 12
    assert error_of(dense, matrix, 1e9)[0] > 1e-2
    assert error_of(dense, matrix, 1e-14)[0] < 1e-5


@pytest.mark.parametrize("sizes", [[2] * 12, [2, 4] * 6])
def test_the_rows_that_are_left_have_the_schur_complement(sizes):
    dense, matrix = carried(sizes, [(i, (i - step) % 12) for i in range(12) for step in (1, 3)])
    order, n = np.random.default_rng(2).permutation(8), sum(sizes[:8])
    factors = IncompleteLU(matrix, order, np.full(12, 1e-14), np.float64)
    schur = dense[n:, n:] - dense[n:, :n] @ np.linalg.solve(dense[:n, :n], dense[:n, n:])
    np.testing.assert_allclose(factors.schur_complement().toarray(), schur, atol=1e-12)
    rhs, x = np.sin(np.arange(len(dense)) ** 2.0), np.zeros(len(dense))
    factors.backward(np.linalg.solve(schur, factors.forward(rhs)), 1.0, x)
    np.testing.assert_allclose(dense @ x, rhs, atol=1e-11)
