"""Grids of (−1, 1)^d for solutions that are singular at the origin, where doubles allow cells of any smallness."""

import numpy as np

from hhobench.mesh.generators.structured import SIDES, tensor_grid
from hhobench.mesh.mesh import Mesh


def around_origin(family: str, n: int, dimension: int, notch: tuple[int, ...] = ()) -> Mesh:
    """Cells of side 1 / n, without those whose coordinates have the signs in ``notch``."""
    grid = tensor_grid(family, *[np.arange(2 * n + 1.0)] * dimension)
    points = (grid.points - n) / n
    signs = np.where(n > np.indices((2 * n,) * dimension).reshape(dimension, -1)[::-1].T, -1, 1)
    kept = (signs != notch).any(axis=1) if notch else np.ones(grid.n_cells, bool)
    cells = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1).astype(np.int32)[grid.face_cells]
    nodes = grid.face_nodes.reshape(grid.n_faces, -1)
    flipped, faces = cells[:, 0] < 0, cells.max(axis=1) >= 0
    nodes[flipped], cells[flipped] = nodes[flipped, ::-1], cells[flipped, ::-1]
    used = np.bincount(nodes[faces].ravel(), minlength=len(points)) > 0
    tags = {name: np.isin(np.arange(grid.n_faces), grid.face_tags[name]) for name in SIDES[: 2 * dimension]}
    if notch:
        tags["notch"] = (cells[:, 1] < 0) & (grid.face_cells[:, 1] >= 0)
    return Mesh(
        points[used],
        grid.face_offsets[: faces.sum() + 1],
        (np.cumsum(used, dtype=np.int32) - 1)[nodes[faces].ravel()],
        cells[faces],
        int(kept.sum()),
        face_tags={name: np.flatnonzero(flags[faces]).astype(np.int32) for name, flags in tags.items()},
        family=family,
    )
