"""From groups of elements to groups of cells and faces."""

import numpy as np

from hhobench.mesh.elements import Elements
from hhobench.mesh.repair.loops import Hashes, Loops, keys_of
from hhobench.mesh.repair.state import RepairState
from hhobench.runtime.arrays import Indices, offsets_of, take_lists


def _found(numbers: Indices) -> Indices:
    numbers = np.sort(numbers[numbers >= 0]).astype(np.int32)
    return numbers[np.diff(numbers, prepend=-1) > 0]


def cell_tags(given: Elements, cell_numbers: Indices) -> dict[str, Indices]:
    groups = {tag: _found(cell_numbers[members]) for tag, members in given.tags.items()}
    return {tag: cells for tag, cells in groups.items() if len(cells)}


def face_tags(
    state: RepairState, given: Elements, markers: Loops, keys: Hashes, origins: Indices, numbers: Indices
) -> dict[str, Indices]:
    """Tag the faces that have the nodes of a tagged element, or were cut from one that had.

    `markers` are the elements one dimension below the cells, and `keys` belong to the faces before any was cut.
    The face of a cell that began as `origins[i]` is now face `numbers[i]` of the mesh.
    """
    order, wanted = np.argsort(keys), keys_of(markers)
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
        faces = _found(pieces[take_lists(offsets, found[found >= 0])[1]])
        if len(faces):
            groups[tag] = faces
    return groups
