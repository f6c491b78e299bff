import numpy as np
import pytest

from hhobench.errors import InputError
from hhobench.geometry.agglomeration.labels import user_labels
from hhobench.mesh.load import load_mesh

CELLS = np.arange(16)


def levels_of(labels):
    regions = (CELLS % 2).astype(np.int32)
    return [level.tolist() for level in user_labels(load_mesh("cartesian2d:4"), regions, labels)]


@pytest.mark.parametrize(
    "labels", [CELLS % 5, (CELLS % 5).tolist(), [CELLS % 5], CELLS % 5 * 10**12 - 7, CELLS % 5 * 1.0]
)
def test_disconnected_agglomerates_that_cross_regions_stay_as_given(labels):
    assert levels_of(labels) == [(CELLS % 5).tolist()]


@pytest.mark.parametrize(
    "labels",
    [
        [CELLS // 4, CELLS // 8],
        np.array([CELLS // 4, CELLS // 8]),
        (CELLS // 4 * 3 + 1, [5, 5, 9, 9]),
        [CELLS // 4, [0, 0, 1, 1], [0, 0]],
    ],
)
def test_a_level_is_given_by_mesh_cell_or_by_cell_of_the_level_before(labels):
    assert levels_of(labels) == [(CELLS // 4).tolist(), (CELLS // 8).tolist()]


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (CELLS[1:], "15 labels for level 2.*16 cells"),
        ([CELLS // 4, [0, 0, 1]], "3 labels for level 3.*4 cells of level 2"),
        ([CELLS // 4, CELLS // 6], "not nested: cells 4 and 6"),
        ([CELLS // 8, CELLS // 4], "not nested"),
        (CELLS, "merges no cells on level 2"),
        (CELLS / 3, "whole numbers"),
        (np.full(16, np.nan), "whole numbers"),
        (["a"] * 16, "whole numbers"),
        ([0, [1, 2]], "whole numbers"),
        ([], "array of integer labels"),
        ({"a": 1}, "array of integer labels"),
    ],
)
def test_bad_labels_are_refused_with_the_cause(labels, cause):
    with pytest.raises(InputError, match=cause):
        levels_of(labels)
