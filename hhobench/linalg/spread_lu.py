"""The incomplete LU factors of a matrix that is the sum of the ranks' parts.

Each rank eliminates its inner rows, which leaves a Schur complement on its border. Then pairs of ranks join theirs, and
one of each pair eliminates the border between the two. Pairs of pairs follow, and so on. These are the factors of the
whole matrix in the order of a nested dissection, so they carry values across any number of borders.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.border import border_at
from hhobench.linalg.conversion import from_scipy
from hhobench.linalg.gathering import global_numbers
from hhobench.linalg.incomplete_lu import IncompleteLU
from hhobench.runtime.arrays import Floats, Indices, offsets_of, take_lists
from hhobench.runtime.ranks import deliver, exchange, rank, rank_count


class _Rows(NamedTuple):
    """The block rows of a Schur complement."""

    numbers: Indices  # among those of all borders
    rounds: Indices  # in which the two ranks that share each one are joined
    heights: Indices
    tolerances: Floats

    def take(self, chosen: Indices | slice) -> "_Rows":
        return _Rows._make(each[chosen] for each in self)


class _Join:
    """The sum of this rank's Schur complement and the ``other``'s, less the rows that are eliminated in this round."""

    def __init__(self, parts: list[tuple[_Rows, csr_array]], other: int, round_: int, dtype: type) -> None:
        both = _Rows._make(map(np.concatenate, zip(*(rows for rows, _ in parts), strict=True)))
        keys = both.rounds * (both.numbers.max(initial=0) + 1) + both.numbers
        _, firsts, blocks = np.unique(keys, return_index=True, return_inverse=True)
        rows = both.take(firsts)
        np.minimum.at(rows.tolerances, blocks, both.tolerances)
        offsets, count = offsets_of(rows.heights), np.count_nonzero(rows.rounds == round_)
        self.other, self._size, self._split = other, int(offsets[-1]), parts[0][1].shape[0]
        self._places = take_lists(offsets, blocks)[1]
        entries = [
            (each.data, places[each.row], places[each.col])
            for each, places in zip(
                (matrix.tocoo() for _, matrix in parts), np.split(self._places, [self._split]), strict=True
            )
        ]
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        matrix = from_scipy(coo_array((values, places), shape=(self._size,) * 2), offsets, offsets)
        self.factors = IncompleteLU(matrix, np.arange(count), rows.tolerances, dtype)
        self.rest = rows.take(slice(count, None))

    def forward(self, own: Floats) -> Floats:
        exchange({}, {self.other: (theirs := np.empty(len(self._places) - self._split))})
        return self.factors.forward(
            np.bincount(self._places, np.append(own, theirs), self._size).astype(float)
        )

    def backward(self, rest: Floats) -> Floats:
        self.factors.backward(rest, 1.0, solution := np.zeros(self._size))
        own, theirs = np.split(solution[self._places], [self._split])
        exchange({self.other: theirs}, {})
        return own


class SpreadLU:
    """As `IncompleteLU`. The block rows that ``order`` lacks are shared with these ascending ``ranks``."""

    def __init__(
        self, matrix: BlockMatrix, order: Indices, tolerances: Floats, dtype: type, ranks: Indices
    ) -> None:
        me, first = rank(), len(order)
        self._inner = last = IncompleteLU(matrix, order, tolerances, dtype)
        self._border = slice(int(matrix.row_offsets[first]), None)
        numbers = global_numbers(border_at(ranks, np.arange(len(ranks) + 1)), len(ranks))
        rounds = np.frexp(ranks ^ me)[1].astype(np.int64) - 1
        rows = _Rows(numbers, rounds, np.diff(matrix.row_offsets[first:]), tolerances[first:])
        self._joins: list[_Join] = []
        self._parent = me & (me - 1)  # Rank 0 is its own.
        for round_ in range((rank_count() - 1).bit_length()):
            is_sent = me - self._parent == 1 << round_
            found = deliver({self._parent: (rows, last.schur_complement())} if is_sent else {})
            for other, theirs in found.items():
                self._joins.append(
                    join := _Join([(rows, last.schur_complement()), theirs], other, round_, dtype)
                )
                rows, last = join.rest, join.factors
        self.entries = self._inner.entries + sum(join.factors.entries for join in self._joins)

    def add_solution(self, rhs: Floats, weight: float, x: Floats) -> None:
        # Both sides have the whole of the border's right-hand side, and their parts are summed.
        rest: Floats = self._inner.forward(rhs) - rhs[self._border] / 2
        for join in self._joins:
            rest = join.forward(rest)
        if rank():
            exchange({self._parent: rest}, {})
            exchange({}, {self._parent: rest})
        for join in reversed(self._joins):
            rest = join.backward(rest)
        self._inner.backward(rest, weight, x)
