"""Fluent's mesh and case files, in text and in binary. Their counts and indices are hexadecimal."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.elements import Elements
from hhobench.mesh.messages import PERIODIC
from hhobench.mesh.readers.by_faces import add_cells_by_faces
from hhobench.mesh.readers.collector import Collector, Numbering
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.records import slices
from hhobench.mesh.readers.text import contents, decoded, plain
from hhobench.runtime.arrays import Floats, Indices, offsets_of, take_lists

_OPENING = re.compile(rb"[\s\0]*(?:\(\s*(\d{1,4})|\Z)")
_TOKEN = re.compile(rb'"[^"\n]*"|[()]')
_HEADER = re.compile(rb"\s*\(((?:\s*[0-9a-fA-F]{1,12}\b){3,6})\s*\)\s*(\()?")
_NODES, _CELLS, _FACES, _INTERIOR = 10, 12, 13, 2
_REFUSED = {58: "cell tree", 59: "face tree", 61: "non-conformal interface", 62: "non-conformal interface"}
# The types of cell. Only meshio lists the nodes of cells.
_SHAPES = {1: elements.TRIANGLE, 2: elements.TETRAHEDRON, 3: elements.QUADRILATERAL, 4: elements.HEXAHEDRON}
_SHAPES |= {5: elements.PYRAMID, 6: elements.PRISM}


@dataclass(frozen=True)
class _Zone:
    """A section of nodes, cells or faces."""

    index: int  # the section's number: above 2000 it is binary, and above 3000 in double precision
    header: list[int]  # the zone's number, its first and last member, its kind, and the members' type
    body: bytes
    place: str

    @property
    def count(self) -> int:
        return self.header[2] - self.header[1] + 1

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def binary(self, dtype: str) -> Indices:
        # Some programs put a line break after the numbers, and some put one before them too.
        extra = len(self.body) % 4
        body = self.body[extra == 2 : len(self.body) - (extra > 0)]
        if len(body) % np.dtype(dtype).itemsize or (extra and not self.body.endswith(b"\n")):
            raise self.error("this binary section ends inside a number.")
        return np.frombuffer(body, dtype)

    def whole(self) -> Indices:
        if self.index > 1000:
            return self.binary("<i8" if self.index == 3000 + _CELLS else "<i4").astype(np.int64)
        try:
            return np.array([int(word, 16) for word in self.body.split()], np.int32).astype(np.int64)
        except (ValueError, OverflowError):
            raise self.error("this section has a word that is not a hexadecimal index.") from None


def _sections(data: bytes) -> Iterator[tuple[int, bytes, str]]:
    """Each section's number, what follows it up to its closing bracket, and where it is."""
    at, line = 0, 1
    while (opening := _OPENING.match(data, at)) and opening[1]:
        line += data.count(b"\n", at, opening.end())
        index, depth, end = int(opening[1]), 1, -1
        if index > 2000:
            end = data.find(b"End of Binary Section", opening.end())
            at = data.find(b")", max(end, 0)) + 1
        else:
            for token in _TOKEN.finditer(data, opening.end()):
                if not (depth := depth + {b"(": 1, b")": -1}.get(token[0], 0)):
                    end, at = token.span()
                    break
        if not 0 <= end < at:
            raise InputError(f"line {line}: the section {index} is never closed. The file is truncated.")
        yield index, data[opening.end() : end], f"line {line}"
        line += data.count(b"\n", opening.end(), at)
    if opening is None:
        raise InputError(f"line {line}: expected a section in brackets after this.")


def _points(zones: list[_Zone], dimension: int) -> tuple[Numbering, Floats]:
    labels, points = [], []
    for zone in zones:
        cursor = Cursor(zone.body, lambda _, place=zone.place: place)  # type: ignore[misc]
        if zone.index > 1000:
            with np.errstate(invalid="ignore"):
                values = zone.binary("<f8" if zone.index > 3000 else "<f4").astype(float)
        else:
            values = cursor.numbers(len(cursor.starts) - 1, float, "the nodes")
        if len(values) != zone.count * dimension:
            raise zone.error(
                f"the {len(values):,} numbers here are not {zone.count:,} nodes in {dimension}D."
            )
        labels.append(zone.header[1] + np.arange(zone.count))
        points.append(values.reshape(-1, dimension))
    return Numbering(np.concatenate(labels), "node"), np.concatenate(points)


def _faces(zone: _Zone) -> tuple[Indices, Indices, Indices]:
    """The sizes and nodes of a zone's faces, and their cells as (2, faces). In a mixed zone, each size comes first."""
    values, size = zone.whole(), zone.header[4]
    if size in (2, 3, 4) and len(values) == zone.count * (size + 2):
        starts, sizes = (size + 2) * np.arange(zone.count), np.full(zone.count, size)
    else:
        stream, found, at = values.tolist(), [], 0
        while size in (0, 5) and at < len(stream) and stream[at] > 1:
            found.append(at + 1)
            at += stream[at] + 3
        if len(found) != zone.count or at != len(stream):
            raise zone.error(f"the {len(values):,} numbers here do not make {zone.count:,} faces.")
        starts = np.array(found, int)
        sizes = values[starts - 1]
    return sizes, slices(values, starts, sizes)[1], values[starts + sizes + np.arange(2)[:, None]]


def _add_by_faces(
    collector: Collector,
    zones: dict[int, list[_Zone]],
    nodes: Numbering,
    dimension: int,
    names: dict[int, str],
) -> None:
    parts = [_faces(zone) for zone in zones[_FACES]]
    sizes, listed, sides = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    if ((sizes == 2) != (dimension == 2)).any() or not sides.any():
        raise InputError("its faces bound no cells: this is a surface mesh, or its dimension is wrong.")
    offsets = offsets_of(sizes)
    listed = nodes.require(listed, 1 + np.arange(len(sizes)), offsets)
    count = max([int(sides.max()), *(zone.header[2] for zone in zones[_CELLS])])
    # A face points into its first cell.
    cells = add_cells_by_faces(
        collector, dimension, count, (offsets, listed), sides[:: 1 if dimension == 2 else -1] - 1
    )
    for zone in zones[_CELLS]:
        members = cells[max(zone.header[1] - 1, 0) : zone.header[2]]
        collector.tag_by_number(members, np.full(len(members), zone.header[0]), names)
    firsts = offsets_of(np.array([zone.count for zone in zones[_FACES]]))
    for zone, first in zip(zones[_FACES], firsts, strict=False):
        if zone.header[3] != _INTERIOR:
            taken, entries = take_lists(offsets, first + np.arange(zone.count))
            shape, kinds = elements.LINE if dimension == 2 else elements.POLYGON, np.zeros(zone.count, int)
            added = collector.add_lists({0: shape}, kinds, (taken, listed[entries]))
            collector.tag_by_number(added, kinds + zone.header[0], names)


def read_fluent(path: Path) -> Elements:
    data, collector, dimension = contents(path), Collector(), 3
    zones: dict[int, list[_Zone]] = {_NODES: [], _CELLS: [], _FACES: []}
    totals, names = {}, {}
    for index, text, place in _sections(data if b"End of Binary" in data else plain(data)):
        kind, header = index % 1000, _HEADER.match(text)
        if kind in _REFUSED:
            raise InputError(f"{place}: a {_REFUSED[kind]} is not supported. Export the mesh as CGNS.")
        if kind == 2 and text.strip() in (b"2", b"3"):
            dimension = int(text)
        elif kind == 18:
            collector.notes.append(PERIODIC)
        elif kind in (39, 45) and (match := re.match(rb"\s*\(\s*(\d{1,12})\s+[^\s()]+\s+([^\s()]+)", text)):
            names[int(match[1])] = decoded(match[2])
        elif kind in zones:
            if header is None or index > 4000:
                raise InputError(f"{place}: this section {index} has a header that is not understood.")
            body = text[header.end() : text.rfind(b")")] if header[2] else b""
            zone = _Zone(index, [int(word, 16) for word in header[1].split()] + [0, 0], body, place)
            dimension = zone.header[4] if kind == _NODES and zone.header[4] in (2, 3) else dimension
            if zone.header[0] == 0:
                totals[kind] = zone.header[2]
            elif zone.count > 0:
                zones[kind].append(zone)
    for kind, noun in ((_NODES, "nodes"), (_FACES, "faces"), (_CELLS, "cells")):
        if (found := sum(zone.count for zone in zones[kind])) < totals.get(kind, kind == _NODES):
            raise InputError(
                f"its zones have only {found:,} of the {noun} that it counts. The file may be truncated."
            )
    if not zones[_NODES]:
        raise InputError("there are no nodes.")
    nodes, points = _points(zones[_NODES], dimension)
    if zones[_FACES]:
        _add_by_faces(collector, zones, nodes, dimension, names)
    for zone in [] if zones[_FACES] else zones[_CELLS]:
        shape, values = _SHAPES.get(zone.header[4]), zone.whole()
        if shape is None or len(values) != zone.count * shape.corners:
            raise zone.error("there are no faces for these cells. The file may be truncated.")
        collector.add(shape, nodes.require(values.reshape(zone.count, -1), 1 + np.arange(zone.count)))
    return collector.elements(points)
