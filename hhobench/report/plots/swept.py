"""Plots that choose their own axes: results against each swept parameter, and the comparison of methods."""

from collections.abc import Sequence

from hhobench.report.cases.measures import BY_TAG, SIZES, compared_results
from hhobench.report.cases.methods import is_labelled
from hhobench.report.cases.orders import MAIN_ERRORS
from hhobench.report.cases.rows import RUN_PARAMETERS, SOLVER_PARAMETERS, Row, grouped, varied_in
from hhobench.report.plots.against import against_panels
from hhobench.report.plots.panels import Panel


def _changes_alone(name: str, rows: Sequence[Row]) -> bool:
    """Whether two cases differ in only this axis, or else no curve would have two points."""
    others = [other for other in varied_in(rows) if other not in rows[0].moving_with(name)]
    return len({row.key(others) for row in rows}) < len(rows)


def _is_refined(rows: Sequence[Row]) -> bool:
    """Whether two cases differ in only the size of one family's mesh."""
    return any(_changes_alone("mesh", same) for same in grouped(rows, lambda row: row.family).values())


def _sweeping(name: str, x: str, rows: Sequence[Row]) -> list[Row]:
    """The cases of the problems that have a curve along this axis. Those of other blocks would be lone points.

    All solvers of such a problem stay, so one that lacks the axis is still there to compare with.
    """
    free = {*SOLVER_PARAMETERS, *RUN_PARAMETERS, *rows[0].moving_with(name)}
    data = [other for other in varied_in(rows) if other not in free]
    problems = grouped(rows, lambda row: row.key(data))
    swept = {
        key
        for key, same in problems.items()
        if (_is_refined(same) if x == "cells" else _changes_alone(name, same))
    }
    return [row for row in rows if row.key(data) in swept]


def _results_for(name: str, rows: Sequence[Row], quantities: Sequence[str]) -> list[str]:
    """The results that this axis can change, less those that another section draws against it."""
    steps = ["nonlinear_iterations"] * any(row.number("nonlinear_iterations") > 0 for row in rows)
    results = ["iterations", *steps] + ["seconds"] * (name != "mesh")
    if name in (*SOLVER_PARAMETERS, *RUN_PARAMETERS) and name != "rtol":
        return results
    errors = [error for error in MAIN_ERRORS if any(row.number(error) > 0 for row in rows)]
    # With an exact solution the boundary's flux is known, and so of little interest.
    on_boundary = [each for each in BY_TAG if each in rows[0].values and not errors]
    return [*results, *errors * (name != "mesh"), *quantities, *on_boundary]


def _swept_axes(rows: Sequence[Row]) -> dict[str, str]:
    """Each axis along which there are curves, and the x that stands for it."""
    found = {}
    for name in varied_in(rows):
        # Of axes that move together, the mesh or else the leader stands for all.
        leader = "mesh" if "mesh" in rows[0].moving_with(name) else rows[0].leaders.get(name, name)
        if name == leader and _changes_alone(name, rows):
            found[name] = "cells" if name == "mesh" and _is_refined(rows) else name
    return found


def swept_plots(rows: Sequence[Row], quantities: Sequence[str]) -> dict[str, list[Panel]]:
    """The plots, by names such as ``iterations against degree``."""
    run = [row for row in rows if row.status not in ("not_run", "pending")]
    return {
        f"{result} against {x}": against_panels(cases, x, result)
        for name, x in _swept_axes(run).items()
        if (cases := _sweeping(name, x, run))
        for result in _results_for(name, cases, quantities)
    }


def time_plots(rows: Sequence[Row], quantities: Sequence[str]) -> dict[str, list[Panel]]:
    """The plots of the quantities that have a series in time, by names such as ``average against time``."""
    names = [name for name in quantities if rows[0].times and f"{name}_history" in rows[0].values]
    return {f"{name} against time": against_panels(rows, "time", name) for name in names}


def method_panels(rows: Sequence[Row], results: str = "") -> list[Panel]:
    """Each result in a list such as ``iterations,seconds``, with a line for each labelled method."""
    if not is_labelled(rows):
        return []
    axes = {name: x for name, x in _swept_axes(rows).items() if name != "label"}
    # The axis with the most values is x. On equal terms, sizes and numbers are better than the names of meshes.
    counts = {x: (len({row.label(name) for row in rows}), x != "mesh") for name, x in axes.items()}
    x = max(counts, key=counts.__getitem__, default="label")
    chosen = [
        y for y in map(str.strip, results.split(",") if results else compared_results(rows)) if y not in SIZES
    ]
    return [panel for y in chosen for panel in against_panels(rows, x, y, None if x == "label" else "label")]
