"""The conservative fluxes, by face and by tag."""

import numpy as np
import pytest

import hhobench
from tests.support import shaken

METHODS = [{"method": "hho"}, {"cell_degree": "k"}, {"method": "wg"}, {"method": "hdg"}]


def outflows(solution):
    """The sum of the fluxes out of each cell."""
    mesh, fluxes = solution.mesh, solution.face_fluxes
    first, second = mesh.face_cells.T
    return np.bincount(first, fluxes, mesh.n_cells) - np.bincount(second + 1, fluxes, mesh.n_cells + 1)[1:]


def test_each_face_has_the_flux_of_a_polynomial():
    mesh = shaken("voronoi:5")
    result = hhobench.solve(
        mesh,
        diffusion=[[3, 1], [1, 2]],
        solution="x^2 - x*y",
        neumann="top",
        robin={"left": {"coefficient": 4}},
    )
    start, end = mesh.points[mesh.face_nodes.reshape(-1, 2)].transpose(1, 2, 0)
    (x, y), (dx, dy) = (start + end) / 2, end - start
    exact = -((5 * x - 3 * y) * dy + y * dx)  # K ∇u = (5x - 3y, -y), and n ds = (dy, -dx)
    assert result.solution.face_fluxes == pytest.approx(exact, abs=1e-11)
    assert result.boundary_flux == pytest.approx(
        {tag: exact[faces].sum() for tag, faces in mesh.face_tags.items()}
    )


@pytest.mark.parametrize(
    ("spec", "degree"), [("cartesian2d:7", 0), ("cartesian2d:7", 2), ("cartesian3d:3", 1)]
)
@pytest.mark.parametrize("choice", METHODS)
def test_each_cell_gives_out_its_source(spec, degree, choice):
    problem = {"diffusion": "100^sin(20*x*y)", "dirichlet": {"left": "y"}, "neumann": {"top": 2}}
    robin = {"right": {"coefficient": 30, "ambient": 5}}
    result = hhobench.solve(spec, degree=degree, source="1 + x", robin=robin, rtol=1e-11, **problem, **choice)
    solution = result.solution
    sources = (1 + solution.centres[:, 0]) / solution.mesh.n_cells
    assert outflows(solution) == pytest.approx(sources, abs=1e-8)
    assert solution.net_sources == pytest.approx(sources, rel=1e-12)
    assert result.boundary_flux["top"] == pytest.approx(-2, rel=1e-12) and result.boundary_flux["bottom"] == 0
    assert sum(result.boundary_flux.values()) == pytest.approx(1.5, rel=1e-10)


@pytest.mark.parametrize("choice", METHODS)
@pytest.mark.parametrize("reaction", [1e-30, 1e-6, 30, 1e8])
@pytest.mark.parametrize("boundary", [{"dirichlet": {"left": 1}}, {"neumann": "1 + y"}])
def test_the_reaction_takes_its_share(choice, reaction, boundary):
    result = hhobench.solve(
        "voronoi:6", source="x", reaction=reaction, rtol=1e-11, quantities={"u": "mean"}, **boundary, **choice
    )
    solution = result.solution
    assert outflows(solution) == pytest.approx(
        solution.net_sources, abs=1e-9 * abs(solution.face_fluxes).max()
    )
    net = 0.5 - reaction * result.quantities["u"]
    assert sum(result.boundary_flux.values()) == pytest.approx(net, rel=1e-6)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("solver", ["multigrid", "scipy"])
def test_layers_of_high_contrast_pass_the_flow_of_their_harmonic_mean(degree, solver):
    layers = 10.0 ** np.array([4, -4, 3, 0, -3, 4, -2, 1, 4])
    problem = {"diffusion": np.tile(layers, 9), "dirichlet": {"left": 101, "right": 100}}
    flux = hhobench.solve("cartesian2d:9", degree=degree, solver=solver, **problem).boundary_flux
    assert [-flux["left"], flux["right"]] == pytest.approx([1 / np.mean(1 / layers)] * 2, rel=1e-4)


@pytest.mark.parametrize("degree", [0, 1, pytest.param(3, marks=pytest.mark.slow)])
def test_inflow_equals_outflow_on_a_layer_of_spe10(shared_meshes, degree):
    permeability = np.load(shared_meshes.parent / "hard" / "spe10.npz")["kx"][35].ravel()
    problem = {"degree": degree, "diffusion": permeability, "dirichlet": {"bottom": 1, "top": 0}}
    result = hhobench.solve("box:60x220:1200x2200", **problem)
    flow = result.boundary_flux["top"]
    assert -result.boundary_flux["bottom"] == pytest.approx(flow, rel=1e-9)
    assert abs(outflows(result.solution)).max() < 1e-6 * flow
    direct = hhobench.solve("box:60x220:1200x2200", solver="scipy", **problem)
    assert flow == pytest.approx(direct.boundary_flux["top"], rel=1e-8)
