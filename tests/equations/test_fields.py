"""Sources by cell, gradients, and quantities of any field."""

import numpy as np
import pytest

import hhobench
from hhobench.mesh.messages import tags_once
from hhobench.report.terminal.result import result_text


@pytest.mark.parametrize("equation", ["diffusion", "elasticity", "stokes"])
def test_a_source_by_cell_is_in_the_order_of_the_mesh(equation):
    mesh, is_vector = hhobench.load_mesh("voronoi:5"), equation != "diffusion"
    centres = hhobench.solve(mesh).solution.centres
    array = np.where(centres[:, 0] < 0.47, 2.0, 0.0)
    expected = hhobench.solve(
        mesh, equation=equation, source={"x < 0.47": [0, 2] if is_vector else 2}
    ).solution
    rows = np.outer(array, [0, 1]) if is_vector else array
    for source in (rows, rows.tolist(), {"default": rows}, *[[0, array]] * is_vector):
        found = hhobench.solve(mesh, equation=equation, source=source).solution
        assert found(centres) == pytest.approx(expected(centres), abs=1e-9)
    with pytest.raises(hhobench.InputError, match=f"has 7 values for {mesh.n_cells} cells"):
        hhobench.solve(mesh, equation=equation, source=rows[:7])


def test_gradients():
    x, y = (points := np.random.default_rng(0).random((5, 4, 2))).transpose(2, 0, 1)
    u = hhobench.solve("voronoi:3", solution="x*y + y*y", diffusion=[[2, 1], [1, 3]]).solution
    assert u.gradient(points) == pytest.approx(np.stack([y, x + 2 * y], axis=2), abs=1e-7)
    assert np.isnan(u.gradient([2, 2])).all()
    u = hhobench.solve("voronoi:3", equation="elasticity", solution="[x*y, 3*x]").solution
    exact = np.array([[y, x], [3 + 0 * x, 0 * x]]).transpose(2, 3, 0, 1)
    assert u.gradient(points) == pytest.approx(exact, abs=1e-7)


def test_quantities_of_the_fields_of_a_bent_plate():
    asked = {
        "top": "max von_mises",
        "least": "min stress_xx",
        "mean": " Mean  Von_Mises",
        "sag": "min displacement_y",
    }
    bent = {"equation": "elasticity", "plane": "stress", "poisson": 0, "solution": "[x*(y - 2), -x*x/2]"}
    found = hhobench.solve("voronoi:4", quantities=asked, **bent).quantities
    assert found == pytest.approx({"top": 2, "least": -2, "mean": 1.5, "sag": -0.5}, rel=1e-6)


def test_a_flux_has_the_pointwise_coefficient_and_a_mean_for_each_component():
    asked = {"most": "max flux", "net": "mean flux", "error": "max error"}
    result = hhobench.solve(
        "voronoi:4", diffusion="1 + y", coefficients="pointwise", solution="x", quantities=asked
    )
    assert result.quantities == pytest.approx({"most": 2, "net_x": -1.5, "net_y": 0, "error": 0}, abs=1e-7)


@pytest.mark.parametrize(
    ("equation", "asked", "message"),
    [
        ("diffusion", "max von_mises", "no field 'von_mises'"),
        ("diffusion", "max error", "no field 'error'"),
        ("elasticity", "max stress", "a tensor. Name a component, as stress_xx"),
        ("stokes", "min velocity_z", "no field 'velocity_z'"),
    ],
)
def test_unknown_fields_are_refused(equation, asked, message):
    with pytest.raises(hhobench.InputError, match=message):
        hhobench.solve("cartesian2d:2", equation=equation, source=0, quantities={"q": asked})


def test_a_named_tag_is_printed_once():
    fluxes = {"1": 2.5, "2": 0.0, "3": -2.5, "inlet": 2.5, "wall": 0.0}
    assert "3 -2.5, inlet 2.5, wall 0\n" in result_text(
        hhobench.Result("converged", boundary_flux=fluxes, threads=1)
    )
    assert tags_once(fluxes) == ["3", "inlet", "wall"]
    assert tags_once(fluxes | {"4": 0.0}) == ["2", "3", "inlet", "wall", "4"]
