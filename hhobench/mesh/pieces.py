"""Splitting a mesh into a piece for each rank."""

from dataclasses import replace

import numpy as np

from hhobench.mesh.curved import curved_faces, lattice
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.piece import Piece
from hhobench.mesh.rounding import node_rounding
from hhobench.runtime.arrays import Floats, Indices, owners_of, take_lists

FEWEST_CELLS = 4  # in a piece. Ranks that would have fewer stay empty.


def piece_count(cells: int, ranks: int) -> int:
    return max(min(ranks, cells // FEWEST_CELLS), 1)


def _centres_and_costs(mesh: Mesh) -> tuple[Floats, Indices, Floats]:
    """The cells' rough centres, the pairs of neighbours, and the cost of parting each pair.

    Parting two thin cells along their long face costs most, because smoothers must solve for both together.
    """
    starts, nodes = mesh.face_offsets[:-1], mesh.points[mesh.face_nodes]
    middles = np.add.reduceat(nodes, starts) / np.diff(mesh.face_offsets)[:, None]
    sides = mesh.face_cells.ravel() + 1
    centres = np.column_stack([np.bincount(sides, np.repeat(axis, 2))[1:] for axis in middles.T])
    centres /= np.bincount(sides)[1:, None]
    inner = mesh.face_cells[:, 1] >= 0
    pairs, squares = mesh.face_cells[inner], np.square(nodes[starts] - middles).sum(axis=1)[inner]
    steps = np.square(centres[pairs[:, 0]] - centres[pairs[:, 1]]).sum(axis=1)
    return centres, pairs, 1 + np.minimum(squares / np.maximum(steps, 1e-300), 1e3)


def partition(mesh: Mesh, count: int) -> Indices:
    """The piece of each cell, by recursive bisection along the axis whose cut costs least."""
    centres, pairs, costs = _centres_and_costs(mesh)
    # The tilt keeps a cut through a layer of cells with equal coordinates in one step.
    centres -= centres.min(axis=0)
    centres += 1e-9 * (np.roll(centres, 1, axis=1) + 1e-3 * np.roll(centres, 2, axis=1))
    owners, is_high = np.empty(mesh.n_cells, np.int32), np.empty(mesh.n_cells, bool)

    def halves(cells: Indices, size: int, axis: int) -> list[Indices]:
        low, high = np.split(cells[np.argpartition(centres[cells, axis], size)], [size])
        is_high[low], is_high[high] = False, True
        return [low, high]

    def bisect(cells: Indices, pairs: Indices, costs: Floats, first: int, count: int) -> None:
        if count == 1:
            owners[cells] = first
            return
        size, totals = len(cells) * (count // 2) // count, []
        for axis in range(mesh.dimension):
            halves(cells, size, axis)
            totals.append(costs[is_high[pairs[:, 0]] != is_high[pairs[:, 1]]].sum())
        low, high = halves(cells, size, int(np.argmin(totals)))
        below, above = ~is_high[pairs].any(axis=1), is_high[pairs].all(axis=1)
        bisect(low, pairs[below], costs[below], first, count // 2)
        bisect(high, pairs[above], costs[above], first + count // 2, count - count // 2)

    bisect(np.arange(mesh.n_cells), pairs, costs, 0, count)
    return owners


def with_turned_faces(mesh: Mesh, faces: Indices) -> Mesh:
    """The nodes of these faces in the opposite sense. Doing it twice restores them. Their cells stay as they are."""
    (offsets, places), nodes, d = take_lists(mesh.face_offsets, faces), mesh.face_nodes.copy(), mesh.dimension
    owners = owners_of(offsets)
    along = np.arange(len(places)) - offsets[owners]
    nodes[places] = nodes[places - along + (int(d == 2) - along) % np.diff(offsets)[owners]]
    if mesh.curved is None:
        return replace(mesh, face_nodes=nodes)
    groups = []
    for corners, members, points in mesh.curved.by_shape():
        grid, chosen = lattice(corners, mesh.curved.order), np.isin(members, faces)
        points[chosen] = points[chosen][:, np.argsort(-grid[:, 0]) if d == 2 else np.lexsort(grid.T[::-1])]
        groups.append((members, points))
    return replace(mesh, face_nodes=nodes, curved=curved_faces(mesh.curved.order, groups))


def _members(chosen: Indices, members: Indices) -> Indices:
    """The places, among the ascending ``chosen``, of those ``members`` that are there."""
    places = np.minimum(np.searchsorted(chosen, members), len(chosen) - 1)
    return places[chosen[places] == members].astype(np.int32)


def cut_out(
    mesh: Mesh, owners: Indices, rank: int, numbers: Indices, whole: tuple[int, Floats, Floats]
) -> Mesh:
    """The piece of the cells whose entry in ``owners`` is ``rank``. The mesh must have their neighbours too.

    ``numbers`` are its cells' in the ``whole`` mesh, of which the last argument has the size, box and rounding.
    """
    is_own = np.append(owners == rank, False)
    cells, faces = np.flatnonzero(is_own), np.flatnonzero(is_own[mesh.face_cells].any(axis=1))
    pairs = mesh.face_cells[faces]
    inside = is_own[pairs]
    border = np.flatnonzero((pairs[:, 1] >= 0) & (inside[:, 0] != inside[:, 1]))
    neighbours = owners[pairs[border][~inside[border]]]
    order = np.lexsort((*numbers[pairs[border]].T, neighbours))
    border, neighbours = border[order].astype(np.int32), neighbours[order].astype(np.int32)
    turned = inside[border, 1]
    face_cells = np.where(inside, (np.cumsum(is_own, dtype=np.int32) - 1)[pairs], np.int32(-1))
    face_cells[border[turned]] = face_cells[border[turned], ::-1]

    offsets, places = take_lists(mesh.face_offsets, faces)
    is_used = np.zeros(len(mesh.points), bool)
    is_used[nodes := mesh.face_nodes[places]] = True
    groups = [
        (_members(faces, members), points[np.isin(members, faces)])
        for _, members, points in (mesh.curved.by_shape() if mesh.curved else ())
    ]
    # A tag lists a border face on one side only, so that it is counted once.
    face_tags = {tag: _members(faces, members) for tag, members in mesh.face_tags.items()}
    piece = Mesh(
        points=mesh.points[is_used],
        face_offsets=offsets,
        face_nodes=(np.cumsum(is_used, dtype=np.int32) - 1)[nodes],
        face_cells=face_cells,
        n_cells=len(cells),
        cell_tags={tag: _members(cells, members) for tag, members in mesh.cell_tags.items()},
        face_tags={tag: each[~np.isin(each, border[turned])] for tag, each in face_tags.items()},
        repairs=mesh.repairs,
        family=mesh.family,
        cell_arrays={name: values[cells] for name, values in mesh.cell_arrays.items()},
        curved=mesh.curved and curved_faces(mesh.curved.order, groups),
        piece=Piece(numbers[cells], whole[0], border, neighbours, turned, *whole[1:]),
    )
    return with_turned_faces(piece, border[turned])


def split(mesh: Mesh, ranks: int) -> list[Mesh]:
    """The pieces of the first ranks. On a very small mesh the last ones get none. A lone piece is the mesh itself."""
    if (count := piece_count(mesh.n_cells, ranks)) == 1:
        return [mesh]
    owners, numbers = partition(mesh, count), np.arange(mesh.n_cells)
    box = np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)])
    whole = mesh.n_cells, box, node_rounding(mesh.points)
    return [cut_out(mesh, owners, rank, numbers, whole) for rank in range(count)]
