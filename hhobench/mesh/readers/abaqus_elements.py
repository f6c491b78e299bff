"""Abaqus's element types, and the data lines that list elements."""

import re

import numpy as np

from hhobench.mesh import elements
from hhobench.mesh.elements import Shape
from hhobench.mesh.readers.collector import shapes_by_size
from hhobench.mesh.readers.cursor import Cursor
from hhobench.runtime.arrays import Indices

# Each family's dimension. The number after its name counts the nodes, and letters after that choose a formulation.
_FAMILIES = {
    r"(?:D?C|DCC|AC|EC|FC|EMC|Q|QEC|COH|GK)3D|SC|CSS": 3,
    r"CP[ES]G?|C[G]?AX|(?:DC|DCC|AC|EMC|COH|WARP|EC)(?:2D|AX)|(?:M|R|SFM|ASI)3D|GKP[ES]|D?S|STRI": 2,
    r"T[23]D|DCC?1D|AC1D|R2D|RAX|RB[23]D|ASI2D": 1,
}
# Beams, pipes and axisymmetric shells, whose last digit is their order. A cubic one has two nodes.
_BY_ORDER = r"(?:B[23]|PIPE[23]|ELBOW3|D?SAX|MG?AX|SFMG?AX)([123])[A-Z]*"
# Elements that take up no room: masses, springs and other links.
_LINKS = r"MASS|ROTARYI|HEATCAP|(SPRING|DASHPOT|CONN|D?GAP|DCOUP|JOINT|ITS|FRAME|CONNECTOR)\w*"


def element_type(name: str) -> tuple[Shape, int] | None:
    """The shape and the number of nodes of a type, or None if it is not known."""
    if re.fullmatch(_LINKS, name):
        return elements.POINT, 0
    if match := re.fullmatch(_BY_ORDER, name):
        return elements.LINE, 3 if match[1] == "2" else 2
    for family, dimension in _FAMILIES.items():
        if match := re.fullmatch(rf"(?:{family})(\d\d?)(?:[A-Z]+\d?)?", name.replace("STRI65", "STRI6")):
            shape = shapes_by_size(dimension).get(int(match[1]))
            return None if shape is None else (shape, int(match[1]))
    return None


def element_table(cursor: Cursor, name: str, shape: Shape, size: int) -> tuple[Indices, Indices]:
    """The labels and the nodes of the elements in some data lines. An element may go on over several lines."""
    lines = cursor.lines(None, f"{name} elements")
    if shape.dimension < 2:  # A beam may have one more node, which gives its orientation.
        table = lines.lists(1, size)[1].reshape(len(lines.sizes), size)
        return lines.column(0), table[:, [0, 2, 1]] if size == 3 else table
    values = lines.lists(0, lines.sizes)[1]
    starts = np.arange(0, len(values) + size + 1, size + 1)
    if (wrong := ~np.isin(starts, lines.offsets)).any():
        at = int(wrong.argmax()) - 1
        cause = " The file may be truncated." * bool(starts[at + 1] > len(values))
        raise cursor.error(
            f"element {values[starts[at]]} does not have the {size} nodes of a {name}.{cause}", starts[at]
        )
    table = values.reshape(-1, size + 1)
    return table[:, 0], table[:, 1:]
