"""Sequences of adapted meshes, on which errors fall with the number of unknowns, and h says little."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hhobench.report.cases.rows import RUN_PARAMETERS, SOLVER_PARAMETERS, Row, grouped
from hhobench.store.records import Label

_FITTED_RANGE = 10  # A rate is fitted to the meshes within this factor of the finest one's unknowns,
_LEAST_RANGE = 1.3  # and only if the unknowns change by this factor.


class Rounds(NamedTuple):
    """One discretisation of one problem, after several numbers of rounds."""

    labels: dict[str, Label]  # the parameters that the cases share
    rows: list[Row]  # by round


def is_adapted(row: Row) -> bool:
    return row.parameter("refinements") != 0


def last_rounds(rows: Sequence[Row]) -> list[Row]:
    """Of the cases that differ only in their rounds, the one with the most."""
    if not any(map(is_adapted, rows)):
        return list(rows)
    others = [name for name in rows[0].given if name != "refinements"]
    alike = grouped(rows, lambda row: tuple(map(row.parameter, others))).values()
    return [max(same, key=lambda row: int(row.parameter("refinements"))) for same in alike]


def sequences(rows: Sequence[Row], least: int = 2) -> list[Rounds]:
    """Of several cases on one mesh, the best solved is taken. A preset's stabilisation makes a sequence of its own."""

    def shared(row: Row) -> tuple[tuple[str, Label], ...]:
        others = {*SOLVER_PARAMETERS, *RUN_PARAMETERS, "refinements", "quantities", "label"}
        names = dict.fromkeys(["mesh", "degree", *(name for name in row.given if name not in others)])
        used = {"stabilisation": row.settings.get("stabilisation", row.parameter("stabilisation"))}
        return tuple(({name: row.parameter(name) for name in names} | used).items())

    def inaccuracy(row: Row) -> tuple[bool, float]:
        return bool(row.values.get("errors_limited_by")), row.number("residual")

    found = []
    for key, members in grouped((row for row in rows if row.converged), shared).items():
        by_round = grouped(members, lambda row: int(row.parameter("refinements")))
        if len(by_round) >= least and max(by_round):
            found.append(Rounds(dict(key), [min(by_round[at], key=inaccuracy) for at in sorted(by_round)]))
    return found


def fitted_rate(rows: Sequence[Row], error: str) -> float:
    """The least-squares s in error = C N^(−s), over the last tenfold growth of the unknowns N, or the last two meshes.

    Cases whose errors the solver or round-off limits are left out.
    """
    good = [
        row
        for row in rows
        if row.number(error) > 0 < row.number("dofs") and not row.values.get("errors_limited_by")
    ]
    points = sorted({row.number("dofs"): row.number(error) for row in good}.items())
    points = [point for point in points[:-2] if _FITTED_RANGE * point[0] >= points[-1][0]] + points[-2:]
    if len(points) < 2 or points[-1][0] < _LEAST_RANGE * points[0][0]:
        return math.nan
    sizes, errors = np.log(points).T
    return -float(np.polyfit(sizes, errors, 1)[0])
