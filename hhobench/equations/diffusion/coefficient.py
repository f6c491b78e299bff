"""The coefficient K, one tensor for each cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hhobench.errors import InputError, NotApplicable
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.messages import point_text
from hhobench.mesh.refined import inherited
from hhobench.problem.expressions.callables import Call, call_safely, real_values
from hhobench.problem.expressions.graph import Node
from hhobench.problem.expressions.parser import parse_rows
from hhobench.problem.fields import groups, tolerant_field
from hhobench.problem.regions import cell_items, choose_everywhere
from hhobench.problem.shapes import Shapes
from hhobench.problem.values import (
    Entry,
    check_coordinates,
    is_function,
    read_function,
    read_scalar,
    read_table,
)
from hhobench.runtime.arrays import Floats, Indices

_FORMS = "a scalar, a tensor such as [[1, 0], [0, 100]], or one number or one tensor for each cell"


@dataclass(frozen=True, eq=False)
class ByCell:
    tensors: Floats  # (size, size, cells)


# Below, a scalar is a tensor of size 1, and arrays of tensors have the shape (size, size, N).
Coefficient = tuple[tuple[Node, ...], ...] | Call | ByCell


def _check_size(size: int, name: str, dimension: int | None) -> None:
    if dimension and size not in (1, dimension):
        raise NotApplicable(f"{name} is a {size}×{size} tensor, and the mesh is {dimension}D.")


def first_fault(tensors: Floats) -> tuple[int, str] | None:
    """The first tensor that cannot be a K, and the quality that it lacks."""
    size = len(tensors)
    diagonal = tensors[range(size), range(size)]
    with np.errstate(all="ignore"):
        tests = {"finite": np.isfinite(tensors).all(axis=(0, 1)), "positive": (diagonal > 0).all(axis=0)}
        if size > 1:
            unit = tensors / np.sqrt(diagonal) / np.sqrt(diagonal)[:, None]
            a, b, c = (unit[i, j] if j < size else np.zeros(1) for i, j in ((0, 1), (0, 2), (1, 2)))
            definite = (np.abs(a) < 1) & (1 + 2 * a * b * c - a * a - b * b - c * c > 1e-15)
            tests["symmetric"] = ~(np.abs(unit - unit.swapaxes(0, 1)) > 1e-10).any(axis=(0, 1))
            tests["positive definite"] = tests.pop("positive") & definite
    for quality, passed in tests.items():
        if not passed.all():
            first = int(passed.argmin())
            return first, f"{quality}: it is {tensors[..., first].squeeze().tolist()}"
    return None


def _read_by_cell(raw: Any, name: str, dimension: int | None) -> ByCell:
    try:
        values = np.asarray(raw)
    except ValueError:
        values = np.empty(0, object)
    if values.dtype.kind not in "iuf" or values.shape[1:] not in ((), (1,), (2, 2), (3, 3)):
        raise InputError(f"{name} must be {_FORMS}.")
    size = values.shape[1] if values.ndim == 3 else 1
    _check_size(size, name, dimension)
    return ByCell(values.astype(np.float64).reshape(-1, size, size).transpose(1, 2, 0))


def _is_list(raw: Any) -> bool:
    return isinstance(raw, list | tuple) or getattr(raw, "ndim", 0) > 0


def _is_square(raw: Any) -> bool:
    return len(raw) in (2, 3) and all(_is_list(row) and len(row) == len(raw) for row in raw)


def _read_coefficient(raw: Any, name: str, dimension: int | None) -> Coefficient:
    if is_function(raw):
        return read_function(raw, name, dimension)
    if isinstance(raw, str):
        rows = [[check_coordinates(node, name, dimension) for node in row] for row in parse_rows(raw, name)]
        if raw.lstrip().startswith("[") and not _is_square(rows):
            raise InputError(f"{name}: a tensor has 2 rows of 2 entries, or 3 rows of 3.")
    elif not _is_list(raw):
        rows = [[read_scalar(raw, name, dimension)]]
    elif _is_square(raw := raw if isinstance(raw, list | tuple) else np.asarray(raw)) and not _is_list(
        raw[0][0]
    ):
        rows = [
            [read_scalar(entry, f"{name}[{i}][{j}]", dimension) for j, entry in enumerate(row)]
            for i, row in enumerate(raw)
        ]
    else:
        return _read_by_cell(raw, name, dimension)
    if all(node.is_number for row in rows for node in row):
        constant = np.array([[[node.value] for node in row] for row in rows])
        if fault := first_fault(constant):
            raise InputError(f"{name} is not {fault[1]}.")
    _check_size(len(rows), name, dimension)
    return tuple(map(tuple, rows))


def read_diffusion(raw: Any, dimension: int | None) -> list[Entry[Coefficient]]:
    return read_table(1 if raw is None else raw, "diffusion", dimension, _read_coefficient)


def called_tensors(call: Call, points: Floats) -> Floats:
    """(size, size, N): what the user's function gives at (d, N) points."""
    d, count = points.shape
    if count == d:  # Add a point, or the shape of the result would be ambiguous.
        return called_tensors(call, points[:, [*range(d), 0]])[..., :d]
    returned = call_safely(call.function, call.name, points)
    if getattr(returned, "shape", None) == (count, d, d):
        returned = returned.transpose(1, 2, 0)
    rows = returned if _is_list(returned) and _is_square(returned) else [[returned]]
    _check_size(len(rows), call.name, d)
    return np.array([[real_values(entry, call.name, count) for entry in row] for row in rows])


def _evaluate(entry: Entry[Coefficient], shapes: Shapes, points: Floats, cells: Indices) -> Floats:
    value, count = entry.value, shapes.mesh.n_cells
    if isinstance(value, Call):
        return called_tensors(value, points)
    if isinstance(value, ByCell):
        tensors = inherited(shapes.mesh, value.tensors.T).T
        if (given := tensors.shape[2]) != count:
            raise InputError(f"{entry.name} has {given:,} values for {count:,} cells. It must be {_FORMS}.")
        return tensors[..., cells]
    nodes = [node for row in value for node in row]
    if all(node.is_number for node in nodes):
        return np.reshape([node.value for node in nodes], (len(value), len(value), 1))
    field = tolerant_field(shapes, [entry.name], [nodes], None)
    return field.unchecked(points, cells).reshape(len(value), len(value), -1)


def cell_diffusion(mesh: Mesh, diffusion: Any, centres: Floats) -> Floats:
    """(cells, d, d): K at the cells' ``centres``, of shape (cells, d)."""
    d, shapes = mesh.dimension, Shapes(mesh)
    entries, points = read_diffusion(diffusion, d), centres.T[:d]
    choice = choose_everywhere(entries, cell_items(shapes, lambda: points), "diffusion")
    out = np.empty((mesh.n_cells, d, d))
    for index, cells in groups(choice):
        entry, part = entries[index], slice(None) if len(cells) == mesh.n_cells else cells
        tensors = _evaluate(entry, shapes, points[:, part], cells)
        if fault := first_fault(tensors):
            cell = cells[fault[0]]
            raise InputError(
                f"{entry.name} is not {fault[1]} in cell {cell}, at {point_text(points[:, cell])}."
            )
        full = tensors * np.eye(d)[..., None] if len(tensors) == 1 else (tensors + tensors.swapaxes(0, 1)) / 2
        out[part] = full.transpose(2, 0, 1)
    return out
