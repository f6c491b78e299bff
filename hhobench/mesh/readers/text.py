"""Reading a file's bytes: decompressing, and undoing what editors do to text. Nothing here loads NumPy."""

import codecs
import gzip
import re
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from hhobench.errors import InputError
from hhobench.mesh.limits import UNPACKING_LIMIT, most_unpacked

_GZIP = b"\x1f\x8b\x08"
# What word processors and web pages put in place of spaces, minus signs and quotes, and DOS's end-of-file mark.
_TYPOGRAPHY = {0xA0: " ", 0x202F: " ", 0x3000: " ", 0x2212: "-", 0x200B: "", 0xFEFF: "", 0x1A: ""}
_TYPOGRAPHY |= {0x201C: '"', 0x201D: '"'}


def is_packed(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(3) == _GZIP


def unpacked(path: Path, most: int = -1) -> bytes:
    """A file's bytes, or the first `most` of them, decompressed if it is a gzip file."""
    with path.open("rb") as file:
        if not is_packed(path):
            return file.read(most)
        parts, size = [], 0
        try:
            with gzip.open(file) as stream:
                if most >= 0:
                    return stream.read(most)
                while part := stream.read(2**24):
                    parts.append(part)
                    size += len(part)
                    if size > most_unpacked(file.tell()):
                        raise InputError(f"it unpacks to more than {UNPACKING_LIMIT}.")
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            cause = "truncated" if isinstance(error, EOFError) else f"damaged ({error})"
            raise InputError(f"the compressed file is {cause}.") from None
    return b"".join(parts)


def as_utf8(data: bytes) -> bytes:
    """Convert text in UTF-16 or UTF-32, and remove a byte-order mark. Anything else is unchanged."""
    encoding = None
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif len(data) > 7:
        nulls: Any = tuple(data[first:8:2].count(0) for first in (0, 1))
        encoding = {(0, 4): "utf-16-le", (4, 0): "utf-16-be"}.get(nulls)
    if encoding:
        data = data.decode(encoding, "replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def refuse_placeholder(data: bytes) -> None:
    if not data or data.isspace():
        raise InputError("the file is empty.")
    if data.startswith(b"version https://git-lfs"):
        raise InputError("this is a Git LFS pointer, not the mesh. Fetch it with `git lfs pull`.")


def contents(path: Path) -> bytes:
    """The bytes of a file that may be text or binary."""
    data = as_utf8(unpacked(path))
    refuse_placeholder(data)
    return data if b"\n" in data or b"\0" in data else data.replace(b"\r", b"\n")


def plain(data: bytes) -> bytes:
    """Text as UTF-8, with plain spaces and signs, and one kind of line break."""
    if not data.isascii() or b"\x1a" in data:
        data = decoded(data).translate(_TYPOGRAPHY).encode()
    return re.sub(rb"\r*\n|\r", b"\n", data) if b"\r" in data else data


def text_of(path: Path, comment: bytes = b"") -> bytes:
    """A text file's `plain` text. Matches of the pattern `comment` are removed, to the end of their line."""
    data = plain(contents(path))
    return re.sub(comment + rb"[^\n]*", b"", data) if comment else data


def decoded(text: bytes) -> str:
    """The text as UTF-8, or else as Windows-1252."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def xml_tree(data: bytes) -> ElementTree.Element:
    """The root of an XML file. The names of elements and attributes are in lower case, with no namespace."""
    # Parse decoded text, because a file that an editor saved again may declare the wrong encoding.
    text = decoded(data).rstrip("\x00\x1a \t\r\n")
    start = len(text) - len(text.lstrip())
    try:
        root = ElementTree.fromstring(re.sub(r"(?i)^<\?xml[^>]*>", "", text[start:]))
    except ElementTree.ParseError as error:
        first = re.search(r"<(\w+)", text)
        cause = "the XML is damaged"
        if not text[start:].startswith("<"):
            cause = "this is not XML"
        elif not first or f"</{first[1]}>" not in text[-4096:]:
            cause = "the file is truncated"
        line = error.position[0] + text.count("\n", 0, start)
        raise InputError(f"line {line}: {cause} ({str(error).partition(':')[0]}).") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
        element.attrib = {key.lower(): value for key, value in element.attrib.items()}
    return root
