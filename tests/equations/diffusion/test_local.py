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


def constant_terms(points):
    return np.broadcast_to(K, (len(points), 2, 2)), np.zeros(len(points))


def plain_cell(edges, signs, degree, method, tau, equal_order, terms):
    """The condensed matrix of a cell whose anticlockwise edges are given relative to a point inside it.

    ``terms`` gives K and the reaction at points.
    """
    cell_degree, size = degree + (method != "hdg" and not equal_order), degree + 1
    n_cell, t = (cell_degree + 1) * (cell_degree + 2) // 2, (NODES + 1) / 2
    width = n_cell + size * len(edges)
    sides = []
    for (a, b), sign in zip(edges, signs, strict=True):
        length = np.linalg.norm(b - a)
        basis = legvander(sign * NODES, degree) * np.sqrt((2 * np.arange(size) + 1) / length)
        normal = np.array([b[1] - a[1], a[0] - b[0]]) / length
        sides.append((a + t[:, None] * (b - a), WEIGHTS * length / 2, normal, basis))
    inside = np.concatenate([(t[:, None, None] * x).reshape(-1, 2) for x, *_ in sides])
    volumes = np.concatenate([np.outer(t * WEIGHTS / 2, w * (x[0] @ n)).ravel() for x, w, n, _ in sides])
    tensors, reaction = terms(inside)
    values, slopes = monomials(inside, cell_degree)

    # The gradient in (P^k)^d, and its K-weighted projection on the method's fields.
    full, v = fields(inside, degree, "wg"), fields(inside, degree, method)
    right, jumps = np.zeros((full.shape[1], width)), []
    right[:, :n_cell] = np.einsum("q,qia,qja->ij", volumes, full, slopes)
    for side, (x, weights, normal, basis) in enumerate(sides):
        jumps.append(np.zeros((len(t), width)))
        jumps[-1][:, :n_cell] = -monomials(x, cell_degree)[0]
        jumps[-1][:, n_cell + side * size :][:, :size] = basis
        right += (fields(x, degree, "wg") @ normal).T * weights @ jumps[-1]
    gradient = np.linalg.solve(np.einsum("q,qia,qja->ij", volumes, full, full), right)
    mass = np.einsum("q,qia,qab,qjb->ij", volumes, v, tensors, v)
    gradient = np.linalg.solve(mass, np.einsum("q,qia,qab,qjb->ij", volumes, v, tensors, full) @ gradient)

    form = gradient.T @ mass @ gradient
    form[:n_cell, :n_cell] += values.T * (volumes * reaction) @ values
    mean = np.einsum("q,qab->ab", volumes, tensors) / volumes.sum()
    for (x, weights, normal, basis), jump in zip(sides, jumps, strict=True):
        if equal_order:  # Subtract the reconstruction less its projection on the cell.
            potentials = monomials(inside, degree + 1)[0][:, 1:]
            projection = np.linalg.solve(values.T * volumes @ values, values.T * volumes @ potentials)
            jump -= (monomials(x, degree + 1)[0][:, 1:] - monomials(x, degree)[0] @ projection) @ gradient
        residual = np.sqrt(weights)[:, None] * jump if method == "hdg" else basis.T * weights @ jump
        form += tau * (normal @ mean @ normal) * residual.T @ residual
    return form[n_cell:, n_cell:] - form[n_cell:, :n_cell] @ np.linalg.solve(
        form[:n_cell, :n_cell], form[:n_cell, n_cell:]
    )


def plain_matrix(mesh, degree, choice, terms):
    """On all the faces."""
    size = degree + 1
    plain = np.zeros((mesh.n_faces * size,) * 2)
    for cell in range(mesh.n_cells):
        faces, sides = np.nonzero(mesh.face_cells == cell)
        edges = mesh.points[mesh.face_nodes.reshape(-1, 2)[faces]]
        edges[sides == 1] = edges[sides == 1, ::-1]
        middle = edges.mean(axis=(0, 1))
        edges -= middle
        tau = 1 / np.linalg.norm(edges[:, None, 0] - edges[:, 0], axis=2).max()
        if "stabilisation" in choice:
            tau = np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1).sum() / (np.linalg.det(edges).sum() / 2)
        tau = 2.5 if choice.get("tau") == 2.5 else tau
        dofs = (faces[:, None] * size + np.arange(size)).ravel()
        scheme = degree, choice["method"], tau, "cell_degree" in choice
        plain[np.ix_(dofs, dofs)] += plain_cell(
            edges, 1 - 2 * sides, *scheme, lambda x, at=middle: terms(x + at)
        )
    return plain


def assert_same_spectrum(solver, plain):
    """The numbering of the faces differs, and the spectrum does not."""
    np.testing.assert_allclose(
        np.linalg.eigvalsh(solver.matrix().toarray()), np.linalg.eigvalsh(plain), rtol=1e-9
    )


CHOICES = [
    {"method": "hho"},
    {"method": "hho", "stabilisation": "ratio"},
    {"method": "hho", "cell_degree": "k"},
    {"method": "wg"},
    {"method": "hdg", "tau": 2.5},
    {"method": "hdg", "tau": "1/h"},
]


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("choice", CHOICES)
def test_the_matrix_is_the_textbook_one(degree, choice):
    mesh = shaken("voronoi:3")
    free = np.repeat(mesh.face_cells[:, 1] >= 0, degree + 1)
    solver = hhobench.setup(mesh, degree=degree, diffusion=K, levels=1, **choice)
    assert_same_spectrum(solver, plain_matrix(mesh, degree, choice, constant_terms)[np.ix_(free, free)])


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("choice", CHOICES)
def test_so_is_that_with_pointwise_coefficients_reaction_and_robin(degree, choice):
    def terms(points):
        x, y = points.T
        return np.array([[3 + x * y, x], [x, 2 + y**2]]).transpose(2, 0, 1), 20 + 30 * x

    mesh, size = shaken("voronoi:3"), degree + 1
    plain = plain_matrix(mesh, degree, choice, terms)
    basis = legvander(NODES, degree) * np.sqrt(np.arange(size) + 0.5)
    for face in np.flatnonzero(mesh.face_cells[:, 1] < 0):
        a, b = mesh.points[mesh.face_nodes.reshape(-1, 2)[face], 1]
        dofs = slice(face * size, (face + 1) * size)
        plain[dofs, dofs] += basis.T * (WEIGHTS * (4 + 9 * (a + (b - a) * (NODES + 1) / 2) ** 2)) @ basis
    problem = {
        "diffusion": "[[3 + x*y, x], [x, 2 + y^2]]",
        "reaction": "20 + 30*x",
        "robin": {"coefficient": "4 + 9*y^2"},
        "coefficients": "pointwise",
    }
    assert_same_spectrum(hhobench.setup(mesh, degree=degree, levels=1, **problem, **choice), plain)
