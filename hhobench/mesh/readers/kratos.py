"""Kratos's model part format (.mdpa)."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.elements import Elements, Shape
from hhobench.mesh.readers.collector import Collector, Numbering, shapes_by_size
from hhobench.mesh.readers.cursor import Cursor, after_line
from hhobench.mesh.readers.text import decoded, text_of

_KINDS = ("elements", "conditions", "geometries")
_DIMENSIONS = {
    "point": 0,
    "line|beam|truss|cable|spring": 1,
    "triangle|quadrilateral|surface|shell|membrane": 2,
    "tetrahedr|hexahedr|prism|pyramid": 3,
}


def _blocks(text: bytes) -> Iterator[tuple[str, str, list[str], Cursor]]:
    """Each block's kind, the rest of its first line, the sub-model parts around it, and a cursor on its lines."""
    opened: list[tuple[str, str, int, int]] = []
    line = counted = 0
    for match in re.finditer(rb"(?im)^[ \t]*(begin|end)[ \t]+(\w+)([^\n]*)", text):
        line, counted, kind = (
            line + text.count(b"\n", counted, match.end()),
            match.end(),
            decoded(match[2]).lower(),
        )
        if match[1].lower() == b"begin":
            opened.append((kind, decoded(match[3]).strip(), match.end(), line))
        elif not opened or opened[-1][0] != kind:
            raise InputError(f"line {line + 1}: this End has no Begin, or the file is truncated.")
        else:
            _, name, start, first = opened.pop()
            parts = [block[1] for block in opened if block[0] == "submodelpart"]
            yield (
                kind,
                name,
                parts,
                Cursor(text[start : match.start()], after_line(first)),
            )
    if opened:
        raise InputError(f"line {opened[-1][3] + 1}: this block has no End. The file is truncated.")


def _shape(kind: str, name: str, size: int) -> Shape | None:
    """The shape is in the name, or else follows from the space's dimension there and from the number of nodes."""
    dimension = next((d for words, d in _DIMENSIONS.items() if re.search(words, name.lower())), None)
    if dimension is None and (space := re.search(r"([23])D", name.upper())):
        dimension = min(int(space[1]) - (kind == "conditions"), size - 1)
    return None if dimension is None else shapes_by_size(dimension).get(size) if dimension else elements.POINT


def read_kratos(path: Path) -> Elements:
    blocks, collector = list(_blocks(text_of(path, b"//"))), Collector()
    tables = [cursor.lines(None, "the nodes") for kind, _, _, cursor in blocks if kind == "nodes"]
    if not tables:
        raise InputError("there is no block of Nodes. The file may be truncated.")
    nodes = Numbering(np.concatenate([lines.column(0) for lines in tables]), "node")
    members = {kind: [np.empty((2, 0), int)] for kind in _KINDS}
    for kind, name, _, cursor in blocks:
        if kind in _KINDS and len((lines := cursor.lines(None, f"the {kind}")).sizes):
            start = 1 if kind == "geometries" else 2
            lines.require(max(lines.sizes[0], start + 1), exactly=True)
            size, labels = int(lines.sizes[0]) - start, lines.column(0)
            if (shape := _shape(kind, name, size)) is None:
                raise cursor.error(f"the shape of {name[:60]!r}, with {size} nodes, is not known.")
            added = collector.add(
                shape, nodes.require(lines.lists(start, size)[1].reshape(-1, size), labels), labels
            )
            members[kind].append(np.stack([labels, added]))
            if kind == "elements":
                collector.tag_by_number(added, lines.column(1))
    for kind, _, parts, cursor in blocks:
        if parts and (own := kind.removeprefix("submodelpart")) in ("nodes", *_KINDS):
            listed = cursor.numbers(len(cursor.starts) - 1, int, f"the {own} of {parts[-1]!r}")
            if own == "nodes":
                collector.node_sets[parts[-1]].append(nodes.known(listed))
            else:
                labels, added = np.hstack(members[own])
                collector.tags[parts[-1]].append(added[np.isin(labels, listed)])
    points = np.concatenate([lines.table(1, 3) for lines in tables])
    collector.warn_if_nodes_unused(len(points))
    return collector.elements(points)
