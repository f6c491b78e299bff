"""Sharing curves out among panels, and giving each its style."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from hhobench.report.cases.rows import briefly, evenly, grouped, in_order, varied
from hhobench.report.plots.axes import AxesSpec, Curve, draw_curves, slant_height
from hhobench.report.plots.panels import COLOURS, Panel
from hhobench.store.records import Label

_MARKERS = "os^DvPX<>*"
_DASHES = ("-", "--", ":", "-.", (0, (6, 2)), (0, (1, 2.5)), (0, (4, 1, 1, 1, 1, 1)))
# The parameters that are shown by colour in preference to others. The last ones become panels first.
_COLOUR_PRIORITY = ("label", "solver", "method", "tau", "preset", "agglomeration", "smoother", "tag")
_PANEL_PRIORITY = ("family", "mesh", "degree")
# A panel with more curves than the first number is split by a parameter. None ever has more than the second.
_CROWDED, MAX_CURVES = 8, len(COLOURS)
_LIMITED = "Open markers: the solver, round-off or quadrature limits the error"


def _key(curve: Curve, names: Sequence[str]) -> tuple[Label, ...]:
    return tuple(curve.labels[name] for name in names)


def _groups(curves: Sequence[Curve], names: Sequence[str]) -> list[list[Curve]]:
    groups = grouped(curves, lambda curve: _key(curve, names))
    return [groups[key] for key in in_order(groups, names)]


def _by_colour_priority(names: Sequence[str]) -> list[str]:
    known = (*_COLOUR_PRIORITY, *names)
    return sorted(names, key=lambda name: (name in _PANEL_PRIORITY, known.index(name)))


def _panel_names(curves: Sequence[Curve], lines: Sequence[str] | None, panels: Sequence[str]) -> list[str]:
    """The labels that tell panels apart: those asked for, and as many more as keep the panels readable."""
    rest = [name for name in varied([curve.labels for curve in curves]) if name not in panels]
    if lines is not None:
        return [*panels, *(name for name in rest if name not in lines)]
    chosen = list(panels)

    def largest(names: Sequence[str]) -> int:
        return max(map(len, _groups(curves, names)))

    first = [name for name in _PANEL_PRIORITY if name in rest]
    for name in dict.fromkeys([*first, *_by_colour_priority(rest)[::-1]]):
        if 1 < largest([*chosen, name]) < largest(chosen) > _CROWDED:
            chosen.append(name)
    # A label that is the same throughout each panel belongs in the titles.
    count = len(_groups(curves, chosen))
    return chosen + [
        name for name in rest if name not in chosen and len(_groups(curves, [*chosen, name])) == count
    ]


def line_style(colour: int, stroke: int | None, spec: AxesSpec) -> dict[str, Any]:
    """The options of a line. Without a ``stroke``, markers and dashes follow the colour.

    That tells lines apart in grey, and where they coincide.
    """
    shape = colour if stroke is None else stroke
    dash = _DASHES[shape % len(_DASHES)]
    return {
        "color": COLOURS[colour],
        "linestyle": "none" if spec.categories else dash,
        "marker": _MARKERS[shape] if spec.markers else "",
        "markersize": 3.8,
        "linewidth": 1.1,
    }


def colours_for(places: Sequence[int]) -> Sequence[int]:
    """If each line is another labelled method, it has that method's colour, which is the same in every plot."""
    return places if len(set(places)) == len(places) and max(places) < len(COLOURS) else range(len(places))


def _ranks(curves: Sequence[Curve], names: Sequence[str]) -> dict[tuple[Label, ...], int]:
    return {key: at for at, key in enumerate(in_order((_key(curve, names) for curve in curves), names))}


def _styles(
    curves: Sequence[Curve], names: Sequence[str], spec: AxesSpec
) -> dict[Any, dict[str, Any]] | None:
    """A style for each combination of labels: a colour by the first, and a stroke by the rest. None if too many."""
    colours, strokes, both = _ranks(curves, names[:1]), _ranks(curves, names[1:]), _ranks(curves, names)
    if len(strokes) > 1 and len(colours) <= len(COLOURS) and len(strokes) <= 4 and len(both) > 4:
        return {key: line_style(colours[key[:1]], strokes[key[1:]], spec) for key in both}
    if len(both) > len(COLOURS):
        return None
    places = {_key(curve, names): curve.rows[0].place for curve in curves}
    chosen = colours_for([places[key] for key in both])
    return {key: line_style(at, None, spec) for key, at in zip(both, chosen, strict=True)}


def _panel(title: str, curves: Sequence[Curve], names: Sequence[str], styles: Any, spec: AxesSpec) -> Panel:
    texts, remarks = [], list(spec.remarks)
    for curve in curves:
        text, definitions = briefly(names, curve.rows, curve.labels)
        texts.append(": ".join(filter(None, [text, curve.remark])))
        remarks += definitions
    options = [styles[_key(curve, names)] for curve in curves]
    if any(any(curve.limited) for curve in curves):
        fitted = any(curve.order is not None for curve in curves)
        remarks.append(_LIMITED + (", so no order is fitted to them." if fitted else "."))
    return Panel(
        title,
        partial(draw_curves, curves, texts, options, spec),
        {text: style for text, style in zip(texts, options, strict=True) if text},
        [row for curve in curves for row in curve.rows],
        {*curves[0].labels, *spec.shown},
        remarks,
        sum(curve.left_out for curve in curves),
        below=slant_height(spec),
    )


def curve_panels(
    curves: Sequence[Curve], spec: AxesSpec, lines: Sequence[str] | None = None, panels: Sequence[str] = ()
) -> list[Panel]:
    """Every curve is drawn once, and has its own entry in a legend.

    ``lines`` and ``panels`` name labels. If ``lines`` is given, all other labels that vary become panels.
    """
    values = [value for curve in curves for value in curve.y if math.isfinite(value)]
    if not values:
        return []
    if spec.y_scale != "linear":  # Counts, times and errors have one range, so that panels can be compared.
        spec = spec._replace(y_range=(min(values), max(values)))
    apart = _panel_names(curves, lines, panels)
    names = [name for name in varied([curve.labels for curve in curves]) if name not in apart]
    names = _by_colour_priority(names) if lines is None else [name for name in lines if name in names]
    first = curves[0].rows[0]
    if lines is None:  # Axes that move together stay together, at the place of the last.
        places = {name: at for at, name in enumerate(names)}
        names.sort(key=lambda name: (max(places.get(n, 0) for n in first.moving_with(name)), name != "mesh"))
    # If all curves share their mesh or family, the titles say so.
    context = [
        name for name in ("family", "mesh") if name in curves[0].labels and name not in (*apart, *names)
    ]
    styles, found = _styles(curves, names, spec), []
    for group in _groups(curves, apart):
        members = [curve for same in _groups(group, names) for curve in same]
        cases = [row for curve in group for row in curve.rows]
        title, definitions = briefly(context + apart, cases, group[0].labels)
        own = spec._replace(remarks=[*spec.remarks, *definitions])
        for which, part in evenly(members, MAX_CURVES).items():
            found.append(
                _panel((title + which).strip(), part, names, styles or _styles(part, names, spec), own)
            )
    return found
