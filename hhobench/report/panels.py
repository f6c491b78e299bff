"""Drawing curves in panels, with their styles and legends.

A panel is one set of axes. The HTML page shows each panel as its own image, and `compose` arranges several in
one figure.
"""

import math
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator

from hhobench.report.rows import describe, grouped, in_order, printable, varied
from hhobench.store.records import Label

# Okabe and Ito's colour-blind-safe palette, and three more colours.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"),
    *("#7b3294", "#8c6d31", "#999999"),
)
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_STROKES = (
    ("-", "o"),
    ("--", "s"),
    (":", "^"),
    ("-.", "D"),
    ((0, (6, 2)), "v"),
    ((0, (1, 3)), "P"),
    ("-", "X"),
)
# The parameters that are shown by colour in preference to others, in order of priority.
_COLOUR_PRIORITY = (
    "solver",
    "method",
    "tau",
    "preset",
    "agglomeration",
    "smoother",
    "diffusion",
    "family",
    "mesh",
    "degree",
)
_WIDTH, _HEIGHT, _LEGEND_LINE = 4.8, 3.3, 0.16  # inches
_MAX_NAMED, _MAX_CURVES = 10, 200
Labels = Mapping[str, Label]


class Panel(NamedTuple):
    title: str
    draw: Callable[[Axes], None]
    height: float = _HEIGHT


class Curve(NamedTuple):
    panel: str
    labels: Labels
    x: Sequence[float]
    y: Sequence[float]
    remark: str = ""  # for the legend


class AxesSpec(NamedTuple):
    """The titles and scales of a panel's axes."""

    x: str
    y: str
    x_scale: str = "log"  # or "count": linear, with integer ticks
    y_scale: str = "log"  # or "linear", which starts at zero
    markers: bool = True


def shortened(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[: width // 2]}…{text[1 - width // 2 :]}"


def compose(panels: Sequence[Panel]) -> Figure:
    """Arrange panels in one figure. It is made without pyplot, so it needs no display and no closing."""
    columns = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3
    heights = [
        max(panel.height for panel in panels[at : at + columns]) for at in range(0, len(panels), columns)
    ]
    figure = Figure(figsize=(_WIDTH * columns, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for at, panel in enumerate(panels):
        axes = figure.add_subplot(grid[divmod(at, columns)])
        axes.set_title(textwrap.fill(shortened(printable(panel.title), 120), 48), fontsize=10, **AS_TEXT)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8, which="both")
        panel.draw(axes)
    return figure


def _legend_columns(texts: Sequence[str]) -> int:
    return max(1, min(len(texts), 4, 66 // (max(map(len, texts), default=0) + 8)))


def add_legend(axes: Axes, entries: Sequence[tuple[Any, str]], title: str = "", columns: int = 0) -> None:
    """Put the legend below the axes, where it hides no data."""
    texts = [shortened(text, 64) for _, text in entries]
    legend = axes.legend(
        [handle for handle, _ in entries],
        ["."] * len(entries),  # Matplotlib may drop a label that starts with an underscore.
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4,
        ncols=columns or _legend_columns(texts),
        fontsize=8,
        title=shortened(title, 70) or None,
        title_fontsize=8,
        frameon=False,
        handlelength=1 if columns else 2.6,
        columnspacing=1,
        labelspacing=0.35,
    )
    for shown, text in zip(legend.get_texts(), texts, strict=True):
        shown.set(text=text, **AS_TEXT)


class _Styles:
    """Assigns colours to the leading parameters and line styles to the next, consistently over a plot's panels."""

    def __init__(self, panels: Sequence[Sequence[Curve]]) -> None:
        self.labels = [curve.labels for curves in panels for curve in curves]
        names = list(dict.fromkeys(name for curves in panels for name in varied([c.labels for c in curves])))
        names.sort(
            key=lambda name: (
                _COLOUR_PRIORITY.index(name) if name in _COLOUR_PRIORITY else len(_COLOUR_PRIORITY)
            )
        )
        self.names = names
        self.coloured = self._leading(names[:-1] or names, 6)
        while len(self.coloured) > 1 and len(self._ranks(names[len(self.coloured) - 1 :])) <= 4:
            self.coloured = self.coloured[:-1]
        self.stroked = self._leading(names[len(self.coloured) :], 4)
        self.colours, self.strokes = self._ranks(self.coloured), self._ranks(self.stroked)

    def _ranks(self, names: Sequence[str]) -> dict[tuple[Label, ...], int]:
        keys = in_order((tuple(labels[name] for name in names) for labels in self.labels), names)
        return {key: rank for rank, key in enumerate(keys)}

    def _leading(self, names: Sequence[str], most: int) -> Sequence[str]:
        count = max((n for n in range(2, len(names) + 1) if len(self._ranks(names[:n])) <= most), default=1)
        return names[:count]

    def ranks(self, labels: Labels) -> tuple[int, int]:
        colour, stroke = (tuple(labels[name] for name in names) for names in (self.coloured, self.stroked))
        return self.colours[colour], self.strokes[stroke]

    def line_options(self, colour: int | None, stroke: int | None, markers: bool) -> dict[str, Any]:
        if not self.stroked and colour is not None:
            stroke = colour // len(COLOURS)
        line, marker = _STROKES[(stroke or 0) % len(_STROKES)]
        return {
            "color": "0.3" if colour is None else COLOURS[colour % len(COLOURS)],
            "linestyle": line,
            "marker": marker if markers and stroke is not None else "",
            "markersize": 4,
            "linewidth": 1.2,
        }

    def legend(self, curves: Sequence[Curve], markers: bool) -> tuple[list[tuple[dict[str, Any], str]], str]:
        """The legend's entries and title: an entry for each curve if they are few, else for each colour and style."""
        ranks, names = [self.ranks(curve.labels) for curve in curves], varied([c.labels for c in curves])
        styles = {tuple(self.line_options(*rank, markers).values()) for rank in ranks}
        if len(styles) == len(curves) <= _MAX_NAMED:
            entries = []
            for rank, curve in sorted(zip(ranks, curves, strict=True), key=lambda pair: pair[0]):
                text = ": ".join(filter(None, [describe(curve.labels, self.names), curve.remark]))
                entries += [(self.line_options(*rank, markers), text)] * bool(text)
            return entries, ""
        colours = {colour: curve.labels for (colour, _), curve in zip(ranks, curves, strict=True)}
        strokes = {stroke: curve.labels for (_, stroke), curve in zip(ranks, curves, strict=True)}
        entries = [
            (self.line_options(at, None, markers), describe(colours[at], self.coloured))
            for at in sorted(colours)[: 2 * len(COLOURS)]
        ]
        for at in sorted(strokes)[: len(_STROKES)] if self.stroked else ():
            entries.append((self.line_options(None, at, markers), describe(strokes[at], self.stroked)))
        alike = [name for name in names if name not in (*self.coloured, *self.stroked)]
        alike += self.coloured if len({at % len(COLOURS) for at in colours}) < len(colours) else []
        alike += self.stroked if len({at % len(_STROKES) for at in strokes}) < len(strokes) else []
        return entries, f"Curves that look alike differ in {', '.join(alike)}" if alike else ""


def _log_ticks(low: float, high: float) -> Locator:
    """Ticks for a logarithmic axis. On a short one, matplotlib's default gives one label or overlapping labels."""
    if high < 2.5 * low:
        return MaxNLocator(4)
    steps = (1,) if high > 200 * low else (1, 2, 5) if high > 8 * low else (1, 2, 3, 5, 7)
    return LogLocator(subs=steps, numticks=9)


def _plain_tick(value: float, _position: int) -> str:
    return f"{value:g}" if 1e-3 <= value < 1e4 else re.sub(r"\.?0*e\+?(-?)0?", r"e\1", f"{value:.4e}")


def _draw(curves: Sequence[Curve], spec: AxesSpec, styles: _Styles, axes: Axes) -> None:
    for curve in curves:
        options = styles.line_options(*styles.ranks(curve.labels), spec.markers or len(curve.x) == 1)
        axes.plot(curve.x, curve.y, label=describe(curve.labels, styles.names), **options)
    axes.set(xscale=spec.x_scale.replace("count", "linear"), yscale=spec.y_scale)
    if spec.x_scale == "count":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=8))
    if spec.y_scale == "linear":
        axes.set_ylim(min(0, axes.dataLim.y0), 1.08 * axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1)
    elif (spare := 10 * axes.get_ylim()[0] / axes.get_ylim()[1]) > 1:
        # Show at least one decade, or noise would look like a trend.
        axes.set_ylim(axes.get_ylim()[0] / spare**0.5, axes.get_ylim()[1] * spare**0.5)
    for axis, title in ((axes.xaxis, spec.x), (axes.yaxis, spec.y)):
        axis.set_label_text(title, fontsize=9)
        if axis.get_scale() == "log":
            axis.set_ticks([], minor=True)
            axis.set_major_locator(_log_ticks(*axis.get_view_interval()))
            axis.set_major_formatter(FuncFormatter(_plain_tick))
    axes.grid(color="0.92")
    entries, title = styles.legend(curves, spec.markers)
    if entries:
        add_legend(axes, [(Line2D([], [], **options), text) for options, text in entries], title)


def curve_panels(curves: Sequence[Curve], spec: AxesSpec) -> list[Panel]:
    groups = grouped(curves, lambda curve: curve.panel)
    styles, panels = _Styles(list(groups.values())), []
    for title, members in groups.items():
        shown = members[:: math.ceil(len(members) / _MAX_CURVES)]
        entries, remark = styles.legend(shown, spec.markers)
        lines = math.ceil(len(entries) / _legend_columns([text for _, text in entries])) + bool(remark)
        count = f" ({len(shown)} of {len(members):,} curves)" * (len(shown) < len(members))
        panels.append(
            Panel(title + count, partial(_draw, shown, spec, styles), _HEIGHT + _LEGEND_LINE * lines)
        )
    return panels
