"""Writing a table as CSV, Markdown or plain text. Users' text is escaped, so it is never read as markup or formulas."""

import csv
import io
import re
import textwrap
from collections.abc import Sequence

from hhobench.report.tables.latex import to_latex
from hhobench.report.tables.table import BOLD, Entry, Table, column_name
from hhobench.report.text import aligned

TABLE_FORMATS = ("csv", "md", "tex")


def csv_field(entry: Entry) -> str:
    if entry.value is not None:
        return repr(entry.value).removesuffix(".0")
    # A spreadsheet would read text that starts with one of these characters as a formula.
    return f"'{entry.text}" if entry.text.lstrip().startswith(("=", "+", "-", "@")) else entry.text


def _labels(entries: Sequence[Entry]) -> Sequence[Entry]:
    """Among numbers, the label of a value that was not given is left empty."""
    if {entry.text for entry in entries if entry.value is None} == {"default"} and len(set(entries)) > 1:
        return [Entry() if entry.value is None else entry for entry in entries]
    return entries


def to_csv(table: Table) -> str:
    """Numbers keep all their digits. Statuses, settings and published counts have columns of their own."""
    table = table.unabridged or table
    entries = iter(zip(*table.rows, strict=True))
    keys = [(name, _labels(next(entries, ()))) for name in table.keys]
    results, published = [], []
    for column, numeric in zip(table.columns, table.numeric(), strict=False):
        name, found = column_name(table.tiers, column), next(entries, ())
        results.append((name, [Entry() if numeric and entry.value is None else entry for entry in found]))
        if any(entry.published is not None for entry in found):
            published.append((f"published {name}", [Entry(value=entry.published) for entry in found]))
    settings = [(f"used_{name}", next(entries, ())) for name in table.row_settings]
    columns = [*keys, *results, *published, *settings, *table.csv_columns.items()]
    text = io.StringIO()
    lines = zip(*([Entry(name), *column] for name, column in columns), strict=True)
    csv.writer(text, lineterminator="\n").writerows(map(csv_field, line) for line in lines)
    return text.getvalue()


def markdown_text(text: str) -> str:
    # A colon is escaped only where it could start an emoji or a link, so `voronoi:20` stays as it is.
    return re.sub(r"[\\`*_\[\]<>|&~$#@]|:(?=[A-Za-z/+-])", r"\\\g<0>", text)


def _markdown_entry(entry: Entry) -> str:
    text = markdown_text(entry.text)
    text = f"**{text}**" if entry.mark in BOLD else text
    return text + markdown_text(entry._replace(text="").plain())


def to_markdown(table: Table) -> str:
    """Markdown allows only one line of headings, so any further lines become the first rows, in bold."""

    def line(entries: Sequence[str]) -> str:
        return f"| {' | '.join(entries)} |"

    lines: list[str] = []
    for headings in table.heading_rows():
        bold = "**" * bool(lines)
        lines.append(line([text and f"{bold}{markdown_text(text)}{bold}" for text in headings]))
    lines.insert(1, line(["---"] * len(table.keys) + ["--:" if at else "---" for at in table.numeric()]))
    lines += [line([_markdown_entry(entry) for entry in row]) for row in table.rows]
    parts = [f"### {markdown_text(table.title)}", markdown_text(table.note), "\n".join(lines)]
    return "\n\n".join(filter(None, parts)) + "\n"


def to_text(table: Table, most: int = 250) -> str:
    """For a terminal, where a star stands for bold type. A table of over ``most`` rows shows only its start."""
    shown = table.rows if len(table.rows) <= most else table.rows[:20]
    body = [["*" * (entry.mark in BOLD) + entry.plain() for entry in row] for row in shown]
    *above, header = table.heading_rows()
    lines = [aligned(header, body, [False] * len(table.keys) + table.numeric(), above)]
    if len(shown) < len(table.rows):
        lines.append(f"... and {len(table.rows) - len(shown):,} more rows, which 'hhobench report' shows")
    note = table.note.replace("in bold", "starred")
    return "\n".join([*filter(None, [table.title]), *lines, *textwrap.wrap(note, 110)])


def written(table: Table, form: str, name: str) -> bytes:
    """The content of a file in one of the `TABLE_FORMATS`. LaTeX refers to the table by ``name``."""
    text = to_latex(table, name) if form == "tex" else to_csv(table) if form == "csv" else to_markdown(table)
    return text.encode()
