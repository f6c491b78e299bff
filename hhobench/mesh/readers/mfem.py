"""MFEM's own format, for conforming meshes."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.polynomial import Legendre

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.bulges import is_inner, node_keys
from hhobench.mesh.curved import lattice
from hhobench.mesh.elements import Block, Elements, table_block
from hhobench.mesh.layouts import HIGHEST_ORDER, corner_lists, lattice_weights
from hhobench.mesh.readers.bezier import from_control_points
from hhobench.mesh.readers.collector import Collector
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.text import decoded, text_of
from hhobench.mesh.repair.loops import positions_in
from hhobench.runtime.arrays import Floats

_SHAPES = (elements.POINT, elements.LINE, elements.TRIANGLE, elements.QUADRILATERAL, elements.TETRAHEDRON)
_SHAPES_BY_CODE = dict(enumerate((*_SHAPES, elements.HEXAHEDRON, elements.PRISM, elements.PYRAMID)))
# The corners of each shape's edges and then of its faces, in MFEM's order.
_PARTS = {
    elements.TRIANGLE: "01 12 20",
    elements.QUADRILATERAL: "01 12 23 30",
    elements.TETRAHEDRON: "01 02 03 12 13 23 123 032 013 021",
    elements.HEXAHEDRON: "01 12 32 03 45 56 76 47 04 15 26 37 3210 0154 1265 2376 3047 4567",
    elements.PRISM: "01 12 20 34 45 53 03 14 25 021 345 0143 1254 2035",
    elements.PYRAMID: "01 12 32 03 04 14 24 34 3210 014 124 234 304",
}
_SET_NAME = re.compile(rb'\s*(?:"((?:[^"\\\n]|\\.)*)"|([^\s"]+))')
# A # inside a set's name begins no comment.
_COMMENT = rb'(?m)(?:^[ \t]*#|#(?![^\n]*"))'


def _add_elements(cursor: Cursor, collector: Collector, keyword: str, sets: str) -> None:
    """A line is an attribute, a shape and the nodes. Named sets of attributes may follow."""
    cursor.expect(keyword)
    lines = cursor.lines(cursor.count(keyword), f"the {keyword}")
    attributes, added = (
        lines.column(0),
        collector.add_lists(_SHAPES_BY_CODE, lines.column(1), lines.lists(2, lines.sizes - 2)),
    )
    collector.tag_by_number(added, attributes)
    if cursor.peek() == sets:
        cursor.word()
        for _ in range(cursor.count("sets")):
            if (match := _SET_NAME.match(cursor.data, cursor.position)) is None:
                raise cursor.error("expected the name of a set, a count and attributes.")
            cursor.position, name = match.end(), decoded(match[2] or re.sub(rb"\\(.)", rb"\1", match[1]))
            listed = cursor.numbers(cursor.count("attributes"), int, f"the set {name!r}")
            collector.tags[name].append(added[np.isin(attributes, listed)])


def _inner_weights(corners: int, steps: Floats) -> Floats:
    """The nodes inside an edge or a face, given those along the unit interval, as weights on its corners."""
    order = len(steps) - 1
    inner = is_inner(corners, order)
    if corners == 4:
        u, v = steps[lattice(4, order)[inner]].T
        return np.column_stack([(1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v])
    weights = steps[lattice_weights(corners, order)[inner] // order]
    return weights / weights.sum(axis=1, keepdims=True)


def _with_high_order_nodes(cells: list[Block], n_vertices: int, steps: Floats) -> list[Block]:
    """The cells with the nodes of their edges and then of their faces, each numbered where a cell first has it.

    An edge's nodes run from its lower vertex, and a face's are in rows as that first cell sees it.
    """
    order, owners, in_turn, wanted, layouts = len(steps) - 1, [], [], [], []
    corners = [block.nodes[block.offsets[:-1, None] + np.arange(block.shape.corners)] for block in cells]
    for block, table in zip(cells, corners, strict=True):
        identity, keys = np.eye(block.shape.corners), []
        parts = corner_lists(_PARTS[block.shape])
        layouts.append(
            np.vstack([identity, *(_inner_weights(len(part), steps) @ identity[part] for part in parts)])
        )
        for part in parts:
            inner, loops = is_inner(len(part), order), table[:, part]
            keys.append(node_keys(loops, order)[:, inner])
            in_turn.append(node_keys(np.sort(loops) if len(part) == 2 else loops, order)[:, inner].ravel())
            owners.append(block.elements.repeat(inner.sum()) + (len(part) > 2) * 2**40)
        wanted.append(np.hstack(keys))
    listed = np.concatenate(in_turn)[np.concatenate(owners).argsort(kind="stable")]
    nodes = listed[np.sort(np.unique(listed, return_index=True)[1])]
    return [
        table_block(block.shape, block.elements, np.c_[table, n_vertices + positions_in(nodes, keys)], layout)
        for block, table, keys, layout in zip(cells, corners, wanted, layouts, strict=True)
    ]


def _curved(given: Elements, n_vertices: int, order: int, space: str) -> Elements:
    """The elements with the nodes of the space, whose name says where along an edge those are."""
    dimension = max(block.shape.dimension for block in given.blocks)
    cells = [block for block in given.blocks if block.shape.dimension == dimension]
    if space.startswith("h1_"):  # Gauss and Lobatto's points
        steps = (1 + np.r_[-1, Legendre.basis(order).deriv().roots(), 1]) / 2
    else:
        steps = np.linspace(0, 1, order + 1)
    if order > HIGHEST_ORDER or not re.match("h1_|h1@u|h1pos|quadratic|cubic", space):
        note = f"Warning: the cells are read by their corners, since the space {space[:30].upper()} is not known."
        return replace(given, points=given.points[:n_vertices], notes=(*given.notes, note))
    blocks = _with_high_order_nodes(cells, n_vertices, steps)
    # The nodes inside the cells come last.
    if (used := 1 + max(block.nodes.max() for block in blocks)) > len(given.points):
        raise InputError("there are too few values for the nodes. The file may be truncated.")
    others = [block for block in given.blocks if block.shape.dimension < dimension]
    given = replace(given, points=given.points[:used], blocks=blocks + others)
    return from_control_points(given, list(range(len(blocks)))) if space.startswith("h1pos") else given


def _curved_points(cursor: Cursor, count: int) -> tuple[Floats, int, str]:
    """The values of the continuous function that gives the coordinates, its order and its space."""
    cursor.expect("FiniteElementSpace")
    cursor.expect("FiniteElementCollection:")
    space = cursor.word()
    named = {"linear": "h1_p1", "quadratic": "h1_p2", "cubic": "h1_p3"}.get(space, space)
    if (order := re.fullmatch(r"h1\S*_p([1-9][0-9]?)", named)) is None:
        raise cursor.error(
            f"coordinates in the space {space[:30].upper()}, as of a periodic mesh, are not supported."
        )
    cursor.expect("VDim:")
    width = cursor.count("dimensions")
    cursor.expect("Ordering:")
    by_node = cursor.count("the ordering")
    values = cursor.numbers(cursor.words_before_keyword(), float, "the nodes")
    if width not in (2, 3) or len(values) % width or len(values) < count * width:
        raise cursor.truncated("the nodes")
    return values.reshape(-1, width) if by_node else values.reshape(width, -1).T, int(order[1]), space


def read_mfem(path: Path) -> Elements:
    cursor, collector = Cursor(text_of(path, _COMMENT)), Collector()
    if not re.fullmatch(r"(?i)mfem\s+mesh\s+v1\.[023]", title := cursor.next_line()):
        raise cursor.error(f"the format {title[:40]!r} is not supported. Save the mesh as VTK.")
    cursor.expect("dimension")
    cursor.count("dimensions")
    _add_elements(cursor, collector, "elements", "attribute_sets")
    order, space = 1, ""
    _add_elements(cursor, collector, "boundary", "bdr_attribute_sets")
    cursor.expect("vertices")
    count = cursor.count("vertices")
    if cursor.peek() == "nodes":
        cursor.word()
        points, order, space = _curved_points(cursor, count)
    elif (width := cursor.count("dimensions")) in (2, 3):
        points = cursor.rows(count, width, "the vertices")
    else:
        raise cursor.error(f"the dimension is {width}, not 2 or 3.")
    if cursor.peek() == "mfem_serial_mesh_end":
        collector.notes.append("Warning: this is one processor's part of a decomposed mesh.")
    elif cursor.word() not in ("", "mfem_mesh_end"):
        raise cursor.error(f"there is more after the {count:,} vertices that the header promises.")
    collector.notes += cursor.ending_notes()
    given = collector.elements(points)
    is_curved = order > 1 and any(block.shape in _PARTS for block in given.blocks)
    return _curved(given, count, order, space) if is_curved else given
