"""The arrays of VTK's XML formats, in all their encodings."""

import binascii
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from hhobench.errors import InputError
from hhobench.mesh.limits import MAX_NODES, UNPACKING_LIMIT, most_unpacked
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.text import plain, xml_tree


def _inflate(stream: Any, packed: bytes, size: int) -> bytes:
    data: bytes = stream.decompress(packed, size + 1)
    if not stream.eof:
        raise ValueError("it is truncated, or longer than its header says")
    return data


def _lz4(packed: bytes, size: int) -> bytes:
    from numcodecs import lz4

    return bytes(lz4.decompress(size.to_bytes(4, "little") + packed))


# Each takes a compressed block, and the size that it should have.
_DECOMPRESSORS: dict[str, Callable[[bytes, int], bytes]] = {
    "vtkzlibdatacompressor": lambda packed, size: _inflate(zlib.decompressobj(), packed, size),
    "vtklzmadatacompressor": lambda packed, size: _inflate(lzma.LZMADecompressor(), packed, size),
    "vtklz4datacompressor": _lz4,
}


def _from_base64(text: bytes) -> bytes:
    """Decode base64 that may have padding in the middle, because the header and data were encoded separately."""
    return b"".join(binascii.a2b_base64(part + b"==") for part in text.split(b"=") if part.strip())


class Document:
    """A file's XML tree, with names in lower case, and its appended data."""

    def __init__(self, data: bytes) -> None:
        self.appended, self.raw, self.budget = b"", False, most_unpacked(len(data))
        if opening := re.search(rb"(?i)<AppendedData([^>]*)>\s*_", data):
            if not re.search(rb"(?i)</AppendedData>\s*</VTKFile>", data[-4096:]):
                raise InputError("the file ends inside its appended data. It is truncated.")
            self.appended, self.raw = (
                data[opening.end() : data.rfind(b"</", 0, data.rfind(b"</"))],
                b"raw" in opening[1].lower(),
            )
            data = data[: opening.start()] + b"</" + data.rpartition(b"</")[2]
        self.root = xml_tree(data)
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
        self.budget -= most
        if self.budget < 0:
            raise ValueError(f"the file unpacks to more than {UNPACKING_LIMIT}")
        _, full, last, *sizes = np.frombuffer(packed, self.header, 3 + count).tolist()
        parts, at = [], (3 + count) * width
        for block, size in enumerate(sizes, 1):
            expected = min((last or full) if block == count else full, most)
            parts.append(_DECOMPRESSORS[self.compressor.lower()](packed[at : at + size], expected))
            at, most = at + size, most - len(parts[-1])
            if most < 0:
                raise ValueError("it is longer than the counts allow")
        return b"".join(parts)

    def array(self, element: Element, count: int) -> NDArray[Any]:
        """The values of a DataArray, of which there must be `count`."""
        what = f"the array {element.get('name', 'Points')!r}"
        written = element.get("type", "").lower()
        kind = re.fullmatch(r"(f|u|i)(?:loat|int|nt)(8|16|32|64)", "uint8" if written == "bit" else written)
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
                cursor = Cursor(plain(text))
                values = cursor.numbers(len(cursor.starts) - 1, number, "it")
            else:
                if form == "appended":
                    start = int(element.get("offset", ""))
                    text = self.appended[start : self.offsets[np.searchsorted(self.offsets, start, "right")]]
                packed = text if form == "appended" and self.raw else _from_base64(text)
                unpacked = self._unpacked(packed, count * dtype.itemsize) if packed or count else b""
                values = np.frombuffer(unpacked, dtype)
                with np.errstate(invalid="ignore"):
                    values = (np.unpackbits(values)[:count] if written == "bit" else values).astype(number)
        except (
            ValueError,
            TypeError,
            IndexError,
            OverflowError,
            RuntimeError,
            zlib.error,
            lzma.LZMAError,
        ) as error:
            cause = str(error).removesuffix(".").replace("line", "its line", isinstance(error, InputError))
            raise InputError(f"{what} cannot be read: {cause}.") from None
        if len(values) != count:
            raise InputError(
                f"{what} has {len(values):,} values, not {count:,}. It is truncated, or a count is wrong."
            )
        return values


def count_of(element: Element, name: str, default: str = "") -> int:
    text = element.get(name.lower(), default).strip()
    if not re.fullmatch(r"\d{1,18}", text, re.ASCII) or int(text) > MAX_NODES:
        raise InputError(f"{name} is {text[:30]!r}, not a count within the limit of {MAX_NODES:,}.")
    return int(text)
