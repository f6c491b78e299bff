"""The estimate's integrals over cells, and the local problems that turn residuals into energies."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.cell_integrals import RoughCells
from hhobench.discretisation.cell_rule import Batch, for_each_batch, set_moments
from hhobench.discretisation.monomials import exponents, gradients, monomial_count, monomial_index
from hhobench.equations.cellwise import values_in_cells
from hhobench.equations.estimate.strong_form import StrongForm
from hhobench.geometry.level import Level
from hhobench.geometry.quadrature import short_simplex_rule
from hhobench.linalg.batched import factor_each
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.threads import in_ranges

_ENTRIES_AT_ONCE = 300_000
# A vector's jumps also hold differences in its cells' rigid motions, which are no error of the strain.
_OF_VECTOR_JUMPS = 0.4


class CellTerms(NamedTuple):
    """A row for each cell. The test functions are the monomials φ of degree k + 2."""

    moments: Floats  # (cells, monomials of degree 2k + 4): their integrals
    flux: Floats  # (cells, components, d, monomials of degree k + 1): the projection of σ
    sources: Floats  # (cells, components, φ): (f, φ)
    sinks: Floats  # (c u, φ)
    reaction: Floats  # the mean of c
    unresolved: Indices = np.zeros(0, np.int64)  # the cells in which the quadrature of f had to subdivide


def in_chunks(work: Callable[[Indices], None], n_cells: int, entries: int) -> None:
    """Call ``work``, from several threads, on all cells. Each has this many ``entries`` in the largest array."""
    step = _ENTRIES_AT_ONCE // entries + 1

    def run(start: int, stop: int) -> None:
        for first in range(start, stop, step):
            work(np.arange(first, min(first + step, stop)))

    in_ranges(run, n_cells, step)


def moments_of(level: Level, batch: Batch, degree: int, values: Floats) -> Floats:
    """(rows of the batch, ..., monomials), of (..., points) values."""
    rows = values.reshape(-1, values.shape[-1])
    out = np.empty((len(rows), len(batch.cells), monomial_count(level.dimension, degree)))
    for row, moments in zip(rows, out, strict=True):
        set_moments(level, batch._replace(first=0), degree, row, moments)
    return out.transpose(1, 0, 2).reshape(len(batch.cells), *values.shape[:-1], -1)


def orthonormal(moments: Floats, dimension: int, degree: int) -> tuple[Floats, Floats]:
    """The monomials are the first's transpose times an orthonormal basis, which is the second times the monomials."""
    powers = exponents(dimension, degree)
    products = monomial_index((powers[:, None] + powers).reshape(-1, dimension))
    return factor_each(moments[:, products.reshape(len(powers), -1)])[:2]


def integrate_cells(level: Level, degree: int, form: StrongForm) -> CellTerms:
    """``degree`` is that of u."""
    (n, m, low), d, problem = form.u.shape, level.dimension, form.problem
    tests, rule_degree = monomial_count(d, degree + 1), 2 * degree + 3
    terms = CellTerms(
        np.empty((n, monomial_count(d, 2 * degree + 2))),
        np.empty((n, m, d, low)),
        np.zeros((n, m, tests)),
        np.zeros((n, m, tests)),
        np.zeros(n),
    )

    def integrate(batch: Batch) -> None:
        cells, points = batch.cells, batch.points(d)
        owners = np.repeat(cells, np.diff(batch.offsets))
        terms.moments[cells] = moments_of(level, batch, 2 * degree + 2, np.ones(len(owners)))
        basis = orthonormal(terms.moments[cells], d, degree)[1][:, None]
        terms.flux[cells] = moments_of(level, batch, degree, form.flux(points, owners)) @ basis.mT @ basis
        if problem.has_source:
            terms.sources[cells] = moments_of(
                level, batch, degree + 1, problem.source(points, batch.mesh_cells)
            )
        if form.reaction is not None:
            reaction = form.reaction(points, batch.mesh_cells)
            u = values_in_cells(level, degree, form.u.__getitem__, points, owners)
            terms.sinks[cells] = moments_of(level, batch, degree + 1, reaction * u)
            terms.reaction[cells] = moments_of(level, batch, 0, reaction)[:, 0] / level.volumes[cells]

    for_each_batch(level, short_simplex_rule(d, rule_degree), integrate)
    if not problem.has_source:
        return terms
    rough = RoughCells(level, problem.source_fields)
    found = rough.refine_moments(
        terms.sources, problem.source, degree + 1, rule_degree, lambda: problem.noise(2)
    )
    return terms._replace(sources=found.integrals, unresolved=found.changed)


def _whitened(matrices: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """R⁻ᵀ, where the matrices are RᵀR, and its products with (cells, components, n) vectors."""
    inverses = factor_each(matrices)[1]
    return inverses, vectors @ inverses.mT


def local_energies(
    level: Level, degree: int, stiffness: Floats, terms: CellTerms, tractions: Floats, jumps: Floats
) -> Floats:
    """(cells,): the squared dual norm of each cell's residual, plus that of its jumps.

    The residual (f - c u, v) - (σ, ∇v) + ⟨t, v⟩ is tested with the v of degree k + 2 that are orthogonal, in the
    energy, to those of lower degree, as in Bank and Weiser's estimate. The jump j is tested as ⟨j, q · n⟩, with the
    fluxes or stresses q of degree k + 1 that have no divergence.

    ``tractions`` has ⟨t, φ⟩, and ``jumps`` has ⟨j n, monomial⟩.
    """
    (_, m, d, low), lowest = terms.flux.shape, monomial_count(level.dimension, degree - 1)
    table = gradients(d, degree + 1).transpose(1, 2, 0).reshape(d, -1)
    out, jump_weight = np.empty(level.n_cells), _OF_VECTOR_JUMPS if m > 1 else 1.0

    def solve(cells: Indices) -> None:
        n, (factor, basis) = len(cells), orthonormal(terms.moments[cells], d, degree + 1)
        # From here on, polynomials are in the orthonormal basis. K is rootᵀ root.
        monomial = (level.frames[cells, :d, :d].mT @ table).reshape(n, d, low, -1)
        slopes = (factor[:, None, :low, :low] @ monomial @ basis[:, None].mT).reshape(n, d * low, -1)
        root = factor_each(stiffness[cells, :d, :d])[0]
        weighted = (root @ slopes.reshape(n, d, -1)).reshape(n, d * low, -1)

        flux = (terms.flux[cells] @ factor[:, None, :low, :low].mT).reshape(n, m, -1)
        residual = (terms.sources[cells] - terms.sinks[cells] + tractions[cells]) @ basis.mT - flux @ slopes
        energy = weighted.mT @ weighted + terms.reaction[cells, None, None] * np.eye(basis.shape[1])
        inverses, amounts = _whitened(energy[:, 1:, 1:], residual[..., 1:])
        # The method's own fluxes balance the v of degree k + 1, but for the reaction's share of their energy.
        weights = terms.reaction[cells, None] * np.einsum("cii->ci", inverses) ** 2
        weights[:, low - 1 :] = 1
        out[cells] = np.einsum("cai,ci->c", amounts**2, weights)

        lifted = root[:, None] @ jumps[cells] @ basis[:, None, :low, :low].mT
        divergence = np.einsum(
            "cbij,ae->caiebj", weighted.reshape(n, d, low, -1)[:, :, :lowest, :low], np.eye(m)
        )
        if m > 1:  # A stress is symmetric.
            lifted, divergence = (
                (lifted + lifted.swapaxes(1, 2)) / 2,
                (divergence + divergence.swapaxes(3, 4)) / 2,
            )
        lifted, divergence = lifted.reshape(n, 1, -1), divergence.reshape(n, m * lowest, -1)
        inverses, amounts = _whitened(divergence @ divergence.mT, lifted @ divergence.mT)
        out[cells] += jump_weight * np.square(lifted - amounts @ inverses @ divergence).sum(axis=(1, 2))

    in_chunks(solve, level.n_cells, m * table.size)
    return out
