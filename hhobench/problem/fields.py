"""Piecewise functions, given by expressions on each part of the mesh."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.messages import point_text
from hhobench.problem.expressions.graph import ZERO, Node, cell_arrays_in, in_order
from hhobench.problem.expressions.normals import NORMAL, normal_variables
from hhobench.problem.expressions.program import Program
from hhobench.problem.shapes import Shapes
from hhobench.problem.tolerances import tolerant_values
from hhobench.problem.values import Entry
from hhobench.runtime.arrays import Floats, Indices

# Of the points, their normals, and the face of the mesh that each lies on.
FaceFunction = Callable[[Floats, Floats, Indices], Floats]
# Of the points, and the cell of the mesh that each lies in.
CellFunction = Callable[[Floats, Indices], Floats]


def groups(labels: Indices) -> Iterator[tuple[int, Indices]]:
    """Each label that occurs, with its positions in ascending order."""
    if len(labels):
        order = np.argsort(labels, kind="stable")
        for positions in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            yield int(labels[positions[0]]), positions


class Field:
    """A function with one or more components, and separate expressions for them on each piece of the mesh.

    ``pieces`` has the components of each piece, and ``names`` its name in messages. ``choice`` gives the piece of
    each cell or face, where -1 is the last piece. ``tables`` gives further variables, with a value for each cell or
    face.

    A field on boundary faces must have a ``choice``, whose length tells it from one on cells. On a face, an array
    by cell has the value of the face's cell, and ``tables`` has the mean normal if that is used.
    """

    def __init__(
        self,
        names: Sequence[str],
        pieces: Sequence[Sequence[Node]],
        choice: Indices | None,
        tables: Mapping[str, Floats] | None = None,
    ) -> None:
        # Equal pieces share a program. Most are numbers, which are looked up together however many there are.
        numbers: dict[tuple[Node, ...], int] = {}
        self._distinct = np.array([numbers.setdefault(tuple(piece), len(numbers)) for piece in pieces])
        pieces = list(numbers)
        self.distinct_pieces = pieces
        self._names, self._programs = names, [Program(piece) for piece in pieces]
        self._tables, self._choice = tables or {}, choice if len(self._distinct) > 1 else None
        operations = {node.operation for node in in_order([node for piece in pieces for node in piece])}
        self.is_cellwise = not operations & {"variable", "call"}  # whether it is surely constant in each cell
        self._varies = np.array([not all(node.is_number for node in piece) for piece in pieces])
        self._numbers = np.array(
            [[node.value if node.is_number else 0.0 for node in each] for each in pieces]
        ).T.copy()
        self._cell_of_face = None
        for array in cell_arrays_in(node for piece in pieces for node in piece)[:1]:
            if choice is not None and len(choice) == len(array.face_cells):
                self._cell_of_face = array.face_cells[:, 0]

    def unchecked(self, points: Floats, owners: Indices, normals: Floats | None = None) -> Floats:
        """The values, which need not be finite."""
        normals = normals if NORMAL[0].value in self._tables else None
        if self._choice is None or len(self._programs) == 1:
            return self._piece(0, points, owners, normals)
        pieces, points = self._distinct[self._choice[owners]], np.ascontiguousarray(points)
        out, varying = self._numbers.take(pieces, axis=1), np.flatnonzero(self._varies[pieces])
        for piece, positions in groups(pieces[varying]):
            chosen = varying[positions]
            own = None if normals is None else normals.take(chosen, axis=1)
            out[:, chosen] = self._piece(piece, points.take(chosen, axis=1), owners[chosen], own)
        return out

    def _piece(self, piece: int, points: Floats, owners: Indices, normals: Floats | None) -> Floats:
        others = {name: table[owners] for name, table in self._tables.items()}
        others |= {} if normals is None else normal_variables(normals)
        cells = owners if self._cell_of_face is None else self._cell_of_face[owners]
        return self._programs[piece](points, others, cells)

    def distinct_piece_on(self, owners: Indices) -> Indices:
        """For each of these cells or faces, its place in ``distinct_pieces``."""
        return np.zeros(len(owners), int) if self._choice is None else self._distinct[self._choice[owners]]

    def table_of(self, leaf: Node) -> Floats | None:
        """The values on all cells or faces of an array or a further variable. None for any other leaf."""
        if leaf.operation != "cell":
            return self._tables.get(leaf.value)
        return np.asarray(
            leaf.value.values[slice(None) if self._cell_of_face is None else self._cell_of_face]
        )

    def name_on(self, owner: int) -> str:
        """The name of the piece on this cell or face."""
        return self._names[0 if self._choice is None else self._choice[owner]]

    def __call__(self, points: Floats, owners: Indices, normals: Floats | None = None) -> Floats:
        """(rows, N): the values at (d, N) ``points`` in the cells ``owners``, or on those faces with these normals."""
        values = self.unchecked(points, owners, normals)
        if not np.isfinite(values).all():
            first = np.isfinite(values).all(axis=0).argmin()
            raise InputError(
                f"{self.name_on(owners[first])} is not finite at {point_text(points[:, first])}."
            )
        return values

    def non_negative(
        self, parameter: str, points: Floats, owners: Indices, normals: Floats | None = None
    ) -> Floats:
        """(N,): the values of a scalar coefficient that must not be negative."""
        values = self(points, owners, normals)[0]
        for first in np.flatnonzero(values < 0)[:1]:
            cell = f" in cell {owners[first]}," * (normals is None)
            raise InputError(
                f"{self.name_on(owners[first])} is negative: it is {values[first]:g}{cell} "
                f"at {point_text(points[:, first])}.",
                parameter,
            )
        return values


def tolerant_field(
    shapes: Shapes,
    names: Sequence[str],
    pieces: Sequence[Sequence[Node]],
    choice: Indices | None,
    on_faces: bool = False,
) -> Field:
    """A field of the user's data in cells or on boundary faces, with comparisons that allow for rounding."""
    pieces, tables = tolerant_values(shapes, pieces, on_faces)
    if on_faces and not set(NORMAL).isdisjoint(in_order(node for piece in pieces for node in piece)):
        normals = np.zeros((shapes.mesh.dimension, shapes.mesh.n_faces))
        normals[:, shapes.mesh.face_cells[:, 1] < 0] = shapes.boundary.normals
        tables |= normal_variables(normals)
    return Field(names, pieces, choice, tables)


def data_field(
    shapes: Shapes,
    entries: Sequence[Entry[Any]],
    choice: Indices | None,
    components: int = 1,
    on_faces: bool = False,
) -> Field:
    """A `tolerant_field` of the entries' scalars or vectors. It is zero where there is none."""
    values, zero = [entry.value for entry in entries], [ZERO] * components
    pieces = [
        [each] if isinstance(each, Node) else each if isinstance(each, tuple) else zero for each in values
    ]
    pieces += [zero] * (choice is not None or not entries)
    return tolerant_field(shapes, [entry.name for entry in entries], pieces, choice, on_faces)
