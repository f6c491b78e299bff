"""Tables laid out as in Badia and Manyer: a row for each mesh and degree, a column for each solver setting."""

from collections.abc import Callable, Sequence

from hhobench.report.published import TOLERANCES, published_for
from hhobench.report.rows import Row, grouped, in_order, printable, varied_in
from hhobench.report.table import Entry, Table, label_entry, number

# The parameters that may label columns, outermost first. They do not change the linear system.
_COLUMN_PARAMETERS = (
    *("solver", "preset", "agglomeration", "krylov", "cycle", "smoother", "relaxation", "prolongation"),
    *("precision", "coarse_degree", "smoothing_steps", "damping", "threads", "levels"),
)
_MAX_COLUMNS, _MAX_TIERS, _MAX_ROWS_TOGETHER = 24, 3, 24
_STATUS_WORDS = {"not_converged": "n.c.", "failed": "failed", "not_run": "–", "pending": "to do"}
_STATUS_NOTES = {"n.c.": "n.c. is not converged.", "–": "A dash is a case that cannot be run."}


def _column_parameters(rows: Sequence[Row]) -> list[str]:
    names = varied_in(rows)
    chosen: list[str] = []
    for name in (name for name in _COLUMN_PARAMETERS if name in names):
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


def _grid(
    name: str, title: str, rows: Sequence[Row], entry_of: Callable[[Row], Entry], note: str, rank: bool
) -> Table:
    across = _column_parameters(rows)
    down = ["mesh", *(each for each in varied_in(rows) if each not in ("mesh", *across))]
    columns = in_order((row.key(across) for row in rows), across)
    entries = {(row.key(down), row.key(across)): entry_of(row) for row in rows}
    rank = rank and len(columns) > 1 and across[0] in _COLUMN_PARAMETERS
    body = []
    for key in in_order((row.key(down) for row in rows), down):
        line = [entries.get((key, column), Entry()) for column in columns]
        values = [entry.value for entry in line if entry.value is not None]
        if rank and len(values) > 1:
            line = [entry._replace(mark="best") if entry.value == min(values) else entry for entry in line]
        body.append([*map(label_entry, key), *line])
    texts = {entry.text for entry in entries.values()}
    notes = [note, *(text for word, text in _STATUS_NOTES.items() if word in texts)]
    if rank:
        notes.append("The least of each row is in bold.")
    if any(entry.published is not None for entry in entries.values()):
        notes.append(
            f"The published count is in brackets, and ours is bold where it does not match. {TOLERANCES}"
        )
    headings = [tuple(map(printable, column)) or (name.partition("-")[0],) for column in columns]
    return Table(name, title, down, headings, body, across or [""], " ".join(filter(None, notes)))


def _grids(
    name: str,
    title: str,
    rows: Sequence[Row],
    entry_of: Callable[[Row], Entry],
    note: str = "",
    rank: bool = False,
) -> list[Table]:
    return [
        _grid(f"{name}-{family}", title + (family and f": {printable(family)}"), part, entry_of, note, rank)
        for family, part in _parts(rows).items()
        if any(entry.value is not None or entry.published for entry in map(entry_of, part))
    ]


def _outcome(row: Row, value: float, form: str) -> Entry:
    """The value of a converged case. Any other case shows its status, so that no number is mistaken for a result."""
    if row.converged:
        return number(value, form)
    return Entry(_STATUS_WORDS[row.status], mark="bad" * (row.status in ("failed", "not_converged")))


def _iterations(row: Row) -> Entry:
    entry = _outcome(row, row.number("iterations"), ".0f")
    entry = entry if entry.text else Entry("no count")
    if paper := published_for(row):
        return entry._replace(published=paper.iterations, mark="differs" * (paper.matches is False))
    return entry


def iteration_tables(rows: Sequence[Row]) -> list[Table]:
    return _grids("iterations", "Iterations", rows, _iterations)


def time_tables(rows: Sequence[Row]) -> list[Table]:
    def seconds(row: Row) -> Entry:
        return _outcome(row, row.seconds("setup", "solve"), ".3g")

    note = "" if timed_alone(rows) else "These cases were not timed alone, so the times are rough."
    return _grids("seconds", "Seconds for set-up and solve", rows, seconds, note, rank=True)


def timed_alone(rows: Sequence[Row]) -> bool:
    """Whether every converged case had its machine to itself."""
    return all(row.number("exclusive") == 1 for row in rows if row.converged)
