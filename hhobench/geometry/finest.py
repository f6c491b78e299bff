"""The finest level: the mesh itself, measured and renumbered for locality."""

from dataclasses import replace

import numpy as np

from hhobench.geometry.border import agree_on, border_faces
from hhobench.geometry.curves import (
    FacetMaps,
    bulge_moments,
    curved_face_flags,
    fit_bulges,
    measure_curved_faces,
)
from hhobench.geometry.level import Level, facet_frame
from hhobench.geometry.measures import coordinate_noise, measured_level
from hhobench.mesh.mesh import Mesh, on_boundary
from hhobench.mesh.order import z_order
from hhobench.mesh.periodic import Pairs
from hhobench.mesh.pieces import with_turned_faces
from hhobench.mesh.triangulation import facets_of
from hhobench.runtime.arrays import Flags, Floats, Indices, owners_of, take_lists
from hhobench.runtime.grouping import group_by
from hhobench.runtime.jit import lean_kernel
from hhobench.runtime.triples import dot, minus, plus_scaled, triple

# Tighter than on coarse levels, because a face function that is dropped here lowers the accuracy of the solution.
_RANK_TOLERANCE = 1e-9
_WINDOW = 128  # cells


@lean_kernel
def _add_cones(
    points: Floats,
    face_facets: Indices,
    facets: Indices,
    face_cells: Indices,
    apexes: Floats,
    moments: tuple[Floats, Floats, Floats],
) -> None:
    """The moments ∫ 1, ∫ x and ∫ x xᵀ of each cell, with x measured from its apex.

    They are summed over the signed cones from the apex to the cell's facets. ``apexes`` is (cells, 3), and
    ``moments`` are (cells,), (cells, 3) and (cells, 3, 3).
    """
    volumes, firsts, seconds = moments
    dimension = facets.shape[1]
    for face in range(len(face_cells)):
        for side in range(2 if face_cells[face, 1] >= 0 else 1):
            cell = face_cells[face, side]
            for facet in range(face_facets[face], face_facets[face + 1]):
                origin, first, second, normal = facet_frame(points, facets, facet)
                a = minus(origin, triple(apexes, cell))
                b, c = plus_scaled(a, first, 1.0), plus_scaled(second, a, dimension - 2.0)
                summed = plus_scaled(plus_scaled(a, b, 1.0), c, 1.0)
                volume = (1 - 2 * side) * dot(a, normal) / dimension
                volumes[cell] += volume
                weight = volume / ((dimension + 1) * (dimension + 2))
                for i in range(3):
                    firsts[cell, i] += weight * (dimension + 2) * summed[i]
                    for j in range(3):
                        products = a[i] * a[j] + b[i] * b[j] + c[i] * c[j] + summed[i] * summed[j]
                        seconds[cell, i, j] += weight * products


def _cell_moments(
    mesh: Mesh, points: Floats, face_facets: Indices, facets: Indices, curves: tuple[Indices, Floats] | None
) -> tuple[Floats, ...]:
    # Measuring from one of the cell's own nodes avoids cancellation when the origin is far away.
    apex_nodes = np.empty(mesh.n_cells + 1, np.int32)
    apex_nodes[mesh.face_cells] = facets[face_facets[:-1], :1]
    apexes = points[apex_nodes[:-1]]
    volumes, firsts, seconds = (np.zeros((mesh.n_cells, *shape)) for shape in ((), (3,), (3, 3)))
    _add_cones(points, face_facets, facets, mesh.face_cells, apexes, (volumes, firsts, seconds))
    if curves is not None:
        (rows, bulges), d = curves, mesh.dimension
        sides = mesh.face_cells[owners_of(face_facets)]
        chosen, side = np.nonzero((sides >= 0) & (rows >= 0)[:, None])
        cells = sides[chosen, side]
        maps = FacetMaps((points[facets[chosen]] - apexes[cells, None])[..., :d], bulges[rows[chosen], :d])
        for sums, added in zip((volumes, firsts, seconds), bulge_moments(maps), strict=True):
            np.add.at(sums, cells, (added.T * (1 - 2 * side)).T)
    volumes[volumes == 0] = np.nan  # Only the cell beyond a border can be empty.
    shifts = firsts / volumes[:, None]
    return (
        volumes,
        apexes + shifts,
        seconds / volumes[:, None, None] - shifts[:, :, None] * shifts[:, None, :],
    )


def _with_outer_cell(mesh: Mesh) -> Mesh:
    """A piece with one more cell, out of which its turned border faces point."""
    assert mesh.piece is not None
    face_cells, faces = mesh.face_cells.copy(), mesh.piece.border[mesh.piece.turned]
    face_cells[faces] = np.column_stack([np.full(len(faces), mesh.n_cells), face_cells[faces, 0]])
    return replace(mesh, face_cells=face_cells, n_cells=mesh.n_cells + bool(len(faces)))


def _grid_order(places: Indices) -> Indices:
    """The Z-order of (cells, dimension) places on a grid, in which an odd last block joins the pair before it."""
    keys, sides = np.zeros(len(places), np.int64), [int(side) for side in places.max(axis=0) + 1]
    weight, digits = 1, [np.zeros(side, np.int64) for side in sides]
    if sum(side.bit_length() - 1 for side in sides) > 39:  # The keys would overflow.
        return z_order(places.astype(np.float64))
    for bit in range(max(sides).bit_length()):
        for side, digit in zip(sides, digits, strict=True):
            if side >> bit > 1:
                block, pair = (np.minimum(np.arange(side) >> b, (side >> b) - 1) for b in (bit, bit + 1))
                digit += weight * (block - 2 * pair)
                weight *= 3
    for axis, digit in enumerate(digits):
        keys += digit[places[:, axis]]
    return np.argsort(keys, kind="stable").astype(np.int32)


def _cell_order(centres: Floats, covariances: Floats) -> Indices:
    """The Z-order of the cells. On a grid of equal boxes it keeps each block of 2^d together, whatever their number.

    Matching in this order then makes those blocks the agglomerates, which have the fewest faces.
    """
    squares = np.einsum("caa->ca", covariances)[:, : centres.shape[1]]
    widths = np.sqrt(12 * squares[0])
    if np.allclose(squares, squares[0], rtol=1e-4, atol=0) and widths.max() < 4 * widths.min():
        places = (centres - centres.min(axis=0)) / widths
        if np.abs(places - places.round()).max() < 0.25 and places.max() < len(places):
            return _grid_order(places.round().astype(np.int64))
    return z_order(centres)


def _renumbered_nodes(points: Floats, facets: Indices) -> tuple[Floats, Indices]:
    """The same points and facets, with each node placed by a facet that has it, so that neighbours lie together."""
    places = np.zeros(len(points), np.int32)
    places[facets] = np.arange(len(facets), dtype=np.int32)[:, None]
    nodes = group_by(places, len(facets))[1]
    places[nodes] = np.arange(len(nodes))
    return points.take(nodes, axis=0), places.take(facets)


def _copy_triangles(mesh: Mesh, pairs: Pairs, face_facets: Indices, facets: Indices) -> None:
    """Cut each periodic image as its first face is. Otherwise two warped faces could be different surfaces."""
    (offsets, own), (_, images) = (take_lists(face_facets, faces) for faces in pairs.faces.T)
    corners = np.repeat(np.arange(len(pairs.faces)), np.diff(mesh.face_offsets)[pairs.faces[:, 0]])
    keys = corners * len(mesh.points) + pairs.nodes[:, 0]
    order, wanted = (
        np.argsort(keys),
        owners_of(offsets)[:, None].astype(np.int64) * len(mesh.points) + facets[own],
    )
    facets[images] = pairs.nodes[order[np.searchsorted(keys[order], wanted)], 1][:, ::-1]


def finest_level(mesh: Mesh, natural: Flags, pairs: Pairs | None = None) -> Level:
    """``natural`` flags the boundary faces of the mesh that keep their unknowns. The others are Dirichlet faces."""
    dimension, piece = mesh.dimension, mesh.piece
    if piece:  # Both sides of the border then have the facets that the whole mesh has.
        mesh = with_turned_faces(mesh, piece.border[piece.turned])
    points: Floats = np.zeros((len(mesh.points), 3))
    points[:, :dimension] = mesh.points
    face_facets, facets = facets_of(mesh, points)
    if pairs is not None and dimension == 3:
        _copy_triangles(mesh, pairs, face_facets, facets)
    curves = None if mesh.curved is None else fit_bulges(mesh, face_facets, facets)
    moments = _cell_moments(_with_outer_cell(mesh) if piece else mesh, points, face_facets, facets, curves)
    volumes, centres, covariances = (each[: mesh.n_cells] for each in moments)

    cells = _cell_order(centres[:, :dimension], covariances)
    numbers = np.full(mesh.n_cells + 1, -1, np.int32)
    numbers[cells] = np.arange(mesh.n_cells)
    face_cells = numbers[mesh.face_cells]
    dirichlet = on_boundary(mesh) & ~natural
    later_cell = np.maximum(face_cells[:, 0], face_cells[:, 1])
    # Faces follow the order of their cells. Within each run of `_WINDOW` cells they are sorted by the length of
    # their matrix row, because the processor then predicts where each row's loop ends.
    sides = np.append(np.bincount(face_cells.ravel() + 1)[1:], 0)
    lengths = np.minimum(sides[face_cells[:, 0]] + sides[face_cells[:, 1]], 255)
    windows = mesh.n_cells // _WINDOW + 1
    keys = (later_cell // _WINDOW + dirichlet * windows) * 256 + lengths
    by_cell = group_by(later_cell, mesh.n_cells)[1]
    faces = by_cell[group_by(keys[by_cell], 2 * windows * 256)[1]]
    n_free, periods = mesh.n_faces - int(dirichlet.sum()), np.zeros((0, 3))
    if pairs is not None:
        order, others = (
            np.argsort(later_cell[pairs.faces[:, 0]], kind="stable"),
            faces[~np.isin(faces, pairs.faces)],
        )
        split = int(np.count_nonzero(~dirichlet[others]))
        faces = np.concatenate([others[:split], *pairs.faces[order].T, others[split:]], dtype=faces.dtype)
        n_free, periods = split + len(order), np.pad(pairs.shifts[order], ((0, 0), (0, 3 - dimension)))
    if piece:
        free = faces[:n_free]
        faces[:n_free] = np.append(free[~np.isin(free, piece.border)], piece.border)
    face_facets, moved = take_lists(face_facets, faces)
    points, facets = _renumbered_nodes(points, facets.take(moved, axis=0))

    noise = coordinate_noise(piece.box if piece else points)
    level = measured_level(
        points=points,
        face_facets=face_facets,
        facets=facets,
        face_cells=face_cells.take(faces, axis=0),
        n_free=n_free,
        moments=(volumes[cells], centres.take(cells, axis=0), covariances.take(cells, axis=0)),
        mesh_cells=cells,
        mesh_faces=faces,
        noise=noise,
        rank_tolerance=_RANK_TOLERANCE,
    )._replace(periods=periods)
    if piece:
        level = level._replace(border=piece.neighbours, inward=np.isin(faces, piece.border[piece.turned]))
    if curves is not None:
        level = level._replace(facet_bulges=curves[0][moved], bulges=curves[1])
        # A fit to many faces at once rounds each in a way that depends on the others.
        shared = border_faces(level)[curved_face_flags(level)[border_faces(level)]]
        offsets, halves = take_lists(level.face_facets, shared)
        agree_on(level, shared, level.bulges, level.facet_bulges[halves], np.diff(offsets))
        measure_curved_faces(level, noise)
        agree_on(level, shared, level.areas, shared)
    return level
