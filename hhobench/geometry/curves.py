"""The curved facets of the finest level.

A facet is x(s, t) = x₀ + s (x₁ - x₀) + t (x₂ - x₀) + b(s, t) on the reference segment or triangle. Its bulge b is
a polynomial in 2s - 1 and 2t - 1 that vanishes at the corners. A curved quadrilateral is two such facets.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hhobench.geometry.border import outward_signs
from hhobench.geometry.level import Level
from hhobench.geometry.quadrature import curved_rule
from hhobench.mesh.curved import lattice
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Flags, Floats, Indices, owners_of, take_lists

_FACETS_AT_ONCE = 1000
_MEASURING_DEGREE = 11
_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


class FacetMaps(NamedTuple):
    """Some facets, curved or not."""

    corners: Floats  # (facets, d, d)
    bulges: Floats  # (facets, d, powers of s, powers of t)

    def take(self, chosen: Indices | Flags | slice) -> "FacetMaps":
        return FacetMaps(self.corners[chosen], self.bulges[chosen])

    def at(self, places: Floats) -> tuple[Floats, Floats]:
        """The positions, and the normals times the measure that a rule's weights multiply: (facets, points, d).

        ``places`` starts with the columns s and t. It is (points, ...), or (facets, points, ...).
        """
        m, edges = self.corners.shape[1] - 1, self.corners[:, 1:] - self.corners[:, :1]
        size = self.bulges.shape[2] * self.bulges.shape[3]
        bulges = self.bulges.reshape(len(edges), m + 1, size).mT
        values, *slopes = (each @ bulges for each in _monomials(places, m, self.bulges.shape[2:]))
        tangents = [slope + edges[:, None, axis] for axis, slope in enumerate(slopes)]
        vectors = np.cross(tangents[0], tangents[1]) / 2 if m == 2 else tangents[0][..., ::-1] * (1, -1)
        return self.corners[:, :1] + (places[..., :m] @ edges + values), vectors

    def places_of(self, points: Floats) -> Floats:
        """(facets, points, d - 1): the reference coordinates of points on the facets."""
        origins = self.corners[:, :1]
        local = self._replace(corners=self.corners - origins)
        inverses = np.linalg.pinv(local.corners[:, 1:])
        places = (points - origins) @ inverses
        for _ in range(30 if self.bulges.any() else 0):
            places += (step := (points - origins - local.at(places)[0]) @ inverses)
            if np.abs(step).max() < 1e-10:
                break
        return places


def _monomials(places: Floats, m: int, shape: tuple[int, ...]) -> list[Floats]:
    """(..., monomials): those of a bulge, and their derivatives by each of the ``m`` reference coordinates."""
    x = 2 * np.moveaxis(places[..., [0, m - 1]], -1, 0) - 1
    values, slopes = np.ones((2, shape[0], *x.shape))
    for power in range(1, shape[0]):
        values[power], slopes[power] = values[power - 1] * x, 2 * power * values[power - 1]
    slopes[:1] = 0
    pairs = (values, values), (slopes, values), (values, slopes)
    size = shape[0] * shape[1]
    products = (of_s[:, None, 0] * of_t[: shape[1], 1] for of_s, of_t in pairs[: m + 1])
    return [np.moveaxis(each.reshape(size, *x.shape[1:]), 0, -1) for each in products]


def facet_maps(level: Level, facets: Indices) -> FacetMaps:
    d = level.dimension
    rows = level.facet_bulges[facets] if len(level.facet_bulges) else np.full(len(facets), -1)
    return FacetMaps(level.points[level.facets[facets], :d], level.bulges[rows, :d])


def curved_face_flags(level: Level) -> Flags:
    """(faces,). A face that lies in a plane is curved too if an edge of it is."""
    if not len(level.facet_bulges):
        return np.zeros(level.n_faces, bool)
    return level.facet_bulges[level.face_facets[:-1]] >= 0


def curved_cell_flags(level: Level) -> Flags:
    """(cells,): those with a curved face."""
    flags = np.zeros(level.n_cells + 1, bool)
    flags[level.face_cells[curved_face_flags(level)]] = True
    return flags[:-1]


def centroid_cones(level: Level, cells: Indices) -> tuple[FacetMaps, Floats, Indices]:
    """These cells' facets, measured from their centroids; the signs that turn their normals outwards; and the place
    of each one's cell in ``cells``.
    """
    side_offsets, sides = take_lists(level.cell_offsets, cells)
    faces = level.cell_faces[sides]
    facet_offsets, facets = take_lists(level.face_facets, faces)
    side_of = owners_of(facet_offsets)
    owners = owners_of(side_offsets)[side_of]
    corners, bulges = facet_maps(level, facets)
    maps = FacetMaps(corners - level.centres[cells[owners], None, : level.dimension], bulges)
    return maps, outward_signs(level, faces[side_of], cells[owners]), owners


def fit_bulges(mesh: Mesh, face_facets: Indices, facets: Indices) -> tuple[Indices, Floats]:
    """`Level.facet_bulges` and `Level.bulges`. This turns the halves of quadrilaterals in ``facets``, so that each
    starts from the corner that it does not share.
    """
    assert mesh.curved is not None
    d, order = mesh.dimension, mesh.curved.order
    shape, rows = (order + 1, order + 1 if d == 3 else 1), np.full(len(facets), -1, np.int32)
    found: list[Floats] = []
    for corners, faces, nodes in mesh.curved.by_shape():
        places, chosen = lattice(corners, order), face_facets[faces]
        loops = mesh.face_nodes[mesh.face_offsets[faces, None] + np.arange(corners)]
        if corners < 4:  # A periodic image's facet may start from another corner than its map.
            facets[chosen] = loops
        else:
            ears = (loops == facets[chosen, 1:2]).argmax(axis=1)
            turns = (np.append(ears, ears + 2)[:, None] + [0, 1, 3]) % 4
            chosen, owners = np.append(chosen, chosen + 1), np.tile(np.arange(len(faces)), 2)[:, None]
            facets[chosen], axes = loops[owners, turns], _SQUARE[turns]
            turned = order * axes[:, :1] + places @ (axes[:, 1:] - axes[:, :1])
            nodes = nodes[owners, turned @ [1, order + 1]]
        nodes = nodes - nodes[:, :1]
        tips = (places == order * np.eye(d - 1)[:, None]).all(axis=2).argmax(axis=1)
        powers = places @ [shape[1], 1][: d - 1]
        vandermonde = _monomials(places / order, d - 1, shape)[0][:, powers]
        gaps = (nodes - places / order @ nodes[:, tips]).transpose(1, 0, 2).reshape(len(places), -1)
        bulges = np.zeros((len(chosen), 3, shape[0] * shape[1]))
        bulges[:, :d, powers] = np.linalg.solve(vandermonde, gaps).T.reshape(len(chosen), d, -1)
        rows[chosen] = sum(map(len, found)) + np.arange(len(chosen))
        found.append(bulges.reshape(-1, 3, *shape))
    return rows, np.concatenate([*found, np.zeros((1, 3, *shape))])


def _chunks(count: int) -> Iterator[slice]:
    return (slice(start, start + _FACETS_AT_ONCE) for start in range(0, count, _FACETS_AT_ONCE))


def bulge_moments(maps: FacetMaps) -> tuple[Floats, Floats, Floats]:
    """What each bulge adds to ∫ 1, ∫ x and ∫ x xᵀ over the cone from the origin to its facet."""
    count, d, _ = maps.corners.shape
    rule = curved_rule(d, _MEASURING_DEGREE)
    volumes, firsts, seconds = np.zeros(count), np.zeros((count, 3)), np.zeros((count, 3, 3))
    for some in _chunks(count):
        for sign, bulges in ((1, maps.bulges[some]), (-1, maps.bulges[some, :, :0, :0])):
            x, vectors = FacetMaps(maps.corners[some], bulges).at(rule)
            weights = sign * rule[:, 3] * np.einsum("nqa,nqa->nq", x, vectors)
            volumes[some] += weights.sum(axis=1) / d
            firsts[some, :d] += np.einsum("nq,nqa->na", weights, x) / (d + 1)
            seconds[some, :d, :d] += (x.mT * weights[:, None]) @ x / (d + 2)
    return volumes, firsts, seconds


def measure_curved_faces(level: Level, noise: float) -> None:
    """Correct ``areas`` and ``flat``, which were found from the corners."""
    faces, rule = np.flatnonzero(curved_face_flags(level)), curved_rule(level.dimension, _MEASURING_DEGREE)
    for some in (faces[chunk] for chunk in _chunks(len(faces))):
        offsets, facets = take_lists(level.face_facets, some)
        (corners, bulges), starts, owners = facet_maps(level, facets), offsets[:-1], owners_of(offsets)
        x, vectors = FacetMaps(corners - corners[starts[owners], :1], bulges).at(rule)
        areas = level.areas[some] = np.add.reduceat(np.linalg.norm(vectors, axis=2) @ rule[:, 3], starts)
        normals = np.add.reduceat(rule[:, 3] @ vectors, starts) / areas[:, None]
        heights = np.maximum.reduceat(np.abs(x @ normals[owners, :, None]).max(axis=(1, 2)), starts)
        level.flat[some] = (heights <= noise) & ((normals**2).sum(axis=1) >= 1 - 1e-9)
