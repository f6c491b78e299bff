"""Choosing which of a file's cell data arrays give the tags."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hhobench.mesh.elements import Block, grouped
from hhobench.runtime.arrays import Indices

# Names of cell data that holds materials, the most likely first.
_MATERIALS = [
    r"^material$",
    r"material|(^|[^a-z])mat(id)?s?($|[^a-z])",
    r"physical|:ref$|cellentityids",
    r"region|domain|attribute|marker|label|tag|zone|phase|block|(^|[^a-z])ref|name_to_read",
]
_BOUNDARIES = r"boundar|facet|(^|[^a-z])bc"
_BOOKKEEPING = r"^vtk|partition|rank|proc|geometrical|global|original|level|^[ijk]$|cell_?(id|index|type)"
_MOST_UNNAMED = 64  # the most distinct values in an array that is chosen without a matching name


def _is_whole(values: NDArray[Any]) -> bool:
    return bool(values.dtype.kind in "iub" or ((abs(values) < 2**53) & (values == np.round(values))).all())


def numbered_groups(values: NDArray[Any]) -> dict[str, Indices]:
    """The elements that have each value, if the values are whole numbers."""
    return (
        {str(value): members for value, members in grouped(values.astype(int))} if _is_whole(values) else {}
    )


def material_tags(
    arrays: Mapping[str, NDArray[Any]], blocks: list[Block], count: int
) -> tuple[dict[str, Indices], tuple[str, ...]]:
    """The tags, and notes on arrays that were passed over.

    Tags come from the array whose name suggests materials, or else from the only integer array with few values.
    Elements of lower dimension take theirs from an array whose name suggests boundaries, if there is one.
    """
    arrays = {
        name: values.ravel()
        for name, values in arrays.items()
        if values.size == count and values.dtype.kind in "iubf" and _is_whole(values)
    }
    boundary_names = [name for name in arrays if re.search(_BOUNDARIES, name.lower())]
    names = [
        name for name in arrays if name not in boundary_names and not re.search(_BOOKKEEPING, name.lower())
    ]
    fitting = list(
        dict.fromkeys(name for form in _MATERIALS for name in names if re.search(form, name.lower()))
    )
    few = [n for n in names if arrays[n].dtype.kind != "f" and 1 < len(np.unique(arrays[n])) <= _MOST_UNNAMED]
    chosen = fitting[0] if fitting else few[0] if len(few) == 1 else None
    others = ", ".join(repr(name) for name in dict.fromkeys(fitting + few) if name != chosen)
    notes: tuple[str, ...] = ()
    if others:
        taken = f"Tags come from the cell data {chosen!r}, not from" if chosen else "No tags were taken from"
        notes = (f"{taken} {others}. The array named 'material' is always the one used.",)
    top, lower = max((b.shape.dimension for b in blocks if len(b.nodes)), default=0), np.zeros(count, bool)
    for block in blocks:
        lower[block.elements] = block.shape.dimension < top
    tags: dict[str, Indices] = {}
    for name, members in (
        (chosen, np.flatnonzero(~lower)),
        ([*boundary_names, chosen][0], np.flatnonzero(lower)),
    ):
        for tag, group in (numbered_groups(arrays[name][members]) if name else {}).items():
            tags[tag] = np.r_[tags.get(tag, group[:0]), members[group]]
    return tags, notes
