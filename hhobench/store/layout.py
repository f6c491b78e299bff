"""The dimensions and coordinates of a pipeline's Dataset, as Zarr stores them and as users select from them."""

import json
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.indexes import PandasMultiIndex

from hhobench.store.records import Manifest

_SMALL_GRID = 20_000  # A grid of up to this many points is used however few of them are cases.
_MIXED = "labels_as_json"  # The attribute that keeps the labels of an axis with both numbers and strings.

# Before 2026.4, xarray cannot write NumPy's variable-length strings to netCDF. Zarr warns of fixed-length ones.
SAVES_VARIABLE_STRINGS = tuple(map(int, xr.__version__.split(".")[:2])) >= (2026, 4)


class SavableMultiIndex(PandasMultiIndex):
    """A multi-index with plain coordinates. `to_zarr` and `to_netcdf` refuse those of xarray's own."""

    __slots__ = ()

    def create_variables(self, variables: Mapping[Any, xr.Variable] | None = None) -> dict[Hashable, Any]:
        return {
            name: xr.Variable(
                self.dim, np.arange(made.size) if name == self.dim else made.values, made.attrs, made.encoding
            )
            for name, made in super().create_variables(variables).items()
        }


def _labels(labels: Sequence[Any]) -> tuple[NDArray[Any], dict[str, str]]:
    """An axis's labels and attributes. Zarr has no mixed type, so a mix of numbers and strings becomes strings."""
    words = [isinstance(label, str) for label in labels]
    if not any(words):
        return np.array(labels), {}
    attributes = {} if all(words) else {_MIXED: json.dumps(labels)}
    return np.array([str(label) for label in labels], object), attributes


def layout(
    manifest: Manifest, shown: Mapping[str, str]
) -> tuple[tuple[str, ...], NDArray[Any], dict[str, Any]]:
    """Return the dimensions, the index of the case at each point (-1 for none), and the coordinates.

    Each swept parameter, or group that moves together, is a dimension. If their grid is large and sparse, there is
    the single dimension ``case`` instead. ``shown`` has the name of each parameter's coordinate.
    """
    count, swept = len(manifest.keys), list(manifest.axes)
    positions = np.array(manifest.positions, int).reshape(count, len(swept))
    group_of = {name: tuple(group) for group in manifest.together for name in group}
    along: dict[str, NDArray[Any]] = {}  # for each dimension, the index of each case
    coordinates: dict[str, Any] = {}
    for group in dict.fromkeys(group_of.get(name, (name,)) for name in swept):
        columns = positions[:, [swept.index(name) for name in group]]
        sizes = [len(manifest.axes[name]) for name in group]
        if len(group) == 1:
            rows, index = np.arange(sizes[0])[:, None], columns[:, 0]
        else:
            distinct: dict[tuple[int, ...], int] = {}
            index = np.array([distinct.setdefault(tuple(row), len(distinct)) for row in columns.tolist()])
            rows = np.array(list(distinct))
        leader = next(
            (shown[name] for name, size in zip(group, sizes, strict=True) if size == len(rows)), None
        )
        dimension = leader or "_".join(shown[name] for name in group)
        along[dimension] = index
        for name, at in zip(group, rows.T, strict=True):
            labels, attributes = _labels(manifest.axes[name])
            follows = {} if leader in (None, shown[name]) else {"follows": leader}
            coordinates[shown[name]] = (dimension, labels[at], attributes | follows)
    shape = [next(len(labels) for on, labels, _ in coordinates.values() if on == name) for name in along]
    fixed = {shown[name]: ((), _labels([at])[0].reshape(())) for name, at in manifest.fixed.items()}
    if math.prod(shape) > max(_SMALL_GRID, 4 * count):
        by_case = {
            name: ("case", labels[along[on]], rest) for name, (on, labels, rest) in coordinates.items()
        }
        return ("case",), np.arange(count), by_case | fixed
    cases = np.full(shape, -1)
    cases[tuple(along.values())] = np.arange(count) if shape else 0
    return tuple(along), cases, coordinates | fixed


def restore_labels(results: xr.Dataset) -> xr.Dataset:
    """Restore what Zarr cannot store: numeric labels on a mixed axis, and indexes by several parameters."""
    for name, coordinate in list(results.coords.items()):
        if _MIXED in coordinate.attrs:
            attributes = dict(coordinate.attrs)
            written = {str(label): label for label in json.loads(attributes.pop(_MIXED))}
            labels = np.array([written[text] for text in coordinate.values], object)
            text = np.dtypes.StringDType() if SAVES_VARIABLE_STRINGS else np.array(list(written)).dtype
            as_text = {"dtype": text}  # for to_zarr and to_netcdf
            results = results.assign_coords({name: (coordinate.dims, labels, attributes, as_text)})
    for dimension in results["status"].dims:
        if dimension not in results.coords:
            names = [name for name in results.attrs["swept"] if results[name].dims == (dimension,)]
            results = results.set_xindex(names, SavableMultiIndex)
    return results
