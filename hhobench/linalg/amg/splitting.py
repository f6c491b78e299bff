"""Ruge and Stüben's choice of the coarse unknowns, from the strong couplings of a matrix."""

import numpy as np

from hhobench.linalg.amg.sparse import Sparse, empty_sparse, transposed
from hhobench.runtime.arrays import Indices, as_index
from hhobench.runtime.jit import inlined, lean_kernel

# A row whose negative entries sum to less than this share of its diagonal is left to the smoother.
_DOMINATED = 0.3
_UNDECIDED, FINE, _COARSE = -2, -1, 0


@lean_kernel
def _keep_strong(matrix: Sparse, threshold: float, out: Sparse) -> None:
    """Copy to ``out`` the entries with a_ij ≤ threshold min_k a_ik, except in rows that their diagonal dominates."""
    count = np.uint64(0)
    for row in range(len(matrix.pointers) - 1):
        least, negative, diagonal = 0.0, 0.0, 0.0
        for entry in range(matrix.pointers[row], matrix.pointers[row + 1]):
            value = matrix.values[entry]
            least, negative = min(least, value), negative + min(value, 0.0)
            diagonal = value if matrix.columns[entry] == row else diagonal
        if -negative > _DOMINATED * diagonal > 0:
            for entry in range(matrix.pointers[row], matrix.pointers[row + 1]):
                out.columns[count], out.values[count] = matrix.columns[entry], matrix.values[entry]
                count += np.uint64(matrix.values[entry] <= threshold * least)
        out.pointers[row + 1] = count


def strong_couplings(matrix: Sparse, threshold: float) -> Sparse:
    """The entries with -a_ij ≥ threshold max_k(-a_ik): row i holds the unknowns on which i depends strongly."""
    out = empty_sparse(matrix.n_rows, int(matrix.pointers[-1]) + 1)
    _keep_strong(matrix, threshold, out)
    return out


@inlined
def _append(links: Indices, node: int, head: int) -> None:
    """``links`` (nodes, 2) holds circular lists, as each node's predecessor and successor."""
    last = links[np.uint64(head), 0]
    links[np.uint64(node), 0], links[np.uint64(node), 1] = last, head
    links[last, 1], links[np.uint64(head), 0] = node, node


@inlined
def _remove(links: Indices, node: int) -> None:
    before, after = links[np.uint64(node), 0], links[np.uint64(node), 1]
    links[before, 1], links[after, 0] = after, before


@lean_kernel
def _split(strong: Sparse, dependants: Sparse, weights: Indices, links: Indices, kinds: Indices) -> None:
    """Make the unknown of greatest weight coarse and its dependants fine, until all are decided.

    A weight counts undecided dependants once and fine ones twice. Node ``n + w`` of ``links`` heads the
    queue of the unknowns of weight w.
    """
    n, top = len(kinds), 0
    for head in range(n, len(links)):
        links[head, 0], links[head, 1] = head, head
    for i in range(n):
        if strong.pointers[i] == strong.pointers[i + 1]:
            kinds[i] = FINE
        else:
            kinds[i], top = _UNDECIDED, max(top, weights[i])
            _append(links, i, n + weights[i])
    while top > 0:
        chosen = as_index(links[n + top, 1])
        if chosen >= n:
            top -= 1
            continue
        kinds[chosen] = _COARSE
        _remove(links, chosen)
        for fine in dependants.columns[dependants.pointers[chosen] : dependants.pointers[chosen + 1]]:
            if kinds[fine] != _UNDECIDED:
                continue
            kinds[fine] = FINE
            _remove(links, as_index(fine))
            for other in strong.columns[strong.pointers[fine] : strong.pointers[np.uint64(fine + 1)]]:
                if kinds[other] == _UNDECIDED:
                    weights[other] += 1
                    top = max(top, weights[other])
                    _remove(links, as_index(other))
                    _append(links, as_index(other), n + weights[other])
        for other in strong.columns[strong.pointers[chosen] : strong.pointers[chosen + 1]]:
            if kinds[other] == _UNDECIDED:
                weights[other] -= 1
                _remove(links, as_index(other))
                _append(links, as_index(other), n + weights[other])


@lean_kernel
def _number_coarse(strong: Sparse, kinds: Indices) -> int:
    """Settle the unknowns that nothing depends on, and replace each `_COARSE` by the unknown's coarse number."""
    for i in range(len(kinds)):
        if kinds[i] == _UNDECIDED:
            reaches_coarse = False
            for j in strong.columns[strong.pointers[i] : strong.pointers[i + 1]]:
                for k in strong.columns[strong.pointers[j] : strong.pointers[np.uint64(j + 1)]]:
                    reaches_coarse |= kinds[k] == _COARSE
                reaches_coarse |= strong.pointers[j] == strong.pointers[np.uint64(j + 1)]
            kinds[i] = FINE if reaches_coarse else _COARSE
    count = 0
    for i in range(len(kinds)):
        if kinds[i] == _COARSE:
            kinds[i] = count
            count += 1
    return count


def coarse_numbers(strong: Sparse) -> tuple[Indices, int]:
    """Each unknown's number on the coarse level, or `FINE`; and how many are coarse."""
    n = strong.n_rows
    dependants = transposed(strong, n)
    weights = np.diff(dependants.pointers).astype(np.int32)
    kinds, links = np.empty(n, np.int32), np.empty((n + 2 * weights.max(initial=0) + 1, 2), np.uint32)
    _split(strong, dependants, weights, links, kinds)
    return kinds, _number_coarse(strong, kinds)
