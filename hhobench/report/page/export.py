"""Writing a report's tables and figures as separate files."""

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import chain

from matplotlib.figure import Figure

from hhobench.report.page.contents import Report
from hhobench.report.plots.figure import COLUMN, Width, figure_bytes, inches
from hhobench.report.plots.panels import Panel, column_count, compose
from hhobench.report.tables.formats import TABLE_FORMATS, written

FORMATS = (*TABLE_FORMATS, "svg", "pdf")
_PAGE_HEIGHT = 9.5  # inches


def _pages(panels: Sequence[Panel], width: Width) -> Iterator[Figure]:
    """The panels in as many figures as it takes for each to fit on a page."""
    total = inches(width, len(panels))
    columns = column_count(total)
    while panels:
        count = 3 * columns
        while (figure := compose(panels[:count], total)).get_figheight() > _PAGE_HEIGHT and count > columns:
            count -= columns
        panels = panels[count:]
        # A single panel that is left over would otherwise be blown up to the width of the page.
        total = COLUMN if len(panels) == 1 and columns > 1 else total
        yield figure


def exported(
    reports: Sequence[Report], forms: Collection[str], width: Width = None
) -> Iterator[tuple[str, bytes]]:
    """Yield the name and content of each file. Names are safe in a shell, in LaTeX and on any file system."""
    taken: set[str] = set()

    def stem(report: Report, name: str) -> str:
        parts = (re.sub("[^a-z0-9]+", "-", text.lower())[:60].strip("-") for text in (report.name, name))
        first = found = "-".join(filter(None, parts))
        count = 1
        while found in taken:
            count += 1
            found = f"{first}-{count}"
        taken.add(found)
        return found

    drawn = [form for form in forms if form not in TABLE_FORMATS]
    for report in reports:
        for table in (*report.troubles, *(table for section in report.sections for table in section.tables)):
            name = stem(report, table.name)
            yield from ((f"{name}.{form}", written(table, form, name)) for form in forms if form not in drawn)
        for section in report.sections if drawn else ():
            figures = (
                (f"plot-{name}", figure)
                for name, panels in section.plots.items()
                for figure in _pages(panels, width)
            )
            pictures = [
                (f"{section.picture_name}-{each.title}", each.figure)
                for each in section.pictures
                if each.figure
            ]
            for name, figure in chain(figures, pictures):
                name = stem(report, name)
                yield from ((f"{name}.{form}", figure_bytes(figure, form)) for form in drawn)
