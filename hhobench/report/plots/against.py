"""Any result against any parameter, against another result, or against time."""

import math
from collections.abc import Sequence

import numpy as np

from hhobench.errors import InputError, suggest
from hhobench.parameters import PARAMETERS
from hhobench.report.cases.adaptive import fitted_rate, is_adapted
from hhobench.report.cases.measures import Measure, measure, measures, series_in_time, variable
from hhobench.report.cases.methods import by_method, hidden_in
from hhobench.report.cases.orders import ERRORS, fitted_order, limits
from hhobench.report.cases.rows import (
    FAILURES,
    SOLVER_PARAMETERS,
    Row,
    briefly,
    case_names,
    evenly,
    grouped,
    in_order,
    varied_in,
)
from hhobench.report.cases.settings import extra_note, timing_caveat
from hhobench.report.plots.axes import AxesSpec, Curve
from hhobench.report.plots.curves import curve_panels
from hhobench.report.plots.panels import Panel
from hhobench.report.text import enumerated, in_words, printable
from hhobench.store.records import Label

Names = str | Sequence[str] | None
_MAX_CATEGORIES = 12  # on one axis; more go into further panels
_MAX_MARKERS = 25  # on a curve in time; more would hide the line
_WIDE_RANGE = 50  # Values that span this factor get a logarithmic axis.


def _curve(labels: dict[str, Label], rows: list[Row], x: Measure, y: Measure, along_mesh: bool) -> Curve:
    """A case without a converged result leaves a gap, since its numbers are not comparable with the others."""
    left_out = sum(not row.converged for row in rows)
    placed = [row for row in rows if math.isfinite(x.of(row))]
    placed.sort(key=lambda row: (row.number("cells") if along_mesh else 0, x.of(row)))
    values = [y.of(row) if row.converged else math.nan for row in placed]
    curve = Curve(labels, [*map(x.of, placed)], values, rows, left_out=left_out)
    if left_out == len(rows):
        return curve._replace(remark="no result")
    solved = [row for row in placed if row.converged]
    error = next((each.name for each in (y, x) if each.name in ERRORS), None)
    if x.name == "dofs" and y.name in (*ERRORS, "error_estimate") and "refinements" in varied_in(solved):
        curve = with_rate(curve, solved, y.name)
    if error is None or not solved:
        return curve
    # Only cases of one degree on refined meshes make a series, in which an error can be seen to stall.
    is_series = along_mesh and len({row.key(["degree", "method"]) for row in solved}) == 1
    is_series = is_series and not any(map(is_adapted, solved))
    solved.sort(key=lambda row: -row.number("h"))
    causes = limits(solved, error) if is_series else [limits([row], error)[0] for row in solved]
    limited = {row for row, cause in zip(solved, causes, strict=True) if cause}
    curve = curve._replace(limited=[row in limited for row in placed])
    return with_order(curve, solved, error) if is_series and x.name == "h" else curve


def with_order(curve: Curve, series: Sequence[Row], error: str) -> Curve:
    order = fitted_order(series, error)
    return curve._replace(order=order, remark="no order" if math.isnan(order) else f"order {order:.2f}")


def with_rate(curve: Curve, rounds: Sequence[Row], error: str) -> Curve:
    rate = fitted_rate(rounds, error)
    return curve._replace(remark="" if math.isnan(rate) else f"rate {rate:.2f}")


def curves_along(rows: Sequence[Row], x: Measure, y: Measure, along: str, least: int = 1) -> list[Curve]:
    """A curve through each set of cases that differ only in ``along``, if it has ``least`` cases that were run."""
    rows = [
        row for row in rows if row.status != "not_run" and (not row.converged or math.isfinite(y.of(row)))
    ]
    if not rows:
        return []
    moving = {along} | rows[0].moving_with(along) - {"label"}  # No curve joins two methods.
    # Against a size, only the meshes of one family are joined.
    along_mesh = "mesh" in moving and x.name not in rows[0].labels
    names = ["family"] * along_mesh + [name for name in case_names(rows) if name not in moving]
    return [
        _curve(dict(zip(names, key, strict=True)), members, x, y, along_mesh)
        for key, members in grouped(rows, lambda row: row.key(names)).items()
        if len(members) >= least
    ]


def _parameter_axis(name: str, rows: Sequence[Row]) -> tuple[Measure, list[str], list[str]]:
    """A parameter as a number. If some of its values are not numbers, each has a place, and they are listed too.

    Long ones are listed by their letters, which the last list defines.
    """
    title = "degree k" if name == "degree" else in_words(name)
    labels = [label for (label,) in in_order((row.key([name]) for row in rows), [name])]
    if not any(isinstance(label, str | bool) for label in labels):
        scale = "log" * (name == "time_steps")  # so that an order in time is a slope
        return Measure(name, title, lambda row: float(row.label(name)), scale), [], []
    places = {label: at for at, label in enumerate(labels)}
    cases, texts, notes = grouped(rows, lambda row: row.label(name)), [], []
    for label in labels:
        text, definitions = briefly([name], cases[label])
        texts.append(text if definitions else printable(label))
        notes += definitions
    return Measure(name, title, lambda row: places[row.label(name)], "linear"), texts, notes


def _scale(axis: str, given: str | None, shown: Measure, values: Sequence[float]) -> str:
    if given not in (None, "log", "linear"):
        raise InputError(f"{axis}_scale must be 'log' or 'linear', not {given!r}.")
    positive = [value for value in values if value > 0]
    if given == "log" and len(positive) < len(values):
        raise InputError(f"A logarithmic {axis} axis cannot show {shown.name} = {min(values):g}.")
    if given:
        return "zero" if (given, shown.scale, axis) == ("linear", "zero", "y") else given
    spread = max(positive) / min(positive) if positive else 1
    if shown.scale == "linear" or not positive or min(values) < 0:
        return "linear"
    if spread >= _WIDE_RANGE or shown.scale == "log":
        return "log" if len(positive) == len(values) else "symlog"
    return "zero" if (shown.scale, axis) == ("zero", "y") else "linear"


def axes_for(
    curves: Sequence[Curve], x: Measure, y: Measure, x_scale: str | None = None, y_scale: str | None = None
) -> AxesSpec:
    points = [
        point for curve in curves for point in zip(curve.x, curve.y, strict=True) if math.isfinite(point[1])
    ]
    rows = [row for curve in curves for row in curve.rows]
    remarks = [timing_caveat(rows) * (x.is_time or y.is_time), extra_note(rows) * bool(x.extra or y.extra)]
    return AxesSpec(
        x.title,
        y.title,
        _scale("x", x_scale, x, [point[0] for point in points]),
        _scale("y", y_scale, y, [point[1] for point in points]),
        shown=[x.name.removeprefix("used_")],
        remarks=remarks,
    )


def _listed(given: Names) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def _names(what: str, given: Names, row: Row, known: Sequence[str]) -> list[str] | None:
    """The labels that the user chose, with those that move together with them."""
    if given is None:
        return None
    chosen = _listed(given)
    for name in chosen:
        if name not in known:
            raise InputError(f"{what}: {name!r} is not a parameter of these results. {suggest(name, known)}")
    return list(
        dict.fromkeys([*chosen, *(n for name in chosen for n in known if n in row.moving_with(name))])
    )


def _along(x: str, rows: Sequence[Row], taken: Sequence[str]) -> str:
    """The parameter that changes along a curve."""
    if x in rows[0].labels:
        return x
    free = [name for name in varied_in(rows) if name not in taken]
    return next(
        (name for name in (x.removeprefix("used_"), "refinements", "mesh", *free) if name in free), ""
    )


def _ties(along: str, rows: Sequence[Row]) -> list[str]:
    """A sentence for each axis that changes along the curves too."""
    notes, moving = [], rows[0].moving_with(along) - {along, "label"}
    for name in (name for name in varied_in(rows) if name in moving):
        values = [
            printable(key[1]) for key in in_order((row.key([along, name]) for row in rows), [along, name])
        ]
        notes.append(f"With {in_words(along)}, {in_words(name)} takes the values {enumerated(values)}.")
    return notes


def _layout(
    x: str, lines: Names, panels: Names, first: Row, by_tag: bool
) -> tuple[list[str] | None, list[str]]:
    """The labels that the user chose for lines, and for panels."""
    known = [*first.labels, "family", *["tag"] * by_tag]
    by_line, by_panel = _names("lines", lines, first, known), _names("panels", panels, first, known) or []
    for name in (*(by_line or ()), *by_panel):
        if name == x or (name in by_panel and name in (by_line or ())):
            raise InputError(
                f"{name} can be only one of x, lines and panels, as can the axes that move with it."
            )
    return by_line, by_panel


def _time_panels(
    rows: Sequence[Row], y: str, lines: Names, panels: Names, x_scale: str | None, y_scale: str | None
) -> list[Panel]:
    """A curve for each case in time, through the times that it has."""
    ordinate, series = series_in_time(y, rows)
    by_line, by_panel = _layout("time", lines, panels, rows[0], "" not in series)
    names, times = [*by_panel, *(by_line or ()), *case_names(rows)], np.array(rows[0].times)
    curves = []
    for tag, table in series.items():
        for row, values in zip(rows, table, strict=True):
            labels = {name: row.label(name) for name in names if name != "tag"} | (
                {"tag": tag} if tag else {}
            )
            # A logarithmic axis has no place for t = 0.
            has = np.isfinite(values) & ((times > 0) | (x_scale != "log"))
            if row.converged and has.any():
                curves.append(Curve(labels, times[has].tolist(), values[has].tolist(), [row]))
            elif row.status in (*FAILURES, "pending") and row.parameter("end_time") != "default":
                curves.append(Curve(labels, [], [], [row], "no result", left_out=1))
    if not (drawn := [curve for curve in curves if curve.x]):
        return []
    ends, counts = [curve.x[-1] for curve in drawn], [len(curve.x) for curve in drawn]
    # On one linear axis, a short run would vanish beside a long one.
    is_wide = x_scale != "log" and max(ends) >= _WIDE_RANGE * min(ends)
    if is_wide and "end_time" in names and "end_time" not in (*by_panel, *(by_line or ())):
        by_panel.append("end_time")
    spec = axes_for(curves, variable("time")._replace(scale="linear"), ordinate, x_scale, y_scale)
    markers = max(counts) <= _MAX_MARKERS or min(counts) == 1
    return curve_panels(curves, spec._replace(markers=markers), by_line, by_panel)


def against_panels(
    rows: Sequence[Row],
    x: str,
    y: str,
    lines: Names = None,
    panels: Names = None,
    x_scale: str | None = None,
    y_scale: str | None = None,
) -> list[Panel]:
    """See `hhobench.plot`."""
    if not rows:
        return []
    if asked := {x, *_listed(lines), *_listed(panels)} & set(SOLVER_PARAMETERS).union(hidden_in(rows)):
        rows = by_method(rows, keep=asked)
    first = rows[0]
    if y in first.given and y not in first.values:
        raise InputError(f"y must be a result, such as iterations, and {y!r} is a parameter. Give it as x.")
    if x in PARAMETERS and x not in first.labels:
        raise InputError(
            f"The pipeline does not set {x}. It sweeps {enumerated(varied_in(rows)) or 'nothing'}."
        )
    if x == "time" and first.times:
        return _time_panels(rows, y, lines, panels, x_scale, y_scale)
    if x == "time" and x not in (*first.labels, *first.values):
        raise InputError("The results have no series in time. That needs a solved case with an end_time.")
    ordinates = measures(y, rows)
    by_line, by_panel = _layout(x, lines, panels, first, "" not in ordinates)
    if x in first.labels:
        if x not in (*PARAMETERS, "threads"):  # A constant that a block lacks does not apply to its cases.
            rows = [row for row in rows if row.label(x) != "default"]
        abscissa, categories, notes = _parameter_axis(x, rows)
    else:
        abscissa, categories, notes = measure(x, rows), [], []
    if categories and x_scale == "log":
        raise InputError(f"A logarithmic x axis needs numbers, and {x} has other values.")
    if len(categories) > _MAX_CATEGORIES:
        parts = evenly(range(len(categories)), _MAX_CATEGORIES).values()
        cases = ([row for row in rows if abscissa.of(row) in part] for part in parts)
        return [
            each for part in cases for each in against_panels(part, x, y, lines, panels, x_scale, y_scale)
        ]
    along = _along(x, rows, [*(by_line or ()), *by_panel])
    curves = []
    for tag, ordinate in ordinates.items():
        for curve in curves_along(rows, abscissa, ordinate, along):
            chosen = {name: curve.rows[0].label(name) for name in (*by_panel, *(by_line or ()))}
            if "family" in chosen and len({row.family for row in curve.rows}) > 1:
                raise InputError(
                    "For lines or panels by family, take x = 'h', 'cells' or 'dofs', not the mesh."
                )
            curves.append(curve._replace(labels={**chosen, **curve.labels, **({"tag": tag} if tag else {})}))
    # A tag that only some meshes have may have fewer cases, and so fewer labels that tell them apart.
    names = dict.fromkeys(name for curve in curves for name in curve.labels)
    curves = [
        curve._replace(labels={name: curve.labels.get(name, curve.rows[0].label(name)) for name in names})
        for curve in curves
    ]
    spec = axes_for(curves, abscissa, ordinate, x_scale, y_scale)
    shown = [*spec.shown, *first.moving_with(along)]
    remarks = [*spec.remarks, *_ties(along, rows), *notes]
    spec = spec._replace(categories=categories, shown=shown, remarks=remarks)
    if by_line is not None and "family" not in (*by_line, *by_panel) and "mesh" in by_line:
        by_line.append("family")
    return curve_panels(curves, spec, by_line, by_panel)
