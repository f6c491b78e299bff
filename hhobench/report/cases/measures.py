"""The numbers that a plot's axis or a table's column can show, found by name among a Dataset's variables."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hhobench.errors import InputError, suggest
from hhobench.mesh.messages import tags_once
from hhobench.report.cases.methods import hidden_in
from hhobench.report.cases.orders import ERRORS
from hhobench.report.cases.rows import RUN_PARAMETERS, SOLVER_PARAMETERS, Row, grouped
from hhobench.report.text import enumerated, in_words, printable
from hhobench.runtime.arrays import Floats

DIAGNOSTICS = {
    "contraction": "contraction factor",
    "eigenvalue_min": "least eigenvalue",
    "eigenvalue_max": "greatest eigenvalue",
    "condition_number": "condition number",
    "stability_reconstruction": "stability, reconstruction",
    "stability_cell": "stability, cell",
    "patch_radius": "patch spectral radius",
    "safe_damping": "largest safe damping",
    "skeletal_eigenvalue": "skeletal eigenvalue × h²",
}
# For each result, its title, and the scale and the format that suit it.
_KNOWN = {
    "iterations": ("iterations", "zero", ".0f"),
    "extra_iterations": ("extra iterations", "zero", ".0f"),
    "nonlinear_iterations": ("nonlinear iterations", "zero", ".0f"),
    "extra_seconds": ("extra seconds", "zero", ".3g"),
    "residual": ("residual", "log", ".1e"),
    "solver_error": ("solver error", "log", ".1e"),
    "error_estimate": ("error estimate", "log", ".2e"),
    "h": ("mesh size h", "log", ".3g"),
    "cells": ("cells", "log", ",.0f"),
    "dofs": ("unknowns", "log", ",.0f"),
    "work_units": ("work units", "zero", ",.0f"),
    "operator_complexity": ("operator complexity", "zero", ".2f"),
    "peak_memory": ("peak memory (bytes)", "log", ".2e"),
    **{name: (title, "log", ".2e") for name, title in ERRORS.items()},
    **{name: (title, "zero", "#.3g") for name, title in DIAGNOSTICS.items()},
}
SIZES = ("h", "cells", "dofs")
_TIMES = {"seconds": "seconds", "seconds_min": "least seconds", "seconds_max": "most seconds"}
_PHASE_WORDS = {"assemble": "assembly", "setup": "set-up", "recover": "recovery"}
BY_TAG = {"boundary_flux": "outflow", "boundary_force": "force"}


class Measure(NamedTuple):
    name: str  # of the variable
    title: str
    of: Callable[[Row], float]  # NaN where it was not measured
    scale: str = ""  # "" if the values decide
    form: str = ".6g"
    extra: str = ""  # the variable with the work that the answer needed beyond this

    @property
    def is_time(self) -> bool:
        return self.name in _TIMES

    def extra_of(self, row: Row) -> float:
        return row.number(self.extra) if row.number(self.extra) > 0 else 0.0


def variable(name: str) -> Measure:
    """A variable that has no parts. The results need not have it."""
    used = f"{in_words(name[5:])} used" if name.startswith("used_") else printable(name)
    title, scale, form = _KNOWN.get(name, (used, "", ".6g"))
    extra = "extra_iterations" * (name == "iterations")
    return Measure(name, title, partial(Row.number, name=name), scale, form, extra)


def _is_history(name: str, row: Row) -> bool:
    return name.endswith("_history") and isinstance(row.values.get(name), np.ndarray | dict)


def _result_names(row: Row) -> list[str]:
    """The variables that are one number for each case, or for each of its phases or tags."""
    return [
        name
        for name, value in row.values.items()
        if not isinstance(value, str | bool) and not _is_history(name, row)
    ]


def _time(name: str, parts: str, phases: Sequence[str]) -> Measure:
    chosen = (
        parts.split("+") if parts else ["setup", "solve"] if {"setup", "solve"} <= set(phases) else phases
    )
    for phase in chosen:
        if phase not in phases:
            raise InputError(f"{name} has no phase {phase!r}. {suggest(phase, phases)}")
    title = f"{_TIMES[name]} ({enumerated([_PHASE_WORDS.get(phase, phase) for phase in chosen])})"
    extra = "extra_seconds" * ("solve" in chosen)
    return Measure(name, title, lambda row: row.seconds(*chosen, of=name), "log", ".3g", extra)


def tag_keys(rows: Sequence[Row], name: str) -> list[str]:
    """The keys of a variable by tag, such as ``top`` or ``top:x``, less those of a named tag's number."""
    keys = rows[0].values.get(name, ())
    groups = grouped(keys, lambda key: key.rpartition(":")[0] or key if name == "boundary_force" else key)
    values = {
        tag: np.ravel([row.values[name][key] for row in rows for key in own]).tolist()
        for tag, own in groups.items()
    }
    return [key for tag in tags_once(values) for key in groups[tag]]


def _keys(name: str, part: str, rows: Sequence[Row]) -> list[str]:
    """The keys of a variable by tag that ``part`` names, or all of them."""
    known = rows[0].values[name]
    keys = [key for key in known if part in (key, key.rpartition(":")[0])] if part else tag_keys(rows, name)
    if not keys:
        raise InputError(f"{name} has no tag {part!r}. {suggest(part, known)}")
    return keys


def measures(text: str, rows: Sequence[Row]) -> dict[str, Measure]:
    """Read a name such as ``iterations``, ``seconds:solve`` or ``boundary_flux:top``.

    A variable by tag that is named without a tag gives a measure for each tag. Otherwise the one key is "".
    """
    values, names = rows[0].values, _result_names(rows[0])
    name, _, part = (text, "", "") if text in values else str(text).partition(":")
    if name == "residual_history":
        raise InputError("residual_history is not one number. plot_residuals, or --kind residuals, draws it.")
    if _is_history(name, rows[0]):
        raise InputError(f"{name} is not one number, but a series in time. Plot it with time as x.")
    if name in values and name not in names:
        raise InputError(f"{name} is not a number.")
    if name not in names:
        raise InputError(f"The results have no {name!r}. {suggest(name, [*rows[0].labels, *names])}")
    if name in _TIMES and isinstance(values[name], dict):
        return {"": _time(name, part, list(values[name]))}
    if not isinstance(values[name], dict):
        if part:
            raise InputError(f"{name} has no parts, so it takes no ':{part}'.")
        return {"": variable(name)}
    keys = _keys(name, part, rows)

    def of(row: Row, key: str) -> float:
        return float(row.values[name].get(key, math.nan))

    if len(keys) == 1:
        return {"": Measure(name, f"{BY_TAG[name]} ({printable(keys[0])})", partial(of, key=keys[0]))}
    return {key: Measure(name, BY_TAG[name], partial(of, key=key)) for key in keys}


def series_in_time(text: str, rows: Sequence[Row]) -> tuple[Measure, dict[str, list[Floats]]]:
    """Read a name such as ``content``, ``content_history`` or ``boundary_flux:top``.

    Return its title and scale, and each case's series by the keys of `measures`.
    """
    known = [name for name in rows[0].values if _is_history(name, rows[0]) and name != "residual_history"]
    stems = [name.removesuffix("_history") for name in known]
    given, _, part = (text, "", "") if text in (*known, *stems) else str(text).partition(":")
    stem = given if given in stems else given.removesuffix("_history")
    if stem not in stems:
        raise InputError(f"The results have no series in time of {given!r}. {suggest(given, stems)}")
    name, title = f"{stem}_history", BY_TAG.get(stem, printable(stem))
    shown = variable(stem)._replace(title=title, scale="zero" if stem == "iterations" else "linear")
    if not isinstance(rows[0].values[name], dict):
        if part:
            raise InputError(f"{stem} has no parts, so it takes no ':{part}'.")
        return shown, {"": [row.values[name] for row in rows]}
    found = {key: [row.values[name][key] for row in rows] for key in _keys(name, part, rows)}
    if len(found) > 1:
        return shown, found
    key, series = found.popitem()
    return shown._replace(title=f"{title} ({printable(key)})"), {"": series}


def measure(text: str, rows: Sequence[Row]) -> Measure:
    """As `measures`, where only one number will do."""
    found = measures(text, rows)
    if "" not in found:
        first = next(iter(found))
        raise InputError(f"{text} has several parts. Name one, as in {found[first].name}:{first}.")
    return found[""]


def compared_results(rows: Sequence[Row]) -> list[str]:
    """The results by which methods are compared, unless the user chooses others."""
    own_scheme = set(hidden_in(rows)) - {*SOLVER_PARAMETERS, *RUN_PARAMETERS}
    has_errors = any(row.number("error_l2") > 0 for row in rows)
    return ["dofs", "iterations", "seconds", *["error_l2"] * bool(own_scheme and has_errors)]
