"""Which cases are one method on different problems, and which are different methods on one problem."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from hhobench.parameters import EXPRESSION_PARAMETERS, PARAMETERS, default_label
from hhobench.report.cases.rows import SOLVER_PARAMETERS, Row, briefly, grouped, varied, varied_in
from hhobench.report.text import enumerated, in_words, values_text

# Solvers are compared on equal threads and to an equal tolerance, so those are part of the problem.
SOLVER_CHOICES = {*SOLVER_PARAMETERS, "max_iterations"} - {"threads"}
_DATA = {"mesh", "fields", *EXPRESSION_PARAMETERS}
# A labelled method may also have its own discretisation.
_LABELLED_CHOICES = set(PARAMETERS) - _DATA - {"degree", "equation", "plane", "rtol", "refinements", "ranks"}


def is_labelled(rows: Sequence[Row]) -> bool:
    return any(row.block_label for row in rows)


def determining(names: Sequence[str], rows: Sequence[Row], value: Callable[[Row], Any]) -> list[str]:
    """As few of ``names`` as determine the value. Of those that do so equally well, an early one is kept."""
    for name in [*reversed(names)]:
        if determines(rest := [other for other in names if other != name], rows, value):
            names = rest
    return list(names)


def determines(names: Sequence[str], rows: Sequence[Row], value: Callable[[Row], Any]) -> bool:
    """Whether cases with the same labels for ``names`` have the same value."""
    pairs = {(row.key(names), value(row)) for row in rows}
    return len(pairs) == len(dict(pairs))


def _compared(rows: Sequence[Row], choices: Sequence[str], problem: Sequence[str]) -> list[str]:
    """The choices in which two cases of one problem differ."""
    return [name for name in choices if not determines(problem, rows, partial(Row.label, name=name))]


def _split(rows: list[Row], name: str, problem: Sequence[str]) -> Iterable[list[Row]]:
    """The cases by their value of a choice. Values that take turns, as levels do along meshes, make one part."""
    parts = grouped(rows, lambda row: row.label(name))
    turns = [value for value in parts if value not in (default_label(name), "auto")]
    if numbers := not any(isinstance(value, str) for value in turns):
        count = len({row.key(problem) for row in rows})
        turns = sorted(value for value in turns if len({row.key(problem) for row in parts[value]}) < count)
    by_problem = grouped(((row.key(problem), at) for at in turns for row in parts[at]), lambda pair: pair[0])
    values = {key: list(dict.fromkeys(at for _, at in pairs)) for key, pairs in by_problem.items()}
    counts = {len(each) for each in values.values()}
    if counts != {1} and not (numbers and len(counts) == 1):
        return parts.values()
    # If each problem has several such numbers, the least of each make one part, and so on.
    taken = [row for value in turns for row in parts.pop(value)]
    return [
        *parts.values(),
        *grouped(taken, lambda row: values[row.key(problem)].index(row.label(name))).values(),
    ]


def _methods(rows: list[Row], choices: Sequence[str], problem: Sequence[str]) -> list[list[Row]]:
    """Split the cases by one choice after another, until no part has two cases of one problem."""

    def goes_with_problem(name: str) -> tuple[bool, bool, int]:
        values = {row.label(name) for row in rows}
        return name == "levels", not all(isinstance(value, str) for value in values), len(values)

    if not (compared := _compared(rows, choices, problem)):
        return [rows]
    parts = _split(rows, min(compared, key=goes_with_problem), problem)
    return [method for part in parts for method in _methods(part, choices, problem)]


def _follow_problem(method: list[Row], names: Sequence[str], problem: Sequence[str]) -> None:
    """Label a choice that changes with the problem by its cause, as in ``levels 2 to 4 by mesh``."""
    for name in set(names).intersection(varied_in(method)):
        causes = determining(problem, method, partial(Row.label, name=name))
        text = f"{values_text(row.label(name) for row in method)} by {enumerated([*map(in_words, causes)])}"
        for row in method:
            row.labels[name] = text
            row.leaders = {axis: other for axis, other in row.leaders.items() if name not in (axis, other)}


def _name_methods(
    groups: Collection[list[Row]], choices: Sequence[str], problem: Sequence[str], keep: Collection[str]
) -> None:
    """Show each group's label in place of the parameters that it stands for."""
    swept = [_compared(group, choices, problem) for group in groups]
    hidden = [name for name in choices if not all(name in names for names in swept)]
    hidden += [name for name in problem if not any(name in varied_in(group) for group in groups)]
    hidden = [name for name in hidden if name not in ("mesh", *keep)]
    taken, places = {group[0].block_label for group in groups}, dict[str, int]()
    for group, names in zip(groups, swept, strict=True):
        for row in group:
            if row.block_label:
                details = row.described([name for name in names if name in hidden])
                title = row.block_label + f", {details}" * bool(details)
            else:
                own = [name for name in hidden if name in names or row.label(name) != default_label(name)]
                title, _ = briefly(["solver", *own], [row])  # The table of settings has the data.
                title += " (no label)" * (title in taken)
            row.labels = {"label": title, **{n: row.labels[n] for n in row.labels if n not in hidden}}
            row.place = places.setdefault(title, len(places))


def by_method(rows: Sequence[Row], keep: Collection[str] = ()) -> list[Row]:
    """The cases, labelled so that a method has the same labels on every problem. Those in ``keep`` stay as given."""
    rows = [replace(row, labels=dict(row.given)) for row in rows]
    names = varied_in(rows)
    choices = [name for name in names if name in (_LABELLED_CHOICES if is_labelled(rows) else SOLVER_CHOICES)]
    problem = [name for name in names if name not in choices]
    compared = [name for name in _compared(rows, choices, problem) if name not in keep]
    groups = grouped(rows, lambda row: row.block_label or row.key(["solver"])).values()
    for group in groups if compared else ():
        for method in _methods(group, choices, problem):
            _follow_problem(method, compared, problem)
    if is_labelled(rows):
        _name_methods(groups, choices, problem, keep)
    return rows


def hidden_in(rows: Sequence[Row]) -> list[str]:
    """The parameters in which these cases differ, and for which their methods' labels stand."""
    return [name for name in varied([row.given for row in rows]) if name not in rows[0].labels]


def contests(rows: Sequence[Row]) -> tuple[list[str], list[list[Row]]]:
    """The labels that tell methods apart, and the cases of each problem that two or more methods have."""
    labelled, shown = is_labelled(rows), varied_in(rows)
    choices = [name for name in shown if name in SOLVER_CHOICES or (labelled and name == "label")]
    # Whatever their labels, cases with other data or constants are of another problem.
    data = [name for name in hidden_in(rows) if name in _DATA or name not in (*PARAMETERS, "threads")]
    problem = [name for name in (*shown, *data) if name not in choices]
    found = [same for same in grouped(rows, lambda row: row.key(problem)).values() if len(same) > 1]
    compared = _compared(rows, choices, problem)
    if not set(compared) - {"max_iterations"}:
        return [], []
    return list(dict.fromkeys([*(name for name in ("label", "solver") if name in choices), *compared])), found
