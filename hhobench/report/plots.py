"""The plots of a sweep. Each takes its Dataset, or a selection from it, and returns a matplotlib figure."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hhobench.errors import InputError, suggest
from hhobench.report.orders import ERRORS, fitted_order, refinements
from hhobench.report.panels import (
    AS_TEXT,
    COLOURS,
    AxesSpec,
    Curve,
    Panel,
    add_legend,
    compose,
    curve_panels,
    shortened,
)
from hhobench.report.rows import Row, describe, grouped, in_order, rows_of, varied, varied_in
from hhobench.report.tables import DIAGNOSTICS
from hhobench.solvers.result import PHASES

Measure = Callable[[Row], float]
_MAX_BARS = 24
_PLOTTED_CONSTANTS = [name for name in DIAGNOSTICS if not name.startswith(("eigenvalue", "safe"))]


def _curves(rows: Sequence[Row], x: Measure, y: Measure, along: str = "mesh", least: int = 2) -> list[Curve]:
    """One curve through each set of cases that differ only in ``along``, in the panel of their mesh family."""
    usable = [row for row in rows if x(row) > 0 and y(row) > 0]
    names = [name for name in varied_in(usable) if name != along]
    curves = []
    for (family, *key), members in grouped(usable, lambda row: (row.family, *row.key(names))).items():
        members.sort(key=lambda row: (row.number("cells"), x(row)))
        if len(members) >= least:
            labels = dict(zip(names, key, strict=True))
            curves.append(Curve(str(family), labels, [*map(x, members)], [*map(y, members)]))
    return curves


def _facets(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """Group the cases into panels by mesh, or by family if that would give many nearly empty panels."""
    meshes = grouped(rows, lambda row: str(row.label("mesh")))
    crowded = len(meshes) == 1 or len(rows) >= (6 if len(meshes) <= 8 else 12) * len(meshes)
    return meshes if crowded else grouped(rows, lambda row: row.family)


def _converged(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row.converged]


def residual_panels(rows: Sequence[Row]) -> list[Panel]:
    curves = []
    for title, members in _facets(rows).items():
        for row in members:
            history = np.asarray(row.values.get("residual_history", ()), float)
            steps = np.flatnonzero((history > 0) & (history < 1e100))
            if len(steps) > 1:
                remark = "" if row.converged else "not converged"
                curves.append(Curve(title, row.labels, steps.tolist(), history[steps].tolist(), remark))
    return curve_panels(curves, AxesSpec("iteration", "relative residual", "count", markers=False))


def convergence_panels(rows: Sequence[Row], error: str) -> list[Panel]:
    series = refinements(rows)
    names = [name for name in varied([each.labels for each in series]) if name != "family"]
    # Split the panels by degree too if one legend could not list every order.
    crowded = any(
        len(members) > 10 for members in grouped(series, lambda each: each.labels["family"]).values()
    )
    facet = ["family", "degree"] if crowded else ["family"]
    curves = []
    for labels, members in series:
        order = fitted_order(members, error)
        if points := [(row.number("h"), row.number(error)) for row in members if row.number(error) > 0]:
            sizes, errors = zip(*points, strict=True)
            remark = "" if math.isnan(order) else f"order {order:.2f}"
            curves.append(
                Curve(describe(labels, facet), {n: labels[n] for n in names}, sizes, errors, remark)
            )
    return curve_panels(curves, AxesSpec("h, the largest cell diameter", ERRORS[error]))


def throughput_panels(rows: Sequence[Row]) -> list[Panel]:
    def rate(row: Row) -> float:
        return row.number("dofs") / (row.seconds("setup", "solve") or math.nan)

    curves = _curves(_converged(rows), lambda row: row.number("dofs"), rate)
    return curve_panels(curves, AxesSpec("unknowns", "unknowns a second (set-up and solve)"))


def error_time_panels(rows: Sequence[Row], error: str) -> list[Panel]:
    def seconds(row: Row) -> float:
        return row.seconds("assemble", "setup", "solve")

    compared = {"solver", "method"} & set(varied_in(rows))
    curves = _curves(_converged(rows), seconds, lambda row: row.number(error), least=1 if compared else 2)
    return curve_panels(curves, AxesSpec("seconds (assembly, set-up and solve)", ERRORS[error]))


def theory_panels(rows: Sequence[Row]) -> list[Panel]:
    panels = []
    for name in _PLOTTED_CONSTANTS:
        constant = partial(Row.number, name=name)
        for along, x, spec in (
            ("mesh", "h", AxesSpec("h, the largest cell diameter", DIAGNOSTICS[name], "log", "linear")),
            ("levels", "used_levels", AxesSpec("levels", DIAGNOSTICS[name], "count", "linear")),
        ):
            title = f"{DIAGNOSTICS[name].capitalize()}, against {x.removeprefix('used_')}"
            curves = [
                curve._replace(
                    panel=title,
                    labels=({"family": curve.panel} if along == "mesh" else {}) | dict(curve.labels),
                )
                for curve in _curves(rows, partial(Row.number, name=x), constant, along)
            ]
            panels += curve_panels(curves, spec)
    return panels


def _draw_bars(labels: Sequence[str], seconds: np.ndarray, axes: Axes) -> None:
    places, ends = np.arange(len(labels)), seconds.cumsum(axis=1)
    bars = [
        axes.barh(places, seconds[:, at], left=ends[:, at] - seconds[:, at], color=COLOURS[at], label=phase)
        for at, phase in enumerate(PHASES)
    ]
    axes.bar_label(
        bars[-1],
        [f"{total:.3g}" if total < 999 else f"{total:.0f}" for total in ends[:, -1]],
        padding=2,
        fontsize=7,
    )
    axes.set_yticks(places, [shortened(label, 44) for label in labels], fontsize=7, **AS_TEXT)
    axes.set(ylim=(len(labels) - 0.4, -0.6), xlim=(0, 1.2 * ends.max()))
    axes.locator_params(axis="x", nbins=4)
    axes.set_xlabel("seconds", fontsize=9)
    add_legend(axes, list(zip(bars, PHASES, strict=True)), columns=3)


def phase_panels(rows: Sequence[Row]) -> list[Panel]:
    panels = []
    for title, members in _facets([row for row in _converged(rows) if row.seconds("solve") > 0]).items():
        names, merged = varied_in(members) or ["mesh"], []
        while len(names) > 1 and len({row.key(names) for row in members}) > _MAX_BARS:
            merged.append(names.pop(names.index("levels") if "levels" in names else -1))
        groups = grouped(members, partial(Row.key, names=names))
        keys = in_order(groups, names)[: 2 * _MAX_BARS]
        seconds = np.nan_to_num(
            [np.mean([[*map(r.seconds, PHASES)] for r in groups[key]], axis=0) for key in keys]
        )
        labels = [_bar_label(groups[key][0], names) for key in keys]
        title += f" (mean over {', '.join(merged)})" * bool(merged)
        title += f" (first {len(keys)} of {len(groups):,})" * (len(keys) < len(groups))
        panels.append(Panel(title, partial(_draw_bars, labels, seconds), 1.5 + 0.16 * len(keys)))
    return panels


def _bar_label(row: Row, names: Sequence[str]) -> str:
    """Describe a case. A long label is shortened by writing `vertex` for `smoother vertex`, and so on."""
    text = describe(row.labels, names)
    for name in ("smoother", "relaxation", "prolongation", "preset", "agglomeration"):
        text = text.replace(f"{name} {row.label(name)}", str(row.label(name))) if len(names) > 2 else text
    return text


def _figure(panels: Sequence[Panel], need: str) -> Figure:
    if not panels:
        raise InputError(f"There is nothing to plot: this needs {need}.")
    return compose(panels)


def _checked(error: str) -> str:
    if error not in ERRORS:
        raise InputError(f"Unknown error {error!r}. {suggest(error, ERRORS)}")
    return error


def plot_residuals(results: xr.Dataset) -> Figure:
    """Plot the relative residual at each iteration."""
    return _figure(residual_panels(rows_of(results)), "a case that was solved by iterating")


def plot_convergence(results: xr.Dataset, error: str = "error_l2") -> Figure:
    """Plot an error against h, with the fitted orders."""
    return _figure(
        convergence_panels(rows_of(results), _checked(error)), "errors on two meshes of one family"
    )


def plot_phases(results: xr.Dataset) -> Figure:
    """Plot the time of each phase as stacked bars."""
    return _figure(phase_panels(rows_of(results)), "a converged case")


def plot_throughput(results: xr.Dataset) -> Figure:
    """Plot unknowns per second of set-up and solve against the number of unknowns."""
    return _figure(throughput_panels(rows_of(results)), "converged cases on two meshes of one family")


def plot_error_against_time(results: xr.Dataset, error: str = "error_l2") -> Figure:
    """Plot an error against the total time of assembly, set-up and solve."""
    need = "errors on two meshes of one family, or from two solvers or methods"
    return _figure(error_time_panels(rows_of(results), _checked(error)), need)


def plot_theory(results: xr.Dataset) -> Figure:
    """Plot the constants of the convergence theory against h and against the number of levels."""
    need = "diagnostics = true on two meshes of one family, or with two numbers of levels"
    return _figure(theory_panels(rows_of(results)), need)
