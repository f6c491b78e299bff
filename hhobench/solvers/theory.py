"""What ``diagnostics = true`` adds to a result. A constant of one level is the largest over the levels."""

from collections.abc import Sequence
from dataclasses import replace

from hhobench.linalg.krylov import Preconditioner
from hhobench.multigrid.diagnostics import (
    cycle_spectrum,
    patch_radius,
    prolongation_stability,
    skeletal_eigenvalue,
)
from hhobench.multigrid.smoothers.patches import PATCHES, face_patches
from hhobench.multigrid.transfer import Prolongation, Transfer, prolongation_factors
from hhobench.solvers.multigrid import Grid, agglomerated_cycle
from hhobench.solvers.presets import Settings

_LARGEST_DIRECT = 30_000


def measure_theory(
    grids: Sequence[Grid],
    transfers: Sequence[Transfer],
    settings: Settings,
    cycle: Preconditioner,
) -> dict[str, float]:
    operators = [grid.operator for grid in grids]
    if not operators[0].matrix.entries:
        return {}
    found = cycle_spectrum(operators[0].matrix, cycle)
    if settings.algebraic:  # The other constants are those of agglomerated levels.
        return found
    assert settings.levels is not None

    def record(name: str, value: float) -> None:
        found[name] = max(value, found.get(name, value))

    for level, equation, operator, _ in grids[: settings.levels]:
        record("skeletal_eigenvalue", skeletal_eigenvalue(level, equation, operator))
    # The smoothers that have no patches of their own are measured by the face patches that they start from.
    patches = PATCHES.get(settings.smoother, face_patches)
    for fine in range(settings.levels - 1):
        matrix, coarse = operators[fine].matrix, operators[fine + 1]
        record("patch_radius", patch_radius(matrix, patches(grids[fine].level)))
        below = slice(fine + 1, fine + 2 if coarse.matrix.shape[0] <= _LARGEST_DIRECT else None)
        inverse = agglomerated_cycle(grids[below], transfers[below], replace(settings, levels=1))
        for kind in ("reconstruction", "cell"):
            prolongation = Prolongation(*prolongation_factors(transfers[fine], coarse, kind))
            record(f"stability_{kind}", prolongation_stability(matrix, coarse.matrix, prolongation, inverse))
        found["safe_damping"] = 2 / found["patch_radius"]
    return found
