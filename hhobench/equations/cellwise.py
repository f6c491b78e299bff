"""What the solutions of all equations share: finding the cells of points, and shaping the values there."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hhobench.discretisation.cell_equations import CellEquations
from hhobench.discretisation.cell_kernels import Numbering
from hhobench.discretisation.cell_rule import evaluate_polynomials
from hhobench.discretisation.compensated import Unknowns
from hhobench.discretisation.monomials import exponents, gradients
from hhobench.equations.estimate.strong_form import StrongForm
from hhobench.errors import InputError
from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.problem.expressions.polynomials import CellPolynomial
from hhobench.runtime.arrays import Floats, Indices, offsets_of
from hhobench.runtime.lanes import padded
from hhobench.runtime.ranks import greatest


def values_in_cells(
    level: Level, degree: int, coefficients: Callable[[Indices], Floats], points: Floats, owners: Indices
) -> Floats:
    """(polynomials, N), at the (d, N) points. ``owners`` are their cells of the level, which must ascend.

    ``coefficients`` gives (cells, polynomials, monomials) for some cells.
    """
    used, counts = np.unique(owners, return_counts=True)
    rows = np.zeros((3, padded(len(owners))))
    rows[: len(points), : len(owners)] = points
    values = evaluate_polynomials(level, degree, coefficients(used), used, offsets_of(counts), rows)
    return values[:, : len(owners)]


class CellwiseSolution:
    """A solution that is a polynomial in each cell."""

    _shape: tuple[int, ...] = ()  # of its value at a point

    def __init__(
        self, mesh: Mesh, cells: CellEquations, unknowns: Unknowns, agglomerates: Callable[[], list[Indices]]
    ) -> None:
        self.mesh, self.unknowns, self._level = mesh, unknowns.leading, cells.level
        self._degree, self._agglomerates = cells.space.scheme.degree + 1, agglomerates
        # Those for the fluxes and forces may be improved further.
        self._values = self._flux_values = cells.values(unknowns)

    def __getstate__(self) -> dict[str, Any]:
        """The estimate needs the user's functions, which may not pickle."""
        return {name: value for name, value in vars(self).items() if name != "_strong_form"}

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    @staticmethod
    def _strong_form(_solution: Any) -> StrongForm:
        """The solver that makes a solution replaces this by its equation's."""
        raise InputError(
            "This solution has no error estimate, as it has no case's data: it was unpickled, or is of hhobench.hho. "
            "Read indicators before pickling a solution."
        )

    @cached_property
    def indicators(self) -> Floats:
        """Each cell's part of ``error_estimate``, which is the root of the sum of their squares."""
        from hhobench.equations.estimate.indicators import indicators

        self._refuse_piece("The error estimate")
        return indicators(self._level, self._degree, self._strong_form(self))[self._numbers]

    def _on_boundary(self, numbering: Numbering, tractions: Floats) -> dict[str, tuple[Floats, Floats]]:
        """The outputs that are summed by tag, from the tractions of some cells that include the `output_cells`.

        Each has its values by face of the mesh, and sizes beside which a far smaller sum counts as zero.
        """
        return {}

    @property
    def _coefficients_of_u(self) -> Floats:
        """(cells, components, monomials)."""
        raise NotImplementedError

    def fields(self, points: ArrayLike, cells: ArrayLike | None = None) -> dict[str, Floats]:
        raise NotImplementedError

    def _gradient(self, points: Floats, owners: Indices) -> dict[str, Floats]:
        level, d, table = self._level, len(points), gradients(len(points), self._degree)
        value = self._coefficients_of_u

        def slopes(used: Indices) -> Floats:
            in_space = level.frames[used, None, :d, :d].mT @ np.tensordot(value[used], table, 1)
            return in_space.reshape(len(used), value.shape[1] * d, table.shape[2])

        found = values_in_cells(level, self._degree - 1, slopes, points, owners).T
        return {"gradient": found.reshape(len(owners), *self._shape, d)}

    def gradient(self, points: ArrayLike, cells: ArrayLike | None = None) -> Floats:
        """(..., d), or (..., components, d), whose entry [..., a, b] is the derivative of component a along b."""
        return self._at(points, cells, self._gradient)["gradient"]

    @cached_property
    def _thermal_sizes(self) -> tuple[float, float]:
        """The displacement and the stress that a thermal strain could cause. Far smaller ones count as zero."""
        return 0.0, 0.0

    def _size_of(self, field: str) -> float:
        """About the largest value of one of the `fields`."""
        cells = np.linspace(0, self._level.n_cells - 1, 200).astype(np.int64)
        centres = self._level.centres[cells, : self.mesh.dimension]
        return greatest(float(np.abs(self.fields(centres, self._level.mesh_cells[cells])[field]).max()))

    def _leave_ranks(self) -> None:
        """Compute what needs the other ranks, so that a piece can be evaluated by itself."""
        _ = self._coefficients_of_u

    def _refuse_piece(self, name: str) -> None:
        if self.mesh.piece:
            raise InputError(f"{name} needs the whole mesh on one rank. Solve with ranks = 1.")

    def _as_polynomial(self) -> CellPolynomial:
        """For use as a value in another problem."""
        if self._shape:
            raise InputError(
                "Only a solution with one component can be a value or a field of another problem."
            )
        d, order = self.mesh.dimension, self._numbers
        frames, coefficients = self._level.frames[order, :d, :d], self._coefficients_of_u[order, 0]
        return CellPolynomial(self.mesh, self.centres, frames, exponents(d, self._degree), coefficients)

    @property
    def centres(self) -> Floats:
        """The centroid of each cell of the mesh."""
        return self._level.centres[self._numbers, : self.mesh.dimension]

    @property
    def agglomerates(self) -> list[Indices]:
        """For each coarse level that the solver used, the agglomerate of each cell of the mesh."""
        return self._agglomerates()

    @cached_property
    def _numbers(self) -> Indices:
        return np.argsort(self._level.mesh_cells)

    def _by_mesh_face(self, values: Floats) -> Floats:
        out = np.empty_like(values)
        out[self._level.mesh_faces] = values
        return out

    def _cells_of(self, points: Floats, given: ArrayLike | None) -> Indices:
        if given is None:
            from hhobench.geometry.locate import locate_points

            return locate_points(self._level, points)
        cells = np.ravel(given)
        if (
            cells.dtype.kind not in "iu"
            or len(cells) != len(points)
            or ((cells < 0) | (cells >= self.mesh.n_cells)).any()
        ):
            raise InputError(f"cells must hold one cell number, below {self.mesh.n_cells}, for each point.")
        return self._numbers[cells]

    def _at(
        self,
        given: ArrayLike,
        cells: ArrayLike | None,
        function: Callable[[Floats, Indices], dict[str, Floats]],
    ) -> dict[str, Floats]:
        """The arrays of ``function``, in the shape of the points and with NaN outside the mesh.

        It is called with the (d, N) points that are inside, and their cells of the level, which ascend.
        """
        d, shaped = self.mesh.dimension, np.asarray(given, np.float64)
        if shaped.shape[-1:] != (d,):
            raise InputError(f"Points on this mesh need the shape (..., {d}), not {shaped.shape}.")
        points = shaped.reshape(-1, d)
        owners = self._cells_of(points, cells)
        inside = np.argsort(owners)[np.count_nonzero(owners < 0) :]
        arrays = {}
        for name, known in function(points[inside].T, owners[inside]).items():
            filled = np.full((len(points), *known.shape[1:]), np.nan)
            filled[inside] = known
            arrays[name] = filled.reshape(shaped.shape[:-1] + known.shape[1:])
        return arrays
