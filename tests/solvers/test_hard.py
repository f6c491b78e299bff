"""The default solver on rough coefficients with thin, skewed and faulted cells. None is in the `hard` pipeline."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import hhobench
from tests.conftest import SHARED


def moved(spec, move):
    mesh = hhobench.load_mesh(spec)
    return replace(mesh, points=np.column_stack(move(*mesh.points.T)), family="")


def lognormal(*shape, correlation=1.0):
    field = gaussian_filter(np.random.default_rng(7).standard_normal(shape), correlation)
    return np.exp(2.5 * field / field.std()).ravel()


def faulted(n):
    """Three blocks of thin layers, shifted so that no two layers meet."""
    first = (np.arange(n)[:, None] * (n + 1) + np.arange(n)).ravel()
    quads = np.column_stack([first, first + 1, first + n + 2, first + n + 1])
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.arange(n + 1) / n] * 2))
    points = [np.column_stack([x + block, 0.03 * (y + 1.37 * block / n)]) for block in range(3)]
    cells = [quads + block * len(x) for block in range(3)]
    return hhobench.mesh_from_arrays(np.vstack(points), np.vstack(cells))


def inset(n):
    values = np.ones((n, n))
    values[n // 3 : n // 2, 5:25] = lognormal(n // 2 - n // 3, 20, correlation=0).reshape(-1, 20)
    return values.ravel()


TILTED = np.array([[0.77, 0.417], [0.417, 0.24]])
PROBLEMS = {
    "a rough region": lambda: ("cartesian2d:61", inset(61)),
    "noise on thin cells": lambda: ("box:13x17x11:1x1x0.02", lognormal(11, 17, 13, correlation=0)),
    "dipping layers": lambda: (
        moved("cartesian3d:11", lambda x, y, z: (x, y, 0.02 * z + 0.3 * x)),
        lognormal(11, 11, 11),
    ),
    "folded layers with warped faces": lambda: (
        moved("cartesian3d:9", lambda x, y, z: (x, y, 0.05 * z + 0.03 * np.sin(6 * x) * np.cos(5 * y))),
        lognormal(9, 9, 9),
    ),
    "faults": lambda: (faulted(31), lognormal(3 * 31, 31)),
    "sheared cells": lambda: (moved("cartesian2d:57", lambda x, y: (x + 3 * y, y)), lognormal(57, 57)),
    "a rough tilted tensor": lambda: ("voronoi:50", lognormal(51, 51)[:, None, None] * TILTED),
    "flat polygons": lambda: (moved("random-voronoi2d:3000", lambda x, y: (x, 0.05 * y)), 1),
    "noise on tetrahedra": lambda: ("random-tetrahedra:7", "1e4^sin(900*x*x + 7001*y + 503*z)"),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_mixed_problems(name):
    mesh, diffusion = PROBLEMS[name]()
    for degree in (0, 1, 2):
        result = hhobench.solve(mesh, degree=degree, diffusion=diffusion, source=1)
        assert result.status == "converged" and result.iterations <= 19, (degree, result.iterations)


@pytest.mark.parametrize(
    "method", [{"method": "wg"}, {"method": "hdg", "tau": "1/h"}, {"method": "hdg"}], ids=str
)
@pytest.mark.parametrize("name", ["a rough region", "noise on thin cells", "a rough tilted tensor"])
def test_the_other_methods(name, method):
    mesh, diffusion = PROBLEMS[name]()
    result = hhobench.solve(mesh, diffusion=diffusion, source=1, **method)
    assert result.status == "converged" and result.iterations <= 14


def test_the_answer_is_a_direct_solver_s():
    mesh, diffusion = PROBLEMS["sheared cells"]()
    ours, direct = (
        hhobench.solve(mesh, diffusion=diffusion, source=1, solver=solver).solution.unknowns
        for solver in ("multigrid", "scipy")
    )
    np.testing.assert_allclose(ours, direct, atol=1e-7 * np.abs(direct).max())


@pytest.mark.parametrize("degree", [0, 1])
def test_a_part_of_spe10(degree):
    if not (path := SHARED / "hard" / "spe10.npz").is_file():
        pytest.skip("the SPE10 model is not in ../shared/hard")
    with np.load(path) as model:
        kx, kz = (model[name][30:45, 100:150, 20:45].ravel().astype(float) for name in ("kx", "kz"))
    tensors = np.column_stack([kx, kx, kz])[:, :, None] * np.eye(3)
    ends = {"bottom": 1, "top": 0}
    result = hhobench.solve("box:25x50x15:500x500x30", degree=degree, diffusion=tensors, dirichlet=ends)
    assert result.status == "converged" and result.iterations <= 20
