"""VTK's XML format for unstructured grids, in all its encodings, with polyhedra and several pieces."""

import binascii
import lzma
import re
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from hhobench.errors import InputError
from hhobench.mesh.elements import POLYHEDRON, Block, Elements
from hhobench.mesh.limits import MAX_NODES
from hhobench.mesh.readers.cell_data import material_tags
from hhobench.mesh.readers.cursor import Cursor, contents, decoded
from hhobench.mesh.readers.vtk_cells import POLYHEDRON_TYPE, polyhedra_block, vtk_blocks
from hhobench.runtime.arrays import Floats, Indices, owners_of, take_lists

_DECOMPRESSORS: dict[str, Any] = {
    "vtkzlibdatacompressor": zlib.decompressobj,
    "vtklzmadatacompressor": lzma.LZMADecompressor,
}


def _from_base64(text: bytes) -> bytes:
    """Decode base64 that may have padding in the middle, because the header and data were encoded separately."""
    return b"".join(binascii.a2b_base64(part + b"==") for part in text.split(b"=") if part.strip())


class _Document:
    """A VTU file's XML tree, with names in lower case, and its appended data."""

    def __init__(self, data: bytes) -> None:
        self.appended, self.raw = b"", False
        if opening := re.search(rb"(?i)<AppendedData([^>]*)>\s*_", data):
            if not re.search(rb"(?i)</AppendedData>\s*</VTKFile>", data[-4096:]):
                raise InputError("the file ends inside its appended data. It is truncated.")
            self.appended, self.raw = (
                data[opening.end() : data.rfind(b"</", 0, data.rfind(b"</"))],
                b"raw" in opening[1].lower(),
            )
            data = data[: opening.start()] + b"</" + data.rpartition(b"</")[2]
        try:
            # Parse decoded text, because a file that an editor saved again may declare the wrong encoding.
            self.root = ElementTree.fromstring(decoded(data).strip("\x00\x1a \t\r\n"))
        except ElementTree.ParseError as error:
            cause = (
                "the file is truncated" if b"</vtkfile>" not in data[-4096:].lower() else "the XML is damaged"
            )
            raise InputError(f"line {error.position[0]}: {cause} ({str(error).partition(':')[0]}).") from None
        for element in self.root.iter():
            element.tag = element.tag.lower()
            element.attrib = {key.lower(): value for key, value in element.attrib.items()}
        self.order = ">" if self.root.get("byte_order", "").lower() == "bigendian" else "<"
        self.header = np.dtype(self.order + ("u8" if "64" in self.root.get("header_type", "") else "u4"))
        self.compressor = self.root.get("compressor", "")
        offsets = (element.get("offset", "").strip() for element in self.root.iter())
        self.offsets = np.array(
            sorted({int(o) for o in offsets if re.fullmatch(r"\d{1,18}", o)} | {len(self.appended)})
        )

    def _unpacked(self, packed: bytes, most: int) -> bytes:
        """The bytes of a binary array, without its header and decompressed to at most ``most`` bytes."""
        width = self.header.itemsize
        count = int(np.frombuffer(packed, self.header, 1)[0])
        if not self.compressor:
            if count > len(packed) - width:
                raise ValueError("it is shorter than its header says")
            return packed[width : width + count]
        if self.compressor.lower() not in _DECOMPRESSORS:
            raise ValueError(f"{self.compressor} is not supported; save the file with zlib or no compression")
        parts, at = [], (3 + count) * width
        for size in np.frombuffer(packed, self.header, count, 3 * width).tolist():
            stream = _DECOMPRESSORS[self.compressor.lower()]()
            parts.append(stream.decompress(packed[at : at + size], most + 1))
            at, most = at + size, most - len(parts[-1])
            if most < 0 or not stream.eof:
                raise ValueError("it is truncated, or longer than the counts allow")
        return b"".join(parts)

    def array(self, element: Element, count: int) -> NDArray[Any]:
        """The values of a DataArray, of which there must be `count`."""
        what = f"the array {element.get('name', 'Points')!r}"
        kind = re.fullmatch(r"(f|u|i)(?:loat|int|nt)(8|16|32|64)", element.get("type", "").lower())
        form, text = element.get("format", "ascii").lower(), (element.text or "").encode()
        try:
            if kind is None or not 0 <= count <= 4 * MAX_NODES:
                raise ValueError(
                    "its type is not a number's" if kind is None else f"{count:,} values are past the limit"
                )
            number, dtype = (
                float if kind[1] == "f" else int,
                np.dtype(f"{self.order}{kind[1]}{int(kind[2]) // 8}"),
            )
            if form == "ascii":
                cursor = Cursor(text)
                values = cursor.numbers(len(cursor.starts) - 1, number, "it")
            else:
                if form == "appended":
                    start = int(element.get("offset", ""))
                    text = self.appended[start : self.offsets[np.searchsorted(self.offsets, start, "right")]]
                packed = text if form == "appended" and self.raw else _from_base64(text)
                unpacked = self._unpacked(packed, count * dtype.itemsize) if packed or count else b""
                values = np.frombuffer(unpacked, dtype).astype(number)
        except (ValueError, TypeError, IndexError, OverflowError, zlib.error, lzma.LZMAError) as error:
            cause = str(error).removesuffix(".").replace("line", "its line", isinstance(error, InputError))
            raise InputError(f"{what} cannot be read: {cause}.") from None
        if len(values) != count:
            raise InputError(
                f"{what} has {len(values):,} values, not {count:,}. It is truncated, or a count is wrong."
            )
        return values


def _count(element: Element, name: str, default: str = "") -> int:
    text = element.get(name.lower(), default).strip()
    if not re.fullmatch(r"\d{1,18}", text, re.ASCII) or int(text) > MAX_NODES:
        raise InputError(f"{name} is {text[:30]!r}, not a count within the limit of {MAX_NODES:,}.")
    return int(text)


def _piece(document: _Document, piece: Element) -> tuple[Floats, list[Block], int]:
    """The points, blocks and number of cells of one Piece."""
    n_points, count = _count(piece, "NumberOfPoints"), _count(piece, "NumberOfCells")
    arrays = {array.get("name", "").lower(): array for array in piece.findall("cells/dataarray")}

    def integers(name: str, size: int) -> Indices:
        if name not in arrays:
            raise InputError(f"the cells have no array {name!r}.")
        return document.array(arrays[name], int(size)).astype(int)

    coordinates = piece.find("points/dataarray")
    if coordinates is None:
        raise InputError("there is no array of Points.")
    width = _count(coordinates, "NumberOfComponents", "3")
    if width not in (2, 3):
        raise InputError(f"the points have {width} coordinates, not 2 or 3.")
    points = np.pad(
        document.array(coordinates, n_points * width).reshape(-1, width), [(0, 0), (0, 3 - width)]
    )
    types, offsets = integers("types", count), np.r_[0, integers("offsets", count)]
    blocks = vtk_blocks(types, offsets, integers("connectivity", offsets[-1]))
    polyhedra = np.flatnonzero(types == POLYHEDRON_TYPE)
    if len(polyhedra) and "polyhedron_offsets" in arrays:
        lists = np.r_[0, integers("polyhedron_offsets", count)]
        faces = integers("polyhedron_to_faces", lists[-1])
        offsets = np.r_[0, integers("face_offsets", faces.max(initial=-1) + 1)]
        if (np.diff(lists) < 0).any() or (np.diff(offsets) < 0).any() or (faces < 0).any():
            raise InputError("the offsets of the polyhedra or of their faces decrease.")
        lists, chosen = take_lists(lists, polyhedra)
        taken, entries = take_lists(offsets, faces[chosen])
        nodes = integers("face_connectivity", offsets[-1])[entries]
        blocks.append(Block(POLYHEDRON, polyhedra[owners_of(lists)], taken, nodes))
    elif len(polyhedra):
        offsets = np.r_[0, integers("faceoffsets", count)[polyhedra]]
        blocks.append(polyhedra_block(polyhedra, offsets, integers("faces", offsets[-1])))
    return points, blocks, count


def read_vtu(path: Path) -> Elements:
    document = _Document(contents(path))
    pieces = [p for p in document.root.findall("unstructuredgrid/piece") if _count(p, "NumberOfCells")]
    if not pieces:
        raise InputError("there is no Piece of an UnstructuredGrid that has cells.")
    points, blocks, total, first_node = [], [], 0, 0
    data: dict[str, list[NDArray[Any]]] = {}
    for piece in pieces:
        coordinates, found, count = _piece(document, piece)
        for block in found:
            # Keep an index that is out of range for its piece invalid, or it would name a node of another.
            inside = (block.nodes >= 0) & (block.nodes < len(coordinates))
            nodes = np.where(inside, block.nodes + first_node, -1) if len(pieces) > 1 else block.nodes
            blocks.append(block._replace(elements=block.elements + total, nodes=nodes))
        for array in piece.findall("celldata/dataarray"):
            if _count(array, "NumberOfComponents", "1") == 1 and re.search(r"\d", array.get("type", "")):
                data.setdefault(array.get("name", ""), []).append(document.array(array, count))
        points.append(coordinates)
        total, first_node = total + count, first_node + len(coordinates)
    tags, notes = material_tags({name: np.concatenate(parts) for name, parts in data.items()}, blocks, total)
    return Elements(np.concatenate(points), blocks, total, tags, notes)
