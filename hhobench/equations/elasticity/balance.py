"""Refusing data that no solution fits: loads that would move a free body, and a net flow into a closed one."""

from collections.abc import Callable

import numpy as np

from hhobench.discretisation.data import vector_moments
from hhobench.discretisation.free_motions import FreeMotions
from hhobench.discretisation.vector_faces import rotations, tabulate, vector_offsets
from hhobench.equations.elasticity.problem import Problem
from hhobench.errors import InputError
from hhobench.geometry.level import Level
from hhobench.mesh.messages import point_text
from hhobench.runtime.arrays import Floats, Indices

# Of a degree of quadrature: for each part, some sums that should be zero, and the sum of the sizes of their terms.
_Balances = Callable[[int], tuple[Floats, Floats]]


def _unbalanced(balances: _Balances, degree: int) -> int | None:
    """The first part whose sums are further from zero than the quadrature's error explains."""
    sums, sizes = balances(degree)
    if (np.abs(sums).max(axis=1) <= 1e-9 * sizes)[1:].all():
        return None
    better = balances(degree + 2)[0]
    wrong = np.abs(better).max(axis=1) > 1e-9 * sizes + 4 * np.abs(better - sums).max(axis=1)
    return int(wrong[1:].argmax()) + 1 if wrong[1:].any() else None


def _part_text(level: Level, parts: Indices, part: int, whole: str) -> str:
    members = parts == part
    return whole if members.all() else f"The part of the mesh with cell {level.mesh_cells[members].min()}"


def _resultants(level: Level, problem: Problem, free: FreeMotions, degree: int) -> tuple[Floats, Floats]:
    """Each part's force and its torque about the centroid, and the sums of the sizes of their terms."""
    d, spins = level.dimension, rotations(level.dimension)[:, : level.dimension, : level.dimension]
    sums, sizes = np.zeros((2, len(free.centres), d + len(spins)))

    def add(parts: Indices, forces: Floats, moments: Floats) -> None:
        terms = np.hstack([forces, np.einsum("nab,rab->nr", moments, spins)])
        np.add.at(sums, parts, terms)
        np.add.at(sizes, parts, np.abs(terms))

    if problem.source is not None:
        found = vector_moments(level, problem.source, 1, 2 * degree + 3)
        arms = (level.centres - free.centres[free.parts])[:, None, :d]
        about_centres = found[:, :, 1:] @ np.linalg.inv(level.frames[:, :d, :d]).transpose(0, 2, 1)
        add(free.parts, found[:, :, 0], about_centres + found[:, :, :1] * arms)
    loaded = np.flatnonzero(problem.loaded_faces[level.mesh_faces])
    for batch in tabulate(level, degree, vector_offsets(level, degree), loaded):
        parts = free.parts[level.face_cells[batch.owners, 0]]
        forces = (
            problem.traction(batch.points, batch.normals, level.mesh_faces[batch.owners]) * batch.weights
        ).T
        add(parts, forces, forces[:, :, None] * (batch.points.T - free.centres[parts, :d])[:, None])
    return sums, sizes


def check_loads(level: Level, degree: int, problem: Problem, free: FreeMotions) -> None:
    def work(degree: int) -> tuple[Floats, Floats]:
        sums, sizes = _resultants(level, problem, free, degree)
        scale = sizes.sum(axis=1, where=np.arange(sizes.shape[1]) < level.dimension)
        return np.einsum("pir,pr->pi", free.combinations, sums), scale / np.sqrt(volumes)

    volumes = np.maximum(np.bincount(free.parts, level.volumes), 1e-300)
    if (part := _unbalanced(work, degree)) is not None:
        sums, sizes = (each[part] for each in _resultants(level, problem, free, degree + 2))
        sums, d = np.where(np.abs(sums) > 1e-12 * sizes, sums, 0), level.dimension
        # The rotations turn x to y, x to z, and y to z.
        torque = point_text(sums[:2:-1] * (1, -1, 1) + 0.0) if d == 3 else f"{sums[2]:.6g}"
        raise InputError(
            f"{_part_text(level, free.parts, part, 'The body')} is free to move, and its loads do not balance: "
            f"source and neumann sum to the force {point_text(sums[:d])} and the torque {torque} about its centroid. "
            "Balance them, or hold it with dirichlet."
        )


def check_net_flux(level: Level, degree: int, problem: Problem, parts: Indices) -> None:
    """``parts`` numbers those that are enclosed and incompressible."""
    count = parts.max() + 1

    def outflows(degree: int) -> tuple[Floats, Floats]:
        sums, sizes = np.zeros((2, count))
        faces = np.arange(level.n_free, level.n_faces)
        for batch in tabulate(level, degree, vector_offsets(level, degree), faces):
            values = (
                problem.dirichlet(batch.points, batch.normals, level.mesh_faces[batch.owners]) * batch.weights
            )
            owners = parts[level.face_cells[batch.owners, 0]]
            sums += np.bincount(owners, (values * batch.normals).sum(axis=0), count)
            sizes += np.bincount(owners, np.abs(values).sum(axis=0), count)
        return sums[:, None], sizes

    if (part := _unbalanced(outflows, degree)) is not None:
        flux = outflows(degree + 2)[0][part, 0]
        raise InputError(
            f"{_part_text(level, parts, part, 'The domain')} is incompressible and closed all round, but dirichlet "
            f"has a net flux of {abs(flux):.3g} {'out of' if flux > 0 else 'into'} it. "
            "Balance the flux, or open a part of the boundary with neumann.",
            "dirichlet",
        )
