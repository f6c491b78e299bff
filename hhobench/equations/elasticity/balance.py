"""Refusing data that no solution fits: loads that would move a free body, and a net flow into a closed one."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hhobench.discretisation.balance import Balances, part_name, unbalanced_part
from hhobench.discretisation.cell_integrals import RoughCells
from hhobench.discretisation.data import cell_moments
from hhobench.discretisation.face_integrals import project_refined
from hhobench.discretisation.free_motions import FreeMotions
from hhobench.discretisation.vector_faces import Tabulated, rotations, tabulate, vector_offsets, vector_tables
from hhobench.equations.elasticity.problem import VectorProblem
from hhobench.errors import InputError
from hhobench.geometry.level import Level
from hhobench.mesh.messages import point_text
from hhobench.problem.data import FaceData, Problem
from hhobench.problem.fields import FaceFunction
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import greatest, sums_by, total


def _visit_faces(
    level: Level, degree: int, faces: Indices, data: FaceData, visit: Callable[[Tabulated, Floats], None]
) -> float:
    """Call ``visit`` with batches of the faces and the data times the weights. Returns the error of any refinement."""
    offsets, tables = vector_offsets(level, degree), vector_tables(degree, level.dimension).scalar

    def project(some: Indices, function: FaceFunction) -> None:
        for batch in tabulate(level, degree, offsets, some):
            visit(
                batch, function(batch.points, batch.normals, level.mesh_faces[batch.owners]) * batch.weights
            )

    return project_refined(level, tables, max(degree, 1), faces, data, project).error


def _resultants(level: Level, problem: Problem, free: FreeMotions, degree: int) -> Balances:
    """Each part's force and its torque about the centroid, as `Balances` but with a size for each."""
    d, spins = level.dimension, rotations(level.dimension)[:, : level.dimension, : level.dimension]
    sums, sizes = np.zeros((2, len(free.centres), d + len(spins)))

    def add(parts: Indices, forces: Floats, moments: Floats) -> None:
        terms = np.hstack([forces, np.einsum("nab,rab->nr", moments, spins)])
        np.add.at(sums, parts, terms)
        np.add.at(sizes, parts, np.abs(terms))

    def add_traction(batch: Tabulated, forces: Floats) -> None:
        parts = free.parts[level.face_cells[batch.owners, 0]]
        add(parts, forces.T, forces.T[:, :, None] * (batch.points.T - free.centres[parts, :d])[:, None])

    error, rule = 0.0, 2 * degree + 3
    if problem.has_source:
        first = cell_moments(level, problem.source, 1, rule, components=d)
        found, _, error, _ = RoughCells(level, problem.source_fields).refine_moments(
            first, problem.source, 1, rule, partial(problem.noise, 2)
        )
        arms = (level.centres - free.centres[free.parts])[:, None, :d]
        about_centres = found[:, :, 1:] @ np.linalg.inv(level.frames[:, :d, :d]).transpose(0, 2, 1)
        add(free.parts, found[:, :, 0], about_centres + found[:, :, :1] * arms)
    if (loads := problem.point_loads) is not None:
        parts = free.parts[loads.cells]
        add(parts, loads.values, loads.values[:, :, None] * (loads.points - free.centres[parts, :d])[:, None])
    loaded = np.flatnonzero(problem.flux_faces[level.mesh_faces])
    error = max(error, _visit_faces(level, degree, loaded, problem.flux_data, add_traction))
    return total(sums), total(sizes), error


def check_loads(level: Level, degree: int, problem: Problem, free: FreeMotions) -> None:
    def work(degree: int) -> Balances:
        sums, sizes, error = _resultants(level, problem, free, degree)
        scale = sizes.sum(axis=1, where=np.arange(sizes.shape[1]) < level.dimension)
        return np.einsum("pir,pr->pi", free.combinations, sums), scale / np.sqrt(volumes), error

    volumes = np.maximum(sums_by(free.parts, level.volumes), 1e-300)
    if (part := unbalanced_part(work(degree), lambda: work(degree + 2)[0], problem.rounding)) is not None:
        sums, sizes = (each[part] for each in _resultants(level, problem, free, degree + 2)[:2])
        sums, d = np.where(np.abs(sums) > 1e-12 * sizes, sums, 0), level.dimension
        # The rotations turn x to y, x to z, and y to z.
        torque = point_text(sums[:2:-1] * (1, -1, 1) + 0.0) if d == 3 else f"{sums[2]:.6g}"
        raise InputError(
            f"{part_name(level, free.parts, part, 'The body')} is free to move, and its loads do not balance: "
            f"{problem.load_names} sum to the force {point_text(sums[:d])} and the torque {torque} about its centroid. "
            "Balance them, or hold it with dirichlet."
        )


def check_net_flux(level: Level, degree: int, problem: VectorProblem, parts: Indices) -> None:
    """``parts`` numbers those that are enclosed and incompressible."""
    count = greatest(int(parts.max())) + 1

    def outflows(degree: int) -> Balances:
        sums, sizes = np.zeros((2, count))

        def add(batch: Tabulated, values: Floats) -> None:
            owners = parts[level.face_cells[batch.owners, 0]]
            sums[:] += np.bincount(owners, (values * batch.normals).sum(axis=0), count)
            sizes[:] += np.bincount(owners, np.abs(values).sum(axis=0), count)

        faces = np.flatnonzero(problem.boundary.partly_fixed[level.mesh_faces])
        faces = np.append(faces, np.arange(level.n_free, level.n_faces))
        error = _visit_faces(level, degree, faces, problem.dirichlet_data, add)
        if problem.thermal_strain:
            found = problem.thermal_strain.moments(level, degree)
            growth, error = level.dimension * found.integrals[:, 0], max(error, found.error)
            sums -= np.bincount(parts, growth, count)
            sizes += np.bincount(parts, np.abs(growth), count)
        return total(sums)[:, None], total(sizes), error

    if (
        part := unbalanced_part(outflows(degree), lambda: outflows(degree + 2)[0], problem.rounding)
    ) is not None:
        flux = outflows(degree + 2)[0][part, 0]
        whole = f"{part_name(level, parts, part, 'The domain')} is incompressible and closed all round"
        if problem.thermal_strain:
            raise InputError(
                f"{whole}, but thermal_strain changes its volume by {-flux:.3g} more than dirichlet allows, so its "
                "pressure would be infinite. Give a poisson below 0.5, or free a part of the boundary.",
                "thermal_strain",
            )
        raise InputError(
            f"{whole}, but dirichlet "
            f"has a net flux of {abs(flux):.3g} {'out of' if flux > 0 else 'into'} it. "
            "Balance the flux, or open a part of the boundary with neumann.",
            "dirichlet",
        )
