"""The data of a problem in time: its loads at one time, and its initial value."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hhobench.discretisation.assembly import FaceSpace
from hhobench.discretisation.cell_integrals import RoughCells
from hhobench.discretisation.data import cell_moments, project_on_faces
from hhobench.discretisation.quadrature_accuracy import quadrature_notes
from hhobench.equations.forms.data import exact_by_component
from hhobench.equations.forms.equation import FormEquation
from hhobench.equations.forms.own import OwnEquation
from hhobench.equations.interface import Values
from hhobench.equations.transient.capacity import Capacity
from hhobench.errors import about_parameter
from hhobench.geometry.border import border_of
from hhobench.geometry.level import Level
from hhobench.problem.cell_values import cell_field
from hhobench.problem.consistency import _compare, check_source
from hhobench.problem.expressions.calculus import derivative
from hhobench.problem.expressions.graph import Node
from hhobench.problem.expressions.names import Names, bind
from hhobench.problem.expressions.normals import NORMAL
from hhobench.problem.fields import CellFunction, Field
from hhobench.problem.regions import cell_items, choose
from hhobench.problem.shapes import Shapes
from hhobench.problem.values import read_scalar, read_table
from hhobench.runtime.arrays import Floats, Indices

# A normal has no meaning inside a cell, so its first component stands in for the time as a variable.
_TIME, _TIME_AXIS = NORMAL[0], 3


class Loads(NamedTuple):
    cells: Floats  # (cells, own): the source, in the orthonormal bases
    faces: Floats  # as in `Data`


@dataclass(frozen=True, eq=False)
class _NamesWithTime(Names):
    def node(self, name: str, index: tuple[int, ...] = ()) -> Node:
        return _TIME if name == "t" else super().node(name, index)


class TimeData:
    """Each method takes the ``values`` of the parameters at its time. The ``notes`` collect as they are called."""

    def __init__(
        self, equation: FormEquation, level: Level, space: FaceSpace, bases: Floats, values: Values
    ) -> None:
        self._equation, self._level, self._space, self._bases = equation, level, space, bases
        self._shapes, self._capacity = Shapes(equation.mesh), Capacity(equation.mesh, level, equation, values)
        self._degree = equation.method(level, space).cell_degree
        self.is_known = equation._is_known(level, values)  # whether there is an exact solution
        self.notes: dict[str, None] = {}

    def _projected(self, function: CellFunction, fields: Sequence[Field], subject: str) -> Floats:
        level, rule = self._level, 2 * self._space.scheme.degree + 3
        first = cell_moments(level, function, self._degree, rule)
        found = RoughCells(level, fields).refine_moments(first, function, self._degree, rule, float)
        self.notes |= dict.fromkeys(quadrature_notes(subject, found))
        return self._in_bases(found.integrals)

    def _in_bases(self, moments: Floats) -> Floats:
        return np.einsum("cij,cj->ci", self._bases, moments[:, : self._bases.shape[2]])

    def without_source(self, values: Values) -> Values:
        """A source beside a solution includes the storage, so the steady equation must derive its own."""
        is_given = values["solution"] is None or isinstance(self._equation, OwnEquation)
        return values if is_given else {**values, "source": None}

    def _exact(self, values: Values) -> Any:
        """The exact solution of the steady equation."""
        equation = self._equation
        if isinstance(equation, OwnEquation):
            return (
                equation._each(self._level, exact_by_component(equation.mesh, values, 1))[0]._problem().exact
            )
        return equation._built_in(equation.model, self._level, self.without_source(values))._problem().exact

    def _rate(self, values: Values) -> Field:
        """∂u/∂t of the exact solution."""
        names, count = values["names"], self._level.n_cells
        raw = bind(values["solution"], _NamesWithTime(names.constants, names.arrays, names.mesh))
        entries, choice = read_table(raw, "solution", self._level.dimension, read_scalar), None
        if entries[0].key is not None:
            choice = choose(entries, cell_items(self._shapes, lambda: self._shapes.cells.centres))
        labels = [f"The derivative in time of {entry.name}" for entry in entries]
        rates = [[derivative(entry.value, _TIME_AXIS)] for entry in entries]
        return Field(labels, rates, choice, {_TIME.value: np.full(count, names.constants["t"])})

    def loads(self, values: Values, has_time: bool) -> Loads:
        """``has_time`` says whether the constant t is the time."""
        steady = self.without_source(values) if has_time else values
        data, notes = self._equation._data(self._level, self._space, steady)
        self.notes |= dict.fromkeys(notes)
        if steady is values:
            return Loads(self._in_bases(data.cells), data.faces)
        rate = self._rate(values)

        def storage(points: Floats, cells: Indices) -> Floats:
            return rate(points, cells) * self._capacity(points, cells)

        if values["source"] is not None:
            whole = copy.copy(exact := self._exact(values))
            whole.source = lambda points, cells: exact.source(points, cells) + storage(points, cells)
            check_source(whole, cell_field(self._shapes, values["source"], "source"))
        return Loads(self._in_bases(data.cells) + self._projected(storage, [rate], "the source"), data.faces)

    def initial(self, values: Values, own_constant: Floats) -> tuple[Floats, Floats]:
        """Its L² projection in the cells, and on all faces a first guess."""
        level, space, shapes = self._level, self._space, self._shapes
        exact = self._exact(values) if self.is_known else None
        with about_parameter("initial"):
            field = cell_field(shapes, values["initial"], "initial")
            if exact is not None:
                given, field = field, exact.components[0].value
                if values["initial"] is not None:
                    derived, hint = field(*shapes.samples), "Leave out one of the two."
                    _compare(exact, given, *shapes.samples, derived, exact.sizes[0], hint)

        def finite(points: Floats, cells: Indices) -> Floats:
            return np.nan_to_num(field.unchecked(points, cells)[0], posinf=0.0, neginf=0.0)

        # Taking out the value at the centroid keeps an offset from the higher coefficients.
        central = np.empty(level.n_cells)
        central[level.mesh_cells] = finite(level.centres.T[: level.dimension], level.mesh_cells)
        own = self._projected(
            lambda points, cells: field(points, cells) - central[cells], [field], "the initial value"
        )
        own[:, 0] += central[level.mesh_cells] * own_constant
        faces, owners = np.zeros(space.face_offsets[-1]), shapes.mesh.face_cells[:, 0]
        every = np.arange(level.n_faces)
        project_on_faces(
            level, space.scheme, space.face_offsets, every, lambda x, _n, at: finite(x, owners[at]), faces
        )
        border = border_of(level, space.face_offsets)
        return own, border.agree(faces) if border else faces
