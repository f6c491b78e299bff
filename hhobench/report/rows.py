"""A Dataset as a list with one `Row` per case. Tables, plots and comparisons are built from these rows."""

import math
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from hhobench.errors import InputError
from hhobench.mesh.spec import FAMILIES
from hhobench.parameters import PARAMETERS, default_label
from hhobench.report.terminal import one_line
from hhobench.store.dataset import PENDING, by_case
from hhobench.store.records import Label

FILES = "mesh files"
_Key = TypeVar("_Key", bound=Hashable)
_Item = TypeVar("_Item")
_FAMILY = re.compile(rf"({'|'.join(FAMILIES)}):[\d:x.e+-]+")


@dataclass(frozen=True, eq=False)
class Row:
    labels: dict[str, Label]  # the parameters that the pipeline gives
    values: dict[str, Any]  # the Dataset's variables; those by phase are dictionaries
    family: str  # the name of the series of refined meshes that this case's mesh belongs to

    def label(self, name: str) -> Label:
        return self.labels.get(name, default_label(name))

    def key(self, names: Iterable[str]) -> tuple[Label, ...]:
        return tuple(self.label(name) for name in names)

    def number(self, name: str) -> float:
        """A variable's value, or NaN if it is absent. For a variable by level, the finest level's value."""
        value = self.values.get(name, math.nan)
        return float(value[0] if isinstance(value, np.ndarray) else value)

    def seconds(self, *phases: str, of: str = "seconds") -> float:
        return sum(self.values.get(of, {}).get(phase, math.nan) for phase in phases)

    @property
    def status(self) -> str:
        """The Dataset's status, or ``pending`` for a case that is still to do."""
        return "pending" if self.values["reason"] == PENDING else str(self.values["status"])

    @property
    def converged(self) -> bool:
        return self.status == "converged"


def grouped(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    groups: dict[_Key, list[_Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def _families(meshes: Iterable[str]) -> dict[str, str]:
    """Each mesh's family. Files whose names differ only in their last number form one; other files go in `FILES`."""

    def pattern(mesh: str) -> str:
        generated = _FAMILY.fullmatch(mesh)
        return generated[1] if generated else re.sub(r"\d+(\.\d+)?(?=\D*\.\w+$)", "*", mesh, count=1)

    return {
        mesh: name if name in FAMILIES or len(members) > 1 else FILES
        for name, members in grouped(meshes, pattern).items()
        for mesh in members
    }


def rows_of(results: xr.Dataset) -> list[Row]:
    """The cases of a pipeline's Dataset, or of a selection from it."""
    needed = {"in_pipeline", "status", "reason", "mesh"}
    if not isinstance(results, xr.Dataset) or not needed <= set(results.variables):
        raise InputError(
            "Give the Dataset of run or open_results, or a selection of it with all its variables."
        )
    if lost := [name for name in results.attrs.get("swept", ()) if name not in results.coords]:
        raise InputError(f"The Dataset has lost the coordinate {lost[0]!r}. Select without drop=True.")
    cases = by_case(results)
    count = cases.sizes["case"]

    def column(name: Hashable) -> list[Any]:
        variable = cases.variables[name]
        others = {dimension: size for dimension, size in variable.sizes.items() if dimension != "case"}
        table = variable.set_dims({"case": count, **others}).values
        if "phase" in others:
            return [dict(zip(cases["phase"].values, entry, strict=True)) for entry in table.tolist()]
        return list(table) if others else table.tolist()

    names = ("mesh", "degree", *results.attrs.get("swept", ()), *PARAMETERS, "threads")
    labels = {name: column(name) for name in dict.fromkeys(names) if name in cases.coords}
    values = {str(name): column(name) for name in cases.data_vars}
    families = _families(dict.fromkeys(labels["mesh"]))
    return [
        Row(
            {name: entries[at] for name, entries in labels.items()},
            {name: entries[at] for name, entries in values.items()},
            families[labels["mesh"][at]],
        )
        for at in range(count)
        if values["in_pipeline"][at]
    ]


def varied(labels: Sequence[Mapping[str, Label]]) -> list[str]:
    """The parameters in which these cases differ."""
    return [name for name in (labels[0] if labels else ()) if len({each[name] for each in labels}) > 1]


def varied_in(rows: Sequence[Row]) -> list[str]:
    return varied([row.labels for row in rows])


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


def printable(value: Any) -> str:
    """A label as one line of text, with booleans in lower case and no trailing ``.0``."""
    if isinstance(value, bool):
        return str(value).lower()
    return one_line(str(value).removesuffix(".0") if isinstance(value, float) else value)


def describe(labels: Mapping[str, Label], names: Iterable[str]) -> str:
    """A label such as ``voronoi:20, k = 1, smoother face``. Parameters left to the preset are omitted."""
    names = list(names)
    prefixes = {
        "mesh": "",
        "family": "",
        "solver": "",
        "method": "",
        "degree": "k = ",
        "smoothing_steps": "steps ",
    }
    given = [name for name in names if labels[name] != "default"] or names[:1]
    return ", ".join(prefixes.get(name, f"{name} ") + printable(labels[name]) for name in given)
