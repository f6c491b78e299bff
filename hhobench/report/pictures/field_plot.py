"""Pictures of a solution's fields: the whole domain in 2D, and slices in 3D.

Each pixel is evaluated on its own, so a picture shows the polynomials and the jumps between cells of any shape.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from hhobench.equations.quantities import field_components
from hhobench.errors import InputError, suggest
from hhobench.report.pictures.views import (
    AXES,
    Slices,
    View,
    deformed_view,
    listed,
    parse_deformed,
    parse_slices,
    sample_view,
    visible_factor,
)
from hhobench.report.plots.axes import set_log_ticks
from hhobench.report.plots.figure import AS_TEXT, NOTE_SIZE, TYPE_SIZE, Width, inches, new_figure, wrapped
from hhobench.report.plots.panels import column_count
from hhobench.runtime.arrays import Floats
from hhobench.solvers.result import Result

_TITLES = {"von_mises": "von Mises stress", "strain_energy": "strain energy density", "lame_mu": "μ"}
_ARROWS = 200
_SHORTEST_BAR, _LEAST_HEIGHT = 1.0, 2.2  # inches; the second is of a picture with its labels
_GREATEST_HEIGHT = 3.4
_LOG_RANGE = 1e-4  # Logarithmic colours are linear below this share of a field that is not positive.


class _Picture(NamedTuple):
    title: str
    values: list[Floats]  # for each view, (rows, columns)
    arrows: str = ""  # the vector field whose direction is shown


def check_colour_scale(scale: str | None) -> None:
    if scale not in (None, "linear", "log"):
        raise InputError(f"The colour scale must be linear or log, not {scale!r}.")


def _picture(name: str, views: Sequence[View], dimension: int) -> _Picture:
    known = field_components({field: values.ndim - 2 for field, values in views[0].fields.items()}, dimension)
    if name == "error" and name not in known:
        raise InputError("There is no error to draw: that needs an exact solution, given as `solution`.")
    if name not in known:
        raise InputError(f"The solution has no field {name!r}. {suggest(name, known)}")
    field, index = known[name]
    title = _TITLES.get(field, field)
    arrays = [view.fields[field] for view in views]
    if index or arrays[0].ndim == 2:
        title += f", {name.rpartition('_')[2]} component" * bool(index)
        return _Picture(title, [np.moveaxis(array, (0, 1), (-2, -1))[index] for array in arrays])
    sizes = [np.hypot.reduce(array.reshape(*array.shape[:2], -1), axis=2) for array in arrays]
    if arrays[0].ndim == 3:
        return _Picture(f"{title}, magnitude", sizes, "" if field == "error" else field)
    return _Picture(f"{title}, Frobenius norm", sizes)


def _finite(picture: _Picture) -> Floats:
    return np.concatenate([values[np.isfinite(values)] for values in picture.values])


def _colours(values: Floats, is_solution: bool, scale: str | None) -> tuple[str, Normalize]:
    """White at zero if the sign changes. By default, logarithmic for a positive field that spans over two decades."""
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    if high - low <= 1e-9 * abs(high):
        spread = 0.1 * abs(high) or 1.0
        return "viridis", Normalize(low - spread, high + spread)
    # Quantiles, so that an overshoot in a few cells does not decide the colours.
    least, most = np.quantile(values, (0.02, 0.98)) if len(values) else (low, high)
    palette, largest = "viridis", max(-low, high)
    if min(-least, most) > 0.05 * (most - least):
        palette, low, high = "RdBu_r", -largest, largest
    if low > 0 and (scale == "log" or (scale is None and not is_solution and most > 100 * least)):
        return palette, LogNorm(low, high)
    if scale == "log":
        return palette, SymLogNorm(10 ** math.ceil(math.log10(_LOG_RANGE * largest)), vmin=low, vmax=high)
    return palette, Normalize(low, high)


def _add_arrows(axes: Axes, view: View, field: str) -> None:
    """Arrows along the field's part in the plane. The longest tenth are cut to the spacing."""
    vectors, (left, right, bottom, top) = view.fields[field], view.extent
    rows, columns = vectors.shape[:2]
    step = round(math.sqrt(rows * columns / _ARROWS))
    down, across = np.arange(step // 2, rows, step), np.arange(step // 2, columns, step)
    sampled = vectors[down][:, across][..., list(view.across)]
    # As a share of the axes' width, so that directions stay right when the domain is stretched.
    arrows = sampled * [1 / (right - left), view.shape / (top - bottom)]
    lengths = np.hypot(*np.moveaxis(arrows, 2, 0))
    in_plane = np.hypot.reduce(sampled, axis=2)
    shown = in_plane > 1e-3 * np.nanmax(np.abs(vectors), initial=0)
    if shown.any():
        x, y = np.meshgrid(
            left + (across + 0.5) / columns * (right - left), bottom + (down + 0.5) / rows * (top - bottom)
        )
        arrows = arrows[shown] / np.maximum(lengths[shown], np.quantile(lengths[shown], 0.9))[:, None]
        style: dict[str, Any] = {"color": "white", "edgecolor": "0.2", "linewidth": 0.15, "pivot": "middle"}
        axes.quiver(
            x[shown], y[shown], *arrows.T, scale=1.15 * columns / step, width=0.1 * step / columns, **style
        )


def _draw(axes: Axes, view: View, values: Floats, colours: tuple[str, Normalize]) -> AxesImage | QuadMesh:
    image: AxesImage | QuadMesh
    if view.corners is None:
        image = axes.imshow(
            values, *colours, aspect="auto", interpolation="none", origin="lower", extent=view.extent
        )
    else:
        x, y = np.moveaxis(view.corners, 2, 0)
        image = axes.pcolormesh(x, y, values, cmap=colours[0], norm=colours[1], rasterized=True)
        axes.axis(view.extent)
    if len(view.edges):
        lines = LineCollection(list(view.edges), colors="0.15", linewidths=0.2, alpha=0.5)
        axes.add_collection(lines, autolim=False)
    axes.set_box_aspect(view.shape)
    axes.locator_params(nbins=3, steps=(1, 2, 5, 10))
    # A short side has room for few labels.
    if not 1 / 12 < view.shape < 3:
        ticks = view.extent[2:] if view.shape < 1 else view.extent[:2]
        short = axes.yaxis if view.shape < 1 else axes.xaxis
        short.set_ticks([sum(ticks) / 2], [f"{ticks[0]:.4g} to {ticks[1]:.4g}"])
    axes.tick_params(labelsize=NOTE_SIZE, length=2, pad=2)
    for axis, coordinate in zip((axes.xaxis, axes.yaxis), view.across, strict=True):
        axis.set_label_text(AXES[coordinate], fontsize=TYPE_SIZE)
        axis.labelpad = 1
        axis.get_offset_text().set_fontsize(NOTE_SIZE)
    return image


def _add_colour_bar(
    figure: Figure, axes: Axes, image: AxesImage | QuadMesh, width: float, height: float
) -> None:
    """``width`` and ``height`` are about those of the axes, in inches."""
    wide, tall = 0.11 / width, max(_SHORTEST_BAR / height, 1)
    bar = figure.colorbar(image, cax=axes.inset_axes((1 + 0.8 * wide, 0.5 - tall / 2, wide, tall)))
    if isinstance(image.norm, LogNorm):
        set_log_ticks(bar.ax.yaxis)
    elif not isinstance(image.norm, SymLogNorm):
        bar.locator = MaxNLocator(5, steps=(1, 2, 5, 10))
        bar.ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-2, 4), useMathText=True)
        bar.ax.yaxis.set_offset_position("left")
        bar.ax.yaxis.get_offset_text().set_fontsize(NOTE_SIZE)
    bar.ax.tick_params(labelsize=NOTE_SIZE, length=2, pad=2)


def _default_pictures(views: Sequence[View], dimension: int) -> tuple[list[_Picture], list[str]]:
    """A picture of each field that varies, and a sentence for each that does not. A flow gets just two."""
    pictures, sentences = list[_Picture](), []
    names = [name for name in views[0].fields if name != "strain_energy"]
    for name in ("velocity", "pressure") if {"velocity", "pressure"} <= set(names) else names:
        picture = _picture(name, views, dimension)
        values = np.concatenate(
            [view.fields[name][np.isfinite(at)] for view, at in zip(views, picture.values, strict=True)]
        )
        if pictures and len(values) and (values == values[0]).all():
            shown = np.array2string(values[0], separator=", ", formatter={"float": "{:.4g}".format})
            sentences.append(
                f"{picture.title.partition(',')[0]} = {' '.join(shown.split())} at every point shown."
            )
        else:
            pictures.append(picture)
    return pictures, sentences


def plot_solution(
    result: Result,
    fields: str | Sequence[str] | None = None,
    *,
    slices: Slices = None,
    colour_scale: str | None = None,
    deformed: bool | float = False,
    width: Width = None,
) -> Figure:
    """Draw the solution, its error and the coefficients: over the domain in 2D, and on ``slices`` in 3D.

    ``fields`` names keys of ``result.solution.fields``, or components such as ``flux_x``.
    ``slices`` is as ``["z=0.1", "y"]``, where an axis alone is the middle; by default the three middle planes.
    ``colour_scale`` is ``linear`` or ``log``. ``deformed`` moves each point by this many times its displacement, or
    if it is True by a multiple that shows.
    """
    result = getattr(result, "result", result)  # The function from a system of `hho` has its result.
    solution = getattr(result, "solution", None)
    if not isinstance(result, Result) or solution is None:
        raise InputError(
            "Give a result of solve that holds a solution. One that failed, or a sweep's, has none."
        )
    if slices and solution.mesh.dimension == 2:
        raise InputError("slices are for a 3D mesh, and this one is 2D.")
    check_colour_scale(colour_scale)
    factor, d = parse_deformed(deformed), solution.mesh.dimension
    planes = parse_slices(slices) if solution.mesh.dimension == 3 else [(2, None)]
    views = [sample_view(solution, *plane) for plane in planes]
    if fields:
        pictures, sentences = [_picture(name, views, d) for name in listed(fields)], list[str]()
    else:
        pictures, sentences = _default_pictures(views, d)
    sentences += filter(None, (view.sentence_on_scale for view in views))
    if factor := visible_factor(views) if factor is None else factor:
        views = [deformed_view(view, solution, factor) for view in views]
        sentences.append(f"Deformed by {factor:g} times the displacement{' in each plane' * (d == 3)}.")
    if result.status != "converged":
        sentences.insert(0, "The solver did not converge.")

    count = len(pictures) * len(views)
    total = inches(width, count)
    most = column_count(total)
    columns = min(count, 3 if most == 2 and (len(views) % 3 == 0 or count == 3 or count > 4) else most)
    columns = len(views) if 1 < len(views) < columns else columns
    if len(views) == 1:  # Pictures of a flat domain would be too small side by side.
        columns = min(columns, math.ceil(total * views[0].shape / _LEAST_HEIGHT))
    # The slices of a field share their colours, so a row of them needs only one bar.
    one_bar = columns == len(views)
    inner = (total - 0.55 * (1 if one_bar else columns)) / columns - 0.45
    shapes = [view.shape for _ in pictures for view in views]
    heights = [
        np.clip(inner * max(shapes[at : at + columns]), _SHORTEST_BAR - 0.3, _GREATEST_HEIGHT)
        for at in range(0, count, columns)
    ]
    figure = new_figure(total, sum(heights) + 0.62 * len(heights), " ".join(sentences))
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    solution_name = next(iter(views[0].fields))
    for row, picture in enumerate(pictures):
        colours = _colours(_finite(picture), picture.title.partition(",")[0] == solution_name, colour_scale)
        for at, (view, values) in enumerate(zip(views, picture.values, strict=True)):
            axes = figure.add_subplot(grid[divmod(row * len(views) + at, columns)])
            title = " at ".join(filter(None, [picture.title, view.title]))
            axes.set_title(wrapped(title, inner + 0.5), fontsize=TYPE_SIZE, pad=4, **AS_TEXT)
            image = _draw(axes, view, values, colours)
            if picture.arrows and view.corners is None:
                _add_arrows(axes, view, picture.arrows)
            if not one_bar or at == columns - 1:
                height = min(inner * view.shape, _GREATEST_HEIGHT)
                _add_colour_bar(figure, axes, image, height / view.shape, height)
    return figure
