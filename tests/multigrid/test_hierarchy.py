from dataclasses import replace

import numpy as np
import pytest

import hhobench
from hhobench.geometry.agglomeration.graph import split_apart
from hhobench.multigrid import hierarchy
from tests.support import finest_of


def agglomerates(mesh, **problem):
    finest, equation = finest_of(mesh, **problem)
    built = hierarchy.build_hierarchy(mesh, finest, equation, "auto")
    return built.agglomerates(finest), finest.centres[np.argsort(finest.mesh_cells)], built.notes


@pytest.mark.parametrize(
    "spec", ["random-voronoi2d:3000", "random-voronoi3d:2000", "reptile:4", "cartesian3d:7"]
)
def test_agglomerates_are_connected_nested_and_the_same_every_time(spec):
    mesh = hhobench.load_mesh(spec)
    levels = agglomerates(mesh)[0]
    finer = np.arange(mesh.n_cells)
    for labels in levels:
        assert split_apart(mesh, labels, np.zeros_like(labels)).max() == labels.max()
        assert len(np.unique(np.column_stack([finer, labels]), axis=0)) == finer.max() + 1
        finer = labels
    assert 0.7 < mesh.n_cells / (levels[0].max() + 1) / 2**mesh.dimension < 2.9
    assert finer.max() < 16
    np.testing.assert_array_equal(levels, agglomerates(mesh)[0])


def test_tags_and_jumps_are_kept_apart_but_a_smooth_coefficient_is_not():
    mesh = hhobench.load_mesh("voronoi:30")
    plain, centres, _ = agglomerates(mesh)
    inside = np.linalg.norm(centres[:, :2] - 0.5, axis=1) < 0.3
    tagged = replace(mesh, cell_tags={"disc": np.flatnonzero(inside)})
    for levels in (agglomerates(tagged)[0], agglomerates(mesh, diffusion=1.0 + inside)[0]):
        assert all(not set(labels[inside]) & set(labels[~inside]) for labels in levels)
    assert set(plain[1][inside]) & set(plain[1][~inside])
    np.testing.assert_array_equal(agglomerates(mesh, diffusion="exp(5*x)")[0], plain)


def test_materials_that_would_stop_a_large_mesh_coarsening_are_mixed_with_a_note(monkeypatch):
    monkeypatch.setattr(hierarchy, "_LARGEST_STALLED", {2: 100})
    levels, _, notes = agglomerates(
        hhobench.load_mesh("cartesian2d:32"), diffusion="1 + 99*mod(floor(16*x) + floor(16*y), 2)"
    )
    assert levels[-1].max() < 16
    assert "mix from level 3" in notes[0]


@pytest.mark.parametrize("spec", ["cartesian2d:73", "random-voronoi2d:5003"])
@pytest.mark.parametrize(("share", "contrast", "most"), [(0.05, 1.2, 9), (0.05, 9, 17), (0.5, 9, 17)])
def test_fine_grained_materials_of_mild_contrast_mix_and_converge_fast(spec, share, contrast, most):
    mesh = hhobench.load_mesh(spec)
    diffusion = np.where(np.random.default_rng(0).random(mesh.n_cells) < share, contrast, 1.0)
    result = hhobench.solve(mesh, degree=0, diffusion=diffusion, source=1)
    assert result.status == "converged" and result.iterations <= most
    assert any("mix from level 2" in note for note in result.notes)


def test_many_inclusions_stay_apart_if_they_differ_much_and_mix_if_only_their_tag_does():
    mesh = hhobench.load_mesh("cartesian2d:40")
    _, centres, _ = agglomerates(mesh)
    inside = (np.floor(20 * centres[:, :2]) % 2 == 0).all(axis=1)
    stretched = np.where(inside[:, None, None], np.diag([1.99, 0.01]), np.eye(2))
    for diffusion in (1 + 10.0 * inside, stretched):
        levels, _, notes = agglomerates(mesh, diffusion=diffusion)
        assert not notes and not set(levels[1][inside]) & set(levels[1][~inside])
    levels, _, notes = agglomerates(replace(mesh, cell_tags={"grains": np.flatnonzero(inside)}))
    assert "mix from level 2" in notes[0]
    np.testing.assert_array_equal(levels, agglomerates(mesh)[0])


@pytest.mark.parametrize(("spec", "side"), [("cartesian2d:45", 22), ("cartesian2d:257", 128)])
def test_a_grid_of_odd_size_gets_a_grid_of_agglomerates(spec, side):
    solver = hhobench.setup(spec, degree=1, levels=2)
    assert solver.agglomerates[0].max() + 1 == side**2
    assert solver.matrix(2).shape[0] == 2 * side * (side - 1)


@pytest.mark.parametrize("degree", [0, 1])
def test_low_degrees_merge_eight_cells_of_a_large_mesh_and_their_settings_repeat_that(degree):
    first = hhobench.solve("cartesian2d:144", degree=degree)
    assert first.cells[1] * 8 == first.cells[0]
    assert first.iterations <= 7
    assert (
        hhobench.solve("cartesian2d:144", degree=degree, **first.settings).residual_history
        == first.residual_history
    )
