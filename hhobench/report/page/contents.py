"""The sections of a report, independent of format. html.py writes them as HTML, and export.py as files."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import xarray as xr

from hhobench.report.cases.adaptive import last_rounds
from hhobench.report.cases.methods import is_labelled
from hhobench.report.cases.published import agreement
from hhobench.report.cases.ranking import rank, verdict
from hhobench.report.cases.rows import Row
from hhobench.report.cases.settings import timed_alone, versions_of
from hhobench.report.page.filters import Filters
from hhobench.report.pictures.adapted import adapted_pictures
from hhobench.report.pictures.hierarchies import Picture, hierarchy_pictures
from hhobench.report.plots import adaptive, scaling, standard
from hhobench.report.plots.panels import Panel
from hhobench.report.plots.phases import phase_panels
from hhobench.report.plots.profile import profile_panels
from hhobench.report.plots.swept import method_panels, swept_plots, time_plots
from hhobench.report.tables import lists
from hhobench.report.tables.adaptive import rate_tables
from hhobench.report.tables.grids import iteration_tables, method_table, time_tables
from hhobench.report.tables.in_time import time_order_tables
from hhobench.report.tables.scaling import scaling_tables
from hhobench.report.tables.table import Table
from hhobench.report.terminal.sweep import version_warning
from hhobench.report.text import first_few, printable
from hhobench.store.dataset import listed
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
    plots: Mapping[str, Sequence[Panel]] = field(default_factory=dict)  # by the name of the exported file
    pictures: Sequence[Picture] = ()
    text: str = ""
    folded: bool = False  # whether the page lists the plots by name, each of which can be folded away
    as_one: bool = False  # whether the page shows a plot's panels as one figure
    picture_name: str = "hierarchy"  # the start of an exported picture's name


@dataclass(frozen=True)
class Report:
    name: str
    counts: dict[str, int]  # the number of cases with each status
    warning: str
    troubles: Sequence[Table]
    parameters: dict[str, list[str]]
    filters: Filters
    notes: list[str]
    sections: Sequence[Section]
    provenance: dict[str, str]


def _distinct(values: Sequence[object]) -> list[str]:
    """The distinct values as text, leaving out missing ones."""
    texts = [text for text in dict.fromkeys(map(printable, values)) if text not in ("", "nan")]
    return first_few(texts, _MAX_VALUES)


def _provenance(results: xr.Dataset, rows: Sequence[Row]) -> dict[str, str]:
    def distinct(name: str, separator: str = ", ") -> str:
        return separator.join(_distinct([row.values.get(name, "") for row in rows]))

    ends = sorted(row.values["finished"][:19].replace("T", " ") for row in rows if row.values["finished"])
    used = [str(name) for name in results.data_vars if str(name).startswith("used_")]
    facts = {
        "hhobench": results.attrs["hhobench"],
        "Code version": results.attrs["version"],
        "Commit": distinct("commit") or results.attrs["commit"] or "unknown",
        "Finished (UTC)": " to ".join(_distinct(ends[:1] + ends[-1:])),
        "Processor": distinct("cpu", "; "),
        "Host": distinct("host"),
        "Libraries": distinct("libraries", "; "),
        "Peer solvers": "; ".join(f"{solver}: {version}" for solver, version in versions_of(rows).items()),
        "Repeats": distinct("repeats"),
        "Timed alone": ("yes" if timed_alone(rows) else "no") * any(row.converged for row in rows),
        "Settings used": "; ".join(f"{name[5:]}: {distinct(name)}" for name in used if distinct(name)),
    }
    return {name: printable(value) for name, value in facts.items() if value}


def _sections(rows: Sequence[Row], quantities: Sequence[str], columns: Sequence[str]) -> Iterator[Section]:
    """With labels, the first section takes the place of those that compare the cases by their parameters."""
    labelled, counts, times = is_labelled(rows), lists.difference_tables(rows), []
    if labelled or columns:
        figure = {"methods": method_panels(rows, ",".join(columns))}
        yield Section("Methods", [method_table(rows, columns)], figure, as_one=True)
    rounds = {
        "estimate": adaptive.estimate_panels(rows),
        "adapted-iterations": adaptive.iteration_panels(rows),
    }
    yield Section("Adaptive refinement", rate_tables(rows), rounds)
    gains = {"speed-up": scaling.speed_up_panels(rows), "efficiency": scaling.efficiency_panels(rows)}
    yield Section("Parallel scaling", scaling_tables(rows), gains)
    if not labelled:
        counts, times = iteration_tables(rows) + counts, time_tables(rows)
    yield Section("Iterations", counts, text=agreement(rows))
    yield Section("Settings", lists.settings_tables(rows))
    if ranking := rank(rows):
        profile = {"profile": profile_panels(rows)}
        yield Section("Solvers", [lists.ranking_table(ranking)], profile, text=verdict(ranking))
    if not labelled:
        yield Section("Against each parameter", plots=swept_plots(rows, quantities), folded=True)
    yield Section("Theory", lists.theory_tables(rows), {"theory": standard.theory_panels(rows)})
    yield Section(
        "Residuals", plots={"residuals": standard.residual_panels(last_rounds(rows))}, folded=labelled
    )
    # HHO, weak Galerkin and HDG define the discrete gradient differently, so they are compared by the flux error.
    methods = {row.parameter("method") for row in rows}
    errors = ["l2", "h1" if methods == {"hho"} else "flux", "pressure"]
    orders = {f"convergence-{each}": standard.convergence_panels(rows, f"error_{each}") for each in errors}
    yield Section("Convergence", lists.error_tables(rows) + time_order_tables(rows), orders)
    yield Section("Quantities", lists.quantity_tables(rows, quantities), time_plots(rows, quantities))
    yield Section("Time", times, {"phases": phase_panels(last_rounds(rows))}, folded=labelled)
    if not labelled:
        yield Section("Throughput", plots={"throughput": standard.throughput_panels(rows)})
    errors = errors[: 1 + (len(methods) > 1)]
    against_time = {f"time-{each}": standard.error_time_panels(rows, f"error_{each}") for each in errors}
    yield Section("Error against time", plots=against_time)


def build_report(
    results: xr.Dataset, rows: Sequence[Row], store: Store, columns: Sequence[str] = ()
) -> Report:
    """The report on ``rows``, which are some or all of the cases of ``results``."""
    sections = [
        *_sections(rows, listed(results, "quantities"), columns),
        Section("Adapted meshes", pictures=[*adapted_pictures(store, rows)], picture_name="meshes"),
        Section("Hierarchies", pictures=[*hierarchy_pictures(store, rows, bool(results.attrs["current"]))]),
        Section("Cases", [lists.case_table(rows)]),
    ]
    sections = [replace(each, tables=[table.abridged(rows) for table in each.tables]) for each in sections]
    counts = Counter(row.status for row in rows)
    return Report(
        name=printable(results.attrs["name"]),
        counts={words: counts[status] for status, words in _STATUSES.items() if counts[status]},
        warning=version_warning(results),
        troubles=lists.trouble_tables(rows),
        parameters={name: _distinct([row.label(name) for row in rows]) for name in rows[0].labels},
        filters=Filters(rows),
        notes=_distinct([note for row in rows for note in row.values["notes"].splitlines()]),
        sections=[each for each in sections if each.tables or each.pictures or any(each.plots.values())],
        provenance=_provenance(results, rows),
    )
