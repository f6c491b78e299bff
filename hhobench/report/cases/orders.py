"""Orders of convergence, from the cases that differ only in their mesh."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hhobench.report.cases.adaptive import is_adapted
from hhobench.report.cases.methods import is_labelled
from hhobench.report.cases.rows import RUN_PARAMETERS, SOLVER_PARAMETERS, Row, grouped
from hhobench.report.text import enumerated
from hhobench.store.records import Label

ERRORS = {
    "error_l2": "L² error",
    "error_h1": "H¹ error",
    "error_cell": "cell error",
    "error_flux": "flux error",
    "error_pressure": "pressure error",
    "error_energy": "energy error",
}
MAIN_ERRORS = ("error_l2", "error_pressure")  # one for each unknown that an equation may have
_SCHEME = ("degree", "method", "equation", "stabilisation")
_MIN_REFINEMENT = 1.15  # No order is fitted unless h changes by at least this factor.
_FITTED_MESHES = 3
_ROUND_OFF = 1e-12
# A solver's error is taken to be at most this many times its relative residual, times the solution's size.
_ERROR_PER_RESIDUAL = 100
_ORDER_SLACK = 0.2


class Refinement(NamedTuple):
    """One discretisation of one problem, on several meshes of a family."""

    labels: dict[str, Label]  # the parameters that the cases share, and "family"
    rows: list[Row]  # coarsest first


def _discretisation(row: Row) -> tuple[tuple[str, Label], ...]:
    """The labels that decide the discrete solution, apart from the mesh and the data that move with it."""
    others = {*SOLVER_PARAMETERS, *RUN_PARAMETERS, *row.moving_with("mesh"), "quantities"}
    names = dict.fromkeys(["family", *_SCHEME, *(name for name in row.given if name not in others)])
    labels = {name: row.parameter(name) for name in names}
    # Take the stabilisation that was used, since a preset may have chosen it.
    return tuple(
        (labels | {"stabilisation": row.settings.get("stabilisation", labels["stabilisation"])}).items()
    )


def refinements(rows: Sequence[Row]) -> list[Refinement]:
    """Find every series of two or more meshes. Of several cases on one mesh, the best solved is taken."""

    def inaccuracy(row: Row) -> tuple[bool, float]:
        return bool(row.values.get("errors_limited_by")), row.number("residual")

    solved = [row for row in rows if row.converged and row.number("error_l2") >= 0 and not is_adapted(row)]
    found, labelled = [], is_labelled(rows)
    for key, members in grouped(solved, _discretisation).items():
        labels = dict(key)
        if labelled:
            methods = enumerated([*dict.fromkeys(str(row.label("label")) for row in members)])
            shown = ("family", "degree", *members[0].labels)
            labels = {"label": methods} | {name: labels[name] for name in shown if name in labels}
        best = [
            min(same, key=inaccuracy) for same in grouped(members, lambda row: row.label("mesh")).values()
        ]
        if len(best) > 1:
            found.append(Refinement(labels, sorted(best, key=lambda row: -row.number("h"))))
    return found


def _slope(rows: Sequence[Row], error: str) -> float:
    if not rows or rows[0].number("h") < _MIN_REFINEMENT * rows[-1].number("h"):
        return math.nan
    if not all(row.number(error) > 0 for row in rows):
        return math.nan
    sizes, errors = np.log([(row.number("h"), row.number(error)) for row in rows]).T
    return float(np.polyfit(sizes, errors, 1)[0])


def _expected_order(row: Row, error: str) -> int:
    return (
        int(row.label("degree")) + 1 + (error in ("error_l2", "error_cell") and row.label("method") != "hdg")
    )


def _solution_size(rows: Sequence[Row], error: str) -> float:
    """An estimate from the coarsest error, taken to be a Taylor remainder, size (h / L)^p / p!. It is at least 1."""
    first, last, order = rows[0], rows[-1], _expected_order(rows[0], error)
    finer, more = first.number("h") / last.number("h"), last.number("cells") / first.number("cells")
    across = first.number("cells") ** (1 / 3 if more > finer**2.5 else 1 / 2)
    return max(1.0, first.number(error) * across**order * math.factorial(order))


def _stalls(rows: Sequence[Row], error: str) -> list[bool]:
    """For each case, whether the error fell to it more slowly than the theory says.

    A steady lower order is no stall, but the mark of a singular solution. Nor is one that finer meshes recover from.
    """
    slopes = [_slope(pair, error) for pair in pairwise(rows)]
    found, expected = [], _expected_order(rows[0], error)
    for at, slope in enumerate(slopes):
        beside = slopes[max(at - 1, 0) : at] + slopes[at + 1 : at + 2]
        steady = slope > 0.5 and any(abs(slope - other) < _ORDER_SLACK / 2 for other in beside)
        later = slopes[at + 1 :]
        recovers = bool(later) and all(abs(other - expected) < 2 * _ORDER_SLACK for other in later)
        found.append(slope < expected - _ORDER_SLACK and not (steady or recovers))
    # The coarsest case is limited only if the error hardly falls from it.
    return [bool(slopes and found[0] and slopes[0] < 1), *found]


def limits(rows: Sequence[Row], error: str) -> list[str]:
    """For each case of a series, coarsest first: "solver" or "round-off" if that limits this error, or else "".

    The solver's own verdict comes first. Results of the first release have none, so there an error is limited if it
    has stalled, and is small enough for the residual to explain it. In any results, so is a stall below 1e-12.
    """
    found, size = [""], _solution_size(rows, error)
    for row, stalled in zip(rows, _stalls(rows, error), strict=True):
        value, residual = row.number(error), row.number("residual")
        cause = row.values.get("errors_limited_by", "")
        if not cause and (value == 0 or (value < _ROUND_OFF and stalled)):
            cause = "round-off"
        elif "errors_limited_by" not in row.values and value < _ERROR_PER_RESIDUAL * residual * size:
            # Past a limited error, a good slope is chance.
            cause = ("solver" if residual > _ROUND_OFF else "round-off") if stalled else found[-1]
        found.append(cause)
    return found[1:]


def usable(rows: Sequence[Row], error: str) -> list[Row]:
    """The cases of a series whose error is the discretisation's."""
    pairs = zip(rows, limits(rows, error), strict=True)
    return [row for row, cause in pairs if not cause and row.number(error) > 0]


def fitted_order(rows: Sequence[Row], error: str) -> float:
    """The least-squares slope of log(error) against log(h), on the finest three usable meshes."""
    return _slope(usable(rows, error)[-_FITTED_MESHES:], error)


def step_orders(rows: Sequence[Row], error: str) -> list[float]:
    """For each case of a series, the order from the case before. NaN unless both are usable."""
    good = set(usable(rows, error))
    return [
        math.nan,
        *(_slope(pair, error) if good.issuperset(pair) else math.nan for pair in pairwise(rows)),
    ]
