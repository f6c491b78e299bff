"""What a field's expressions tell of it between the points at which it is sampled."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from hhobench.errors import InputError
from hhobench.problem.expressions.callables import traced
from hhobench.problem.expressions.graph import Node, in_order
from hhobench.problem.expressions.intervals import STEEP, Bounds, bounds, nonlinear_parts
from hhobench.problem.expressions.normals import NORMAL
from hhobench.problem.fields import Field, groups
from hhobench.runtime.arrays import Floats, Indices

_SAMPLES_TO_TRACE = 256


class Formula:
    """A field with its `Bounds` on regions, each the convex hull of ``corners`` (d, corners, regions).

    A user's function is traced if it can be, and checked at some of the (d, N) ``points`` in the ``owners``.
    """

    def __init__(self, field: Field, points: Floats, owners: Indices) -> None:
        self.field = field
        self._pieces: dict[
            int, tuple[Sequence[Node], list[Node]]
        ] = {}  # the roots, and their nonlinear parts
        for piece, roots in enumerate(() if field.is_cellwise else field.distinct_pieces):
            if any(node.operation == "call" for node in roots):
                inside = np.flatnonzero(field.distinct_piece_on(owners) == piece)
                samples = points[:, inside[:: len(inside) // _SAMPLES_TO_TRACE + 1]]
                roots = [_as_graph(node, samples) for node in roots]
            if nonlinear := nonlinear_parts(roots):
                self._pieces[piece] = roots, nonlinear

    @property
    def is_polynomial(self) -> bool:
        return not self._pieces

    def _by_piece(self, owners: Indices) -> Iterator[tuple[int, Indices]]:
        return (group for group in groups(self.field.distinct_piece_on(owners)) if group[0] in self._pieces)

    def _bounds(self, roots: Sequence[Node], corners: Floats, owners: Indices | None) -> Bounds:
        leaves = {}
        for node in in_order(roots):
            if not node.arguments and (table := self.field.table_of(node)) is not None:
                leaves[node.value] = (table.min(), table.max()) if owners is None else (table[owners],) * 2
        return bounds(roots, corners, leaves)

    def is_smooth_on(self, corners: Floats) -> bool:
        """Whether every piece's formula is smooth on all these regions, wherever that piece holds."""
        return not any(
            self._bounds(nonlinear, corners, None).roughness.any() for _, nonlinear in self._pieces.values()
        )

    def roughness(self, corners: Floats, owners: Indices) -> Indices:
        found = np.zeros(len(owners), np.int8)
        for piece, chosen in self._by_piece(owners):
            found[chosen] = self._bounds(
                self._pieces[piece][1], corners[..., chosen], owners[chosen]
            ).roughness
            # The bounds take a face's mean normal, so only sampling can tell how the formula varies on a curve.
            if not set(NORMAL).isdisjoint(in_order(self._pieces[piece][1])):
                found[chosen] = np.maximum(found[chosen], STEEP)
        return found

    def bounds(self, corners: Floats, owners: Indices) -> Bounds:
        """The widths are those of the widest component, and zero for a polynomial."""
        found = Bounds(np.zeros(len(owners), np.int8), np.zeros(len(owners)))
        for piece, chosen in self._by_piece(owners):
            rough, widths = self._bounds(self._pieces[piece][0], corners[..., chosen], owners[chosen])
            found.roughness[chosen] = rough
            found.widths[chosen] = widths.max(axis=0)
        return found


def noise_share(difference_error: float | None) -> float:
    """The share of an exact solution's size below which round-off, or its finite differences, could decide."""
    return max(1e-10, 1e3 * (difference_error or 0.0))


def _as_graph(node: Node, points: Floats) -> Node:
    if node.operation == "call" and not node.value.axes and points.size:
        with suppress(InputError):  # The function need not be defined at these points.
            return traced(node.value, points) or node
    return node
