"""The coarse levels of a mesh."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from hhobench.discretisation.geometry.coarsening import coarsen
from hhobench.discretisation.geometry.level import Level
from hhobench.discretisation.geometry.measures import coordinate_noise
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Indices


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
        labels = [np.argsort(finest.mesh_cells)]
        for parents in self.parents:
            labels.append(parents[labels[-1]])
        return labels[1:]


def _numbered_in_order(labels: Indices) -> Indices:
    _, firsts, numbers = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts)).astype(np.int32)[numbers]


def build_hierarchy(mesh: Mesh, finest: Level, agglomeration: Any) -> Hierarchy:
    materials = np.zeros(mesh.n_cells, np.int32)
    if agglomeration == "auto":
        agglomeration = {"reptile": "tiles", "voronoi": "linkage"}.get(mesh.family, "blocks")
    if isinstance(agglomeration, str):
        m = {"blocks": "structured", "tiles": "structured"}.get(agglomeration, agglomeration)
        labels = getattr(import_module("hhobench.mesh.agglomeration." + m), agglomeration)(mesh, materials)
    else:
        labels = agglomeration
    noise = coordinate_noise(finest.points)
    level, coarse, parents = finest, [], []
    for each in labels:
        merged = _numbered_in_order(each[level.mesh_cells])
        level = coarsen(level, merged, noise)
        if level.n_free == 0:
            break
        coarse.append(level._replace(points=np.empty((0, 3))))
        parents.append(merged)
    return Hierarchy(tuple(coarse), tuple(parents))
