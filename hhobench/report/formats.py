"""Writing a table as CSV or Markdown. Users' text is escaped, so that it is never read as formulas or markup."""

import csv
import io
import re
from collections.abc import Sequence

from hhobench.report.table import Entry, Table


def csv_field(entry: Entry) -> str:
    if entry.value is not None:
        return repr(entry.value).removesuffix(".0")
    # A spreadsheet would read text that starts with one of these characters as a formula.
    return f"'{entry.text}" if entry.text.lstrip().startswith(("=", "+", "-", "@")) else entry.text


def to_csv(table: Table) -> str:
    """Numbers keep all their digits, and the published counts have columns of their own."""
    headings = [*table.keys]
    for column in table.columns:
        pairs = zip(table.tiers, column, strict=True)
        headings.append(" ".join(f"{tier}={heading}" if tier else heading for tier, heading in pairs))
    paired = [at for at in range(len(headings)) if any(row[at].published is not None for row in table.rows)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(
        csv_field(Entry(name)) for name in (*headings, *(f"published {headings[at]}" for at in paired))
    )
    writer.writerows([*map(csv_field, row), *(row[at].published for at in paired)] for row in table.rows)
    return text.getvalue()


def markdown_text(text: str) -> str:
    # A colon is escaped only where it could start an emoji or a link, so `voronoi:20` stays as it is.
    return re.sub(r"[\\`*_\[\]<>|&~$#@]|:(?=[A-Za-z/+-])", r"\\\g<0>", text)


def _markdown_entry(entry: Entry) -> str:
    text = markdown_text(entry.text)
    text = f"**{text}**" if entry.mark in ("best", "differs") else text
    return text if entry.published is None else f"{text} ({entry.published})"


def to_markdown(table: Table) -> str:
    """Markdown allows only one line of headings, so any further lines become the first rows, in bold."""

    def line(entries: Sequence[str]) -> str:
        return f"| {' | '.join(entries)} |"

    lines: list[str] = []
    for keys, spans in table.heading_lines():
        headings = [*keys, *(text for heading, width in spans for text in (heading, *[""] * (width - 1)))]
        bold = "**" * bool(lines)
        lines.append(line([text and f"{bold}{markdown_text(text)}{bold}" for text in headings]))
    lines.insert(
        1, line(["---"] * len(table.keys) + ["--:" if right else "---" for right in table.numeric()])
    )
    lines += [line([_markdown_entry(entry) for entry in row]) for row in table.rows]
    parts = [f"### {markdown_text(table.title)}", markdown_text(table.note), "\n".join(lines)]
    return "\n\n".join(filter(None, parts)) + "\n"
