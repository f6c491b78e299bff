"""Exodus II: element blocks, side sets, node sets, attributes and element variables."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.elements import Elements, Shape
from hhobench.mesh.readers.collector import Collector, check_offsets, integers, shapes_by_size
from hhobench.mesh.readers.hdf5 import Budget, names_in
from hhobench.mesh.readers.isolated import isolated, uncompressed
from hhobench.runtime.arrays import Indices, offsets_of, take_lists

# The names of the types, without their numbers and punctuation.
_SHAPES = {
    "SPHERE(MASS)?|CIRCLE|POINT|NODE|PARTICLE": elements.POINT,
    "BAR|BEAM|TRUSS|EDGE|ROD|SPRING|(SHELL)?LINE": elements.LINE,
    "(SHELL)?TRI(A|ANGLE)?|TRISHELL": elements.TRIANGLE,
    "(SHELL)?QUAD(RILATERAL)?|QUADSHELL": elements.QUADRILATERAL,
    "TET(RA|RAHEDRON)?": elements.TETRAHEDRON,
    "PYR(A|AMID)?": elements.PYRAMID,
    "WEDGE|PRISM": elements.PRISM,
    "HEX(A|AHEDRON|SHELL)?": elements.HEXAHEDRON,
    "NSIDED": elements.POLYGON,
}
# Exodus's sides, as positions in `Shape.faces`.
_SIDES = {
    elements.TETRAHEDRON: [1, 2, 3, 0],
    elements.PYRAMID: [1, 2, 3, 4, 0],
    elements.PRISM: [2, 3, 4, 0, 1],
    elements.HEXAHEDRON: [2, 3, 4, 5, 0, 1],
}
_NONE: Indices = np.empty(0, int)


class _File:
    def __init__(self, path: Path) -> None:
        import netCDF4

        self.budget, data = Budget(path), path.read_bytes()
        if not data.startswith((b"CDF", b"\x89HDF")):
            raise InputError("this is not a netCDF file, as an Exodus mesh is.")
        # From memory, netCDF reports a truncated file. From a path, it gives zeros for the missing part.
        # It reads ahead, past the end of a small file, so that is tried again with bytes that are no valid numbers.
        for padding in (b"", b"\xff" * 8192):
            with suppress(OSError, UnicodeDecodeError):
                self.data = netCDF4.Dataset("mesh", memory=data + padding)
                break
        else:
            raise InputError("netCDF cannot open it. The file is truncated or damaged.")
        self.data.set_auto_maskandscale(False)
        self.data.set_auto_chartostring(False)

    def __contains__(self, name: str) -> bool:
        return name in self.data.variables

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self:
            raise InputError(f"it has no variable {name!r}, which an Exodus mesh needs.")
        try:
            return self.budget.read(self.data.variables[name])
        except (RuntimeError, OSError):
            raise InputError(
                f"its variable {name!r} cannot be read. The file is truncated or damaged."
            ) from None

    def whole(self, name: str) -> Indices:
        return integers(self[name], f"the values of {name!r}")

    def size(self, dimension: str) -> int:
        return len(self.data.dimensions.get(dimension, ()))

    def names(self, variable: str) -> dict[int, str]:
        return dict(enumerate(names_in(self[variable]), 1)) if variable in self else {}

    def groups(self, kind: str, dimension: str, variable: str) -> Iterator[tuple[int, list[str]]]:
        """The position of each block or set that is not empty, from 1, and its tags: its number and its name."""
        ids = dict(enumerate(self.whole(f"{kind}_prop1").tolist(), 1)) if f"{kind}_prop1" in self else {}
        names = self.names(f"{kind}_names")
        for at in range(1, self.size(dimension) + 1):
            if f"{variable}{at}" in self or (kind == "eb" and f"facconn{at}" in self):
                yield at, list(dict.fromkeys(filter(None, [str(ids.get(at, at)), names.get(at)])))


def _type_of(file: _File, variable: str) -> tuple[Shape, str]:
    """The shape of the elements or faces that a variable lists, and the name of their type."""
    listed = file.data.variables[variable]
    kind, size = str(listed.elem_type).partition("\0")[0].upper().strip(), listed.shape[-1]
    name = re.sub(r"[23]D|[\d_ -]", "", kind)
    if name == "SHELL":  # A shell of three nodes is a line in 2D, and a triangle in 3D.
        is_line = size == 2 or (size == 3 and file.size("num_dim") == 2)
        shape = elements.LINE if is_line else shapes_by_size(2).get(size)
    else:
        shape = next((shape for names, shape in _SHAPES.items() if re.fullmatch(names, name)), None)
    if shape is None:
        raise InputError(f"the element type {kind[:30]!r}, with {size} nodes, is not supported.")
    return shape, name


def _add_polyhedra(file: _File, collector: Collector, at: int) -> Indices:
    sizes, nodes = [], []
    for block in range(1, file.size("num_fa_blk") + 1):
        table = file.whole(f"fbconn{block}")
        if table.ndim == 2:
            corners = _type_of(file, f"fbconn{block}")[0].corners or table.shape[1]
            if corners < table.shape[1]:
                collector.notes.append("Warning: the polyhedra's high-order faces are read by their corners.")
            table = table[:, :corners]
        sizes.append(
            file.whole(f"fbepecnt{block}") if table.ndim == 1 else np.full(len(table), table.shape[1])
        )
        nodes.append(table.ravel())
    offsets, faces = offsets_of(np.concatenate(sizes)), file.whole(f"facconn{at}") - 1
    check_offsets(offsets, sum(map(len, nodes)), "faces")
    if ((faces < 0) | (faces >= len(offsets) - 1)).any():
        raise InputError("a polyhedron has a face that does not exist.")
    taken, entries = take_lists(offsets, faces)
    return collector.add_polyhedra(
        offsets_of(file.whole(f"ebepecnt{at}")), taken, np.concatenate(nodes)[entries]
    )


def _add_block(file: _File, collector: Collector, at: int) -> tuple[Indices, Shape, str]:
    """Returns the positions of the block's elements, their shape, and the name of their type."""
    # Other types than NFACED may list their faces too, as well as their nodes.
    if f"facconn{at}" in file and f"ebepecnt{at}" in file:
        return _add_polyhedra(file, collector, at), elements.POLYHEDRON, "NFACED"
    (shape, kind), nodes = _type_of(file, f"connect{at}"), file.whole(f"connect{at}")
    if shape is not elements.POLYGON:
        return collector.add(shape, nodes), shape, kind
    sizes = file.whole(f"ebepecnt{at}")
    check_offsets(offsets_of(sizes), nodes.size, "polygons")
    return collector.add_lists({0: shape}, 0 * sizes, (offsets_of(sizes), nodes.ravel())), shape, kind


def _add_arrays(file: _File, collector: Collector, at: int, members: Indices) -> None:
    if f"attrib{at}" in file:
        names = file.names(f"attrib_name{at}")
        for number, values in enumerate(file[f"attrib{at}"].T, 1):
            collector.set_array(names.get(number) or f"attribute{number}", members, values)
    for number, name in file.names("name_elem_var").items():
        if (variable := f"vals_elem_var{number}eb{at}") in file and (steps := file.size("time_step")):
            collector.set_array(name, members, np.asarray(file.data.variables[variable][0]))
            collector.notes += [f"The cell arrays are those of the first of {steps:,} time steps."] * (
                steps > 1
            )


def _add_side_sets(file: _File, collector: Collector, shells: Indices, triangles: Indices) -> None:
    """The first two sides of a shell are the shell itself, and its edges follow."""
    sets = [
        (tags, file.whole(f"elem_ss{at}") - 1, file.whole(f"side_ss{at}"))
        for at, tags in file.groups("ss", "num_side_sets", "elem_ss")
    ]
    has_solids = any(block.shape.dimension == 3 for block in collector.blocks)
    lines = np.concatenate(
        [_NONE, *(block.elements for block in collector.blocks if block.shape.dimension < 2)]
    )
    # With three coordinates a triangle is a shell, but libMesh numbers its edges from 1 even then.
    used = {side for _, members, sides in sets for side in sides[np.isin(members, triangles)].tolist()}
    if file.size("num_dim") == 3 and (has_solids or used - {1, 2, 3} or used == {3}):
        shells = np.r_[shells, triangles]
    for tags, members, sides in sets:
        is_shell = np.isin(members, shells)
        itself = (is_shell & (sides <= 2)) | np.isin(members, lines)
        added = collector.add_sides(members[~itself], (sides - 2 * is_shell)[~itself], _SIDES)
        for tag in tags:
            collector.tags[tag].append(np.r_[added, members[itself & (has_solids | ~is_shell)]])


def _read(path: Path) -> Elements:
    file, collector, shells, triangles = _File(path), Collector(), [_NONE], [_NONE]
    axes = "xyz"[: file.size("num_dim") or 3]
    points = file["coord"].T if "coord" in file else np.stack([file[f"coord{axis}"] for axis in axes], 1)
    for at, tags in file.groups("eb", "num_el_blk", "connect"):
        members, shape, kind = _add_block(file, collector, at)
        if shape.dimension == 2 and "SHELL" in kind:
            shells.append(members)
        elif shape is elements.TRIANGLE:
            triangles.append(members)
        for tag in tags:
            collector.tags[tag].append(members)
        _add_arrays(file, collector, at, members)
    if collector.count != (file.size("num_elem") or collector.count):
        raise InputError(
            f"its blocks have {collector.count:,} elements, but it counts {file.size('num_elem'):,}."
        )
    _add_side_sets(file, collector, np.concatenate(shells), np.concatenate(triangles))
    for at, tags in file.groups("ns", "num_node_sets", "node_ns"):
        for tag in tags:
            collector.node_sets[tag].append(file.whole(f"node_ns{at}"))
    if file.size("num_elems_global") > file.size("num_elem"):
        collector.notes.append(
            "Warning: this is one processor's part of a decomposed mesh. Join the parts with epu."
        )
    return collector.elements(points.astype(float), base=1)


def read_exodus(path: Path) -> Elements:
    with uncompressed(path) as file:
        return isolated("Exodus", [file], _read, file)[0]
