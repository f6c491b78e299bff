"""The coarse levels of a mesh."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hhobench.geometry.agglomeration.labels import user_labels
from hhobench.geometry.agglomeration.matching import CellGraph, match
from hhobench.geometry.agglomeration.methods import AGGLOMERATIONS
from hhobench.geometry.agglomeration.own import own_labels
from hhobench.geometry.agglomeration.regions import are_fine_grained, find_regions
from hhobench.geometry.coarsening import coarsen
from hhobench.geometry.level import Level, is_isotropic
from hhobench.geometry.measures import coordinate_noise
from hhobench.mesh.mesh import Mesh
from hhobench.multigrid.interface import LevelEquation
from hhobench.multigrid.survey import MOST_CONTRAST, Survey
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import anywhere, everywhere, is_spread, total
from hhobench.runtime.user_code import is_reference

# Coarsening has stalled if it keeps this share of the cells. That is harmless if the level is small enough for
# a direct solve, which is up to this many cells, by dimension.
_STALLED = 0.6
_LARGEST_STALLED = {2: 10_000, 3: 1_000}
_LEAST_AGGRESSIVE = 20_000  # cells


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Every coarse level that has unknowns. A case uses as many as it needs."""

    coarse: tuple[Level, ...] = ()  # stored without their points, which are those of the finest level
    # For each coarse level, the agglomerate of each cell of the level above.
    parents: tuple[Indices, ...] = ()
    notes: tuple[str, ...] = ()
    equations: tuple[LevelEquation, ...] = ()  # on each coarse level

    def levels(self, finest: Level) -> list[Level]:
        return [finest, *(level._replace(points=finest.points) for level in self.coarse)]

    def below_copies(self, finest: Level, equation: LevelEquation, count: int) -> "Hierarchy":
        """With ``count`` more levels on top, which have the finest one's cells."""
        same = (np.arange(finest.n_cells),) if count else ()
        equations = (equation,) * count + self.equations
        return Hierarchy((finest,) * count + self.coarse, same * count + self.parents, self.notes, equations)

    def agglomerates(self, finest: Level) -> list[Indices]:
        """For each coarse level, the agglomerate of each cell of the mesh."""
        labels: list[Indices] = [np.argsort(finest.mesh_cells)]
        for parents in self.parents:
            labels.append(parents[labels[-1]])
        return labels[1:]


def _numbered_in_order(labels: Indices) -> Indices:
    _, firsts, numbers = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts)).astype(np.int32)[numbers]


def _labels(
    mesh: Mesh, finest: Level, strengths: Floats, materials: Indices, agglomeration: Any
) -> list[Indices]:
    if is_reference(agglomeration):
        return own_labels(agglomeration, mesh, finest, materials, strengths)
    if isinstance(agglomeration, str):
        return AGGLOMERATIONS[agglomeration](mesh, materials)
    return user_labels(mesh, materials, agglomeration)


def _match(level: Level, strengths: Floats, materials: Indices, isotropic: bool, ratio: int) -> Indices:
    d = level.dimension
    if isotropic:
        metrics, spreads = np.empty((0, 3, 3)), np.einsum("caa->c", level.covariances)
    else:
        metrics = np.zeros_like(strengths)
        inverses = np.linalg.inv(strengths[:, :d, :d])
        metrics[:, :d, :d] = inverses / np.einsum("caa->c", inverses)[:, None, None]
        spreads = np.einsum("cab,cab->c", level.covariances, metrics)
    graph = CellGraph(
        level.cell_offsets,
        level.cell_faces,
        level.face_cells,
        materials[level.mesh_cells] if materials.any() else materials,
        metrics,
    )
    return match(graph, level.volumes, level.centres, spreads, ratio)


def _are_alike(level: Level, equation: LevelEquation, isotropic: bool) -> bool:
    """Whether the cells' coefficients are near enough for their mean to stand for them all."""
    tensors = equation.strengths[:, : level.dimension, : level.dimension]
    values = tensors[:, 0, 0] if isotropic else np.linalg.eigvalsh(tensors)
    contrast = max(values.max() / values.min(), Survey(**equation.model.traits(level)).lame_ratio)
    return bool(contrast <= MOST_CONTRAST)


def allows_aggressive(finest: Level) -> bool:
    """Whether ``aggressive`` differs from ``auto`` here, by merging eight cells into one in 2D too.

    That suits degrees 0 and 1, where the coarse levels would otherwise take much of the time.
    """
    return finest.dimension == 2 and total(finest.n_cells) >= _LEAST_AGGRESSIVE


def build_hierarchy(mesh: Mesh, finest: Level, equation: LevelEquation, agglomeration: Any) -> Hierarchy:
    """``agglomeration`` is a name, ``module:callable``, or the user's labels."""
    d, tensors = finest.dimension, equation.strengths.reshape(-1, 9)
    uniform = np.array_equal(tensors[1:], tensors[:-1])
    isotropic = is_isotropic(equation.strengths[: 1 if uniform else None], d)
    weights = None if uniform else tensors[:, : 1 if isotropic else None][np.argsort(finest.mesh_cells)]
    materials, notes = find_regions(mesh, weights), []
    matching = isinstance(agglomeration, str) and agglomeration in ("auto", "aggressive")
    if (
        matching
        and anywhere(are_fine_grained(mesh, materials))
        and everywhere(_are_alike(finest, equation, isotropic))
    ):
        notes.append("The materials are fine-grained and differ little, so they mix from level 2 on.")
        materials = np.zeros_like(materials)
    aggressive = matching and agglomeration == "aggressive" and allows_aggressive(finest)
    labels = None if matching else iter(_labels(mesh, finest, equation.strengths, materials, agglomeration))
    noise = coordinate_noise(mesh.piece.box if mesh.piece else finest.points)

    coarse: list[Level] = []
    equations: list[LevelEquation] = []
    level, parents = finest, []
    while True:
        cells = total(level.n_cells)
        if labels is None:
            ratio = 8 if aggressive and level is finest else 2**d
            merged = _match(level, equation.strengths, materials, isotropic, ratio)
            if (
                total(int(merged.max())) >= _STALLED * cells
                and cells > _LARGEST_STALLED[d]
                and anywhere(materials)
            ):
                notes.append(
                    f"The materials are too many to keep apart: they mix from level {len(coarse) + 2} on."
                )
                materials = np.zeros_like(materials)
                continue
        elif (each := next(labels, None)) is not None:
            merged = _numbered_in_order(each[level.mesh_cells])
        elif is_spread():  # Another rank may have more levels.
            merged = _match(level, equation.strengths, materials, isotropic, 2**d)
        else:
            break
        if total(int(merged.max()) + 1) in (1, cells):
            break
        fine, level = level, coarsen(level, merged, noise)
        if anywhere(level.n_free == 0):
            break
        coarse.append(level._replace(points=np.empty((0, 3))))
        parents.append(merged)
        equation = equation.coarsened(fine, level, merged)
        equations.append(equation)
    return Hierarchy(tuple(coarse), tuple(parents), tuple(notes), tuple(equations))
