"""Whether the data on each part of the mesh sum to zero, as far as their quadrature can tell."""

from collections.abc import Callable

import numpy as np

from hhobench.geometry.level import Level
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import everywhere, greatest, is_spread

# (parts, sums) that should be zero, each part's sum of the sizes of their terms, and the relative error where the
# quadrature was refined.
Balances = tuple[Floats, Floats, float]


def unbalanced_part(first: Balances, finer_sums: Callable[[], Floats], rounding: float) -> int | None:
    """The first part, from 1, whose sums are more than quadrature and the nodes' relative ``rounding`` explain."""
    (sums, sizes, error), least = first, 1e-9 + greatest(rounding)
    if (np.abs(sums).max(axis=1) <= least * sizes)[1:].all():
        return None
    finer = finer_sums()
    wrong = np.abs(finer).max(axis=1) > (least + 4 * greatest(error)) * sizes + 4 * np.abs(finer - sums).max(
        axis=1
    )
    return int(wrong[1:].argmax()) + 1 if wrong[1:].any() else None


def part_name(level: Level, parts: Indices, part: int, whole: str) -> str:
    members = parts == part
    if is_spread():
        return whole if everywhere(members) else "A part of the mesh"
    return whole if members.all() else f"The part of the mesh with cell {level.mesh_cells[members].min()}"
