"""Building a pipeline's xarray Dataset from its manifest and the records of its cases."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hhobench.solvers.result import PHASES
from hhobench.store.records import Manifest, Record

PENDING = "not run yet"
_OUTSIDE = {"status": "not_run", "reason": "not in the pipeline"}
_TEXTS = ("status", "reason", "coarse_solver", "commit", "libraries", "cpu", "host", "finished", "key")
_NUMBERS = (
    *("iterations", "residual", "h", "error_l2", "error_h1", "error_cell", "error_flux"),
    *("work_units", "operator_complexity", "peak_memory", "repeats", "exclusive"),
)
_SERIES = {"residual_history": "iteration", "cells": "level", "dofs": "level"}
_TIMES = ("seconds", "seconds_min", "seconds_max")
_NOT_SCALARS = {
    *_SERIES,
    *_TIMES,
    "threads",
    "settings",
    "diagnostics",
    "notes",
    "final",
    "case",
    "operators",
}
_SMALL_GRID = 20_000  # A grid of up to this many points is used however few of them are cases.
_MAX_ENTRIES = 50_000_000  # A series is truncated if its array would be larger.
_MIXED = "labels_as_json"  # The attribute that keeps the labels of an axis with both numbers and strings.


def _column(values: Sequence[Any]) -> NDArray[Any]:
    """An array of floats if all values are numbers, or else of strings. None becomes NaN or ``""``."""
    if all(value is None or isinstance(value, int | float) for value in values):
        return np.array(values, float)
    return np.array(["" if value is None else str(value) for value in values], object)


def _labels(labels: Sequence[Any]) -> tuple[NDArray[Any], dict[str, str]]:
    """An axis's labels and attributes. Zarr has no mixed type, so a mix of numbers and strings becomes strings."""
    words = [isinstance(label, str) for label in labels]
    if not any(words):
        return np.array(labels), {}
    attributes = {} if all(words) else {_MIXED: json.dumps(labels)}
    return np.array([str(label) for label in labels], object), attributes


def _padded(rows: Sequence[Sequence[Any]], width: int) -> NDArray[Any]:
    table = np.full((len(rows), width), np.nan)
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row[:width]
    return table


def _names_in(tables: Sequence[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for table in tables for name in table))


def _scalars(rows: list[Record], parameters: set[str]) -> tuple[dict[str, NDArray[Any]], list[str]]:
    """Return the variables that have one value per case, and the names of the diagnostics among them."""
    columns = {name: _column([row.get(name) or "" for row in rows]) for name in _TEXTS}
    for name in (*_NUMBERS, *_names_in(rows)):
        if name not in columns and name not in _NOT_SCALARS:
            columns[name] = _column([row.get(name) for row in rows])
    columns["in_pipeline"] = columns["key"] != ""
    columns["notes"] = _column(["\n".join(row.get("notes", ())) for row in rows])
    settings = [{**row.get("settings", {}), "threads": row.get("threads")} for row in rows]
    for name in _names_in(settings):
        columns[f"used_{name}"] = _column([table.get(name) for table in settings])
    if "threads" not in parameters:
        columns["threads"] = columns["used_threads"]
    diagnostics = [row.get("diagnostics", {}) for row in rows]
    measured = [name for name in _names_in(diagnostics) if name not in columns and name not in parameters]
    for name in measured:
        columns[name] = _column([table.get(name) for table in diagnostics])
    return columns, measured


def _layout(manifest: Manifest) -> tuple[tuple[str, ...], NDArray[Any], dict[str, Any]]:
    """Return the dimensions, the index of the case at each point (-1 for none), and the coordinates.

    The dimensions are the swept parameters, or the single dimension ``case`` if their grid is large and sparse.
    """
    count = len(manifest.keys)
    shape = [len(labels) for labels in manifest.axes.values()]
    positions = np.array(manifest.positions, int).reshape(count, len(shape)).T
    axes = {name: _labels(labels) for name, labels in manifest.axes.items()}
    coordinates: dict[str, Any] = {
        name: ((), _labels([at])[0].reshape(())) for name, at in manifest.fixed.items()
    }
    if math.prod(shape) > max(_SMALL_GRID, 4 * count):
        for (name, (labels, attributes)), position in zip(axes.items(), positions, strict=True):
            coordinates[name] = ("case", labels[position], attributes)
        return ("case",), np.arange(count), coordinates
    cases = np.full(shape, -1)
    cases[tuple(positions)] = np.arange(count) if shape else 0
    return tuple(axes), cases, {name: (name, *axis) for name, axis in axes.items()} | coordinates


def storable_dataset(manifest: Manifest, records: Mapping[str, Record]) -> xr.Dataset:
    """The pipeline's Dataset, using only types that Zarr can store."""
    pending = {"status": "not_run", "reason": PENDING}
    rows: list[Record] = [{**records.get(key, pending), "key": key} for key in manifest.keys] + [_OUTSIDE]
    dimensions, cases, coordinates = _layout(manifest)
    columns, diagnostics = _scalars(rows, set(coordinates))
    variables: dict[str, Any] = {
        name: (dimensions, column[cases.ravel()].reshape(cases.shape)) for name, column in columns.items()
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
    attributes |= {"swept": list(manifest.axes), "diagnostics": diagnostics}
    return xr.Dataset(variables, coordinates, attributes)


def restore_labels(results: xr.Dataset) -> xr.Dataset:
    """Restore what Zarr cannot store: numeric labels on a mixed axis, and the multi-index of ``case``."""
    for name, coordinate in list(results.coords.items()):
        if _MIXED in coordinate.attrs:
            written = {str(label): label for label in json.loads(coordinate.attrs[_MIXED])}
            labels = np.array([written[text] for text in coordinate.values], object)
            results = results.assign_coords({name: (coordinate.dims, labels)})
    return results.set_index(case=results.attrs["swept"]) if "case" in results.dims else results


def by_case(results: xr.Dataset) -> xr.Dataset:
    """The pipeline's cases along one dimension, ``case``, with the swept parameters as coordinates."""
    if "case" in results.dims:
        return results.reset_index("case") if "case" in results.indexes else results
    asked = results["in_pipeline"]
    if not asked.dims:
        return results.expand_dims("case")
    points = np.nonzero(asked.values)
    return results.isel({name: xr.Variable("case", at) for name, at in zip(asked.dims, points, strict=True)})
