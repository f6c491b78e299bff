"""Conservative fluxes: one number for each face, such that each cell's outflow equals its net source.

The two sides of a face disagree by the solver's residual, and by round-off that grows with their conductances. So
each side is weighted by the conductance of the other one. Beyond a boundary face, that is zero for a Neumann
condition, the coefficient for a Robin condition, and infinite for a Dirichlet condition.

At high contrast, even a small residual is a large error in the flux through the conductive cells. Two Galerkin steps
remove most of it, along the unknowns x themselves and along the constant. For flow between two values of u, these span
the dual solution, so the total flux is left with an error of second order in the solver's.
"""

import math
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.assembly import Data, FaceSpace
from hhobench.discretisation.data import constant_function
from hhobench.discretisation.floating import floating_parts
from hhobench.equations.diffusion.local import Coefficients
from hhobench.equations.diffusion.outflows import cell_outflows
from hhobench.equations.diffusion.terms import Terms
from hhobench.geometry.level import Level
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.vectors import dot, magnitude, update
from hhobench.runtime.arrays import Floats, Indices, take_lists


class Step(NamedTuple):
    """The Galerkin step from x to x + length (x - centre)."""

    length: float = 0.0
    centre: float = 0.0


class Fluxes(NamedTuple):
    faces: Floats  # out of the first cell of each face of the level
    sources: Floats  # ∫ f - c u by cell, with the cell's share of any source on its faces


def galerkin_step(level: Level, space: FaceSpace, matrix: BlockMatrix, rhs: Floats, x: Floats) -> Step:
    """The centre makes this step orthogonal in energy to the one along the constant, which `face_fluxes` takes."""
    if not (scale := magnitude(x)):
        return Step()
    x, product, centre = x / scale, np.empty_like(x), 0.0
    constant = constant_function(level, space.scheme, space.face_offsets)
    residual = rhs / scale
    if level.n_free < level.n_faces:
        energy = dot(constant, matrix.multiply(constant, product))
        centre = dot(x, product) / energy if energy > 0 else 0.0
        update(x, -centre, constant)
        update(residual, -centre, product)
    energy = dot(x, matrix.multiply(x, product))
    update(residual, -1.0, product)
    step = Step(dot(residual, x) / energy if energy > 0 else 0.0, centre * scale)
    return step if math.isfinite(sum(step)) else Step()


def _face_sums(offsets: Indices, faces: Indices, first: Floats, second: Floats) -> Floats:
    """The inner product of two vectors on each of these faces."""
    if not len(faces):
        return np.zeros(0)
    dofs_offsets, dofs = take_lists(offsets, faces)
    return np.add.reduceat(first[dofs] * second[dofs], dofs_offsets[:-1])


def face_fluxes(
    level: Level,
    coefficients: Coefficients,
    space: FaceSpace,
    data: Data,
    terms: Terms,
    unknowns: Floats,
    step: Step,
    boundary_only: bool,
) -> Fluxes:
    """With ``boundary_only``, the interior faces and the sources are left as zeros, which saves most of the work."""
    offsets, (first, second) = space.face_offsets, level.face_cells.T
    constant = constant_function(level._replace(n_free=level.n_faces), space.scheme, offsets)
    free = terms.face_values(unknowns + step.length * (unknowns - step.centre * constant[: len(unknowns)]))
    values = np.concatenate([free, data.faces[len(free) :]])
    natural = np.flatnonzero(second[: level.n_free] < 0)
    boundary = np.append(natural, np.arange(level.n_free, level.n_faces))

    # What lies beyond each natural face: its flux for the solution and for the constant, which is its conductance.
    beyond = np.zeros((2, len(natural)))
    if len(terms.walls):
        beyond[:] = [_face_sums(offsets, natural, terms.walls, vector) for vector in (values, constant)]
    beyond[0] -= _face_sums(offsets, natural, constant, data.faces)

    needed = np.full(level.n_cells, not boundary_only)
    needed[first[level.n_free :]] = needed[first[natural[beyond[1] > 0]]] = True
    if len(terms.reaction_moments):
        needed |= terms.reaction_moments[:, 0] != 0
    out = cell_outflows(level, coefficients, space, data.cells, values, constant, np.flatnonzero(needed))

    def conductances(faces: Indices, cells: Indices) -> Floats:
        strengths = np.einsum("caa->c", coefficients.diffusion[cells[faces]])
        return strengths * level.areas[faces] ** 2 / level.volumes[cells[faces]]

    outward, own = out.sides[:, boundary, 0], conductances(natural, first)
    outward[:, : len(natural)] *= beyond[1] / (own + beyond[1])
    outward[:, : len(natural)] += own / (own + beyond[1]) * beyond

    # The step along the constant, which balances each connected part as a whole.
    parts = floating_parts(level)
    loaded = np.flatnonzero(np.logical_or.reduceat(data.faces != 0, offsets[:-1]) & (second >= 0))
    on_faces = _face_sums(offsets, loaded, constant, data.faces)
    count, outer = int(parts.max()) + 1, parts[first[boundary]]
    excess = np.bincount(parts, data.cells[:, 0] - out.absorbed[0]) - np.bincount(outer, outward[0], count)
    excess += np.bincount(parts[first[loaded]], on_faces, count)
    slope = np.bincount(parts, out.absorbed[1]) + np.bincount(outer, outward[1], count)
    # On a part that absorbs next to nothing, the step would only magnify round-off.
    rise = np.divide(excess, slope, out=np.zeros(count), where=slope > 1e-20 * own.max(initial=0.0))

    fluxes = Fluxes(np.zeros(level.n_faces), np.zeros(level.n_cells))
    fluxes.faces[boundary] = outward[0] + rise[outer] * outward[1]
    if boundary_only:
        return fluxes
    inner = np.flatnonzero(second >= 0)
    sides = out.sides[0, inner] + rise[parts[first[inner]], None] * out.sides[1, inner]
    pairs = np.column_stack([conductances(inner, first), conductances(inner, second)])
    shares = pairs / pairs.sum(axis=1, keepdims=True)
    fluxes.faces[inner] = shares[:, 1] * sides[:, 0] - shares[:, 0] * sides[:, 1]
    fluxes.sources[:] = data.cells[:, 0] - out.absorbed[0] - rise[parts] * out.absorbed[1]
    np.add.at(
        fluxes.sources, level.face_cells[loaded], on_faces[:, None] * shares[np.searchsorted(inner, loaded)]
    )
    return fluxes
