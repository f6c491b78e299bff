"""The page's filters: a menu for each swept parameter, and the attributes by which CSS hides what they rule out."""

from collections.abc import Iterable, Mapping, Sequence

from hhobench.report.cases.rows import Row, in_order, varied_in
from hhobench.report.tables.table import Table
from hhobench.report.text import printable

Attributes = dict[str, str]
_MAX_OPTIONS = 500


class Filters:
    """An element with ``data-f2="0 3"`` is hidden if the third menu is set to any other than those two options."""

    def __init__(self, rows: Sequence[Row]) -> None:
        values = {
            name: [printable(label) for (label,) in in_order((row.key([name]) for row in rows), [name])]
            for name in varied_in(rows)
        }
        self.menus = {name: texts for name, texts in values.items() if len(texts) <= _MAX_OPTIONS}
        self._places = {name: {text: at for at, text in enumerate(self.menus[name])} for name in self.menus}

    def _attributes(self, cases: Iterable[Mapping[str, str]]) -> Attributes:
        """For an element that shows these cases. A menu that they do not name leaves it alone."""
        cases, found = list(cases), {}
        for number, (name, places) in enumerate(self._places.items()):
            chosen = {places.get(case[name], -1) for case in cases if name in case}
            if chosen and -1 not in chosen:
                found[f"data-f{number}"] = " ".join(map(str, sorted(chosen)))
        return found

    def of_cases(self, rows: Iterable[Row]) -> Attributes:
        return self._attributes({name: printable(row.label(name)) for name in self.menus} for row in rows)

    def of_rows(self, table: Table, first: int, last: int) -> Attributes:
        table = table.unabridged or table
        rows = table.rows[first:last]
        return self._attributes(
            {key: entry.text for key, entry in zip(table.keys, row, strict=False)} for row in rows
        )

    def of_column(self, table: Table, column: Sequence[str]) -> Attributes:
        return self._attributes([dict(zip(table.tiers, column, strict=True))])
