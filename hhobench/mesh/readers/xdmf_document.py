"""The syntax of XDMF: includes, references, and data items in text, binary or HDF5."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from hhobench.errors import InputError
from hhobench.mesh.readers.collector import integers
from hhobench.mesh.readers.companions import heavy_data
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.hdf5 import Budget, opened
from hhobench.mesh.readers.references import DEEPEST, locate
from hhobench.mesh.readers.text import contents, plain, xml_tree

_STEP = re.compile(r"(//?)([\w*]+)((?:\[[^\]]*\])*)")
_NUMBERS = {"float": "f", "int": "i", "uint": "u", "char": "i1", "uchar": "u1"}
# Visiting an element counts as this many bytes, so that includes of includes pass the limit on unpacking soon.
_COST = 1024


def _passes(found: list[Element], test: str) -> list[Element]:
    if re.fullmatch(r"[0-9]{1,9}", test):
        return found[int(test) - 1 : int(test)]
    if match := re.fullmatch(r"@(\w+)\s*=\s*([\"'])(.*)\2", test):
        return [element for element in found if element.get(match[1].lower()) == match[3]]
    if re.fullmatch(r"self::\w+(\s+or\s+self::\w+)*", test):
        return [element for element in found if element.tag in re.findall(r"::(\w+)", test.lower())]
    raise InputError(f"the XPath test [{test[:60]}] is not supported.")


def _selected(root: Element, pointer: str) -> list[Element]:
    """The elements at an XPath or an XPointer. This covers the forms that XDMF's writers use."""
    path = re.sub(r"(?s)^xpointer\((.*)\)$", r"\1", pointer.strip())
    if match := re.fullmatch(r"element\(((?:/\d+)+)\)", path):
        path = re.sub(r"\d+", r"*[\g<0>]", match[1])
    if _STEP.sub("", path):
        raise InputError(f"the XPath {path[:80]!r} is not supported.")
    found = [Element("")]
    found[0].append(root)
    for slashes, tag, tests in _STEP.findall(path):
        parents = dict.fromkeys(inner for e in found for inner in e.iter()) if slashes == "//" else found
        found = []
        for parent in parents:
            own = [child for child in parent if tag.lower() in ("*", child.tag)]
            for test in re.findall(r"\[([^\]]*)\]", tests):
                own = _passes(own, test.strip())
            found += own
    if not found or not path:
        raise InputError(f"nothing is at the XPath {path[:80]!r}.")
    return found


def sizes_of(text: str, what: str) -> list[int]:
    if not re.fullmatch(r"\s*([0-9]{1,12}(\s+|$)){1,8}", text):
        raise InputError(f"{what} is {text[:30]!r}, not a list of counts.")
    return [int(word) for word in text.split()]


class Document:
    """An XDMF file, with those that it includes. `files` lists them all, and the first is the main one."""

    def __init__(self, files: list[Path]) -> None:
        self.budget = Budget(*files)
        self._roots: dict[Path, Element] = {}
        self._file_of: dict[Element, Path] = {}
        self._hdf5: dict[Path, Any] = {}
        self._values: dict[Element, NDArray[Any]] = {}
        self.root = self._root(files[0])

    def _root(self, file: Path) -> Element:
        if file not in self._roots:
            self._roots[file] = xml_tree(contents(file))
            self._file_of |= dict.fromkeys(self._roots[file].iter(), file)
        return self._roots[file]

    def _resolved(self, element: Element, depth: int) -> Iterator[Element]:
        """The elements that this one stands for."""
        self.budget.spend(_COST)
        file, reference = self._file_of[element], element.get("reference", "").strip()
        if depth > DEEPEST:
            raise InputError("its includes or references form a cycle.")
        if element.tag == "include" and element.get("parse", "xml") == "xml":
            root = self._root(locate(element.attrib["href"], file) if element.get("href") else file)
            targets = _selected(root, element.attrib["xpointer"]) if "xpointer" in element.attrib else [root]
        elif reference:
            targets = _selected(
                self._root(file), element.text or "" if reference.lower() == "xml" else reference
            )[:1]
        else:
            yield element
            return
        for target in targets:
            yield from self._resolved(target, depth + 1)

    def children(self, parent: Element, tag: str) -> Iterator[Element]:
        for child in parent:
            if child.tag in (tag, "include"):
                yield from (element for element in self._resolved(child, 0) if element.tag == tag)

    def arrays(self, parent: Element, count: int = 1, depth: int = 0) -> list[NDArray[Any]]:
        """The values of the first `count` data items of an element."""
        items = list(self.children(parent, "dataitem"))[:count]
        if len(items) < count or depth > DEEPEST:
            raise InputError(f"a <{parent.tag.title()}> needs {count} <DataItem>, or they form a cycle.")
        for item in items:
            if item not in self._values:
                self._values[item] = self._read(item, depth)
            self.budget.spend(self._values[item].size)
        return [self._values[item] for item in items]

    def _read(self, item: Element, depth: int) -> NDArray[Any]:
        kind = item.get("itemtype", item.get("type", "uniform")).lower()
        if kind == "hyperslab":
            slab, values = self.arrays(item, 2, depth + 1)
            slab = integers(slab, "a hyperslab's bounds").ravel()
            if (
                len(slab) != 3 * values.ndim
                or (slab < 0).any()
                or not slab[values.ndim : 2 * values.ndim].all()
            ):
                raise InputError("a hyperslab does not fit its data.")
            return values[
                tuple(slice(at, at + step * n, step) for at, step, n in slab.reshape(3, -1).T.tolist())
            ]
        if kind not in ("uniform", *_NUMBERS) or item.get("compression", "raw").lower() != "raw" or len(item):
            raise InputError(
                f"a <DataItem> of the kind {item.get('compression', kind)[:30]!r} is not supported."
            )
        (name, dataset), form = heavy_data(item), item.get("format", "xml").lower()
        if form.startswith("h"):
            return self._from_hdf5(locate(name, self._file_of[item]), dataset)
        shape = sizes_of(item.get("dimensions", ""), "the Dimensions of a <DataItem>")
        number = _NUMBERS.get(item.get("numbertype", item.get("datatype", kind)).lower(), "f")
        if form == "xml":
            cursor = Cursor(plain((item.text or "").encode()), "line {} of a <DataItem>".format)
            values = cursor.numbers(len(cursor.starts) - 1, float if number == "f" else int, "it")
        elif form == "binary" and (precision := item.get("precision", "4")) in ("1", "2", "4", "8"):
            dtype = (">" if item.get("endian", "").lower() == "big" else "<") + (number + precision)[:2]
            cursor = Cursor(locate(name, self._file_of[item]).read_bytes())
            cursor.binary, cursor.position = True, sizes_of(item.get("seek", "0"), "Seek")[0]
            values = cursor.raw(math.prod(shape), dtype.replace("f1", "f4"), name)
        else:
            raise InputError(
                f"a <DataItem> in the format {form[:30]!r}, or of this precision, is not supported."
            )
        if len(values) != math.prod(shape):
            raise InputError(
                f"a <DataItem> has {len(values):,} values, but its Dimensions give {math.prod(shape):,}."
            )
        return values.reshape(shape) if len(values) else values

    def _from_hdf5(self, file: Path, dataset: str) -> NDArray[Any]:
        if file not in self._hdf5:
            self._hdf5[file] = opened(file)
        if dataset not in self._hdf5[file]:
            raise InputError(f"{file.name} has no dataset {dataset!r}.")
        values = self.budget.read(self._hdf5[file][dataset])
        return values.astype(float if values.dtype.kind == "f" else np.int64)
