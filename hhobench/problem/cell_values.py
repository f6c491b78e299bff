"""Values in cells, any of which may be an array by cell: scalar coefficients, and data such as the source."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from hhobench.errors import InputError, about_parameter
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.messages import point_text
from hhobench.mesh.refined import inherited
from hhobench.problem.expressions.graph import Node, by_cell, variable
from hhobench.problem.fields import Field, data_field, groups, tolerant_field
from hhobench.problem.regions import cell_items, choose, choose_everywhere
from hhobench.problem.shapes import Shapes
from hhobench.problem.values import Entry, read_scalar, read_table, read_vector
from hhobench.runtime.arrays import Floats


def _read_value(raw: Any, name: str, dimension: int | None) -> Node | Floats:
    if not isinstance(raw, list | tuple) and not getattr(raw, "ndim", 0):
        return read_scalar(raw, name, dimension)
    try:
        values = np.asarray(raw)
    except ValueError:
        values = np.empty(0, object)
    if values.dtype.kind not in "iuf" or values.shape[1:] not in ((), (1,)):
        raise InputError(f"{name} must be a scalar, or an array with one number for each cell.")
    return values.astype(np.float64).ravel()


def read_cell_scalar(raw: Any, name: str, dimension: int | None) -> list[Entry[Node | Floats]]:
    """The entries of a coefficient. This makes every check that needs no mesh."""
    return read_table(raw, name, dimension, _read_value)


def _on_cells(values: Floats, name: str, mesh: Mesh) -> Floats:
    if len(values := inherited(mesh, values)) != mesh.n_cells:
        raise InputError(f"{name} has {len(values):,} values for {mesh.n_cells:,} cells.")
    return values


def _is_by_cell(raw: Any) -> bool:
    """A list of up to three is more likely meant as a vector."""
    return len(raw) > 3 if isinstance(raw, list | tuple) else bool(getattr(raw, "ndim", 0))


def _array_as_node(raw: Any, name: str, mesh: Mesh | None) -> Any:
    """Any other value is returned as it is."""
    if not _is_by_cell(raw):
        return raw
    values = _read_value(raw, name, None)
    if mesh is None or isinstance(values, Node):
        return variable(name)
    return by_cell(mesh, name, _on_cells(values, name, mesh))


def _read_data(raw: Any, name: str, dimension: int | None, mesh: Mesh | None, components: int | str) -> Any:
    if components == 1:
        return read_scalar(_array_as_node(raw, name, mesh), name, dimension)
    count = None if isinstance(components, str) else components
    if _is_by_cell(raw) and len(raw) > (count or 3) and all(isinstance(row, list | tuple) for row in raw):
        with suppress(ValueError):
            raw = np.array(raw, np.float64)
    if getattr(raw, "ndim", 0) == 2 or (getattr(raw, "ndim", 0) and len(raw) > (count or 3)):
        if raw.shape[1:] not in ([(count,)] if count else [(2,), (3,)]):
            raise InputError(f"{name}: an array by cell has the shape (cells, components), not {raw.shape}.")
        raw = list(np.asarray(raw).T)
    if isinstance(raw, list | tuple):
        raw = [_array_as_node(each, f"{name}[{axis}]", mesh) for axis, each in enumerate(raw)]
    return read_vector(raw, name, dimension, count)


def read_cell_data(
    raw: Any, name: str, dimension: int | None, components: int | str = 1, mesh: Mesh | None = None
) -> list[Entry[Any]]:
    """The entries of data with this many ``components``, or a "vector". Without a ``mesh`` they are only checked."""
    with about_parameter(name):
        return read_table(raw, name, dimension, partial(_read_data, mesh=mesh, components=components))


def cell_field(shapes: Shapes, raw: Any, name: str, components: int = 1) -> Field:
    """A scalar or a vector, which is zero where a table has no entry."""
    mesh, choice = shapes.mesh, None
    entries = read_cell_data(raw, name, mesh.dimension, 1 if components == 1 else "vector", mesh)
    if entries and entries[0].key is not None:
        choice = choose(entries, cell_items(shapes, lambda: shapes.cells.centres))
    return data_field(shapes, entries, choice, components)


def cell_scalar(mesh: Mesh, raw: Any, name: str, centres: Floats, default: float | None = None) -> Floats:
    """(cells,): the finite values of a coefficient at the ``centres``, of shape (cells, d), in the mesh's order.

    ``raw`` is a number, an expression, a function, an array by cell, or a table of those. Cells that it does not
    cover get the ``default``, and are an error if there is none.
    """
    d, shapes = mesh.dimension, Shapes(mesh)
    entries, points = read_cell_scalar(raw, name, d), centres.T[:d]
    items = cell_items(shapes, lambda: points)
    choice = choose_everywhere(entries, items, name) if default is None else choose(entries, items)
    out = np.full(mesh.n_cells, default or 0.0)
    for entry in entries:
        if not isinstance(entry.value, Node):
            _on_cells(entry.value, entry.name, mesh)
    for index, cells in groups(choice):
        if index < 0:
            continue
        entry = entries[index]
        if not isinstance(entry.value, Node):
            out[cells] = inherited(mesh, entry.value)[cells]
        elif entry.value.is_number:
            out[cells] = entry.value.value
        else:
            field = tolerant_field(shapes, [entry.name], [[entry.value]], None)
            out[cells] = field.unchecked(points[:, cells], cells)[0]
        for cell in cells[~np.isfinite(out[cells])][:1]:
            raise InputError(f"{entry.name} is not finite in cell {cell}, at {point_text(points[:, cell])}.")
    return out
