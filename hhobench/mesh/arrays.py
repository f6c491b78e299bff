"""A mesh from the user's own arrays."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.elements import Block, Elements, grouped, table_block
from hhobench.mesh.layouts import HIGHEST_ORDER, gmsh_layout, order_of
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.messages import counted_from_zero
from hhobench.mesh.repair.build import build_mesh
from hhobench.runtime.arrays import Floats, Indices, offsets_of, owners_of, take_lists

_SOLIDS = {
    shape.corners: shape
    for shape in (elements.TETRAHEDRON, elements.PYRAMID, elements.PRISM, elements.HEXAHEDRON)
}


def mesh_from_arrays(
    points: ArrayLike,
    cells: ArrayLike | Sequence[Any],
    *,
    cell_tags: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    face_tags: Mapping[Any, ArrayLike | Sequence[Any]] | None = None,
    order: int = 1,
) -> Mesh:
    """Build a mesh, with the checks and repairs that a file gets. The arguments are not changed.

    `points` has a row of 2 or 3 coordinates for each node. `cells` is a table or a list, with nodes numbered from
    0. If z is absent or a coordinate is constant, a cell is a polygon's loop. Otherwise it is the 4, 5, 6 or 8 corners
    of a tetrahedron, pyramid, prism or hexahedron in Gmsh's order, or a polyhedron's list of face loops.

    `cell_tags` is one label a cell, or maps each tag to cell numbers or a mask. `face_tags` maps each tag to
    faces, each given by its corners.

    With an `order` above 1, each cell is a triangle, quadrilateral or one of those solids, with the nodes of Gmsh's
    complete or incomplete element of that order.
    """
    if isinstance(order, bool) or not isinstance(order, int | np.integer) or not 1 <= order <= HIGHEST_ORDER:
        raise InputError(f"order must be a whole number from 1 to {HIGHEST_ORDER}, not {order!r:.60}.")
    coordinates = _coordinates(points)
    spans = np.ptp(np.nan_to_num(coordinates, posinf=0, neginf=0), axis=0)
    solid = len(spans) == 3 and spans.min() > 0 and spans[2] > 1e-9 * spans.max()
    try:
        cells = _from_matlab(cells)
        blocks = _cell_blocks(cells, solid) if order == 1 else _high_order_blocks(cells, solid, order)
        count = n_cells = len(cells)
        tags, names = _cell_groups(cell_tags, n_cells), []
        for tag, faces in ({} if face_tags is None else face_tags).items():
            offsets, nodes = _flat_lists(faces, f"the face tag {tag!r}")
            if not solid and (np.diff(offsets) != 2).any():
                raise InputError(f"Each face of the tag {tag!r} must have two nodes, since the mesh is 2D.")
            members = count + np.arange(len(offsets) - 1)
            blocks.append(Block(elements.POLYGON if solid else elements.LINE, members, offsets, nodes))
            tags[str(tag)] = np.r_[tags.get(str(tag), members[:0]), members]
            names.append((count, tag))
            count += len(members)
    except (TypeError, AttributeError, KeyError):
        raise InputError(
            "cells must be a list of cells, each a list of node numbers or of face loops, and face_tags must "
            "map each tag to a list of faces, each a list of node numbers."
        ) from None

    def name(element: int) -> str:
        if element < n_cells:
            return counted_from_zero(element)
        first, tag = [entry for entry in names if entry[0] <= element][-1]
        return f"face {element - first} of the tag {tag!r}"

    # Four nodes in 3D could also be meant as a quadrilateral.
    solids = [block.shape for block in blocks if block.shape.dimension == 3]
    ambiguous = n_cells > 1 and order == 1 and solids == [_SOLIDS[4]]
    hint = " Cells of four nodes in 3D are tetrahedra: a surface in 3D cannot be solved on." * ambiguous
    nodes = np.concatenate([np.empty(0, int), *(block.nodes for block in blocks)])
    from_one = len(nodes) > 0 and (nodes.min(), nodes.max()) == (1, len(coordinates))
    try:
        mesh = build_mesh(Elements(coordinates, blocks, count, tags, name=name), turn=False)
    except InputError as error:
        advice = (
            " They seem to be numbered from 1: subtract 1."
            if from_one
            else hint * ("no volume" in str(error))
        )
        raise InputError(f"The mesh is invalid: {error}{advice}") from None
    if ambiguous and (mesh.face_cells[:, 1] < 0).all():
        raise InputError(f"The mesh is invalid: no two cells share a face.{hint}")
    return mesh


def _coordinates(points: ArrayLike) -> Floats:
    try:
        table = np.asarray(points)
        table = table.astype(np.float64, casting="same_kind" if table.dtype != object else "unsafe")
    except (TypeError, ValueError):
        raise InputError("points must be a table of real numbers, with a row for each node.") from None
    if table.ndim != 2 or table.shape[1] not in (2, 3) or not len(table):
        raise InputError(f"points must have the shape (nodes, 2) or (nodes, 3), not {table.shape}.")
    return table


def _from_matlab(cells: Any) -> Any:
    """Flatten a cell array as `scipy.io.loadmat` returns it, in which every list is a row or a column."""
    if not isinstance(cells, np.ndarray) or cells.ndim != 2 or cells.dtype != object or 1 not in cells.shape:
        return cells
    if not all(isinstance(entry, np.ndarray) for entry in cells.flat):
        return cells
    return [
        entry.ravel() if entry.dtype != object and 1 in entry.shape else _from_matlab(entry)
        for entry in cells.flat
    ]


def _as_integers(values: Any, what: str) -> Indices:
    try:
        array = np.asarray(values)
    except ValueError:
        raise TypeError from None
    if array.dtype == object:
        try:
            array = np.array(array.tolist())
        except ValueError:
            raise TypeError from None
    exact = array.dtype.kind == "f" and (abs(array) < 2**53).all() and (array == np.round(array)).all()
    if array.dtype.kind not in "iu" and not exact:
        raise InputError(f"The indices in {what} must be whole numbers.")
    return array.astype(np.int64)


def _flat_lists(lists: Any, what: str) -> tuple[Indices, Indices]:
    """The offsets and entries of a table, or of a list of lists, of node numbers."""
    if isinstance(lists, np.ndarray) and lists.ndim == 2:
        return np.arange(len(lists) + 1) * lists.shape[1], _as_integers(lists, what).ravel()
    nodes = _as_integers(list(chain.from_iterable(lists)), what)
    if nodes.ndim != 1:
        raise TypeError
    return offsets_of(np.fromiter(map(len, lists), int)), nodes


def _cell_blocks(cells: Any, solid: bool) -> list[Block]:
    """The cells as blocks of one shape each. ``solid`` says whether the points span three dimensions."""
    numbers, blocks = np.arange(len(cells)), []
    if not (isinstance(cells, np.ndarray) and cells.ndim == 2):
        nested = np.array([len(cell) > 0 and hasattr(cell[0], "__len__") for cell in cells], bool)
        if nested.any():
            polyhedra = [cells[cell] for cell in numbers[nested]]
            owners = numbers[nested][owners_of(offsets_of(np.fromiter(map(len, polyhedra), int)))]
            loops = _flat_lists(list(chain.from_iterable(polyhedra)), "cells")
            blocks.append(Block(elements.POLYHEDRON, owners, *loops))
            numbers = numbers[~nested]
            cells, solid = [cells[cell] for cell in numbers], True
    offsets, nodes = _flat_lists(cells, "cells")
    if not solid or (not blocks and (np.diff(offsets) == 3).all()):
        return [Block(elements.POLYGON, numbers, offsets, nodes)]
    for size, members in grouped(np.diff(offsets)):
        if size not in _SOLIDS:
            raise InputError(
                f"The mesh is invalid: {counted_from_zero(numbers[members[0]])} has {size} nodes. In 3D a cell "
                "has 4, 5, 6 or 8 corners, or is a list of face loops. A surface in 3D cannot be solved on. For "
                "high-order cells, give their order."
            )
        taken, entries = take_lists(offsets, members)
        blocks.append(Block(_SOLIDS[size], numbers[members], taken, nodes[entries]))
    return blocks


def _high_order_blocks(cells: Any, solid: bool, order: int) -> list[Block]:
    offsets, nodes = _flat_lists(cells, "cells")
    shapes = _SOLIDS.values() if solid else (elements.TRIANGLE, elements.QUADRILATERAL)
    blocks = []
    for size, members in grouped(np.diff(offsets)):
        kinds = [
            (shape, whole)
            for whole in (True, False)
            for shape in shapes
            if order_of(shape, size, whole) == order
        ]
        if not kinds:
            raise InputError(
                f"The mesh is invalid: {counted_from_zero(members[0])} has {size} nodes, and no cell of order "
                f"{order} in {2 + solid}D has that many."
            )
        shape, complete = kinds[0]
        table = nodes[offsets[members, None] + np.arange(size)]
        blocks.append(table_block(shape, members, table, gmsh_layout(shape, size, complete)))
    return blocks


def _cell_groups(tags: Any, n_cells: int) -> dict[str, Indices]:
    if tags is None:
        return {}
    if not isinstance(tags, Mapping):
        labels = np.asarray(tags)
        labels = labels.ravel() if labels.shape in ((n_cells, 1), (1, n_cells)) else labels
        if labels.shape != (n_cells,):
            raise InputError(f"cell_tags must have one label for each of the {n_cells} cells, or be a dict.")
        labels = _as_integers(labels, "cell_tags") if labels.dtype.kind == "f" else labels
        values, inverse = np.unique(labels, return_inverse=True)
        return {str(values[value]): members for value, members in grouped(inverse)}
    groups = {}
    for tag, chosen in tags.items():
        members = np.asarray(list(chosen) if isinstance(chosen, set) else chosen)
        if members.dtype == bool and members.shape == (n_cells,):
            members = np.flatnonzero(members)
        members = _as_integers(members, f"the cell tag {tag!r}").ravel()
        if ((members < 0) | (members >= n_cells)).any():
            raise InputError(f"The cell tag {tag!r} lists a cell outside 0 to {n_cells - 1}.")
        groups[str(tag)] = members
    return groups
