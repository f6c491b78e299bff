"""The geometry that problem data need: centres, normals, and sample points at which to check the data."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hhobench.geometry.quadrature import simplex_rule
from hhobench.mesh.curved import evaluate_map, lattice
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.rounding import node_rounding
from hhobench.runtime.arrays import Flags, Floats, Indices, owners_of, take_lists

# The errors in any mesh's nodes, as shares of its size: from a mesher's arithmetic, and from a pass through single
# precision that its digits no longer show.
NOISE, SINGLE_NOISE = 1e-10, 1e-6
_INSET = 1e-5  # how far `just_inside` moves a point, as a fraction of the cell's thickness
_FEWEST_SAMPLES = 4096
_SMALL = 1e-3  # a cell's width over the mesh's size, below which its samples count less


def round_off(points: Floats) -> Floats:
    """The error of arithmetic in each of these (d, N) points."""
    return 8 * np.spacing(np.abs(points).max(axis=0))


def _curved_among(mesh: Mesh, faces: Indices) -> Iterator[tuple[int, int, Indices, Floats]]:
    """For each shape of curved face: its corners, its order, the places of such faces in ``faces``, and their nodes."""
    for corners, listed, nodes in mesh.curved.by_shape() if mesh.curved else ():
        rows = np.searchsorted(listed, faces) % len(listed)
        if mesh.curved and len(places := np.flatnonzero(listed[rows] == faces)):
            yield corners, mesh.curved.order, places, nodes[rows[places]]


def _reference_rule(corners: int, degree: int) -> tuple[Floats, Floats]:
    """The points and weights of a rule on the reference segment, triangle or square."""
    rule = simplex_rule(min(corners - 1, 2), degree)
    places, weights = rule[:, : min(corners - 1, 2)], rule[:, 3] / min(corners - 1, 2)
    return (np.vstack([places, 1 - places]), np.tile(weights, 2)) if corners == 4 else (places, weights)


@dataclass(frozen=True)
class Faces:
    """Some faces of a mesh. Vectors have the shape (d, N). The arrays are of the straight faces between the corners."""

    centres: Floats
    normals: Floats
    areas: Floats
    offsets: Indices
    node_vectors: Floats  # the vectors from each face's centre to its nodes, listed by `offsets`
    mesh: Mesh
    numbers: Indices

    @cached_property
    def radii(self) -> Floats:
        return np.maximum.reduceat(np.linalg.norm(self.node_vectors, axis=0), self.offsets[:-1])

    @property
    def widths(self) -> Floats:
        """About the shortest distance across each face."""
        return self.areas if len(self.centres) == 2 else self.areas / (2 * self.radii)

    @cached_property
    def misfits(self) -> Floats:
        """How far a curved face may lie from the surface that it stands for. A quarter of its bulge is ample."""
        misfits = np.zeros(len(self.areas))
        for _, _, places, nodes in _curved_among(self.mesh, self.numbers):
            heights = np.einsum("nqa,an->nq", nodes - nodes[:, :1], self.normals[:, places])
            misfits[places] = np.ptp(heights, axis=1) / 4
        return misfits

    @property
    def bends(self) -> Floats:
        """About the angle between the normals of a curved face and their mean."""
        return 4 * self.misfits / self.radii

    def samples(self, chosen: Indices) -> Floats:
        return self.samples_with_normals(chosen)[0]

    def samples_with_normals(self, chosen: Indices) -> tuple[Floats, Floats]:
        """A point on each chosen face. It is random, so that symmetric data cannot hide a fault there."""
        random = np.random.default_rng(0)
        node_vectors = random.integers(self.offsets[chosen], self.offsets[chosen + 1])
        shares, normals = random.uniform(0.05, 0.95, len(chosen)), self.normals[:, chosen]
        points = self.centres[:, chosen] + shares * self.node_vectors[:, node_vectors]
        for corners, order, places, nodes in _curved_among(self.mesh, self.numbers[chosen]):
            tips = lattice(corners, 1)
            at = (
                tips.mean(axis=0)
                + shares[places, None] * (tips - tips.mean(axis=0))[node_vectors[places] % corners]
            )
            found, vectors = (each[:, 0].T for each in evaluate_map(corners, order, nodes, at[:, None]))
            points[:, places], normals[:, places] = found, vectors / np.linalg.norm(vectors, axis=0)
        return points, normals


def face_shapes(mesh: Mesh, faces: Indices) -> Faces:
    """The centroids, unit normals and areas of these faces. Normals point out of each face's first cell."""
    offsets, positions = take_lists(mesh.face_offsets, faces)
    owners, starts = owners_of(offsets), offsets[:-1]
    nodes = mesh.points[mesh.face_nodes[positions]].T
    centres = np.add.reduceat(nodes, starts, axis=1) / np.diff(offsets)
    node_vectors = nodes - centres[:, owners]
    if mesh.dimension == 2:
        along = nodes[:, 1::2] - nodes[:, ::2]
        vectors = np.array([along[1], -along[0]])
    else:
        following = np.arange(1, offsets[-1] + 1)
        following[offsets[1:] - 1] = starts
        triangles = np.cross(node_vectors, node_vectors[:, following], axis=0) / 2
        vectors = np.add.reduceat(triangles, starts, axis=1)
        weights = np.einsum("an,an->n", triangles, vectors[:, owners])
        moments = np.add.reduceat(weights * (node_vectors + node_vectors[:, following]) / 3, starts, axis=1)
        shifts = moments / np.maximum(np.add.reduceat(weights, starts), 1e-300)
        centres, node_vectors = centres + shifts, node_vectors - shifts[:, owners]
    areas = np.linalg.norm(vectors, axis=0)
    return Faces(centres, vectors / np.maximum(areas, 1e-300), areas, offsets, node_vectors, mesh, faces)


@dataclass(frozen=True)
class Cells:
    centres: Floats  # (d, cells)
    # (cells,): a distance far below the cell's thickness, and far above the round-off in a mesh file.
    insets: Floats
    star_shaped: Flags  # whether the cell is star-shaped about its centre
    widths: Floats


class Shapes:
    """A mesh's geometry, computed on demand. A side is a face together with one of its cells."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh

    @cached_property
    def box(self) -> Floats:
        """(2, d): the lower and upper corners."""
        if self.mesh.piece:
            return self.mesh.piece.box
        return np.array([(column.min(), column.max()) for column in self.mesh.points.T]).T

    @property
    def length(self) -> float:
        return float((self.box[1] - self.box[0]).max())

    @cached_property
    def rounding(self) -> Floats:
        return self.mesh.piece.rounding if self.mesh.piece else node_rounding(self.mesh.points)

    @cached_property
    def thickness(self) -> Floats:
        # Only now, because checking a pipeline should not wait for numba to load.
        from hhobench.problem.thickness import cell_thickness

        return cell_thickness(self.mesh)

    @cached_property
    def tolerances(self) -> Floats:
        """(cells,): the distance within which two points in a cell count as one."""
        return np.minimum(NOISE * self.length, 1e-6 * self.thickness)

    @cached_property
    def boundary(self) -> Faces:
        return face_shapes(self.mesh, np.flatnonzero(self.mesh.face_cells[:, 1] < 0))

    @property
    def curve_error(self) -> float:
        """A bound on the relative error that fitting polynomials to a curved boundary brings into its integrals."""
        if self.mesh.curved is None:
            return 0.0
        return float(
            np.average(self.boundary.bends ** min(self.mesh.curved.order + 1, 5), weights=self.boundary.areas)
        )

    @cached_property
    def boundary_cells(self) -> Indices:
        """The cell of each boundary face."""
        return self.mesh.face_cells[self.mesh.face_cells[:, 1] < 0, 0]

    @cached_property
    def faces(self) -> Faces:
        return face_shapes(self.mesh, np.arange(self.mesh.n_faces))

    @cached_property
    def sides(self) -> tuple[Indices, Indices, Floats]:
        """The face and the cell of each side, and the sign that turns the face's normal out of the cell."""
        faces, columns = np.nonzero(self.mesh.face_cells >= 0)
        return faces, self.mesh.face_cells[faces, columns], 1.0 - 2.0 * columns

    @cached_property
    def cells(self) -> Cells:
        (faces, cells, signs), d = self.sides, self.mesh.dimension
        face_centres, areas = self.faces.centres[:, faces], self.faces.areas[faces]
        normals = self.faces.normals[:, faces] * signs
        apexes = np.array([np.bincount(cells, row) for row in face_centres]) / np.bincount(cells)
        to_faces = face_centres - apexes[:, cells]
        cones = np.einsum("an,an->n", to_faces, normals) * areas / d
        moments = cones * to_faces
        for corners, order, sides, nodes in _curved_among(self.mesh, faces):
            places, weights = _reference_rule(corners, min(4 * order, 15))
            arms, vectors = evaluate_map(corners, order, nodes - apexes.T[cells[sides], None], places)
            parts = (arms * vectors).sum(axis=2) * weights * signs[sides, None] / d
            cones[sides], moments[:, sides] = parts.sum(axis=1), np.einsum("nq,nqa->an", parts, arms)
        volumes = np.bincount(cells, cones)
        centres = apexes + np.array([np.bincount(cells, row) for row in moments]) * d / (d + 1) / volumes
        facing_away = np.einsum("an,an->n", face_centres - centres[:, cells], normals) <= 0
        for corners, order, sides, nodes in _curved_among(self.mesh, faces):
            arms, vectors = evaluate_map(
                corners, order, nodes - centres.T[cells[sides], None], lattice(corners, 4) / 4
            )
            facing_away[sides] = ((arms * vectors).sum(axis=2) * signs[sides, None] <= 0).any(axis=1)
        widths = 2 * d * volumes / np.bincount(cells, areas)
        insets = np.clip(round_off(centres), _INSET * widths, 1e-2 * widths)
        return Cells(centres, insets, np.bincount(cells, facing_away) == 0, widths)

    def steps_off(self, faces: Indices, cells: Indices) -> Floats:
        """Short steps along the faces' normals that clear their misfits, and suit each of (N, 1 or 2) cells or -1."""
        insets, widths = (
            np.append(each, np.inf)[cells].min(axis=1) for each in (self.cells.insets, self.cells.widths)
        )
        return self.faces.normals[:, faces] * np.clip(self.faces.misfits[faces], insets, 3e-2 * widths)

    def just_inside(self, points: Floats, sides: Indices) -> Floats:
        """Points on these sides, moved a tiny distance into their cells."""
        faces, cells, signs = self.sides
        return points - self.steps_off(faces[sides], cells[sides, None]) * signs[sides]

    def cell_of(self, point: Floats) -> int | None:
        """A cell that is star-shaped about this point, and so contains it. None if there is no such cell."""
        faces, cells, signs = self.sides
        heights = np.einsum("an,an->n", point[:, None] - self.faces.centres, self.faces.normals)
        outside = heights[faces] * signs > self.tolerances[cells] + round_off(point)
        found = np.flatnonzero(np.bincount(cells, outside) == 0)
        return int(found[0]) if len(found) else None

    @cached_property
    def sample_weights(self) -> Floats:
        """1 for most `samples`. They are less in tiny cells, whose values at a singularity are not typical."""
        return np.minimum(self.cells.widths[self.samples[1]] / (_SMALL * self.length), 1.0) ** 2

    @cached_property
    def samples(self) -> tuple[Floats, Indices]:
        """Scattered points inside cells, at least one in each, and their cells."""
        faces, cells, _ = self.sides
        random = np.random.default_rng(1)
        sides = np.empty(self.mesh.n_cells, np.int64)
        sides[cells] = np.arange(len(cells))
        sides = np.append(sides, random.integers(len(cells), size=_FEWEST_SAMPLES))
        on_faces, owners = self.just_inside(self.faces.samples(faces[sides]), sides), cells[sides]
        depths = random.uniform(0.05, 0.95, len(sides)) * self.cells.star_shaped[owners]
        return on_faces + depths * (self.cells.centres[:, owners] - on_faces), owners
