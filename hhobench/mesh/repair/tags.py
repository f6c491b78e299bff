"""Turning the tags, node sets and arrays of elements into those of cells and faces."""

from typing import NamedTuple

import numpy as np

from hhobench.mesh.elements import Elements
from hhobench.mesh.repair.loops import Loops, concatenated, node_set_hashes, runs_of
from hhobench.mesh.repair.state import RepairState
from hhobench.runtime.arrays import Flags, Floats, Indices, offsets_of, take_lists

# In place of a marker's face: no cell has such a face, or the marker has no length or area.
NO_FACE, COLLAPSED = -1, -2


class Markers(NamedTuple):
    """The faces that a file lists, by the file's own nodes. The dictionaries give positions in `loops`."""

    loops: Loops  # first the elements one dimension below the cells, then the faces that node sets select
    tags: dict[str, Indices]
    node_sets: dict[str, Indices]


def faces_of_cells(loops: Loops, dimension: int) -> Loops:
    """The faces, from the polygons in 2D or the faces in 3D. Those that collapse to less are left out."""
    loops = loops.collapsed()
    loops = loops.without(loops.sizes < 3)
    return loops.edges() if dimension == 2 else loops


def markers_of(given: Elements, lower: Loops, loops: Loops, dimension: int) -> Markers:
    """`lower` holds the elements one dimension below the cells, and `loops` the cells."""
    position = np.full(given.count, -1)
    position[lower.cells] = np.arange(len(lower.cells))
    tags = {tag: _sorted_distinct(position[members]) for tag, members in given.tags.items()}
    tags = {tag: members for tag, members in tags.items() if len(members)}
    if not given.node_sets:
        return Markers(lower, tags, {})
    faces = faces_of_cells(loops, dimension)
    order, starts, lengths = runs_of(node_set_hashes(faces))
    outer = faces.take(order[starts[lengths == 1]])
    node_sets: dict[str, Indices] = {}
    for tag, nodes in given.node_sets.items() if len(outer.cells) else ():
        inside = np.zeros(len(given.points), bool)
        inside[nodes - given.base] = True
        chosen = np.flatnonzero(np.logical_and.reduceat(inside[outer.nodes], outer.offsets[:-1]))
        node_sets[tag] = len(lower.cells) + chosen
    outer = outer._replace(cells=np.full(len(outer.cells), -1))
    return Markers(concatenated([lower, outer]), tags, node_sets)


def _sorted_distinct(numbers: Indices) -> Indices:
    """The distinct non-negative numbers, in ascending order."""
    numbers = np.sort(numbers[numbers >= 0]).astype(np.int32)
    return numbers[np.diff(numbers, prepend=-1) > 0]


def cell_tags(given: Elements, cell_numbers: Indices) -> dict[str, Indices]:
    groups = {tag: _sorted_distinct(cell_numbers[members]) for tag, members in given.tags.items()}
    return {tag: cells for tag, cells in groups.items() if len(cells)}


def cell_arrays(given: Elements, cells: Indices) -> dict[str, Floats]:
    """The arrays that have a value on some cell. `cells` gives each cell's element."""
    arrays = {name: np.asarray(values[cells], np.float64) for name, values in given.arrays.items()}
    return {name: values for name, values in arrays.items() if not np.isnan(values).all()}


def face_tags(
    state: RepairState, markers: Markers, marked: Indices, origins: Indices, numbers: Indices, outer: Flags
) -> dict[str, Indices]:
    """Tag each face that a marker lists, or that is a piece of such a face.

    `marked` gives each marker's face, as the faces were before any was split. Face i of the repaired cells is a
    piece of face `origins[i]`, and is face `numbers[i]` of the mesh. `outer` flags the mesh's boundary faces.
    """
    offsets = offsets_of(np.bincount(origins, minlength=marked.max() + 1 if marked.max() >= 0 else 0))
    pieces = numbers[np.argsort(origins, kind="stable")]

    def faces_of(members: Indices) -> Indices:
        found = marked[members]
        return _sorted_distinct(pieces[take_lists(offsets, found[found >= 0])[1]])

    groups, stray = {}, (marked == NO_FACE) & (markers.loops.cells >= 0)
    for tag, members in markers.tags.items():
        missed = (marked[members] == NO_FACE).sum()
        state.report(missed, "element", f"Ignored {{}} of the tag {tag!r}: no cell has such a face.")
        groups[tag], stray[members] = faces_of(members), False
    kind = "line" if state.points.shape[1] == 2 else "surface element"
    state.report(stray.sum(), kind, "Ignored {} with no tag: no cell has such a face.")
    for tag, members in markers.node_sets.items():
        faces = faces_of(members)
        faces = faces[outer[faces]]
        if not len(groups.get(tag, ())):
            groups[tag] = faces
        elif len(np.setdiff1d(faces, groups[tag])):
            state.repairs.append(
                f"The tag {tag!r} is the file's set of faces, not its node set of that name."
            )
    return {tag: faces for tag, faces in groups.items() if len(faces)}


def periodic_links(given: Elements, numbers: Indices, faces: Loops, outer: Flags) -> dict[str, Indices]:
    """The boundary faces that lie in each set of linked nodes. ``numbers`` has the node that each was merged into."""
    if not given.periodic_nodes:
        return {}
    links, boundary = {}, np.flatnonzero(outer).astype(np.int32)
    loops = faces.take(boundary)
    for name, nodes in given.periodic_nodes.items():
        inside = np.isin(loops.nodes, numbers[nodes - given.base])
        links[name] = boundary[np.logical_and.reduceat(inside, loops.offsets[:-1])]
    return {name: members for name, members in links.items() if len(members)}
