"""Functions that are given by one graph on each part of the mesh."""

from collections.abc import Mapping, Sequence

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.messages import point_text
from hhobench.problem.expressions.calculus import tolerant
from hhobench.problem.expressions.graph import ZERO, Node
from hhobench.problem.expressions.program import Program
from hhobench.problem.shapes import Shapes
from hhobench.runtime.arrays import Floats, Indices


class Field:
    """``choice`` gives the piece on each cell or face, and ``tables`` further variables on each."""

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

    def unchecked(self, points: Floats, owners: Indices) -> Floats:
        if self._choice is None:
            return self._piece(0, points, owners)
        out, pieces = np.empty((self._rows, len(owners))), self._choice[owners] % len(self._programs)
        for piece in np.flatnonzero(np.bincount(pieces)).tolist():
            chosen = np.flatnonzero(pieces == piece)
            out[:, chosen] = self._piece(piece, points.take(chosen, axis=1), owners[chosen])
        return out

    def _piece(self, piece: int, points: Floats, owners: Indices) -> Floats:
        return self._programs[piece](points, {name: table[owners] for name, table in self._tables.items()})

    def name_on(self, owner: int) -> str:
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
    """Data as the user gave them, and zero where ``choice`` is -1."""
    pieces = [[tolerant(node, shapes.mesh.dimension, shapes.tolerance)] for node in nodes]
    if choice is not None or not nodes:
        pieces.append([ZERO])
    return Field(names, pieces, choice)
