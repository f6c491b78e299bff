"""The plots of a sweep. Each takes its Dataset, or a selection from it, and returns a matplotlib figure.

``width`` is "column" (85 mm), "page" (175 mm), a length such as "120mm", or a number of inches. By default one
panel gets a column and several get a page. ``note=False`` leaves out the note below the panels, which states the
resolved settings that differ between the cases, the peers' versions, and the points that are flagged or missing.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import xarray as xr
from matplotlib.figure import Figure

from hhobench.errors import InputError
from hhobench.report.cases.dataset import rows_of
from hhobench.report.plots.against import Names, against_panels
from hhobench.report.plots.figure import Width
from hhobench.report.plots.panels import Panel, compose
from hhobench.report.plots.phases import phase_panels
from hhobench.report.plots.profile import profile_panels
from hhobench.report.plots.scaling import efficiency_panels, speed_up_panels
from hhobench.report.plots.standard import (
    convergence_panels,
    error_time_panels,
    residual_panels,
    theory_panels,
    throughput_panels,
)
from hhobench.report.plots.swept import method_panels


class Kind(NamedTuple):
    panels: Callable[..., list[Panel]]  # from the cases, and the name of a result if `takes_result`
    needs: str
    takes_result: bool = False


_TWO_COUNTS = "converged cases on two numbers of ranks, with a core for each rank"
KINDS = {
    "methods": Kind(method_panels, "blocks that have a label, and a converged case", True),
    "residuals": Kind(residual_panels, "a case that was solved by iterating"),
    "convergence": Kind(convergence_panels, "errors on two meshes of one family", True),
    "phases": Kind(phase_panels, "a converged case"),
    "throughput": Kind(throughput_panels, "converged cases on two meshes of one family"),
    "error-against-time": Kind(
        error_time_panels, "errors on two meshes of one family, or from two solvers or methods", True
    ),
    "theory": Kind(
        theory_panels, "diagnostics = true on two meshes of one family, or with two numbers of levels"
    ),
    "profile": Kind(profile_panels, "two solvers, or two settings of one, on the same problem", True),
    "speed-up": Kind(speed_up_panels, _TWO_COUNTS),
    "efficiency": Kind(efficiency_panels, _TWO_COUNTS),
}


def figure_of(panels: Sequence[Panel], needs: str, width: Width, note: bool) -> Figure:
    if not panels:
        raise InputError(f"There is nothing to plot: this needs {needs}.")
    return compose(panels, width, note)


def _plot_kind(kind: str, results: xr.Dataset, width: Width, note: bool, *result: str) -> Figure:
    return figure_of(KINDS[kind].panels(rows_of(results), *result), KINDS[kind].needs, width, note)


def plot(
    results: xr.Dataset,
    x: str,
    y: str,
    *,
    lines: Names = None,
    panels: Names = None,
    x_scale: str | None = None,
    y_scale: str | None = None,
    width: Width = None,
    note: bool = True,
) -> Figure:
    """Plot the result ``y`` against ``x``, which is a parameter, a constant, or a result such as ``h`` or ``dofs``.

    ``lines`` and ``panels`` each name one or more parameters. Nothing is averaged: given ``lines``, every other
    parameter that varies makes panels, and without it they make lines for as long as a panel stays readable.
    A part of a result is named as in ``seconds:solve`` or ``boundary_flux:top``. A scale is "log" or "linear".
    With ``x="time"``, each case in time gets a curve, and ``y`` names a series, with or without ``_history``.
    """
    found = against_panels(rows_of(results), x, y, lines, panels, x_scale, y_scale)
    return figure_of(found, f"a converged case that has {y}", width, note)


def plot_residuals(results: xr.Dataset, *, width: Width = None, note: bool = True) -> Figure:
    """Plot the relative residual at each iteration."""
    return _plot_kind("residuals", results, width, note)


def plot_convergence(
    results: xr.Dataset, error: str = "error_l2", *, width: Width = None, note: bool = True
) -> Figure:
    """Plot an error against h, with the fitted orders and their slope triangles."""
    return _plot_kind("convergence", results, width, note, error)


def plot_phases(results: xr.Dataset, *, width: Width = None, note: bool = True) -> Figure:
    """Plot the time of each phase as stacked bars."""
    return _plot_kind("phases", results, width, note)


def plot_throughput(results: xr.Dataset, *, width: Width = None, note: bool = True) -> Figure:
    """Plot unknowns per second of set-up and solve against the number of unknowns."""
    return _plot_kind("throughput", results, width, note)


def plot_error_against_time(
    results: xr.Dataset, error: str = "error_l2", *, width: Width = None, note: bool = True
) -> Figure:
    """Plot an error against the total time of assembly, set-up and solve."""
    return _plot_kind("error-against-time", results, width, note, error)


def plot_theory(results: xr.Dataset, *, width: Width = None, note: bool = True) -> Figure:
    """Plot the constants of the convergence theory against h and against the number of levels."""
    return _plot_kind("theory", results, width, note)


def plot_profile(
    results: xr.Dataset, cost: str = "seconds", *, width: Width = None, note: bool = True
) -> Figure:
    """Plot the solvers' performance profile: the share of the problems that each solves within τ times the best."""
    return _plot_kind("profile", results, width, note, cost)
