"""Giving a repaired mesh, which was built from its cells' corners, the shape of its high-order cells."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.bulges import (
    Bulges,
    bulges_of,
    curved_by,
    heights,
    is_inner,
    looked_up,
    significant,
    sizes_of,
    straight_nodes,
    tolerances,
)
from hhobench.mesh.curved import NEEDS_CURVES, evaluate_map, lattice
from hhobench.mesh.elements import Block, Elements, Shape, grouped
from hhobench.mesh.faceting import faceted
from hhobench.mesh.layouts import edges_of, order_in, vtk_layout
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.messages import counted, point_text
from hhobench.mesh.repair.cells import refuse_crossings
from hhobench.mesh.repair.contact import contacts_of, refuse_overlaps
from hhobench.mesh.repair.loops import Loops, edge_keys, loops_of, norms, splitmix64
from hhobench.mesh.repair.pairing import partners_of
from hhobench.mesh.repair.state import RepairState
from hhobench.mesh.rounding import node_rounding
from hhobench.mesh.tangles import signed_measures, tangled_cells
from hhobench.runtime.arrays import Floats, Indices

_SAMPLES = 256
# Another order of the nodes is taken only if it brings them this much closer to their places, in squared distance.
# Moving one node far, as in a tangled cell, cannot do that: it gains at most the factor of the nodes that it passes.
_BETTER_AT_ORDER_2, _BETTER = 0.3, 0.05
# Two cells must agree on their edge or face to this share of its size.
_AGREEMENT = 1e-3
_ADVICE = 'With geometry = "straight" the cells are read by their corners, and this mesh is valid.'


class _Cells(NamedTuple):
    """High-order cells of one kind."""

    shape: Shape
    numbers: Indices
    table: Indices  # (cells, nodes), with a column for each row of the layout
    layout: Floats


def _absent(table: Indices, corners: int) -> Indices:
    """A reader lists a corner in place of a node that the file leaves out."""
    return (table[:, :, None] == table[:, None, :corners]).any(axis=2)


def _checked_layout(points: Floats, shape: Shape, table: Indices, layout: Floats) -> Floats:
    """The layout, or another order of its rows if that fits the cells far better.

    Each format has its own order of the nodes, and converters mix them up, but most cells are nearly straight.
    """
    from scipy.optimize import linear_sum_assignment

    table, first = table[:: 1 + len(table) // _SAMPLES], shape.corners
    nodes = points[table] - points[table[:, :1]]
    nodes /= np.maximum(norms(np.ptp(nodes[:, :first], axis=1)), 1e-100)[:, None, None]
    given, places = ~_absent(table, first)[:, first:], layout[first:] @ nodes[:, :first]
    nodes = nodes[:, first:] * given[..., None]
    costs = (nodes**2).sum(axis=(0, 2))[:, None] + given.T @ (places**2).sum(axis=2)
    costs = (costs - 2 * np.tensordot(nodes, places, ((0, 2), (0, 2)))).clip(0)
    rows, best = linear_sum_assignment(costs)
    moved, factor = rows != best, _BETTER_AT_ORDER_2 if layout[first:].max() < 0.51 else _BETTER
    better = costs[rows, best][moved].sum() < factor * costs[rows, rows][moved].sum()
    better |= len(layout) > table.shape[1]  # Only the cells can tell which of the places have nodes.
    return np.vstack([layout[:first], layout[first + (best if better else rows)]])


def _high_order_cells(
    state: RepairState, blocks: list[Block], numbers: Indices, base: int
) -> Iterator[_Cells]:
    """`numbers` gives each element's cell."""
    for block in blocks:
        for size, members in grouped(np.diff(block.offsets)):
            shape, cells = block.shape, numbers[block.elements[members]]
            if size == shape.corners:
                continue
            layout = vtk_layout(shape, size) if block.layout is None else block.layout
            if not len(layout):
                state.report(
                    len(cells),
                    "high-order cell",
                    f"Warning: read {{}} by the corners alone, such as {state.name(cells[0])}, since a {shape.name} "
                    f"of its kind with {size} nodes is not known. Any curved sides became straight.",
                )
                continue
            table = block.nodes[block.offsets[members, None] + np.arange(min(size, len(layout)))] - base
            yield _Cells(shape, cells, table, _checked_layout(state.points, shape, table, layout))


def _bulges(
    state: RepairState, cells: _Cells, nodes: Indices, order: int
) -> Iterator[tuple[Bulges, Indices]]:
    """The bulges of each edge and face of the cells, with the cells. `nodes` gives each node's number in the mesh."""
    shape, table = cells.shape, cells.table
    corners = table[:, : shape.corners]
    offsets = state.points[table] - straight_nodes(cells.layout, state.points[corners])
    offsets[_absent(table, shape.corners)] = 0
    for bulges in bulges_of([*edges_of(shape), *shape.faces], cells.layout, nodes[corners], offsets, order):
        ordered = np.sort(bulges.loops, axis=1)
        whole = (np.diff(ordered) > 0).all(axis=1) & (ordered[:, 0] >= 0)  # A collapsed cell repeats corners.
        yield bulges.take(whole), cells.numbers[whole]


def _rounding(points: Floats) -> float:
    """How far from a straight edge the file's digits can put its nodes."""
    errors = node_rounding(points, fewest=5)
    if errors.any():  # In a field of fixed width, the sign takes a digit.
        errors = np.maximum(errors, node_rounding(points.clip(max=0), fewest=5))
    return 4 * float(norms(errors))


def _refuse_disagreements(
    state: RepairState, mesh: Mesh, listed: list[tuple[Bulges, Indices]], bulges: list[Bulges], order: int
) -> None:
    bent = (
        np.bincount(np.concatenate([each.loops.ravel() for each in bulges]), minlength=len(mesh.points)) > 0
    )
    for own, cells in listed:
        near = np.flatnonzero(bent[own.loops].all(axis=1))
        (loops, vectors), cells = own.take(near), cells[near]
        shared = looked_up(bulges, loops, order)[:, is_inner(loops.shape[1], order)]
        apart = heights(mesh.points, Bulges(loops, vectors - shared))
        least = _AGREEMENT * sizes_of(mesh.points, loops) + tolerances(mesh.points, loops, np.inf)
        for at in np.flatnonzero(apart > least)[:1]:
            raise InputError(
                f"{state.name(cells[at])} and its neighbour have the same corners near "
                f"{point_text(mesh.points[loops[at]].mean(axis=0))}, but the nodes between those are {apart[at]:.2g} "
                f"apart. Check the order of their nodes. {_ADVICE}"
            )


def _without_cut_edges(state: RepairState, mesh: Mesh, bulges: list[Bulges]) -> list[Bulges]:
    """Joining cells can split an edge, or give a face over four corners. No map holds those."""
    faces = loops_of(mesh.face_offsets, mesh.face_nodes, mesh.face_cells[:, 0])
    keys, small = edge_keys(faces.nodes, faces.next_nodes()), np.repeat(faces.sizes <= 4, faces.sizes)
    edges = [edge_keys(*each.loops.T[:2]) for each in bulges]
    curved = np.concatenate(
        [edge for edge, each in zip(edges, bulges, strict=True) if each.loops.shape[1] == 2]
    )
    lost = np.setdiff1d(curved, np.setdiff1d(keys[np.isin(keys, curved)], keys[~small]))
    state.report(
        len(lost),
        "curved edge",
        "Warning: straightened {} where cells do not meet face to face. The error there is of second order at any "
        "degree.",
    )
    return [each.take(~np.isin(edge, lost)) for edge, each in zip(edges, bulges, strict=True)]


def _between_materials(mesh: Mesh) -> Indices:
    """The quadrilaterals on the boundary, or between cells with different tags."""
    labels, groups = np.zeros(mesh.n_cells + 1, np.uint64), [*mesh.cell_tags.values(), np.array([-1])]
    for bits, cells in zip(splitmix64(np.arange(len(groups))), groups, strict=True):
        labels[cells] += bits
    first, second = labels[mesh.face_cells.T]
    return np.flatnonzero((first != second) & (np.diff(mesh.face_offsets) == 4))


def _report_windings(state: RepairState, mesh: Mesh) -> None:
    """The rules on curved edges are exact to round-off up to half a circle."""
    if mesh.dimension == 2 and mesh.curved:
        ((_, faces, nodes),) = mesh.curved.by_shape()
        steps = 2 * mesh.curved.order
        normals = evaluate_map(2, mesh.curved.order, nodes, lattice(2, steps) / steps)[1] @ [1, 1j]
        turns = abs(np.angle(normals[:, 1:] * normals[:, :-1].conj()).sum(axis=1))
        state.report(
            np.count_nonzero(turns > 1.1 * np.pi),
            "edge",
            f"Warning: the integrals may be inexact on {{}} of over half a turn, such as one of "
            f"{state.name(mesh.face_cells[faces[turns.argmax()], 0])}. Use more cells there.",
        )


def _listed_bulges(
    state: RepairState, kinds: list[_Cells], nodes: Indices
) -> tuple[int, list[tuple[Bulges, Indices]]]:
    """The order of the maps, and the `_bulges` of all the cells."""
    order = max((order_in(kind.shape, kind.layout) for kind in kinds), default=2)
    none = Bulges(np.empty((0, 2), int), np.empty((0, order - 1, state.points.shape[1]))), nodes[:0]
    return order, [none, *(each for kind in kinds for each in _bulges(state, kind, nodes, order))]


def oriented_by_curves(
    state: RepairState, given: Elements, blocks: list[Block], cells: Indices, nodes: Indices, loops: Loops
) -> Loops:
    """The outward faces of every cell, for a mesh whose corners alone make some cells inverted or twisted."""
    points, dimension, rounding = state.points, state.points.shape[1], _rounding(given.points)
    loops = loops.collapsed()
    loops = loops.without(loops.sizes < 3)
    faces = loops.edges() if dimension == 2 else loops
    kinds = list(_high_order_cells(replace(state, repairs=[]), blocks, cells, given.base))
    order, listed = _listed_bulges(state, kinds, nodes)
    bulges, every = significant(points, [each for each, _ in listed], rounding), np.arange(len(faces.cells))
    apart = Mesh(points, faces.offsets, faces.nodes, np.c_[faces.cells, every * 0 - 1], state.n_cells)
    apart = replace(apart, curved=curved_by(apart, order, bulges, rounding, every))
    if apart.curved is None:
        raise InputError("no face is curved.")
    curved = apart.curved.faces
    refuse_crossings(
        state, loops.without(curved if dimension == 3 else np.isin(loops.cells, faces.cells[curved]))
    )
    volumes, surfaces = signed_measures(apart)
    state.thickness = 2 * abs(volumes) / surfaces
    faces = faces.flipped(volumes[faces.cells] < 0)
    if (state.thickness <= state.resolution).any() or len(partners_of(state, faces)[1]):
        raise InputError("a cell is flat or inverted.")
    state.repairs.append(NEEDS_CURVES)
    return faces


def _refuse_contacts(state: RepairState, mesh: Mesh) -> None:
    """Cells that need their curves are not joined by their corners, so they must meet face to face."""
    fine = faceted(mesh)
    outer = np.flatnonzero(fine.face_cells[:, 1] < 0)
    boundary = loops_of(fine.face_offsets, fine.face_nodes, fine.face_cells[:, 0]).take(outer)
    refuse_overlaps(state := replace(state, points=fine.points), boundary)
    if len(contacts_of(state, boundary).large):
        raise InputError("cells touch without sharing their nodes.")


def with_curves(
    state: RepairState, given: Elements, blocks: list[Block], cells: Indices, nodes: Indices, mesh: Mesh
) -> Mesh:
    """The mesh with the curved faces of these blocks. Raises if a cell is tangled.

    `cells` gives each element's number in the mesh, and `nodes` each node's, or -1.
    """
    if not (kinds := list(_high_order_cells(state, blocks, cells, given.base))):
        return mesh
    (order, listed), rounding = _listed_bulges(state, kinds, nodes), _rounding(given.points)
    bulges = significant(mesh.points, [each for each, _ in listed], rounding)
    _refuse_disagreements(state, mesh, listed, bulges, order)
    bulges = _without_cut_edges(state, mesh, bulges)
    # Inside a material a warped face is two triangles, as in a linear mesh, unless that tangles a thin cell.
    for bilinear in (_between_materials(mesh), np.arange(mesh.n_faces))[NEEDS_CURVES in state.repairs :]:
        mesh = replace(mesh, curved=curved_by(mesh, order, bulges, rounding, bilinear))
        tangled = tangled_cells(mesh, mesh.curved.faces) if mesh.curved else cells[:0]
        if not len(tangled) or np.diff(mesh.face_offsets).max() < 4:
            break
    if mesh.curved is None:
        most = max(heights(mesh.points, each).max(initial=0) for each, _ in listed)
        within = f", to within {most:.1e}" * bool(most > state.resolution)
        count = sum(len(kind.numbers) for kind in kinds)
        state.report(
            count,
            "second-order or higher-order cell",
            f"Read {{}} by the corners alone. The sides were straight already{within}.",
        )
    elif len(tangled):
        others = f" In all, {counted(len(tangled), 'cell')} are." * (len(tangled) > 1)
        raise InputError(
            f"{state.name(tangled[0])} is tangled: its curved {'faces' if mesh.dimension == 3 else 'edges'} cross or "
            f"fold over.{others} Refine the mesh there, or untangle it with Gmsh's Mesh.HighOrderOptimize. {_ADVICE}"
        )
    if NEEDS_CURVES in state.repairs:
        _refuse_contacts(state, mesh)
    _report_windings(state, mesh)
    return mesh
