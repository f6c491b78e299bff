"""An exact solution with a strong singularity poses the same problem as its data do."""

import pytest

import hhobench
from benchmarks.targets.adaptive_figures import problem
from hhobench import InputError


@pytest.mark.parametrize(
    "name", ["quadrants", *(pytest.param(name, marks=pytest.mark.slow) for name in ("solid", "flow"))]
)
def test_interfaces_that_meet_at_a_singularity_get_no_load(name):
    case, points = problem(name) | {"threads": 1}, [[0.3, 0.2], [-0.1, -0.9]]
    derived, exact = hhobench.solve(**case), case.pop("solution")
    case.pop("pressure", None)
    given = hhobench.solve(**case, source=0, dirichlet=exact)
    assert derived.solution(points) == pytest.approx(given.solution(points), rel=1e-5)
    assert derived.error_estimate == pytest.approx(given.error_estimate, rel=1e-5)


def test_a_singular_flux_is_derived_whole():
    """The outflow of r^0.1 sin(θ / 10) through y = 0 is 0.1 x^-0.9, whose integral is 1."""
    solution = "(x^2 + y^2)^0.05 * sin(atan2(y, x)/10)"
    result = hhobench.solve("cartesian2d:2", solution=solution, neumann="bottom", threads=1)
    assert result.boundary_flux["bottom"] == pytest.approx(1, rel=3e-3)


def test_a_pressure_may_have_a_pole_whose_square_has_an_integral():
    case = {"equation": "stokes", "solution": ["y", "x"], "threads": 1}
    coarse, fine = (
        hhobench.solve(f"quadrants:{n}", pressure="(x^2 + y^2)^-0.25", **case).error_pressure for n in (2, 8)
    )
    assert coarse / fine == pytest.approx(2, rel=0.02)
    with pytest.raises(InputError, match=r"pressure is not square-integrable at \(0, 0\)"):
        hhobench.solve("quadrants:2", pressure="x / (x^2 + y^2)", **case)
