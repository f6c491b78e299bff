"""The values at points, and the mean, least and greatest values, from Python to a dataset."""

import json

import numpy as np
import pytest

import hhobench
from hhobench.cli import main
from hhobench.equations.quantities import measure_quantities
from tests.support import finest_of

ASKED = {"tip": [1, 0.25], "avg": "mean", "hot": "max", "cold": "min"}


@pytest.mark.parametrize("spec", ["cartesian2d:3", "voronoi:5", "reptile:2"])
def test_they_are_exact_for_a_polynomial_with_its_peak_between_the_nodes(spec):
    mesh = hhobench.load_mesh(spec)
    (a, b), (p, q) = mesh.points.max(axis=0), (0.41, 0.23)
    found = hhobench.solve(mesh, solution=f"2 - (x - {p})^2 - (y - {q})^2", quantities=ASKED).quantities
    squares = ((a - p) ** 3 + p**3) / (3 * a) + ((b - q) ** 3 + q**3) / (3 * b)
    exact = {
        "tip": 2 - 0.59**2 - 0.02**2,
        "avg": 2 - squares,
        "hot": 2,
        "cold": 2 - (a - p) ** 2 - (b - q) ** 2,
    }
    assert found == pytest.approx(exact, abs=1e-10)


def test_a_peak_on_the_boundary_in_3d():
    asked = {"hot": "max", "avg": "mean", "corner": (0, 0, 0)}
    result = hhobench.solve("random-voronoi3d:20", solution="z - (x - 0.3)^2 - (y - 0.5)^2", quantities=asked)
    assert result.quantities == pytest.approx(
        {"hot": 1, "avg": 0.5 - 0.37 / 3 - 1 / 12, "corner": -0.34}, abs=1e-9
    )


@pytest.mark.parametrize("seed", range(3))
def test_no_sample_lies_beyond_the_extremes(seed):
    random = np.random.default_rng(seed)
    a, b = random.uniform(5, 25, 2)
    result = hhobench.solve(
        "random-voronoi2d:400", degree=2, source=f"sin({a}*x)*cos({b}*y)", quantities=ASKED
    )
    samples, found = result.solution(random.random((20_000, 2))), result.quantities
    assert found["cold"] <= samples.min() < 0.98 * found["cold"]
    assert found["hot"] >= samples.max() > 0.98 * found["hot"]


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"far": [2, 2]}, r"far, at \(2, 2\), is outside the mesh"),
        ({"p": [0, 0, 0]}, "has 3 coordinates, and the mesh is 2D"),
        ({"p": [0, float("nan")]}, "must be a point"),
        ({"p": "maximum"}, "Choose from mean, min, max"),
        ({"a b": "max"}, "is not a name"),
        (["max"], "must be a table"),
    ],
)
def test_refusals(asked, message):
    with pytest.raises(hhobench.InputError, match=message):
        hhobench.setup("cartesian2d:2", quantities=asked)


def test_the_command_prints_them_with_the_outflows(capsys):
    """u = 1 - x / 2."""
    flags = [
        "solve",
        "cartesian2d:4",
        "--dirichlet",
        "{left = 1}",
        "--quantities",
        '{tip = [1, 0.2], avg = "mean"}',
    ]
    flags += ["--robin", "{right = {coefficient = 1, ambient = 0}}"]
    assert main([*flags, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["quantities"] == pytest.approx({"tip": 0.5, "avg": 0.75})
    assert result["boundary_flux"] == pytest.approx({"left": -0.5, "right": 0.5, "bottom": 0, "top": 0})
    assert main(flags) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "quantity avg 0.75 " in text and "outflow left -0.5, right 0.5, bottom 0, top 0" in text


def test_a_sweep_makes_them_variables(tmp_path):
    pipeline = tmp_path / "wall.toml"
    pipeline.write_text(
        """
        [[cases]]
        mesh = "cartesian2d:4"
        constants = {alpha = [1, 3]}
        dirichlet = {left = 1}
        robin = {right = {coefficient = "alpha", ambient = 0}}
        quantities = {tip = [1, 0.2], hot = "max"}
        """
    )
    results = hhobench.run(pipeline, store=tmp_path / "store.zarr").squeeze().sel(alpha=[1, 3])
    assert results.tip.values == pytest.approx([1 / 2, 1 / 4]) and results.hot.values == pytest.approx(1)
    assert results.boundary_flux.sel(tag="right").values == pytest.approx([1 / 2, 3 / 4])


def test_a_vector_gives_its_components_and_the_extremes_of_its_length():
    level = finest_of(hhobench.load_mesh("voronoi:4"))[0]
    found = measure_quantities(level, 1, lambda points, _cells: (points + 1) * [3, -4], ASKED)
    exact = {"tip_x": 6, "tip_y": -5, "avg_x": 4.5, "avg_y": -6, "hot": 10, "cold": 5}
    assert found == pytest.approx(exact)
