"""An exact solution on a mesh, and the data that make it one."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from hhobench.equations.diffusion.varying import Formulas, Materials, times
from hhobench.problem.exact import ExactFunction
from hhobench.problem.expressions.calculus import derivative, gradient
from hhobench.problem.expressions.graph import COORDINATES, ONE, ZERO, Node, apply, number, variable
from hhobench.problem.fields import CellFunction, Field
from hhobench.problem.shapes import Shapes, face_shapes
from hhobench.problem.solution import ExactSolution
from hhobench.problem.values import Entry
from hhobench.runtime.arrays import Floats, Indices

_FACES_AT_ONCE = 16_384


def published_solution(shapes: Shapes) -> Node:
    """∏ sin(2π t) t (t − L), on the bounding box scaled to a longest side between 1 and 2."""
    unit = 1.0 if 1 - 1e-9 <= shapes.length <= 2 + 1e-9 else shapes.length
    product = ONE
    for coordinate, low, high in zip(COORDINATES, *shapes.box.tolist(), strict=False):
        t = (coordinate - low) * (1 / unit)
        product *= apply("sin", 2 * math.pi * t) * (t * (t - (high - low) / unit))
    return product


def _tensor_entries(tensors: Floats) -> tuple[dict[tuple[int, int], Node], dict[str, Floats]]:
    """The upper triangle of K as numbers, or as variables with their values by cell."""
    entries, tables = {}, dict[str, Floats]()
    for a, b in combinations_with_replacement(range(tensors.shape[1]), 2):
        column = tensors[:, a, b]
        if (column == column[0]).all():
            entries[a, b] = number(column[0])
            continue
        name = next((name for name, table in tables.items() if np.array_equal(table, column)), f"k{a}{b}")
        entries[a, b], tables[name] = variable(name), np.ascontiguousarray(column)
    return entries, tables


def _divergence(piece: list[Node], dimension: int) -> list[Node]:
    """div K, from a scalar or from a tensor's entries row by row."""
    if len(piece) == 1:
        return gradient(piece[0], dimension)
    axes = range(dimension)
    return [sum((derivative(piece[dimension * a + b], a) for a in axes), ZERO) for b in axes]


class ExactPotential(ExactSolution):
    """The flux is K ∇u. ``tensors`` has K in each cell of the mesh."""

    def __init__(
        self, shapes: Shapes, tensors: Floats, entries: list[Entry[Node]], materials: Materials
    ) -> None:
        self._u = u = ExactFunction(shapes, entries)
        self._tensors, self._reaction, self._tables = tensors, materials.reaction, dict[str, Floats]()
        self._diffusion_source: CellFunction
        names = [f"The source derived from {name}" for name in u.names]
        if materials.diffusion is None:
            self._coefficient, self._tables = _tensor_entries(tensors)
            sources = [[self._source_of(slopes)] for slopes in u.gradients]
            self._diffusion_source = Field(names, sources, u.choice, self._tables)
        else:
            formulas = self._differentiable_formulas(materials.diffusion)
            u.follow_coefficient(formulas.names, formulas.pieces, formulas.choice)
            self._diffusion_source = self._pointwise_source(names, formulas)
        super().__init__([u], np.einsum("caa->c", tensors))
        if self._tables:
            self.source_hint += " K is constant in each cell, so its gradient is no part of the source."
        if self._tables or (self._reaction is not None and self._reaction.by_centroid):
            self.source_hint += ' For coefficients that vary inside cells, set coefficients = "pointwise".'

    def _differentiable_formulas(self, formulas: Formulas) -> Formulas:
        choice, before = formulas.choice if len(formulas.pieces) > 1 else None, self._u.difference_error
        pieces = [
            [self._u.differentiable(node, name, choice, index) for node in piece]
            for index, (name, piece) in enumerate(zip(formulas.names, formulas.pieces, strict=True))
        ]
        if self._u.difference_error != before:
            self.differenced = "The diffusion"
        return replace(formulas, pieces=pieces)

    def _pointwise_source(self, names: list[str], formulas: Formulas) -> CellFunction:
        """-K : ∇²u - div K · ∇u."""
        u, d, diffusion = self._u, self._u.mesh.dimension, formulas.field()
        second = [[entry for slope in slopes for entry in gradient(slope, d)] for slopes in u.gradients]
        hessian = Field(names, second, u.choice)
        divergence = Field(
            [f"The gradient of {name}" for name in formulas.names],
            [_divergence(piece, d) for piece in formulas.pieces],
            formulas.choice,
        )

        def source(points: Floats, cells: Indices) -> Floats:
            tensors, curvatures = diffusion(points, cells), hessian(points, cells)
            terms = tensors * (curvatures[:: d + 1] if len(tensors) == 1 else curvatures)
            drift = divergence(points, cells) * u.gradient(points, cells)
            return -(terms.sum(axis=0) + drift.sum(axis=0))[None]

        return source

    def source(self, points: Floats, cells: Indices) -> Floats:
        """(1, N): -div(K ∇u) + c u."""
        values = self._diffusion_source(points, cells)
        if self._reaction is None:
            return values
        return values + self._reaction(points, cells) * self._u.value(points, cells)

    def _source_of(self, slopes: list[Node]) -> Node:
        terms: dict[Node, Node] = {}
        for (a, b), entry in self._coefficient.items():
            if entry is not ZERO:
                terms[entry] = terms.get(entry, ZERO) + derivative(slopes[a], b) * (1 if a == b else 2)
        return sum((-entry * term for entry, term in terms.items()), ZERO)

    def flux_vectors(self, points: Floats, faces: Indices, side: int) -> Floats:
        u = self._u
        slopes = u.on_faces(u.gradient, points, faces, side)
        if u.pointwise is not None:
            tensors = u.on_faces(u.pointwise, points, faces, side)
            size = math.isqrt(len(tensors))
            return times(tensors.reshape(size, size, len(faces)), slopes)[None]
        return np.einsum("nab,bn->an", self._tensors[self.mesh.face_cells[faces, side]], slopes)[None]

    def flux_size(self) -> float:
        return float(self._tensors.max() * self.sizes[1])

    def flux_jumps(self, faces: Indices) -> bool:
        """The jump is judged against the smaller of the two fluxes, which a high contrast does not inflate."""
        for some in np.split(faces, range(_FACES_AT_ONCE, len(faces), _FACES_AT_ONCE)):
            shapes = face_shapes(self.mesh, some)
            points = shapes.samples(np.arange(len(some)))
            first, second = (self.flux_vectors(points, some, side)[0] for side in (0, 1))
            sizes = np.minimum(np.abs(first).max(axis=0), np.abs(second).max(axis=0))
            # The huge fluxes on tiny faces at a singularity excuse no jump elsewhere.
            sizes = np.maximum(sizes, (sizes * shapes.areas).max() / shapes.areas.max())
            if (np.abs(np.einsum("an,an->n", first - second, shapes.normals)) > 1e-8 * sizes).any():
                return True
        return False

    def cell_coefficients(self) -> Iterable[Floats]:
        return self._tables.values()
