"""Piecewise functions, given by expressions on each part of the mesh."""

from collections.abc import Mapping, Sequence

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.messages import point_text
from hhobench.problem.expressions.calculus import tolerant
from hhobench.problem.expressions.graph import ZERO, Node, cell_arrays_in, in_order
from hhobench.problem.expressions.program import Program
from hhobench.problem.shapes import Shapes
from hhobench.runtime.arrays import Floats, Indices


class Field:
    """A function with one or more components, and separate expressions for them on each piece of the mesh.

    ``pieces`` has the components of each piece, and ``names`` its name in messages. ``choice`` gives the piece of
    each cell or face, where -1 is the last piece. ``tables`` gives further variables, with a value for each cell or
    face.

    A field on boundary faces must have a ``choice``, whose length tells it from one on cells. On a face, an array
    by cell has the value of the face's cell.
    """

    def __init__(
        self,
        names: Sequence[str],
        pieces: Sequence[Sequence[Node]],
        choice: Indices | None,
        tables: Mapping[str, Floats] | None = None,
    ) -> None:
        self._names, self._programs = names, [Program(piece) for piece in pieces]
        self._rows, self._tables = len(pieces[0]), tables or {}
        self._choice = choice if len(pieces) > 1 else None
        operations = {node.operation for node in in_order([node for piece in pieces for node in piece])}
        self.is_cellwise = not operations & {"variable", "call"}  # whether it is surely constant in each cell
        self._cell_of_face = None
        for array in cell_arrays_in(node for piece in pieces for node in piece)[:1]:
            if choice is not None and len(choice) == len(array.face_cells):
                self._cell_of_face = array.face_cells[:, 0]

    def unchecked(self, points: Floats, owners: Indices) -> Floats:
        """The values, which need not be finite."""
        if self._choice is None:
            return self._piece(0, points, owners)
        out, pieces = np.empty((self._rows, len(owners))), self._choice[owners] % len(self._programs)
        for piece in np.flatnonzero(np.bincount(pieces)).tolist():
            chosen = np.flatnonzero(pieces == piece)
            out[:, chosen] = self._piece(piece, points.take(chosen, axis=1), owners[chosen])
        return out

    def _piece(self, piece: int, points: Floats, owners: Indices) -> Floats:
        others = {name: table[owners] for name, table in self._tables.items()}
        cells = owners if self._cell_of_face is None else self._cell_of_face[owners]
        return self._programs[piece](points, others, cells)

    def name_on(self, owner: int) -> str:
        """The name of the piece on this cell or face."""
        return self._names[0 if self._choice is None else self._choice[owner]]

    def __call__(self, points: Floats, owners: Indices) -> Floats:
        """(rows, N): the values at ``points``, of shape (d, N), in the cells or faces ``owners``."""
        values = self.unchecked(points, owners)
        if not np.isfinite(values).all():
            first = np.isfinite(values).all(axis=0).argmin()
            raise InputError(
                f"{self.name_on(owners[first])} is not finite at {point_text(points[:, first])}."
            )
        return values


def data_field(shapes: Shapes, names: Sequence[str], nodes: Sequence[Node], choice: Indices | None) -> Field:
    """A scalar field of the user's data, with comparisons that allow for round-off. Zero where choice is -1."""
    pieces = [[tolerant(node, shapes.mesh.dimension, shapes.tolerance)] for node in nodes]
    if choice is not None or not nodes:
        pieces.append([ZERO])
    return Field(names, pieces, choice)
