"""Agglomerates from METIS's recursive bisection of the graph of cells."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from hhobench.errors import NotApplicable
from hhobench.geometry.agglomeration.graph import joinable_pairs, valid_levels
from hhobench.mesh.mesh import Mesh
from hhobench.runtime import clock
from hhobench.runtime.arrays import Indices


def metis(mesh: Mesh, regions: Indices) -> list[Indices]:
    """Bisect down to parts of about 2^d cells. Every d-th depth of the bisection tree is a level."""
    try:
        with clock.paused():
            import pymetis
    except ImportError:
        raise NotApplicable(
            "agglomeration 'metis' needs pymetis. Install it with: pip install pymetis"
        ) from None
    count = max(2, round(mesh.n_cells / 2**mesh.dimension))
    pairs = joinable_pairs(mesh, regions)
    if mesh.n_cells <= count or len(pairs) == 0:
        return []
    ends = (pairs.ravel(), pairs[:, ::-1].ravel())
    graph = csr_array((np.ones(pairs.size, bool), ends), shape=(mesh.n_cells, mesh.n_cells))
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    _, parts = pymetis.part_graph(count, adjacency, recursive=True, options=pymetis.Options(seed=0))
    return valid_levels(mesh, regions, _bisection_levels(np.asarray(parts), count, mesh.dimension))


def _bisection_levels(parts: Indices, count: int, dimension: int) -> Iterator[Indices]:
    """Recover the coarser partitions from the final part numbers.

    At each bisection, METIS gives the lower half of the range of part numbers, rounded down, to one side.
    """
    yield parts
    bounds = [np.array([0, count])]
    for _ in range(round(math.log2(count)) - dimension):
        bounds.append(np.union1d(bounds[-1], (bounds[-1][:-1] + bounds[-1][1:]) // 2))
    for starts in [*bounds[::-dimension], bounds[0]]:
        yield np.searchsorted(starts, np.arange(count), side="right")[parts]
