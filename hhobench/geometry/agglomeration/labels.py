"""A hierarchy from agglomerate labels that the user gives."""

from typing import Any

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.refined import inherited
from hhobench.runtime.arrays import Indices


def user_labels(mesh: Mesh, regions: Indices, labels: Any) -> list[Indices]:
    """Check the labels, and number each level's agglomerates in the order of their labels.

    ``labels`` is one array of integers, or one for each coarse level. An array has an entry for every cell of the
    mesh, or for every cell of the level before. Agglomerates are used as given, even if they cross regions. A last
    level of one cell is left out, since it has no interior face.
    """
    levels: list[Indices] = []
    finer: Indices = np.arange(mesh.n_cells, dtype=np.int32)
    count = mesh.n_cells
    for level, given in enumerate(_by_level(labels), start=2):
        names, numbers = np.unique(_integers(given, level), return_inverse=True)
        numbers = numbers if len(numbers) == count else inherited(mesh, numbers)
        if len(numbers) not in (mesh.n_cells, count):
            before = f", or for each of the {count} cells of level {level - 1}" if level > 2 else ""
            raise InputError(
                f"agglomeration has {len(numbers)} labels for level {level}. "
                f"Give one for each of the mesh's {mesh.n_cells} cells{before}."
            )
        coarser = (numbers if len(numbers) == mesh.n_cells else numbers[finer]).astype(np.int32)
        _check_nested(finer, coarser, level)
        if len(names) == count:
            raise InputError(
                f"agglomeration merges no cells on level {level}: it has {count}, as level {level - 1} has."
            )
        finer, count = coarser, len(names)
        if count > 1:
            levels.append(coarser)
    return levels


def _by_level(labels: Any) -> list[Any]:
    is_sequence = isinstance(labels, list | tuple | range) or np.ndim(labels) > 0
    if not is_sequence or len(labels) == 0:
        raise InputError(
            "agglomeration must be a name, an array of integer labels, or a list of such arrays."
        )
    levels = labels if isinstance(labels, list | tuple) else np.asarray(labels)
    return [levels] if np.isscalar(levels[0]) else list(levels)


def _integers(given: Any, level: int) -> Any:
    message = f"agglomeration's labels for level {level} must be a flat array of whole numbers."
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError(message) from None
    # Files and spreadsheets give whole numbers as floats.
    whole = values.dtype.kind == "f" and np.isfinite(values).all() and (values == values.round()).all()
    if values.ndim != 1 or not (whole or values.dtype.kind in "biu"):
        raise InputError(message)
    return values


def _check_nested(finer: Indices, coarser: Indices, level: int) -> None:
    first_cell = np.unique(finer, return_index=True)[1][finer]
    separated = np.flatnonzero(coarser != coarser[first_cell])
    if len(separated):
        raise InputError(
            f"agglomeration's levels are not nested: cells {first_cell[separated[0]]} and {separated[0]} "
            f"are together on level {level - 1}, but apart on level {level}."
        )
