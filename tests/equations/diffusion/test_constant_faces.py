"""The closed forms for constant coarse faces against the general kernels."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from hhobench import load_mesh, setup
from hhobench.discretisation.scheme import CONSTANT_FACES, Scheme
from hhobench.equations.diffusion import assembly
from hhobench.multigrid.hierarchy import build_hierarchy
from hhobench.multigrid.transfer import build_transfer
from tests.support import finest_of, grids_of, shaken, simplices

TENSOR = {2: [[3, 1], ["1", "2 + x"]], 3: [[3, 1, 0.5], [1, 2, -0.4], [0.5, -0.4, "1 + x"]]}


def assert_same(first, second):
    first, second = first.to_scipy().toarray(), second.to_scipy().toarray()
    np.testing.assert_allclose(first, second, atol=1e-10 * np.abs(second).max())


@pytest.mark.parametrize("spec", ["voronoi:12", "cartesian3d:6"])
@pytest.mark.parametrize("squeeze", [1, 1e-3])
def test_the_operator_is_the_general_one(spec, squeeze):
    mesh = shaken(spec)
    mesh = replace(mesh, points=mesh.points * [squeeze, *[1] * (mesh.dimension - 1)] + 10)
    for level, equation in grids_of(mesh, diffusion=TENSOR[mesh.dimension], neumann="top")[1:3]:
        # At degree 0 these two methods are the same, and only the first has the closed form.
        quick, general = (
            equation.coarse_operator(level, replace(CONSTANT_FACES, method=m)) for m in ("hho", "wg")
        )
        for part in ("matrix", "cell", "reconstruction"):
            assert_same(getattr(quick, part), getattr(general, part))


@pytest.mark.parametrize("spec", ["random-voronoi2d:90", "random-voronoi3d:40"])
@pytest.mark.parametrize("squeeze", [1, 1e-3])
def test_the_finest_system_at_degree_0_is_the_general_one(monkeypatch, spec, squeeze):
    mesh = load_mesh(spec)
    mesh = replace(mesh, points=mesh.points * [squeeze, *[1] * (mesh.dimension - 1)], family="")
    tensor = np.array([[3, 1, 0.5], [1, 2, -0.4], [0.5, -0.4, 1]])[: mesh.dimension, : mesh.dimension]
    diffusion = 100 ** np.random.default_rng(0).random((mesh.n_cells, 1, 1)) * tensor
    problem = {"source": "exp(x + 3*y)", "dirichlet": {"left": "y^2"}, "neumann": {"top": "1 + x"}}
    build = partial(setup, mesh, degree=0, solver="scipy", diffusion=diffusion, **problem)
    with monkeypatch.context() as patch:
        patch.delattr(assembly, "_assemble_rows")
        quick = build()
    monkeypatch.setattr(assembly, "has_closed_form", lambda *_: False)
    general = build()
    scales = general.matrix().diagonal() ** -0.5
    gap = scales[:, None] * (quick.matrix() - general.matrix()).toarray() * scales
    assert abs(gap).max() < 1e-13 + 1e-15 / squeeze**2  # Round-off grows with a thin cell's stiffness ratio.
    assert quick.rhs() == pytest.approx(general.rhs(), rel=1e-9)


def transfers(mesh, scheme, level):
    finest, equation = finest_of(mesh, neumann="x < 0.01")
    hierarchy = build_hierarchy(mesh, finest, equation, "auto")
    operator = equation.face_space(hierarchy.levels(finest)[level - 1], scheme)
    return [build_transfer(finest, hierarchy, operator, level, 0, quick).averaging for quick in (True, False)]


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    ("scheme", "level"), [(Scheme(0), 1), (Scheme(1), 1), (Scheme(2), 1), (CONSTANT_FACES, 2)]
)
def test_the_projection_on_segments_triangles_and_constants_is_the_general_one(dimension, scheme, level):
    assert_same(*transfers(shaken("voronoi:12") if dimension == 2 else simplices(3, 4), scheme, level))


def test_polygonal_faces_get_their_mean():
    quick, general = (
        each.to_scipy().toarray() for each in transfers(load_mesh("cartesian3d:4"), Scheme(1), 1)
    )
    np.testing.assert_allclose(quick[::3], general[::3], atol=1e-13)
    assert not quick[1::3].any() and not quick[2::3].any()
