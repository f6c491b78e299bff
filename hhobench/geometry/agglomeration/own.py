"""An agglomeration of the user's own."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hhobench.errors import InputError
from hhobench.geometry.agglomeration.labels import user_labels
from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.runtime import clock
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.user_code import load_callable


@dataclass(frozen=True, eq=False)
class MeshCells:
    """What the user's function is given, in the mesh's order of cells. The arrays are its own copies."""

    centres: Floats  # (cells, d)
    volumes: Floats
    adjacency: csr_array  # (cells, cells): how many faces two cells share
    regions: Indices  # the same number for cells of one material
    strengths: Floats  # (cells, d, d): K, for diffusion
    mesh: Mesh


def own_labels(
    reference: str, mesh: Mesh, finest: Level, regions: Indices, strengths: Floats
) -> list[Indices]:
    """The checked levels from the function ``module:callable``. ``strengths`` is in the order of ``finest``."""
    d, order = mesh.dimension, np.argsort(finest.mesh_cells)
    pairs = mesh.face_cells[mesh.face_cells[:, 1] >= 0]
    ends = (pairs.ravel(), pairs[:, ::-1].ravel())
    adjacency = csr_array((np.ones(pairs.size), ends), shape=(mesh.n_cells, mesh.n_cells))
    with clock.paused():
        function, copy = load_callable(reference, "agglomeration"), deepcopy(mesh)
    centres, volumes = finest.centres[order, :d], finest.volumes[order]
    labels = function(MeshCells(centres, volumes, adjacency, regions.copy(), strengths[order, :d, :d], copy))
    is_sequence = isinstance(labels, list | tuple) or np.ndim(labels) > 0
    if not is_sequence:
        raise InputError(
            f"agglomeration {reference!r} must return an array of integer labels, or a list of such arrays, "
            f"not {type(labels).__name__}.",
            "agglomeration",
        )
    try:
        return user_labels(mesh, regions, labels) if len(labels) else []
    except InputError as error:
        raise InputError(f"{reference}: {error}", "agglomeration") from None
