"""The time of each phase, as stacked bars."""

from collections.abc import Sequence
from functools import partial
from itertools import chain

import numpy as np
from matplotlib.axes import Axes

from hhobench.report.cases.rows import Row, briefly, evenly, grouped, in_order, varied_in
from hhobench.report.cases.settings import extra_note, timing_caveat
from hhobench.report.plots.figure import AS_TEXT, NOTE_SIZE, TYPE_SIZE, line_count, shortened, wrapped
from hhobench.report.plots.panels import COLOURS, Panel
from hhobench.runtime.arrays import Floats
from hhobench.solvers.result import PHASES

_MAX_BARS = 16
_LEGEND = {
    phase: {"color": colour, "linewidth": 6, "solid_capstyle": "butt"}
    for phase, colour in zip(PHASES, COLOURS, strict=False)
}


def _draw_bars(labels: Sequence[str], seconds: Floats, axes: Axes) -> None:
    places, ends = np.arange(len(labels)), seconds.cumsum(axis=1)
    bars = [
        axes.barh(places, seconds[:, at], left=ends[:, at] - seconds[:, at], color=COLOURS[at], label=phase)
        for at, phase in enumerate(PHASES)
    ]
    totals = [f"{total:.3g}" if total < 999 else f"{total:.0f}" for total in ends[:, -1]]
    axes.bar_label(bars[-1], totals, padding=2, fontsize=NOTE_SIZE)
    axes.set_yticks(places, labels, fontsize=NOTE_SIZE, **AS_TEXT)
    axes.set(ylim=(len(labels) - 0.4, -0.6), xlim=(0, 1.35 * ends.max()))
    axes.locator_params(axis="x", nbins=3)
    axes.set_xlabel("seconds", fontsize=TYPE_SIZE, labelpad=2)


def _panel(
    title: str, remarks: Sequence[str], rows: Sequence[Row], names: Sequence[str], shown: Sequence[str]
) -> Panel:
    texts, definitions = zip(*(briefly(names, [row]) for row in rows), strict=True)
    remarks = [timing_caveat(rows), extra_note(rows), *remarks, *chain(*definitions)]
    labels = [wrapped(shortened(text, 90), 1.6, NOTE_SIZE) for text in texts]
    seconds = np.nan_to_num([[*map(row.seconds, PHASES)] for row in rows])
    height = 0.15 + len(rows) * (0.04 + 0.115 * max(map(line_count, labels)))
    draw = partial(_draw_bars, labels, seconds)
    return Panel(title, draw, _LEGEND, rows, shown, remarks, height=height)


def phase_panels(rows: Sequence[Row]) -> list[Panel]:
    """A bar for each converged case. Crowded panels are split by family, mesh and degree, and then evenly."""
    rows = [row for row in rows if row.converged and row.seconds("solve") > 0]
    apart, panels = ["family"], []
    for name in ("mesh", "degree"):
        if any(len(same) > _MAX_BARS for same in grouped(rows, lambda row: row.key(apart)).values()):
            apart.append(name)
    for members in grouped(rows, lambda row: row.key(apart)).values():
        names = varied_in(members) or ["mesh"]
        cases = {row.key(names): row for row in members}
        ordered = [cases[each] for each in in_order(cases, names)]
        # The titles name what the bars of a panel share, if other panels differ in it.
        shared = [name for name in dict.fromkeys([*apart, "mesh", *varied_in(rows)]) if name not in names]
        title, definitions = briefly(shared, members)
        for which, part in evenly(ordered, _MAX_BARS).items():
            panels.append(_panel(title + which, definitions, part, names, varied_in(rows)))
    return panels
