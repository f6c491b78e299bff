"""The table of orders in time, from the cases that differ only in their number of steps."""

import math
from collections.abc import Sequence
from itertools import pairwise

from hhobench.report.cases.measures import variable
from hhobench.report.cases.orders import ERRORS
from hhobench.report.cases.rows import Row, grouped, varied
from hhobench.report.tables.table import Table, listing, number

_LAST = ("time_scheme", "time_steps")
_NOTE = (
    "Each order is against the step, from the case before. It falls where the mesh limits the error. "
    "An error that the solver, round-off or quadrature limits gives none."
)


def _order(before: Row, after: Row, error: str) -> float:
    if any(row.values.get("errors_limited_by") or not row.number(error) > 0 for row in (before, after)):
        return math.nan
    steps = int(after.parameter("time_steps")) / int(before.parameter("time_steps"))
    return math.log(before.number(error) / after.number(error)) / math.log(steps)


def time_order_tables(rows: Sequence[Row]) -> list[Table]:
    solved = [
        row
        for row in rows
        if row.converged and row.number("error_l2") >= 0 and not isinstance(row.parameter("time_steps"), str)
    ]
    groups = grouped(solved, lambda row: tuple(each for each in row.given.items() if each[0] != "time_steps"))
    series = [
        sorted(same.values(), key=lambda row: int(row.parameter("time_steps")))
        for members in groups.values()
        if len(same := {row.parameter("time_steps"): row for row in members}) > 1
    ]
    if not series:
        return []
    cases = [row for each in series for row in each]
    others = [name for name in varied([each[0].given for each in series]) if name not in _LAST]
    keys = [*others, *_LAST]
    columns = {}
    for error in ("error_l2", "error_h1"):
        shown = variable(error)
        columns[shown.title] = [number(shown.of(row), shown.form) for row in cases]
        orders = [[math.nan, *(_order(*pair, error) for pair in pairwise(each))] for each in series]
        columns[ERRORS[error].replace("error", "order")] = [
            number(at, ".2f") for each in orders for at in each
        ]
    labels = [[row.parameter(name) for name in keys] for row in cases]
    return [listing("time-orders", "Orders in time", keys, labels, columns, _NOTE, cases)]
