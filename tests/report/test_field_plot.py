"""Each pixel of a picture is the field at that point."""

import numpy as np
import pytest
from matplotlib.colors import LogNorm, Normalize, SymLogNorm

import hhobench
from hhobench.cli import main
from hhobench.report.pictures import views
from tests.report.made_up import Shear


@pytest.fixture(autouse=True)
def few_pixels(monkeypatch):
    monkeypatch.setattr(views, "_PIXELS", {2: 1600, 3: 1600})


def pictures(figure):
    """For each title: the coordinates to the right and upwards, and the values."""
    found = {}
    for axes in figure.axes:
        (image,) = axes.images
        values, (left, right, bottom, top) = image.get_array().filled(np.nan), image.get_extent()
        rows, columns = (np.indices(values.shape) + 0.5) / np.reshape(values.shape, (2, 1, 1))
        assert image.origin == "lower"
        found[" ".join(axes.get_title().split())] = (
            left + columns * (right - left),
            bottom + rows * (top - bottom),
            values,
        )
    return found


def test_the_solution_the_error_and_a_constant_coefficient_in_a_domain_with_a_corner():
    mesh = hhobench.mesh_from_arrays(
        [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1], [0, 2], [1, 2]],
        [[0, 1, 4, 3], [1, 2, 5, 4], [3, 4, 7, 6]],
    )
    figure = hhobench.plot_solution(hhobench.solve(mesh, solution="x*x + 2*y", diffusion=3))
    found = pictures(figure)
    assert list(found) == ["u", "flux, magnitude", "error"] and "diffusion = 3 " in figure.texts[0].get_text()
    x, y, u = found["u"]
    outside = np.where((x > 1) & (y > 1), np.nan, 0)
    np.testing.assert_allclose(u, x * x + 2 * y + outside, atol=1e-9)
    np.testing.assert_allclose(found["flux, magnitude"][2], 6 * np.hypot(x, 1) + outside, atol=1e-9)
    np.testing.assert_allclose(found["error"][2], outside, atol=1e-9)


def test_slices_and_a_coefficient_on_a_plane_of_faces():
    result = hhobench.solve("box:2x2x2:1x2x3", solution="x + 10*y + 100*z")
    found = pictures(hhobench.plot_solution(result, "u", slices={"z": 3, "x": [0.2]}))
    x, y, u = found["u at z = 3"]
    np.testing.assert_allclose(u, x + 10 * y + 300, rtol=1e-6)
    y, z, u = found["u at x = 0.2"]
    np.testing.assert_allclose(u, 0.2 + 10 * y + 100 * z, rtol=1e-6)
    layered = hhobench.solve("cartesian3d:2", source=1, diffusion="1e4 if z > 0.5 else 1")
    figure = hhobench.plot_solution(layered, ["diffusion"])
    found = pictures(figure)
    assert (found["diffusion at z = 0.5"][2] == 1e4).all() and isinstance(
        figure.axes[0].images[0].norm, LogNorm
    )
    _, z, values = found["diffusion at y = 0.5"]
    np.testing.assert_array_equal(values, np.where(z > 0.5, 1e4, 1))
    for fields, slices, message in (
        ("error", None, "needs an exact solution"),
        ("flux_w", None, "no field 'flux_w'"),
        ("u", "z=2", "z is from 0 to 1"),
        ("u", "w=0", "A slice is written"),
    ):
        with pytest.raises(hhobench.InputError, match=message):
            hhobench.plot_solution(layered, fields, slices=slices)


def test_vectors_and_tensors_of_any_equation():
    result = hhobench.Result("not_converged", solution=Shear("cartesian2d:2"))
    figure = hhobench.plot_solution(result)
    (x, y, size), (_, _, norm) = pictures(figure).values()
    np.testing.assert_allclose([size, norm], [np.hypot(y, 2 * x), np.sqrt(x * x + 34)])
    assert figure.texts[0].get_text() == "The solver did not converge. μ = 0.5 at every point shown."
    arrows = figure.axes[0].collections[-1]
    np.testing.assert_allclose(np.arctan2(arrows.V, arrows.U), np.arctan2(-2 * arrows.X, arrows.Y))
    found = pictures(hhobench.plot_solution(result, "displacement_y, stress_xx"))
    np.testing.assert_allclose(found["displacement, y component"][2], -2 * x)
    np.testing.assert_allclose(found["stress, xx component"][2], x)


@pytest.mark.parametrize(
    ("size", "shape", "note"),
    [
        ("2.2x0.41", 0.41 / 2.2, []),
        ("1x20", 20, []),
        ("100x1", 0.25, ["Not to scale: y is stretched 25 times."]),
        ("1x100", 2.5, ["Not to scale: x is stretched 40 times."]),
    ],
)
def test_only_a_very_thin_domain_is_stretched_and_says_so(size, shape, note):
    figure = hhobench.plot_solution(hhobench.solve(f"box:2x2:{size}", solution="x + y"), "u")
    assert figure.axes[0].get_box_aspect() == pytest.approx(shape)
    assert [text.get_text() for text in figure.texts] == note


def test_the_user_chooses_the_colour_scale():
    result = hhobench.solve("cartesian2d:2", diffusion="1e4 if x > 0.5 else 1", dirichlet="1 + y")

    def norms(scale):
        figure = hhobench.plot_solution(result, "u,diffusion,flux_y", colour_scale=scale)
        return [type(axes.images[0].norm) for axes in figure.axes]

    assert norms(None) == [Normalize, LogNorm, Normalize]
    assert norms("linear") == [Normalize] * 3
    assert norms("log") == [LogNorm, LogNorm, SymLogNorm]


@pytest.mark.parametrize(("deformed", "factor"), [(20, 20), (True, 50)])
def test_a_deformed_shape_moves_each_pixel_and_edge_by_its_displacement(deformed, factor):
    result = hhobench.solve("cartesian2d:2", equation="elasticity", solution="[2e-3*y, -1e-3*x]")
    figure = hhobench.plot_solution(result, "displacement", deformed=deformed)
    pixels, edges = figure.axes[0].collections
    back = np.linalg.inv(np.eye(2) + factor * np.array([[0, 2e-3], [-1e-3, 0]])).T
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 41)] * 2), axis=2)
    np.testing.assert_allclose(np.asarray(pixels.get_coordinates()) @ back, grid, atol=1e-8)
    ends = np.array(edges.get_segments())[:, [0, -1]] @ back
    np.testing.assert_allclose(
        ends.reshape(-1, 2), result.solution.mesh.points[result.solution.mesh.face_nodes], atol=1e-8
    )
    assert f"Deformed by {factor} times" in figure.texts[0].get_text()


def test_a_flow_is_pictured_by_its_velocity_and_its_pressure():
    result = hhobench.solve("cartesian2d:2", equation="stokes", dirichlet={"top": [1, 0], "default": 0})
    assert list(pictures(hhobench.plot_solution(result))) == ["velocity, magnitude", "pressure"]
    with pytest.raises(hhobench.InputError, match="needs a displacement"):
        hhobench.plot_solution(result, deformed=True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--slices z=1", "needs --plot"),
        ("--deformed", "needs --plot"),
        ("--plot u.png --deformed", "needs a displacement"),
        ("--plot u.png --deformed big", "a positive factor"),
        ("--plot u.png --colour-scale cubic", "linear or log"),
        ("--plot u.vtu", "must end in"),
        ("--plot u.png --width 1mm", "width must be"),
        ("--plot u.png --slices z=0", "for a 3D mesh"),
    ],
)
def test_bad_flags(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    assert main(["solve", "cartesian2d:2", *flags.split()]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())
