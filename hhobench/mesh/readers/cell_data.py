"""Choosing which of a file's cell data arrays give the tags."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hhobench.mesh.elements import Elements, grouped
from hhobench.mesh.readers.collector import is_whole
from hhobench.runtime.arrays import Indices

_ENDING = r"(s|ids?|num|numbers?|index|types?)?\b"
# Names of cell data that holds materials, the most likely first. They match the words of a name.
_MATERIALS = [
    r"^material$",
    rf"material|\bmat{_ENDING}",
    r"physical|\w ref$|cell ?entity ?ids",
    r"\b((sub)?(region|domain)|attribute|marker|label|(cell|mesh)?tag|zone|phase|block|ref|name to read|facies|grain"
    rf"|feature|layer|rock|lithology|group|part){_ENDING}",
]
_BOUNDARIES = r"boundar|facet|\bbc"
_BOOKKEEPING = (
    r"^vtk|partition|\brank|\bproc(ess|essor)?(s|ids?)?\b|geometrical|global|original|pedigree|level|ghost|^[ijk]$"
    r"|(cell|elem|element) ?(id|index|type)"
)
# An array whose name says nothing is chosen only if it has few values, or if cells share them.
_FEW, _MOST_UNNAMED = 64, 4096


def _words(name: str) -> str:
    """The name in lower case, with a space between its words."""
    return " ".join(re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def numbered_groups(values: NDArray[Any]) -> dict[str, Indices]:
    """The elements that have each value, if the values are whole numbers. NaN is no value."""
    given = np.flatnonzero(~np.isnan(values))
    if not is_whole(values[given]):
        return {}
    return {str(value): given[members] for value, members in grouped(values[given].astype(int))}


def integer_names(arrays: Mapping[str, NDArray[Any]]) -> set[str]:
    return {name for name, values in arrays.items() if values.dtype.kind in "iub"}


def _material_array(
    arrays: Mapping[str, NDArray[Any]], integer: Collection[str]
) -> tuple[str | None, tuple[str, ...]]:
    """The array that holds the materials, and notes on those that were passed over."""
    names = [name for name in arrays if not re.search(f"{_BOOKKEEPING}|{_BOUNDARIES}", _words(name))]
    distinct = {name: len(np.unique(arrays[name])) for name in names}
    fitting = list(
        dict.fromkeys(name for form in _MATERIALS for name in names if re.search(form, _words(name)))
    )
    fitting.sort(key=lambda name: (_words(name) != "material", name not in integer))
    few = [
        name
        for name in names
        if name in integer and 1 < distinct[name] <= max(_FEW, min(len(arrays[name]) - 1, _MOST_UNNAMED))
    ]
    chosen = fitting[0] if fitting else few[0] if len(few) == 1 else None
    if chosen and chosen not in integer and distinct[chosen] == 1 and len(few) == 1:
        chosen = chosen if _words(chosen) == "material" else few[0]
    others = ", ".join(repr(name) for name in dict.fromkeys(fitting + few) if name != chosen)
    if not others:
        return chosen, ()
    taken = f"Tags come from the cell data {chosen!r}, not from" if chosen else "No tags were taken from"
    return chosen, (f"{taken} {others}. The array named 'material' is always the one used.",)


def with_material_tags(given: Elements, integer: Collection[str] | None = None) -> Elements:
    """Add tags from the array whose name suggests materials, or else from the only integer array with few values.

    Elements of lower dimension take theirs from an array whose name suggests boundaries, if there is one.
    `integer` names the arrays that the file stores as integers, if they have since been converted.
    """
    integer = integer_names(given.arrays) if integer is None else integer
    arrays = {
        name: values
        for name, values in given.arrays.items()
        if values.ndim == 1 and is_whole(values[~np.isnan(values)])
    }
    chosen, notes = _material_array(arrays, integer)
    for_faces = next((name for name in arrays if re.search(_BOUNDARIES, _words(name))), chosen)
    top = max((block.shape.dimension for block in given.blocks if len(block.nodes)), default=0)
    lower = np.zeros(given.count, bool)
    for block in given.blocks:
        lower[block.elements] = block.shape.dimension < top
    tags = dict(given.tags)
    for name, members in ((chosen, np.flatnonzero(~lower)), (for_faces, np.flatnonzero(lower))):
        for tag, group in (numbered_groups(arrays[name][members]) if name is not None else {}).items():
            tags[tag] = np.r_[tags.get(tag, group[:0]), members[group]]
    return replace(given, tags=tags, notes=given.notes + notes)
