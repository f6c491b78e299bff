"""Cells that are given by Bézier control points, as Lagrange cells."""

from dataclasses import replace

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.elements import Elements, table_block
from hhobench.mesh.layouts import edges_of, lagrange_layout, nodes_on, order_in
from hhobench.runtime.arrays import Floats

_RATIONAL_ORDER = 8  # of the polynomial that stands for a rational map


def _bernstein(controls: Floats, at: Floats, order: int) -> Floats:
    """(points, controls): the basis of an edge or face. Both arguments are weights on its corners."""
    if controls.shape[1] == 4:  # A product of two edges' bases
        sides = np.array([[[1, 0], [0, 1], [0, 1], [1, 0]], [[1, 0], [1, 0], [0, 1], [0, 1]]])
        return np.prod([_bernstein(controls @ side, at @ side, order) for side in sides], axis=0)
    powers, factorials = np.rint(order * controls).astype(int), np.cumprod(np.arange(order + 1.0).clip(1))
    return factorials[order] * (at[:, None] ** powers / factorials[powers]).prod(axis=2)


def from_control_points(given: Elements, chosen: list[int], weights: Floats | None = None) -> Elements:
    """Give nodes on their faces to the chosen blocks, which have one size and a layout. `weights` is by point."""
    points, blocks = given.points, list(given.blocks)
    weights = np.ones(len(points)) if weights is None else weights
    if weights.shape != (len(points),) or not ((weights > 0) & (weights < np.inf)).all():
        raise InputError("the rational weights must be one positive number for each point.")
    for at in chosen:
        shape, members, _, nodes, layout = blocks[at]
        if layout is None or ((nodes < 0) | (nodes >= len(weights))).any():
            continue  # The index is refused later.
        table, order = nodes.reshape(len(members), -1), order_in(shape, layout)
        rational = np.ptp(weights[table], axis=1).any()
        target = lagrange_layout(shape, max(order, _RATIONAL_ORDER) if rational else order)
        basis = np.zeros((len(target), table.shape[1]))
        for part in map(list, shape.faces or edges_of(shape)):
            rows, columns = np.flatnonzero(nodes_on(target, part)), np.flatnonzero(nodes_on(layout, part))
            basis[np.ix_(rows, columns)] = _bernstein(layout[columns][:, part], target[rows][:, part], order)
        basis, own, origins = basis[shape.corners :], weights[table, None], points[table[:, :1]]
        added = origins + basis @ (own * (points[table] - origins)) / (basis @ own)
        numbers = len(points) + np.arange(added.size // points.shape[1]).reshape(len(table), -1)
        points = np.vstack([points, added.reshape(-1, points.shape[1])])
        # The control points stay at the end, where nodes inside the cell would be, so that they count as used.
        table = np.hstack([table[:, : shape.corners], numbers, table[:, shape.corners :]])
        blocks[at] = table_block(shape, members, table, target)
    return replace(given, points=points, blocks=blocks)
