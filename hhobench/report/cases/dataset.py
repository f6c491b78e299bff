"""Reading the cases of a Dataset as rows."""

import re
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import product
from string import ascii_uppercase
from typing import Any

import numpy as np
import xarray as xr

from hhobench.errors import InputError
from hhobench.mesh.spec import FAMILIES
from hhobench.parameters import EXPRESSION_PARAMETERS, PARAMETERS
from hhobench.report.cases.methods import by_method, determines
from hhobench.report.cases.rows import Data, Row, grouped, varied_in
from hhobench.store.dataset import by_case, listed

FILES = "mesh files"
_FAMILY = re.compile(rf"({'|'.join(FAMILIES)}):[\d:x.e+-]+|(part:\w+)(:[\d.]+)?(@\d[\w.+]*)?")
_LONG_EXPRESSION = 24  # characters
# The variables that have named parts, and the dimensions that name them.
_PARTS = {
    **dict.fromkeys(("seconds", "seconds_min", "seconds_max"), ("phase",)),
    **dict.fromkeys(("boundary_flux", "boundary_flux_history", "boundary_escaped_history"), ("tag",)),
    "boundary_force": ("tag", "component"),
}


def _families(meshes: Iterable[str]) -> dict[str, str]:
    """Each mesh's family. Files whose names differ only in their last number form one; other files go in `FILES`."""

    def pattern(mesh: str) -> str:
        if generated := _FAMILY.fullmatch(mesh):
            # Boxes of different lengths are not refinements of one another.
            return (
                f"box:*:{mesh.rpartition(':')[2]}" if generated[1] == "box" else generated[1] or generated[2]
            )
        return re.sub(r"\d+(\.\d+)?(?=\D*\.\w+$)", "*", mesh, count=1)

    return {
        mesh: name if _FAMILY.fullmatch(mesh) or len(members) > 1 else FILES
        for name, members in grouped(meshes, pattern).items()
        for mesh in members
    }


def _column(cases: xr.Dataset, name: str) -> list[Any]:
    """A variable's value in each case."""
    variable, count = cases.variables[name], cases.sizes["case"]
    parts = [dimension for dimension in _PARTS.get(name, ()) if dimension in cases.coords]
    others = {each: size for each, size in variable.sizes.items() if each not in ("case", *parts)}
    if parts:
        labels = {dimension: np.atleast_1d(cases[dimension].values).tolist() for dimension in parts}
        sizes = {each: len(labels[each]) for each in parts}
        keys = [":".join(map(str, key)) for key in product(*labels.values())]
        table = variable.set_dims({"case": count, **sizes, **others}).values
        table = table.reshape(count, len(keys), *others.values())
        return [dict(zip(keys, entry if others else entry.tolist(), strict=True)) for entry in table]
    table = variable.set_dims({"case": count, **others}).values
    return list(table) if others else table.tolist()


def _name_data(rows: Sequence[Row], constants: Sequence[str]) -> None:
    """Give each case its `Data`. What is swept on its own, such as a viscosity, keeps its own label."""
    data = {*EXPRESSION_PARAMETERS, "fields", "quantities", *constants}
    names = [name for name in varied_in(rows) if name in data]
    long = [name for name in names if any(len(str(row.label(name))) > _LONG_EXPRESSION for row in rows)]
    names = [name for name in names if determines(long, rows, partial(Row.label, name=name))]
    for at, (key, same) in enumerate(grouped(rows, lambda row: row.key(names)).items()):
        turn, place = divmod(at, len(ascii_uppercase))
        named = Data(f"{ascii_uppercase[place]}{turn or ''}", tuple(zip(names, key, strict=True)))
        for row in same:
            row.data = named


def rows_of(results: xr.Dataset) -> list[Row]:
    """The cases of a pipeline's Dataset, or of a selection from it."""
    needed = {"in_pipeline", "status", "reason", "mesh"}
    if not isinstance(results, xr.Dataset) or not needed <= set(results.variables):
        raise InputError(
            "Give the Dataset of run or open_results, or a selection of it with all its variables."
        )
    swept = listed(results, "swept")
    if lost := [name for name in swept if name not in results.coords]:
        raise InputError(f"The Dataset has lost the coordinate {lost[0]!r}. Select without drop=True.")
    cases, constants = by_case(results), listed(results, "constants")
    names = ("mesh", "degree", *swept, *constants, *PARAMETERS, "threads", "label")
    labels = {name: _column(cases, name) for name in dict.fromkeys(names) if name in cases.coords}
    leaders = {name: cases[name].attrs["follows"] for name in labels if "follows" in cases[name].attrs}
    values = {str(name): _column(cases, str(name)) for name in cases.data_vars}
    families = _families(dict.fromkeys(labels["mesh"]))
    # Without labelled blocks, a constant may have that name.
    titles = None if "label" in constants else labels.pop("label", None)
    # A steady pipeline may have a constant of that name.
    times = cases["time"].values.tolist() if "time" in cases.dims and "time" not in constants else ()
    rows = []
    for at in np.flatnonzero(values["in_pipeline"]):
        given, found = ({name: entries[at] for name, entries in each.items()} for each in (labels, values))
        title = titles[at] if titles else ""
        rows.append(Row(given, given, found, families[labels["mesh"][at]], leaders, title, times=times))
    _name_data(rows, constants)
    return by_method(rows)
