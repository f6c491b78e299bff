"""Finding the two cells of each face."""

from typing import NoReturn

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.messages import point_text
from hhobench.mesh.repair.loops import (
    Hashes,
    Loops,
    boundary_hashes,
    node_set_hashes,
    runs_of,
    splitmix64,
    sums_by,
)
from hhobench.mesh.repair.state import RepairState
from hhobench.runtime.arrays import Indices

# A folded cell is a sliver if it is this much thinner than the cells that it overlaps.
_SLIVER = 0.1


def partners_of(state: RepairState, faces: Loops) -> tuple[Indices, Indices]:
    """For each face of each cell, the same face in the neighbouring cell, or -1. Also the folded slivers.

    Raises if a face has more than two cells, or if its two cells lie on the same side of it.
    """
    keys = node_set_hashes(faces)
    order, starts, lengths = runs_of(keys)
    if lengths.max() > 2:
        crowded = lengths.argmax()
        _refuse(state, faces, keys, order[starts[crowded] :][: lengths[crowded]])
    first, second = order[starts[lengths == 2]], order[starts[lengths == 2] + 1]
    boundaries = boundary_hashes(faces)
    clashes = boundaries[first] + boundaries[second] != 0
    partners = np.full(len(keys), -1, np.int32)
    partners[first[~clashes]], partners[second[~clashes]] = second[~clashes], first[~clashes]
    if not clashes.any():
        return partners, partners[:0]
    pairs = np.stack([first[clashes], second[clashes]], axis=1)
    folded = _folded_slivers(state, faces, partners, faces.cells[pairs])
    if len(tangled := pairs[~np.isin(faces.cells[pairs], folded).any(axis=1)]):
        _refuse(state, faces, keys, tangled[tangled.min(axis=1).argmin()])
    return partners, folded


def _folded_slivers(state: RepairState, faces: Loops, partners: Indices, overlapping: Indices) -> Indices:
    """Thin cells at the boundary that overlap all their neighbours, as smoothing a boundary can produce.

    Detaching one moves the boundary by no more than its thickness, so it is no reason to refuse a mesh.
    """
    thickness = state.thickness[overlapping]
    thin = overlapping[thickness < _SLIVER * thickness[:, ::-1]]
    counts = np.bincount(thin, minlength=state.n_cells)
    attached = np.bincount(faces.cells, partners >= 0, state.n_cells) > 0
    free_faces = np.bincount(faces.cells) - np.bincount(overlapping.ravel(), minlength=state.n_cells)
    return np.flatnonzero((counts > 0) & ~attached & (free_faces > 0))


def _refuse(state: RepairState, faces: Loops, keys: Hashes, group: Indices) -> NoReturn:
    """Raise the error for a group of equal faces that cannot be paired, and name a duplicated cell if any."""
    cells = np.sort(faces.cells[group])
    names = ", ".join(map(state.name, cells[:-1][:4])) + " and " + state.name(cells[-1])
    where = point_text(state.points[faces.take(group[:1]).nodes].mean(axis=0))
    order, starts, lengths = runs_of(sums_by(faces.cells, splitmix64(keys), state.n_cells)[cells])
    twice = ""
    if lengths.max() > 1:
        one, other = np.sort(cells[order[starts[lengths.argmax()] :][:2]])
        twice = f" It seems that {state.name(other)} is a duplicate of {state.name(one)}." * int(one != other)
    if len(group) > 2:
        count = "three" if len(group) == 3 else len(group)
        raise InputError(f"the face at {where} has {count} cells, where two is the most: {names}.{twice}")
    cause = twice or " One of them is inverted, or has a wrong node."
    raise InputError(f"{names} overlap: both lie on the same side of their face at {where}.{cause}")
