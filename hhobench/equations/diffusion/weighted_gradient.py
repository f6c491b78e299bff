"""The gradient of a cell in which K varies.

The gradient Ĝ in (P^k)^d does not depend on K. The method's G is its projection on the method's fields, in the inner
product (K ·, ·). So K is needed only inside the cell, through its moments, and a constant K gives the usual G.
"""

from hhobench.equations.diffusion.scratch import CellScratch
from hhobench.equations.diffusion.tables import CellTables
from hhobench.linalg.dense import clear, factorise, multiply, solve_lower, solve_upper
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import helper
from hhobench.runtime.lanes import WIDTH, load, store


@helper
def _weighted_products(out: Floats, rows: int, columns: int, terms: Indices, moments: Floats) -> None:
    """The matrix of K-weighted products that ``terms`` describes. ``moments`` is (9, monomials)."""
    clear(out, rows, columns)
    for term in range(len(terms)):
        out[terms[term, 0], terms[term, 1]] += terms[term, 4] * moments[terms[term, 2], terms[term, 3]]


@helper
def _multiply_in_place(
    left: Floats, right: Floats, spare: Floats, rows: int, inner: int, columns: int
) -> None:
    """right ← left right."""
    multiply(spare, 0, left, right, 0, rows, inner, columns)
    for i in range(rows):
        for j in range(0, columns, WIDTH):
            store(right, i, j, load(spare, i, j))


@helper
def weigh_gradient(tables: CellTables, local: CellScratch, moments: Floats, width: int) -> bool:
    """Turn ``mass``, ``from_faces`` and ``from_cell`` of Ĝ into those of G. Returns whether its mass is definite."""
    n_cell, n_fields, n_tests = tables.n_cell, tables.n_fields, tables.n_tests
    solve_upper(local.mass, local.from_faces, n_tests, width)
    solve_upper(local.mass, local.from_cell, n_tests, n_cell)

    _weighted_products(local.mass, n_fields, n_tests, tables.projection_terms, moments)
    _multiply_in_place(local.mass, local.from_faces, local.spare_wide, n_fields, n_tests, width)
    _multiply_in_place(local.mass, local.from_cell, local.spare_narrow, n_fields, n_tests, n_cell)

    _weighted_products(local.mass, n_fields, n_fields, tables.weighted_mass_terms, moments)
    definite = factorise(local.mass, n_fields)
    solve_lower(local.mass, local.from_faces, n_fields, width)
    solve_lower(local.mass, local.from_cell, n_fields, n_cell)
    return definite
