"""The planes that slip faces, and other partly fixed ones, lie on, recovered from rounded nodes.

Rounding makes a plane rough, and a rough wall holds a body that should slide. Giving its faces one normal would let
fluid through them, so the nodes themselves are put back on the plane. Sliding along it, and the constant pressure of
a closed domain, are then null vectors to round-off.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hhobench.linalg.components import components, joined_labels
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.messages import point_text
from hhobench.problem.shapes import NOISE, SINGLE_NOISE, Shapes, face_shapes, round_off
from hhobench.runtime.arrays import Flags, Floats, Indices, offsets_of, owners_of, take_lists
from hhobench.runtime.ranks import from_all, least

# The heights of a patch's nodes over its plane may span this many errors: two from the nodes, and two from its tilt.
_SPAN = 4
_FARTHEST_MOVE = 0.25  # of the thickness of the cells at a node
# Faces that meet at a larger angle are never on one plane or one curve, however small they are.
_CORNER = np.radians(46)
_FEWEST_FACETS = 4  # of a curve. Three may be a chamfer or a ramp.


def _reduce_by(ufunc: np.ufunc, labels: Indices, values: Floats, initial: float = 0.0) -> Floats:
    out = np.full((labels.max() + 1, *values.shape[1:]), initial)
    ufunc.at(out, labels, values)
    return out


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)


class _Fit(NamedTuple):
    """A plane for each patch."""

    normals: Floats  # (patches, d)
    tilts: Floats  # (patches, d, d): the covariance of the normal, for nodes with an error of 1
    # For each node of each patch, how far the plane is outside it. The plane goes through the outermost node, so
    # that points on the given boundary stay in the domain.
    gaps: Floats
    is_plane: Flags  # (patches,)


class _Moves(NamedTuple):
    nodes: Indices
    vectors: Floats
    is_plane: Flags  # for each patch, afterwards
    largest: float  # across a plane


def straight_faces(shapes: Shapes, faces: Indices) -> Indices:
    """Those that may lie on a plane. The others have their own curve, and stay as they are."""
    if shapes.mesh.curved is None:
        return faces
    found = face_shapes(shapes.mesh, faces)
    errors = NOISE * shapes.length + shapes.rounding @ np.abs(found.normals)
    return faces[(found.misfits <= errors) & (found.bends < 1e-4)]


def _surface(mesh: Mesh, faces: Indices) -> tuple[Mesh, Indices, Indices]:
    """A mesh that has these faces of all ranks, their numbers in it, and the connected part that each bounds."""
    parts = components(mesh.n_cells, *mesh.face_cells[mesh.face_cells[:, 1] >= 0].T)
    if not mesh.piece:
        return mesh, faces, parts[mesh.face_cells[faces, 0]]
    parts = joined_labels(parts, mesh.face_cells[mesh.piece.border, 0], mesh.piece.neighbours)
    offsets, positions = take_lists(mesh.face_offsets, faces)
    own = mesh.points[mesh.face_nodes[positions]], np.diff(offsets), parts[mesh.face_cells[faces, 0]]
    corners, sizes, parts = map(np.concatenate, zip(*from_all(own), strict=True))
    points, nodes = np.unique(corners, axis=0, return_inverse=True)
    surface = Mesh(points, offsets_of(sizes), nodes, np.zeros((len(sizes), 2), np.int32), 0)
    return surface, np.arange(len(sizes)), parts


class SlipSurface:
    """The `straight_faces` that slip, in patches: connected faces whose normals differ by no more than rounding.

    On several ranks, each has the whole surface.
    """

    def __init__(self, shapes: Shapes, faces: Indices) -> None:
        self._n_own = len(faces)
        mesh, faces, self._bodies = _surface(shapes.mesh, faces)
        self._shapes, self._faces = shapes, face_shapes(mesh, faces)
        normals = self._faces.normals.T
        errors = SINGLE_NOISE * shapes.length + np.abs(normals) @ shapes.rounding
        slopes = 2 * errors / self._faces.widths

        offsets, positions = take_lists(mesh.face_offsets, faces)
        owners, nodes = owners_of(offsets), mesh.face_nodes[positions]
        incidence = csr_array((np.ones(len(nodes)), nodes, offsets), (len(faces), len(mesh.points)))
        first, second = (incidence @ incidence.T).nonzero()
        angles = 2 * np.arcsin(np.minimum(np.linalg.norm(normals[first] - normals[second], axis=1) / 2, 1))
        smooth = angles <= _CORNER
        self._pairs, self._angles = np.array([first, second])[:, smooth], angles[smooth]
        joined = self._angles <= slopes[self._pairs].sum(axis=0)
        self._patches = components(len(faces), *self._pairs[:, joined])

        self._errors = _reduce_by(np.maximum, self._patches, errors)
        self._normals = _unit(_reduce_by(np.add, self._patches, normals * self._faces.areas[:, None]))
        # Each node of each patch, once.
        keys = np.unique(self._patches[owners].astype(np.int64) * len(mesh.points) + nodes)
        self._owners, self._nodes = np.divmod(keys, len(mesh.points))
        points = mesh.points[self._nodes]
        means = _reduce_by(np.add, self._owners, points) / np.bincount(self._owners)[:, None]
        self._arms = points - means[self._owners]

    def _fit(self, across: Floats) -> _Fit:
        """By least squares, with each normal in the range of its projector ``across``, of shape (patches, d, d)."""
        owners, arms = self._owners, self._arms
        normals = _unit(np.einsum("pab,pb->pa", across, self._normals))
        along = across - normals[:, :, None] * normals[:, None]
        spreads = _reduce_by(np.add, owners, arms[:, :, None] * arms[:, None])
        # This inverts the spread within the plane. The added terms keep it regular in the other directions.
        sizes, identity = np.trace(spreads, axis1=1, axis2=2)[:, None, None], np.eye(arms.shape[1])
        regular = along @ spreads @ along + sizes * (identity - along + 1e-14 * identity)
        tilts = along @ np.linalg.inv(regular) @ along
        moments = _reduce_by(np.add, owners, arms * np.einsum("na,na->n", arms, normals[owners])[:, None])
        normals = _unit(normals - np.einsum("pab,pb->pa", tilts, moments))
        heights = np.einsum("na,na->n", arms, normals[owners])
        gaps = _reduce_by(np.maximum, owners, heights, -np.inf)[owners] - heights
        is_plane = _reduce_by(np.maximum, owners, gaps) <= _SPAN * self._errors
        return _Fit(normals, tilts, gaps, is_plane & (np.einsum("pa,pa->p", normals, self._normals) > 0.9))

    def _parts(self) -> Indices:
        """The connected part of the mesh that each patch bounds, numbered from 0."""
        parts = np.empty(len(self._normals), np.int64)
        parts[self._patches] = self._bodies
        return np.unique(parts, return_inverse=True)[1]

    def _among(self, nodes: Indices) -> Indices:
        """For each node of this rank's mesh, its place among these of the surface, or -1."""
        points, own = self._faces.mesh.points, self._shapes.mesh
        labels = of_own = np.arange(len(points))
        if own.piece:
            both = np.unique(np.vstack([points, own.points]), axis=0, return_inverse=True)[1]
            labels, of_own = np.split(both, [len(points)])
        places = np.full(len(points) + len(own.points), -1)
        places[labels[nodes]] = np.arange(len(nodes))
        return places[of_own]

    def _planes(self) -> _Fit:
        """The planes, which are exactly parallel to any direction that all of a part's are parallel to within rounding.

        Only such translations can be free, since a rotation moves a plane off itself unless it is about the normal.
        """
        d, parts = self._arms.shape[1], self._parts()
        across = np.tile(np.eye(d), (parts.max() + 1, 1, 1))
        fit = self._fit(across[parts])
        for _ in range(d - 1):
            # The direction that tilts the planes least, each weighted by how well it is known in that direction.
            variances = np.trace(fit.tilts, axis1=1, axis2=2)
            least = 1e-12 * variances
            for _ in range(3):
                weights = 1 / (self._errors**2 * variances + 1e-300)
                weights /= np.bincount(parts, weights)[parts]
                squares = _reduce_by(
                    np.add, parts, np.einsum("p,pa,pb->pab", weights, fit.normals, fit.normals)
                )
                directions = np.linalg.eigh(squares + 2 * (np.eye(d) - across))[1][:, :, 0]
                variances = least + np.einsum("pa,pab,pb->p", directions[parts], fit.tilts, directions[parts])
            narrower = across - directions[:, :, None] * directions[:, None]
            slides = np.bincount(parts, ~self._fit(narrower[parts]).is_plane) == 0
            if not slides.any():
                break
            across[slides] = narrower[slides]
            fit = self._fit(across[parts])
        return fit

    @cached_property
    def _moves(self) -> _Moves:
        """The shortest vectors that put each node on all its planes."""
        shapes, fit, owners = self._shapes, self._planes(), self._owners
        mesh, kept = shapes.mesh, fit.is_plane
        exact = 1e-13 * shapes.length + round_off(shapes.box.ravel())
        if not (fit.gaps[kept[owners]] > exact).any():
            return _Moves(self._nodes[:0], self._arms[:0], kept, 0.0)
        nodes, numbers = np.unique(self._nodes, return_inverse=True)
        thinner = np.append(shapes.thickness, np.inf)[mesh.face_cells].min(axis=1)
        reach = np.full(len(nodes) + 1, np.inf)
        np.minimum.at(reach, self._among(nodes)[mesh.face_nodes], thinner[owners_of(mesh.face_offsets)])
        reach = least(reach[:-1])
        areas = _reduce_by(np.add, self._patches, self._faces.areas)[owners]
        is_largest = areas == _reduce_by(np.maximum, numbers, areas)[numbers]
        # Where planes have no common point nearby, as on a curved surface, the smaller ones are left as they are.
        while True:
            normals, gaps = fit.normals[owners] * kept[owners, None], fit.gaps * kept[owners]
            squares = _reduce_by(np.add, numbers, normals[:, :, None] * normals[:, None])
            inverses, moves, misses = (
                np.linalg.pinv(squares, 1e-12, True),
                np.zeros((len(nodes), mesh.dimension)),
                gaps,
            )
            for _ in range(2):  # The second pass regains the digits that nearly parallel planes lose.
                moves += np.einsum(
                    "nab,nb->na", inverses, _reduce_by(np.add, numbers, normals * misses[:, None])
                )
                misses = gaps - np.einsum("na,na->n", normals, moves[numbers])
            failed = np.linalg.norm(moves, axis=1) > _FARTHEST_MOVE * reach
            failed[numbers[np.abs(misses) > exact]] = True
            blamed = failed[numbers] & kept[owners]
            if not blamed.any():
                return _Moves(nodes, moves, kept, float(gaps.max()))
            kept[owners[blamed & ~is_largest if (blamed & ~is_largest).any() else blamed]] = False

    @property
    def largest_move(self) -> float:
        """The farthest that `flattened` moves the wall."""
        return self._moves.largest

    def flattened(self) -> Mesh:
        """The mesh with the nodes of each plane on it. It is the mesh itself if they are already."""
        mesh, (nodes, moves, *_) = self._shapes.mesh, self._moves
        if not len(nodes):
            return mesh
        return replace(mesh, points=mesh.points + np.pad(moves, ((0, 1), (0, 0)))[self._among(nodes)])

    def _curved(self, chosen: Flags) -> Flags:
        """Those of the chosen faces that seem to stand for a curved surface."""
        surfaces = components(len(self._patches), *self._pairs[:, chosen[self._pairs].all(axis=0)])
        facets = np.bincount(
            surfaces[np.unique(self._patches, return_index=True)[1]], minlength=len(surfaces)
        )
        # The facets of a very fine curve pass for one patch, which is then not plane.
        return chosen & ((facets[surfaces] >= _FEWEST_FACETS) | ~self._moves.is_plane[self._patches])

    def notes(self, fixed: Floats | float = 1.0) -> list[str]:
        """``fixed`` is 1 on a face whose normal part is fixed, -1 for the tangential part, and 0 for components."""
        notes, shapes, signs = [], self._shapes, np.concatenate(from_all(np.broadcast_to(fixed, self._n_own)))
        explained = NOISE * shapes.length + 10 * _SPAN * np.linalg.norm(shapes.rounding)
        if self.largest_move > min(explained, 1e-4 * shapes.length):
            notes.append(
                "Partly fixed faces that are on a plane to within rounding are put on it exactly, which moves them "
                f"by up to {self.largest_move:.1e}."
            )
        if (curved := self._curved(signs > 0)).any():
            angles = self._angles * curved[self._pairs[0]]
            place = point_text(self._faces.centres[:, self._pairs[0, angles.argmax()]])
            notes.append(
                f"The slip wall is faceted: {np.count_nonzero(curved):,} of its faces seem to stand for a curve, with "
                f"corners of up to {np.degrees(angles.max()):.2g}°, as near {place}. Slip holds on each flat face, so "
                "the corners resist sliding, which a smooth wall would not. The error falls only in proportion to "
                "that angle, and grows with the degree: the flow round a ring with corners of 5.6° is 4% too slow at "
                "degree 1, and over 10% at degree 4. Curved cells, from a mesher or from fit_mesh, avoid that."
                + " If the wall is meant to be plane, its nodes need more digits."
                * bool(angles.max() < 0.01)
            )
        if (curved := self._curved(signs < 0)).any():
            notes.append(
                f"The tangential part is fixed on {np.count_nonzero(curved):,} flat faces that seem to stand for a "
                f"curve, as near {point_text(self._faces.centres[:, curved.argmax()])}. That holds their corners in "
                "every direction, which a smooth wall would not. Use a mesh with curved faces."
            )
        return notes
