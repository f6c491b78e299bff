"""Building a pipeline's xarray Dataset from its manifest and the records of its cases."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hhobench.parameters import PARAMETERS
from hhobench.solvers.result import PHASES
from hhobench.store.layout import layout
from hhobench.store.records import CONSTANT, Manifest, Record

PENDING = "not run yet"
DAMAGED = "its stored result is damaged; the next run computes it again"
_OUTSIDE = {"status": "not_run", "reason": "not in the pipeline"}
_TEXTS = (
    *("status", "reason", "coarse_solver", "solver_version"),
    *("commit", "libraries", "cpu", "host", "finished", "key"),
)
_NUMBERS = (
    *("iterations", "residual", "h", "error_l2", "error_h1", "error_cell", "error_flux", "error_pressure"),
    *("work_units", "operator_complexity", "peak_memory", "repeats", "exclusive"),
    *("solver_error", "extra_iterations", "extra_seconds", "error_energy", "error_estimate"),
    "nonlinear_iterations",
)
_SERIES = {"residual_history": "iteration", "cells": "level", "dofs": "level"}
_TIMES = ("seconds", "seconds_min", "seconds_max")
_HISTORIES, _HISTORIES_BY_TAG = (
    ("iterations", "content", "supplied", "escaped"),
    ("boundary_flux", "boundary_escaped"),
)
_NOT_SCALARS = {
    *(*_SERIES, *_TIMES, "boundary_flux", "boundary_force", "quantities"),
    *("threads", "settings", "diagnostics", "notes", "final", "case", "operators"),
    *("history", "ranks", "pieces"),
}
# Pipelines from before these names existed may have them as constants or quantities, so they are taken only when used.
_TAKEN_IF_USED = {
    *("load", "density", "velocity", "capacity", "initial", "end_time", "thermal_strain", "point_sources"),
    *("geometry", "periodic", "stabilisation_scale", "marking", "history", "pieces"),
}
# The names that a user's constant or quantity cannot have in a Dataset, besides those that start with used_.
_RESERVED = {
    *(*PARAMETERS, *_TEXTS, *_NUMBERS, *_NOT_SCALARS, "in_pipeline", "errors_limited_by"),
    *("level", "iteration", "phase", "tag", "component"),
} - _TAKEN_IF_USED
_MAX_ENTRIES = 50_000_000  # A series is truncated if its array would be larger.


def _column(values: Sequence[Any]) -> NDArray[Any]:
    """An array of floats if all values are numbers, or else of strings. None becomes NaN or ``""``."""
    if all(value is None or isinstance(value, int | float) for value in values):
        return np.array(values, float)
    return np.array(["" if value is None else str(value) for value in values], object)


def _padded(rows: Sequence[Sequence[Any]], width: int) -> NDArray[Any]:
    table = np.full((len(rows), width), np.nan)
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row[:width]
    return table


def _names_in(tables: Sequence[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for table in tables for name in table))


def _free_name(name: str, prefix: str, taken: Collection[str]) -> str:
    while name in _RESERVED or name in taken or name.startswith("used_"):
        name = f"{prefix}_{name}"
    return name


def _coordinate_names(names: Iterable[str], taken: Collection[str]) -> dict[str, str]:
    shown: dict[str, str] = {}
    for name in names:
        own = name.removeprefix(CONSTANT)
        shown[name] = name if own == name else _free_name(own, "constant", {*taken, *shown.values()})
    return shown


def _scalars(rows: list[Record], taken: set[str]) -> tuple[dict[str, NDArray[Any]], dict[str, list[str]]]:
    """Return the variables that have one value per case, and the attributes that list some kinds of them."""
    columns = {name: _column([row.get(name) or "" for row in rows]) for name in _TEXTS}
    for name in (*_NUMBERS, *_names_in(rows)):
        if name not in columns and name not in _NOT_SCALARS:
            columns[name] = _column([row.get(name) for row in rows])
    columns["in_pipeline"] = columns["key"] != ""
    columns["notes"] = _column(["\n".join(row.get("notes", ())) for row in rows])
    settings, diagnostics, quantities = (
        [row.get(kind, {}) for row in rows] for kind in ("settings", "diagnostics", "quantities")
    )
    lists = {"settings": _names_in(settings), "quantities": []}
    for name in lists["settings"]:
        columns[f"used_{name}"] = _column([table.get(name) for table in settings])
    columns["used_threads"] = _column([row.get("threads") for row in rows])
    if "threads" not in taken:
        columns["threads"] = columns["used_threads"]
    if "ranks" in taken:
        columns["used_ranks"] = _column([row.get("ranks") for row in rows])
    lists["diagnostics"] = [name for name in _names_in(diagnostics) if name not in {*columns, *taken}]
    for name in lists["diagnostics"]:
        columns[name] = _column([table.get(name) for table in diagnostics])
    for name in _names_in(quantities):
        lists["quantities"].append(_free_name(name, "quantity", {*columns, *taken}))
        columns[lists["quantities"][-1]] = _column([table.get(name) for table in quantities])
    return columns, lists


def _by_tag(rows: list[Record]) -> tuple[dict[str, tuple[tuple[str, ...], NDArray[Any]]], dict[str, Any]]:
    """Return the variables by boundary tag that any case has, with their own dimensions, and those coordinates."""
    fluxes, forces = ([row.get(name, {}) for row in rows] for name in ("boundary_flux", "boundary_force"))
    tags = _names_in(fluxes + forces + [row.get("history", {}).get("boundary_flux", {}) for row in rows])
    variables: dict[str, tuple[tuple[str, ...], NDArray[Any]]] = {}
    coordinates = {"tag": np.array(tags, object)} if tags else {}
    if any(fluxes):
        variables["boundary_flux"] = ("tag",), np.array([list(map(at.get, tags)) for at in fluxes], float)
    if any(forces):
        width = max(len(force) for table in forces for force in table.values())
        table = _padded([at.get(tag, ()) for at in forces for tag in tags], width)
        variables["boundary_force"] = ("tag", "component"), table.reshape(len(rows), len(tags), width)
        coordinates["component"] = np.array(list("xyz"[:width]), object)
    return variables, coordinates


def _histories(rows: list[Record], quantities: Mapping[str, str], tags: Any, points: int) -> tuple[Any, Any]:
    """The variables along ``time``, with their own dimensions, and that coordinate: all the times that any case has."""
    histories = [row.get("history") or {} for row in rows]
    # Two ways to divide the same time into steps may differ in the last digits.
    owns = [[float(f"{time:.13g}") for time in each.get("time", ())] for each in histories]
    times = np.unique([time for own in owns for time in own])
    if (stride := math.ceil(len(times) / max(64, _MAX_ENTRIES // (points * max(len(tags), 1))))) > 1:
        times = np.union1d(times[::stride], [own[-1] for own in owns if own])
    places = [np.intersect1d(times, own, return_indices=True)[1:] for own in owns]

    def table(name: str, part: str | None = None) -> NDArray[Any]:
        out = np.full((len(rows), len(times)), np.nan)
        for target, history, (here, there) in zip(out, histories, places, strict=True):
            if series := history.get(name) if part is None else history.get(name, {}).get(part):
                target[here] = np.array(series, float)[there]
        return out

    variables: dict[str, Any] = {name: (("time",), table(name)) for name in _HISTORIES}
    for name in _HISTORIES_BY_TAG if any(each.get("boundary_flux") for each in histories) else ():
        variables[name] = ("time", "tag"), np.stack([table(name, tag) for tag in tags], axis=2)
    for name in _names_in([each.get("quantities", {}) for each in histories]):
        variables[quantities.get(name, f"quantity_{name}")] = ("time",), table("quantities", name)
    about = {"truncated": 1} if stride > 1 else {}
    return {f"{name}_history": (*each, about) for name, each in variables.items()}, times


def storable_dataset(manifest: Manifest, records: Mapping[str, Record]) -> xr.Dataset:
    """The pipeline's Dataset, using only types that Zarr can store."""
    pending = {"status": "not_run", "reason": PENDING}
    rows: list[Record] = [{**records.get(key, pending), "key": key} for key in manifest.keys] + [_OUTSIDE]
    measured = _names_in([*rows, *(row.get("diagnostics", {}) for row in rows)])
    names = [*manifest.axes, *manifest.fixed]
    # These names are taken only if a case has an end_time, so that a steady pipeline may use them.
    in_time = {"time", *_HISTORIES, *_HISTORIES_BY_TAG} if any(row.get("history") for row in rows) else set()
    shown = _coordinate_names(names, [*measured, *names, *in_time])
    dimensions, cases, coordinates = layout(manifest, shown)
    columns, lists = _scalars(rows, {*coordinates, *dimensions, *in_time})
    variables: dict[str, Any] = {
        name: (dimensions, column[cases.ravel()].reshape(cases.shape)) for name, column in columns.items()
    }
    by_tag, tags = _by_tag(rows)
    variables |= {name: ((*dimensions, *own), table[cases]) for name, (own, table) in by_tag.items()}
    coordinates |= tags
    if in_time:
        quantities = dict(
            zip(_names_in([row.get("quantities", {}) for row in rows]), lists["quantities"], strict=True)
        )
        along_time, coordinates["time"] = _histories(rows, quantities, tags.get("tag", ()), cases.size)
        variables |= {
            name: ((*dimensions, *own), table[cases], about)
            for name, (own, table, about) in along_time.items()
        }
    for name, along in _SERIES.items():
        alike = [other for other in _SERIES if _SERIES[other] == along]
        longest = max(1, *(len(row.get(other, ())) for row in rows for other in alike))
        width = min(longest, max(64, _MAX_ENTRIES // cases.size))
        table = _padded([row.get(name, ()) for row in rows], width)
        variables[name] = ((*dimensions, along), table[cases], {"truncated": 1} if width < longest else {})
        coordinates[along] = np.arange(width) + (along == "level")
    phases = _names_in([dict.fromkeys(PHASES), *(row.get("seconds", {}) for row in rows)])
    for name in _TIMES:
        table = _padded([[row.get(name, {}).get(phase) for phase in phases] for row in rows], len(phases))
        variables[name] = ((*dimensions, "phase"), table[cases], {"units": "s"})
    coordinates["phase"] = np.array(phases, object)
    attributes = {
        name: getattr(manifest, name) for name in ("name", "version", "hhobench", "commit", "started")
    }
    attributes |= {name: "; ".join(sorted(set(columns[name]) - {""})) for name in ("libraries", "cpu")}
    attributes["swept"] = [shown[name] for name in manifest.axes]
    attributes["constants"] = [shown[name] for name in shown if name.startswith(CONSTANT)]
    return xr.Dataset(variables, coordinates, attributes | lists)


def listed(results: xr.Dataset, attribute: str) -> list[str]:
    """An attribute that lists names. NetCDF gives a list of one name back as that name."""
    names = results.attrs.get(attribute, ())
    return [names] if isinstance(names, str) else list(names)


def by_case(results: xr.Dataset) -> xr.Dataset:
    """The pipeline's cases along one dimension, ``case``, with the swept parameters as coordinates."""
    for dimension in list(results.dims):
        if dimension in results.indexes and results.indexes[dimension].nlevels > 1:
            results = results.reset_index(dimension)
    if "case" in results.dims:
        return results
    asked = results["in_pipeline"]
    if not asked.dims:
        return results.expand_dims("case")
    points = np.nonzero(asked.values)
    return results.isel({name: xr.Variable("case", at) for name, at in zip(asked.dims, points, strict=True)})
