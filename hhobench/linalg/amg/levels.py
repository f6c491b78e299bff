"""The levels of classical algebraic multigrid below a scalar matrix."""

from dataclasses import dataclass
from typing import Any

from hhobench.linalg.amg.interpolation import interpolation
from hhobench.linalg.amg.sparse import as_blocks, scalar_rows
from hhobench.linalg.amg.splitting import coarse_numbers, strong_couplings
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.galerkin import galerkin_product
from hhobench.runtime.arrays import Floats

_SMALL_ENOUGH = 400  # unknowns


@dataclass(frozen=True, eq=False)
class AlgebraicLevels:
    """Coarse levels, finest first, each with its prolongation to the level above."""

    matrices: tuple[Any, ...]  # each a `BlockMatrix`, or on several ranks a `RowMatrix` until they are small
    prolongations: tuple[BlockMatrix, ...]
    # Of the last level's block rows, if its cost has shown that it can be factorised.
    points: Floats | None = None
    # On several ranks, the `Halo` or `Replicas` of the first prolongations' columns.
    halos: tuple[Any, ...] = ()
    symmetric: bool = True


def coarsen(prolongation: BlockMatrix, matrix: BlockMatrix, threshold: float) -> AlgebraicLevels:
    """The given level and those below it, down to one that is small or has no strong couplings."""
    matrices, prolongations = [matrix], [prolongation]
    while matrices[-1].n_rows > _SMALL_ENOUGH:
        fine = scalar_rows(matrices[-1])
        strong = strong_couplings(fine, threshold)
        numbers, count = coarse_numbers(strong)
        if not 0 < count < fine.n_rows:
            break
        prolongations.append(as_blocks(interpolation(fine, strong, numbers), count))
        matrices.append(galerkin_product(matrices[-1], prolongations[-1]))
    return AlgebraicLevels(tuple(matrices), tuple(prolongations))
