import numpy as np
import pytest
from numpy.polynomial.chebyshev import Chebyshev as Polynomial

import hhobench
from hhobench.linalg.chebyshev import Chebyshev
from hhobench.linalg.incomplete_cholesky import incomplete_cholesky
from hhobench.linalg.triangular_solves import TriangularSolves
from hhobench.multigrid.smoothers.cholesky import elimination_order
from tests.support import shaken


def system(mesh, degree, **problem):
    finest = hhobench.setup(mesh, degree=degree, solver="scipy", **problem)._finest
    return finest.operator.matrix, elimination_order(finest.level, halves=True)


def inverse_of(factor):
    identity, solves = np.eye(len(factor.places)), TriangularSolves(factor)
    inverse = np.zeros_like(identity)
    for column, out in zip(identity, inverse, strict=True):
        solves.add_solution(column, 1.0, out)
    return inverse


def plain_factorisation(matrix, size, scales, tolerance):
    """L Lᵀ, by right-looking elimination of blocks of one size in their own order."""
    rest, lower = matrix.copy(), np.zeros_like(matrix)
    blocks = [slice(start, start + size) for start in range(0, len(matrix), size)]
    for j, pivot in enumerate(blocks):
        for i, row in list(enumerate(blocks))[j + 1 :]:
            if np.linalg.norm(rest[row, pivot]) <= tolerance * np.sqrt(scales[i] * scales[j]):
                ratio = np.sqrt(scales[j] / scales[i])
                rest[pivot, pivot] += np.diag(np.abs(rest[row, pivot]).sum(axis=0)) * ratio
                rest[row, row] += np.diag(np.abs(rest[row, pivot]).sum(axis=1)) / ratio
                rest[row, pivot] = 0
        below = slice(pivot.start, None)
        lower[below, pivot] = np.linalg.solve(np.linalg.cholesky(rest[pivot, pivot]), rest[below, pivot].T).T
        rest[below, below] -= lower[below, pivot] @ lower[below, pivot].T
    return lower @ lower.T


@pytest.mark.parametrize(("spec", "degree"), [("voronoi:5", 0), ("voronoi:4", 1), ("cartesian3d:3", 1)])
def test_the_factor_is_the_plain_one(spec, degree):
    matrix, parts = system(spec, degree)
    order = np.concatenate(parts)
    size, entries = matrix.run, matrix.to_scipy().toarray()
    scales = np.random.default_rng(0).uniform(0.1, 1, matrix.n_rows) * entries.diagonal()[::size]
    unknowns = (size * order[:, None] + np.arange(size)).ravel()
    chosen = np.ix_(unknowns, unknowns)
    expected = plain_factorisation(entries[chosen], size, scales[order], 0.1)
    assert not np.allclose(expected, entries[chosen])
    found = inverse_of(incomplete_cholesky(matrix, parts, scales, 0.1, np.float64))
    np.testing.assert_allclose(found[chosen] @ expected, np.eye(len(entries)), atol=1e-11)


# Warped faces differ in their numbers of unknowns, and the ten of degree 3 are cut into two blocks.
@pytest.mark.parametrize(
    ("mesh", "degree"), [("voronoi:9", 1), (shaken("cartesian3d:3"), 1), ("cartesian3d:2", 3)], ids=range(3)
)
def test_the_factor_bounds_the_matrix_and_is_exact_if_nothing_is_dropped(mesh, degree):
    matrix, order = system(mesh, degree, diffusion="1e4^sin(40*x*y)")
    entries = matrix.to_scipy().toarray()
    scales, root = entries.diagonal()[matrix.row_offsets[:-1]], np.linalg.cholesky(entries)
    # A random order fills in far more than the first allocation holds.
    shuffled = [np.random.default_rng(0).permutation(part) for part in order]
    exact = inverse_of(incomplete_cholesky(matrix, shuffled, scales, 0.0, np.float64))
    np.testing.assert_allclose(root.T @ exact @ root, np.eye(len(entries)), atol=1e-8)
    for tolerance, dtype in ((0.01, np.float64), (0.1, np.float32), (100.0, np.float64)):
        inverse = inverse_of(incomplete_cholesky(matrix, order, scales, tolerance, dtype))
        eigenvalues = np.linalg.eigvalsh(root.T @ inverse @ root)
        assert 0 < eigenvalues[0] < 0.99 and eigenvalues[-1] < 1 + 1e-4


@pytest.mark.parametrize("steps", [1, 2, 5])
def test_chebyshev_s_iteration_has_its_polynomial(steps):
    matrix = system("voronoi:3", 1)[0]
    eigenvalues, vectors = np.linalg.eigh(matrix.to_scipy().toarray())

    def add_step(residual, weight, x):
        x += weight * residual / eigenvalues[-1]
        return 0

    exact, (x, residual) = vectors.sum(axis=1), np.full((2, len(vectors)), np.nan)
    iteration, rhs = Chebyshev(matrix, add_step), matrix @ exact
    polynomial = Polynomial.basis(steps, domain=[1 / (1 + 1.4 * steps**2), 1])
    expected = polynomial(eigenvalues / eigenvalues[-1]) / polynomial(0)
    iteration.presmooth(rhs, x, residual, steps)
    np.testing.assert_allclose(vectors.T @ (exact - x), expected, atol=1e-12)
    np.testing.assert_allclose(residual, rhs - matrix @ x, atol=1e-11)
    iteration.postsmooth(rhs, x, steps)
    np.testing.assert_allclose(vectors.T @ (exact - x), expected**2, atol=1e-12)
