"""The panels of sequences of adapted meshes: the error with its estimate, and the solver's work."""

from collections.abc import Sequence

from hhobench.report.cases.adaptive import is_adapted, sequences
from hhobench.report.cases.measures import measure
from hhobench.report.cases.rows import Row, grouped
from hhobench.report.plots.against import axes_for, curves_along, with_rate
from hhobench.report.plots.axes import AxesSpec, Curve
from hhobench.report.plots.curves import curve_panels
from hhobench.report.plots.panels import Panel

_SHOWN = {"error_energy": "error", "error_estimate": "estimate"}


def estimate_panels(rows: Sequence[Row]) -> list[Panel]:
    """A colour for each sequence of one problem, and a dashed line for its estimate."""
    curves = []
    for labels, members in sequences(rows):
        for name, word in _SHOWN.items():
            if drawn := [row for row in members if row.number(name) > 0 < row.number("dofs")]:
                sizes, errors = ([row.number(each) for row in drawn] for each in ("dofs", name))
                limited = [bool(row.values.get("errors_limited_by")) for row in drawn]
                curve = Curve({**labels, "energy": word}, sizes, errors, drawn, limited=limited)
                curves.append(with_rate(curve, drawn, name))
    spec = AxesSpec(
        "unknowns N", "energy error, and its estimate", remarks=["A rate s is the fit of N^(−s)."]
    )
    return [
        panel
        for same in grouped(curves, lambda curve: curve.labels["mesh"]).values()
        for panel in curve_panels(same, spec, lines=["degree", "marking", "stabilisation", "energy"])
    ]


def iteration_panels(rows: Sequence[Row]) -> list[Panel]:
    if not any(map(is_adapted, rows)):
        return []
    x, y = measure("dofs", rows), measure("iterations", rows)
    curves = curves_along(rows, x, y, "refinements", least=2)
    return curve_panels(curves, axes_for(curves, x, y), panels=["mesh"])
