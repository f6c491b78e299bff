"""Upper estimates of the memory and disk that a case takes, and the refusal of one that is too large."""

import math
from dataclasses import dataclass, replace
from typing import Any

from hhobench.discretisation.cell_equations import KEPT_BYTES
from hhobench.errors import InputError
from hhobench.multigrid.outline import Outline, share_of
from hhobench.multigrid.settings import Settings, agglomeration_of, choose_settings, lower_degrees
from hhobench.multigrid.smoothers.table import smoother_kind
from hhobench.parameters import Case
from hhobench.runtime.memory import machine_memory
from hhobench.runtime.ranks import rank_count
from hhobench.runtime.sizes import format_size, parse_size
from hhobench.solvers.spreadable import PETSC_PEERS

_PROCESS = 350e6  # bytes of a process that has loaded the kernels
# Overlapping additive patches are summed into one matrix, of at most this many times the system's size.
_ADDITIVE_PATCHES = 3.1
# An additive smoother keeps half of that sum and half of the matrix. The error check adds the default solver.
_ADDITIVE_COPIES = 0.9
_FORM_COPIES = 5  # A form also keeps its cells' matrices and liftings.
# A Galerkin matrix and its product take up to about this many times a rediscretised one's memory.
_GALERKIN = 12
_ALGEBRAIC_COPIES = 14  # of the matrix, for an algebraic multigrid peer. They were measured to take 7 to 9.


@dataclass(frozen=True)
class Estimate:
    """In bytes."""

    memory: int  # the peak of the solve
    step_memory: int  # the peak of any step before it
    disk: int


def _polynomial_levels(case: Case, dimension: int) -> float:
    """The size of all coarse matrices over the finest. Bent faces have more unknowns than flat ones."""
    agglomeration = agglomeration_of(case, case.kind.preset())
    name = agglomeration if isinstance(agglomeration, str) else "labels"
    return {"blocks": 1.2 / (2**dimension - 1), "tiles": 0.7}.get(name, 2.0 if dimension == 2 else 1.2)


def _stage_maps(case: Case, outline: Outline, block: int, blocks: float) -> float:
    """The bytes of the dense maps that each cell keeps in a case in time. The matrix has this many ``blocks``."""
    cells, faces = outline.cells[0], outline.faces[0]
    own = math.comb(case.degree + 1 + outline.dimension, outline.dimension)
    return 8 * (block**2 * (blocks + faces) + 2 * faces * block * (3 * own + 4) + 3 * cells * own * (own + 2))


def refined_outline(case: Case, first: Outline) -> Outline:
    """From the outline of the case's own mesh. Uniform rounds can be foreseen; others only add to this."""
    factor = 2 ** min(first.dimension * case.refinements * (case.marking == 1), 40)
    sizes = {"cells": (factor * first.cells[0],), "faces": (factor * first.faces[0],), "face_pairs": 0}
    return first if factor == 1 else replace(first, **sizes)  # type: ignore[arg-type]


def estimate(case: Case, outline: Outline, settings: Settings | None = None) -> Estimate:
    """Without ``settings``, it assumes those that the preset chooses for a problem that is not hard."""
    dimension, cells, faces = outline.dimension, outline.cells[0], outline.faces[0]
    settings = settings or choose_settings(
        case, case.kind.preset(), Outline(dimension, (max(cells, 1),), (faces,))
    )
    block, pressures = case.kind.preset().unknowns(case.degree, dimension)
    block *= 1 if isinstance(case.kind.components, str) else case.kind.components
    rigid = dimension * (dimension + 1) // 2
    sides = 2 * faces / max(cells, 1)
    blocks = ((outline.face_pairs or 2 * faces * sides) - faces) * outline.curved_growth
    # Assembly holds a cell's dense block, on each thread that the cell's faces fall to. Two are counted.
    dense = 2 * 8 * (outline.most_faces * block) ** 2
    matrix = blocks * (8 * block**2 + 4) + 24 * faces + 16 * faces * block * pressures
    geometry = 420 * cells + (80 if dimension == 2 else 50 * sides / 2) * faces
    if case.solver != "multigrid" or outline.factor_bytes:
        coarse = transfers = 0.0
        fill = 10 if dimension == 2 else 3 + cells ** (1 / 3) / 2
        fill = min(fill, _ALGEBRAIC_COPIES) if case.solver in (*PETSC_PEERS, "pyamg") else fill
        solver = 1.1 * outline.factor_bytes or matrix * fill
        solver += 8 * 20 * (faces * block + cells * pressures)
    else:
        if settings.coarse_space == "polynomial":
            coarse = matrix * _polynomial_levels(case, dimension)
            columns = math.comb(case.degree + 1 + dimension, dimension)
        elif pressures:  # A vector equation's vertex space and its factor take about as much as rigid levels.
            coarse, columns = matrix * (rigid / block) ** 2, 2 * rigid
        else:
            coarse, columns = (2.5 if settings.vertex_cycles else 0.6) * matrix / block**2, dimension + 1
        degrees = lower_degrees(case.degree, settings)
        coarse += (
            matrix * sum(case.kind.preset().unknowns(each, dimension)[0] ** 2 for each in degrees) / block**2
        )
        coarse *= _GALERKIN if settings.coarse_operator == "galerkin" else 1
        transfers = 8 * 2.2 * faces * block * columns
        if settings.coarse_operator == "galerkin":  # SciPy's product holds a copy of the matrix.
            transfers += 2.5 * matrix
        # An impossible smoother is refused later, with a better message than an estimate could give.
        smoother = smoother_kind(settings.smoother).memory.get(dimension, 0.0)
        if settings.relaxation == "additive":
            smoother = min(smoother, _ADDITIVE_PATCHES) / 2 + _ADDITIVE_COPIES
        copies = 0.5 if settings.precision == "single" else 0.0
        kept = 70 if pressures else 35 if settings.krylov == "fgmres" else 12
        vectors = 8 * (faces * block + cells * pressures) * kept
        solver = (smoother + copies) * (matrix + coarse / 2) + transfers + vectors
        # Cells with far more faces than the average were measured to take four more copies of their blocks.
        solver += 4 * 8 * block**2 * max(outline.face_pairs - 2 * faces * sides, 0)
    matrix *= _FORM_COPIES if case.has_form or case.variant in ("transport", "navier-stokes") else 1
    if case.end_time is None:
        solver += min(matrix, KEPT_BYTES)  # the cells' matrices, if the answer is refined
    else:
        matrix += _stage_maps(case, outline, block, blocks)
    stored = 1.6 * geometry + matrix + coarse + transfers
    step = 3 * geometry + 1.2 * matrix + transfers + dense
    return Estimate(int(_PROCESS + stored + solver), int(_PROCESS + step), int(stored))


@dataclass(frozen=True)
class MemoryLimit:
    """The memory for a solve in this process."""

    size: int  # in bytes
    is_given: bool

    @classmethod
    def of(cls, given: Any) -> "MemoryLimit":
        """From the value of ``memory_limit``. None stands for all the memory that this process may use."""
        if given is None:
            return cls(machine_memory(), False)
        return cls(parse_size("memory_limit", given), True)

    def check(self, case: Case, outline: Outline, settings: Settings | None = None) -> None:
        """Raise if the case is estimated to need more."""
        sizes = estimate(case, share_of(outline, rank_count()), settings)
        if (needed := max(sizes.memory, sizes.step_memory)) <= self.size:
            return
        limit = "the limit is" if self.is_given else "this machine allows"
        cause = ""
        if outline.most_faces > 100 and 4 * outline.most_faces**2 > outline.face_pairs:
            cause = f" One cell has {outline.most_faces:,} faces, and takes memory by the square of that."
        raise InputError(
            f"This case needs about {format_size(needed)} of memory, and {limit} {format_size(self.size)}.{cause} "
            "To try it anyway, give a --memory-limit above that estimate (in Python, memory_limit)."
        )
