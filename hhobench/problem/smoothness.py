"""Checks that a given function really is the solution of the problem that is derived from it.

The source is derived cell by cell, so it would miss a jump anywhere, or a kink inside a cell. A kink along faces
is allowed: the jump of the flux becomes a load on those faces.
"""

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.messages import point_text
from hhobench.problem.exact import ExactFunction
from hhobench.problem.expressions.calculus import denominators, gradient
from hhobench.problem.expressions.graph import Node
from hhobench.problem.expressions.program import Program
from hhobench.problem.shapes import round_off
from hhobench.runtime.arrays import Floats, Indices, owners_of, take_lists

_JUMP, _KINK = 1e-7, 1e-4  # of the sizes of the solution and of its gradient
_MOST_SEGMENTS, _MOST_POLES = 20_000, 32


def _zeros(node: Node, points: Floats, cells: Indices, length: float) -> Floats:
    """The zeros that Newton's method finds from these (d, N) points. It also converges, more slowly, to double
    zeros.
    """
    program = Program([node, *gradient(node, len(points))])
    with np.errstate(all="ignore"):
        for _ in range(60):
            values = program(points, cells=cells)
            steps = np.nan_to_num(values[0] * values[1:] / (values[1:] ** 2).sum(axis=0), posinf=0, neginf=0)
            points = points - steps
    return points[:, np.abs(steps).max(axis=0) < 1e-9 * length]


def _check_bounded(exact: ExactFunction, is_pressure: bool) -> None:
    """Refuse a singularity such as log(r), whose point source the derived source would miss.

    A pressure, as at a re-entrant corner, may have any pole whose square has an integral.
    """
    shapes, (points, cells) = exact.shapes, exact.shapes.samples
    least = 0.99 * 100 ** (len(points) / 2) if is_pressure else 0.9
    for node in denominators(exact.nodes)[:_MOST_POLES]:
        starts = np.argsort(np.abs(Program([node])(points, cells=cells)[0]))[:4]
        for pole in _zeros(node, points[:, starts], cells[starts], shapes.length).T:
            if (cell := shapes.cell_of(pole)) is None:
                continue
            direction = points[:, cell] - pole
            direction *= min(1e-3 * shapes.length / np.linalg.norm(direction), 1)
            values = exact.value.unchecked(
                pole[:, None] + np.outer(direction, (1, 1e-2, 1e-4)), np.full(3, cell)
            )
            first, second = np.diff(values[0]) / (exact.sizes[0] or 1)
            # Towards the point, a logarithm grows by equal steps and a pole by larger and larger ones. A function
            # with a finite limit, such as x log x, changes by smaller and smaller steps.
            if abs(first) > 1e-4 and least < second / first < (np.inf if abs(first) > 1e-1 else 1.1):
                place = point_text(np.where(np.abs(pole) < shapes.tolerances[cell], 0, pole))
                fault = "is not square-integrable" if is_pressure else "is not finite"
                raise InputError(f"{exact.value.name_on(cell)} {fault} at {place}.")


def _check_continuous_across_faces(exact: ExactFunction) -> None:
    faces = np.resize(exact.formula_boundaries, max(3 * len(exact.formula_boundaries), 256))
    points = exact.shapes.faces.samples(faces)
    first, second = (exact.on_faces(exact.value, points, faces, side)[0] for side in (0, 1))
    excess = np.abs(first - second)
    if exact.mesh.curved:  # The two formulas meet on the true surface.
        slopes = [exact.on_faces(exact.gradient, points, faces, side) for side in (0, 1)]
        excess -= exact.shapes.faces.misfits[faces] * np.linalg.norm(slopes[0] - slopes[1], axis=0)
    if excess[worst := excess.argmax()] > _JUMP * exact.sizes[0]:
        raise InputError(
            f"solution jumps from {first[worst]:.9g} to {second[worst]:.9g} across the face at "
            f"{point_text(points[:, worst])}. An exact solution must be continuous."
        )


def _crossings(exact: ExactFunction) -> tuple[Floats, Floats, Indices]:
    """The starts, ends and cells of segments inside cells whose two ends have different formulas."""
    shapes = exact.shapes
    faces, cells, _ = shapes.sides
    sides = np.flatnonzero(exact.branching_cells[cells])
    offsets, positions = take_lists(shapes.faces.offsets, faces[sides])
    sides = sides[owners_of(offsets)]
    corners = shapes.faces.centres[:, faces[sides]] + 0.99 * shapes.faces.node_vectors[:, positions]
    inner, inner_cells = shapes.samples
    searched = exact.branching_cells[inner_cells]
    ends = np.hstack([shapes.just_inside(corners, sides), inner[:, searched]])
    owners = np.append(cells[sides], inner_cells[searched])
    starts = inner[:, owners]  # The first samples are one for each cell.
    crossing = np.flatnonzero(
        exact.branches(starts, cells=owners)[0] != exact.branches(ends, cells=owners)[0]
    )
    crossing = crossing[:: len(crossing) // _MOST_SEGMENTS + 1]
    return starts[:, crossing], ends[:, crossing], owners[crossing]


def _check_cells(exact: ExactFunction, starts: Floats, ends: Floats, cells: Indices) -> None:
    """Bisect each segment to where the formula changes, and compare the value and the gradient on the two sides."""
    label, low, high = exact.branches(starts, cells=cells), starts, ends
    for _ in range(44):
        middle = (low + high) / 2
        same = exact.branches(middle, cells=cells) == label
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    lengths = np.linalg.norm(ends - starts, axis=0)
    gaps = 1e-10 * lengths + round_off(low)
    sides = low - (ends - starts) * gaps / lengths, high + (ends - starts) * gaps / lengths
    with np.errstate(all="ignore"):
        values = [exact.value.unchecked(side, cells)[0] for side in sides]
        slopes = [exact.gradient.unchecked(side, cells) for side in sides]
        steepness = np.fmin(*np.linalg.norm(slopes, axis=1))
        continuous = np.abs(values[0] - values[1]) <= _JUMP * exact.sizes[0] + 8 * gaps * exact.sizes[1]
        smooth = np.linalg.norm(slopes[0] - slopes[1], axis=0) <= _KINK * (exact.sizes[1] + steepness)
    for first in np.flatnonzero(~(continuous & smooth))[:1]:
        fault = "has a kink" if continuous[first] else "is not continuous"
        raise InputError(
            f"{exact.value.name_on(cells[first])} {fault} at {point_text(low[:, first])}, inside cell "
            f"{cells[first]}. An exact solution must be continuous, with kinks only along faces."
        )
    if exact.pointwise is not None:
        before, after = (exact.pointwise.unchecked(side, cells) for side in sides)
        size = np.abs(before).max(axis=0)
        for first in np.flatnonzero(np.abs(before - after).max(axis=0) > _KINK * size)[:1]:
            raise InputError(
                f"{exact.pointwise.name_on(cells[first])} jumps at {point_text(low[:, first])}, inside cell "
                f"{cells[first]}, so no source can be derived from a solution. Give a source, or a mesh with "
                'faces along the jump, or coefficients = "cell".'
            )


def check_smooth(exact: ExactFunction, is_pressure: bool = False) -> None:
    """A pressure may jump across faces."""
    if exact.branching_cells.any():
        _check_bounded(exact, is_pressure)
        starts, ends, cells = _crossings(exact)
        if len(cells):
            _check_cells(exact, np.hstack([starts, ends]), np.hstack([ends, starts]), np.tile(cells, 2))
    if len(exact.formula_boundaries) and not is_pressure:
        _check_continuous_across_faces(exact)
