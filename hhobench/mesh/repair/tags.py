"""Turning the tags of elements into tags of cells and faces."""

import numpy as np

from hhobench.mesh.elements import Elements
from hhobench.mesh.repair.loops import Hashes, Loops, node_set_hashes
from hhobench.mesh.repair.state import RepairState
from hhobench.runtime.arrays import Indices, offsets_of, take_lists


def _sorted_distinct(numbers: Indices) -> Indices:
    """The distinct non-negative numbers, in ascending order."""
    numbers = np.sort(numbers[numbers >= 0]).astype(np.int32)
    return numbers[np.diff(numbers, prepend=-1) > 0]


def cell_tags(given: Elements, cell_numbers: Indices) -> dict[str, Indices]:
    groups = {tag: _sorted_distinct(cell_numbers[members]) for tag, members in given.tags.items()}
    return {tag: cells for tag, cells in groups.items() if len(cells)}


def face_tags(
    state: RepairState, given: Elements, markers: Loops, keys: Hashes, origins: Indices, numbers: Indices
) -> dict[str, Indices]:
    """Tag each face that has the same nodes as a tagged element, or is a piece of such a face.

    `markers` are the elements one dimension below the cells. `keys` are the `node_set_hashes` of the faces before
    any was split. Face i of the repaired cells is a piece of face `origins[i]`, and is face `numbers[i]` of the
    mesh.
    """
    order, wanted = np.argsort(keys), node_set_hashes(markers)
    matches = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    origin_of = np.full(given.count, -2)
    origin_of[markers.cells] = np.where(keys[matches] == wanted, matches, -1)
    offsets = offsets_of(np.bincount(origins, minlength=len(keys)))
    pieces = numbers[np.argsort(origins, kind="stable")]
    groups = {}
    for tag, members in given.tags.items():
        found = origin_of[members]
        state.report(
            (found == -1).sum(), "element", f"Ignored {{}} of the tag {tag!r}: no cell has such a face."
        )
        faces = _sorted_distinct(pieces[take_lists(offsets, found[found >= 0])[1]])
        if len(faces):
            groups[tag] = faces
    return groups
