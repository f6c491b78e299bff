"""The panels of parallel scaling: speed-up and efficiency against the number of ranks."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from hhobench.report.cases.rows import Row
from hhobench.report.cases.scaling import DEFINITION, SOLVER, WHOLE, gains, ranks_of, studies
from hhobench.report.cases.settings import timed_alone
from hhobench.report.plots.axes import AxesSpec, Curve
from hhobench.report.plots.curves import curve_panels
from hhobench.report.plots.panels import Panel

_IDEAL: dict[str, Any] = {"color": "0.6", "linewidth": 0.8, "linestyle": "-", "zorder": 0}


def _draw_with_ideal(panel: Panel, is_efficiency: bool, axes: Axes) -> None:
    counts = sorted(set(map(ranks_of, panel.rows)))
    axes.plot(counts, [1 if is_efficiency else count / counts[0] for count in counts], **_IDEAL)
    panel.draw(axes)
    ticks = counts[:: math.ceil(len(counts) / 8)]
    axes.set_xticks(ticks, list(map(str, ticks)))
    axes.set_xticks([], minor=True)


def _panels(rows: Sequence[Row], is_efficiency: bool) -> list[Panel]:
    curves = []
    for study in studies(rows):
        for part in (WHOLE, SOLVER):
            found = zip(study.rows, gains(study, part), strict=True)
            if len(points := {row: gain[is_efficiency] for row, gain in found if gain[0] > 0}) > 1:
                labels = {**study.labels, "fewest ranks": ranks_of(study.rows[0])}
                labels["label"] = f"{labels.pop('scaling')} scaling, {part}"
                curves.append(Curve(labels, [*map(ranks_of, points)], [*points.values()], [*points]))
    remarks = [DEFINITION] + ["The cases were not timed alone."] * (not timed_alone(rows))
    title, scale = ("efficiency", "zero") if is_efficiency else ("speed-up", "log")
    spec = AxesSpec("ranks", title, y_scale=scale, shown=["ranks"], remarks=remarks)
    # The ideal speed-up depends on the number of ranks that a study starts from.
    starts = {curve.labels["fewest ranks"] for curve in curves}
    return [
        panel._replace(
            draw=partial(_draw_with_ideal, panel, is_efficiency), legend={**panel.legend, "ideal": _IDEAL}
        )
        for panel in curve_panels(curves, spec, panels=["label", *["fewest ranks"] * (len(starts) > 1)])
    ]


def speed_up_panels(rows: Sequence[Row]) -> list[Panel]:
    return _panels(rows, False)


def efficiency_panels(rows: Sequence[Row]) -> list[Panel]:
    return _panels(rows, True)
