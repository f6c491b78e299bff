"""Splitting a mesh into a piece for each rank."""

from dataclasses import replace

import numpy as np

from hhobench.mesh.curved import curved_faces, lattice
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.piece import Piece
from hhobench.mesh.rounding import node_rounding
from hhobench.runtime.arrays import Floats, Indices, owners_of, take_lists
from hhobench.runtime.jit import lean_kernel

FEWEST_CELLS = 4  # in a piece. Ranks that would have fewer stay empty.
_SAMPLES, _SAMPLES_PER_PIECE = 10_000, 1000  # of the faces, by which cuts are compared


def piece_count(cells: int, ranks: int) -> int:
    return max(min(ranks, cells // FEWEST_CELLS), 1)


@lean_kernel
def _add_middles(points: Floats, offsets: Indices, nodes: Indices, face_cells: Indices, sums: Floats) -> None:
    """Add the mean of each face's nodes to its cells' rows of ``sums`` (cells, 4), and 1 to their last entries."""
    for face in range(len(face_cells)):
        x, y, z, count = 0.0, 0.0, 0.0, offsets[face + 1] - offsets[face]
        for node in nodes[offsets[face] : offsets[face + 1]]:
            x, y, z = x + points[node, 0], y + points[node, 1], z + points[node, -1]
        for side in range(1 + (face_cells[face, 1] >= 0)):
            for column, value in enumerate((x / count, y / count, z / count, 1.0)):
                sums[face_cells[face, side], column] += value


def _rough_centres(mesh: Mesh) -> Floats:
    """(d, cells), from the lower corner."""
    sums = np.zeros((mesh.n_cells, 4))
    _add_middles(mesh.points, mesh.face_offsets, mesh.face_nodes, mesh.face_cells, sums)
    centres = np.array([sums[:, axis] / sums[:, 3] for axis in range(mesh.dimension)])
    centres -= centres.min(axis=1, keepdims=True)
    # The tilt keeps a cut through a layer of cells with equal coordinates in one step.
    return np.array(
        [axis + 1e-9 * centres[at - 1] + 1e-12 * centres[at - 2] for at, axis in enumerate(centres)]
    )


def _sampled_faces(mesh: Mesh, samples: int) -> tuple[Indices, Floats]:
    """The (2, N) cells of some interior faces, and the squares of their radii."""
    faces = np.flatnonzero(mesh.face_cells[:, 1] >= 0)
    if len(faces) > samples:
        faces = faces[np.sort(np.random.default_rng(0).integers(len(faces), size=samples))]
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
            return
        size, totals, middle = len(cells) * (count // 2) // count, [], first + count // 2
        for axis, along in enumerate(centres):
            is_high = along[pairs] >= np.partition(along[cells], size)[size]
            cut = np.flatnonzero(is_high[0] != is_high[1])
            totals.append(_cost(centres, axis, pairs[:, cut], squares[cut]))
        owners[cells[np.argpartition(centres[np.argmin(totals)][cells], size)[size:]]] = middle
        for owner, parts in ((first, count // 2), (middle, count - count // 2)):
            inside = (owners[pairs] == owner).all(axis=0)
            bisect(cells[owners[cells] == owner], pairs[:, inside], squares[inside], owner, parts)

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
