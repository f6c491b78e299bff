"""Tables laid out as in Badia and Manyer: a row for each mesh and degree, a column for each method or setting."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from hhobench.report.cases.measures import SIZES, Measure, compared_results, measure, measures
from hhobench.report.cases.methods import contests, determines, is_labelled
from hhobench.report.cases.orders import ERRORS, limits
from hhobench.report.cases.published import TOLERANCES, published_for
from hhobench.report.cases.ranking import rank
from hhobench.report.cases.rows import (
    FAILURES,
    SOLVER_PARAMETERS,
    Row,
    case_names,
    describe,
    grouped,
    in_order,
    varied_in,
)
from hhobench.report.cases.settings import (
    decides,
    differing_settings,
    limited_note,
    solver_versions,
    timing_caveat,
)
from hhobench.report.tables.table import Entry, Table, column_name, label_entry, number, setting_entry
from hhobench.report.text import enumerated, printable, sentences

_MAX_COLUMNS, _MAX_TIERS, _MAX_ROWS_TOGETHER = 24, 3, 24
_STATUS_WORDS = {"not_converged": "n.c.", "failed": "failed", "not_run": "–", "pending": "to do"}
_STATUS_NOTES = {"n.c.": "n.c. is not converged.", "–": "A dash is a case that cannot be run."}


def _column_parameters(rows: Sequence[Row]) -> list[str]:
    # An axis that moves with the mesh would give a table with only its diagonal filled.
    names = [name for name in varied_in(rows) if name not in rows[0].moving_with("mesh")]
    chosen: list[str] = []
    for name in (name for name in SOLVER_PARAMETERS if name in names):
        if len(chosen) < _MAX_TIERS and len({row.key([*chosen, name]) for row in rows}) <= _MAX_COLUMNS:
            chosen.append(name)
    return chosen or [name for name in ("method", "tau") if name in names] or ["degree"] * ("degree" in names)


def _parts(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """Split the cases by mesh family, unless they all fit in one small table with few gaps."""
    across = _column_parameters(rows)
    down = [name for name in varied_in(rows) if name not in across]
    height, width = (len({row.key(names) for row in rows}) for names in (down, across))
    if height <= _MAX_ROWS_TOGETHER and width <= 12 and 2 * len(rows) > height * width:
        return {"": list(rows)}
    return grouped(rows, lambda row: row.family)


def _entries(rows: Sequence[Row], result: Measure) -> dict[Row, Entry]:
    """Each converged case's result. Any other case shows its status, so that no number is mistaken for a result."""
    ranking = rank(rows, result) if result.is_time else None
    won = {row for each in ranking.contestants for row in each.won} if ranking else set()
    entries = {}
    for row in rows:
        if row.converged:
            extra = f"+{number(result.extra_of(row), result.form).text}" if result.extra_of(row) else ""
            suffix = extra + "†" * (row.limited and result.name not in SIZES)
            suffix += "‡" * (row.factorised and result.name not in SIZES)
            suffix += "§" * (result.name in ERRORS and any(limits([row], result.name)))
            entry = number(result.of(row), result.form)._replace(mark="best" * (row in won), suffix=suffix)
        else:
            entry = Entry(_STATUS_WORDS[row.status], mark="bad" * (row.status in FAILURES))
        if result.name == "iterations" and (paper := published_for(row)):
            entry = entry._replace(published=paper.iterations, mark="differs" * (paper.matches is False))
        entries[row] = entry._replace(text=entry.text or "no count" * (result.name == "iterations"))
    return entries


def _note(rows: Sequence[Row], entries: Collection[Entry]) -> str:
    texts = {entry.text for entry in entries}
    notes = [text for word, text in _STATUS_NOTES.items() if word in texts]
    if any(entry.mark == "best" for entry in entries):
        notes.append("The fastest on each problem is in bold.")
    if any(entry.published is not None for entry in entries):
        notes += ["The published count is in brackets, and ours is in bold if it does not match.", TOLERANCES]
    if any(entry.suffix.startswith("+") for entry in entries):
        notes.append("After + is the further work that a right answer needed.")
    if any("§" in entry.suffix for entry in entries):
        notes.append("§ The solver, round-off or quadrature limits this error.")
    return sentences(*notes, limited_note(rows, "† "), solver_versions(rows))


def _counts_note(rows: Sequence[Row]) -> str:
    """What ``iterations`` is, for the cases that make many solves."""
    notes = []
    if any(row.number("nonlinear_iterations") > 0 for row in rows):
        notes.append("For a nonlinear equation, the iterations are the sum over all its steps.")
    if any(not isinstance(row.parameter("time_steps"), str) for row in rows):
        notes.append("In time, the iterations are the most of any one solve, and further ones are summed.")
    return sentences(*notes)


def _shared_setting(rows: Iterable[Row | None], name: str) -> Entry:
    return next((setting_entry(row, name) for row in rows if row and name in row.settings), Entry())


def _for_csv(column: Sequence[Row | None], settings: Sequence[str]) -> dict[str, list[Entry]]:
    """What a column shows beside its numbers."""
    found = {f"used_{each}": [_shared_setting([row], each) for row in column] for each in settings}
    if any(row and not row.converged for row in column):
        found = {"status": [Entry(row.status if row else "") for row in column]} | found
    if any(row and row.limited for row in column):
        found["limited"] = [Entry(printable(row.limited) if row else "") for row in column]
    if any(row and row.factorised for row in column):
        found["factorised"] = [Entry(printable(row.factorised) if row else "") for row in column]
    causes = [row.values.get("errors_limited_by", "") if row else "" for row in column]
    if any(causes):
        found["errors_limited_by"] = [Entry(cause) for cause in causes]
    for name in ("extra_iterations", "extra_seconds"):
        if any(row and row.number(name) > 0 for row in column):
            found[name] = [number(row.number(name) if row else math.nan, "g") for row in column]
    return found


def _grid(
    rows: Sequence[Row], across: Sequence[str], results: dict[str, dict[Row, Entry]], settings: Sequence[str]
) -> Table:
    """A table without a name or a title. Under each heading of ``across`` it has a column for each result."""
    down = [name for name in case_names(rows) if name not in across]
    down.sort(key=lambda name: name == "label")
    keys, columns = (in_order((row.key(names) for row in rows), names) for names in (down, across))
    placed = {(row.key(down), row.key(across)): row for row in rows}
    cases = [[placed.get((key, column)) for column in columns] for key in keys]

    # A resolved setting is shown once for each column if it can be, else once for each row, else in each entry.
    in_columns = [each for each in settings if decides(across, each, rows)]
    in_rows = [each for each in settings if each not in in_columns and decides(down, each, rows)]
    in_cells = [each for each in settings if each not in (*in_columns, *in_rows)]

    def entry(row: Row, result: str) -> Entry:
        detail = ", ".join(setting_entry(row, name).text or "none" for name in in_cells)
        return results[result][row]._replace(detail=detail if row.settings.keys() & in_cells else "")

    body = [
        [
            *map(label_entry, key),
            *(entry(row, result) if row else Entry() for row in members for result in results),
            *(_shared_setting(members, each) for each in in_rows),
        ]
        for key, members in zip(keys, cases, strict=True)
    ]
    by_column = {tuple(map(printable, each)): [line[at] for line in cases] for at, each in enumerate(columns)}
    tiers = [*across, *[""] * (len(results) > 1 or not across)]
    headings = [(*heading, result)[: len(tiers)] for heading in by_column for result in results]
    above = {each: [_shared_setting(at, each).text for at in by_column.values()] for each in in_columns}
    for_csv = {
        f"{name} {column_name(across, heading)}".strip(): entries
        for heading, column in by_column.items()
        for name, entries in _for_csv(column, [*in_columns, *in_cells]).items()
    }
    note = _note(rows, [entries[row] for entries in results.values() for row in rows])
    note = sentences(note, _counts_note(rows) * ("iterations" in results))
    note = sentences(note, f"In square brackets: the {enumerated(in_cells)} used." * bool(in_cells))
    return Table("", "", down, headings, body, tiers, note, in_rows, above, for_csv)


def _in_common(part: Sequence[Row], rows: Sequence[Row]) -> str:
    """A sentence with the labels and settings that one table's cases share, and those of other tables do not."""
    own = case_names(part)
    common = {name: part[0].label(name) for name in varied_in(rows) if name not in own}
    for name in differing_settings(rows):
        values = {row.settings[name] for row in part if name in row.settings}
        if len(values) == 1 and name not in differing_settings(part, shown=()):
            common[name] = values.pop()
    given = [name for name in common if common[name] != "default"]
    return f"In this table: {describe(common, given)}." if given else ""


def _grids(name: str, title: str, rows: Sequence[Row], caveat: str = "") -> list[Table]:
    entries = _entries(rows, measure(name, rows))
    tables = []
    for family, part in _parts(rows).items():
        if any(entries[row].value is not None or entries[row].published for row in part):
            table = _grid(part, _column_parameters(part), {name: entries}, differing_settings(part))
            note = sentences(caveat, _in_common(part, rows), table.note)
            heading = title + (family and f": {printable(family)}")
            tables.append(replace(table, name=f"{name}-{family}", title=heading, note=note))
    return tables


def iteration_tables(rows: Sequence[Row]) -> list[Table]:
    return _grids("iterations", "Iterations", rows)


def time_tables(rows: Sequence[Row]) -> list[Table]:
    return _grids("seconds", "Seconds for set-up and solve", rows, timing_caveat(rows))


def method_table(rows: Sequence[Row], columns: Sequence[str] = ()) -> Table:
    """The methods side by side, with a column for each of the chosen results. It leaves out their settings."""
    chosen = {
        "seconds" if text == "seconds" else sentences(each.title, printable(tag)): each
        for text in columns or compared_results(rows)
        for tag, each in measures(text, rows).items()
    }
    across = ["label"] if is_labelled(rows) else contests(rows)[0]
    down = [name for name in varied_in(rows) if name not in across]
    solved = [row for row in rows if row.converged]
    sizes = {text: at for text, at in chosen.items() if at.name in SIZES and determines(down, solved, at.of)}
    # With one problem, or with too many columns, each method gets a row.
    count = len({row.key(across) for row in rows}) * (len(chosen) - len(sizes))
    if not down or not 0 < count <= 15:
        across, sizes = [], {}
    results = {text: _entries(rows, chosen[text]) for text in chosen if text not in sizes}
    table = _grid(rows, across, results, ())

    # A size that the methods of a row share is shown once.
    first = {tuple(map(label_entry, row.key(table.keys))): row for row in solved}
    body, end = [], len(table.keys)
    for line in table.rows:
        row = first.get(tuple(line[:end]))
        shared = [number(each.of(row) if row else math.nan, each.form) for each in sizes.values()]
        body.append([*line[:end], *shared, *line[end:]])
    timed = timing_caveat(rows) if any(each.is_time for each in chosen.values()) else ""
    note = sentences("Seconds are for set-up and solve." * ("seconds" in chosen), timed, table.note)
    title = enumerated(list(results))
    title = f"{title[0].upper()}{title[1:]} of each method"
    return replace(table, name="methods", title=title, keys=[*table.keys, *sizes], rows=body, note=note)
