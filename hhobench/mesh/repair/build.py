"""Building a valid `Mesh` from `Elements`. `build_mesh` runs all the checks and repairs in order."""

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.elements import POLYHEDRON, Block, Elements
from hhobench.mesh.limits import MAX_CELLS
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.messages import point_text
from hhobench.mesh.repair.cells import oriented_faces
from hhobench.mesh.repair.joining import joined
from hhobench.mesh.repair.loops import Loops, concatenated, loops_of, node_set_hashes
from hhobench.mesh.repair.nodes import coincident, components
from hhobench.mesh.repair.state import RepairState
from hhobench.mesh.repair.tags import cell_tags, face_tags
from hhobench.runtime.arrays import Indices, offsets_of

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
    parts = []
    for shape, elements, offsets, nodes in blocks:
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


def _initial_state(given: Elements, dimension: int, used: Indices, cells: Indices) -> RepairState:
    """Check the mesh's size, and drop the z of a planar mesh. ``used`` lists the nodes that cells have."""
    points = np.asarray(given.points, np.float64)
    low, high = points[used].min(axis=0), points[used].max(axis=0)
    extent, magnitude = float((high - low).max()), float(np.maximum(-low, high)[:dimension].max())
    if 0 < extent < _SMALLEST or max(extent, magnitude) > _LARGEST:
        raise InputError(f"the mesh's size is outside the limits of {_SMALLEST:g} to {_LARGEST:g}.")
    if len(low) < dimension:
        raise InputError(f"the cells are solids, but the nodes have only {len(low)} coordinates.")
    kept = np.ascontiguousarray(points[:, :dimension])
    state = RepairState(kept, len(cells), lambda cell: given.name(int(cells[cell])), extent, magnitude)
    state.repairs += given.notes
    if len(low) > dimension:
        if high[2] - low[2] > 1e-9 * extent + 1e-15 * abs(high[2]):
            first = points[used[0], 2]
            raise InputError(
                f"this is a surface in 3D: there are no solid cells, and z runs from {low[2]:.6g} to "
                f"{high[2]:.6g} ({_farthest_from(given, first)} leaves the plane z = {first:.6g}). "
                "A 2D mesh must lie in a plane of constant z, and a 3D mesh needs its volume cells."
            )
        if abs(high[2]) > 1e-9 * extent:
            state.repairs.append(f"Dropped the constant z = {high[2]:.9g}.")
    return state


def _farthest_from(given: Elements, z: float) -> str:
    """The name of the polygon that has the node farthest from the plane at this z."""
    polygons = [block for block in given.blocks if block.shape.dimension == 2 and len(block.elements)]
    loops = _loops(polygons, np.arange(given.count), given.base)
    farthest = abs(given.points[loops.nodes, 2] - z).argmax()
    return given.name(loops.cells[np.searchsorted(loops.offsets, farthest, side="right") - 1])


def build_mesh(given: Elements) -> Mesh:
    """Check and repair the elements, and return their mesh. Raises `InputError` if they cannot be repaired.

    The elements of the highest dimension are the cells. Those of one dimension lower can tag faces.
    """
    _check_nodes(given)
    blocks = [[b for b in given.blocks if b.shape.dimension == d and len(b.nodes)] for d in range(4)]
    dimension = 3 if blocks[3] else 2
    if not blocks[dimension]:
        hint = " Gmsh saves only the elements of physical groups, once there is one." * bool(given.tags)
        raise InputError(f"there are no cells: no polygons and no solids.{hint}")
    is_cell = np.zeros(given.count, bool)
    for block in given.blocks:
        is_cell[block.elements] = block.shape.dimension == dimension
    cells, cell_numbers = np.flatnonzero(is_cell), np.where(is_cell, np.cumsum(is_cell) - 1, -1)
    if len(cells) > MAX_CELLS:
        raise InputError(f"its {len(cells):,} cells are more than the limit of {MAX_CELLS:,}.")
    loops = _loops(blocks[dimension], cell_numbers, given.base)
    used = np.flatnonzero(np.bincount(loops.nodes))
    state = _initial_state(given, dimension, used, cells)
    curved = [
        b for b in blocks[dimension] if b.shape.corners and len(b.nodes) > b.shape.corners * len(b.elements)
    ]
    state.report(
        sum(len(block.elements) for block in curved),
        "second-order or higher-order cell",
        "Read {} by the corners alone: curved sides became straight.",
    )
    listed = (
        np.unique(np.concatenate([used + given.base, *(block.nodes for block in curved)])) if curved else used
    )
    state.report(len(state.points) - len(listed), "unused node", "Dropped {}.")

    markers = None  # the elements that can tag faces
    if blocks[dimension - 1]:
        markers = _loops(blocks[dimension - 1], np.arange(given.count), given.base)
    numbers = coincident(
        state.points, used if markers is None else np.union1d(used, markers.nodes), state.round_off
    )
    state.report(len(used) - np.count_nonzero(np.bincount(numbers[used])), "duplicated node", "Merged {}.")
    polyhedral = any(block.shape is POLYHEDRON for block in blocks[3])
    loops = loops._replace(nodes=numbers[loops.nodes])
    faces = oriented_faces(state, loops, polyhedral)
    faces = loops_of(*faces[:3])
    keys = node_set_hashes(faces) if markers is not None and given.tags else None
    del loops

    faces, partners = joined(state, faces)
    kept, face_cells, face_numbers = _unique_faces(state, faces, partners)
    tagged = {}
    if markers is not None and keys is not None:
        markers = markers._replace(nodes=numbers[markers.nodes]).collapsed()
        tagged = face_tags(state, given, markers, keys, faces.origins, face_numbers)
    inner = face_cells[face_cells[:, 1] >= 0]
    if (parts := components(len(cells), inner[:, 0], inner[:, 1])[0]) > 1:
        state.repairs.append(f"The mesh has {parts:,} separate parts, which share no face.")
    in_use = np.bincount(kept.nodes, minlength=len(state.points)) > 0
    nodes = (np.cumsum(in_use, dtype=np.int32) - 1)[kept.nodes]
    groups = cell_tags(given, cell_numbers)
    return Mesh(
        state.points[in_use],
        kept.offsets,
        nodes,
        face_cells,
        len(cells),
        groups,
        tagged,
        tuple(state.repairs),
    )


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
