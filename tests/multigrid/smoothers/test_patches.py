from collections import Counter

import numpy as np
import pytest

from hhobench import load_mesh
from hhobench.multigrid.smoothers.patches import PATCHES
from tests.support import levels_of


def sizes(level, kind):
    return Counter(np.diff(PATCHES[kind](level).offsets).tolist())


def test_vertex_patches_of_squares_are_the_same_on_every_level():
    for level, n in zip(levels_of(load_mesh("cartesian2d:16"), "blocks"), (16, 8, 4, 2), strict=True):
        assert sizes(level, "vertex") == {4: (n - 1) ** 2, 1: 4 * (n - 1)}


def test_edge_and_vertex_patches_of_agglomerated_cubes():
    level = levels_of(load_mesh("cartesian3d:8"), "blocks")[1]
    # On the boundary an edge is all that two cells' boundary faces share, even round a corner of the cube.
    assert sizes(level, "edge") == {4: 3 * 4 * 9, 1: 6 * 2 * 3 * 4 - 12 * 3}
    assert sizes(level, "vertex") == {12: 27, 4: 6 * 9}


@pytest.mark.parametrize("kind", ["face", "cell", "vertex"])
def test_a_face_with_no_vertex_is_still_covered(kind):
    island = np.zeros(25, int)
    island[12] = 1
    level = levels_of(load_mesh("cartesian2d:5"), island)[1]
    assert set(PATCHES[kind](level).faces) == {0}
