"""OpenFOAM's polyMesh, in text or binary, with its patches and zones."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hhobench.errors import InputError
from hhobench.mesh.elements import POLYGON, Elements
from hhobench.mesh.messages import PERIODIC, counted_from_zero
from hhobench.mesh.readers.by_faces import add_cells_by_faces
from hhobench.mesh.readers.collector import Collector, check_offsets
from hhobench.mesh.readers.companions import FOAM_RECONSTRUCT, foam_files
from hhobench.mesh.readers.cursor import Cursor, after_line
from hhobench.mesh.readers.records import records_of
from hhobench.mesh.readers.references import inside
from hhobench.mesh.readers.text import contents, decoded, plain
from hhobench.runtime.arrays import Indices, take_lists

_COMMENT = re.compile(rb"(?s)/\*.*?(?:\*/|\Z)|//[^\n]*")
# The look-behind keeps a search from starting again at each byte of a long word, such as a binary flipMap.
_NAME = rb'(?<![^\s(){};])("[^"\n]{0,200}"|[^\s(){};]++)\s*\{'
_LIST = re.compile(rb"(?:\s|//[^\n]*\n)*(\d{1,18})?\s*([({])")


class _File:
    """One file of the mesh, with a cursor after its header."""

    def __init__(self, path: Path) -> None:
        data = contents(path)
        header = re.search(rb"FoamFile\s*\{([^}]*)\}", data[: 2**16])
        self.header = header[1] if header else b""
        if b"decomposedBlockData" in self.header:
            raise InputError(
                f"this is the collated output of a parallel run, which is not supported. {FOAM_RECONSTRUCT}"
            )
        binary = re.search(rb"format\s+binary", self.header) is not None
        if not binary:
            data = _COMMENT.sub(lambda comment: b"\n" * comment[0].count(b"\n"), plain(data))
            header = re.search(rb"FoamFile\s*\{[^}]*\}", data)
        self.cursor = Cursor(data)
        self.cursor.position, self.cursor.binary = header.end() if header else 0, binary
        order = ">" if b"MSB" in self.header else "<"
        self.types = {
            int: order + ("i8" if b"label=64" in self.header else "i4"),
            float: order + ("f4" if b"scalar=32" in self.header else "f8"),
        }

    def numbers(self, kind: type, width: int = 1, nested: bool = False) -> tuple[int, NDArray[Any]]:
        """The length of the next list, and all the numbers in it. Each entry has `width` numbers, unless `nested`."""
        cursor = self.cursor
        if cursor.binary and (
            empty := re.compile(rb"(?:\s|//[^\n]*\n)*0\s*(?=[^\s(]|\Z)").match(cursor.data, cursor.position)
        ):
            cursor.position = empty.end()  # An empty binary list has no brackets.
            return 0, np.empty(0, kind)
        if (match := _LIST.match(cursor.data, cursor.position)) is None:
            cursor.word()
            raise cursor.error("expected a list, or the file is truncated.")
        cursor.mark, cursor.position = match.start(2), match.end()
        count = cursor.checked_count(int(match[1] or 0), "entries")
        if cursor.binary and match[2] == b"(":
            with np.errstate(invalid="ignore"):
                values: NDArray[Any] = cursor.raw(count * width, self.types[kind], "a list").astype(kind)
            cursor.raw(1, "u1", "a list")
            return count, values
        end = (
            cursor.data.rfind(b")")
            if nested or width > 1
            else cursor.data.find(b")}"[match[2] == b"{"], match.end())
        )
        if end < match.end():
            raise cursor.truncated("a list")
        start = match.end()
        inner = Cursor(
            cursor.data[start:end].translate(bytes.maketrans(b"()", b"  ")),
            lambda line: after_line(cursor.data.count(b"\n", 0, start))(line),  # Counted only for an error.
        )
        values, cursor.position = inner.numbers(len(inner.starts) - 1, kind, "a list"), end + 1
        if match[2] == b"{" and len(values) == 1 and count <= 2**24:  # One value for all entries
            return count, np.repeat(values, count)
        if not nested and (len(values) != count * width if match[1] else len(values) % width):
            raise cursor.error(
                f"this list has {len(values):,} numbers, not {count * width:,}. It may be truncated."
            )
        return count, values

    def faces(self) -> tuple[Indices, Indices]:
        if b"faceCompactList" in self.header:
            offsets, nodes = self.numbers(int)[1], self.numbers(int)[1]
            check_offsets(offsets, len(nodes), "faces")
            return offsets, nodes
        if self.cursor.binary:
            raise InputError("a binary faceList is not supported. Convert the case with foamFormatConvert.")
        count, values = self.numbers(int, nested=True)
        records = records_of(values, count)
        if records.complete < count or records.starts[-1] < len(values):
            raise InputError(
                f"its numbers do not make {count:,} faces. It is truncated, or a count is wrong."
            )
        return records.offsets, records.nodes

    def zones(self, keyword: bytes) -> Iterator[tuple[str, Indices]]:
        cursor, labels = (
            self.cursor,
            re.compile(_NAME + rb"[^{}]*?\b" + keyword + rb"\s+(?:List<label>)?"),
        )
        while match := labels.search(cursor.data, cursor.position):
            cursor.position = match.end()
            yield decoded(match[1]).strip('"'), self.numbers(int)[1]

    def patches(self) -> Iterator[tuple[str, bytes, range]]:
        """Each patch's name, type and faces."""
        text = _COMMENT.sub(b"", self.cursor.data[self.cursor.position :])
        for name, body in re.findall(_NAME + rb"((?:[^{}]|\{[^{}]*\})*+)\}", text):
            entries = dict(re.findall(rb"\b(type|nFaces|startFace)\s+(\w{1,40})\s*;", body)[::-1])
            if not all(entries.get(key, b"").isdigit() for key in (b"nFaces", b"startFace")):
                raise InputError(f"the patch {decoded(name)!r} needs nFaces and startFace.")
            start = int(entries[b"startFace"])
            yield (
                decoded(name).strip('"'),
                entries.get(b"type", b""),
                range(start, start + int(entries[b"nFaces"])),
            )


def read_openfoam(path: Path) -> Elements:
    found: dict[str, Any] = {"cellZones": [], "faceZones": []}
    for file in foam_files(path):
        with inside(file):
            name, source = file.name.removesuffix(".gz"), _File(file)
            if name in ("owner", "neighbour", "points"):
                found[name] = (
                    source.numbers(float, 3)[1].reshape(-1, 3) if name == "points" else source.numbers(int)[1]
                )
            elif name == "faces":
                found[name] = source.faces()
            else:
                found[name] = [
                    *(source.patches() if name == "boundary" else source.zones(name[:4].encode() + b"Labels"))
                ]
    owner, (offsets, nodes), collector = found["owner"], found["faces"], Collector()
    inner = found["neighbour"][found["neighbour"] >= 0]  # Old versions list -1 for each boundary face.
    if not len(inner) <= len(owner) == len(offsets) - 1 or (owner < 0).any():
        raise InputError(
            f"there are {len(offsets) - 1:,} faces, but {len(owner):,} owners and {len(inner):,} neighbours."
        )
    sides = np.stack([owner, np.r_[inner, np.full(len(owner) - len(inner), -1)]])
    cells = add_cells_by_faces(collector, 3, int(sides.max(initial=-1)) + 1, (offsets, nodes), sides)

    def add_faces(name: str, faces: Indices) -> Indices:
        taken, entries = take_lists(offsets, faces)
        collector.tags[name].append(
            added := collector.add_lists({0: POLYGON}, 0 * faces, (taken, nodes[entries]))
        )
        return added

    walls, next_face = [np.empty((2, 0), int)], len(inner)
    for name, kind, faces in found["boundary"]:
        if faces.start != next_face or (next_face := faces.stop) > len(owner):
            raise InputError(f"the faces of the patch {name!r} do not follow those before it.")
        listed = np.arange(faces.start, faces.stop)
        walls.append(np.stack([add_faces(name, listed), owner[listed]]))
        collector.notes += [PERIODIC] * kind.startswith(b"cyclic")
        if kind == b"processor":
            collector.notes.append("Warning: this is one processor's part of a decomposed case.")
    if next_face != len(owner):
        raise InputError("the patches do not cover the boundary faces. The file `boundary` may be truncated.")
    for kind, count in (("cellZones", len(cells)), ("faceZones", len(owner))):
        for name, members in found[kind]:
            if ((members < 0) | (members >= count)).any():
                raise InputError(f"the zone {name!r} of {kind} has a member that does not exist.")
            if kind == "cellZones":
                collector.tags[name].append(members)
            else:
                add_faces(name, members)
    return replace(collector.elements(found["points"]), walls=np.hstack(walls), name=counted_from_zero)
