"""The common refinement of a flat 3D interface whose two sides were meshed separately."""

from typing import NamedTuple

import numpy as np

from hhobench.mesh.repair.loops import Loops, boundary_hashes, concatenated, dots, geometry_of, norms, sums_by
from hhobench.mesh.repair.nodes import coincident, hanging_nodes, with_nodes_inserted
from hhobench.mesh.repair.state import RepairState
from hhobench.runtime.arrays import Floats, Indices, offsets_of, owners_of, take_lists


class Pieces(NamedTuple):
    """Convex polygons, by their coordinates."""

    offsets: Indices
    corners: Floats
    labels: Indices

    def take(self, chosen: Indices) -> "Pieces":
        offsets, entries = take_lists(self.offsets, chosen)
        return Pieces(offsets, self.corners[entries], self.labels[chosen])


def _concatenated_pieces(parts: list[Pieces]) -> Pieces:
    sizes, corners, labels = zip(*((np.diff(part.offsets), *part[1:]) for part in parts), strict=True)
    return Pieces(offsets_of(np.concatenate(sizes)), np.concatenate(corners), np.concatenate(labels))


def _clipped(pieces: Pieces, heights: Floats) -> Pieces:
    """The part of each piece where a linear function is negative. ``heights`` are its values at the corners."""
    owners = owners_of(pieces.offsets)
    after = np.arange(len(owners)) + 1
    after[pieces.offsets[1:] - 1] = pieces.offsets[:-1]
    crosses = np.sign(heights) * np.sign(heights[after]) < 0
    fractions = heights / np.where(crosses, heights - heights[after], np.inf)
    cuts = pieces.corners + fractions[:, None] * (pieces.corners[after] - pieces.corners)
    left = np.bincount(owners, heights < 0, len(pieces.labels)) > 0
    kept = np.stack([heights <= 0, crosses], axis=1) & left[owners, None]
    sizes = np.bincount(owners, kept.sum(axis=1), len(left)).astype(int)[left]
    return Pieces(offsets_of(sizes), np.stack([pieces.corners, cuts], axis=1)[kept], pieces.labels[left])


class _Clipper:
    """Clips polygons by convex faces, with one plane through each edge (Sutherland-Hodgman)."""

    def __init__(self, points: Floats, faces: Loops, tolerance: float) -> None:
        self.faces, self.tolerance = faces, tolerance
        self.whole = Pieces(faces.offsets, points[faces.nodes], np.arange(len(faces.cells)))
        self.vectors = geometry_of(points, faces).vectors
        outward = np.cross(
            points[faces.next_nodes()] - self.whole.corners, self.vectors[owners_of(faces.offsets)]
        )
        self.outward = outward / norms(outward)[:, None]

    def cut(self, pieces: Pieces, by: Indices) -> tuple[Pieces, Pieces]:
        """The parts of piece i inside and outside the face ``by[i]``, labelled with i."""
        pieces, sizes = pieces._replace(labels=np.arange(len(by))), self.faces.sizes[by]
        inside, outside = [], []
        for edge in range(sizes.max()):
            entries = (self.faces.offsets[by[pieces.labels]] + edge)[owners_of(pieces.offsets)]
            heights = dots(pieces.corners - self.whole.corners[entries], self.outward[entries])
            heights[abs(heights) <= self.tolerance] = 0
            outside.append(_clipped(pieces, -heights))
            pieces = _clipped(pieces, heights)
            last = sizes[pieces.labels] == edge + 1
            inside.append(pieces.take(np.flatnonzero(last)))
            pieces = pieces.take(np.flatnonzero(~last))
        return _concatenated_pieces(inside), _concatenated_pieces(outside)

    def uncovered(self, covered: Indices, covers: Indices) -> Pieces:
        """What is left of each face ``covered[i]`` after removing every face ``covers[i]`` from it."""
        offsets = offsets_of(np.bincount(covered, minlength=len(self.faces.cells)))
        covers, done, pieces = covers[np.argsort(covered, kind="stable")], [], self.whole
        for turn in range(np.diff(offsets).max() + 1):
            more = np.diff(offsets)[pieces.labels] > turn
            done.append(pieces.take(np.flatnonzero(~more)))
            if not more.any():
                break
            pieces = pieces.take(np.flatnonzero(more))
            inside, outside = self.cut(pieces, covers[offsets[pieces.labels] + turn])
            hit = np.bincount(inside.labels, minlength=len(pieces.labels)) > 0
            outside = outside.take(np.flatnonzero(hit[outside.labels]))
            outside = outside._replace(labels=pieces.labels[outside.labels])
            pieces = _concatenated_pieces([pieces.take(np.flatnonzero(~hit)), outside])
        return _concatenated_pieces(done)


def overlaid(
    state: RepairState, faces: Loops, first: Indices, second: Indices, tolerance: float
) -> tuple[Floats, Loops] | None:
    """New points and faces, in which the faces ``first[i]`` and ``second[i]`` share their intersection.

    Returns None if a cell is no longer closed or a face's area has changed, as happens if a face is not convex.
    """
    touching, pairs = np.unique(np.stack([first, second]), return_inverse=True)
    old, (first, second) = faces.take(touching), pairs.reshape(2, -1)
    clipper = _Clipper(state.points, old, tolerance)
    common, _ = clipper.cut(clipper.whole.take(first), second)
    rest = clipper.uncovered(np.r_[first, second], np.r_[second, first])
    pieces = _concatenated_pieces(
        [common._replace(labels=side[common.labels]) for side in (first, second)] + [rest]
    )
    points = np.concatenate([state.points, pieces.corners])
    added = np.arange(len(state.points), len(points), dtype=np.int32)
    numbers = coincident(points, np.r_[np.unique(old.nodes), added], tolerance)
    new = Loops(pieces.offsets, numbers[added], old.cells[pieces.labels], pieces.labels)
    new = new.flipped(np.arange(len(new.cells)) // max(len(common.labels), 1) == 1).collapsed()
    new = new.without(new.sizes < 3)
    areas = norms(geometry_of(points, new).vectors)
    if (
        not np.allclose(np.bincount(new.origins, areas, len(touching)), norms(clipper.vectors), 1e-4, 0)
        or not areas.all()
    ):
        return None
    edges = concatenated([old, new]).edges()
    faces = concatenated([faces.without(touching), new._replace(origins=old.origins[new.origins])])
    faces = with_nodes_inserted(
        faces, *hanging_nodes(points, edges, np.full(len(edges.cells), 2 * tolerance))
    )
    return None if sums_by(faces.cells, boundary_hashes(faces), state.n_cells).any() else (points, faces)
