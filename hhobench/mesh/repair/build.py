"""Building a valid `Mesh` from `Elements`. `build_mesh` runs all the checks and repairs in order."""

from contextlib import suppress
from dataclasses import replace
from functools import reduce

import numpy as np

from hhobench.errors import InputError
from hhobench.linalg.components import components
from hhobench.mesh.elements import POLYHEDRON, TRIANGLE, Block, Elements
from hhobench.mesh.limits import MAX_CELLS
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.messages import counted, point_text
from hhobench.mesh.repair.cells import oriented_faces, pinched_cells
from hhobench.mesh.repair.cracks import find_cracks
from hhobench.mesh.repair.joining import joined
from hhobench.mesh.repair.loops import Loops, concatenated, loops_of
from hhobench.mesh.repair.nodes import coincident, node_round_offs
from hhobench.mesh.repair.pairing import partners_of
from hhobench.mesh.repair.plane import in_plane
from hhobench.mesh.repair.state import RepairState
from hhobench.mesh.repair.tags import cell_arrays, cell_tags, face_tags, markers_of, periodic_links
from hhobench.runtime.arrays import Floats, Indices, offsets_of

# Within these sizes no product of lengths that the checks or the method form can overflow.
_SMALLEST, _LARGEST = 1e-30, 1e30


def _check_nodes(given: Elements) -> None:
    """Raise on a coordinate that is not finite, a node index out of range, or a polyhedron with no faces."""
    points, base = given.points, given.base
    if not (finite := np.isfinite(points).all(axis=1)).all():
        node = int(finite.argmin())
        raise InputError(
            f"node {node + base} (counting from {base}) is at {point_text(points[node])}: NaN and infinity are not "
            "coordinates."
        )
    listed = np.zeros(given.count, bool)
    for block in given.blocks:
        listed[block.elements] = True
        wrong = (block.nodes < base) | (block.nodes >= len(points) + base)
        if wrong.any():
            element = block.elements[np.searchsorted(block.offsets, wrong.argmax(), side="right") - 1]
            raise InputError(
                f"{given.name(element)} has the node index {block.nodes[wrong.argmax()]}, which is out of "
                f"range: there are {len(points):,} nodes, numbered from {base}."
            )
    if not listed.all():
        raise InputError(f"{given.name(int(listed.argmin()))} has no faces, and so no volume.")


def _loops(blocks: list[Block], numbers: Indices, base: int) -> Loops:
    """The polygons of these blocks, or the faces of their solids. `numbers` gives each element's cell."""
    parts = [] if blocks else [loops_of(np.zeros(1, int), numbers[:0], numbers[:0])]
    for shape, elements, offsets, nodes, _ in blocks:
        if len(nodes) > shape.corners * len(elements) > 0:
            nodes = nodes[offsets[:-1, None] + np.arange(shape.corners)].ravel()
            offsets = shape.corners * np.arange(len(offsets))
        nodes, cells = (nodes - base).astype(np.int32), numbers[elements]
        if shape.faces:
            nodes = nodes.reshape(-1, shape.corners)[:, np.concatenate(shape.faces)].ravel()
            offsets = offsets_of(np.tile([len(face) for face in shape.faces], len(cells)))
            cells = np.repeat(cells, len(shape.faces))
        parts.append(loops_of(offsets, nodes, cells))
    return loops_of(*concatenated(parts)[:3])


def _initial_state(given: Elements, dimension: int, used: Indices, cells: Indices, turn: bool) -> RepairState:
    """Check the mesh's size, and give a planar mesh two coordinates. ``used`` lists the nodes that cells have."""
    points: Floats = np.asarray(given.points, np.float64)
    notes = given.notes
    with np.errstate(over="ignore"):
        extent = float(np.ptp(points[used], axis=0).max())
    if 0 < extent < _SMALLEST or max(extent, abs(points[used]).max()) > _LARGEST:
        raise InputError(f"the mesh's size is outside the limits of {_SMALLEST:g} to {_LARGEST:g}.")
    if points.shape[1] < dimension:
        raise InputError(f"the cells are solids, but the nodes have only {points.shape[1]} coordinates.")
    if points.shape[1] > dimension:
        planar = in_plane(points, used, turn)
        if planar is None:
            z = points[used, 2]
            raise InputError(
                f"this is a surface in 3D: there are no solid cells, and z runs from {z.min():.6g} to "
                f"{z.max():.6g} ({_farthest_from(given, z[0])} leaves the plane z = {z[0]:.6g}). "
                f"A 2D mesh must lie in a plane{'' if turn else ' of constant x, y or z'}, and a 3D mesh needs "
                "its volume cells."
            )
        points, notes = planar[0], notes + planar[1]
    points, magnitude = np.ascontiguousarray(points), float(abs(points[used]).max())
    state = RepairState(points, len(cells), lambda cell: given.name(int(cells[cell])), extent, magnitude)
    state.repairs += notes
    return state


def _farthest_from(given: Elements, z: float) -> str:
    """The name of the polygon that has the node farthest from the plane at this z."""
    loops = _loops(_blocks_of(given, 2), np.arange(given.count), given.base)
    farthest = abs(given.points[loops.nodes, 2] - z).argmax()
    return given.name(loops.cells[np.searchsorted(loops.offsets, farthest, side="right") - 1])


def _blocks_of(given: Elements, dimension: int) -> list[Block]:
    """The blocks of this dimension, without the omitted elements."""
    blocks = [block for block in given.blocks if block.shape.dimension == dimension]
    if len(given.omitted):
        blocks = [block.take(np.flatnonzero(~np.isin(block.elements, given.omitted))) for block in blocks]
    return [block for block in blocks if len(block.elements)]


def _report_nodes(state: RepairState, given: Elements, high_order: list[Block], used: Indices) -> None:
    """Report the nodes that no cell has."""
    others = given.blocks if given.zoned else high_order  # A zone of faces has its own copies of their nodes.
    listed = (
        np.unique(np.concatenate([used + given.base, *(block.nodes for block in others)])) if others else used
    )
    state.report(len(state.points) - len(listed), "unused node", "Dropped {}.")


def _mistyped(blocks: list[Block]) -> Indices:
    """The triangles that list a node twice. That is a wrong number more often than a pinched cell."""
    found = [np.empty(0, int)]
    for block in blocks:
        if block.shape.dimension == 2:
            triangles = block.take(np.flatnonzero((np.diff(block.offsets) == 3) | (block.shape is TRIANGLE)))
            corners = triangles.nodes[triangles.offsets[:-1, None] + np.arange(3)]
            found.append(triangles.elements[(corners == np.roll(corners, 1, axis=1)).any(axis=1)])
    return np.concatenate(found)


def build_mesh(given: Elements, turn: bool = True, curved: bool = True) -> Mesh:
    """Check and repair the elements, and return their mesh. Raises `InputError` if they cannot be repaired.

    The elements of the highest dimension are the cells. Those of one dimension lower can tag faces. `turn` allows
    a 2D mesh in a tilted plane. Unless `curved`, high-order cells are read by their corners.
    """
    try:
        return _built(given, turn, curved, by_curves=False)
    except InputError:
        if curved and _high_order(given.blocks):  # The curves can make a cell valid whose corners do not.
            with suppress(InputError):
                return _built(given, turn, curved, by_curves=True)
        raise


def _high_order(blocks: list[Block]) -> list[Block]:
    return [block for block in blocks if len(block.nodes) > block.shape.corners * len(block.elements) > 0]


def _built(given: Elements, turn: bool, curved: bool, by_curves: bool) -> Mesh:
    _check_nodes(given)
    dimension = 3 if any(block.shape.dimension == 3 and len(block.nodes) for block in given.blocks) else 2
    blocks = _blocks_of(given, dimension)
    if not any(len(block.nodes) for block in blocks):
        cause = "no polygons and no solids"
        if len(given.omitted):
            cause = "all are hidden, or are copies of cells in other files"
        elif _blocks_of(given, 1):
            cause += ", only lines"
        raise InputError(f"there are no cells: {cause}.")
    is_cell = np.zeros(given.count, bool)
    for block in blocks:
        is_cell[block.elements] = True
    cells, cell_numbers = np.flatnonzero(is_cell), np.where(is_cell, np.cumsum(is_cell) - 1, -1)
    if len(cells) > MAX_CELLS:
        raise InputError(f"its {len(cells):,} cells are more than the limit of {MAX_CELLS:,}.")
    loops = _loops(blocks, cell_numbers, given.base)
    used = np.flatnonzero(np.bincount(loops.nodes))
    high_order = _high_order(blocks)
    shaping = reduce(np.union1d, [block.nodes - given.base for block in high_order if curved], used)
    state = _initial_state(given, dimension, shaping, cells, turn)
    _report_nodes(state, given, high_order, used)

    lower = _loops(_blocks_of(given, dimension - 1), np.arange(given.count), given.base)
    state.find_tiny_cells(loops)
    numbers = coincident(state.points, np.union1d(used, lower.nodes), node_round_offs(state, loops))
    merged = loops._replace(nodes=numbers[loops.nodes])
    pinched = cells[pinched_cells(state, merged)]
    if 0 < len(pinched) < len(cells) and not np.isin(pinched, _mistyped(blocks)).any():
        note = (
            f"Dropped {counted(len(pinched), 'cell')} pinched to nothing, such as {given.name(pinched[0])}."
        )
        return build_mesh(
            replace(given, omitted=np.r_[given.omitted, pinched], notes=(*given.notes, note)), turn, curved
        )
    markers = markers_of(given, lower, loops, dimension)
    cracks = find_cracks(state, given, loops, markers, numbers, cell_numbers)
    closed = np.setdiff1d(used, cracks.nodes, assume_unique=True)
    state.report(
        len(closed) - np.count_nonzero(np.bincount(numbers[closed])), "duplicated node", "Merged {}."
    )
    if by_curves:
        from hhobench.mesh.repair.curving import oriented_by_curves

        faces = oriented_by_curves(state, given, high_order, cell_numbers, numbers, merged)
    else:
        faces = oriented_faces(state, merged, any(block.shape is POLYHEDRON for block in blocks))
    faces = loops_of(*faces[:3])
    marked = len(markers.loops.cells) > 0
    keys, is_open = cracks.face_keys(faces) if marked else (None, None)
    del loops, merged

    faces, partners = (faces, partners_of(state, faces)[0]) if by_curves else joined(state, faces)
    if is_open is not None:
        partners[is_open[faces.origins]] = -1
    kept, face_cells, face_numbers = _unique_faces(state, faces, partners)
    tagged = {}
    if keys is not None:
        origins = cracks.faces_of(markers, numbers, keys, dimension)
        tagged = face_tags(state, markers, origins, faces.origins, face_numbers, face_cells[:, 1] < 0)
    inner = face_cells[face_cells[:, 1] >= 0]
    if (parts := components(len(cells), inner[:, 0], inner[:, 1]).max(initial=0) + 1) > 1:
        state.repairs.append(f"The mesh has {parts:,} separate parts, which share no face.")
    in_use = np.bincount(kept.nodes, minlength=len(state.points)) > 0
    renumbered = np.where(in_use, np.cumsum(in_use, dtype=np.int32) - 1, -1)
    mesh = Mesh(
        state.points[in_use],
        kept.offsets,
        renumbered[kept.nodes],
        face_cells,
        len(cells),
        cell_tags(given, cell_numbers),
        tagged,
        tuple(state.repairs),
        cell_arrays=cell_arrays(given, cells),
        periodic_links=periodic_links(given, numbers, kept, face_cells[:, 1] < 0),
    )
    if not (curved and high_order):
        return mesh
    from hhobench.mesh.repair.curving import with_curves  # It loads numba and SciPy's optimisers.

    nodes = renumbered[numbers if state.merged is None else state.merged[numbers]]
    mesh = with_curves(state, given, high_order, cell_numbers, nodes, mesh)
    return replace(mesh, repairs=tuple(state.repairs))


def _unique_faces(state: RepairState, faces: Loops, partners: Indices) -> tuple[Loops, Indices, Indices]:
    """Keep one copy of each face, that of its lower-numbered cell.

    Returns the kept faces, the two cells of each, and the new number of every face that was given.
    """
    beyond = np.where(partners < 0, np.int32(-1), faces.cells[partners])
    state.report((beyond == faces.cells).sum() // 2, "face", "Dropped {} with the same cell on both sides.")
    chosen = np.flatnonzero((beyond < 0) | (beyond > faces.cells))
    chosen = chosen[np.argsort(faces.cells[chosen], kind="stable")]
    numbers = np.full(len(partners), -1, np.int32)
    numbers[chosen] = np.arange(len(chosen))
    numbers = np.where(partners < 0, numbers, np.maximum(numbers, numbers[partners]))
    return faces.take(chosen), np.stack([faces.cells[chosen], beyond[chosen]], axis=1), numbers
