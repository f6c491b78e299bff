"""The connected components of a graph, of which each rank may have a part."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hhobench.linalg.border import border_at
from hhobench.runtime.arrays import Indices
from hhobench.runtime.ranks import from_all, is_spread, rank


def components(count: int, first: Indices, second: Indices) -> Indices:
    """The label of each of ``count`` vertices, given the ends of the edges."""
    edges = coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    return connected_components(edges, False)[1]


def joined_labels(labels: Indices, ends: Indices, ranks: Indices) -> Indices:
    """The whole graph's `components`, from each rank's.

    The edges to these ascending ``ranks`` have these ``ends`` here, in the same order on both sides. An edge is left
    out if either of its ends is -1.
    """
    if not is_spread():
        return labels
    firsts = np.cumsum([0, *from_all(int(labels.max()) + 1)])
    own = np.where(ends >= 0, firsts[rank()] + labels[ends], -1)
    links = np.column_stack([own, border_at(ranks, np.arange(len(ranks) + 1)).swapped(own)])
    links = np.vstack(from_all(np.unique(links[(links >= 0).all(axis=1)], axis=0)))
    return components(firsts[-1], *links.T)[firsts[rank()] + labels]
