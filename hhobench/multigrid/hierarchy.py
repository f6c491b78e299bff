"""The coarse levels of a mesh."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hhobench.geometry.agglomeration.labels import own_labels
from hhobench.geometry.agglomeration.matching import CellGraph, match
from hhobench.geometry.agglomeration.materials import find_materials
from hhobench.geometry.agglomeration.structured import blocks, tiles
from hhobench.geometry.coarsening import coarsen
from hhobench.geometry.level import Level, is_isotropic
from hhobench.geometry.measures import coordinate_noise
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Indices

# Coarsening that keeps this share of the cells has stalled. That is harmless on a level small enough for a
# direct solve: up to this many cells, by dimension.
_STALLED = 0.6
_LARGEST_STALLED = {2: 10_000, 3: 1_000}


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Every coarse level that has unknowns. A case uses as many as it needs."""

    coarse: tuple[Level, ...] = ()  # without their points, which are the finest level's
    parents: tuple[Indices, ...] = ()  # of the cells of the level before
    notes: tuple[str, ...] = ()

    def levels(self, finest: Level) -> list[Level]:
        return [finest, *(level._replace(points=finest.points) for level in self.coarse)]

    def agglomerates(self, finest: Level) -> list[Indices]:
        """For each coarse level, the agglomerate of each cell of the mesh."""
        labels: list[Indices] = [np.argsort(finest.mesh_cells)]
        for parents in self.parents:
            labels.append(parents[labels[-1]])
        return labels[1:]


def _numbered_in_order(labels: Indices) -> Indices:
    _, firsts, numbers = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts)).astype(np.int32)[numbers]


def _labels(mesh: Mesh, materials: Indices, agglomeration: Any) -> list[Indices]:
    if not isinstance(agglomeration, str):
        return own_labels(mesh, materials, agglomeration)
    # Imported here because each of them loads libraries that the default has no need of.
    if agglomeration == "linkage":
        from hhobench.geometry.agglomeration.linkage import linkage

        return linkage(mesh, materials)
    if agglomeration == "metis":
        from hhobench.geometry.agglomeration.metis import metis

        return metis(mesh, materials)
    return {"blocks": blocks, "tiles": tiles}[agglomeration](mesh, materials)


def _match(level: Level, materials: Indices, isotropic: bool) -> Indices:
    d = level.dimension
    if isotropic:
        metrics, spreads = np.eye(3)[None].copy(), np.einsum("caa->c", level.covariances)
    else:
        metrics = np.zeros_like(level.diffusion)
        inverses = np.linalg.inv(level.diffusion[:, :d, :d])
        metrics[:, :d, :d] = inverses / np.einsum("caa->c", inverses)[:, None, None]
        spreads = np.einsum("cab,cab->c", level.covariances, metrics)
    graph = CellGraph(
        level.cell_offsets,
        level.cell_faces,
        level.face_cells,
        materials[level.mesh_cells],
        metrics,
    )
    return match(graph, level.volumes, level.centres, spreads, 2**d)


def build_hierarchy(mesh: Mesh, finest: Level, agglomeration: Any) -> Hierarchy:
    """``agglomeration`` is a name, or the user's labels."""
    d, tensors = finest.dimension, finest.diffusion.reshape(-1, 9)
    uniform = np.array_equal(tensors[1:], tensors[:-1])
    materials = find_materials(mesh, None if uniform else tensors[np.argsort(finest.mesh_cells)])
    isotropic = is_isotropic(finest.diffusion[: 1 if uniform else None], d)
    matching = isinstance(agglomeration, str) and agglomeration == "auto"
    labels = None if matching else iter(_labels(mesh, materials, agglomeration))
    noise = coordinate_noise(finest.points)

    coarse: list[Level] = []
    level, parents, notes = finest, [], []
    while True:
        if labels is None:
            merged = _match(level, materials, isotropic)
            if (
                merged.max() >= _STALLED * level.n_cells
                and level.n_cells > _LARGEST_STALLED[d]
                and materials.any()
            ):
                notes.append(
                    f"The materials are too many to keep apart: they mix from level {len(coarse) + 2} on."
                )
                materials = np.zeros_like(materials)
                continue
        elif (each := next(labels, None)) is not None:
            merged = _numbered_in_order(each[level.mesh_cells])
        else:
            break
        if merged.max() + 1 in (1, level.n_cells):
            break
        level = coarsen(level, merged, noise)
        if level.n_free == 0:
            break
        coarse.append(level._replace(points=np.empty((0, 3))))
        parents.append(merged)
    return Hierarchy(tuple(coarse), tuple(parents), tuple(notes))
