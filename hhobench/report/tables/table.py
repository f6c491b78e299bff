"""The `Table` type, which is independent of the output format."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise
from typing import NamedTuple

from hhobench.report.cases.rows import Row, grouped, long_data
from hhobench.report.cases.settings import differing_settings
from hhobench.report.text import printable, sentences, values_text
from hhobench.store.records import Label

BOLD = ("best", "differs")  # the marks that are set in bold type
WRAPPED = 36  # A longer text is broken into lines.


class Entry(NamedTuple):
    text: str = ""
    value: float | None = None  # the unrounded number, if the entry is one
    published: int | None = None  # the paper's iteration count, shown beside ours
    mark: str = ""  # the highlighting: "best", "differs" (from the paper) or "bad"
    detail: str = ""  # the settings of this case alone, shown in square brackets
    suffix: str = ""  # such as "+2" for extra work, and "†" for a limited answer

    def plain(self) -> str:
        published = "" if self.published is None else f" ({self.published})"
        return self.text + self.suffix + f" [{self.detail}]" * bool(self.detail) + published


def number(value: float, form: str) -> Entry:
    if math.isnan(value):
        return Entry()
    # Write 1234 as 1,234, where three significant digits would give 1.23e+03.
    return Entry(format(value, ",.0f" if form == ".3g" and 999 < value < 1e6 else form), value)


def label_entry(label: Label) -> Entry:
    return Entry(printable(label), None if isinstance(label, str | bool) else label)


def setting_entry(row: Row, name: str) -> Entry:
    return label_entry(row.settings[name]) if name in row.settings else Entry()


def column_name(tiers: Sequence[str], column: Sequence[str]) -> str:
    """A column's headings on one line, such as ``smoother=face levels=2``."""
    return " ".join(f"{tier}={text}" if tier else text for tier, text in zip(tiers, column, strict=True))


@dataclass(frozen=True)
class Table:
    """Column headings may have several lines, called tiers: one for each parameter that varies across."""

    name: str  # of its exported file
    title: str
    keys: Sequence[str]  # the headings of the first columns, which identify a row
    columns: Sequence[tuple[str, ...]]  # the headings of the other columns, with one entry for each tier
    rows: Sequence[Sequence[Entry]]
    tiers: Sequence[str] = ("",)  # the parameter of each tier, or "" for plain headings
    note: str = ""
    # Resolved settings: those of each row, which are the rows' last entries, and those of each column.
    row_settings: Sequence[str] = ()
    column_settings: Mapping[str, Sequence[str]] = field(default_factory=dict)
    # Further columns for CSV, which has no brackets, no second line of headings, and no words among numbers.
    csv_columns: Mapping[str, Sequence[Entry]] = field(default_factory=dict)
    # See `abridged`. CSV and the page's filters need each parameter's own column.
    unabridged: "Table | None" = None

    def abridged(self, cases: Sequence[Row]) -> "Table":
        """The table with one column of letters in place of long data, which the note then defines."""
        keys = [{key: entry.text for key, entry in zip(self.keys, row, strict=False)} for row in self.rows]
        if not (long := max((long_data(each, cases[0]) for each in keys), key=len, default=[])):
            return self
        meant = grouped(
            dict.fromkeys(case.data for case in cases),
            lambda data: tuple(printable(label) for name, label in data.labels if name in long),
        )
        used = [meant.get(tuple(each[name] for name in long), []) for each in keys]
        if not all(used):  # A constant has the name of some other column.
            return self
        kept = [at for at, key in enumerate(self.keys) if key not in long]
        place = min(map(self.keys.index, long))
        names = [self.keys[at] for at in kept]
        names.insert(place, "data")
        rows = [[*(row[at] for at in kept), *row[len(self.keys) :]] for row in self.rows]
        for row, same in zip(rows, used, strict=True):
            row.insert(place, Entry(values_text(data.letter for data in same)))
        note = sentences(self.note, *dict.fromkeys(data.definition for same in used for data in same))
        return replace(self, keys=names, rows=rows, note=note, unabridged=self)

    def spans(self, tier: int) -> list[tuple[str, int]]:
        """Each heading of a tier, and how many columns it covers."""
        runs = groupby(self.columns, lambda column: column[: tier + 1])
        return [(start[-1], len(list(members))) for start, members in runs]

    def heading_lines(self) -> list[tuple[list[str], list[tuple[str, int]]]]:
        """For each line of headings, the texts above the key columns and the `spans` above the others.

        There is a line for each tier and each of `column_settings`, and then a line that names the keys.
        """
        last = [(f"{name} used", 1) for name in self.row_settings]
        named = {name: self.spans(at) for at, name in enumerate(self.tiers)}
        # Plain headings, and the labels of methods, need no name beside them.
        plain = self.tiers[-1] in ("", "label")
        bottom = named.pop(self.tiers[-1]) if plain else [("", 1)] * len(self.columns)
        for name, texts in self.column_settings.items():
            named[f"{name} used"] = [(text, len(list(run))) for text, run in groupby(texts)]
        lines = [
            ([""] * (len(self.keys) - 1) + [f"{name}:" * (name != "label")], spans + [("", 1)] * len(last))
            for name, spans in named.items()
        ]
        return [*lines, (list(self.keys), bottom + last)]

    def heading_rows(self) -> list[list[str]]:
        """The `heading_lines`, for formats in which a heading cannot span columns."""
        return [
            [*keys, *(text for heading, width in spans for text in (heading, *[""] * (width - 1)))]
            for keys, spans in self.heading_lines()
        ]

    def widths(self) -> list[int]:
        """About how many characters each column needs, with its padding. Headings and long texts wrap."""
        headings = [max(map(len, text.split()), default=0) for text in self.heading_rows()[-1]]
        lengths = ([len(entry.plain()) for entry in row] for row in self.rows)
        return [min(max(column), WRAPPED) + 2 for column in zip(headings, *lengths, strict=True)]

    def pieces(self, width: int) -> list["Table"]:
        """The table cut between its top headings, into pieces of about ``width`` characters. Each has the keys."""
        widths, keys = self.widths(), len(self.keys)
        if not keys or sum(widths) <= width:
            return [self]
        room, starts, end = max(width - sum(widths[:keys]), width // 3), [0], 0
        for _, count in self.spans(0) + [("", 1)] * len(self.row_settings):
            if end > starts[-1] and sum(widths[keys + starts[-1] : keys + end + count]) > room:
                starts.append(end)
            end += count
        settings = [*[""] * len(self.columns), *self.row_settings]
        return [
            replace(
                self,
                columns=self.columns[first:last],
                rows=[[*row[:keys], *row[keys + first : keys + last]] for row in self.rows],
                row_settings=[name for name in settings[first:last] if name],
                column_settings={name: texts[first:last] for name, texts in self.column_settings.items()},
            )
            for first, last in pairwise([*starts, end])
        ]

    def group_starts(self) -> set[int]:
        """The rows that get a rule above them: where the first of several keys changes, unless most rows would."""
        starts = {at for at in range(1, len(self.rows)) if self.rows[at][0] != self.rows[at - 1][0]}
        return starts if len(self.keys) > 1 and 2 * len(starts) < len(self.rows) else set()

    def detail_length(self) -> int:
        return max((len(entry.detail) for row in self.rows for entry in row), default=0) + 1

    def numeric(self) -> list[bool]:
        """For each column after the keys, whether it holds numbers and so is right-aligned."""
        end = len(self.keys) + len(self.columns)
        return [
            bool(self.tiers[0] and at < end) or any(row[at].value is not None for row in self.rows)
            for at in range(len(self.keys), end + len(self.row_settings))
        ]


def listing(
    name: str,
    title: str,
    keys: Sequence[str],
    labels: Sequence[Sequence[Label]],
    columns: Mapping[str, Sequence[Entry]],
    note: str = "",
    cases: Sequence[Row] = (),
) -> Table:
    """Build a table with one line of headings. Empty columns are left out.

    ``cases`` has the case of each row, and adds a column for each resolved setting in which they differ.
    """
    filled = {text: entries for text, entries in columns.items() if any(entry.text for entry in entries)}
    settings = [each for each in differing_settings(cases, keys) if f"{each} used" not in filled]
    used = [[setting_entry(case, each) for case in cases] for each in settings]
    lines = zip(labels, *filled.values(), *used, strict=True)
    rows = [[*map(label_entry, key), *rest] for key, *rest in lines]
    return Table(name, title, keys, [(text,) for text in filled], rows, note=note, row_settings=settings)
