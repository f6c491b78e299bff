"""The coefficients of a form: scalars, lists or matrices of expressions, or tables of those."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hhobench.errors import InputError, NotSpread
from hhobench.mesh.mesh import Mesh
from hhobench.problem.expressions.names import Names, bind
from hhobench.problem.expressions.parser import parse_rows, parse_vector
from hhobench.problem.fields import Field, tolerant_field
from hhobench.problem.regions import boundary_items, cell_items, choose, choose_everywhere
from hhobench.problem.shapes import Shapes
from hhobench.problem.values import check_coordinates, read_entry, read_scalar, read_table
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.ranks import alone, from_all

_NAME = "coefficient"
_LONGEST_LIST = 100


def _read_nodes(raw: Any, name: str, dimension: int | None) -> Any:
    """An array of expression graphs, of any shape."""
    if isinstance(raw, list | tuple):
        rows = [_read_nodes(each, name, dimension) for each in raw]
        if len({row.shape for row in rows}) != 1:
            raise InputError(f"{name}: the rows of a matrix must have one length, and not be empty.")
        return np.stack(rows)
    if not isinstance(raw, str):
        return np.array(read_scalar(raw, name, dimension), object)
    text = "".join(raw.split())
    is_list = text.startswith("[") and not text.startswith("[[")
    nodes = np.array(parse_vector(raw, name, dimension) if is_list else parse_rows(raw, name), object)
    if nodes.ndim == 1 and not is_list:
        raise InputError(f"{name}: the rows of a matrix must have one length, and not be empty.")
    for node in nodes.flat:
        check_coordinates(node, name, dimension)
    return nodes if text.startswith("[") or nodes.size > 1 else nodes.reshape(())


def _plain(raw: Any) -> Any:
    """The value with lists for its arrays, so that its ``repr`` tells it from any other."""
    if isinstance(raw, Mapping):
        return {key: _plain(value) for key, value in raw.items()}
    if not isinstance(raw, list | tuple | np.ndarray):
        return raw
    if getattr(raw, "ndim", 1) and len(raw) > _LONGEST_LIST:
        raise InputError(f"{_NAME}: for an array with a value for each cell, write array[cells.numbers].")
    return raw.tolist() if isinstance(raw, np.ndarray) else [_plain(each) for each in raw]


class CoefficientReader:
    """Evaluates on one mesh what a form asks for. Every batch of cells asks the same, so each is read once.

    A form may ask different things on different ranks, so reading sends no message. `check_places` follows it.
    """

    def __init__(self, mesh: Mesh, names: Names, periodic_faces: Indices | None = None) -> None:
        self._shapes, self._names, self._periodic_faces = Shapes(mesh), names, periodic_faces
        self._fields: dict[str, tuple[Field, tuple[int, ...]]] = {}
        self._places: dict[str, Flags] = {}
        self.piece = mesh.piece
        self._counts: dict[str, int] | None = {} if mesh.piece else None

    def check_places(self) -> None:
        """All ranks call this. One rank alone has the message for a place that matches nothing."""
        by_rank = from_all(self._counts or {})
        if not all(any(other.get(key) for other in by_rank) for counts in by_rank for key in counts):
            raise NotSpread("a form with a place that matches nothing")

    def _read(self, raw: Any) -> tuple[Field, tuple[int, ...]]:
        shapes, d = self._shapes, self._shapes.mesh.dimension
        entries, choice = read_table(bind(raw, self._names), _NAME, d, _read_nodes), None
        if len({entry.value.shape for entry in entries}) != 1:
            raise InputError(f"{_NAME} needs a value, and the same shape in every entry of a table.")
        if entries[0].key is not None:
            items = replace(cell_items(shapes, lambda: shapes.cells.centres), counts=self._counts)
            choice = choose_everywhere(entries, items, _NAME)
        pieces = [list(entry.value.flat) for entry in entries]
        return tolerant_field(shapes, [entry.name for entry in entries], pieces, choice), entries[
            0
        ].value.shape

    def values(self, raw: Any, cells: Indices, centres: Floats, points: Any) -> Floats:
        """(cells, points, ...). ``points()`` is called only if the value varies in a cell; else there is one."""
        if (key := repr(raw := _plain(raw))) not in self._fields:
            with alone():
                self._fields[key] = self._read(raw)
        field, shape = self._fields[key]
        where = centres[:, None] if field.is_cellwise else points()
        flat = np.ascontiguousarray(where.reshape(-1, where.shape[2]).T)
        return field(flat, np.repeat(cells, where.shape[1])).T.reshape(*where.shape[:2], *shape)

    def boundary(self, place: str) -> Flags:
        """The boundary faces of the mesh that have this tag, or meet this condition, and are not periodic."""
        if place not in self._places:
            entry = read_entry(bind(place, self._names), None, "on_boundary", self._shapes.mesh.dimension)
            with alone():
                self._places[place] = (
                    choose([entry], replace(boundary_items(self._shapes), counts=self._counts)) >= 0
                )
            if self._periodic_faces is not None:
                self._places[place][self._periodic_faces] = False
        return self._places[place]
