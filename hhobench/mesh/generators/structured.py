"""The structured mesh families, among them those of Badia and Manyer's experiments."""

import numpy as np

from hhobench.mesh.generators.parsing import Family
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices

SIDES = ("left", "right", "bottom", "top", "back", "front")


def box_mesh(
    family: str, points: Floats, offsets: Indices, nodes: Indices, cells: Indices, is_unit: bool = False
) -> Mesh:
    """A mesh of a box, or of part of the unit box, from faces that are paired and oriented. Tags the box's sides."""
    boundary = np.flatnonzero(cells[:, 1] < 0)
    corners = points[nodes[offsets[boundary, None] + np.arange(points.shape[1])]]
    tags = {}
    for side, name in enumerate(SIDES[: 2 * points.shape[1]]):
        along = corners[:, :, side // 2]
        end = side % 2 if is_unit else along.max() if side % 2 else along.min()
        tags[name] = boundary[(along == end).all(axis=1)].astype(np.int32)
    return Mesh(
        np.ascontiguousarray(points, np.float64),
        np.ascontiguousarray(offsets, np.int64),
        np.ascontiguousarray(nodes, np.int32),
        np.ascontiguousarray(cells, np.int32),
        int(cells.max()) + 1,
        face_tags=tags,
        family=family,
    )


def uniform_box_mesh(family: str, points: Floats, nodes: Indices, cells: Indices) -> Mesh:
    """As `box_mesh`, for faces that all have the same number of nodes, one face in each row of `nodes`.

    Normals point from `cells[:, 0]` to `cells[:, 1]`, and either of those may be -1.
    """
    flipped = cells[:, 0] < 0
    nodes[flipped], cells[flipped] = nodes[flipped, ::-1], cells[flipped, ::-1]
    order = np.argsort(cells[:, 0], kind="stable")
    offsets = np.arange(len(nodes) + 1) * nodes.shape[1]
    return box_mesh(family, points, offsets, nodes.take(order, 0).ravel(), cells.take(order, 0))


def _numbered(shape: tuple[int, ...], first: int = 0) -> Indices:
    """A grid of numbers indexed [x, y, z], with x running fastest."""
    return np.arange(first, first + np.prod(shape), dtype=np.int32).reshape(shape, order="F")


def _grid_points(*axes: Floats) -> Floats:
    return np.stack([grid.ravel(order="F") for grid in np.meshgrid(*axes, indexing="ij")], axis=1)


def _table(*columns: Indices) -> Indices:
    """A table with one column for each grid, flattened with x running fastest."""
    return np.stack([column.ravel(order="F") for column in columns], axis=1)


def tensor_grid(family: str, *axes: Floats) -> Mesh:
    """The grid with these ascending coordinates. Cells are numbered with x fastest."""
    dimension = len(axes)
    node = _numbered(tuple(len(axis) for axis in axes))
    cell = np.pad(_numbered(tuple(len(axis) - 1 for axis in axes)), 1, constant_values=-1)
    low, high, inner = slice(None, -1), slice(1, None), slice(1, -1)
    nodes, cells = [], []
    for axis in range(dimension):
        turn = np.roll(np.arange(dimension), -axis)
        if dimension == 2:
            loop = [(low,), (high,)] if axis == 0 else [(high,), (low,)]
        else:
            loop = [(low, low), (high, low), (high, high), (low, high)]  # type: ignore[list-item]
        back = np.argsort(turn)
        nodes.append(_table(*(node.transpose(turn)[:, *corner].transpose(back) for corner in loop)))
        across = cell.transpose(turn)[:, *[inner] * (dimension - 1)]
        cells.append(_table(across[low].transpose(back), across[high].transpose(back)))
    return uniform_box_mesh(family, _grid_points(*axes), np.concatenate(nodes), np.concatenate(cells))


def _even(n: int) -> Floats:
    return np.arange(n + 1) / n


def _box_axes(shape: tuple[int, ...], lengths: tuple[float, ...]) -> list[Floats]:
    return [np.linspace(0, length, n + 1) for n, length in zip(shape, lengths, strict=True)]


def _graded_axes(n: int, dimension: int) -> list[Floats]:
    ends = np.append(0, np.cumsum(np.geomspace(1, 1000, n)))
    return [ends / ends[-1]] * 2 + [_even(n)] * (dimension - 2)


def grid_axes(family: Family) -> list[Floats]:
    """The coordinates of a family that is a `tensor_grid`."""
    if family.name.startswith("graded"):
        return _graded_axes(family.size, family.dimension)
    return (
        _box_axes(family.shape, family.lengths) if family.shape else [_even(family.size)] * family.dimension
    )


def cartesian(n: int, dimension: int) -> Mesh:
    """`n` cells a side on the unit square or cube."""
    return tensor_grid(f"cartesian{dimension}d", *[_even(n)] * dimension)


def box(shape: tuple[int, ...], lengths: tuple[float, ...]) -> Mesh:
    """A uniform grid from the origin, with ``shape`` cells and these ``lengths`` along the axes."""
    return tensor_grid("box", *_box_axes(shape, lengths))


def graded(n: int, dimension: int) -> Mesh:
    """Boundary layers at x = 0 and y = 0 in the unit square or cube: the last cell is 1000 times the first."""
    return tensor_grid(f"graded{dimension}d", *_graded_axes(n, dimension))


def reptile(depth: int) -> Mesh:
    """Two L-trominoes, each split in four `depth` times. The parent of cell ``c`` is ``c // 4``."""
    # A tile is its outer corner and the direction of its first arm, as complex numbers on a grid of squares.
    corner, arm = np.array([0, 3 + 2j]), np.array([1, -1 + 0j])
    for _ in range(depth):
        corner = (2 * corner[:, None] + arm[:, None] * np.array([0, 1 + 1j, 4, 4j])).ravel()
        arm = (arm[:, None] * np.array([1, 1, 1j, -1j])).ravel()
    nx, ny = 3 << depth, 2 << depth
    centres = corner[:, None] + arm[:, None] * np.array([0.5 + 0.5j, 1.5 + 0.5j, 0.5 + 1.5j])
    tile = np.full((nx + 2, ny + 2), -1, np.int32)
    tile[centres.real.astype(int) + 1, centres.imag.astype(int) + 1] = np.arange(len(corner))[:, None]
    node = _numbered((nx + 1, ny + 1))
    nodes = np.concatenate([_table(node[:, :-1], node[:, 1:]), _table(node[1:], node[:-1])])
    cells = np.concatenate([_table(tile[:-1, 1:-1], tile[1:, 1:-1]), _table(tile[1:-1, :-1], tile[1:-1, 1:])])
    kept = cells[:, 0] != cells[:, 1]
    points = _grid_points(np.arange(nx + 1) / ny, np.arange(ny + 1) / ny)
    return uniform_box_mesh("reptile", points, nodes[kept], cells[kept])


def voronoi(n: int, window: list[tuple[int, int]] | None = None) -> Mesh:
    """The centroid dual of `n` × `n` squares cut into triangles: one cell for each grid node, x fastest.

    A ``window`` has the first and the last grid node along each axis, and gives the dual of that part of the grid.
    """
    x, y = (np.arange(first, last) for first, last in window or [(0, n)] * 2)
    ends = [np.array([steps[0], steps[-1] + 1]) / n for steps in (x, y)]
    # The nodes: centroids of lower and upper triangles, midpoints of horizontal and vertical boundary edges, corners.
    groups = [
        ((x + 1 / 3) / n, (y + 1 / 3) / n),
        ((x + 2 / 3) / n, (y + 2 / 3) / n),
        ((x + 0.5) / n, ends[1]),
        (ends[0], (y + 0.5) / n),
        (ends[0], ends[1]),
    ]
    shapes = [tuple(map(len, group)) for group in groups]
    firsts = np.cumsum([0, *(np.prod(shape) for shape in shapes)])
    lower, upper, horizontal, vertical, corner = map(_numbered, shapes, firsts)
    cell = _numbered((len(x) + 1, len(y) + 1))
    # One face crosses each horizontal, vertical and diagonal edge of the triangles.
    faces = [
        _table(
            np.hstack([horizontal[:, :1], upper]), np.hstack([lower, horizontal[:, 1:]]), cell[:-1], cell[1:]
        ),
        _table(np.vstack([lower, vertical[1:]]), np.vstack([vertical[:1], upper]), cell[:, :-1], cell[:, 1:]),
        _table(lower, upper, cell[:-1, 1:], cell[1:, :-1]),
    ]
    for chain, owners in (
        (np.r_[corner[0, 0], horizontal[:, 0], corner[1, 0]], cell[:, 0]),
        (np.r_[corner[1, 0], vertical[1], corner[1, 1]], cell[-1]),
        (np.r_[corner[1, 1], horizontal[::-1, 1], corner[0, 1]], cell[::-1, -1]),
        (np.r_[corner[0, 1], vertical[0, ::-1], corner[0, 0]], cell[0, ::-1]),
    ):
        faces.append(_table(chain[:-1], chain[1:], owners, np.full_like(owners, -1)))
    table = np.concatenate(faces)
    points = np.concatenate([_grid_points(*group) for group in groups])
    return uniform_box_mesh("voronoi", points, table[:, :2], table[:, 2:])
