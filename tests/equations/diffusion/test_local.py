"""The assembled matrix against the textbook definitions of the three methods, written plainly for polygons."""

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss, legvander

import hhobench
from tests.support import shaken

K = np.array([[3.0, 1.0], [1.0, 2.0]])
NODES, WEIGHTS = leggauss(6)


def monomials(points, degree):
    """Values (points, functions) and gradients (points, functions, 2)."""
    a, b = np.array([(i, n - i) for n in range(degree + 1) for i in range(n + 1)]).T
    x, y = points.T[:, :, None]
    return x**a * y**b, np.stack(
        [a * x ** np.maximum(a - 1, 0) * y**b, b * x**a * y ** np.maximum(b - 1, 0)], axis=2
    )


def fields(points, degree, method):
    if method == "hho":
        return monomials(points, degree + 1)[1][:, 1:]
    return np.einsum("qi,ab->qiab", monomials(points, degree)[0], np.eye(2)).reshape(len(points), -1, 2)


def plain_cell(edges, signs, degree, method, tau):
    """The condensed matrix of a cell whose anticlockwise edges are given relative to a point inside it."""
    cell_degree, size = degree + (method != "hdg"), degree + 1
    n_cell = (cell_degree + 1) * (cell_degree + 2) // 2
    width, t = n_cell + size * len(edges), (NODES + 1) / 2
    mass, right, penalty = 0, np.zeros((fields(edges[0], degree, method).shape[1], width)), 0
    for side, ((a, b), sign) in enumerate(zip(edges, signs, strict=True)):
        length, on_edge = np.linalg.norm(b - a), a + t[:, None] * (b - a)
        normal, weights = np.array([b[1] - a[1], a[0] - b[0]]) / length, WEIGHTS * length / 2
        inside = (t[:, None, None] * on_edge).reshape(-1, 2)
        volumes = np.outer(t * WEIGHTS / 2, weights * (a @ normal)).ravel()
        v = fields(inside, degree, method)
        mass += np.einsum("q,qia,ab,qjb->ij", volumes, v, K, v)
        right[:, :n_cell] += np.einsum("q,qia,ab,qjb->ij", volumes, v, K, monomials(inside, cell_degree)[1])
        basis = legvander(sign * NODES, degree) * np.sqrt((2 * np.arange(size) + 1) / length)
        jump = np.zeros((len(t), width))
        jump[:, :n_cell], jump[:, n_cell + side * size :][:, :size] = (
            -monomials(on_edge, cell_degree)[0],
            basis,
        )
        right += (fields(on_edge, degree, method) @ K @ normal).T * weights @ jump
        residual = np.sqrt(weights)[:, None] * jump if method == "hdg" else basis.T * weights @ jump
        penalty += tau * (normal @ K @ normal) * residual.T @ residual
    form = right.T @ np.linalg.solve(mass, right) + penalty
    return form[n_cell:, n_cell:] - form[n_cell:, :n_cell] @ np.linalg.solve(
        form[:n_cell, :n_cell], form[:n_cell, n_cell:]
    )


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize(
    "choice",
    [
        {"method": "hho"},
        {"method": "hho", "stabilisation": "ratio"},
        {"method": "wg"},
        {"method": "hdg", "tau": 2.5},
        {"method": "hdg", "tau": "1/h"},
    ],
)
def test_the_matrix_is_the_textbook_one(degree, choice):
    mesh, size = shaken("voronoi:3"), degree + 1
    plain = np.zeros((mesh.n_faces * size,) * 2)
    for cell in range(mesh.n_cells):
        faces, sides = np.nonzero(mesh.face_cells == cell)
        edges = mesh.points[mesh.face_nodes.reshape(-1, 2)[faces]]
        edges[sides == 1] = edges[sides == 1, ::-1]
        edges -= edges.mean(axis=(0, 1))
        tau = 1 / np.linalg.norm(edges[:, None, 0] - edges[:, 0], axis=2).max()
        if "stabilisation" in choice:
            tau = np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1).sum() / (np.linalg.det(edges).sum() / 2)
        tau = 2.5 if choice.get("tau") == 2.5 else tau
        dofs = (faces[:, None] * size + np.arange(size)).ravel()
        plain[np.ix_(dofs, dofs)] += plain_cell(edges, 1 - 2 * sides, degree, choice["method"], tau)
    free = np.repeat(mesh.face_cells[:, 1] >= 0, size)
    matrix = hhobench.setup(mesh, degree=degree, diffusion=K, levels=1, **choice).matrix().toarray()
    # The numbering of the faces differs, and the spectrum does not.
    np.testing.assert_allclose(
        np.linalg.eigvalsh(matrix), np.linalg.eigvalsh(plain[np.ix_(free, free)]), rtol=1e-9
    )
