"""Agglomerations that undo a regular refinement."""

import math
from collections.abc import Iterator

import numpy as np

from hhobench.errors import NotApplicable
from hhobench.geometry.agglomeration.graph import cell_boxes, valid_levels
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices


def blocks(mesh: Mesh, regions: Indices) -> list[Indices]:
    """Merge the cells of a tensor grid two by two along every axis."""
    low, high = cell_boxes(mesh)
    position = [_layers(low[:, axis], high[:, axis]) for axis in range(mesh.dimension)]
    shape = [int(layer.max()) + 1 for layer in position]
    is_full = math.prod(shape) == mesh.n_cells or (mesh.piece and math.prod(shape) < 100 * mesh.n_cells)
    if not is_full or np.bincount(np.ravel_multi_index(position, shape)).max() > 1:
        raise NotApplicable(
            "agglomeration 'blocks' needs cells that form a full grid along the axes. Use 'auto' here."
        )
    return valid_levels(mesh, regions, _halvings(position, shape))


def tiles(mesh: Mesh, regions: Indices) -> list[Indices]:
    """Merge the four children of each rep-tile."""
    if mesh.family != "reptile":
        raise NotApplicable(
            "agglomeration 'tiles' needs a mesh of the family reptile. Use 'auto' for this mesh."
        )
    cells = mesh.piece.cells if mesh.piece else np.arange(mesh.n_cells)
    return valid_levels(mesh, regions, (cells >> bits for bits in range(2, mesh.n_cells.bit_length(), 2)))


def _layers(low: Floats, high: Floats) -> Indices:
    """Each cell's grid index along one axis. Positions much closer than the thinnest cell count as equal."""
    values = np.unique(low)
    starts = values[1:][np.diff(values) > 0.25 * (high - low).min()]
    return np.searchsorted(starts, low, side="right")


def _halvings(position: list[Indices], shape: list[int]) -> Iterator[Indices]:
    """The clusterings that result from halving the grid again and again, down to one cluster."""
    while max(shape) > 2:
        # A layer that is left over joins the last pair. Alone, it would be relatively thinner at every level.
        shape = [2 if layers == 3 else max(layers // 2, 1) for layers in shape]
        position = [np.minimum(layer // 2, layers - 1) for layer, layers in zip(position, shape, strict=True)]
        yield np.asarray(np.ravel_multi_index(position, shape))
    yield np.zeros_like(position[0])
