"""What a user's smoother and a user's prolongation have in common."""

import math
from collections.abc import Iterable
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

from hhobench.errors import InputError
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import coupled_cells
from hhobench.linalg.blocks import BlockMatrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class LevelView:
    """One level, as a user's function is given it. The arrays are its own copies."""

    def __init__(self, level: Level, matrix: BlockMatrix, degree: int) -> None:
        self._matrix, self.degree = matrix, degree
        # Face f has the unknowns from face_offsets[f] up to face_offsets[f + 1].
        self.face_offsets = matrix.row_offsets.copy()
        # (faces, 2): the cells of each face that has unknowns, with -1 outside the mesh
        self.face_cells = coupled_cells(level).copy()
        self.cell_centres, self.cell_volumes = (
            level.centres[:, : level.dimension].copy(),
            level.volumes.copy(),
        )

    @cached_property
    def matrix(self) -> "csr_array":
        return self._matrix.to_scipy()


def declared_work(holders: Iterable[Any], parameter: str) -> float | None:
    """The first attribute ``work_units`` among these objects, if they have any."""
    for holder in holders:
        if (units := getattr(holder, "work_units", None)) is not None:
            if isinstance(units, bool) or not isinstance(units, Real) or not 0 <= float(units) < math.inf:
                raise InputError(
                    f"The work_units of your {parameter} must be a number from 0 up, not {units!r}.",
                    parameter,
                )
            return float(units)
    return None
