"""The null space of a singular matrix, and how to solve with such a matrix."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hhobench.linalg.vectors import dot, update
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import anywhere, is_spread, least, rank, rank_count, sums_by, total


@dataclass(frozen=True, eq=False)
class NullSpace:
    """The rows of Z are null vectors of K, or else K Zᵀ is a multiple of Wᵀ, as for the constant pressure of a nearly
    incompressible body. Either way, a right-hand side with Z b = 0 has one solution with W x = 0.
    """

    modes: csr_array  # Z: (modes, unknowns)
    weights: csr_array  # W, with W Zᵀ = I
    pins: Indices  # an unknown for each true null vector, which together fix them all
    # What to add to the diagonal there. None stands for its largest entry on each mode's unknowns.
    stiffnesses: Floats | None = None
    # Whether a preconditioner must be kept from the modes. For constants, the iteration around it is enough.
    wraps_preconditioner: bool = True
    # On several ranks each has a row for every mode, and its own columns. These are the ones that another rank owns.
    copies: slice = field(default_factory=lambda: slice(0, 0))

    def __bool__(self) -> bool:
        return bool(self.modes.shape[0])

    @property
    def is_singular(self) -> bool:
        return anywhere(len(self.pins))

    @cached_property
    def _only_mode(self) -> Floats | None:
        return self.modes.toarray()[0] if self.modes.shape[0] == 1 and self.weights is self.modes else None

    def _products(self, rows: csr_array, vector: Floats, first: int = 0) -> Floats:
        """``rows`` has the columns from ``first`` on."""
        if self.copies.start < self.copies.stop:
            vector = vector.copy()
            vector[self.copies] = 0.0
        return total(rows @ vector[first:])

    def project(self, rhs: Floats, out: Floats | None = None) -> Floats:
        """The projection on the matrix's range. ``out`` may be ``rhs``. Without modes, no copy is made."""
        if out is None:
            out = rhs.copy() if self else rhs
        elif out is not rhs:
            out[:] = rhs
        # Only round-off would be left, which no solver can reduce.
        if self.modes.shape[0] == len(out) and not is_spread():
            out.fill(0.0)
        elif self._only_mode is not None:  # This is cheap enough for every iteration.
            update(out, -dot(self._only_mode, out, self.copies), self._only_mode)
        elif self:
            out -= self.weights.T @ self._products(self.modes, out)
        return out

    def normalised(self, x: Floats) -> Floats:
        """x less the modes that make W x = 0."""
        return x - self.modes.T @ self._products(self.weights, x) if self else x

    def pinned(self, matrix: csr_array) -> csr_array:
        """A regular matrix with a solution of the singular one, for any right-hand side in its range."""
        if not self.is_singular:
            return matrix
        pins, stiffnesses = self.pins.astype(matrix.indices.dtype), self.stiffnesses
        if stiffnesses is None:
            stiffnesses = np.maximum.reduceat(matrix.diagonal()[self.modes.indices], self.modes.indptr[:-1])
        return matrix + csr_array((stiffnesses, (pins, pins)), shape=matrix.shape)

    def around(self, solve: Callable[[Floats, Floats], int]) -> Callable[[Floats, Floats], int]:
        """The preconditioner that neither sees the modes in a residual nor returns any."""
        if not (self and self.wraps_preconditioner):
            return solve
        # The modes are often on the pressures alone, which are the last few unknowns.
        first = int(self.modes.indices.min(initial=self.modes.shape[1]))
        modes, weights = self.modes[:, first:], self.weights[:, first:]
        cleaned = np.empty(self.modes.shape[1])

        def apply(rhs: Floats, x: Floats) -> int:
            cleaned[:] = rhs
            cleaned[first:] -= weights.T @ self._products(modes, rhs, first)
            entries = solve(cleaned, x)
            x[first:] -= modes.T @ self._products(weights, x, first)
            return entries + 4 * modes.nnz

        return apply


NO_NULL_SPACE = NullSpace(csr_array((0, 0)), csr_array((0, 0)), np.empty(0, np.int64))


def _shared_modes(parts: Indices, values: Floats, copies: slice) -> NullSpace:
    """`one_mode_each` on several ranks. The lowest rank that owns some of a part has its pin."""
    owned = parts.copy()
    owned[copies] = 0
    lengths = np.sqrt(sums_by(owned, values**2 * (owned > 0)))
    rows, dofs = np.cumsum(lengths > 0) - 1, np.flatnonzero(parts)
    entries = values[dofs] / lengths[parts[dofs]], (rows[parts[dofs]], dofs)
    modes = csr_array(entries, shape=(rows[-1] + 1, len(parts)))
    by_size = dofs[np.argsort(-np.abs(values[dofs]), kind="stable")]
    present, firsts = np.unique(owned[by_size], return_index=True)
    holders = np.full(len(lengths), rank_count())
    holders[present] = rank()
    pins = by_size[firsts[(least(holders)[present] == rank()) & (present > 0)]]
    return NullSpace(modes, modes, pins, wraps_preconditioner=False, copies=copies)


def one_mode_each(parts: Indices, values: Floats, copies: slice | None = None) -> NullSpace:
    """The mode with these ``values`` on the unknowns of each of the ``parts``. Part 0 has none."""
    if copies is not None:
        return _shared_modes(parts, values, copies)
    dofs = np.flatnonzero(parts)
    dofs = dofs[np.argsort(parts[dofs], kind="stable")]
    starts = np.flatnonzero(np.diff(parts[dofs], prepend=0, append=-1))
    entries, counts, firsts = values[dofs], np.diff(starts), starts[:-1]
    largest = np.flatnonzero(
        np.abs(entries) == np.repeat(np.maximum.reduceat(np.abs(entries), firsts), counts)
    )
    entries /= np.repeat(np.sqrt(np.add.reduceat(entries**2, firsts)), counts)
    modes = csr_array((entries, dofs, starts), shape=(len(counts), len(parts)))
    return NullSpace(
        modes, modes, dofs[largest[np.searchsorted(largest, firsts)]], wraps_preconditioner=False
    )
