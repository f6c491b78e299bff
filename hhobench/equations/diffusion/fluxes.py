"""Conservative fluxes: one number for each face, such that each cell's outflow equals its net source.

The two sides of a face disagree by the solver's residual, and by round-off that grows with their conductances. So
each side is weighted by the conductance of the other one. Beyond a boundary face, that is zero for a Neumann
condition, the coefficient for a Robin condition, and infinite for a Dirichlet condition.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.compensated import Unknowns
from hhobench.equations.diffusion.cells import DiffusionCells
from hhobench.geometry.periodic import paired_faces
from hhobench.linalg import vectors
from hhobench.linalg.mixed import SystemMatrix
from hhobench.linalg.vectors import magnitude, update
from hhobench.runtime import ranks
from hhobench.runtime.arrays import Floats, Indices, take_lists
from hhobench.runtime.ranks import anywhere, everywhere, greatest, sums_by


class Fluxes(NamedTuple):
    faces: Floats  # out of the first cell of each face of the level
    sources: Floats  # ∫ f - c u by cell, with the cell's share of any source on its faces


def galerkin_correction(cells: DiffusionCells, matrix: SystemMatrix, rhs: Floats, x: Floats) -> Floats:
    """The best step along x and the constant, for the fluxes.

    At high contrast, even a small residual is a large error in the flux through the conductive cells. For flow between
    two values of u, these two span the dual solution, so the total flux is left with an error of second order.
    """
    dot = partial(vectors.dot, copies=cells.border.copies)
    if not (scale := magnitude(x)):
        return np.zeros_like(x)
    x, image, product, step = x / scale, np.empty_like(x), np.empty_like(x), np.zeros_like(x)
    residual = rhs / scale - matrix.multiply(x, image)
    constant = np.ascontiguousarray(cells.modes[: len(x), 0])
    if (
        anywhere(cells.identification.images.stop < cells.n_all)
        and (energy := dot(constant, matrix.multiply(constant, product))) > 0
    ):
        update(step, dot(residual, constant) / energy, constant)
        centre = dot(x, product) / energy
        update(x, -centre, constant)
        update(image, -centre, product)
    if (energy := dot(x, image)) > 0:
        update(step, dot(residual, x) / energy, x)
    return scale * step if everywhere(np.isfinite(step)) else np.zeros_like(x)


def _face_sums(offsets: Indices, faces: Indices, first: Floats, second: Floats) -> Floats:
    """The inner product of two vectors on each of these faces."""
    if not len(faces) or not len(second):
        return np.zeros(len(faces))
    dofs_offsets, dofs = take_lists(offsets, faces)
    return np.add.reduceat(first[dofs] * second[dofs], dofs_offsets[:-1])


def sums_over_sides(
    cells: DiffusionCells, chosen: Indices, sides: Floats, term: np.ufunc = np.positive
) -> Floats:
    """For each of the ``chosen`` cells, the sum of a function of its entries in (faces, 2) ``sides``."""
    if not len(chosen):
        return np.zeros(0)
    level = cells.level
    starts, members = take_lists(level.cell_offsets, chosen)
    faces = level.cell_faces[members]
    is_second = level.face_cells[faces, 0] != np.repeat(chosen, np.diff(starts))
    return np.add.reduceat(term(sides[faces, is_second.astype(int)]), starts[:-1])


def face_fluxes(
    cells: DiffusionCells, values: Unknowns, sides: Floats, is_refined: bool, boundary_only: bool
) -> Fluxes:
    """``sides`` (faces, 2) has the outflows of the cells: with ``boundary_only``, those of the `output_cells`.

    The interior faces are then left as zeros.
    """
    level, data, robin_moments = cells.level, cells.data, cells.terms.robin_moments
    offsets, (first, second), constant = cells.space.face_offsets, level.face_cells.T, cells.modes[:, 0]
    boundary = cells.boundary
    natural = boundary[boundary < level.n_free]

    def conductances(faces: Indices, owners: Indices) -> Floats:
        strengths = np.einsum("caa->c", cells.coefficients.diffusion[owners[faces]])
        return strengths * level.areas[faces] ** 2 / level.volumes[owners[faces]]

    # What lies beyond each natural face: its flux and its conductance.
    beyond, outer = (
        -_face_sums(offsets, natural, constant, data.faces),
        _face_sums(offsets, natural, constant, robin_moments),
    )
    if len(robin_moments):
        for part in values:
            beyond += _face_sums(offsets, natural, robin_moments, part)
    outward, through = sides[boundary, 0], conductances(boundary, first)
    own = through[: len(natural)].copy()
    outward[: len(natural)] = outer / (own + outer) * outward[: len(natural)] + own / (own + outer) * beyond
    through[: len(natural)] *= outer / (own + outer)

    # The two faces of a periodic pair are the sides of one face. Its source, if any, is on the first.
    firsts, images = paired_faces(level)
    pairs = np.searchsorted(boundary, [firsts, images])
    both = np.array([conductances(faces, first) for faces in (firsts, images)])
    mismatch = sides[firsts, 0] + sides[images, 0] - beyond[pairs[0]]
    outward[pairs[0]] = sides[firsts, 0] - mismatch * (both[0] / both.sum(axis=0))
    outward[pairs[1]] = sides[images, 0] - mismatch * (both[1] / both.sum(axis=0))
    through[pairs] = 0

    absorbing, sources = cells.absorbing_cells, data.cells[:, 0].copy()
    sources[absorbing] = sums_over_sides(cells, absorbing, sides)
    loaded = np.unique(np.searchsorted(offsets, np.flatnonzero(data.faces != 0), "right") - 1)
    loaded = loaded[second[loaded] >= 0]
    on_faces = _face_sums(offsets, loaded, constant, data.faces)

    # Balance each connected part as a whole. A refined answer's excess is tiny, and is shared by size, so that even
    # the smallest flux keeps its digits. Otherwise it goes where a rise of u would send it.
    parts = cells.parts
    count, outer_parts = greatest(int(parts.max())) + 1, parts[first[boundary]]
    excess = np.bincount(parts, sources, count) - np.bincount(outer_parts, outward, count)
    excess = ranks.total(excess + np.bincount(parts[first[loaded]], on_faces, count))
    if is_refined:
        through, into = np.abs(outward) * (through > 0), np.abs(data.cells[absorbing, 0] - sources[absorbing])
    else:
        into = cells.terms.reaction_moments[absorbing, :1].ravel()
    total = sums_by(outer_parts, through, count) + sums_by(parts[absorbing], into, count)
    total[total == 0] = np.inf
    sources[absorbing] -= excess[parts[absorbing]] * (into / total[parts[absorbing]])

    fluxes = Fluxes(np.zeros(level.n_faces), sources)
    fluxes.faces[boundary] = outward + excess[outer_parts] * (through / total[outer_parts])
    if boundary_only:
        return fluxes
    inner = np.flatnonzero(second >= 0)
    pairs = np.column_stack([conductances(inner, first), conductances(inner, second)])
    shares = pairs / pairs.sum(axis=1, keepdims=True)
    fluxes.faces[inner] = shares[:, 1] * sides[inner, 0] - shares[:, 0] * sides[inner, 1]
    np.add.at(sources, level.face_cells[loaded], on_faces[:, None] * shares[np.searchsorted(inner, loaded)])
    return fluxes
