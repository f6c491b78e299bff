"""The terms of order zero, against closed forms and polynomials."""

import numpy as np
import pytest

import hhobench
from hhobench import InputError
from tests.support import polynomial, shaken

METHODS = [{"method": "hho"}, {"cell_degree": "k"}, {"method": "wg"}, {"method": "hdg", "tau": "1/h"}]
NOISE = "mod(977*sin(9001*x*x + 70001*y), 1)"
LINE = np.column_stack([np.linspace(0.01, 0.99, 9), np.linspace(0.1, 0.8, 9)])
WALL = {"coefficient": 2, "ambient": 1}


@pytest.mark.parametrize("choice", METHODS)
def test_a_fin_with_a_convective_tip(choice):
    """-K u'' + c u = 0 with u(0) = 1 and K u'(1) = -α u(1), so m = √(c / K) = 2 and α / (K m) = 1/2."""
    result = hhobench.solve(
        "voronoi:8",
        degree=3,
        diffusion=3,
        reaction=12,
        dirichlet={"left": 1},
        robin={"right": {"coefficient": 3, "ambient": 0}},
        **choice,
    )
    s, base = 2 * (1 - LINE[:, 0]), np.cosh(2) + np.sinh(2) / 2
    assert result.solution(LINE) == pytest.approx((np.cosh(s) + np.sinh(s) / 2) / base, abs=1e-6)
    inflow = 6 * (np.sinh(2) + np.cosh(2) / 2) / base
    assert result.boundary_flux == pytest.approx(
        {"left": -inflow, "right": 3 / base, "bottom": 0, "top": 0}, rel=1e-7
    )


@pytest.mark.parametrize("spec", ["voronoi:4", "box:3x2x2:1x1x1"])
@pytest.mark.parametrize("coefficient", [1e-12, 1e-6, 1, 1e6, 1e15])
def test_a_wall_between_two_fluids_is_three_resistances_in_series(spec, coefficient):
    sides = {"left": (coefficient, 20), "right": (3 * coefficient, -4)}
    robin = {side: {"coefficient": alpha, "ambient": ambient} for side, (alpha, ambient) in sides.items()}
    result = hhobench.solve(spec, degree=0, diffusion=0.5, robin=robin, neumann=0, quantities={"u": "mean"})
    flow = 24 / (1 / coefficient + 2 + 1 / (3 * coefficient))
    assert result.boundary_flux["right"] == pytest.approx(flow, rel=1e-7, abs=0)
    assert result.boundary_flux["left"] == pytest.approx(-flow, rel=1e-7, abs=0)
    assert result.quantities["u"] == pytest.approx(20 - flow / coefficient - flow, rel=1e-7)


@pytest.mark.parametrize(("spec", "degree"), [("voronoi:4", 0), ("voronoi:4", 2), ("cartesian3d:2", 1)])
@pytest.mark.parametrize("choice", METHODS)
def test_polynomials_are_exact(spec, degree, choice):
    """The meshes are shaken, so that the 3D faces are warped."""
    mesh = shaken(spec)
    # Unknowns of degree k see only that part of c u.
    exact_to = degree + (choice in ({"method": "hho"}, {"method": "wg"}))
    problem = {"reaction": {"x < 0.5": 1e4}, "diffusion": 2, "neumann": "left", "degree": degree}
    problem["robin"] = {"right": {"coefficient": 7}, "top": {"coefficient": 1e5}}
    result = hhobench.solve(mesh, solution=polynomial(mesh.dimension, exact_to), **problem, **choice)
    assert result.error_l2 < 1e-10 and result.error_h1 < 1e-9


@pytest.mark.parametrize("size", [1e-30, 1e-12, 1e-6])
@pytest.mark.parametrize("term", ["reaction", "robin"])
def test_a_weak_term_alone_fixes_the_constant(term, size):
    def given(**data):
        if term == "reaction":
            return hhobench.solve("voronoi:8", reaction=size, neumann="left, right, top, bottom", **data)
        return hhobench.solve("voronoi:8", robin={"coefficient": size}, **data)

    result = given(source="1 + x", quantities={"u": "mean"})
    assert result.status == "converged" and not result.notes
    assert result.quantities["u"] == pytest.approx(1.5 / size / (1 if term == "reaction" else 4), rel=1e-6)

    smooth = "3 + exp(2*x)*sin(7*y)"
    floating = hhobench.solve("voronoi:8", solution=smooth, neumann="solution")
    assert given(solution=smooth).error_l2 == pytest.approx(floating.error_l2, rel=0.1)


def test_a_constant_that_the_data_leave_in_doubt_gets_a_note():
    problem = {"mesh": "random-voronoi2d:30", "degree": 0, "source": "sin(2*pi*x)", "neumann": 0}
    result = hhobench.solve(**problem, reaction=1e-9, quantities={"u": "mean"})
    (note,) = result.notes
    assert float(note.split()[-1][:-1]) == pytest.approx(abs(result.quantities["u"]), rel=0.5)
    assert not hhobench.solve(**problem, reaction=1).notes


def test_only_the_parts_without_absorption_float():
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
    mesh = hhobench.mesh_from_arrays(
        np.concatenate([square + np.array([2 * i, 0]) for i in range(3)]), np.arange(12).reshape(3, 4)
    )
    problem = {"reaction": {"x < 1": 4}, "robin": {"x == 3": {"coefficient": 2, "ambient": 7}}, "neumann": 0}
    result = hhobench.solve(mesh, source={"x < 1": 2}, **problem)
    assert result.solution([[0.3, 0.3], [2.3, 0.3], [4.3, 0.3]]) == pytest.approx([0.5, 7, 0], abs=1e-12)
    with pytest.raises(InputError, match=r"with cell 2 .* incompatible"):
        hhobench.solve(mesh, source=1, **problem)


ROBUST = [
    *({"reaction": c} for c in (1, 1e4, 1e8, "1e8*(x > 0.43)", f"1e8*({NOISE} < 0.02)")),
    {"reaction": 1e-6, "neumann": 0},
    *({"robin": {"coefficient": alpha, "ambient": "x"}} for alpha in (1e-6, 1e2, 1e6)),
    {"robin": {"x == 0 and y < 0.4": {"coefficient": 1e6}}, "neumann": 0},
]


@pytest.mark.parametrize(
    ("spec", "degree"),
    [("random-voronoi2d:2000", 2), ("graded2d:31", 1), ("reptile:6", 0), ("cartesian3d:9", 1)],
)
def test_the_multigrid_takes_at_most_fifteen_iterations(spec, degree):
    mesh = hhobench.load_mesh(spec)
    for problem in ROBUST:
        result = hhobench.solve(mesh, degree=degree, source="1 + x*y", **problem)
        assert result.status == "converged" and result.iterations <= 15, problem


def test_only_a_strong_reaction_that_jumps_leaves_the_agglomerates():
    spaces = [
        hhobench.solve("cartesian2d:32", source=1, reaction=c).settings["coarse_space"]
        for c in (1e8, "1e8*(1 + x)", f"1*({NOISE} < 0.1)", f"1e8*({NOISE} < 0.1)")
    ]
    assert spaces == ["constant", "constant", "constant", "cell"]


@pytest.mark.parametrize(
    "other", [{"solver": "scipy"}, {"preset": "published"}, {"coarse_space": "cell-vertex"}]
)
@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_other_solvers_give_the_same_answer(other, size):
    problem = {"source": "x", "reaction": f"{size}*(x > 0.5)", "robin": {"coefficient": size, "ambient": "y"}}
    ours, theirs = (hhobench.solve("cartesian2d:12", **problem, **each) for each in ({}, other))
    assert theirs.status == "converged"
    assert theirs.solution.flux(LINE) == pytest.approx(ours.solution.flux(LINE), abs=1e-6)
    assert theirs.solution(LINE) == pytest.approx(ours.solution(LINE), rel=1e-6, abs=1e-7)


def test_a_set_up_takes_a_new_ambient_value_but_no_new_coefficient():
    solver = hhobench.setup(
        "voronoi:6", robin={"coefficient": "a", "ambient": "b"}, constants={"a": 99, "b": 1}
    )
    assert solver.solve(constants={"b": 5}).solution(LINE) == pytest.approx(5)
    assert solver.solve(robin={"coefficient": "a", "ambient": -2}).solution(LINE) == pytest.approx(-2)
    for change in ({"constants": {"a": 3}}, {"robin": WALL}):
        with pytest.raises(InputError, match="call setup again"):
            solver.solve(**change)


def test_a_reaction_may_be_a_table_an_array_a_field_or_a_function():
    by_cell = np.tile([5.0, 5, 0, 0], 4)
    forms = [{"x < 0.5": 5}, by_cell, "c", lambda x, y: 5 * (x < 0.5)]
    values = [
        hhobench.solve("cartesian2d:4", source=1, reaction=form, fields={"c": by_cell}).solution(LINE)
        for form in (*forms, None)
    ]
    assert np.ptp(values[:-1], axis=0).max() < 1e-14 and (values[0] < values[-1]).all()


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"reaction": -1}, "reaction is negative: it is -1"),
        ({"reaction": {"x < 0.5": "y - 0.5"}}, r"reaction\['x < 0.5'\] is negative.* in cell"),
        ({"reaction": -np.ones(16)}, "reaction is negative"),
        ({"reaction": "x - 0.1", "coefficients": "pointwise"}, "reaction is negative"),
        ({"robin": {"left": {"coefficient": -1}}}, r"coefficient of robin\['left'\] is negative"),
        ({"robin": {"left": {"coefficient": "y - 0.5"}}}, r"robin\['left'\] is negative.* at \(0, "),
        ({"robin": {"left": WALL}, "dirichlet": {"x == 0": 1}}, r"dirichlet.* and robin.* both claim 4"),
        ({"robin": {"left": WALL}, "neumann": "left"}, r"neumann.* and robin.* both claim 4"),
        ({"robin": {"left": WALL, "y < 0.5": {"coefficient": 3}}}, r"robin.* and robin.* both claim 2"),
        ({"robin": WALL, "neumann": 0}, "both claim the whole boundary"),
        ({"robin": {"left": {"ambient": 1}}}, "needs a coefficient"),
        ({"robin": {"left": {"coeficient": 1}}}, "Did you mean 'coefficient'"),
        ({"robin": {"left": WALL}, "solution": "x"}, r"robin\['left'\] contradicts solution"),
        ({"robin": {"coefficient": 0}, "source": 1}, "incompatible"),
    ],
)
def test_refusals(problem, message):
    with pytest.raises(InputError, match=message):
        hhobench.solve("cartesian2d:4", **problem)
