"""The velocity as a function in the cells, and its one flux through each face."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from hhobench.discretisation.face_rule import (
    NORMAL,
    WEIGHT,
    FaceTables,
    face_anchor,
    face_scratch,
    face_tables,
    fill_rule,
    point_counts,
)
from hhobench.discretisation.scheme import Scheme
from hhobench.errors import InputError, NotSpread
from hhobench.geometry.border import outward_signs
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import paired_faces
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.messages import point_text
from hhobench.problem.cell_values import read_cell_data
from hhobench.problem.exact import ExactFunction
from hhobench.problem.expressions.calculus import derivative
from hhobench.problem.expressions.graph import ZERO, cell_arrays_in
from hhobench.problem.fields import CellFunction, Field, data_field
from hhobench.problem.regions import cell_items, choose
from hhobench.problem.shapes import Shapes
from hhobench.problem.values import Entry
from hhobench.runtime.arrays import Floats, Indices, offsets_of
from hhobench.runtime.jit import lean_kernel
from hhobench.runtime.ranks import alone

# By dimension, the degree whose face rule gives the fluxes. A rule's error would act as a source in each cell.
_FLUX_RULE = {2: 6, 3: 4}
_FACES_AT_ONCE = 4096
ROUND_OFF = 1e-12  # of the terms of a sum. What is left below this share is zero.
_JUMP = 1e-6  # of the largest normal velocity


class FaceFlows(NamedTuple):
    """By face of the level. The normal velocity is the weighted mean of its two sides, shifted to have this flux."""

    fluxes: Floats  # ∫ β · n, out of the first cell
    shares: Floats  # (faces, 2). Both are zero on a wall.


class Velocity(Protocol):
    """Points have the shape (d, N), and cells are the mesh's."""

    is_continuous: bool  # whether its value at a point is the same from any cell

    @property
    def divergence(self) -> CellFunction | None:
        """(1, N). None if it is constant in each cell."""

    def __call__(self, points: Floats, cells: Indices) -> Floats: ...

    def on_faces(self, level: Level) -> tuple[FaceFlows, tuple[str, ...]]:
        """With any notes."""


def other_sides(level: Level) -> tuple[Indices, Floats]:
    """(faces, 2): the cells on the sides of each face, where a boundary face has its own twice.

    Also (faces, d): the translation to the second, which is not zero on a periodic face.
    """
    cells, (firsts, images), d = level.face_cells.copy(), paired_faces(level), level.dimension
    cells[:, 1] = np.where(cells[:, 1] < 0, cells[:, 0], cells[:, 1])
    cells[firsts, 1], cells[images, 1] = cells[images, 0], cells[firsts, 0]
    shifts = np.zeros((level.n_faces, d))
    shifts[firsts], shifts[images] = level.periods[:, :d], -level.periods[:, :d]
    return cells, shifts


def over_cells(level: Level, values: Floats, sign: float) -> Floats:
    """The sum over each cell's faces, with this ``sign`` on those whose second cell it is."""
    first, second = level.face_cells.T
    inner = second >= 0
    return np.bincount(first, values, level.n_cells) + sign * np.bincount(
        second[inner], values[inner], level.n_cells
    )


def mean_divergences(level: Level, fluxes: Floats) -> Floats:
    """By cell of the level."""
    net = over_cells(level, fluxes, -1)
    return net * (np.abs(net) > ROUND_OFF * over_cells(level, np.abs(fluxes), 1)) / level.volumes


@lean_kernel
def _list_points(level: Level, tables: FaceTables, faces: Indices, scratch: Floats, out: Floats) -> None:
    """As `face_quadrature`, without the bases, which are costly at a high degree."""
    first = 0
    for face in faces:
        count, anchor = fill_rule(level, tables, face, scratch), face_anchor(level, face)
        for row in range(WEIGHT + 1):
            for q in range(count):
                out[row, first + q] = scratch[row, q] + (anchor[row] if row < NORMAL else 0.0)
        first += count


def read_velocity(raw: Any, dimension: int | None, mesh: Mesh | None = None) -> list[Entry[Any]]:
    return read_cell_data(raw, "velocity", dimension, "vector", mesh)


@dataclass(frozen=True, eq=False)
class _Divergence:
    terms: Field
    noise: float  # of their sizes

    def __call__(self, points: Floats, cells: Indices) -> Floats:
        terms = self.terms(points, cells)
        sums = terms.sum(axis=0, keepdims=True)
        return sums * (np.abs(sums) > self.noise * np.abs(terms).sum(axis=0))


class GivenVelocity:
    """From expressions, functions or arrays by cell. It is zero where a table has no entry."""

    def __init__(self, mesh: Mesh, raw: Any) -> None:
        self._shapes, self._entries = Shapes(mesh), read_velocity(raw, mesh.dimension, mesh)
        self._choice = None
        if self._entries[0].key is not None:
            self._choice = choose(self._entries, cell_items(self._shapes, lambda: self._shapes.cells.centres))
        self._field = data_field(self._shapes, self._entries, self._choice, mesh.dimension)
        nodes = [node for entry in self._entries for node in entry.value]
        self.is_continuous = self._choice is None and not cell_arrays_in(nodes)
        if mesh.piece and not self.is_continuous:
            raise NotSpread("a velocity that is given cell by cell")

    def __call__(self, points: Floats, cells: Indices) -> Floats:
        return self._field(points, cells)

    @cached_property
    def _differentiated(self) -> tuple[CellFunction | None, tuple[str, ...]]:
        with alone():  # A form may ask for this on some ranks only.
            helper = ExactFunction(self._shapes, [Entry("velocity", ZERO)])
        try:
            pieces = [
                [
                    derivative(helper.differentiable(node, entry.name, self._choice, index), axis)
                    for axis, node in enumerate(entry.value)
                ]
                for index, entry in enumerate(self._entries)
            ]
        except InputError:
            return None, (
                "The velocity cannot be differentiated, so its divergence is taken as constant in each cell. "
                "Unless that is so, the order is at most 2.",
            )
        if all(node.is_number for piece in pieces for node in piece):
            return None, ()
        pieces += [[ZERO] * len(pieces[0])] * (self._choice is not None)
        terms = Field([f"The divergence of {entry.name}" for entry in self._entries], pieces, self._choice)
        return _Divergence(terms, max(ROUND_OFF, 10 * (helper.difference_error or 0.0))), ()

    @property
    def divergence(self) -> CellFunction | None:
        return self._differentiated[0]

    def _one_sided(self, level: Level) -> tuple[Floats, float]:
        """(faces, 2): the flux as each side has it. Also the largest speed."""
        d, (sides, shifts), speed = level.dimension, other_sides(level), 0.0
        fluxes, scheme = np.empty((level.n_faces, 2)), Scheme(_FLUX_RULE[d])
        tables, scratch = face_tables(scheme, d), face_scratch(level, scheme).rule
        all_counts = point_counts(level, tables)
        for start in range(0, level.n_faces, _FACES_AT_ONCE):
            faces = np.arange(start, min(start + _FACES_AT_ONCE, level.n_faces))
            rule = np.empty((len(scratch), (counts := all_counts[faces]).sum()))
            _list_points(level, tables, faces, scratch, rule)
            for side in range(1 if self.is_continuous and not shifts[faces].any() else 2):
                points = rule[:d] + shifts[faces].repeat(counts, axis=0).T if side else rule[:d]
                values = self(points, level.mesh_cells[sides[faces, side]].repeat(counts))
                along = np.einsum("an,an,n->n", values, rule[NORMAL : NORMAL + d], rule[WEIGHT])
                fluxes[faces, side:] = np.add.reduceat(along, offsets_of(counts)[:-1])[:, None]
                speed = max(speed, np.abs(values).max())
        return fluxes, speed

    def on_faces(self, level: Level) -> tuple[FaceFlows, tuple[str, ...]]:
        (both, speed), (firsts, images) = self._one_sided(level), paired_faces(level)
        fluxes, notes = both.mean(axis=1), self._differentiated[1]
        fluxes *= outward_signs(level, np.arange(level.n_faces), level.face_cells[:, 0])
        fluxes[images] = -fluxes[firsts]
        if (jumps := np.abs(both[:, 0] - both[:, 1]) > _JUMP * speed * level.areas).any():
            facet = level.facets[level.face_facets[jumps.argmax()]]
            place = point_text(level.points[facet, : level.dimension].mean(axis=0))
            notes += (
                f"The normal velocity jumps across {np.count_nonzero(jumps):,} faces, such as that near {place}. "
                "They take the mean of their two sides, and u gathers or thins out beside them.",
            )
        return FaceFlows(fluxes, np.full((level.n_faces, 2), 0.5)), notes


def at_points(function: Callable[[Floats, Indices], Floats], points: Floats, cells: Indices) -> Floats:
    """(cells, points, rows), for (cells, points, d) ``points`` in these cells of the mesh."""
    flat = np.ascontiguousarray(points.reshape(-1, points.shape[2]).T)
    return function(flat, np.broadcast_to(cells, points.shape[:2]).ravel()).T.reshape(*points.shape[:2], -1)
