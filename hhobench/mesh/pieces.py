"""Splitting a mesh into a piece for each rank."""

from dataclasses import replace

import numpy as np

from hhobench.mesh.curved import curved_faces, lattice
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.piece import Piece
from hhobench.mesh.rounding import node_rounding
from hhobench.runtime.arrays import Floats, Indices, as_unsigned, owners_of, take_lists
from hhobench.runtime.jit import lean_kernel

FEWEST_CELLS = 4  # in a piece. Ranks that would have fewer stay empty.
_SAMPLES, _SAMPLES_PER_PIECE = 10_000, 1000  # of the faces, by which cuts are compared
_SAMPLED_CELLS = 2000  # which place a cut for that comparison


def piece_count(cells: int, ranks: int) -> int:
    return max(min(ranks, cells // FEWEST_CELLS), 1)


@lean_kernel
def _add_middles(points: Floats, offsets: Indices, nodes: Indices, face_cells: Indices, sums: Floats) -> None:
    """Add the mean of each face's nodes to its cells' rows of ``sums`` (cells, 4), and 1 to their last entries."""
    last = np.uint64(points.shape[1] - 1)
    for face in range(np.uint64(len(face_cells))):
        x, y, z, start, stop = 0.0, 0.0, 0.0, offsets[face], offsets[face + np.uint64(1)]
        for place in range(np.uint64(start), np.uint64(stop)):
            node = as_unsigned(nodes[place])
            x, y, z = x + points[node, 0], y + points[node, 1], z + points[node, last]
        share = 1 / (stop - start)
        for side in range(1 + (face_cells[face, 1] >= 0)):
            cell = as_unsigned(face_cells[face, side])
            sums[cell, 0], sums[cell, 1] = sums[cell, 0] + share * x, sums[cell, 1] + share * y
            sums[cell, 2], sums[cell, 3] = sums[cell, 2] + share * z, sums[cell, 3] + 1


@lean_kernel
def _tilted_means(sums: Floats, corner: Floats, centres: Floats) -> None:
    """The tilt keeps a cut through a layer of cells with equal coordinates in one step."""
    d = len(centres)
    for cell in range(len(sums)):
        x, y = sums[cell, 0] / sums[cell, 3] - corner[0], sums[cell, 1] / sums[cell, 3] - corner[1]
        z = sums[cell, 2] / sums[cell, 3] - corner[d - 1]
        centres[0, cell], centres[1, cell] = x + 1e-9 * z + 1e-12 * y, y + 1e-9 * x + 1e-12 * z
        if d == 3:
            centres[2, cell] = z + 1e-9 * y + 1e-12 * x


def _rough_centres(mesh: Mesh) -> Floats:
    """(d, cells), from the lower corner."""
    sums, centres = np.zeros((mesh.n_cells, 4)), np.empty((mesh.dimension, mesh.n_cells))
    _add_middles(mesh.points, mesh.face_offsets, mesh.face_nodes, mesh.face_cells, sums)
    _tilted_means(sums, np.array([axis.min() for axis in mesh.points.T]), centres)
    return centres


def _sample(count: int, samples: int) -> Indices:
    return np.arange(count) if count <= samples else np.random.default_rng(0).integers(count, size=samples)


def _sampled_faces(mesh: Mesh, samples: int) -> tuple[Indices, Floats]:
    """The (2, N) cells of some interior faces, and the squares of their radii."""
    faces = np.sort(_sample(mesh.n_faces, samples))
    faces = faces[mesh.face_cells[faces, 1] >= 0]
    offsets, places = take_lists(mesh.face_offsets, faces)
    nodes, pairs = mesh.points.take(mesh.face_nodes[places], 0), mesh.face_cells[faces].T
    radii = nodes[offsets[:-1]] - np.add.reduceat(nodes, offsets[:-1]) / np.diff(offsets)[:, None]
    return pairs, np.einsum("fa,fa->f", radii, radii)


def _cost(centres: Floats, axis: int, pairs: Indices, squares: Floats) -> float:
    """Of a cut across this axis, which parts these ``pairs`` of cells.

    It is high where the cells are thin along the axis, because smoothers must solve for such cells together.
    """
    if not len(squares):
        return 0.0
    steps = np.square(centres[:, pairs[0]] - centres[:, pairs[1]])
    widths = np.minimum(steps.sum(axis=0), np.maximum(steps[axis], np.median(steps[axis])))
    return float(np.sum(1 + np.minimum(squares / np.maximum(widths, 1e-200), 1e3)))


def partition(mesh: Mesh, count: int) -> Indices:
    """The piece of each cell, by recursive bisection along the axis whose cut costs least."""
    centres, owners = _rough_centres(mesh), np.zeros(mesh.n_cells, np.int32)

    def bisect(cells: Indices, pairs: Indices, squares: Floats, first: int, count: int) -> None:
        if count == 1:
            owners[cells] = first
            return
        lower, sample, totals = count // 2, centres[:, cells[_sample(len(cells), _SAMPLED_CELLS)]], []
        for axis, along in enumerate(centres):
            size = sample.shape[1] * lower // count
            is_high = along.take(pairs) >= np.partition(sample[axis], size)[size]
            cut = np.flatnonzero(is_high[0] != is_high[1])
            totals.append(_cost(centres, axis, pairs[:, cut], squares[cut]))
        along, size = centres[np.argmin(totals)], len(cells) * lower // count
        keys = along.take(cells)
        bound = np.partition(keys, size)[size]
        is_low, are_low = keys < bound, along.take(pairs) < bound
        is_low[np.flatnonzero(keys == bound)[: size - np.count_nonzero(is_low)]] = True
        for side, owner, parts in ((True, first, lower), (False, first + lower, count - lower)):
            inside = np.flatnonzero((are_low[0] == side) & (are_low[1] == side))
            bisect(cells.compress(is_low == side), pairs.take(inside, 1), squares[inside], owner, parts)

    sampled = _sampled_faces(mesh, _SAMPLES + _SAMPLES_PER_PIECE * count)
    bisect(np.arange(mesh.n_cells), *sampled, 0, count)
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


def _places(chosen: Indices, count: int) -> Indices:
    """(count + 1,): the place of each number among the ``chosen``, or -1. That of -1 is -1."""
    places = np.full(count + 1, -1, np.int32)
    places[chosen] = np.arange(len(chosen), dtype=np.int32)
    return places


def _members(places: Indices, members: Indices) -> Indices:
    return (found := places.take(members))[found >= 0]


def cut_out(
    mesh: Mesh, owners: Indices, rank: int, numbers: Indices, whole: tuple[int, Floats, Floats]
) -> Mesh:
    """The piece of the cells whose entry in ``owners`` is ``rank``. The mesh must have their neighbours too.

    ``numbers`` are its cells' in the ``whole`` mesh, of which the last argument has the size, box and rounding.
    """
    cells = np.flatnonzero(is_own := np.append(owners == rank, False))
    faces = np.flatnonzero(is_own[mesh.face_cells[:, 0]] | is_own[mesh.face_cells[:, 1]])
    cell_places, face_places = _places(cells, len(owners)), _places(faces, mesh.n_faces)
    pairs = mesh.face_cells.take(faces, 0)
    inside = (face_cells := cell_places.take(pairs)) >= 0
    border = np.flatnonzero((pairs[:, 1] >= 0) & (inside[:, 0] != inside[:, 1]))
    neighbours = owners[pairs[border][~inside[border]]]
    order = np.lexsort((*numbers[pairs[border]].T, neighbours))
    border, neighbours = border[order].astype(np.int32), neighbours[order].astype(np.int32)
    turned = inside[border, 1]
    face_cells[border[turned]] = face_cells[border[turned], ::-1]

    offsets, places = take_lists(mesh.face_offsets, faces)
    is_used = np.zeros(len(mesh.points), bool)
    is_used[nodes := mesh.face_nodes.take(places)] = True
    groups = [
        (_members(face_places, members), points[face_places[members] >= 0])
        for _, members, points in (mesh.curved.by_shape() if mesh.curved else ())
    ]
    # A tag lists a border face on one side only, so that it is counted once.
    face_tags = {tag: _members(face_places, members) for tag, members in mesh.face_tags.items()}
    piece = Mesh(
        points=mesh.points.compress(is_used, axis=0),
        face_offsets=offsets,
        face_nodes=(np.cumsum(is_used, dtype=np.int32) - 1).take(nodes),
        face_cells=face_cells,
        n_cells=len(cells),
        cell_tags={tag: _members(cell_places, members) for tag, members in mesh.cell_tags.items()},
        face_tags={tag: each[~np.isin(each, border[turned])] for tag, each in face_tags.items()},
        repairs=mesh.repairs,
        family=mesh.family,
        cell_arrays={name: values[cells] for name, values in mesh.cell_arrays.items()},
        curved=mesh.curved and curved_faces(mesh.curved.order, groups),
        piece=Piece(numbers[cells], whole[0], border, neighbours, turned, *whole[1:]),
    )
    return with_turned_faces(piece, border[turned])


def split(mesh: Mesh, ranks: int, only: int | None = None) -> list[Mesh]:
    """The pieces of the first ranks, or ``only`` that of one. On a very small mesh the last ranks get none.

    A lone piece is the mesh itself.
    """
    count = piece_count(mesh.n_cells, ranks)
    wanted = [rank for rank in range(count) if only in (None, rank)]
    if count == 1:
        return [mesh] * len(wanted)
    owners, numbers = partition(mesh, count), np.arange(mesh.n_cells)
    box = np.array([(axis.min(), axis.max()) for axis in mesh.points.T]).T
    whole = mesh.n_cells, box, node_rounding(mesh.points)
    return [cut_out(mesh, owners, rank, numbers, whole) for rank in wanted]
