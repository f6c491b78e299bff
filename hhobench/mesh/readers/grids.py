"""The nodes and cells of structured grids."""

import math
from collections.abc import Sequence

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.elements import Shape
from hhobench.mesh.readers.collector import check_size
from hhobench.runtime.arrays import Floats, Indices

_SHAPES = (elements.POINT, elements.LINE, elements.QUADRILATERAL, elements.HEXAHEDRON)
_CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


def check_grid(sizes: Sequence[int]) -> None:
    if min(sizes) < 1:
        raise InputError(f"the grid has {' x '.join(map(str, sizes))} nodes.")
    check_size(math.prod(max(size - 1, 1) for size in sizes), math.prod(sizes))


def grid_cells(sizes: Sequence[int]) -> tuple[Shape, Indices]:
    """The shape and table of a grid's cells. `sizes` counts the nodes on each axis, and the first runs fastest."""
    check_grid(sizes)
    sizes = [size for size in sizes if size > 1]
    numbers = np.arange(math.prod(sizes)).reshape(sizes[::-1])
    strides = np.cumprod([1, *sizes])[:-1]
    firsts = np.ravel(numbers[(slice(-1),) * len(sizes)])
    return _SHAPES[len(sizes)], firsts[:, None] + _CORNERS[: 2 ** len(sizes), : len(sizes)] @ strides


def grid_points(axes: Sequence[Floats]) -> Floats:
    """The nodes of the product of the axes, of which the first runs fastest."""
    check_grid([len(axis) for axis in axes])
    return np.stack([grid.ravel() for grid in np.meshgrid(*axes[::-1], indexing="ij")[::-1]], axis=1)
