"""Forms as users write them, against closed forms and the built-in equations."""

from dataclasses import replace

import numpy as np
import pytest

import hhobench
from hhobench import InputError, hho, multigrid
from tests.support import polynomial, shaken


def poisson(cells):
    G = cells.gradient(cells.potential_reconstruction())
    return cells.integral(G, G) + cells.stabilisation()


def elasticity(cells):
    E = cells.strain_reconstruction()
    divergence = np.trace(E, axis1=1, axis2=2)
    return cells.integral(E, E, 2) + cells.integral(divergence, divergence, 3) + cells.stabilisation(2)


def transport(cells):
    """-Δu + β·∇u, upwinded, with β = (3, 2)."""
    u, G, faces = cells.unknown(), cells.gradient_reconstruction(), cells.faces
    inflow = np.maximum(-faces.normals @ [3, 2], 0)
    upwind = faces.integral(faces.trace(u), faces.trace(u) - faces.unknown(), inflow)
    advection = cells.integral(u, cells.gradient(u), cells.coefficient([3, 2]))
    outflow = faces.integral(
        faces.unknown(), faces.unknown() - faces.trace(u), np.maximum(faces.normals @ [3, 2], 0)
    )
    return cells.integral(G, G) + cells.stabilisation() + advection + upwind + outflow


def test_poisson_is_the_built_in_equation(tmp_path):
    mesh, exact = shaken("voronoi:12"), "sin(x)*exp(2*y)"
    data = {"source": f"-3*{exact}", "dirichlet": exact}
    system, built_in = (
        hho.assemble(hho.Space(mesh, 2), poisson, **data),
        hhobench.setup(mesh, degree=2, **data),
    )
    assert abs(system.matrix - built_in.matrix()).max() < 1e-12 * abs(system.matrix).max()
    u, expected = system.solve(multigrid.build(system, smoother="vertex")), built_in.solve(solution=exact)
    assert u.errors(exact) == pytest.approx(
        {"error_l2": expected.error_l2, "error_h1": expected.error_h1}, rel=1e-2
    )
    assert u.result.boundary_flux == pytest.approx(expected.boundary_flux, rel=1e-6)
    points = np.random.default_rng(0).uniform(0.1, 0.9, (2, 3, 2))
    assert u(points) == pytest.approx(expected.solution(points), rel=1e-6)
    assert u.gradient(points) == pytest.approx(-expected.solution.flux(points), rel=1e-5)
    hhobench.write_vtu(u, tmp_path / "u.vtu")
    assert b'Name="gradient"' in (tmp_path / "u.vtu").read_bytes()


@pytest.mark.parametrize("cell_degree", ["k+1", "k"])
@pytest.mark.parametrize(("spec", "degree"), [("voronoi:4", 0), ("voronoi:4", 2), ("cartesian3d:2", 1)])
def test_the_reconstructions_reproduce_polynomials(spec, degree, cell_degree):
    """Also on warped faces. The built-in equations derive the sources."""
    mesh = shaken(spec)
    d = mesh.dimension
    harmonic = ["1 + x - 2*y", "x^2 - y^2 + x*y", "x^3 - 3*x*y^2"][degree]
    # The gradient of a harmonic function solves Lamé's equation. A rotation is added.
    vector = [["x - y", "x - y"], ["x^2 - y^2 - y", "x - 2*x*y"], ["x^3 - 3*x*y^2 - y", "y^3 - 3*x^2*y + x"]][
        degree
    ]
    for form, components, exact in (poisson, 1, harmonic), (elasticity, "vector", [*vector, "1"][:d]):
        space = hho.Space(mesh, degree, components=components, cell_degree=cell_degree)
        errors = hho.assemble(space, form, dirichlet=exact).solve().errors(exact)
        assert errors["error_l2"] < 1e-7 and errors["error_h1"] < 1e-6


def test_a_nonsymmetric_form_has_the_full_order_and_conserves():
    exact, source = "sin(x)*exp(2*y)", "(sin(x) + 3*cos(x))*exp(2*y)"
    coarse, fine = (
        hho.assemble(hho.Space(f"voronoi:{n}", 1), transport, source=source, dirichlet=exact).solve()
        for n in (12, 24)
    )
    assert np.log2(coarse.errors(exact)["error_l2"] / fine.errors(exact)["error_l2"]) == pytest.approx(
        3, abs=0.15
    )
    assert fine.result.iterations <= 15
    # On x = 1, the outflow is ∫ 3u - ∂u/∂x.
    fluxes, along = fine.result.boundary_flux, (np.e**2 - 1) / 2
    assert fluxes["right"] == pytest.approx((3 * np.sin(1) - np.cos(1)) * along, rel=1e-4)
    assert sum(fluxes.values()) == pytest.approx((1 - np.cos(1) + 3 * np.sin(1)) * along, rel=1e-6)


def test_a_thin_wall_in_kelvin_with_a_contrast_and_a_robin_condition():
    mesh = hhobench.load_mesh("cartesian2d:16")
    mesh = replace(mesh, points=mesh.points * [2e-3, 0.5] + [1, 0], family="")

    def wall(cells):
        K, G, faces = (
            cells.coefficient({"x < 1.001": "stiff", "default": 0.04}),
            cells.gradient_reconstruction(),
            cells.faces,
        )
        robin = faces.integral(faces.unknown(), faces.unknown(), 10 * faces.on_boundary("right"))
        return cells.integral(G, G, K) + cells.stabilisation(K) + robin

    data = {"dirichlet": {"left": 300}, "neumann": {"right": 10 * 299}, "constants": {"stiff": 4e5}}
    u = hho.assemble(hho.Space(mesh, 1), wall, **data).solve()
    flow = 0.5 / (1e-3 / 4e5 + 1e-3 / 0.04 + 0.1)
    assert u.result.boundary_flux == pytest.approx(
        {"left": -flow, "right": flow, "top": 0, "bottom": 0}, rel=1e-6
    )


@pytest.mark.parametrize("unit", [1, 1e-20, 1e20])
def test_each_species_is_right_on_its_own_scale(unit):
    """-Δa = 0 and -Δb = a / unit, where a = unit x, and so b = (x - x³) / 6."""

    def chain(cells):
        u, G = cells.unknown(), cells.gradient_reconstruction()
        return cells.integral(G, G) + cells.stabilisation() - cells.integral(u[:, 1], u[:, 0]) / unit

    data = {"dirichlet": {"left": 0, "right": [unit, 0]}}
    u = hho.assemble(hho.Space("voronoi:12", 2, components=2), chain, **data).solve()
    assert u([0.5, 0.3]) / [unit, 1] == pytest.approx([0.5, 1 / 16], rel=1e-6)
    assert u.gradient([0.5, 0.3])[:, 0] / [unit, 1] == pytest.approx([1, 1 / 24], rel=1e-5)
    assert u.integral() / [unit, 1] == pytest.approx([0.5, 1 / 24], rel=1e-6)
    assert u.integral(lambda x, u, gradient: x[:, 0] * gradient[:, 1, 0]) == pytest.approx(-1 / 24, rel=1e-6)
    assert u.result.boundary_flux["right_1"] == pytest.approx(1 / 3, rel=1e-6)
    assert list(u.fields([0.5, 0.3])) == ["u_0", "u_1", "gradient_0", "gradient_1"]


@pytest.mark.parametrize("by_hand", [False, True])
@pytest.mark.parametrize("stiff", [1e8, 1e10])
def test_a_reaction_is_not_lost_beside_a_far_stronger_diffusion(stiff, by_hand):
    """The right half is at one value, and absorbs half of that."""

    def form(cells):
        K, u, faces = cells.coefficient({"x > 0.5": stiff, "default": 1}), cells.unknown(), cells.faces
        G, r = (
            cells.gradient(cells.potential_reconstruction()),
            faces.unknown() - faces.projection(faces.trace(u)),
        )
        penalty = faces.integral(r, r, K[:, 0] / cells.diameters) if by_hand else cells.stabilisation(K)
        return cells.integral(G, G, K) + penalty + cells.integral(u, u)

    u = hho.assemble(hho.Space("cartesian2d:16", 2), form, dirichlet={"left": 1}).solve()
    inflow = (np.tanh(0.5) + 0.5) / (1 + 0.5 * np.tanh(0.5))
    assert u.result.boundary_flux["left"] == pytest.approx(-inflow, rel=1e-6)


def test_a_body_on_springs_far_from_rest():
    """A term of order zero holds a vector with no Dirichlet face. It swells, after a rigid motion."""

    def sprung(cells):
        return elasticity(cells) + cells.integral(cells.unknown(), cells.unknown(), 1e-2)

    source = ["(100 - 3*y + x) / 100", "(3*x - 7 + y) / 100"]
    tractions = {"left": [-8, 0], "right": [8, 0], "bottom": [0, -8], "top": [0, 8]}
    u = hho.assemble(
        hho.Space("voronoi:8", 1, components="vector"), sprung, source=source, neumann=tractions
    ).solve()
    assert u([0.25, 0.5]) == pytest.approx([98.75, -5.75], rel=1e-8)
    assert u.gradient([0.25, 0.5]).ravel() == pytest.approx([1, -3, 3, 1], rel=1e-6)


def test_elasticity_is_the_built_in_equation():
    data = {"source": [0, "-x"], "dirichlet": {"left": [5, 0]}, "neumann": {"right": [1, 0.2]}}
    u = hho.assemble(hho.Space("voronoi:16", 1, components="vector"), elasticity, **data).solve()
    expected = hhobench.solve("voronoi:16", equation="elasticity", lame_mu=1, lame_lambda=3, **data)
    assert u([0.9, 0.4]) == pytest.approx(expected.solution([0.9, 0.4]), rel=1e-6)
    assert u.result.boundary_force["left"] == pytest.approx([-1, 0.3], rel=1e-6)
    assert u.result.iterations <= expected.iterations + 3


def test_the_quadrature_is_exact_on_polyhedra():
    sums, text = np.zeros(3), polynomial(3, 5)

    def measuring(cells):
        faces, f = cells.faces, cells.coefficient("x^2*y^2*z")
        sums[:2] += (
            (cells.weights * f).sum(),
            (faces.weights * faces.coefficient("x^2*y^2*z") * faces.on_boundary("x > 0.999")).sum(),
        )
        sums[2] += np.abs(np.einsum("cq,cqa->ca", faces.weights, faces.normals)).sum()
        mass = (cells.basis * cells.weights[:, None]) @ cells.basis.mT
        np.testing.assert_allclose(mass, np.broadcast_to(np.eye(10), mass.shape), atol=1e-11)
        return poisson(cells)

    hho.assemble(hho.Space("random-voronoi3d:30", 1), measuring, source=text)
    assert sums == pytest.approx([1 / 18, 1 / 6, 0], abs=1e-12)


def own_penalty(cells):
    r = cells.faces.unknown() - cells.faces.projection(cells.faces.trace(cells.unknown()))
    return without_stabilisation(cells) + cells.faces.integral(r, r)


def without_stabilisation(cells):
    return cells.integral(*[cells.gradient_reconstruction()] * 2)


@pytest.mark.parametrize(
    ("form", "space", "data", "words"),
    [
        (
            lambda c: None,
            {},
            {},
            r"must return an array \(cells, unknowns, unknowns\), here \(9, 14, 14\), not NoneType",
        ),
        (lambda c: poisson(c)[0], {}, {}, r"not the shape \(14, 14\)"),
        (lambda c: poisson(c) * 1j, {}, {}, "real numbers"),
        (
            lambda c: poisson(c) * np.where(c.numbers == 4, np.nan, 1)[:, None, None],
            {},
            {},
            r"not finite in cell 4, at \(0.5, 0.5\)",
        ),
        (without_stabilisation, {}, {}, "needs a stabilisation"),
        (without_stabilisation, {"degree": 0}, {}, "needs a stabilisation"),
        (lambda c: c.stabilisation([[[1, 0]]]), {"components": 2}, {}, "a term for every component"),
        (lambda c: c.integral(c.unknown(), c.unknown(), "x"), {}, {}, "use coefficient"),
        (
            lambda c: c.integral(c.unknown(), c.unknown(), np.eye(2)),
            {},
            {},
            "A weight must be a number, or have",
        ),
        (
            lambda c: c.integral(c.unknown(), c.gradient_reconstruction()),
            {},
            {},
            r"shape \(cells, points, 2\)",
        ),
        (lambda c: c.faces.integral(c.unknown(), c.unknown()), {}, {}, "faces.trace"),
        (lambda c: c.strain_reconstruction(), {}, {}, "Only a vector"),
        (lambda c: c.coefficient("kappa"), {}, {}, "kappa"),
        (lambda c: c.faces.on_boundary("lfet"), {}, {}, "Did you mean 'left'"),
        (poisson, {}, {"neumann": 0}, "singular"),
        (own_penalty, {}, {"neumann": 0}, "singular"),
        (transport, {}, {"neumann": 0}, "singular"),
        (poisson, {"components": 3}, {"source": [1, 2]}, "source has 2 components, and the unknown has 3"),
        (poisson, {"components": 0}, {}, "components must be"),
        (elasticity, {"components": "vector"}, {"dirichlet": {"left": "slip"}}, "rigid motion free"),
        (poisson, {"components": 2}, {"dirichlet": {"left": [0, "free"]}}, 'components = "vector"'),
    ],
)
def test_a_fault_gets_one_message(form, space, data, words):
    with pytest.raises(InputError, match=words):
        hho.assemble(hho.Space("cartesian2d:3", **space), form, **data)
