"""The multigrid preconditioner, put together from its parts by the settings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hhobench.discretisation.assembly import Operator
from hhobench.discretisation.blocks import BlockMatrix
from hhobench.discretisation.floating import null_space
from hhobench.discretisation.geometry.level import Level
from hhobench.multigrid.coarsest import DirectSolver, InnerSolver
from hhobench.multigrid.cycle import Cycle
from hhobench.multigrid.krylov import Preconditioner
from hhobench.multigrid.lines import line_patches
from hhobench.multigrid.patches import make_patches
from hhobench.multigrid.smoothers import (
    AdditiveSmoother,
    LineSmoother,
    MultiplicativeSmoother,
    Smoother,
)
from hhobench.multigrid.transfer import Prolongation, Transfer
from hhobench.multigrid.triangle import TriangleSmoother, has_equal_blocks
from hhobench.solvers.presets import Settings

# The cycle inside the solve of a coarsest level that is too large to factorise.
_INNER: dict[str, Any] = {
    "smoother": "auto",
    "relaxation": "multiplicative",
    "smoothing_steps": 3,
    "damping": 1.3,
    "cycle": "v",
    "prolongation": "reconstruction",
}


def _smoother(level: Level, matrix: BlockMatrix, dtype: type, settings: Settings) -> Smoother:
    damping = None if isinstance(settings.damping, str) else settings.damping
    if settings.relaxation == "additive":
        return AdditiveSmoother(matrix, matrix.astype(dtype), make_patches(level, settings.smoother), damping)
    smoother: Smoother
    if settings.smoother in ("auto", "face") and has_equal_blocks(matrix):
        smoother = TriangleSmoother(matrix, damping or 1.0, dtype)
    else:
        patches = make_patches(level, settings.smoother)
        smoother = MultiplicativeSmoother(matrix, matrix.astype(dtype), patches, damping or 1.0)
    if settings.smoother == "auto" and len((lines := line_patches(level)).faces):
        return LineSmoother(smoother, matrix, lines, dtype)
    return smoother


def build_preconditioner(
    levels: Sequence[Level], operators: Sequence[Operator], transfers: Sequence[Transfer], settings: Settings
) -> Preconditioner:
    """The cycle on the first ``settings.levels`` operators. Any further ones solve the last of those."""
    if len(operators) == 1:
        return DirectSolver(levels[0], operators[0])
    matrix = operators[0].matrix
    if settings.levels == 1:
        inner = replace(settings, levels=len(operators), **_INNER)
        cycle = build_preconditioner(levels, operators, transfers, inner)
        return InnerSolver(matrix, cycle, null_space(levels[0], operators[0]))
    growth = 2 if settings.cycle == "variable-v" else 1
    below = replace(
        settings,
        levels=settings.levels - 1,
        smoothing_steps=growth * settings.smoothing_steps,
    )
    dtype = np.float64 if settings.precision == "double" else np.float32
    return Cycle(
        matrix,
        _smoother(levels[0], matrix, dtype, settings),
        settings.smoothing_steps,
        Prolongation(transfers[0], operators[1], settings.prolongation, dtype),
        build_preconditioner(levels[1:], operators[1:], transfers[1:], below),
        twice=settings.cycle == "w",
    )
