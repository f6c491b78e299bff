"""The grids of an XDMF file, each with its topology, geometry, attributes and sets."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.elements import POLYHEDRON, Block, Elements
from hhobench.mesh.readers.collector import Collector, integers
from hhobench.mesh.readers.grids import check_grid, grid_cells, grid_points
from hhobench.mesh.readers.references import DEEPEST
from hhobench.mesh.readers.xdmf_document import Document, sizes_of
from hhobench.runtime.arrays import Floats, Indices, offsets_of

_SHAPES = {
    "polyvertex": elements.POINT,
    "polyline|edge": elements.LINE,
    "polygon": elements.POLYGON,
    "tri(angle)?": elements.TRIANGLE,
    "quad(rilateral)?": elements.QUADRILATERAL,
    "tet(rahedron)?": elements.TETRAHEDRON,
    "pyramid": elements.PYRAMID,
    "wedge": elements.PRISM,
    "hex(ahedron)?": elements.HEXAHEDRON,
}
# The codes of a mixed topology, and each one's number of nodes. With 0, that number follows the code.
_CODES = {
    elements.POINT: {1: 0},
    elements.LINE: {2: 0, 34: 3},
    elements.POLYGON: {3: 0},
    elements.TRIANGLE: {4: 3, 36: 6},
    elements.QUADRILATERAL: {5: 4, 35: 9, 37: 8},
    elements.TETRAHEDRON: {6: 4, 38: 10},
    elements.PYRAMID: {7: 5, 39: 13},
    elements.PRISM: {8: 6, 40: 15, 41: 18},
    elements.HEXAHEDRON: {9: 8, 48: 20, 49: 24, 50: 27},
    POLYHEDRON: {16: 0},
}
_MIXED = {code: (shape, size) for shape, sizes in _CODES.items() for code, size in sizes.items()}


def _kind(element: Element, default: str = "") -> str:
    return element.get(f"{element.tag}type", element.get("type", default)).lower()


def _mixed(stream: Indices) -> tuple[list[Block], int]:
    values, at, count = stream.tolist(), 0, 0
    lists: dict[int, list[tuple[int, int, int]]] = {}  # by code, each list's element, start and size
    while at < len(values):
        code, at, n_lists = values[at], at + 1, 1
        if code not in _MIXED:
            raise InputError(
                f"cell {count} of the mixed topology has the code {code}, which is not supported."
            )
        shape, size = _MIXED[code]
        if shape is POLYHEDRON and at < len(values):
            n_lists, at = values[at], at + 1
        for _ in range(n_lists):
            length, at = (size, at) if size or at >= len(values) else (values[at], at + 1)
            if not max(shape.corners, 1) <= length <= len(values) - at:
                raise InputError(f"cell {count} of the mixed topology is incomplete.")
            lists.setdefault(code, []).append((count, at, length))
            at += length
        count += 1
    blocks = []
    for code, rows in lists.items():
        owners, starts, sizes = np.array(rows).T
        offsets = offsets_of(sizes)
        nodes = stream[np.repeat(starts - offsets[:-1], sizes) + np.arange(offsets[-1])]
        blocks.append(Block(_MIXED[code][0], owners, offsets, nodes))
    return blocks, count


def _unstructured(document: Document, topology: Element) -> tuple[list[Block], int]:
    kind, collector = _kind(topology), Collector()
    if "order" in topology.attrib:
        raise InputError("a <Topology> with an Order of its own is not supported.")
    if kind == "polyvertex":
        return [], 0
    table = integers(document.arrays(topology)[0], "the nodes of the cells")
    if kind == "mixed":
        return _mixed(table.ravel())
    name, _, size = kind.partition("_")
    shape = next((shape for names, shape in _SHAPES.items() if re.fullmatch(names, name)), None)
    if shape is None:
        raise InputError(f"the topology {kind[:30]!r} is not supported.")
    usual = table.shape[1] if table.ndim == 2 and table.shape[1] > max(shape.corners, 1) else shape.corners
    width = sizes_of(size or topology.get("nodesperelement", str(usual)), "NodesPerElement")[0]
    if not width or table.size % width:
        raise InputError(f"the {table.size:,} numbers of a <Topology> do not make cells of {width} nodes.")
    collector.add(shape, table.reshape(-1, width))
    if (declared := topology.get("numberofelements", "").strip()) not in ("", str(collector.count)):
        raise InputError(
            f"a <Topology> has {collector.count:,} cells, but its NumberOfElements is {declared[:30]}."
        )
    return collector.blocks, collector.count


def _points(document: Document, geometry: Element, sizes: list[int]) -> Floats:
    """`sizes` counts a structured grid's nodes along x, y and z."""
    kind = _kind(geometry, "xyz")
    width = 3 if "z" in kind else 2
    if kind in ("xyz", "xy"):
        values = document.arrays(geometry)[0]
        if values.ndim > 1 and values.shape[-1] in (2, 3):  # The array knows better than the GeometryType.
            width = values.shape[-1]
        if values.size % width:
            raise InputError(f"the {values.size:,} numbers of a <Geometry> do not make points in {width}D.")
        return values.reshape(-1, width).astype(float)
    if kind.startswith("origin_dxdy") and len(sizes) == width:  # These list z first.
        origin, spacing = (values.ravel()[::-1].astype(float) for values in document.arrays(geometry, 2))
        if len(origin) == len(spacing) == width:
            with np.errstate(all="ignore"):
                return origin + spacing * grid_points([np.arange(size, dtype=float) for size in sizes])
    elif kind in ("x_y_z", "x_y", "vxvyvz", "vxvy"):
        axes = [values.ravel().astype(float) for values in document.arrays(geometry, width)]
        if kind[0] == "x" and len({len(axis) for axis in axes}) == 1:
            return np.stack(axes, axis=1)
        if kind[0] == "v" and [len(axis) for axis in axes][: len(sizes)] == sizes and sizes:
            return grid_points(axes)
    raise InputError(f"the geometry {kind[:30]!r} is not supported, or does not fit its topology.")


def _uniform(document: Document, grid: Element) -> Elements:
    topology, geometry = (next(document.children(grid, tag), None) for tag in ("topology", "geometry"))
    if topology is None or geometry is None:
        raise InputError(f"the grid {grid.get('name', '')!r} needs a <Topology> and a <Geometry>.")
    sizes, collector = [], Collector()
    if re.fullmatch(r"[23]d(s|rect|corect)mesh", _kind(topology)):
        sizes = sizes_of(topology.get("dimensions", topology.get("numberofelements", "")), "Dimensions")[
            2::-1
        ]
        check_grid(sizes)
    points = _points(document, geometry, sizes)
    if any(word.strip("0.") for word in geometry.get("origin", "").split()):
        raise InputError("a <Geometry> with an Origin of its own is not supported.")
    if not sizes:
        collector.blocks, collector.count = _unstructured(document, topology)
    elif len(points) == math.prod(sizes):
        collector.add(*grid_cells(sizes))
    else:
        raise InputError(f"there are {len(points):,} points, but the Dimensions give {math.prod(sizes):,}.")
    base, arrays = sizes_of(topology.get("baseoffset", topology.get("offset", "0")), "BaseOffset")[0], {}
    for attribute in document.children(grid, "attribute") if collector.count else ():
        if attribute.get("center", "").lower() == "cell":
            name = attribute.get("name", "")
            try:
                if (values := document.arrays(attribute)[0]).size % collector.count or not values.size:
                    raise InputError(f"it has {values.size:,} values, for {collector.count:,} cells.")
                arrays[name] = (
                    values.reshape(collector.count, -1) if values.size > collector.count else values.ravel()
                )
            except InputError as error:
                collector.notes.append(f"Did not read the cell array {name!r}: {error}")
    for group in document.children(grid, "set"):
        if (kind := _kind(group)) in ("cell", "node"):
            members, name = (
                integers(document.arrays(group)[0], "a set's members").ravel(),
                group.get("name", ""),
            )
            if kind == "cell" and ((members < 0) | (members >= collector.count)).any():
                raise InputError(f"the set {name!r} lists a cell that does not exist.")
            (collector.tags if kind == "cell" else collector.node_sets)[name].append(members)
    blocks = [block._replace(nodes=block.nodes - base) for block in collector.blocks]
    return replace(collector.elements(points), blocks=blocks, arrays=arrays)


def _grids(document: Document, parent: Element, depth: int) -> Iterator[tuple[Elements, str]]:
    """Each uniform grid, with its name if it is one of the parts of a collection."""
    if depth > DEEPEST:
        raise InputError("its includes or references form a cycle.")
    in_time = parent.get("collectiontype", "").lower() == "temporal"
    children = list(document.children(parent, "grid"))
    notes = (f"Read the first of {len(children):,} time steps.",) * (in_time and len(children) > 1)
    for grid in children[: 1 if in_time else None]:
        name = grid.get("name", "") * (depth > 0 and not in_time and len(children) > 1)
        if (kind := _kind(grid, "uniform")) not in ("uniform", "collection", "tree"):
            raise InputError(f"a grid of the kind {kind[:30]!r} is not supported.")
        found = [(_uniform(document, grid), "")] if kind == "uniform" else _grids(document, grid, depth + 1)
        yield from ((replace(given, notes=notes + given.notes), own or name) for given, own in found)


def grids_in(files: list[Path]) -> list[tuple[Elements, str]]:
    document = Document(files)
    if document.root.tag != "xdmf":
        raise InputError("this XML file holds no <Xdmf>.")
    return [
        grid for domain in document.children(document.root, "domain") for grid in _grids(document, domain, 0)
    ]
