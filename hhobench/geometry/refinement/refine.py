"""One round of refinement: which cells are cut, and the mesh that results."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hhobench.errors import InputError
from hhobench.geometry.refinement.curves import dents_of, follow_curves, reference_of, straightened
from hhobench.geometry.refinement.cutting import Scratch
from hhobench.geometry.refinement.draft import (
    CELLS,
    FACES,
    NEIGHBOUR,
    NODES,
    ORIGIN,
    OWNER,
    PARTNER,
    SHIFT,
    SIZE,
    START,
    Draft,
    DraftFull,
    loops_of,
    refresh_all,
)
from hhobench.geometry.refinement.planes import MOST_SIDES, Outline, cut_cells, measure_cells
from hhobench.geometry.refinement.warps import split_warped
from hhobench.mesh.limits import MAX_CELLS
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.messages import point_text
from hhobench.mesh.periodic import Pairs
from hhobench.mesh.refined import Reference, RefinedMesh, as_refined
from hhobench.mesh.tangles import tangled_cells
from hhobench.runtime.arrays import Flags, Floats, Indices, take_lists
from hhobench.runtime.grouping import group_by
from hhobench.runtime.threads import in_ranges

# A cell is cut with its neighbour if it is this many times as wide along their face. So widths stay within 2:1.
_IMBALANCE = 1.75
# The thinnest cell that is cut: against its coordinates, which then have five digits for it, and at the origin.
_THINNEST, _THINNEST_AT_ORIGIN = 3e-11, 1e-40
NOT_REFINED = "Warning: some marked cells were not refined, because"
_TOO_SMALL = "they are too small for the digits of their coordinates, which are finest at the origin"


class _Sizes(NamedTuple):
    offsets: Indices  # (cells + 1,) into the entries
    entries: Indices  # each cell's places in the flattened `Mesh.face_cells`
    volumes: Floats  # (cells,)
    thickness: Floats  # (faces, 2) of each cell along the face's normal, as if it were a box; or infinite
    magnitudes: Floats  # (faces,) the largest coordinate of a node


def _draft(mesh: Mesh, periodic: Pairs | None, room: int) -> Draft:
    """The mesh, with room for this many more faces."""
    n_nodes, n_faces, d = len(mesh.points), mesh.n_faces, mesh.dimension
    faces, points = np.empty((n_faces + room, 8), np.int32), np.zeros((n_nodes + room, 3))
    faces[:n_faces] = -1
    faces[:n_faces, START], faces[:n_faces, SIZE] = mesh.face_offsets[:-1], np.diff(mesh.face_offsets)
    faces[:n_faces, OWNER : NEIGHBOUR + 1], faces[:n_faces, ORIGIN] = mesh.face_cells, np.arange(n_faces)
    points[:n_nodes, :d] = mesh.points
    images = np.empty((len(points), 0), np.int32)
    if periodic is not None:
        shifts, kinds = np.unique(periodic.shifts, axis=0, return_inverse=True)
        steps = np.diff(mesh.points[periodic.nodes], axis=1)
        node_kinds = abs(steps - shifts).sum(axis=2).argmin(axis=1)
        images = np.full((len(points), 2 * len(shifts)), -1, np.int32)
        for end in (0, 1):
            faces[periodic.faces[:, end], PARTNER] = periodic.faces[:, 1 - end]
            faces[periodic.faces[:, end], SHIFT] = 2 * kinds + end
            images[periodic.nodes[:, end], 2 * node_kinds + end] = periodic.nodes[:, 1 - end]
    splits, parents = np.empty((len(points), 4), np.int32), np.empty(mesh.n_cells + room, np.int32)
    loops = np.empty(min(len(mesh.face_nodes) + (2 if d == 2 else 16) * room, 2**31 - 1), np.int32)
    splits[:n_nodes], parents[: mesh.n_cells] = -1, np.arange(mesh.n_cells)
    loops[: len(mesh.face_nodes)] = mesh.face_nodes
    counts = np.array([n_nodes, n_faces, len(mesh.face_nodes), mesh.n_cells], np.int64)
    return Draft(d, counts, points, splits, images, faces, loops, parents)


def _measured(mesh: Mesh) -> _Sizes:
    draft, (offsets, entries) = _draft(mesh, None, 0), group_by(mesh.face_cells.ravel(), mesh.n_cells)
    volumes, spreads = np.empty(mesh.n_cells), np.full(2 * mesh.n_faces, np.inf)
    in_ranges(
        lambda start, stop: measure_cells(draft, offsets, entries, volumes, spreads, start, stop),
        mesh.n_cells,
        3000,
    )
    magnitudes = abs(mesh.points).max(axis=1)[mesh.face_nodes[mesh.face_offsets[:-1]]]
    return _Sizes(offsets, entries, volumes, np.sqrt(12) * spreads.reshape(-1, 2), magnitudes)


def _cells_of(mesh: Mesh, sides: Flags) -> Flags:
    """Flag the cells that are flagged at some face, in an array like `Mesh.face_cells`."""
    flags = np.zeros(mesh.n_cells + 1, bool)
    flags[mesh.face_cells[sides]] = True
    return flags[:-1]


def _balanced(mesh: Mesh, sizes: _Sizes, marked: Flags, allowed: Flags, periodic: Pairs | None) -> Flags:
    """The marked cells, and those that would otherwise gain too many faces."""
    widths = sizes.volumes[mesh.face_cells] / np.where(sizes.thickness > 0, sizes.thickness, np.inf)
    cells = mesh.face_cells
    if periodic is not None:
        widths = np.concatenate([widths, widths[periodic.faces, 0]])
        cells = np.concatenate([cells, cells[periodic.faces, 0]])
    limit, inner = _IMBALANCE ** (mesh.dimension - 1), cells[:, 1] >= 0
    narrow, wide = np.concatenate(
        [
            cells[inner & (widths[:, 1] > limit * widths[:, 0])],
            cells[widths[:, 0] > limit * widths[:, 1]][:, ::-1],
        ]
    ).T
    chosen = np.append(marked & allowed, False)
    while len(forced := wide[chosen[narrow] & ~chosen[wide] & allowed[wide]]):
        chosen[forced] = True
    return chosen[:-1]


def _inherited(groups: dict[str, Indices], origins: Indices, count: int) -> dict[str, Indices]:
    """Tags of the new cells or faces, from those of the ``count`` old ones that they are parts of."""
    offsets, parts = group_by(origins, count)
    return {name: np.sort(parts[take_lists(offsets, members)[1]]) for name, members in groups.items()}


def _finished(draft: Draft, mesh: Mesh, reference: Reference | None, old_points: Floats) -> RefinedMesh:
    refresh_all(draft)
    points, curved = draft.points[: draft.counts[NODES], : mesh.dimension].copy(), None
    if reference is not None:
        points, curved, reference = follow_curves(draft, reference, old_points)
    table, parents = draft.faces[: draft.counts[FACES]], draft.parents[: draft.counts[CELLS]]
    order, numbers = group_by(parents, mesh.n_cells)[1], np.full(len(parents) + 1, -1, np.int32)
    numbers[order], parents = np.arange(len(order)), parents[order]
    offsets, nodes = loops_of(draft, np.arange(len(table)))
    return as_refined(
        mesh,
        parents,
        points=points,
        face_offsets=offsets,
        face_nodes=nodes,
        face_cells=numbers[table[:, OWNER : NEIGHBOUR + 1]],
        n_cells=len(parents),
        cell_tags=_inherited(mesh.cell_tags, parents, mesh.n_cells),
        face_tags=_inherited(mesh.face_tags, table[:, ORIGIN], mesh.n_faces),
        family="",
        cell_arrays={name: values[parents] for name, values in mesh.cell_arrays.items()},
        curved=curved,
        periodic_links=_inherited(mesh.periodic_links, table[:, ORIGIN], mesh.n_faces),
        reference=reference,
    )


def _with_cells_cut(
    given: Mesh,
    reference: Reference | None,
    sizes: _Sizes,
    chosen: Flags,
    dents: Floats,
    periodic: Pairs | None,
) -> RefinedMesh:
    mesh = straightened(given, reference)
    straight = np.ones(mesh.n_faces, bool) if reference is None else reference.roots < 0
    cells, d = np.flatnonzero(chosen), mesh.dimension
    if mesh.n_cells + (2**d - 1) * len(cells) > MAX_CELLS:
        raise InputError(f"Refining {len(cells):,} more cells would pass the limit of {MAX_CELLS:,}.")
    room = 1000 + (5 if d == 2 else 30) * int(np.diff(sizes.offsets)[cells].sum())
    while True:
        draft = _draft(mesh, periodic, room)
        n_nodes, n_faces = len(draft.points), len(draft.faces)
        family, piece, labels, nodes = (
            np.empty(n, np.int32) for n in (n_faces + 2, n_faces + 1, n_nodes, n_nodes)
        )
        scratch = Scratch(family, piece, np.empty(n_nodes), labels, np.empty((len(draft.loops), 3), np.int32))
        outline = Outline(
            np.empty((MOST_SIDES, 3)), nodes, np.empty(8, np.int32), np.empty((12, 3)), np.empty(6)
        )
        try:
            if d == 3:
                split_warped(draft, mesh, chosen, straight, sizes.thickness, sizes.magnitudes)
            cut_cells(draft, scratch, outline, sizes.offsets, sizes.entries, cells, dents)
            return _finished(draft, mesh, reference, given.points)
        except DraftFull:
            room *= 4


def _with_warning(finer: RefinedMesh, mesh: Mesh, left: Flags, cause: str) -> RefinedMesh:
    """Say once that cells were ``left`` whole for this cause."""
    start = f"{NOT_REFINED} {cause}. One is at"
    if not left.any() or any(note.startswith(start) for note in finer.repairs):
        return finer
    node = mesh.face_nodes[mesh.face_offsets[(mesh.face_cells == left.argmax()).any(axis=1).argmax()]]
    return replace(finer, repairs=(*finer.repairs, f"{start} {point_text(mesh.points[node])}."))


def _tangled_parents(finer: RefinedMesh, chosen: Flags) -> Flags:
    """The chosen cells that have a tangled child, or a tangled neighbour that was not cut."""
    blamed = np.zeros(len(chosen) + 1, bool)
    if finer.curved:
        sides, is_cut = np.append(finer.parents, -1)[finer.face_cells], np.append(chosen, False)
        faces = finer.curved.faces
        blamed[finer.parents[tangled_cells(finer, faces[is_cut[sides[faces]].any(axis=1)])]] = True
        blamed[sides[(blamed & ~is_cut)[sides].any(axis=1)]] = True
    return blamed[:-1] & chosen


def refined(mesh: Mesh, marked: Flags, periodic: Pairs | None = None) -> RefinedMesh:
    """The mesh with the marked cells cut. Its ``repairs`` tell of any that cannot be."""
    flat = straightened(mesh, reference := reference_of(mesh))
    sizes, dents = _measured(flat), dents_of(mesh)
    if reference is not None:  # A point of a map has the rounding of all the map's nodes.
        sizes.magnitudes[reference.roots >= 0] = abs(reference.maps.nodes).max()
    if periodic is not None:  # A curved face's other parts are not in the reference.
        whole = periodic.faces[:, 0] < flat.n_faces
        periodic = periodic._replace(faces=periodic.faces[whole], shifts=periodic.shifts[whole])
    tiny = _cells_of(flat, sizes.thickness < (_THINNEST * sizes.magnitudes + _THINNEST_AT_ORIGIN)[:, None])
    # Cuts are made in the cell of the corners, which may be inverted where the curved one is valid.
    inverted = (sizes.volumes <= 0) | _cells_of(flat, sizes.thickness <= 0)
    tiny &= ~inverted
    chosen, retried = (
        _balanced(flat, sizes, marked, ~(tiny | inverted), periodic),
        np.zeros(mesh.n_cells, bool),
    )
    while True:
        finer = _with_cells_cut(mesh, reference, sizes, chosen, dents, periodic)
        if not (tangled := _tangled_parents(finer, chosen)).any():
            break
        # A cell that tangles is cut only across its dent, and failing that not at all.
        chosen, retried = chosen & ~(tangled & retried), retried | tangled
        dents[tangled] *= 10
    left = marked & (np.bincount(finer.parents) == 1)
    finer = _with_warning(finer, mesh, left & ~tiny, "no cut of them gave valid cells")
    return _with_warning(finer, mesh, left & tiny, _TOO_SMALL)
