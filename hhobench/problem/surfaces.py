"""`fit_mesh`: curving the faces of a mesh onto surfaces that the user gives."""

import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from hhobench.errors import InputError, suggest
from hhobench.mesh.bulges import faces_at
from hhobench.mesh.fitting import Surface, fitted
from hhobench.mesh.load import load_mesh
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.messages import counted, counted_from_zero
from hhobench.mesh.repair.loops import dots, norms
from hhobench.mesh.tangles import tangled_cells
from hhobench.mesh.triangulation import facets_of
from hhobench.problem.expressions.callables import call_safely, real_values
from hhobench.problem.expressions.parser import quoted
from hhobench.problem.expressions.program import Program
from hhobench.problem.regions import boundary_items
from hhobench.problem.shapes import Shapes, face_shapes
from hhobench.problem.values import is_function, read_entry, read_function, read_scalar
from hhobench.runtime.arrays import Floats, Indices, offsets_of, owners_of, take_lists

_HIGHEST_ORDER, _NEWTON_STEPS = 10, 40
Projection = Callable[[Floats], Floats]


def _along_gradient(level_set: Program, size: float) -> Projection:
    """Newton's method. Differences give its direction, which decides only where on the surface a point lands."""

    def project(points: Floats) -> Floats:
        round_off = 16 * np.spacing(abs(points).max())
        shifts = max(1e-5 * size, 1e3 * round_off) * np.eye(points.shape[1])
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                rises = [level_set((points + each).T)[0] - level_set((points - each).T)[0] for each in shifts]
                gradients = np.column_stack(rises) / (2 * shifts[0, 0])
                steps = gradients * (level_set(points.T)[0] / dots(gradients, gradients))[:, None]
                points = points - steps
                if (norms(steps) <= 1e-13 * size + round_off).all():
                    break
        return np.where(norms(steps)[:, None] <= 1e-8 * size + round_off, points, np.nan)

    return project


def _projection(raw: Any, name: str, mesh: Mesh, faces: Indices) -> Projection:
    shapes, d = face_shapes(mesh, faces), mesh.dimension
    if is_function(raw):
        read_function(raw, name, d)
        returned = call_safely(raw, name, shapes.centres)
        if isinstance(returned, list | tuple) or np.ndim(returned) == 2:
            if len(returned) != d:
                raise InputError(f"{name}: a projection must return the {d} arrays {', '.join('xyz'[:d])}.")
            return lambda points: np.column_stack(
                [real_values(each, name, len(points)) for each in call_safely(raw, name, points.T)]
            )
    node = read_scalar(raw, name, d)
    if node.is_condition or node.is_number:
        raise InputError(
            f'{name} must be an expression that is zero on the surface, such as "x**2 + y**2 - 1".'
        )
    return _along_gradient(Program([node]), shapes.radii.min())


def _faces_of(mesh: Mesh, key: Any, name: str) -> Indices:
    if isinstance(key, tuple) and len(key) == 2:
        for absent in (str(each) for each in key if str(each) not in mesh.cell_tags):
            raise InputError(
                f"{name}: the mesh has no cell tag {absent!r}. {suggest(absent, mesh.cell_tags)}"
            )
        first, second = (np.isin(mesh.face_cells, mesh.cell_tags[str(tag)]) for tag in key)
        faces = np.flatnonzero((first & ~second & (second & ~first)[:, ::-1]).any(axis=1))
        if not len(faces):
            raise InputError(f"{name}: no face lies between cells of those two tags.")
        return faces
    items = boundary_items(Shapes(mesh))
    if key is None:
        return np.flatnonzero(items.present)
    entry = read_entry(key, None, name, mesh.dimension)
    tag = items.tag(str(entry.key))
    if (members := items.members(entry) if tag is None else items.tags[tag]) is None:
        raise InputError(f"{name}: name the faces, or give one surface with no table for the whole boundary.")
    return np.unique(members)


def _triangulated(mesh: Mesh, faces: Indices) -> tuple[Mesh, Indices]:
    """Cut the polygons of over four corners that could get a curved edge. Also returns each face's first piece."""
    sizes = np.diff(mesh.face_offsets)
    cut = faces_at(mesh, mesh.face_nodes[take_lists(mesh.face_offsets, faces)[1]], 2)
    if not len(cut := cut[sizes[cut] > 4]):
        return mesh, np.arange(mesh.n_faces + 1)
    counts = np.where(np.isin(np.arange(mesh.n_faces), cut), sizes - 2, 1)
    pieces, (firsts, triangles) = offsets_of(counts), facets_of(mesh, mesh.points)
    # The triangles follow the faces as further lists, from which each piece takes its own.
    lists = owners_of(pieces).astype(int)
    lists[take_lists(pieces, cut)[1]] = mesh.n_faces + take_lists(firsts, cut)[1]
    offsets, entries = take_lists(offsets_of(np.r_[sizes, np.full(len(triangles), 3)]), lists)

    def inherited(groups: dict[str, Indices]) -> dict[str, Indices]:
        return {name: take_lists(pieces, members)[1].astype(np.int32) for name, members in groups.items()}

    return replace(
        mesh,
        face_offsets=offsets,
        face_nodes=np.r_[mesh.face_nodes, triangles.ravel()][entries],
        face_cells=mesh.face_cells.repeat(counts, axis=0),
        face_tags=inherited(mesh.face_tags),
        periodic_links=inherited(mesh.periodic_links),
        repairs=(*mesh.repairs, f"Cut {counted(len(cut), 'face')} into triangles, to curve them."),
        curved=mesh.curved and replace(mesh.curved, faces=pieces[mesh.curved.faces].astype(np.int32)),
    ), pieces


def fit_mesh(mesh: str | os.PathLike[str] | Mesh, surfaces: Any, order: int = 4) -> Mesh:
    """A copy of the mesh in which some faces follow given surfaces, as polynomials of this order.

    `surfaces` is one surface for the whole boundary, or a dict of them. A key is a face tag, a condition on boundary
    faces, or a pair of cell tags for the faces between those. A surface is an expression or a function of x, y and z
    that is zero on it, or a function that returns the coordinates of the points' projections on it.

    The faces' corners move to the surface too. The degree k needs an order of k + 1.
    """
    if isinstance(order, bool) or not isinstance(order, numbers.Integral) or not 2 <= order <= _HIGHEST_ORDER:
        raise InputError(f"order must be a whole number from 2 to {_HIGHEST_ORDER}, not {quoted(order)}.")
    given, listed = load_mesh(mesh), []
    # A refined mesh remembers the curves that it was cut from, and would return to them.
    given = Mesh(**{field.name: getattr(given, field.name) for field in fields(Mesh)} | {"family": ""})
    for key, raw in surfaces.items() if isinstance(surfaces, Mapping) else [(None, surfaces)]:
        name = "The surface" if key is None else f"The surface of {quoted(key)}"
        faces = _faces_of(given, key, name)
        listed.append(Surface(name, faces, _projection(raw, name, given, faces)))
    if not listed:
        raise InputError("surfaces is empty. Give at least one.")
    given, pieces = _triangulated(given, np.concatenate([each.faces for each in listed]))
    listed = [each._replace(faces=take_lists(pieces, each.faces)[1]) for each in listed]
    result = fitted(given, listed, max(int(order), given.curved.order if given.curved else 0))
    changed = faces_at(result, np.flatnonzero((result.points != given.points).any(axis=1)))
    if result.curved is not None:
        changed = np.union1d(changed, result.curved.faces)
    if len(tangled := tangled_cells(result, changed)):
        raise InputError(
            f"Fitting would leave {counted(len(tangled), 'cell')} tangled, such as {counted_from_zero(tangled[0])}: "
            "its faces would cross or fold over. Refine the mesh along the surface, or make its cells there thicker."
        )
    return result
