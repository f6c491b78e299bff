"""The stabilisation of the original HHO method, whose cell unknown u has the degree k of the faces.

With p the reconstruction and π the projection on P^k of the cell, the face residual is

    r = λ - T (u + p - π p).

Only the monomials of degree k + 1 contribute to p - π p, and their coefficients are the last ones of G.
"""

import math

from hhobench.equations.diffusion.scratch import CellScratch
from hhobench.equations.diffusion.tables import CellTables
from hhobench.linalg.dense import add_product, clear, factorise, solve_lower, solve_upper
from hhobench.runtime.jit import helper, inlined


@inlined
def _trace_of_remainder(tables: CellTables, local: CellScratch, width: int) -> bool:
    """Fill ``spare_wide`` with W, where T (p - π p) = Wᵀ R_mass G. Returns whether π could be computed."""
    n_cell, n_top = tables.n_cell, tables.n_potential - tables.n_cell
    gram, projections = local.block, local.spare_narrow
    for i in range(n_cell):
        for j in range(n_cell):
            gram[i, j] = local.moments[tables.products[i, j], 0]
        for top in range(n_top):
            projections[i, top] = local.moments[tables.products[i, n_cell + top], 0]
    definite = factorise(gram, n_cell)
    solve_lower(gram, projections, n_cell, n_top)
    solve_upper(gram, projections, n_cell, n_top)

    clear(local.spare_wide, tables.n_fields, width)
    for top in range(n_top):
        for j in range(width):
            remainder = local.traces[n_cell + top, j]
            for i in range(n_cell):
                remainder -= projections[i, top] * local.columns[j, i]
            local.spare_wide[n_cell - 1 + top, j] = remainder
    solve_lower(local.mass, local.spare_wide, tables.n_fields, width)
    return definite


@helper
def stabilise_equal_order(tables: CellTables, local: CellScratch, width: int) -> bool:
    """Set ``block`` and ``traces`` to the cell's rows of τ (r, r), and keep the load in the last column.

    Afterwards √τ r = ``residuals`` λ - ``columns`` u.
    """
    n_cell, n_fields = tables.n_cell, tables.n_fields
    definite = _trace_of_remainder(tables, local, width)
    clear(local.residuals, width + 1, width + 1)
    add_product(local.residuals, -1.0, local.spare_wide, local.from_faces, width, n_fields, width)
    add_product(local.columns, 1.0, local.spare_wide, local.from_cell, width, n_fields, n_cell)
    for j in range(width):
        root = math.sqrt(local.penalties[0, j])
        local.residuals[j, j] += 1.0
        for other in range(width):
            local.residuals[j, other] *= root
        for i in range(n_cell):
            local.columns[j, i] *= root
            local.traces[i, j] = 0.0
    clear(local.block, n_cell + 1, n_cell)
    add_product(local.block, 1.0, local.columns, local.columns, n_cell, width, n_cell)
    add_product(local.traces, -1.0, local.columns, local.residuals, n_cell, width, width)
    return definite
