"""Finding the cracks and inner walls of no thickness that a file marks, so that they are not joined."""

from typing import NamedTuple

import numpy as np

from hhobench.linalg.components import components
from hhobench.mesh.elements import Elements
from hhobench.mesh.repair.loops import Hashes, Loops, node_set_hashes, positions_in, runs_of, splitmix64
from hhobench.mesh.repair.state import RepairState
from hhobench.mesh.repair.tags import COLLAPSED, Markers, faces_of_cells
from hhobench.runtime.arrays import Flags, Indices


def _side_hashes(cells: Indices) -> Hashes:
    return splitmix64(splitmix64(cells))


class Cracks(NamedTuple):
    """The faces that stay open. Their two sides have the same nodes once nodes are merged, but different cells."""

    keys: Hashes  # the `node_set_hashes` of the faces, by their merged nodes
    nodes: Indices  # their nodes before merging
    marker_cells: Indices  # for each marker that is one side of such a face, the cell on that side; else -1

    def face_keys(self, faces: Loops) -> tuple[Hashes, Flags]:
        """A key for each face that tells the two sides of a crack apart, and which faces are such sides."""
        keys = node_set_hashes(faces)
        is_open = np.isin(keys, self.keys)
        keys[is_open] += _side_hashes(faces.cells[is_open])
        return keys, is_open

    def faces_of(self, markers: Markers, numbers: Indices, keys: Hashes, dimension: int) -> Indices:
        """The position of each marker among the `face_keys`, or NO_FACE or COLLAPSED."""
        loops = markers.loops._replace(nodes=numbers[markers.loops.nodes]).collapsed()
        wanted, sided = node_set_hashes(loops), self.marker_cells >= 0
        wanted[sided] += _side_hashes(self.marker_cells[sided])
        return np.where(loops.sizes < dimension, COLLAPSED, positions_in(keys, wanted))


def find_cracks(
    state: RepairState,
    given: Elements,
    loops: Loops,
    markers: Markers,
    numbers: Indices,
    cell_numbers: Indices,
) -> Cracks:
    """Find the pairs of coincident faces that stay open. `numbers` gives the node that each is merged into.

    Those are the file's walls, and the faces with duplicated nodes that it tags. Between separate parts both sides
    must have the same tag, since parts that were meshed separately usually tag their own boundaries.
    """
    dimension, marker_cells = state.points.shape[1], np.full(len(markers.loops.cells), -1)
    duplicated = (markers.tags or markers.node_sets) and (numbers != np.arange(len(numbers))).any()
    if not duplicated and not given.walls.size:
        return Cracks(np.empty(0, np.uint64), np.empty(0, int), marker_cells)
    faces = faces_of_cells(loops, dimension)
    merged = faces._replace(nodes=numbers[faces.nodes]).collapsed()
    own_keys, keys = node_set_hashes(faces), node_set_hashes(merged)
    order, starts, lengths = runs_of(keys)
    pairs = order[starts[lengths == 2] + np.arange(2)[:, None]]
    pairs = pairs[:, merged.sizes[pairs[0]] >= dimension]
    shared = own_keys[pairs[0]] == own_keys[pairs[1]]
    part = components(state.n_cells, *faces.cells[pairs[:, shared]])
    marker_keys = node_set_hashes(markers.loops.collapsed())

    split = pairs[:, ~shared]
    within_part, is_open = np.equal(*part[faces.cells[split]]), np.zeros(split.shape[1], bool)
    for groups, between_parts in ((markers.tags, not given.zoned), (markers.node_sets, False)):
        for tag, members in groups.items():
            if tag != "0":  # Formats that give every element a number use 0 for none.
                tagged = np.isin(own_keys[split], marker_keys[members])
                is_open |= np.where(within_part, tagged.any(axis=0), tagged.all(axis=0) & between_parts)
    sides = split[:, is_open].ravel()
    found = positions_in(own_keys[sides], marker_keys)
    marker_cells[found >= 0] = faces.cells[sides[found[found >= 0]]]

    walls = positions_in(markers.loops.cells, given.walls[0])
    two_sided = np.isin(marker_keys[walls], own_keys[pairs[0, shared]])
    marker_cells[walls[two_sided]] = cell_numbers[given.walls[1, two_sided]]
    open_keys = np.union1d(keys[sides], keys[np.isin(own_keys, marker_keys[walls[two_sided]])])
    state.report(
        len(open_keys), "face", "Kept a crack or inner wall of {} open: both its sides are boundary."
    )
    return Cracks(open_keys, np.unique(faces.take(sides).nodes), marker_cells)
