"""The report's tables with one line of headings: failures, errors, diagnostics, settings and the ranking."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

from hhobench.report.cases.measures import BY_TAG, DIAGNOSTICS, tag_keys, variable
from hhobench.report.cases.methods import hidden_in, is_labelled
from hhobench.report.cases.orders import ERRORS, MAIN_ERRORS, fitted_order, limits, refinements, step_orders
from hhobench.report.cases.published import AXES, published_for
from hhobench.report.cases.ranking import Ranking
from hhobench.report.cases.rows import (
    FAILURES,
    Row,
    briefly,
    case_names,
    grouped,
    in_order,
    varied,
    varied_in,
)
from hhobench.report.cases.settings import (
    causes_of,
    decides,
    differing_settings,
    limited_note,
    setting_text,
    settings_note,
    solver_versions,
)
from hhobench.report.tables.table import Entry, Table, label_entry, listing, number
from hhobench.report.text import enumerated, first_few, in_words, printable, sentences, values_text
from hhobench.solvers.result import PHASES

_MAX_NAMED, _MAX_VARIANTS = 3, 12
_COUNTS = ("iterations", "nonlinear_iterations")


def _results(rows: Sequence[Row], names: Iterable[str]) -> dict[str, list[Entry]]:
    """A column for each of these variables."""
    return {each.title: [number(each.of(row), each.form) for row in rows] for each in map(variable, names)}


def _by_case(
    name: str, title: str, rows: Sequence[Row], columns: Mapping[str, Sequence[Entry]], note: str = ""
) -> list[Table]:
    """A table with a row for each case, or none if it would be empty."""
    keys = case_names(rows)
    labels = [[row.given.get(key, row.label(key)) for key in keys] for row in rows]
    table = listing(name, title, keys, labels, columns, note, rows)
    return [table] if table.columns else []


def _status(row: Row) -> Entry:
    return Entry(row.status.replace("_", " "), mark="bad" * (row.status in FAILURES))


def by_reason(rows: Sequence[Row]) -> list[list[Row]]:
    """The cases that failed, did not converge or could not run, in that order, grouped by reason."""
    troubled = [row for status in (*FAILURES, "not_run") for row in rows if row.status == status]
    return list(grouped(troubled, lambda row: (row.status, row.values["reason"])).values())


def trouble_tables(rows: Sequence[Row]) -> list[Table]:
    groups, names = by_reason(rows), case_names(rows)
    which = [first_few([briefly(names, [row])[0] for row in same], _MAX_NAMED) for same in groups]
    named = (row for same in groups for row in same[:_MAX_NAMED])
    note = sentences(*dict.fromkeys(text for row in named for text in briefly(names, [row])[1]))
    columns = {
        "status": [_status(same[0]) for same in groups],
        "cases": [number(len(same), ",") for same in groups],
        "reason": [Entry(printable(same[0].values["reason"])) for same in groups],
        "which": [Entry("; ".join(texts)) for texts in which],
    }
    return [listing("failures", "Cases without a result", [], [()] * len(groups), columns, note)] * bool(
        groups
    )


def difference_tables(rows: Sequence[Row]) -> list[Table]:
    """The cases whose iteration counts do not match the published ones."""
    found = [(row, paper) for row in rows if (paper := published_for(row)) and paper.matches is False]
    differing = [row for row, _ in found]
    columns = {
        "ours": [number(row.number("iterations"), ".0f") if row.converged else Entry() for row in differing],
        "published": [number(paper.iterations, "d") for _, paper in found],
        "status": [Entry() if row.converged else _status(row) for row in differing],
    }
    keys = list(dict.fromkeys([*(name for name in AXES if name in rows[0].given), *varied_in(differing)]))
    title = "Counts that do not match the published ones"
    labels = [row.key(keys) for row in differing]
    return [listing("differences", title, keys, labels, columns, cases=differing)] * bool(differing)


def _limited(rows: Sequence[Row]) -> list[str]:
    """For each case of a series, what limits its errors. The errors are named unless all are limited."""
    causes = {title: limits(rows, error) for error, title in ERRORS.items() if rows[0].number(error) >= 0}
    texts = []
    for at in range(len(rows)):
        found = {title: each[at] for title, each in causes.items() if each[at]}
        some = f" ({', '.join(found)})" * (0 < len(found) < len(causes))
        texts.append(next(iter(found.values()), "") + some)
    return texts


def error_tables(rows: Sequence[Row]) -> list[Table]:
    """A table of the fitted orders, and one of the errors that they are fitted to."""
    series = refinements(rows)
    if not series:
        return []
    keys = list(dict.fromkeys(["family", "degree", *varied([each.labels for each in series])]))
    cases, limited = [row for each in series for row in each.rows], [_limited(each.rows) for each in series]
    fits = {"meshes": [number(len(each.rows), "d") for each in series]}
    columns = {"h": [number(row.number("h"), ".3g") for row in cases], **_results(cases, ["dofs"])}
    for error, title in ERRORS.items():
        heading = title.replace("error", "order")
        fits[heading] = [number(fitted_order(each.rows, error), ".2f") for each in series]
        columns |= _results(cases, [error])
        columns[heading] = [number(at, ".2f") for each in series for at in step_orders(each.rows, error)]
    columns["limited by"] = [Entry(text, mark="bad") for texts in limited for text in texts]
    notes = ["Slopes against h, the largest cell diameter, over the finest three meshes."]
    step_note = "Each order is from the mesh before."
    if any(map(any, limited)):
        fits["left out"] = [number(sum(map(bool, texts)), "d") for texts in limited]
        notes.append("Meshes on which the solver, round-off or quadrature limits the error are left out.")
        step_note += " An error that the solver, round-off or quadrature limits gives none."
    if not all(row.generated for row in cases):
        notes.append("For mesh files, an order holds only if they are refinements of one domain.")
    notes.append(settings_note(cases, keys))
    labels = [[each.labels[name] for name in keys] for each in series]
    details = [
        [*key[1:], row.label("mesh")] for key, each in zip(labels, series, strict=True) for row in each.rows
    ]
    return [
        listing("orders", "Fitted orders", keys, labels, fits, sentences(*notes)),
        listing("errors", "Errors", [*keys[1:], "mesh"], details, columns, step_note, cases),
    ]


def quantity_tables(rows: Sequence[Row], quantities: Sequence[str]) -> list[Table]:
    """The pipeline's own quantities, and the flux and the force on each tag of the boundary."""
    solved = [row for row in rows if row.converged]
    found = _by_case("quantities", "Quantities", solved, _results(solved, quantities), limited_note(solved))
    for name, word in BY_TAG.items():
        parts = tag_keys(solved or rows, name)
        columns = {printable(tag): [number(row.values[name][tag], ".6g") for row in solved] for tag in parts}
        found += _by_case(name, f"{word.capitalize()} by boundary tag", solved, columns, limited_note(solved))
    return found


def theory_tables(rows: Sequence[Row]) -> list[Table]:
    measured = [row for row in rows if any(not math.isnan(row.number(name)) for name in DIAGNOSTICS)]
    note = (
        "The eigenvalues and condition number are of the preconditioned operator. "
        "A constant of one level is the worst over the levels."
    )
    return _by_case("theory", "The theory's constants", measured, _results(measured, DIAGNOSTICS), note)


def _case_columns(
    rows: Sequence[Row], results: Sequence[str], phases: Sequence[str]
) -> dict[str, list[Entry]]:
    """The status, these results and times, and whatever qualifies them."""
    caveats = ("extra_iterations", "extra_seconds", "solver_error")
    return {
        "status": [_status(row)._replace(suffix="†" * row.limited + "‡" * row.factorised) for row in rows],
        **_results(rows, results),
        **{f"{phase} s": [number(row.seconds(phase), ".3g") for row in rows] for phase in phases},
        **_results(rows, [name for name in caveats if any(row.number(name) > 0 for row in rows)]),
        "errors limited by": [Entry(row.values.get("errors_limited_by", "")) for row in rows],
    }


def short_case_table(rows: Sequence[Row], swept: Sequence[str], quantities: Sequence[str]) -> Table:
    """For a terminal, where the settings have a table of their own."""
    results = ["dofs", *_COUNTS, "residual", *MAIN_ERRORS, *quantities]
    columns, keys = _case_columns(rows, results, ("assemble", "setup", "solve")), swept or ["mesh"]
    note = sentences(limited_note(rows, "† "), solver_versions(rows))
    return listing("", "", keys, [[*map(row.parameter, keys)] for row in rows], columns, note)


def case_table(rows: Sequence[Row]) -> Table:
    results = ["cells", "dofs", *_COUNTS, "residual", "error_l2", "error_h1", "error_pressure"]
    columns = _case_columns(rows, [*results, "work_units", "used_threads"], PHASES) | {
        "published": [number(at.iterations, "d") if at else Entry() for at in map(published_for, rows)],
        "peak MB": [number(row.number("peak_memory") / 1e6, ",.0f") for row in rows],
        "solver version": [Entry(printable(row.values.get("solver_version", ""))) for row in rows],
        **{name: [label_entry(row.parameter(name)) for row in rows] for name in hidden_in(rows)},
    }
    return _by_case("cases", "Every case", rows, columns, limited_note(rows, "† "))[0]


def settings_tables(rows: Sequence[Row]) -> list[Table]:
    """A small table of the settings that differ, by the labels that decide them."""
    used, hidden = differing_settings(rows), hidden_in(rows)
    if not (used or hidden):
        return []
    causes = [name for each in used for name in causes_of(each, rows)]
    keys = ["label"] if is_labelled(rows) else [n for n in (*varied_in(rows), "family") if n in causes]
    # In a long table, the labels that have the most values give way to ranges.
    while len(groups := grouped(rows, lambda row: row.key(keys))) > _MAX_VARIANTS and keys != ["label"]:
        keys.remove(max(keys, key=lambda name: len({row.label(name) for row in rows})))
    parts = [groups[key] for key in in_order(groups, keys)]
    texts = {name: [values_text(row.parameter(name) for row in part) for part in parts] for name in hidden}
    texts |= {name: [setting_text(name, part) for part in parts] for name in used}
    ranged = [name for name in used if not decides(keys, name, rows)]
    causes = [name for each in ranged for name in causes_of(each, rows)]
    others = [in_words(name) for name in dict.fromkeys(causes) if name not in keys]
    note = f"Where there are several values, they go by {enumerated(others)}." * bool(others)
    labels = [part[0].key(keys) for part in parts]
    columns = {f"{name} used" if name in keys else name: [*map(Entry, texts[name])] for name in texts}
    if len(texts) >= len(parts):  # The longer side goes down the page.
        headings, definitions = zip(*(briefly(keys, part) for part in parts), strict=True)
        note = sentences(note, *dict.fromkeys(chain(*definitions)))
        columns = {
            text or "used": [each[at] for each in columns.values()] for at, text in enumerate(headings)
        }
        keys, labels = ["setting"], [(name,) for name in texts]
    return [listing("settings", "Settings that differ", keys, labels, columns, note)]


def ranking_table(ranking: Ranking) -> Table:
    found, cost = ranking.contestants, ranking.cost
    solved = [[each.cases[problem] for problem in each.ratios] for each in found]
    columns = {
        "problems run": [number(len(each.cases), "d") for each in found],
        "solved": [number(len(each.ratios), "d") for each in found],
        "won": [number(len(each.won), "d") for each in found],
        "mean ratio": [number(each.mean if each.ratios else math.nan, ".2f") for each in found],
        "worst ratio": [number(max(each.ratios.values(), default=math.nan), ".2f") for each in found],
    }
    caveats: dict[str, list[float]] = {
        "limited answers": [sum(row.limited for row in rows) for rows in solved],
        f"{variable(cost.extra).title} in all": [sum(map(cost.extra_of, rows)) for rows in solved],
    }
    columns |= {text: [number(at, ".3g") for at in values] for text, values in caveats.items() if any(values)}
    note = sentences(
        f"A ratio is a solver's {cost.title} over the least on the same problem.",
        "The mean is geometric, over the problems that it solved. A tie is a win for each.",
        ranking.caveat,
        limited_note(ranking.rows),
        solver_versions(ranking.rows),
    )
    labels = [next(iter(each.cases.values())).key(ranking.names) for each in found]
    return listing("ranking", "Solvers, best first", ranking.names, labels, columns, note)
