"""The table of named agglomerations. To add one, write its function and give it a row in `AGGLOMERATIONS`.

An agglomeration takes the mesh and each cell's region number. It returns one array for each coarse level, finest
first, that gives the agglomerate of each cell of the mesh. `graph.valid_levels` makes such arrays from any nested
clusterings.

Each is imported on first use, so that checking a name loads neither NumPy nor numba. Keep those imports as
literal statements: the code hash finds its dependencies by scanning for them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hhobench.mesh.mesh import Mesh
    from hhobench.runtime.arrays import Indices


def _blocks(mesh: Mesh, regions: Indices) -> list[Indices]:
    from hhobench.geometry.agglomeration.structured import blocks

    return blocks(mesh, regions)


def _tiles(mesh: Mesh, regions: Indices) -> list[Indices]:
    from hhobench.geometry.agglomeration.structured import tiles

    return tiles(mesh, regions)


def _linkage(mesh: Mesh, regions: Indices) -> list[Indices]:
    from hhobench.geometry.agglomeration.linkage import linkage

    return linkage(mesh, regions)


def _metis(mesh: Mesh, regions: Indices) -> list[Indices]:
    from hhobench.geometry.agglomeration.metis import metis

    return metis(mesh, regions)


AGGLOMERATIONS: dict[str, Callable[[Mesh, Indices], list[Indices]]] = {
    "blocks": _blocks,
    "tiles": _tiles,
    "linkage": _linkage,
    "metis": _metis,
}
