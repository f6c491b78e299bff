"""The error from data that the mesh does not resolve, such as a narrow peak.

The local problems see only the data's projections on polynomials. The rest is bounded by Sobolev's inequalities, in
the Lᵖ norms that scale as the energy does, so that a peak counts the same however narrow it is. It is measured only
where adaptive quadrature has to subdivide.
"""

import numpy as np

from hhobench.discretisation.cell_integrals import RoughCells
from hhobench.discretisation.cell_rule import Batch, for_each_batch
from hhobench.discretisation.face_integrals import roughly, unresolved_norms
from hhobench.equations.cellwise import values_in_cells
from hhobench.equations.estimate.cell_terms import CellTerms, orthonormal
from hhobench.equations.estimate.strong_form import StrongForm
from hhobench.geometry.level import Level
from hhobench.geometry.quadrature import simplex_rule
from hhobench.runtime.arrays import Floats, Indices

# About the energy of the response to a peak, over its norm: of a source, of a flux, and of a boundary value.
_OF_SOURCE, _OF_FLUX, _OF_VALUE = 0.15, 0.4, 1.5


def _strengths(form: StrongForm, cells: Indices, dimension: int) -> Floats:
    return np.exp(np.linalg.slogdet(form.stiffness[cells, :dimension, :dimension])[1] / dimension)


def source_oscillation(level: Level, degree: int, form: StrongForm, terms: CellTerms) -> Floats:
    """(cells,): squared energies."""
    d, cells, out = level.dimension, terms.unresolved, np.zeros(level.n_cells)
    if not len(cells):
        return out
    basis, powers = orthonormal(terms.moments[cells], d, degree + 1)[1], np.array([2 * d / (d + 2), 2])
    projections = terms.sources[cells] @ basis.mT @ basis

    def integrate(batch: Batch) -> Floats:
        points, owners = batch.points(d), np.repeat(batch.cells, np.diff(batch.offsets))
        fitted = values_in_cells(
            level, degree + 1, lambda c: projections[np.searchsorted(cells, c)], points, owners
        )
        rest = np.linalg.norm(form.problem.source(points, batch.mesh_cells) - fitted, axis=0)
        return np.add.reduceat(rest[:, None] ** powers * batch.weights[:, None], batch.offsets[:-1])

    def keep(batch: Batch) -> None:
        first[batch.cells] = integrate(batch)

    first, rough = np.zeros((level.n_cells, 2)), RoughCells(level, form.problem.source_fields)
    for_each_batch(level, simplex_rule(d, 2 * degree + 3), keep, cells=cells)
    rough.cells = np.asarray(cells, np.intp)
    found = rough.refine(first, integrate, 2 * degree + 3, roughly)
    by_diffusion, by_reaction = (np.abs(found.integrals[cells]) ** (2 / powers)).T
    with np.errstate(divide="ignore", invalid="ignore"):
        out[cells] = np.fmin(
            _OF_SOURCE**2 * by_diffusion / _strengths(form, cells, d), by_reaction / terms.reaction[cells]
        )
    return out


def boundary_oscillation(level: Level, degree: int, form: StrongForm) -> Floats:
    """(cells,): squared energies."""
    d, problem, out = level.dimension, form.problem, np.zeros(level.n_cells)
    # In 2D the norm of a value should be its maximum. The eighth power, averaged over the face, comes near that.
    powers = np.array([2 - 2 / d, 8 if d == 2 else 4])
    is_fixed = (np.arange(level.n_faces) >= level.n_free) | problem.boundary.partly_fixed[level.mesh_faces]
    is_loaded = problem.flux_faces[level.mesh_faces] & (level.face_cells[:, 1] < 0)
    is_loaded[level.n_free :] = False
    for chosen, data in ((is_fixed, problem.dirichlet_data), (is_loaded, problem.flux_data)):
        faces, norms = unresolved_norms(level, np.flatnonzero(chosen), data, degree + 1, powers)
        if not len(faces):
            continue
        cells = level.face_cells[faces, 0]
        roots = np.sqrt(_strengths(form, cells, d))
        as_flux = _OF_FLUX * norms[:, 0] / roots
        as_value = _OF_VALUE * norms[:, 1] * roots / (level.areas[faces] ** (1 / 8) if d == 2 else 1.0)
        if chosen is is_loaded and len(form.robin):  # A large Robin coefficient makes a value of the flux.
            with np.errstate(divide="ignore", invalid="ignore"):
                as_flux = np.fmin(as_flux, as_value / form.robin[faces])
        np.add.at(out, cells, np.square(as_value if chosen is is_fixed else as_flux))
    return out
