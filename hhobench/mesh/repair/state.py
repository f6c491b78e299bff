"""What the steps that check and repair a mesh share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import SupportsInt

import numpy as np

from hhobench.mesh.messages import counted
from hhobench.runtime.arrays import Floats

_ROUND_OFF = 8 * float(np.finfo(float).eps)
# Nothing is joined across more than this share of the cells' thickness, however large the mesh.
_OF_THICKNESS = 1e-3
# Coordinates written with six significant digits are right to this share of the largest.
_SIX_DIGITS = 1e-5
_OF_EXTENT = 1e-8


@dataclass
class RepairState:
    """The nodes of a mesh under repair, its scales, and what has been done to it."""

    points: Floats
    n_cells: int
    name: Callable[[int], str]  # of a cell
    extent: float  # the longest side of the bounding box
    magnitude: float  # the largest coordinate
    # Twice each cell's volume over its surface: the width of a thin cell.
    thickness: Floats = field(default_factory=lambda: np.empty(0))
    repairs: list[str] = field(default_factory=list)

    @property
    def round_off(self) -> float:
        return _ROUND_OFF * self.magnitude

    @cached_property
    def resolution(self) -> float:
        """The most that two programs, or two roundings, are taken to disagree about one node."""
        with np.errstate(over="ignore"):
            rounded = self.points.astype(np.float32)
        # Short binary fractions such as 0.375 are exact, and no sign of single precision.
        single = (rounded == self.points).all() and (rounded.view(np.uint32) & 1).any()
        return max(_OF_EXTENT * self.extent, (2.0**-22 if single else _ROUND_OFF) * self.magnitude)

    def slack(self, thickness: Floats) -> Floats:
        """How far off an edge or face a node may be, and still lie on it."""
        return np.minimum(_OF_THICKNESS * thickness, _SIX_DIGITS * self.magnitude)

    def report(self, count: SupportsInt, noun: str, sentence: str) -> None:
        """Record a repair, if it was made. `sentence` has ``{}`` where the count and the noun go."""
        if int(count):
            self.repairs.append(sentence.replace("{}", counted(int(count), noun), 1))
