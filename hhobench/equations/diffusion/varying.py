"""K and the reaction as functions inside the cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hhobench.equations.diffusion.coefficient import ByCell, called_tensors, first_fault, read_diffusion
from hhobench.errors import InputError
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.messages import point_text
from hhobench.problem.cell_values import read_cell_scalar
from hhobench.problem.expressions.callables import Call
from hhobench.problem.expressions.graph import COORDINATES, ZERO, Node, by_cell, in_order
from hhobench.problem.fields import Field, tolerant_field
from hhobench.problem.regions import cell_items, choose
from hhobench.problem.shapes import Shapes
from hhobench.problem.values import Entry
from hhobench.runtime.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class _TensorEntry:
    """One entry of a user's function that returns a tensor."""

    call: Call
    row: int
    column: int

    def __call__(self, *coordinates: Any) -> Any:
        if isinstance(coordinates[0], np.ndarray):
            return called_tensors(self.call, np.array(coordinates))[self.row, self.column]
        return self.call.function(*coordinates)[self.row][self.column]  # It is being traced.


@dataclass(frozen=True, eq=False)
class DiffusionFunction:
    """K at (d, N) points in the mesh's cells, as (size, size, N). The size of a scalar is 1."""

    field: Field

    def unchecked(self, points: Floats, cells: Indices) -> Floats:
        values = self.field.unchecked(points, cells)
        size = 1 if len(values) == 1 else len(points)
        return values.reshape(size, size, len(cells))

    def __call__(self, points: Floats, cells: Indices) -> Floats:
        tensors = self.unchecked(points, cells)
        if fault := first_fault(tensors):
            cell, place = cells[fault[0]], point_text(points[:, fault[0]])
            raise InputError(f"{self.field.name_on(cell)} is not {fault[1]} in cell {cell}, at {place}.")
        return tensors if len(tensors) == 1 else (tensors + tensors.swapaxes(0, 1)) / 2


def times(tensors: Floats, vectors: Floats) -> Floats:
    """The products of (size, size, N) tensors and (d, N) vectors."""
    return tensors[0] * vectors if len(tensors) == 1 else np.einsum("abn,bn->an", tensors, vectors)


@dataclass(frozen=True, eq=False)
class ReactionFunction:
    """c at (d, N) points in the mesh's cells."""

    field: Field
    by_centroid: bool = False  # whether it stands for the values at the centroids, and those differ

    def __call__(self, points: Floats, cells: Indices) -> Floats:
        return self.field.non_negative("reaction", points, cells)


@dataclass(frozen=True, eq=False)
class Formulas:
    """A coefficient's expressions on each piece of the mesh: one for a scalar, or a tensor's row by row."""

    shapes: Shapes
    names: list[str]
    pieces: list[list[Node]]
    choice: Indices  # the piece of each cell, where -1 is the last

    @property
    def nodes(self) -> list[Node]:
        return [node for piece in self.pieces for node in piece]

    @property
    def depends_on_position(self) -> bool:
        return not set(COORDINATES).isdisjoint(in_order(self.nodes))

    def field(self) -> Field:
        return tolerant_field(self.shapes, self.names, self.pieces, self.choice)


class Materials(NamedTuple):
    """The coefficients as functions, where the equation's arrays by cell are not enough."""

    diffusion: Formulas | None = None  # None if K is constant in each cell
    reaction: ReactionFunction | None = None  # None if there is none

    def diffusion_function(self) -> DiffusionFunction | None:
        return None if self.diffusion is None else DiffusionFunction(self.diffusion.field())


def _formulas(
    mesh: Mesh, centres: Floats, entries: Sequence[Entry[Any]], pieces: list[list[Node]]
) -> Formulas:
    shapes = Shapes(mesh)
    choice = choose(entries, cell_items(shapes, lambda: centres.T))
    return Formulas(shapes, [entry.name for entry in entries], pieces, choice)


def diffusion_formulas(mesh: Mesh, centres: Floats, raw: Any) -> Formulas:
    """For a value that `cell_diffusion` has accepted on this mesh."""
    d, entries = mesh.dimension, read_diffusion(raw, mesh.dimension)
    pieces: list[list[Node]] = []
    for entry in entries:
        if isinstance(value := entry.value, ByCell):
            pieces.append([by_cell(mesh, entry.name, column) for row in value.tensors for column in row])
        elif not isinstance(value, Call):
            pieces.append([node for row in value for node in row])
        elif len(called_tensors(value, centres[:1].T)) == 1:
            pieces.append([value.node(d)])
        else:
            pieces.append([Call(_TensorEntry(value, *at), value.name).node(d) for at in np.ndindex(d, d)])
    if any(len(piece) > 1 for piece in pieces):
        for piece in (piece for piece in pieces if len(piece) == 1):
            piece[:] = [piece[0] if a == b else ZERO for a, b in np.ndindex(d, d)]
    return _formulas(mesh, centres, entries, pieces)


def reaction_formulas(mesh: Mesh, centres: Floats, raw: Any) -> Formulas:
    """For a value that `cell_scalar` has accepted on this mesh. It is zero where a table has no entry."""
    entries = read_cell_scalar(raw, "reaction", mesh.dimension)
    nodes = [e.value if isinstance(e.value, Node) else by_cell(mesh, e.name, e.value) for e in entries]
    return _formulas(mesh, centres, entries, [[node] for node in (*nodes, ZERO)])


def constant_in_cells(mesh: Mesh, values: Floats) -> ReactionFunction:
    """The reaction with these values in the mesh's cells."""
    field = Field(["reaction"], [[by_cell(mesh, "reaction", values)]], None)
    return ReactionFunction(field, by_centroid=bool(np.ptp(values)))
