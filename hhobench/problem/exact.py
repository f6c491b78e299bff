"""A scalar function that is given as exact: its derivatives, and where its formula changes."""

from functools import cached_property

import numpy as np

from hhobench.errors import InputError
from hhobench.problem.expressions.calculus import branch_label, gradient
from hhobench.problem.expressions.callables import differenced, traced
from hhobench.problem.expressions.graph import ZERO, Node, cell_arrays_in
from hhobench.problem.expressions.program import Program
from hhobench.problem.fields import Field
from hhobench.problem.regions import cell_items, choose_everywhere
from hhobench.problem.shapes import Shapes, face_shapes, round_off
from hhobench.problem.values import Entry
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.ranks import greatest, is_spread, least, total

_WORST_DIFFERENCES = 1e-7
_SAMPLES_OF_A_FUNCTION = 4096
_FEW_CELLS = 4096


class ExactFunction:
    """A function that is smooth inside each cell, as `smoothness.check_smooth` verifies.

    ``name`` is the parameter that gave the ``entries``. ``names``, ``nodes`` and ``gradients`` have an item for each.
    """

    def __init__(self, shapes: Shapes, entries: list[Entry[Node]], name: str = "solution") -> None:
        self.shapes, self.mesh = shapes, shapes.mesh
        self.choice = None  # the entry of each cell, if there is a table
        if entries[0].key is not None:
            self.choice = choose_everywhere(entries, cell_items(shapes, lambda: shapes.cells.centres), name)
        self.difference_error: float | None = None  # None if every derivative is exact
        self.names = [entry.name for entry in entries]
        self.nodes = [
            self.differentiable(entry.value, entry.name, self.choice, index)
            for index, entry in enumerate(entries)
        ]
        self.gradients = [gradient(node, self.mesh.dimension) for node in self.nodes]
        self.value = Field(self.names, [[node] for node in self.nodes], self.choice)
        self.gradient = Field([f"The gradient of {name}" for name in self.names], self.gradients, self.choice)
        self.pointwise: Field | None = None  # a coefficient that varies inside cells
        self._choices = [] if self.choice is None else [self.choice]
        self._set_branches(self.nodes)
        if is_spread():  # Later it may be needed on only some of the ranks.
            self.sizes = self._sizes_on_ranks()

    def _set_branches(self, nodes: list[Node]) -> None:
        self._arrays, self._label = cell_arrays_in(nodes), branch_label(nodes, self.mesh.dimension)
        self.branches = Program([self._label])

    def follow_coefficient(self, names: list[str], pieces: list[list[Node]], choice: Indices) -> None:
        """Count the changes in a pointwise coefficient's formula as the function's own. Call this before any use."""
        self.pointwise = Field(names, pieces, choice)
        self._choices += [choice] if len(pieces) > 1 else []
        self._set_branches(self.nodes + [node for piece in pieces for node in piece])

    def differentiable(self, node: Node, name: str, choice: Indices | None, index: int) -> Node:
        """The node, with any function traced or given finite differences. It holds where ``choice == index``."""
        if node.operation != "call":
            return node
        # Points on a few faces are enough to check the traced graph, and avoid computing the geometry of all cells.
        faces = np.random.default_rng(0).integers(self.mesh.n_faces, size=256)
        points = face_shapes(self.mesh, faces).samples(np.arange(len(faces)))
        if choice is None and (graph := traced(node.value, points)):
            return graph
        points, cells = self.shapes.samples
        if choice is not None:
            points = points[:, choice[cells] == index]
        if not points.size:
            return ZERO
        points = points[:, -_SAMPLES_OF_A_FUNCTION:]
        if (graph := traced(node.value, points)) is not None:
            return graph
        node, error = differenced(node.value, points, self.shapes.length)
        if error > _WORST_DIFFERENCES:
            raise InputError(
                f"{name}: the function cannot be differentiated. It does more than NumPy's "
                "arithmetic, elementary functions and where, and its finite differences do not settle, so it is "
                "not smooth and finite in and around the mesh. Use those alone, or text."
            )
        self.difference_error = max(error, self.difference_error or 0.0)
        return node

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

    @cached_property
    def _with_gradient(self) -> Field:
        pieces = [[node, *slopes] for node, slopes in zip(self.nodes, self.gradients, strict=True)]
        return Field(self.names, pieces, self.choice)

    def value_and_gradient(self, points: Floats, cells: Indices) -> Floats:
        """(1 + d, N). This is faster than each apart, because they have terms in common."""
        values = self._with_gradient.unchecked(points, cells)
        if np.isfinite(values).all():
            return values
        # One of these raises, with its own name.
        return np.vstack([self.value(points, cells), self.gradient(points, cells)])

    def on_faces(self, field: Field, points: Floats, faces: Indices, side: int = 0) -> Floats:
        """The field's limit from within the cells ``face_cells[faces, side]``."""
        cells = self.mesh.face_cells[faces, side]
        if not self.branching_cells[cells].any():
            return field(points, cells)
        # A tiny neighbour may lie at a singularity, so the steps are as short as in that.
        step = self.shapes.steps_off(faces, self.mesh.face_cells[faces]) * (1 if side else -1)
        return self._limit(field, points, cells, step, self.shapes.faces.misfits[faces])

    def _limit(self, field: Field, points: Floats, cells: Indices, step: Floats, misfits: Floats) -> Floats:
        """Extrapolate from three steps, which are shortened near a singularity until the field is smooth over them.

        The flux of r^0.1 has a quarter of its integral within 1e-6 of the origin.
        """
        near, middle, far = (field(points + count * step, cells) for count in (1, 2, 3))
        limit, shorter = 3 * (near - middle) + far, 1e-3 * step
        size, change = (np.abs(each).max(axis=0) for each in (near, far - near))
        has_room = np.abs(shorter).max(axis=0) > np.maximum(round_off(points), misfits + 1e-100)
        if len(steep := np.flatnonzero((1e-3 * size < change) & has_room)):
            # A node's rounding may have put the face a little beyond the change of formula.
            before, after = (
                self.branches((points + each)[:, steep], cells=cells[steep])[0] for each in (step, shorter)
            )
            if len(at := steep[before == after]):
                limit[:, at] = self._limit(field, points[:, at], cells[at], shorter[:, at], misfits[at])
        return limit

    @cached_property
    def formula_boundaries(self) -> Indices:
        """The interior faces across which the formula may change."""
        if not self._choices and not self._arrays and not self.branching_cells.any():
            return np.empty(0, np.int64)
        first, second = self.mesh.face_cells.T
        changed = self.branching_cells[first] | self.branching_cells[second]
        faces = np.flatnonzero(changed & (second >= 0))
        if len(faces):
            points = self.shapes.faces.samples(faces)
            step = self.shapes.steps_off(faces, self.mesh.face_cells[faces])
            behind = self.branches(points - step, cells=first[faces])[0]
            changed[faces] = behind != self.branches(points + step, cells=second[faces])[0]
        for array in self._arrays:
            changed |= array.values[first] != array.values[second]
        for choice in self._choices:
            changed |= choice[first] != choice[second]
        return np.flatnonzero(changed & (second >= 0))

    def _sizes_on_ranks(self) -> tuple[float, float]:
        faces = np.random.default_rng(0).integers(self.mesh.n_faces, size=_SAMPLES_OF_A_FUNCTION // 4)
        samples = face_shapes(self.mesh, faces).samples(np.arange(len(faces))), self.mesh.face_cells[faces, 0]
        values, slopes = (
            each[np.isfinite(each)]
            for each in (field.unchecked(*samples) for field in (self.value, self.gradient))
        )
        low, high = least(values.min(initial=np.inf)), greatest(values.max(initial=-np.inf))
        size = high - low + 1e-5 * max(high, -low) if low <= high else 0.0
        return size, total(np.abs(slopes).sum()) / max(total(len(slopes)), 1) + size / self.shapes.length

    @cached_property
    def sizes(self) -> tuple[float, float]:
        """Typical sizes of the solution and of its gradient, against which differences are judged."""
        values, slopes = self.value(*self.shapes.samples), self.gradient(*self.shapes.samples)
        weights = self.shapes.sample_weights / self.shapes.sample_weights.max()
        mean = np.average(values[0], weights=weights)
        values = mean + weights * (values[0] - mean)
        size = float(np.ptp(values) + 1e-5 * np.abs(values).max())
        return size, float(
            np.average(np.abs(slopes).mean(axis=0), weights=weights)
        ) + size / self.shapes.length
