"""Refusing data that are given beside a solution and contradict it."""

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.messages import point_text
from hhobench.problem.boundary import Boundary, fixed_part
from hhobench.problem.conditions import BoundaryEntry, PartialEntry
from hhobench.problem.expressions.graph import Node
from hhobench.problem.fields import Field
from hhobench.problem.periodic import Periodic
from hhobench.problem.shapes import face_shapes
from hhobench.problem.solution import ExactSolution
from hhobench.runtime.arrays import Floats, Indices

_FEWEST_SAMPLES = 1024
_HINT = 'Give the value "solution" there, or leave out solution.'


def worst_sample(
    exact: ExactSolution, difference: Floats, size: Floats | float, share: Floats | float = 0.0
) -> int | None:
    """The sample with the largest difference, if that is more than round-off and this ``share`` of the size."""
    excess = np.abs(difference).max(axis=0) - (share + max(1e-8, 100 * (exact.difference_error or 0))) * size
    return int(excess.argmax()) if excess.max() > 0 else None


def _steepness(exact: ExactSolution, points: Floats, cells: Indices) -> Floats:
    """The largest derivative at each point, or zero where that is not finite."""
    slopes = np.abs([each.gradient.unchecked(points, cells) for each in exact.components]).max(axis=(0, 1))
    return np.where(np.isfinite(slopes), slopes, 0.0)


def face_samples(exact: ExactSolution, faces: Indices) -> tuple[Floats, Floats, Indices, Floats]:
    """Points on these faces, their normals and faces, and a typical flux there."""
    faces = np.resize(faces, max(2 * len(faces), _FEWEST_SAMPLES))
    shapes, cells = face_shapes(exact.mesh, faces), exact.mesh.face_cells[faces, 0]
    points, normals = shapes.samples_with_normals(np.arange(len(faces)))
    slopes = np.maximum(exact.sizes[1], _steepness(exact, points, cells))
    return points, normals, faces, exact.strengths[cells] * slopes


def _misfit(exact: ExactSolution, faces: Indices) -> float:
    """Data may be meant for the true surface, whose normal differs from a curved face's by less than this."""
    if (curved := exact.mesh.curved) is None:
        return 0.0
    return float(face_shapes(exact.mesh, faces).bends.max() ** min(curved.order / 2, 3))


def _compare(
    exact: ExactSolution,
    given: Field,
    points: Floats,
    owners: Indices,
    derived: Floats,
    size: Floats | float,
    hint: str,
    normals: Floats | None = None,
    slack: Floats | float = 0.0,
) -> None:
    values = given(points, owners, normals)
    excess = np.maximum(np.abs(values - derived) - slack, 0)
    if (at := worst_sample(exact, excess, size + np.abs(derived).max(axis=0))) is not None:
        texts = (", ".join(f"{each:.10g}" for each in vector[:, at]) for vector in (values, derived))
        found, expected = (text if len(values) == 1 else f"[{text}]" for text in texts)
        raise InputError(
            f"{given.name_on(owners[at])} contradicts solution: at {point_text(points[:, at])} it is {found}, "
            f"and the solution gives {expected}. {hint}"
        )


def check_source(exact: ExactSolution, given: Field) -> None:
    points, cells = exact.shapes.samples
    derived, strengths = exact.source(points, cells), exact.strengths[cells]
    typical = np.average(np.abs(derived / strengths).mean(axis=0), weights=exact.shapes.sample_weights)
    # In a tiny cell at a singularity, huge second derivatives cancel to their round-off.
    local = 1e-5 * _steepness(exact, points, cells) / exact.shapes.cells.widths[cells]
    size = strengths * (typical + local + exact.sizes[1] / exact.shapes.length)
    hint = "Leave out source, which is then derived, or leave out solution." + exact.source_hint
    _compare(exact, given, points, cells, derived, size, hint)


def _check_parts(exact: ExactSolution, boundary: Boundary, given: Field, loads: Field) -> None:
    """On the partly fixed faces, the motion in the fixed directions, and any given traction in the others."""
    points, normals, faces, stress = face_samples(exact, np.flatnonzero(boundary.partly_fixed))
    directions = boundary.directions(faces, len(points))
    traction, motion = exact.flux(points, normals, faces), exact.on_faces(points, faces)
    is_slip = boundary.where(lambda each: isinstance(each, PartialEntry) and each.part.is_slip)[faces]
    assert boundary.loads is not None
    is_loaded = boundary.where(_is_spelled_out, boundary.loads)[faces] | (
        is_slip & (boundary.loads[faces] < 0)
    )
    moved = (motion - given(points, faces, normals)) * boundary.where(_is_spelled_out)[faces]
    pushed = (traction - loads(points, faces, normals)) * is_loaded
    faults = (
        (fixed_part(directions, normals, moved), exact.sizes[0] + np.abs(motion).max(axis=0)),
        (pushed - fixed_part(directions, normals, pushed), stress + np.abs(traction).max(axis=0)),
    )
    # Rounded nodes shift and tilt a face.
    tilts = 4 * np.linalg.norm(exact.shapes.rounding) / face_shapes(exact.mesh, faces).widths
    for is_traction, (values, size) in enumerate(faults):
        if (at := worst_sample(exact, values, size, tilts + _misfit(exact, faces))) is None:
            continue
        place, amount = point_text(points[:, at]), f"{np.linalg.norm(values[:, at]):.3g}"
        if is_slip[at] and not (is_traction and boundary.loads[faces[at]] >= 0):
            fault = "tangential traction" if is_traction else "normal motion"
            raise InputError(
                f"{given.name_on(faces[at])} is slip, which contradicts solution: at {place} that has a "
                f"{fault} of {amount}."
            )
        raise InputError(
            f"{(loads if is_traction else given).name_on(faces[at])} contradicts solution: at {place} they differ "
            f"by {amount} in the {'free' if is_traction else 'fixed'} directions. {_HINT}"
        )


def _is_spelled_out(entry: BoundaryEntry) -> bool:
    return isinstance(entry.value, Node | tuple)


def check_boundary(exact: ExactSolution, boundary: Boundary, given: Field, loads: Field) -> None:
    hint, spelled_out = _HINT, boundary.where(_is_spelled_out) & ~boundary.partly_fixed
    if len(chosen := np.flatnonzero(spelled_out & ~boundary.neumann)):
        points, normals, faces, _ = face_samples(exact, chosen)
        derived, slack = exact.on_faces(points, faces), _misfit(exact, chosen) ** 2 * exact.sizes[0]
        _compare(exact, given, points, faces, derived, exact.sizes[0], hint, normals, slack)
    if len(chosen := np.flatnonzero(spelled_out & boundary.neumann & ~boundary.robin)):
        points, normals, faces, size = face_samples(exact, chosen)
        derived = exact.flux(points, normals, faces)
        slack = _misfit(exact, chosen) * (size + np.abs(derived).max(axis=0))
        _compare(exact, given, points, faces, derived, size, hint, normals, slack)
    if len(chosen := np.flatnonzero(spelled_out & boundary.robin)):
        points, normals, faces, size = face_samples(exact, chosen)
        # Where the coefficient is zero, no ambient value gives the solution a flux.
        coefficients = np.maximum(boundary.robin_coefficient(points, normals, faces), 1e-100 * size + 1e-300)
        derived = exact.on_faces(points, faces) + exact.flux(points, normals, faces) / coefficients
        hint = "Leave out ambient, which is then derived, or leave out solution."
        size = exact.sizes[0] + size / coefficients
        _compare(exact, given, points, faces, derived, size, hint, normals, _misfit(exact, chosen) * size)
    if boundary.partly_fixed.any():
        _check_parts(exact, boundary, given, loads)


def check_periodic(exact: ExactSolution, periodic: Periodic) -> tuple[str, ...]:
    """Raises unless the solution has the given jumps. Returns a note if its flux jumps, and no jump says so."""
    points, normals, faces, size = face_samples(exact, periodic.pairs.faces[:, 0])
    there, images = periodic.on_images(points, faces)
    # Rounded nodes shift and tilt a face, and change the period.
    error = 4 * np.linalg.norm(exact.shapes.rounding)
    jumps, given = (
        exact.on_faces(there, images) - exact.on_faces(points, faces),
        periodic.jumps(there, images),
    )
    if (
        at := worst_sample(
            exact, jumps - given, exact.sizes[0], error * exact.sizes[1] / (exact.sizes[0] or 1)
        )
    ) is not None:
        found, expected = (
            point_text(each[:, at]) if len(each) > 1 else f"{each[0, at]:.9g}" for each in (jumps, given)
        )
        raise InputError(
            f"{periodic.name_on(faces[at])} contradicts solution: from {point_text(points[:, at])} to "
            f"{point_text(there[:, at])} that jumps by {found}, and not by {expected}. Give that jump, or other data.",
            "periodic",
        )
    here = exact.flux(points, normals, faces)
    sources = here + exact.flux(there, -normals, images)
    if periodic.has_pressure_jumps:
        sources -= periodic.pressure_jumps(points, faces) * normals
    at = worst_sample(
        exact, sources, size + np.abs(here).max(axis=0), error / face_shapes(exact.mesh, faces).widths
    )
    if at is not None and periodic.has_pressure_jumps:
        raise InputError(
            f"The pressure_jump of {periodic.name_on(faces[at])} contradicts solution at "
            f"{point_text(points[:, at])}. Leave it out, and it is derived.",
            "periodic",
        )
    note = (
        f"The {exact.flux_name} of the solution is not periodic. Its jump is added to the source, on the periodic "
        "faces, so that the solution is exact."
    )
    return () if at is None else (note,)
