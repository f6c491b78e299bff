"""Gmsh's formats 1, 2.2, 4.0 and 4.1, in text and in binary, with their views of cell data."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hhobench.errors import InputError
from hhobench.mesh.elements import Elements, table_block
from hhobench.mesh.messages import PERIODIC
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.gmsh_elements import (
    TYPES,
    Batch,
    layout_of,
    version_1_elements,
    version_2_elements,
)
from hhobench.mesh.readers.text import contents, plain
from hhobench.runtime.arrays import Floats, Indices

Groups = dict[tuple[int, int], list[int]]  # the physical numbers of each entity, by its dimension and number
_PARAMETRIC = (
    "binary parametric nodes are read only in version 4.1. Save as that, or unset Mesh.SaveParametric."
)


class _View(NamedTuple):
    """A section of $ElementData."""

    name: str
    step: int
    labels: Indices
    values: Floats


class _File:
    """A Gmsh file being read. It parses the header, and has one method for each section."""

    def __init__(self, cursor: Cursor) -> None:
        self.cursor, self.section, cursor.binary = cursor, "$MeshFormat", False
        self.meshed: set[tuple[int, int]] = set()  # the entities that have elements
        self.n_partitions = 0
        self.partitions: Groups = {}  # those that each entity is in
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

    def labelled_nodes(self, count: int, parametric: int) -> tuple[Indices, Floats]:
        """Nodes as they were written before version 4.1: each is its number and its coordinates."""
        if parametric:
            if self.cursor.binary:
                raise self.cursor.error(_PARAMETRIC)
            lines = self.cursor.lines(count, self.section)
            return lines.column(0), lines.table(1, 3)
        if self.cursor.binary:
            record = np.dtype([("label", self.types["int"]), ("at", self.types["real"], 3)])
            table = self.cursor.raw(count, record, self.section)
            return table["label"].astype(int), table["at"].astype(float)
        first, table = self.cursor.index, self.cursor.rows(count, 4, self.section)
        return self.cursor.whole(table[:, 0], first, 4), table[:, 1:]

    def names(self) -> dict[tuple[int, int], str]:
        cursor, names = self.cursor, {}
        for _ in range(cursor.count("physical names")):
            match = re.fullmatch(r'(?:([0-3])\s+)?-?(\d{1,18})\s+"?(.*?)"?', cursor.next_line())
            if match is None:
                raise cursor.error("expected a dimension, a number and a name, or the file is truncated.")
            for dimension in [int(match[1])] if match[1] else range(4):  # Version 2.0 gives no dimension.
                names[dimension, int(match[2])] = match[3]
        return names

    def entities(self, partitioned: bool) -> Groups:
        if partitioned:
            self.n_partitions = self.count()
            self.take(2 * self.count(), "int")
        groups = {}
        for dimension, count in enumerate([self.count() for _ in range(4)]):
            for _ in range(count):
                number, parent = int(self.take(1, "int")[0]), dimension
                if partitioned:
                    parent = self.take(2, "int")[0]
                    self.partitions[dimension, number] = self.take(self.count(), "int").tolist()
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

    def nodes(self, parametric: int) -> tuple[Indices, Floats]:
        if self.version < 4:
            count = self.cursor.count("nodes")
            self.cursor.line()
            return self.labelled_nodes(count, parametric)
        n_blocks, total = self.blocks()
        parts: list[tuple[Indices, Floats]] = [(np.empty(0, int), np.empty((0, 3)))]
        for _ in range(n_blocks):
            dimension, _, parametric, count = self.block_header()
            if self.version > 4:
                width = 3 + (dimension % 4 if parametric else 0)
                parts.append((self.take(count, "size"), self.coordinates(count, width)))
            else:
                parts.append(self.labelled_nodes(count, parametric))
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
            size = TYPES[kind][1]
            self.meshed |= {(dimension, entity)} if count else set()
            table = self.take(count * (size + 1), "size" if self.version > 4 else "int").reshape(
                count, size + 1
            )
            positions, found = found + np.arange(count), found + count
            members = [(number, positions) for number in groups.get((dimension, entity), [])]
            batches.append(Batch(kind, positions, table[:, 0].copy(), table[:, 1:], members))
        self.check_total(found, total)
        return batches

    def view(self) -> _View:
        """Its header is text in any file: strings, reals and integers, each after their count."""
        cursor = self.cursor
        strings, _, numbers = (
            [cursor.next_line() for _ in range(min(cursor.count("tags"), 100))] for _ in range(3)
        )
        if (
            not strings
            or len(numbers) < 3
            or not all(re.fullmatch("[0-9]{1,8}", text) for text in numbers[:3])
        ):
            raise cursor.error("expected a name, a time step, and the numbers of components and of elements.")
        step, width, count = map(int, numbers[:3])
        if cursor.binary:
            table = cursor.raw(
                count, [("label", self.types["int"]), ("at", self.types["real"], (width,))], "a view"
            )
            return _View(strings[0].strip('"'), step, table["label"].astype(int), table["at"].astype(float))
        first, table = (
            cursor.index,
            cursor.numbers(count * (width + 1), float, "a view").reshape(count, width + 1),
        )
        return _View(strings[0].strip('"'), step, cursor.whole(table[:, 0], first, width + 1), table[:, 1:])

    def links(self) -> dict[tuple[int, int], Indices]:
        """By the dimension and number of each periodic entity, rows of its nodes with those that they copy."""
        cursor, links, was_binary = self.cursor, {}, self.cursor.binary
        cursor.line()
        cursor.binary &= self.version > 4  # Before that, this section is text in any file.
        try:
            for _ in range(self.count()):
                dimension, number, _ = self.take(3, "int").tolist()
                if self.version > 4:
                    self.take(self.count(), "real")
                elif cursor.peek() == "affine":
                    cursor.next_line()
                links[dimension, number] = self.take(2 * self.count(), "size").reshape(-1, 2)
        finally:
            cursor.binary = was_binary
        return links

    def notes_on_unsaved(self, groups: Groups) -> list[str]:
        """Once a model has physical groups, Gmsh saves only their elements."""
        top = max((dimension for dimension, _ in self.meshed), default=3)
        advice = "Gmsh saves only physical groups, unless Mesh.SaveAll is set."
        if top < 3 and any(dimension == 3 for dimension, _ in groups):
            return [
                f"Warning: the model has a volume, but only faces were saved, so the mesh is 2D. {advice}"
            ]
        saved = {
            number for entity in self.meshed if entity[0] == top for number in self.partitions.get(entity, ())
        }
        if 0 < len(saved) < self.n_partitions:
            return [
                f"Warning: the file holds only {len(saved):,} of the mesh's {self.n_partitions:,} partitions."
            ]
        empty = sorted(number for dimension, number in groups.keys() - self.meshed if dimension == top)
        if empty and not self.n_partitions and self.meshed <= groups.keys():
            kind = "volume" if top == 3 else "surface"
            return [f"The model has a {kind} with no cells ({', '.join(map(str, empty[:8]))}). {advice}"]
        return []


def _skip_section(cursor: Cursor, name: str) -> None:
    end = re.compile(rb"(?i)\$end" + re.escape(name[1:].encode())).search(cursor.data, cursor.position)
    if end is None:
        raise cursor.truncated(f"the section {name[:30]!r}")
    cursor.position = end.end()


def _version_1(cursor: Cursor) -> Elements:
    cursor.expect("$NOD")
    nodes = cursor.lines(cursor.count("nodes"), "the nodes")
    cursor.expect("$ENDNOD")
    cursor.expect("$ELM")
    batches = version_1_elements(cursor)
    cursor.expect("$ENDELM")
    return _to_elements(nodes.column(0), nodes.table(1, 3), batches, {}, [])


def _is_same(first: Any, second: Any) -> bool:
    """Whether two sets of nodes, or of elements, are equal."""
    pairs = (
        found if isinstance(found, tuple) else [batch.table for batch in found] for found in (first, second)
    )
    return first is second or (len(first) == len(second) and all(map(np.array_equal, *pairs)))


def read_gmsh(path: Path) -> Elements:
    data = contents(path)
    cursor = Cursor(data if b"\0" in data else plain(data))
    while cursor.peek() == "$comments":
        _skip_section(cursor, cursor.word())
    if cursor.peek() == "$nod":
        return _version_1(cursor)
    cursor.expect("$MeshFormat")
    file = _File(cursor)
    cursor.expect("$EndMeshFormat")
    names: dict[tuple[int, int], str] = {}
    groups: Groups = {}
    found: dict[str, Any] = {}
    views, notes, links = [], [], {}
    known = (
        "MeshFormat",
        "PhysicalNames",
        "Entities",
        "PartitionedEntities",
        "Nodes",
        "ParametricNodes",
        "Elements",
    )
    while section := cursor.word():
        if not section.startswith("$"):
            raise cursor.error(f"expected a section such as $Nodes, but found {section[:30]!r}.")
        name = next((name for name in known if name.lower() == section[1:]), "")
        if not name:
            start = cursor.position
            if section == "$elementdata":
                try:
                    views.append(file.view())
                except InputError as error:
                    notes.append(f"Did not read an $ElementData section ({error})")
                    cursor.position = start
            if section == "$periodic":
                try:
                    file.section = "$Periodic"
                    links = file.links()
                    notes += [PERIODIC] * bool(links)
                except InputError as error:
                    notes.append(f"Did not read the $Periodic section, so its links are not used ({error})")
                cursor.position = start
            _skip_section(cursor, section)
            continue
        file.section = f"${name}"
        cursor.line()
        if name == "MeshFormat":  # Each view that was appended repeats the mesh.
            file = _File(cursor)
        elif name == "PhysicalNames":
            names |= file.names()
        elif name.endswith("Entities"):
            groups |= file.entities(partitioned=name != "Entities")
        else:
            read = file.elements(groups) if name == "Elements" else file.nodes(name != "Nodes")
            if not _is_same(found.setdefault(name.removeprefix("Parametric"), read), read):
                raise cursor.error(
                    f"there is a second {file.section} section: the file holds several meshes."
                )
        cursor.expect(f"$End{name}")
    for name in ("Nodes", "Elements"):
        if name not in found:
            raise cursor.error(f"the file ends with no ${name}. It is truncated, or holds no mesh.")
    if found["Elements"] and all(batch.shape.dimension < 2 for batch in found["Elements"]):
        raise InputError(
            "there are no cells, only lines or points. Gmsh saves only physical groups: add one for the cells."
        )
    given = _to_elements(found["Nodes"][0], found["Nodes"][1], found["Elements"], names, views)
    top, labels = (
        max((block.shape.dimension for block in given.blocks), default=0),
        np.sort(found["Nodes"][0]),
    )
    linked = {
        f"{('curve', 'surface')[top == 3]} {number} {end}": np.flatnonzero(np.isin(labels, nodes))
        for (dimension, number), table in links.items()
        if dimension == top - 1
        for end, nodes in zip(("to", "from"), table.T, strict=True)
    }
    return replace(given, notes=(*file.notes_on_unsaved(groups), *notes, *given.notes), periodic_nodes=linked)


def _arrays(views: list[_View], labels: Indices) -> dict[str, Floats]:
    """The first time step of each view, by element. A partitioned view has a section for each partition."""
    order, arrays, steps = np.argsort(labels), {}, {}
    for name, step, listed, values in views if len(labels) else ():
        if values.size and name not in arrays:
            arrays[name], steps[name] = np.full((len(labels), values.shape[1]), np.nan), step
        if values.size and (step, values.shape[1]) == (steps[name], arrays[name].shape[1]):
            at = order[np.searchsorted(labels[order], listed).clip(max=len(labels) - 1)]
            arrays[name][at[labels[at] == listed]] = values[labels[at] == listed]
    return {name: table[:, 0] if table.shape[1] == 1 else table for name, table in arrays.items()}


def _to_elements(
    labels: Indices,
    points: Floats,
    batches: list[Batch],
    names: dict[tuple[int, int], str],
    views: list[_View],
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
        blocks.append(table_block(batch.shape, numbers, table, layout_of(batch.kind)))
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
    return Elements(
        points,
        blocks,
        len(positions),
        tags,
        notes,
        lambda i: f"element {element_labels[i]}",
        arrays=_arrays(views, element_labels),
    )
