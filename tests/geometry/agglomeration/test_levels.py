"""The properties of every named agglomeration, and those of each one."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from hhobench.errors import NotApplicable
from hhobench.geometry.agglomeration.graph import cell_boxes, split_apart
from hhobench.geometry.agglomeration.linkage import linkage
from hhobench.geometry.agglomeration.metis import metis
from hhobench.geometry.agglomeration.structured import blocks, tiles
from hhobench.mesh.load import load_mesh

GRIDS = ["cartesian2d:1", "cartesian2d:2", "cartesian2d:3", "cartesian2d:13", "cartesian3d:6"]
CASES = [
    *[(blocks, name) for name in GRIDS],
    *[(tiles, name) for name in ("reptile:0", "reptile:3")],
    *[(method, name) for method in (linkage, metis) for name in (*GRIDS, "reptile:3", "voronoi:14")],
]


def one_region(mesh):
    return np.zeros(mesh.n_cells, np.int32)


def centres(mesh):
    return sum(cell_boxes(mesh)) / 2


def sizes(levels):
    return [labels.max() + 1 for labels in levels]


def flood(mesh, labels):
    """The lowest cell that each cell reaches without leaving its agglomerate."""
    pairs = [(a, b) for a, b in mesh.face_cells.tolist() if b >= 0 and labels[a] == labels[b]]
    lowest = list(range(mesh.n_cells))
    while any(lowest[a] != lowest[b] for a, b in pairs):
        for a, b in pairs:
            lowest[a] = lowest[b] = min(lowest[a], lowest[b])
    return lowest


@pytest.mark.parametrize("pattern", ["uniform", "stripes", "random"])
@pytest.mark.parametrize(("method", "name"), CASES)
def test_levels_are_nested_connected_and_inside_one_region(method, name, pattern):
    mesh = load_mesh(name)
    regions = {
        "uniform": one_region(mesh),
        "stripes": (centres(mesh).sum(axis=1) // 0.43 % 2).astype(np.int32),
        "random": np.random.default_rng(0).integers(2, size=mesh.n_cells, dtype=np.int32),
    }[pattern]
    levels = method(mesh, regions)
    assert levels or mesh.n_cells < 10
    finer = np.arange(mesh.n_cells)
    for labels, again in zip(levels, method(mesh, regions), strict=True):
        count = labels.max() + 1
        assert labels.dtype == np.int32
        assert np.array_equal(labels, again)
        assert set(labels) == set(range(count))
        assert 2 <= count <= finer.max()
        assert len(set(zip(finer, labels, strict=True))) == finer.max() + 1
        assert len(set(zip(regions, labels, strict=True))) == count
        assert len(set(flood(mesh, labels))) == count
        finer = labels


def test_split_apart_separates_pieces_that_touch_at_a_corner():
    mesh = load_mesh("cartesian2d:4")
    chequers = (centres(mesh) // 0.5).sum(axis=1).astype(int) % 2
    assert np.bincount(split_apart(mesh, chequers, one_region(mesh))).tolist() == [4, 4, 4, 4]


@pytest.mark.parametrize(("name", "expected"), [("cartesian2d:16", [64, 16, 4]), ("cartesian3d:8", [64, 8])])
def test_blocks_are_cubes_on_a_shuffled_graded_grid(name, expected):
    grid = load_mesh(name)
    order = np.random.default_rng(0).permutation(grid.n_cells).astype(np.int32)
    face_cells = np.where(grid.face_cells < 0, -1, order[grid.face_cells])
    shuffled = replace(grid, face_cells=face_cells, family="")
    levels = blocks(replace(shuffled, points=1e3 + grid.points**3), one_region(grid))
    assert sizes(levels) == expected
    for labels, count in zip(levels, expected, strict=True):
        cubes = np.floor(centres(shuffled) * round(count ** (1 / grid.dimension)))
        assert len(np.unique(np.column_stack([cubes, labels]), axis=0)) == count


def test_blocks_leave_no_slivers_on_odd_grids():
    mesh = load_mesh("cartesian2d:33")
    for labels in blocks(mesh, one_region(mesh)):
        assert np.bincount(labels).max() <= 2.25 * np.bincount(labels).min()


def test_tiles_are_the_coarser_rep_tiles():
    mesh = load_mesh("reptile:3")
    levels = tiles(mesh, one_region(mesh))
    assert sizes(levels) == [32, 8, 2]
    low, _ = cell_boxes(mesh)
    assert np.allclose(
        [low[levels[0] == tile].min(axis=0) for tile in range(32)], cell_boxes(load_mesh("reptile:2"))[0]
    )


@pytest.mark.parametrize(("method", "name"), [(blocks, "reptile:2"), (tiles, "cartesian2d:4")])
def test_structured_agglomerations_refuse_other_meshes(method, name):
    mesh = load_mesh(name)
    with pytest.raises(NotApplicable, match=method.__name__):
        method(mesh, one_region(mesh))


@pytest.mark.parametrize("name", ["voronoi:40", "cartesian3d:13"])
def test_metis_merges_about_two_cells_along_each_axis(name):
    mesh = load_mesh(name)
    counts = np.array([mesh.n_cells, *sizes(metis(mesh, one_region(mesh)))])
    assert counts[-1] <= 2**mesh.dimension
    assert np.allclose(np.log2(counts[:-1] / counts[1:]), mesh.dimension, atol=0.6)


def test_metis_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    mesh = load_mesh("cartesian2d:4")
    with pytest.raises(NotApplicable, match="pip install pymetis"):
        metis(mesh, one_region(mesh))
