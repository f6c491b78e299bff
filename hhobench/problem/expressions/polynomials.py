"""A computed solution as a value in expressions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.refined import inherited
from hhobench.problem.expressions.graph import COORDINATES, ONE, ZERO, Node, by_cell
from hhobench.runtime.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class CellPolynomial:
    """A polynomial in each cell of a mesh, in the coordinates ξ = frame (x - centre). Rows are in the mesh's order."""

    mesh: Mesh
    centres: Floats  # (cells, d)
    frames: Floats  # (cells, d, d)
    exponents: Indices  # (monomials, d)
    coefficients: Floats  # (cells, monomials)

    @property
    def shape(self) -> tuple[int]:
        """As that of an array with one number for each cell."""
        return (len(self.centres),)

    def __getitem__(self, cells: Indices) -> "CellPolynomial":
        rows = {name: getattr(self, name)[cells] for name in ("centres", "frames", "coefficients")}
        return replace(self, **rows)

    @property
    def size(self) -> int:
        return self.mesh.n_cells

    def _is_on(self, mesh: Mesh) -> bool:
        if mesh.n_cells == len(self.centres) != self.mesh.n_cells:  # It was taken to a refined mesh.
            return np.array_equal(mesh.points[: len(self.mesh.points)], self.mesh.points)
        same = ("points", "face_nodes", "face_cells")
        return all(np.array_equal(getattr(mesh, name), getattr(self.mesh, name)) for name in same)

    def node(self, name: str, mesh: Mesh) -> Node:
        """A graph of the coordinates and of arrays by cell, so it is evaluated and differentiated like any other."""
        if (taken := inherited(mesh, self)) is not self:
            return taken.node(name, mesh)
        if mesh is not self.mesh and not self._is_on(mesh):
            raise InputError(
                f"{name} was computed on another mesh. Solve both problems on one, or give a function that "
                "evaluates it, such as lambda *x: solution(numpy.stack(x, axis=-1))."
            )
        arms = [
            x - by_cell(mesh, name, centre) for x, centre in zip(COORDINATES, self.centres.T, strict=False)
        ]
        in_frame = [
            sum((by_cell(mesh, name, entry) * arm for entry, arm in zip(row, arms, strict=True)), ZERO)
            for row in self.frames.transpose(1, 2, 0)
        ]
        total = ZERO
        for powers, coefficient in zip(self.exponents[::-1], self.coefficients.T[::-1], strict=True):
            monomial = ONE
            for coordinate, power in zip(in_frame, powers, strict=True):
                monomial = monomial * coordinate ** float(power)
            total = total + by_cell(mesh, name, coefficient) * monomial
        return total


def as_polynomial(raw: Any) -> CellPolynomial | None:
    """That of a result's ``solution``. None for any other value."""
    if isinstance(raw, CellPolynomial):
        return raw
    return raw._as_polynomial() if hasattr(raw, "_as_polynomial") else None
