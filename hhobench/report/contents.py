"""The sections of a report, independent of format. page.py writes them as HTML, and export.py as files."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import xarray as xr

from hhobench.report import plots, tables
from hhobench.report.grids import iteration_tables, time_tables, timed_alone
from hhobench.report.orders import ERRORS
from hhobench.report.panels import Panel
from hhobench.report.pictures import Picture, hierarchy_pictures
from hhobench.report.published import agreement
from hhobench.report.rows import Row, printable, rows_of, varied_in
from hhobench.report.table import Table
from hhobench.report.terminal import version_warning
from hhobench.store.store import Store

_STATUSES = {
    "failed": "failed",
    "not_converged": "not converged",
    "converged": "converged",
    "not_run": "cannot be run",
    "pending": "still to do",
}
_MAX_VALUES = 30


@dataclass(frozen=True)
class Section:
    title: str
    tables: Sequence[Table] = ()
    plots: Mapping[str, Sequence[Panel]] = field(
        default_factory=dict
    )  # keyed by the name of the exported file
    pictures: Sequence[Picture] = ()
    text: str = ""


@dataclass(frozen=True)
class Report:
    name: str
    counts: dict[str, int]  # the number of cases with each status
    warning: str
    troubles: Sequence[Table]
    parameters: dict[str, str]
    notes: list[str]
    sections: Sequence[Section]
    provenance: dict[str, str]


def _joined(values: Sequence[object], separator: str = ", ") -> str:
    """Join the distinct values into one text, leaving out missing ones."""
    texts = [text for text in dict.fromkeys(map(printable, values)) if text not in ("", "nan")]
    more = [f"and {len(texts) - _MAX_VALUES:,} more"] * (len(texts) > _MAX_VALUES)
    return separator.join(texts[:_MAX_VALUES] + more)


def _provenance(results: xr.Dataset, rows: Sequence[Row]) -> dict[str, str]:
    def distinct(name: str, separator: str = ", ") -> str:
        return _joined([row.values.get(name, "") for row in rows], separator)

    ends = sorted(row.values["finished"][:19].replace("T", " ") for row in rows if row.values["finished"])
    used = [str(name) for name in results.data_vars if str(name).startswith("used_")]
    facts = {
        "hhobench": results.attrs["hhobench"],
        "Code version": results.attrs["version"],
        "Commit": distinct("commit") or results.attrs["commit"] or "unknown",
        "Finished (UTC)": _joined(ends[:1] + ends[-1:], " to "),
        "Processor": distinct("cpu", "; "),
        "Host": distinct("host"),
        "Libraries": distinct("libraries", "; "),
        "Repeats": distinct("repeats"),
        "Timed alone": ("yes" if timed_alone(rows) else "no") * any(row.converged for row in rows),
        "Settings used": "; ".join(f"{name[5:]}: {distinct(name)}" for name in used if distinct(name)),
    }
    return {name: printable(value) for name, value in facts.items() if value}


def _sections(rows: Sequence[Row], pictures: Sequence[Picture]) -> list[Section]:
    # HHO, weak Galerkin and HDG define the discrete gradient differently, so they are compared by the flux error.
    second = "error_flux" if any(row.label("method") != "hho" for row in rows) else "error_h1"
    errors = {error: error.removeprefix("error_") for error in ERRORS if error in ("error_l2", second)}
    against_time = list(errors)[: 1 + ("method" in varied_in(rows))]
    sections = [
        Section(
            "Iterations", [*iteration_tables(rows), *tables.difference_tables(rows)], text=agreement(rows)
        ),
        Section("Theory", tables.theory_tables(rows), {"theory": plots.theory_panels(rows)}),
        Section("Residuals", plots={"residuals": plots.residual_panels(rows)}),
        Section(
            "Convergence",
            tables.error_tables(rows),
            {f"convergence-{name}": plots.convergence_panels(rows, error) for error, name in errors.items()},
        ),
        Section("Time", time_tables(rows), {"phases": plots.phase_panels(rows)}),
        Section("Throughput", plots={"throughput": plots.throughput_panels(rows)}),
        Section(
            "Error against time",
            plots={f"time-{errors[error]}": plots.error_time_panels(rows, error) for error in against_time},
        ),
        Section("Hierarchies", pictures=pictures),
        Section("Cases", [tables.case_table(rows)]),
    ]
    return [
        section for section in sections if section.tables or section.pictures or any(section.plots.values())
    ]


def build_report(results: xr.Dataset, store: Store) -> Report:
    rows, current = rows_of(results), bool(results.attrs["current"])
    counts = Counter(row.status for row in rows)
    notes = list(dict.fromkeys(printable(note) for row in rows for note in row.values["notes"].splitlines()))
    return Report(
        name=printable(results.attrs["name"]),
        counts={words: counts[status] for status, words in _STATUSES.items() if counts[status]},
        warning=version_warning(results),
        troubles=tables.trouble_tables(rows),
        parameters={name: _joined([row.labels[name] for row in rows], " · ") for name in rows[0].labels},
        notes=notes[:_MAX_VALUES] + [f"… and {len(notes) - _MAX_VALUES:,} more"] * (len(notes) > _MAX_VALUES),
        sections=_sections(rows, list(hierarchy_pictures(store, rows, current))),
        provenance=_provenance(results, rows),
    )
