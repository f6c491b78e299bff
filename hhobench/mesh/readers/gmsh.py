"""Gmsh's formats 2.2, 4.0 and 4.1, in text and in binary."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hhobench.errors import InputError
from hhobench.mesh.elements import Elements, table_block
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.gmsh_elements import TYPES, Batch, version_2_elements
from hhobench.mesh.readers.meshio_formats import read_with_meshio
from hhobench.mesh.readers.text import contents
from hhobench.runtime.arrays import Floats, Indices

Groups = dict[tuple[int, int], list[int]]  # the physical numbers of each entity, by its dimension and number
_PARAMETRIC = "parametric nodes are read only in version 4.1. Save as that, or unset Mesh.SaveParametric."


class _File:
    """A Gmsh file being read. It parses the header, and has one method for each section."""

    def __init__(self, cursor: Cursor) -> None:
        self.cursor, self.section = cursor, "$MeshFormat"
        version = cursor.word()
        if not re.fullmatch(r"2(\.\d+)?|4(\.[01]0*)?", version):
            raise cursor.error(
                f"version {version[:9]!r} of Gmsh's format is not supported. Save as 2.2 or 4.1."
            )
        self.version = float(version)
        binary, size = cursor.count("the header"), cursor.count("the header")
        order = "<"
        if binary:
            if cursor.data[cursor.position :].startswith(b"\r\n") or size not in (4, 8):
                raise cursor.error("this binary file is damaged; were its line endings converted?")
            cursor.line()
            order = "<" if cursor.raw(1, "<i4", "the header")[0] == 1 else ">"
        cursor.binary = bool(binary)
        self.types = {"int": order + "i4", "size": f"{order}i{size}", "real": order + "f8"}

    def take(self, count: int, kind: str) -> NDArray[Any]:
        """The next `count` numbers of the kind "int", "size" or "real"."""
        number = float if kind == "real" else int
        if self.cursor.binary:
            return self.cursor.raw(count, self.types[kind], self.section).astype(number)
        return self.cursor.numbers(count, number, self.section)

    def count(self) -> int:
        return self.cursor.checked_count(int(self.take(1, "size")[0]), f"entries in {self.section}")

    def coordinates(self, count: int, width: int) -> Floats:
        if self.cursor.binary:
            return self.take(count * width, "real").reshape(count, width)[:, :3]
        return self.cursor.rows(count, width, self.section)[:, :3]

    def labelled_nodes(self, count: int) -> tuple[Indices, Floats]:
        """Nodes as they were written before version 4.1: each is its number and its coordinates."""
        if self.cursor.binary:
            record = np.dtype([("label", self.types["int"]), ("at", self.types["real"], 3)])
            table = self.cursor.raw(count, record, self.section)
            return table["label"].astype(int), table["at"].astype(float)
        first, table = self.cursor.index, self.cursor.rows(count, 4, self.section)
        return self.cursor.whole(table[:, 0], first, 4), table[:, 1:]

    def names(self) -> dict[tuple[int, int], str]:
        cursor, names = self.cursor, {}
        for _ in range(cursor.count("physical names")):
            dimension = cursor.count("the physical names")
            match = re.fullmatch(r'-?(\d{1,18})\s+"?(.*?)"?', cursor.line())
            if match is None:
                raise cursor.error("expected a dimension, a number and a name, or the file is truncated.")
            names[dimension, int(match[1])] = match[2]
        return names

    def entities(self, partitioned: bool) -> Groups:
        if partitioned:
            self.count()
            self.take(2 * self.count(), "int")
        groups = {}
        for dimension, count in enumerate([self.count() for _ in range(4)]):
            for _ in range(count):
                number, parent = int(self.take(1, "int")[0]), dimension
                if partitioned:
                    parent = self.take(2, "int")[0]
                    self.take(self.count(), "int")
                self.take(3 if dimension == 0 and self.version > 4 else 6, "real")
                physical = abs(self.take(self.count(), "int")).tolist()
                # An interface between partitions lists the groups of the region around it, but is not in them.
                groups[dimension, number] = physical if parent == dimension else []
                if dimension:
                    self.take(self.count(), "int")
        return groups

    def blocks(self) -> tuple[int, int]:
        """The numbers of blocks and of entries, from the header of a section in version 4."""
        counts = self.count(), self.count()
        self.take(2 if self.version > 4 else 0, "size")
        return counts

    def block_header(self) -> tuple[int, int, int, int]:
        """A block's dimension, entity, element type (for nodes, whether parametric) and number of entries."""
        first, second, third = self.take(3, "int").tolist()
        return (
            (first, second, third, self.count()) if self.version > 4 else (second, first, third, self.count())
        )

    def check_total(self, found: int, expected: int) -> None:
        if found != expected:
            raise self.cursor.error(
                f"{self.section} has {found:,} entries, but its header says {expected:,}."
            )

    def nodes(self) -> tuple[Indices, Floats]:
        if self.version < 4:
            count = self.cursor.count("nodes")
            self.cursor.line()
            return self.labelled_nodes(count)
        n_blocks, total = self.blocks()
        parts: list[tuple[Indices, Floats]] = [(np.empty(0, int), np.empty((0, 3)))]
        for _ in range(n_blocks):
            dimension, _, parametric, count = self.block_header()
            if self.version > 4:
                width = 3 + (dimension % 4 if parametric else 0)
                parts.append((self.take(count, "size"), self.coordinates(count, width)))
            elif parametric:
                raise self.cursor.error(_PARAMETRIC)
            else:
                parts.append(self.labelled_nodes(count))
        labels, points = map(np.concatenate, zip(*parts, strict=True))
        self.check_total(len(labels), total)
        return labels, points

    def elements(self, groups: Groups) -> list[Batch]:
        if self.version < 4:
            return version_2_elements(self.cursor, self.types["int"])
        (n_blocks, total), batches, found = self.blocks(), [], 0
        for _ in range(n_blocks):
            dimension, entity, kind, count = self.block_header()
            if kind not in TYPES:
                raise self.cursor.error(f"Gmsh's element type {kind} is not supported.")
            shape, size = TYPES[kind]
            table = self.take(count * (size + 1), "size" if self.version > 4 else "int").reshape(
                count, size + 1
            )
            positions, found = found + np.arange(count), found + count
            members = [(number, positions) for number in groups.get((dimension, entity), [])]
            batches.append(Batch(shape, positions, table[:, 0].copy(), table[:, 1:], members))
        self.check_total(found, total)
        return batches


def _skip_section(cursor: Cursor, name: str) -> None:
    end = re.compile(rb"(?i)\$end" + re.escape(name[1:].encode())).search(cursor.data, cursor.position)
    if end is None:
        raise cursor.truncated(f"the section {name[:30]!r}")
    cursor.position = end.end()


def read_gmsh(path: Path) -> Elements:
    cursor = Cursor(contents(path))
    if cursor.peek().startswith("("):
        return read_with_meshio(path, "ansys")  # ANSYS also uses .msh, and is meshio's default for it.
    while cursor.peek() == "$comments":
        _skip_section(cursor, cursor.word())
    cursor.expect("$MeshFormat")
    file = _File(cursor)
    cursor.expect("$EndMeshFormat")
    names: dict[tuple[int, int], str] = {}
    groups: Groups = {}
    nodes, batches = None, None
    known = {f"${name.lower()}": name for name in ("PhysicalNames", "Entities", "PartitionedEntities")}
    known |= {"$nodes": "Nodes", "$elements": "Elements"}
    while section := cursor.word():
        if not section.startswith("$"):
            raise cursor.error(f"expected a section such as $Nodes, but found {section[:30]!r}.")
        if section == "$parametricnodes":
            raise cursor.error(_PARAMETRIC)
        if section not in known:
            _skip_section(cursor, section)
            continue
        name = known[section]
        file.section = f"${name}"
        cursor.line()
        if name == "PhysicalNames":
            names |= file.names()
        elif name.endswith("Entities"):
            groups |= file.entities(partitioned=name != "Entities")
        elif (nodes if name == "Nodes" else batches) is not None:
            raise cursor.error(f"there is a second {file.section} section: the file holds several meshes.")
        elif name == "Nodes":
            nodes = file.nodes()
        else:
            batches = file.elements(groups)
        cursor.expect(f"$End{name}")
    if nodes is None or batches is None:
        raise cursor.error(
            f"the file ends with no {'$Nodes' if nodes is None else '$Elements'}. It is truncated."
        )
    return _to_elements(*nodes, batches, names)


def _to_elements(
    labels: Indices, points: Floats, batches: list[Batch], names: dict[tuple[int, int], str]
) -> Elements:
    """Replace Gmsh's node and element numbers by consecutive ones, and turn physical groups into tags."""
    order = np.argsort(labels, kind="stable")
    labels, points = labels[order], points[order]
    if (twice := np.diff(labels) == 0).any():
        raise InputError(f"node {labels[twice.argmax()]} is defined twice.")
    if not (finite := np.isfinite(points).all(axis=1)).all():
        raise InputError(f"node {labels[finite.argmin()]} has a NaN or an infinity for a coordinate.")
    positions = np.sort(np.concatenate([order[:0], *(batch.positions for batch in batches)]))
    element_labels, blocks = np.empty(len(positions), int), []
    members: dict[str, list[Indices]] = defaultdict(list)
    ends = np.append(labels, 0)
    for batch in batches:
        table = np.searchsorted(labels, batch.table)
        if (missing := (ends[table] != batch.table) | (table == len(labels))).any():
            raise InputError(
                f"element {batch.labels[missing.any(axis=1).argmax()]} has the node index "
                f"{batch.table[missing][0]}, and there is no such node."
            )
        numbers = np.searchsorted(positions, batch.positions)
        element_labels[numbers] = batch.labels
        blocks.append(table_block(batch.shape, numbers, table))
        for number, chosen in batch.groups:
            for tag in {str(number), names.get((batch.shape.dimension, number)) or str(number)}:
                members[tag].append(np.searchsorted(positions, chosen))
    notes = tuple(
        f"The tag {name!r} is the name of group {number} and the number of another: it holds both."
        for (dimension, number), name in names.items()
        if name != str(number)
        and any(str(n) == name for b in batches if b.shape.dimension == dimension for n, _ in b.groups)
    )
    tags = {tag: np.concatenate(members[tag]) for tag in sorted(members)}
    return Elements(points, blocks, len(positions), tags, notes, lambda i: f"element {element_labels[i]}")
