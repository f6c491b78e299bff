"""An exact solution on a mesh, and the data that make it one."""

import math
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from hhobench.errors import InputError
from hhobench.problem.expressions.calculus import branch_label, derivative, gradient
from hhobench.problem.expressions.callables import differenced, traced
from hhobench.problem.expressions.graph import (
    COORDINATES,
    ONE,
    ZERO,
    Node,
    apply,
    cell_arrays_in,
    number,
    variable,
)
from hhobench.problem.expressions.program import Program
from hhobench.problem.fields import Field
from hhobench.problem.regions import cell_items, choose_everywhere
from hhobench.problem.shapes import Shapes, face_shapes
from hhobench.problem.values import Entry
from hhobench.runtime.arrays import Flags, Floats, Indices

_WORST_DIFFERENCES = 1e-7
_SAMPLES_OF_A_FUNCTION = 4096
_FEW_CELLS = 4096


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


class Exact:
    """An exact solution that is smooth inside each cell, as `smoothness.check_smooth` verifies, with its derived
    data.
    """

    def __init__(self, shapes: Shapes, tensors: Floats, entries: list[Entry[Node]]) -> None:
        self.shapes, self.tensors, self.mesh = shapes, tensors, shapes.mesh
        self._choice = None
        if entries[0].key is not None:
            self._choice = choose_everywhere(
                entries, cell_items(shapes, lambda: shapes.cells.centres), "solution"
            )
        self.difference_error: float | None = None  # None if every derivative is exact
        self._names = [entry.name for entry in entries]
        self.nodes = [self._differentiable(index, entry.value) for index, entry in enumerate(entries)]
        self._gradients = [gradient(node, self.mesh.dimension) for node in self.nodes]
        self._coefficient, self._tables = _tensor_entries(tensors)
        self.value = Field(self._names, [[node] for node in self.nodes], self._choice)
        self.gradient = Field(
            [f"The gradient of {name}" for name in self._names], self._gradients, self._choice
        )
        self.source = Field(
            [f"The source derived from {name}" for name in self._names],
            [[self._source_of(slopes)] for slopes in self._gradients],
            self._choice,
            self._tables,
        )
        self._arrays = cell_arrays_in(self.nodes)
        self._label = branch_label(self.nodes, self.mesh.dimension)
        self.branches = Program([self._label])

    def _differentiable(self, index: int, node: Node) -> Node:
        if node.operation != "call":
            return node
        # Points on a few faces are enough to check the traced graph, and avoid computing the geometry of all cells.
        faces = np.random.default_rng(0).integers(self.mesh.n_faces, size=256)
        points = face_shapes(self.mesh, faces).samples(np.arange(len(faces)))
        if self._choice is None and (graph := traced(node.value, points)):
            return graph
        points, cells = self.shapes.samples
        if self._choice is not None:
            points = points[:, self._choice[cells] == index]
        if not points.size:
            return ZERO
        points = points[:, -_SAMPLES_OF_A_FUNCTION:]
        if (graph := traced(node.value, points)) is not None:
            return graph
        node, error = differenced(node.value, points, self.shapes.length)
        if error > _WORST_DIFFERENCES:
            raise InputError(
                f"{self._names[index]}: the function cannot be differentiated. It does more than NumPy's "
                "arithmetic, elementary functions and where, and its finite differences do not settle, so it is "
                "not smooth and finite in and around the mesh. Use those alone, or text."
            )
        self.difference_error = max(error, self.difference_error or 0.0)
        return node

    def _source_of(self, slopes: list[Node]) -> Node:
        terms: dict[Node, Node] = {}
        for (a, b), entry in self._coefficient.items():
            if entry is not ZERO:
                terms[entry] = terms.get(entry, ZERO) + derivative(slopes[a], b) * (1 if a == b else 2)
        return sum((-entry * term for entry, term in terms.items()), ZERO)

    @property
    def diffusion_varies(self) -> bool:
        return bool(self._tables)

    @cached_property
    def branching_cells(self) -> Flags:
        """The cells in which, or on whose boundary, the formula of the solution may change."""
        mesh = self.mesh
        if self._label.is_number or mesh.n_cells <= _FEW_CELLS or cell_arrays_in([self._label]):
            return np.full(mesh.n_cells, not self._label.is_number)
        # On a fine mesh, look only at the nodes. A change of formula that misses all of them is too small to matter.
        labels = self.branches(np.ascontiguousarray(mesh.points.T))[0][mesh.face_nodes]
        mixed = np.logical_or.reduceat(
            labels != np.repeat(labels[mesh.face_offsets[:-1]], np.diff(mesh.face_offsets)),
            mesh.face_offsets[:-1],
        )
        cells = np.zeros(mesh.n_cells + 1, bool)
        cells[mesh.face_cells[mixed]] = True
        return cells[:-1]

    def on_faces(self, field: Field, points: Floats, faces: Indices, side: int = 0) -> Floats:
        """The field's limit from within the cells ``face_cells[faces, side]``."""
        cells = self.mesh.face_cells[faces, side]
        if not self.branching_cells[cells].any():
            return field(points, cells)
        step = self.shapes.faces.normals[:, faces] * self.shapes.cells.insets[cells] * (1 if side else -1)
        near, middle, far = (field(points + count * step, cells) for count in (1, 2, 3))
        return 3 * (near - middle) + far

    def flux_vectors(self, points: Floats, faces: Indices, side: int) -> Floats:
        """K ∇u on one side of the faces."""
        slopes = self.on_faces(self.gradient, points, faces, side)
        return np.einsum("nab,bn->an", self.tensors[self.mesh.face_cells[faces, side]], slopes)

    def flux(self, points: Floats, normals: Floats, faces: Indices) -> Floats:
        """K ∇u · n on boundary faces, and its jump on the others."""
        vectors = self.flux_vectors(points, faces, 0)
        inner = np.flatnonzero(self.mesh.face_cells[faces, 1] >= 0)
        vectors[:, inner] -= self.flux_vectors(points[:, inner], faces[inner], 1)
        return np.einsum("an,an->n", vectors, normals)

    @cached_property
    def formula_boundaries(self) -> Indices:
        """The interior faces across which the formula of the solution may change."""
        if self._choice is None and not self._arrays and not self.branching_cells.any():
            return np.empty(0, np.int64)
        first, second = self.mesh.face_cells.T
        changed = self.branching_cells[first] | self.branching_cells[second]
        faces = np.flatnonzero(changed & (second >= 0))
        if len(faces):
            points = self.shapes.faces.samples(faces)
            step = self.shapes.faces.normals[:, faces] * self.shapes.cells.insets[
                self.mesh.face_cells[faces]
            ].min(1)
            behind = self.branches(points - step, cells=first[faces])[0]
            changed[faces] = behind != self.branches(points + step, cells=second[faces])[0]
        for array in self._arrays:
            changed |= array.values[first] != array.values[second]
        if self._choice is not None:
            changed |= self._choice[first] != self._choice[second]
        return np.flatnonzero(changed & (second >= 0))

    def interfaces(self) -> Flags:
        """The interior faces across which the flux may jump."""
        first, second = self.mesh.face_cells.T
        flags = np.zeros(self.mesh.n_faces, bool)
        for table in self._tables.values():
            flags |= (table[first] != table[second]) & (second >= 0)
        flags[self.formula_boundaries] = True
        return flags

    @cached_property
    def sizes(self) -> tuple[float, float]:
        """Typical sizes of the solution and of its gradient, against which differences are judged."""
        values, slopes = self.value(*self.shapes.samples), self.gradient(*self.shapes.samples)
        size = float(np.ptp(values) + 1e-5 * np.abs(values).max())
        return size, float(np.abs(slopes).mean()) + size / self.shapes.length
