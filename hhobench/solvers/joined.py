"""A solution on the whole mesh, made of the pieces that the ranks have computed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hhobench.errors import InputError
from hhobench.geometry.locate import locate_points
from hhobench.mesh.mesh import Mesh
from hhobench.problem.expressions.polynomials import CellPolynomial
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import from_all, rank

_AT_POINTS = ("gradient", "flux", "stress", "pressure", "von_mises")
_OF_ONE_RANK = ("unknowns", "indicators", "face_fluxes", "net_sources", "integral", "errors")


def agree_on_pictures(piece: Any) -> None:
    """Give the ranks' pieces the same fields and distinct agglomerates. All the ranks call this."""
    shapes = {name: values.shape[1:] for name, values in piece.fields(piece.centres[:1], [0]).items()}
    labels = piece.agglomerates
    every, counts = zip(*from_all((shapes, [int(each.max()) + 1 for each in labels])), strict=True)
    piece._field_shapes = {name: max(one.get(name, ()) for one in every) for each in every for name in each}
    shifted = [each + sum(at[: rank()]) for each, *at in zip(labels, *counts, strict=False)]
    piece._agglomerates, piece._rank = partial(list, shifted), rank()


def fields_of(piece: Any, points: ArrayLike, cells: ArrayLike) -> dict[str, Floats]:
    """A coefficient may be a tensor on one piece, and a number or absent on another."""
    found, count = piece.fields(points, cells), np.size(cells)
    for name, shape in getattr(piece, "_field_shapes", {}).items():
        values = found.pop(name, np.zeros((count, *shape)))
        found[name] = values if values.shape[1:] == shape else values[:, None, None] * np.eye(shape[0])
    return found


class JoinedSolution:
    """It is evaluated as a solution of one rank is. ``pieces`` has each rank's, which is NaN outside its own cells."""

    def __init__(self, pieces: Sequence[Any], whole: Callable[[], Mesh]) -> None:
        self.pieces, self._whole = list(pieces), whole
        cells = [piece.mesh.piece.cells for piece in pieces]
        self._order = np.argsort(np.concatenate(cells))
        self._ranks = np.repeat(np.arange(len(cells)), list(map(len, cells)))[self._order]

    @cached_property
    def mesh(self) -> Mesh:
        return self._whole()

    def _by_cell(self, parts: Sequence[Any]) -> Any:
        return np.concatenate(parts)[self._order]

    @property
    def centres(self) -> Floats:
        return self._by_cell([piece.centres for piece in self.pieces])

    @property
    def agglomerates(self) -> list[Indices]:
        return list(map(self._by_cell, zip(*(piece.agglomerates for piece in self.pieces), strict=True)))

    def _cells_of(self, points: Floats, given: ArrayLike | None) -> Indices:
        if given is not None:
            cells, count = np.ravel(given), len(self._order)
            if (
                cells.dtype.kind not in "iu"
                or len(cells) != len(points)
                or ((cells < 0) | (cells >= count)).any()
            ):
                raise InputError(f"cells must hold one cell number, below {count}, for each point.")
            return cells
        cells = np.full(len(points), -1)
        for exactly in (True, False):  # A piece also accepts points just outside it, which may be in another.
            for piece in self.pieces:
                left = np.flatnonzero(cells < 0)
                found = locate_points(piece._level, points[left], exactly)
                cells[left[found >= 0]] = piece.mesh.piece.cells[piece._level.mesh_cells[found[found >= 0]]]
        return cells

    def _at(
        self, function: Callable[..., Any], given: ArrayLike, cells: ArrayLike | None
    ) -> dict[str, Floats]:
        d, shaped = self.pieces[0].mesh.dimension, np.asarray(given, np.float64)
        if shaped.shape[-1:] != (d,):
            raise InputError(f"Points on this mesh need the shape (..., {d}), not {shaped.shape}.")
        points, arrays = shaped.reshape(-1, d), dict[str, Floats]()
        cells = self._cells_of(points, cells)
        owners = np.where(cells < 0, -1, self._ranks[cells])
        for number, piece in enumerate(self.pieces):
            chosen = np.flatnonzero(owners == number)
            own = np.searchsorted(piece.mesh.piece.cells, cells[chosen])
            for name, values in function(piece, points[chosen], own).items():
                if name not in arrays:
                    arrays[name] = np.full((len(points), *values.shape[1:]), np.nan)
                arrays[name][chosen] = values
        return {name: values.reshape(shaped.shape[:-1] + values.shape[1:]) for name, values in arrays.items()}

    def _evaluate(self, name: str, points: ArrayLike, cells: ArrayLike | None = None) -> Floats:
        return self._at(lambda piece, *where: {name: getattr(piece, name)(*where)}, points, cells)[name]

    def __call__(self, points: ArrayLike, cells: ArrayLike | None = None) -> Floats:
        return self._evaluate("__call__", points, cells)

    def fields(self, points: ArrayLike, cells: ArrayLike | None = None) -> dict[str, Floats]:
        return self._at(fields_of, points, cells)

    def at(self, time: float) -> "JoinedSolution":
        return JoinedSolution([piece.at(time) for piece in self.pieces], lambda: self.mesh)

    def __getattr__(self, name: str) -> Any:
        if name in _AT_POINTS and hasattr(self.pieces[0], name):
            return partial(self._evaluate, name)
        if name in ("time", "times"):
            return getattr(self.pieces[0], name)
        if name in _OF_ONE_RANK:
            raise InputError(f"solution.{name} needs the whole mesh on one rank. Solve with ranks = 1.")
        raise AttributeError(f"This solution has no attribute {name!r}.")

    def _as_polynomial(self) -> CellPolynomial:
        parts = [piece._as_polynomial() for piece in self.pieces]
        names = ("centres", "frames", "coefficients")
        rows = {name: self._by_cell([getattr(part, name) for part in parts]) for name in names}
        return replace(parts[0], mesh=self.mesh, **rows)
