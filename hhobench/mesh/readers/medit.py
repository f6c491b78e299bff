"""Medit's text format."""

import re
from pathlib import Path

import numpy as np

from hhobench.mesh import elements
from hhobench.mesh.elements import Elements, table_block
from hhobench.mesh.readers.cell_data import numbered_groups
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.text import text_of
from hhobench.runtime.arrays import Floats

_SECTIONS = {
    "edges": (elements.LINE, 2),
    "edgesp2": (elements.LINE, 3),
    "triangles": (elements.TRIANGLE, 3),
    "trianglesp2": (elements.TRIANGLE, 6),
    "quadrilaterals": (elements.QUADRILATERAL, 4),
    "quadrangles": (elements.QUADRILATERAL, 4),
    "quadrilateralsq2": (elements.QUADRILATERAL, 9),
    "tetrahedra": (elements.TETRAHEDRON, 4),
    "tetrahedrap2": (elements.TETRAHEDRON, 10),
    "pyramids": (elements.PYRAMID, 5),
    "prisms": (elements.PRISM, 6),
    "pentahedra": (elements.PRISM, 6),
    "prismsp2": (elements.PRISM, 18),
    "hexahedra": (elements.HEXAHEDRON, 8),
    "hexaedra": (elements.HEXAHEDRON, 8),
    "hexahedraq2": (elements.HEXAHEDRON, 27),
}
# Unknown sections are skipped, unless their name matches this: those hold cells, and are an error.
_OTHER_CELLS = re.compile(r"(tri|quad|tet|pyr|pri|pent|hex)[a-z]*([pq]\d)?|[a-z]*poly(gon|hedr)[a-z]*")


def read_medit(path: Path) -> Elements:
    cursor = Cursor(re.sub(rb'"[^"\n]*"', b"", text_of(path, b"#")))
    cursor.expect("MeshVersionFormatted")
    cursor.count("the version")
    dimension, total = 3, 0
    points: Floats = np.empty((0, 3))
    blocks, references, words = [], [np.empty(0, int)], [np.empty(0, int)]
    while (keyword := cursor.word()) not in ("end", ""):
        if not cursor.peek() and not "end".startswith(keyword):
            raise cursor.truncated(f"the section {keyword[:30]!r}")
        if keyword == "dimension":
            dimension = cursor.count("dimensions")
            if dimension not in (2, 3):
                raise cursor.error(f"the dimension is {dimension}, not 2 or 3.")
        elif keyword == "vertices":
            points = cursor.rows(cursor.count("vertices"), dimension + 1, "the vertices")[:, :-1]
        elif keyword in _SECTIONS:
            (shape, size), count = _SECTIONS[keyword], cursor.count(keyword)
            first = cursor.index
            table = cursor.numbers(count * (size + 1), int, f"the {keyword}").reshape(count, size + 1)
            blocks.append(table_block(shape, total + np.arange(count), table[:, :-1]))
            references.append(table[:, -1])
            words.append(first + (size + 1) * np.arange(count))
            total += count
        elif re.match(r"[-+.\d]", keyword):
            raise cursor.error(f"expected a keyword, but found {keyword[:30]!r}: a count above is too small.")
        elif _OTHER_CELLS.fullmatch(keyword) and cursor.peek():
            raise cursor.error(f"the section {keyword[:30]!r} holds cells of a kind that is not supported.")
        else:
            cursor.skip(cursor.words_before_keyword(), keyword)

    def name(element: int) -> str:
        block = next(block for block in blocks if element in block.elements)
        line = cursor.line_of(np.concatenate(words)[element])
        return f"cell {element - block.elements[0] + 1} (the {block.shape.name} on line {line})"

    notes = () if keyword else cursor.ending_notes()
    listed = np.concatenate([np.empty(0, int), *(block.nodes for block in blocks)])
    if not keyword and not any(block.shape.dimension > 1 for block in blocks):
        raise cursor.truncated("the cells")
    if not keyword and not np.isin(1 + np.arange(len(points)), listed).all():
        notes += ("Warning: the file has no End, and some vertices are in no element. It may be truncated.",)
    return Elements(points, blocks, total, numbered_groups(np.concatenate(references)), notes, name, base=1)
