"""The quadrature of the errors."""

import itertools

import numpy as np
import pytest

import hhobench
from hhobench.discretisation.cell_rule import box_rule, for_each_batch
from hhobench.geometry.quadrature import simplex_rule


@pytest.mark.parametrize(
    ("mesh", "sides", "boxes"),
    [
        ("box:3x2:2x1", (2, 1), True),
        ("box:2x3x2:1x2x3", (1, 2, 3), True),
        ("random-voronoi2d:20", (1, 1), False),
        ("random-voronoi3d:20", (1, 1, 1), False),
    ],
)
def test_only_boxes_take_the_product_rule_and_it_is_exact(mesh, sides, boxes):
    level, d, batches = hhobench.setup(mesh, degree=0, solver="scipy")._finest.level, len(sides), []

    def keep(batch):
        batches.append((batch.points(d).copy(), batch.weights.copy(), np.diff(batch.offsets)))

    for_each_batch(level, simplex_rule(d, 5), keep, box_rule(d, 5))
    points, weights, counts = (np.concatenate(each, axis=-1) for each in zip(*batches, strict=True))
    assert (counts == 3**d).all() == boxes
    for powers in np.array([each for each in itertools.product(range(6), repeat=d) if sum(each) <= 5]):
        exact = np.prod(np.array(sides) ** (powers + 1) / (powers + 1))
        assert weights @ np.prod(points.T**powers, axis=1) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize(
    ("mesh", "problem"),
    [
        ("cartesian2d:4", {"diffusion": [[3, 1], [1, 2]]}),
        ("cartesian2d:4", {"diffusion": "2 + x", "coefficients": "pointwise"}),
        ("cartesian2d:4", {"diffusion": [["3 + x", "y"], ["y", 2]], "coefficients": "pointwise"}),
        ("cartesian3d:4", {"diffusion": [[3, 1, 0], [1, 2, 1], [0, 1, 4]]}),
    ],
)
def test_errors_are_the_integrals_of_the_solution_s_own_values(mesh, problem):
    result = hhobench.solve(mesh, degree=1, solution="x^3 + x*y^2", **problem)
    d, (nodes, weights) = result.solution.mesh.dimension, np.polynomial.legendre.leggauss(6)
    line = (np.arange(4)[:, None] + (nodes + 1) / 2).ravel() / 4
    points = np.array(list(itertools.product(line, repeat=d)))
    weights = np.prod(list(itertools.product(np.tile(weights / 8, 4), repeat=d)), axis=1)
    x, y, fields = points[:, 0], points[:, 1], result.solution.fields(points)
    tensors = fields["diffusion"]
    tensors = tensors[:, None, None] * np.eye(d) if tensors.ndim == 1 else tensors
    flux = -np.einsum("nab,bn->na", tensors, np.array([3 * x**2 + y**2, 2 * x * y, 0 * x][:d]))
    assert result.error_l2 == pytest.approx(np.sqrt(weights @ (fields["u"] - x**3 - x * y**2) ** 2), rel=1e-9)
    assert result.error_flux == pytest.approx(
        np.sqrt(weights @ ((fields["flux"] - flux) ** 2).sum(1)), rel=1e-9
    )
