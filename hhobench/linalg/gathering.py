"""Joining the ranks' parts of a small system, which each rank then solves whole."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from hhobench.linalg.border import Border
from hhobench.linalg.null_space import NO_NULL_SPACE, NullSpace
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import alone, rank, stacked, total


def global_numbers(border: Border, size: int) -> Indices:
    """The number of each of this rank's unknowns in the whole system, where each rank's own ones follow in order."""
    is_own = np.ones(size, bool)
    is_own[border.copies] = False
    first = stacked([int(is_own.sum())])[: rank()].sum()
    return border.agree(first + np.cumsum(is_own) - 1)  # type: ignore[return-value]


class Gathering:
    """This rank's unknowns have these ``numbers`` in the whole system. It does not own the ``copies``."""

    def __init__(self, numbers: Indices, copies: slice) -> None:
        self.numbers, self._own = numbers, np.delete(np.arange(len(numbers)), copies)
        self.size = total(len(self._own))

    def matrix(self, local: csr_array) -> csr_array:
        """The sum of the ranks' matrices."""
        entries = coo_array(local)
        values, rows, columns = map(
            stacked, (entries.data, self.numbers[entries.row], self.numbers[entries.col])
        )
        return csr_array(coo_array((values, (rows, columns)), shape=(self.size, self.size)))

    def vector(self, local: Any) -> Any:
        """Of an array with a row for each unknown."""
        whole = np.zeros((self.size, *local.shape[1:]), local.dtype)
        whole[self.numbers[self._own]] = local[self._own]
        return total(whole)

    def _rows(self, local: csr_array) -> csr_array:
        entries = coo_array(local[:, self._own])
        values, rows, columns = map(
            stacked, (entries.data, entries.row, self.numbers[self._own][entries.col])
        )
        return csr_array(coo_array((values, (rows, columns)), shape=(local.shape[0], self.size)))

    def null_space(self, local: NullSpace) -> NullSpace:
        """Each pin, with its stiffness, must be listed on one rank only."""
        if not local:
            return NO_NULL_SPACE
        modes, pins = self._rows(local.modes), stacked(self.numbers[local.pins])
        whole = replace(local, modes=modes, weights=self._rows(local.weights), pins=pins, copies=slice(0, 0))
        if local.stiffnesses is not None:
            return replace(whole, stiffnesses=stacked(local.stiffnesses))
        return replace(whole, pins=pins[np.argsort(modes[:, pins].argmax(axis=0))])

    def around(self, solve: Callable[[Floats, Floats], int]) -> Callable[[Floats, Floats], int]:
        """A preconditioner on this rank's unknowns, from one on the whole system. Only rank 0 counts its work."""
        solution = np.empty(self.size)

        def apply(rhs: Floats, x: Floats) -> int:
            whole = self.vector(rhs)
            with alone():
                entries = solve(whole, solution)
            x[:] = solution[self.numbers]
            return entries * (rank() == 0)

        return apply
