"""Writing a report's tables and figures as separate files."""

import io
import re
import warnings
from collections.abc import Collection, Iterator, Sequence

from matplotlib import rc_context
from matplotlib.figure import Figure

from hhobench.report.contents import Report
from hhobench.report.formats import to_csv, to_markdown
from hhobench.report.latex import to_latex
from hhobench.report.panels import compose

_TABLE_WRITERS = {"csv": to_csv, "md": to_markdown, "tex": to_latex}
FORMATS = (*_TABLE_WRITERS, "svg", "pdf")
# Dates are left out, so that the same results give the same bytes.
_METADATA = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


def figure_bytes(figure: Figure, form: str, dpi: int = 150, live_text: bool = False) -> bytes:
    """Render a figure. With ``live_text``, an SVG uses the viewer's fonts, which cover more alphabets."""
    content = io.BytesIO()
    fonts = "none" if live_text else "path"
    with (
        rc_context({"svg.fonttype": fonts, "svg.hashsalt": "hhobench", "pdf.fonttype": 42}),
        warnings.catch_warnings(),
    ):
        if live_text:
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(content, format=form, dpi=dpi, metadata=_METADATA[form])
    return content.getvalue()


def exported(reports: Sequence[Report], forms: Collection[str]) -> Iterator[tuple[str, bytes]]:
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

    drawn = [form for form in forms if form not in _TABLE_WRITERS]
    for report in reports:
        for table in (*report.troubles, *(table for section in report.sections for table in section.tables)):
            name = stem(report, table.name)
            yield from (
                (f"{name}.{form}", _TABLE_WRITERS[form](table).encode())
                for form in forms
                if form in _TABLE_WRITERS
            )
        for section in report.sections if drawn else ():
            figures = [(f"plot-{name}", compose(panels)) for name, panels in section.plots.items() if panels]
            figures += [(f"hierarchy-{each.title}", each.figure) for each in section.pictures if each.figure]
            for name, figure in figures:
                name = stem(report, name)
                yield from ((f"{name}.{form}", figure_bytes(figure, form)) for form in drawn)
