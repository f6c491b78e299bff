"""One round of refinement: which cells are cut, and the mesh that results."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hhobench.errors import InputError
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
)
from hhobench.geometry.refinement.faces import (
    follow_curves,
    loops_of,
    measure_warps,
    refresh_all,
    split_into_facets,
    straight_nodes,
)
from hhobench.geometry.refinement.planes import MOST_SIDES, Outline, cut_cells, measure_cells
from hhobench.geometry.triangulation import facets_of
from hhobench.mesh.curved import evaluate_map
from hhobench.mesh.limits import MAX_CELLS
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.messages import point_text
from hhobench.runtime.arrays import Flags, Floats, Indices, take_lists
from hhobench.runtime.grouping import group_by
from hhobench.runtime.threads import in_ranges

# A cell is cut with its neighbour if it is this many times as wide along their face. So widths stay within 2:1.
_IMBALANCE = 1.75
# The thinnest cell that is cut: against its coordinates, which then have five digits for it, and at the origin.
_THINNEST, _THINNEST_AT_ORIGIN = 3e-11, 1e-40
_DEEP_DENT = 0.2  # of the cell's thickness
_SLIGHT_WARP = 1e-3  # of the cell's thickness
TOO_SMALL = "Warning: cells that are too small for the digits of their coordinates were not refined"


class Periodic(NamedTuple):
    """Boundary faces that must be split alike."""

    faces: Indices  # (pairs, 2)
    shifts: Floats  # (pairs, d) from the first face to the second
    nodes: Indices  # (n, 2) each node of a first face, and its image


class _Sizes(NamedTuple):
    offsets: Indices  # (cells + 1,) into the entries
    entries: Indices  # each cell's places in the flattened `Mesh.face_cells`
    volumes: Floats  # (cells,)
    thickness: (
        Floats  # (faces, 2) of each cell along the face's normal, as if it were a box; infinite with no cell
    )


def _draft(mesh: Mesh, periodic: Periodic | None, room: int) -> Draft:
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
    return _Sizes(offsets, entries, volumes, np.sqrt(12) * spreads.reshape(-1, 2))


def _cells_of(mesh: Mesh, sides: Flags) -> Flags:
    """Flag the cells that are flagged at some face, in an array like `Mesh.face_cells`."""
    flags = np.zeros(mesh.n_cells + 1, bool)
    flags[mesh.face_cells[sides]] = True
    return flags[:-1]


def _balanced(mesh: Mesh, sizes: _Sizes, marked: Flags, allowed: Flags, periodic: Periodic | None) -> Flags:
    """The marked cells, and those that would otherwise gain too many faces."""
    widths = sizes.volumes[mesh.face_cells] / sizes.thickness
    cells = mesh.face_cells
    if periodic is not None:
        widths, cells = (np.concatenate([each, each[periodic.faces, 0]]) for each in (widths, cells))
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


def _curved_and_dented(mesh: Mesh, sizes: _Sizes) -> tuple[Flags, Flags]:
    """The cells that have a curved face, and those with one that bulges far into them."""
    dents = np.full((mesh.n_faces, 2), -1.0)
    for count, faces, nodes in mesh.curved.by_shape() if mesh.curved else ():
        corners = mesh.points[mesh.face_nodes[mesh.face_offsets[faces, None] + np.arange(count)]]
        straight, order = straight_nodes(corners, mesh.curved.order), mesh.curved.order  # type: ignore[union-attr]
        normals = evaluate_map(count, order, straight, np.full((1, mesh.dimension - 1), 0.5))[1]
        heights = ((nodes - straight) * normals).sum(axis=2) / np.linalg.norm(normals, axis=2)
        dents[faces] = abs(np.column_stack([heights.min(axis=1), heights.max(axis=1)]))
    return _cells_of(mesh, dents >= 0), _cells_of(mesh, dents > _DEEP_DENT * sizes.thickness)


def _split_warped(draft: Draft, mesh: Mesh, sizes: _Sizes, chosen: Flags, magnitudes: Floats) -> None:
    """Replace the warped faces near the chosen cells by triangles, since a new node would change their surfaces.

    A slight warp is ignored where it bounds neither the domain nor a tag.
    """
    generator = np.random.default_rng(0)
    touched, counts = np.zeros(len(draft.points), bool), np.diff(mesh.face_offsets)
    touched[mesh.face_nodes[np.repeat(np.append(chosen, False)[mesh.face_cells].any(axis=1), counts)]] = True
    for images in (*draft.images.T, *draft.images.T):
        touched[images[touched & (images >= 0)]] = True
    near = (np.add.reduceat(touched[mesh.face_nodes], mesh.face_offsets[:-1], dtype=np.int32) > 1) & (
        counts > 3
    )
    if mesh.curved:
        near[mesh.curved.faces] = False
    faces = np.flatnonzero(near)
    measure_warps(draft, faces, warps := np.zeros(len(faces)))
    labels = np.zeros(mesh.n_cells + 1, np.int64)  # A random sum tells apart the cells with different tags.
    for members in (*mesh.cell_tags.values(), -1):
        labels[members] += generator.integers(1, 2**40)
    exact = np.zeros(mesh.n_faces, bool)
    for members in mesh.face_tags.values():
        exact[members] = True
    exact = exact[faces] | (np.ptp(labels[mesh.face_cells[faces]], axis=1) > 0)
    limits = (
        np.where(exact, 1e-10, _SLIGHT_WARP) * sizes.thickness[faces].min(axis=1) + 4e-15 * magnitudes[faces]
    )
    if len(warped := faces[warps > limits]):
        split_into_facets(draft, warped, *facets_of(mesh, draft.points))


def _inherited(groups: dict[str, Indices], origins: Indices, count: int) -> dict[str, Indices]:
    """Tags of the new cells or faces, from those of the ``count`` old ones that they are parts of."""
    offsets, parts = group_by(origins, count)
    return {name: np.sort(parts[take_lists(offsets, members)[1]]) for name, members in groups.items()}


def _finished(draft: Draft, mesh: Mesh) -> tuple[Mesh, Indices]:
    refresh_all(draft)
    curved = follow_curves(draft, mesh, mesh.curved) if mesh.curved else None
    table, parents = draft.faces[: draft.counts[FACES]], draft.parents[: draft.counts[CELLS]]
    order, numbers = group_by(parents, mesh.n_cells)[1], np.full(len(parents) + 1, -1, np.int32)
    numbers[order], parents = np.arange(len(order)), parents[order]
    offsets, nodes = loops_of(draft, np.arange(len(table)))
    return replace(
        mesh,
        points=draft.points[: draft.counts[NODES], : mesh.dimension].copy(),
        face_offsets=offsets,
        face_nodes=nodes,
        face_cells=numbers[table[:, OWNER : NEIGHBOUR + 1]],
        n_cells=len(parents),
        cell_tags=_inherited(mesh.cell_tags, parents, mesh.n_cells),
        face_tags=_inherited(mesh.face_tags, table[:, ORIGIN], mesh.n_faces),
        family="",
        cell_arrays={name: values[parents] for name, values in mesh.cell_arrays.items()},
        curved=curved,
    ), parents


def refined(mesh: Mesh, marked: Flags, periodic: Periodic | None = None) -> tuple[Mesh, Indices]:
    """The mesh with the marked cells cut, and the old cell that each new one lies in. Those ascend."""
    sizes, d = _measured(mesh), mesh.dimension
    magnitudes = abs(mesh.points).max(axis=1)[mesh.face_nodes[mesh.face_offsets[:-1]]]
    tiny = _cells_of(mesh, sizes.thickness < (_THINNEST * magnitudes + _THINNEST_AT_ORIGIN)[:, None])
    if (marked & tiny).any() and not any(note.startswith(TOO_SMALL) for note in mesh.repairs):
        face = sizes.entries[sizes.offsets[(marked & tiny).argmax()]] // 2
        place = point_text(mesh.points[mesh.face_nodes[mesh.face_offsets[face]]])
        note = f"{TOO_SMALL}, such as one at {place}. To go further there, move the origin to that point."
        mesh = replace(mesh, repairs=(*mesh.repairs, note))
    chosen = _balanced(mesh, sizes, marked, ~tiny, periodic)
    if not len(cells := np.flatnonzero(chosen)):
        return mesh, np.arange(mesh.n_cells, dtype=np.int32)
    if mesh.n_cells + (2**d - 1) * len(cells) > MAX_CELLS:
        raise InputError(f"Refining {len(cells):,} more cells would pass the limit of {MAX_CELLS:,}.")
    curved, dented = _curved_and_dented(mesh, sizes)
    room = 1000 + (5 if d == 2 else 30) * int(np.diff(sizes.offsets)[cells].sum())
    while True:
        draft = _draft(mesh, periodic, room)
        n_nodes, n_faces, n_entries = len(draft.points), len(draft.faces), len(draft.loops)
        family, piece, labels, nodes = (
            np.empty(n, np.int32) for n in (n_faces + 2, n_faces + 1, n_nodes, n_nodes)
        )
        scratch = Scratch(family, piece, np.empty(n_nodes), labels, np.empty((n_entries, 3), np.int32))
        outline = Outline(
            np.empty((MOST_SIDES, 3)), nodes, np.empty(8, np.int32), np.empty((12, 3)), np.empty(6)
        )
        try:
            if d == 3:
                _split_warped(draft, mesh, sizes, chosen, magnitudes)
            cut_cells(draft, scratch, outline, sizes.offsets, sizes.entries, cells, curved, dented)
            return _finished(draft, mesh)
        except DraftFull:
            room *= 4
