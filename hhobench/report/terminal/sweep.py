"""What ``hhobench run`` and ``hhobench status`` print about a sweep."""

import textwrap
from collections.abc import Sequence

import numpy as np
import xarray as xr

from hhobench.report.cases.dataset import rows_of
from hhobench.report.cases.methods import is_labelled
from hhobench.report.cases.ranking import rank, verdict
from hhobench.report.cases.rows import Row
from hhobench.report.tables.formats import to_text
from hhobench.report.tables.grids import iteration_tables, method_table
from hhobench.report.tables.lists import by_reason, settings_tables, short_case_table
from hhobench.report.tables.table import Table
from hhobench.report.text import first_few, one_line, printable
from hhobench.store.dataset import PENDING, by_case, listed
from hhobench.sweep.units import counted

_MAX_LISTED = 80  # Up to this many cases get a row each; more are shown as a grid of iteration counts.
_MAX_REASONS = 12
_STATUSES = {name: name.replace("_", " ") for name in ("converged", "not_converged", "failed", "not_run")}
_STATUSES["pending"] = "left"


def version_warning(results: xr.Dataset) -> str:
    """A sentence for results that do not come from the installed code, or else ``""``."""
    if results.attrs["current"]:
        return ""
    return f"These results are not current: they come from code version {results.attrs['version']}."


def status_text(results: xr.Dataset) -> str:
    """The number of cases with each status, and the reasons of those that have no converged result."""
    cases, lines = by_case(results[["in_pipeline", "status", "reason"]]), []
    statuses = np.where(cases["reason"] == PENDING, "pending", cases["status"])
    for first, *others in by_reason(rows_of(cases.isel(case=~np.isin(statuses, ["converged", "pending"])))):
        names = listed(results, "swept") or ["mesh"]
        which = ", ".join(f"{name}={printable(first.parameter(name))}" for name in names)
        which += f" and {len(others):,} more" * bool(others)
        lines.append(one_line(f"{_STATUSES[first.status]}: {which}: {first.values['reason']}"))
    summary = ", ".join(f"{np.sum(statuses == status):,} {words}" for status, words in _STATUSES.items())
    total = f"{results.attrs['name']}: {counted(len(statuses), 'case')}: {summary}"
    return "\n".join(filter(None, [*first_few(lines, _MAX_REASONS), total, version_warning(results)]))


def _texts(tables: Sequence[Table], rows: Sequence[Row]) -> list[str]:
    return [to_text(table.abridged(rows)) for table in tables]


def methods_text(rows: Sequence[Row], columns: Sequence[str] = ()) -> str:
    """The methods side by side, the settings in which they differ, and who won."""
    tables, ranking = [method_table(rows, columns), *settings_tables(rows)], rank(rows)
    return "\n\n".join([*_texts(tables, rows), *([textwrap.fill(verdict(ranking), 110)] if ranking else [])])


def results_text(results: xr.Dataset) -> str:
    """The tables that ``hhobench run`` prints at its end."""
    rows = rows_of(results)
    if is_labelled(rows):
        parts = [methods_text(rows)]
    elif len(rows) > _MAX_LISTED:
        parts = _texts(iteration_tables(rows), rows)
    else:
        table = short_case_table(rows, listed(results, "swept"), listed(results, "quantities"))
        parts = _texts([table, *settings_tables(rows)], rows)
    notes = dict.fromkeys(note for row in rows for note in row.values["notes"].splitlines())
    remarks = [one_line(f"note: {note}") for note in list(notes)[:_MAX_REASONS]]
    return "\n\n".join([*parts, "\n".join([*remarks, status_text(results)])])
