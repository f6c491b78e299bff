"""Refusing data that are given beside a solution and contradict it."""

import numpy as np

from hhobench.equations.diffusion.exact import Exact
from hhobench.equations.diffusion.robin import Conditions
from hhobench.errors import InputError
from hhobench.mesh.messages import point_text
from hhobench.problem.expressions.graph import Node
from hhobench.problem.fields import Field
from hhobench.problem.shapes import face_shapes
from hhobench.runtime.arrays import Floats, Indices

_FEWEST_SAMPLES = 1024


def _compare(
    exact: Exact,
    given: Field,
    points: Floats,
    owners: Indices,
    derived: Floats,
    size: Floats | float,
    hint: str,
) -> None:
    values = given(points, owners)[0]
    tolerance = max(1e-8, 100 * (exact.difference_error or 0))
    excess = np.abs(values - derived) - tolerance * (size + np.abs(derived))
    if excess[worst := excess.argmax()] > 0:
        raise InputError(
            f"{given.name_on(owners[worst])} contradicts solution: at {point_text(points[:, worst])} it is "
            f"{values[worst]:.10g}, and the solution gives {derived[worst]:.10g}. {hint}"
        )


def _strength(exact: Exact, cells: Indices) -> Floats:
    return np.einsum("naa->n", exact.tensors[cells])


def check_source(exact: Exact, given: Field) -> None:
    points, cells = exact.shapes.samples
    derived, strength = exact.source(points, cells)[0], _strength(exact, cells)
    size = strength * (np.abs(derived / strength).mean() + exact.sizes[1] / exact.shapes.length)
    hint = "Leave out source, which is then derived, or leave out solution."
    if exact.diffusion_varies:
        hint += " K is constant in each cell, so its gradient is no part of the source."
    if exact.diffusion_varies or exact.has_cellwise_reaction:
        hint += ' For coefficients that vary inside cells, set coefficients = "pointwise".'
    _compare(exact, given, points, cells, derived, size, hint)


def check_boundary(exact: Exact, conditions: Conditions, given: Field) -> None:
    boundary = conditions.boundary
    hint = 'Give the value "solution" there, or leave out solution.'
    spelled_out = [index for index, entry in enumerate(boundary.entries) if isinstance(entry.value, Node)]
    if not spelled_out:
        return
    kinds = {
        "dirichlet": ~boundary.neumann,
        "neumann": boundary.neumann & ~conditions.robin,
        "robin": conditions.robin,
    }
    for kind, flags in kinds.items():
        faces = np.flatnonzero(np.isin(boundary.choice, spelled_out) & flags)
        if not len(faces):
            continue
        faces = np.resize(faces, max(2 * len(faces), _FEWEST_SAMPLES))
        shapes = face_shapes(exact.mesh, faces)
        points = shapes.samples(np.arange(len(faces)))
        size = _strength(exact, exact.mesh.face_cells[faces, 0]) * exact.sizes[1]
        if kind == "neumann":
            _compare(exact, given, points, faces, exact.flux(points, shapes.normals, faces), size, hint)
            continue
        derived = exact.on_faces(exact.value, points, faces)[0]
        if kind == "dirichlet":
            _compare(exact, given, points, faces, derived, exact.sizes[0], hint)
            continue
        # Where the coefficient is zero, no ambient value gives the solution a flux.
        coefficients = np.maximum(
            conditions.coefficient(points, shapes.normals, faces), 1e-100 * size + 1e-300
        )
        derived += exact.flux(points, shapes.normals, faces) / coefficients
        advice = "Leave out ambient, which is then derived, or leave out solution."
        _compare(exact, given, points, faces, derived, exact.sizes[0] + size / coefficients, advice)


def flux_jumps(exact: Exact, faces: Indices) -> bool:
    """Whether the solution's flux jumps across any of these interior faces."""
    for start in range(0, len(faces), 16 * _FEWEST_SAMPLES):
        some = faces[start : start + 16 * _FEWEST_SAMPLES]
        shapes = face_shapes(exact.mesh, some)
        points = shapes.samples(np.arange(len(some)))
        first, second = (exact.flux_vectors(points, some, side) for side in (0, 1))
        jumps = np.einsum("an,an->n", first - second, shapes.normals)
        if (
            np.abs(jumps).max()
            > 1e-8 * np.minimum(np.abs(first).max(axis=0), np.abs(second).max(axis=0)).max()
        ):
            return True
    return False
