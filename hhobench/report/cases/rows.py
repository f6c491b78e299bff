"""`Row`, which is one case of a sweep, and ways to group, sort and name rows. All tables and plots use them."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hhobench.mesh.spec import FAMILIES
from hhobench.parameters import PARAMETERS, default_label
from hhobench.report.text import in_words, printable, values_text
from hhobench.store.dataset import PENDING
from hhobench.store.records import Label

_NAMES = list(PARAMETERS)
# The parameters that choose how a linear system is solved, and do not change it, in the order of a table's headings.
_FIRST = ("solver", "preset", "agglomeration", "coarse_space", "krylov", "cycle", "smoother", "relaxation")
_OTHERS = [name for name in _NAMES[_NAMES.index("solver") : _NAMES.index("rtol")] if name != "levels"]
SOLVER_PARAMETERS = tuple(dict.fromkeys([*_FIRST, "prolongation", *_OTHERS, "threads", "levels"]))
# The parameters that change neither the linear system nor the solver.
RUN_PARAMETERS = ("rtol", "max_iterations", "diagnostics")
RIGHT = 1e-6  # the solvers' ACCURACY, whose module would bring numba into every report
FAILURES = ("failed", "not_converged")
_Key = TypeVar("_Key", bound=Hashable)
_Item = TypeVar("_Item")
_SELF_EXPLAINING = ("label", "mesh", "family", "solver", "method")
_LONG_DATA = 40  # Data that take more characters than this are named by their letter.


class Data(NamedTuple):
    """A case's long expressions, and the data that go with them. The letter is the same in every table and plot."""

    letter: str
    labels: tuple[tuple[str, Label], ...]

    @property
    def definition(self) -> str:
        return f"Data {self.letter}: {describe(dict(self.labels))}."


_NO_DATA = Data("", ())


@dataclass(eq=False)
class Row:
    given: dict[str, Label]  # the parameters and constants that the pipeline gives
    labels: dict[str, Label]  # those that tables and plots show; see `by_method`
    values: dict[str, Any]  # the Dataset's variables; those by phase or by tag are dictionaries
    family: str  # the name of the series of refined meshes that this case's mesh belongs to
    leaders: Mapping[str, str]  # for each axis that moves together with another, that other
    block_label: str = ""
    place: int = 0  # of its labelled method among all, so that this has one colour in every plot
    times: Sequence[float] = ()  # of all cases; its series in time are NaN at those that it lacks
    data: Data = _NO_DATA

    def label(self, name: str) -> Label:
        return self.labels[name] if name in self.labels else self.parameter(name)

    def parameter(self, name: str) -> Label:
        """As the pipeline gives it, where `label` may have words such as ``2 to 4 by mesh``."""
        if name in self.given:
            return self.given[name]
        if name == "label":
            return self.block_label or self.labels.get(name, "")
        return self.family if name == "family" else default_label(name)

    def key(self, names: Iterable[str]) -> tuple[Label, ...]:
        return tuple(self.label(name) for name in names)

    def described(self, names: Iterable[str]) -> str:
        return describe({name: self.label(name) for name in names})

    def moving_with(self, name: str) -> set[str]:
        """This axis, and those that move together with it."""
        leader = self.leaders.get(name, name)
        return {name, leader, *(other for other in self.leaders if self.leaders[other] == leader)}

    def number(self, name: str) -> float:
        """A variable's value, or NaN if it is absent. For a variable by level, the finest level's value."""
        value = self.values.get(name, math.nan)
        return float(value[0] if isinstance(value, np.ndarray) else value)

    def seconds(self, *phases: str, of: str = "seconds") -> float:
        return sum(self.values.get(of, {}).get(phase, math.nan) for phase in phases)

    @cached_property
    def settings(self) -> dict[str, Label]:
        """The solver's settings as they were used. Those that do not apply to this case are absent."""
        used = {
            name: number_or_text(self.values.get(f"used_{name}", "")) for name in (*PARAMETERS, "threads")
        }
        return {name: value for name, value in used.items() if str(value) not in ("", "nan")}

    @property
    def status(self) -> str:
        """The Dataset's status, or ``pending`` for a case that is still to do."""
        return "pending" if self.values["reason"] == PENDING else str(self.values["status"])

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def factorised(self) -> bool:
        """Whether a case with a count of iterations was solved on one level."""
        return self.converged and self.settings.get("levels") == 1

    @property
    def limited(self) -> bool:
        """Whether it converged with a reservation, and its answer is not known to be right all the same."""
        return self.converged and bool(self.values["reason"]) and not self.number("solver_error") <= RIGHT

    @property
    def generated(self) -> bool:
        """Whether the mesh comes from a family's generator, and not from a file."""
        return self.family.partition(":")[0] in FAMILIES


def number_or_text(value: Any) -> Any:
    """Convert to a float if possible. A variable that mixes numbers and words holds both as text."""
    try:
        return float(value)
    except ValueError:
        return value


def grouped(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    groups: dict[_Key, list[_Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def varied(labels: Sequence[Mapping[str, Label]]) -> list[str]:
    """The parameters in which these cases differ."""
    return [name for name in (labels[0] if labels else ()) if len({each[name] for each in labels}) > 1]


def varied_in(rows: Sequence[Row]) -> list[str]:
    return varied([row.labels for row in rows])


def case_names(rows: Sequence[Row]) -> list[str]:
    """The labels that name one of these cases: the mesh, and all that vary."""
    return list(dict.fromkeys(["mesh", *varied_in(rows)]))


def evenly(items: Sequence[_Item], most: int) -> dict[str, Sequence[_Item]]:
    """Parts of about equal size, none of over ``most`` items, by titles such as `` (1 of 2)``."""
    count = math.ceil(len(items) / most)
    size = math.ceil(len(items) / count)
    return {
        f" ({at + 1} of {count})" * (count > 1): items[at * size : (at + 1) * size] for at in range(count)
    }


def in_order(keys: Iterable[tuple[Label, ...]], names: Sequence[str]) -> list[tuple[Label, ...]]:
    """Sort the distinct keys: numbers ascending, then a parameter's words as defined, then other text as given."""
    distinct = list(dict.fromkeys(keys))
    ranks = []
    for at, name in enumerate(names):
        words = PARAMETERS[name].words if name in PARAMETERS else ()
        ranks.append(
            {label: rank for rank, label in enumerate(dict.fromkeys([*words, *(k[at] for k in distinct)]))}
        )

    def position(key: tuple[Label, ...]) -> list[tuple[bool, float]]:
        pairs = zip(key, ranks, strict=True)
        return [(True, rank[label]) if isinstance(label, str) else (False, label) for label, rank in pairs]

    return sorted(distinct, key=position)


def describe(labels: Mapping[str, Label], names: Iterable[str] | None = None) -> str:
    """A label such as ``voronoi:20, k = 1, smoother face``. Parameters left to the preset are omitted."""
    names = list(labels if names is None else names)
    if "mesh" in names and "family" in names:
        names.remove("family")
    parts = []
    for name in [name for name in names if labels[name] != "default" or name == "label"] or names[:1]:
        if isinstance(labels[name], str):
            parts.append(f"{in_words(name)} " * (name not in _SELF_EXPLAINING) + printable(labels[name]))
        else:
            parts.append(f"{'k' if name == 'degree' else in_words(name)} = {printable(labels[name])}")
    return ", ".join(parts)


def long_data(labels: Mapping[str, Label], row: Row) -> list[str]:
    """Those of the labels that belong to the `Data`, if together they are too long to spell out."""
    names = [name for name, _ in row.data.labels if name in labels]
    return names if len(describe(labels, names)) > _LONG_DATA else []


def briefly(
    names: Iterable[str], rows: Sequence[Row], labels: Mapping[str, Label] | None = None
) -> tuple[str, list[str]]:
    """As `describe`, with a letter in place of these cases' long data. Also return the sentences that define it.

    By default the labels are the first case's.
    """
    shown = {name: labels[name] if labels else rows[0].label(name) for name in names}
    if not (long := long_data(shown, rows[0])):
        return describe(shown), []
    used = dict.fromkeys(row.data for row in rows)
    rest = describe(shown, [name for name in shown if name not in long and shown[name] != "default"])
    text = f"{rest}, " * bool(rest) + f"data {values_text(each.letter for each in used)}"
    return text, [each.definition for each in used]
