"""The state and the tolerances that the steps of a mesh's repair share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import SupportsInt

import numpy as np

from hhobench.mesh.messages import counted
from hhobench.mesh.repair.loops import Loops
from hhobench.runtime.arrays import Floats, Indices, owners_of

_ROUND_OFF = 8 * float(np.finfo(float).eps)
# Nothing is joined across more than this fraction of the cells' thickness, however large the mesh.
_OF_THICKNESS = 1e-3
# Coordinates written with six significant digits are accurate to this fraction of the largest.
_SIX_DIGITS = 1e-5
# Nodes closer than this fraction of the mesh's extent may be one node.
_OF_EXTENT = 1e-8
# Round-off is at most this fraction of a cell's size, unless the cell's own coordinates have no finer digits.
_OF_CELL = 1e-6


@dataclass
class RepairState:
    """The nodes of a mesh under repair, its scales, and what has been done to it."""

    points: Floats
    n_cells: int
    name: Callable[[int], str]  # how messages name a cell
    extent: float  # the longest side of the bounding box
    magnitude: float  # the largest coordinate
    # Twice each cell's volume over its surface: the width of a thin cell.
    thickness: Floats = field(default_factory=lambda: np.empty(0))
    repairs: list[str] = field(default_factory=list)
    # The `round_off` of each cell, or empty if all have that. It is less in tiny cells near the origin.
    cell_round_offs: Floats = field(default_factory=lambda: np.empty(0))
    # The node that each became when the nearly duplicated ones were merged, if any were.
    merged: Indices | None = None

    @property
    def round_off(self) -> float:
        return _ROUND_OFF * self.magnitude

    def round_off_in(self, cells: Indices) -> Floats | float:
        return self.cell_round_offs[cells] if len(self.cell_round_offs) else self.round_off

    def find_tiny_cells(self, loops: Loops) -> None:
        """Set `cell_round_offs`, if any cell is so small that the whole mesh's round-off could collapse it."""
        filled = np.flatnonzero(loops.sizes > 1)
        starts = loops.offsets[filled]
        edges = self.points[loops.nodes[starts]] - self.points[loops.nodes[starts + 1]]
        if not (np.abs(edges).max(axis=1, initial=0) < self.round_off / _OF_CELL).any():
            return
        low, high = np.full(
            (2, self.n_cells, self.points.shape[1]), [[[self.magnitude]], [[-self.magnitude]]]
        )
        cells, corners = loops.cells[owners_of(loops.offsets)], self.points[loops.nodes]
        np.minimum.at(low, cells, corners)
        np.maximum.at(high, cells, corners)
        own = np.maximum(_OF_CELL * (high - low), _ROUND_OFF * np.maximum(high, -low)).max(axis=1)
        self.cell_round_offs = np.minimum(own, self.round_off)

    @cached_property
    def resolution(self) -> float:
        """The largest distance between two copies of one node that different programs or roundings explain."""
        with np.errstate(over="ignore"):
            rounded = self.points.astype(np.float32)
        # Short binary fractions such as 0.375 fit any precision, so require that some last mantissa bit is set.
        single = (rounded == self.points).all() and (rounded.view(np.uint32) & 1).any()
        return max(_OF_EXTENT * self.extent, (2.0**-22 if single else _ROUND_OFF) * self.magnitude)

    def tolerance(self, thickness: Floats) -> Floats:
        """How far a node may be from an edge or face of a cell this thick, and still count as lying on it."""
        return np.minimum(_OF_THICKNESS * thickness, _SIX_DIGITS * self.magnitude)

    def report(self, count: SupportsInt, noun: str, sentence: str) -> None:
        """Record a repair, unless `count` is zero. `sentence` has ``{}`` where the count and the noun go."""
        if int(count):
            self.repairs.append(sentence.replace("{}", counted(int(count), noun), 1))
