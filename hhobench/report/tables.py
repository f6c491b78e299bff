"""The report's tables with one line of headings: failures, errors, orders, diagnostics and all cases."""

import math
from collections.abc import Sequence

from hhobench.mesh.spec import FAMILIES
from hhobench.report.orders import ERRORS, fitted_order, refinements
from hhobench.report.published import AXES, published_for
from hhobench.report.rows import Row, describe, grouped, printable, varied, varied_in
from hhobench.report.table import Entry, Table, listing, number
from hhobench.solvers.result import PHASES

DIAGNOSTICS = {
    "contraction": "contraction factor",
    "eigenvalue_min": "least eigenvalue",
    "eigenvalue_max": "greatest eigenvalue",
    "condition_number": "condition number",
    "stability_reconstruction": "stability, reconstruction",
    "stability_cell": "stability, cell",
    "patch_radius": "patch spectral radius",
    "safe_damping": "largest safe damping",
    "skeletal_eigenvalue": "skeletal eigenvalue × h²",
}
_TROUBLES = ("failed", "not_converged", "not_run")
_MAX_NAMED = 3


def _keys(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(["mesh", *varied_in(rows)]))


def _numbers(rows: Sequence[Row], name: str, form: str) -> list[Entry]:
    return [number(row.number(name), form) for row in rows]


def _status(row: Row) -> Entry:
    return Entry(row.status.replace("_", " "), mark="bad" * (row.status in _TROUBLES[:2]))


def trouble_tables(rows: Sequence[Row]) -> list[Table]:
    """The cases that failed, did not converge or could not run, grouped by reason."""
    troubled = sorted(
        (row for row in rows if row.status in _TROUBLES), key=lambda row: _TROUBLES.index(row.status)
    )
    groups, names = grouped(troubled, lambda row: (row.status, row.values["reason"])), _keys(rows)

    def which(members: list[Row]) -> str:
        more = [f"and {len(members) - _MAX_NAMED:,} more"] * (len(members) > _MAX_NAMED)
        return "; ".join([*(describe(row.labels, names) for row in members[:_MAX_NAMED]), *more])

    columns = {
        "status": [_status(members[0]) for members in groups.values()],
        "cases": [number(len(members), ",") for members in groups.values()],
        "reason": [Entry(printable(reason)) for _, reason in groups],
        "which": [Entry(which(members)) for members in groups.values()],
    }
    return [listing("failures", "Cases without a result", [], [()] * len(groups), columns)] * bool(groups)


def difference_tables(rows: Sequence[Row]) -> list[Table]:
    """The cases whose iteration counts do not match the published ones."""
    found = [(row, paper) for row in rows if (paper := published_for(row)) and paper.matches is False]
    differing = [row for row, _ in found]
    keys = [name for name in AXES if differing and name in differing[0].labels]
    keys += [name for name in varied_in(differing) if name not in keys]
    columns = {
        "ours": [
            number(row.number("iterations"), ".0f") if row.converged else _status(row) for row in differing
        ],
        "published": [number(paper.iterations, "d") for _, paper in found],
    }
    title = "Counts that do not match the published ones"
    return [listing("differences", title, keys, [row.key(keys) for row in differing], columns)] * bool(
        differing
    )


def error_tables(rows: Sequence[Row]) -> list[Table]:
    """A table of the fitted orders, and one of the errors that they are fitted to."""
    series = refinements(rows)
    if not series:
        return []
    keys = list(dict.fromkeys(["family", "degree", *varied([each.labels for each in series])]))
    fits = {
        "meshes": [number(len(each.rows), "d") for each in series],
        **{
            title.replace("error", "order"): [
                number(fitted_order(each.rows, error), ".2f") for each in series
            ]
            for error, title in ERRORS.items()
        },
    }
    steps = [(each, at) for each in series for at in range(len(each.rows))]
    cases = [each.rows[at] for each, at in steps]
    columns = {"h": _numbers(cases, "h", ".3g"), "unknowns": _numbers(cases, "dofs", ",.0f")}
    for error, title in ERRORS.items():
        orders = [fitted_order(each.rows[at - 1 : at + 1], error) if at else math.nan for each, at in steps]
        columns[title] = _numbers(cases, error, ".2e")
        columns[title.replace("error", "order")] = [number(order, ".2f") for order in orders]
    note = (
        "Slopes against h, the largest cell diameter, over the finest three meshes with errors above 1e-12. "
        "An error near the solver's rtol stops falling, and lowers its order."
    )
    if any(each.labels["family"] not in FAMILIES for each in series):
        note += " For mesh files, an order holds only if they are refinements of one domain."
    labels = [[each.labels[name] for name in keys] for each in series]
    details = [[*(each.labels[name] for name in keys[1:]), each.rows[at].label("mesh")] for each, at in steps]
    return [
        listing("orders", "Fitted orders", keys, labels, fits, note),
        listing(
            "errors", "Errors", [*keys[1:], "mesh"], details, columns, "Each order is from the mesh before."
        ),
    ]


def theory_tables(rows: Sequence[Row]) -> list[Table]:
    measured = [row for row in rows if any(not math.isnan(row.number(name)) for name in DIAGNOSTICS)]
    keys = _keys(measured)
    columns = {title: _numbers(measured, name, "#.3g") for name, title in DIAGNOSTICS.items()}
    note = (
        "The eigenvalues and condition number are of the preconditioned operator. "
        "A constant of one level is the worst over the levels."
    )
    labels = [row.key(keys) for row in measured]
    return [listing("theory", "The theory's constants", keys, labels, columns, note)] * bool(measured)


def case_table(rows: Sequence[Row]) -> Table:
    keys, papers = _keys(rows), [published_for(row) for row in rows]
    columns = {
        "status": [_status(row) for row in rows],
        "cells": _numbers(rows, "cells", ",.0f"),
        "unknowns": _numbers(rows, "dofs", ",.0f"),
        "iterations": _numbers(rows, "iterations", ".0f"),
        "published": [number(paper.iterations, "d") if paper else Entry() for paper in papers],
        "residual": _numbers(rows, "residual", ".1e"),
        **{ERRORS[error]: _numbers(rows, error, ".2e") for error in ("error_l2", "error_h1")},
        "work units": _numbers(rows, "work_units", ",.0f"),
        **{f"{phase} s": [number(row.seconds(phase), ".3g") for row in rows] for phase in PHASES},
        "threads used": _numbers(rows, "used_threads", ".0f"),
        "peak MB": [number(row.number("peak_memory") / 1e6, ",.0f") for row in rows],
    }
    return listing("cases", "Every case", keys, [row.key(keys) for row in rows], columns)
