"""Orders of convergence, from the cases that differ only in their mesh."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hhobench.parameters import PROBLEM_PARAMETERS
from hhobench.report.rows import Row, grouped
from hhobench.store.records import Label

ERRORS = {
    "error_l2": "L² error",
    "error_h1": "H¹ error",
    "error_cell": "cell error",
    "error_flux": "flux error",
}
# The solver's parameters do not change the discrete solution.
_DISCRETISATION = ("degree", "method", "tau", "stabilisation", "face_space", *PROBLEM_PARAMETERS)
_ROUND_OFF = 1e-12
_MIN_REFINEMENT = 1.15  # No order is fitted unless h changes by at least this factor.
_FITTED_MESHES = 3


class Refinement(NamedTuple):
    """One discretisation of one problem, on several meshes of a family."""

    labels: dict[str, Label]  # the parameters that the cases share, and "family"
    rows: list[Row]  # coarsest first


def _discretisation(row: Row) -> tuple[Label, ...]:
    # Take the stabilisation that was used, since a preset may have chosen it.
    used = {"stabilisation": row.values.get("used_stabilisation")}
    return row.family, *(used.get(name) or row.label(name) for name in _DISCRETISATION)


def refinements(rows: Sequence[Row]) -> list[Refinement]:
    """Find every series of two or more meshes. Of several cases on one mesh, the least residual is taken."""
    solved = [row for row in rows if row.converged and row.number("error_l2") >= 0]
    found = []
    for key, members in grouped(solved, _discretisation).items():
        by_mesh = grouped(members, lambda row: row.label("mesh")).values()
        best = [min(same, key=lambda row: row.number("residual")) for same in by_mesh]
        if len(best) > 1:
            labels = dict(zip(("family", *_DISCRETISATION), key, strict=True))
            found.append(Refinement(labels, sorted(best, key=lambda row: -row.number("h"))))
    return found


def fitted_order(rows: Sequence[Row], error: str) -> float:
    """The least-squares slope of log(error) against log(h), on the finest three meshes above round-off."""
    usable = [row for row in rows if row.number(error) > _ROUND_OFF][-_FITTED_MESHES:]
    if not usable or usable[0].number("h") < _MIN_REFINEMENT * usable[-1].number("h"):
        return math.nan
    sizes, errors = np.log([(row.number("h"), row.number(error)) for row in usable]).T
    return float(np.polyfit(sizes, errors, 1)[0])
