"""The pieces of a mesh fit together, and both sides of a border have the same facets."""

import numpy as np
import pytest

from hhobench.geometry.border import border_faces
from hhobench.geometry.finest import finest_level
from hhobench.mesh.generators.pieces import family_piece, is_made_in_pieces
from hhobench.mesh.load import load_mesh
from hhobench.mesh.pieces import cut_out, partition, split
from hhobench.mesh.spec import parse_family
from hhobench.runtime.arrays import take_lists
from tests.support import shaken


def level_of(mesh):
    return finest_level(mesh, np.zeros(mesh.n_faces, bool))


def facets_towards(level, other):
    facets = take_lists(level.face_facets, border_faces(level)[level.border == other])[1]
    bulges = level.bulges[level.facet_bulges[facets]] if len(level.facet_bulges) else np.zeros(0)
    return level.points[level.facets[facets]], bulges[np.abs(bulges) > 1e-9].round(9)


@pytest.mark.parametrize("ranks", [2, 5])
@pytest.mark.parametrize("spec", ["random-voronoi2d:60", "annulus:2", "ball:2", "warped"])
def test_pieces_have_the_cells_of_the_whole_and_share_their_facets(spec, ranks):
    mesh = shaken("cartesian3d:4") if spec == "warped" else load_mesh(spec)
    whole, pieces, volumes = level_of(mesh), split(mesh, ranks), np.zeros(mesh.n_cells)
    levels = [level_of(piece) for piece in pieces]
    assert np.ptp([piece.n_cells for piece in pieces]) <= 1
    for rank, (piece, level) in enumerate(zip(pieces, levels, strict=True)):
        volumes[piece.piece.cells[level.mesh_cells]] += level.volumes
        for other in set(level.border.tolist()):
            assert all(map(np.array_equal, facets_towards(level, other), facets_towards(levels[other], rank)))
    assert volumes[whole.mesh_cells] == pytest.approx(whole.volumes, rel=1e-12)
    for tag, faces in mesh.face_tags.items():
        assert sum(len(piece.face_tags[tag]) for piece in pieces) == len(faces)


@pytest.mark.parametrize("ranks", [2, 3, 7])
@pytest.mark.parametrize(
    "spec",
    [
        "voronoi:11",
        "cartesian2d:12",
        "graded3d:8",
        "box:20x4x3:5x1x0.1",
        "random-voronoi2d:7000:3",
        "random-voronoi3d:700",
    ],
)
def test_a_generated_piece_is_the_one_that_is_cut_from_the_whole(spec, ranks):
    family, mesh = parse_family(spec), load_mesh(spec)
    assert is_made_in_pieces(family, ranks)
    pieces, owners = [family_piece(family, rank, ranks) for rank in range(ranks)], np.full(mesh.n_cells, -1)
    for rank, piece in enumerate(pieces):
        owners[piece.piece.cells] = rank
    assert sum(piece.n_cells for piece in pieces) == mesh.n_cells and owners.min() == 0

    def described(piece):
        loops = np.split(piece.points[piece.face_nodes], piece.face_offsets[1:-1])
        rows = [(loop.tobytes(), cells) for loop, cells in zip(loops, piece.face_cells.tolist(), strict=True)]
        tags = {tag: sorted(rows[face] for face in faces) for tag, faces in piece.face_tags.items()}
        return (
            rows,
            tags,
            [rows[face] for face in piece.piece.border],
            piece.piece.neighbours.tolist(),
        )

    for rank, piece in enumerate(pieces):
        assert described(piece) == described(
            cut_out(mesh, owners, rank, np.arange(mesh.n_cells), (0, None, None))
        )
        assert np.array_equal(piece.piece.box, [mesh.points.min(axis=0), mesh.points.max(axis=0)])


def test_a_cut_leaves_stacks_of_thin_cells_whole():
    owners = partition(load_mesh("box:8x100:1x0.1"), 4).reshape(100, 8)
    assert (owners == owners[0]).all()
