"""The estimate's integrals over faces, where the two sides' u and σn disagree with each other or with the data."""

from typing import NamedTuple

import numpy as np

from hhobench.discretisation.cell_rule import Batch, evaluate_polynomials
from hhobench.discretisation.data import face_quadrature
from hhobench.discretisation.monomials import monomial_count
from hhobench.discretisation.scheme import Scheme
from hhobench.equations.estimate.cell_terms import moments_of
from hhobench.equations.estimate.strong_form import StrongForm
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import paired_faces
from hhobench.problem.boundary import fixed_part
from hhobench.runtime.arrays import Floats, Indices, aligned_zeros, offsets_of
from hhobench.runtime.lanes import padded

_FACES_AT_ONCE = 2000
_THIN = 2.0  # a cell's length over its thickness


class _Side(NamedTuple):
    """One side of some faces, by quadrature point. The normal is that out of the faces' first cells."""

    batch: Batch  # a row for each face
    u: Floats  # (components, points)
    traction: Floats  # σn
    conductance: Floats  # n · Kn over the cell's extent along n
    thinness: Floats  # one over that extent, as K measures distance


def _side(
    level: Level, degree: int, form: StrongForm, flux: Floats, cells: Indices, counts: Indices, rule: Floats
) -> _Side:
    """``rule`` is as from `face_quadrature`."""
    (_, m, d, low), count, cells = flux.shape, rule.shape[1], cells.astype(np.int64)
    rows, normals = aligned_zeros((4, padded(count))), rule[3 : 3 + d]
    rows[:, :count] = rule[[0, 1, 2, 6]]
    batch = Batch(
        0, cells, offsets_of(counts), rows, np.repeat(level.mesh_cells[cells].astype(np.int32), counts)
    )
    both = np.concatenate([form.u[cells], flux[cells].reshape(-1, m * d, low)], axis=1)
    values = evaluate_polynomials(level, degree, both, cells, batch.offsets, rows[:3])[:, :count]
    # One normal for each face is enough for a weight.
    first = normals[:, batch.offsets[:-1] + counts // 2]
    along, variance = (
        np.einsum("af,fab,bf->f", first, each[cells, :d, :d], first)
        for each in (form.stiffness, level.covariances)
    )
    traction = np.einsum("abn,bn->an", values[m:].reshape(m, d, -1), normals)
    conductance, thinness = np.repeat(
        [along / np.sqrt(12 * variance), np.sqrt(along / variance)], counts, axis=1
    )
    return _Side(batch, values[:m], traction, conductance, thinness)


def integrate_faces(level: Level, degree: int, form: StrongForm, flux: Floats) -> tuple[Floats, Floats]:
    """The ``tractions`` and ``jumps`` of `local_energies`. ``flux`` is as in `CellTerms`.

    Each face gets one value of u and one of σn. A cell takes the more of the mismatch in σn, and the less of that in
    u, the better it conducts. A boundary condition stands for the second side.
    """
    (n, m, d, _), problem = flux.shape, form.problem
    tractions, jumps = np.zeros((n, m, monomial_count(d, degree + 1))), np.zeros(flux.shape)
    firsts, seconds = level.face_cells.T.astype(np.int64)
    paired, images = paired_faces(level)  # Such a pair is one inner face.
    seconds[paired] = firsts[images]
    is_inner = seconds >= 0
    # The faces of an interface are those between two cells, or those of one cell with one boundary condition.
    beyond = np.where(is_inner, seconds, n + 1 + problem.boundary.choice[level.mesh_faces])
    interfaces = firsts * (beyond.max() + 1) + beyond

    lengths = np.sqrt(
        np.einsum("caa->c", np.linalg.solve(form.stiffness[:, :d, :d], level.covariances[:, :d, :d])) / d
    )

    def add(side: _Side, traction: Floats, jump: Floats, normals: Floats) -> None:
        cells = side.batch.cells
        np.add.at(tractions, cells, moments_of(level, side.batch, degree + 1, traction))
        np.add.at(jumps, cells, moments_of(level, side.batch, degree, jump[:, None] * normals))

    def integrate(faces: Indices) -> None:
        counts, rule = face_quadrature(level, Scheme(degree), faces)
        points, normals, owners = rule[:d], rule[3 : 3 + d], np.repeat(level.mesh_faces[faces], counts)
        first = _side(level, degree, form, flux, level.face_cells[faces, 0], counts, rule)
        imbalance = -first.traction

        def varying(jump: Floats) -> Floats:
            """At k = 0, less its mean on each interface: the cells' means may then be far worse than their slopes."""
            if degree > 1:
                return jump
            starts = first.batch.offsets[np.flatnonzero(np.diff(interfaces[faces], prepend=-1))]
            means = np.add.reduceat(jump * rule[6], starts, axis=1) / np.add.reduceat(rule[6], starts)
            return jump - np.repeat(means, np.diff(starts, append=len(owners)), axis=1)

        if (loaded := problem.flux_faces[owners]).any():
            imbalance[:, loaded] += problem.flux(points[:, loaded], normals[:, loaded], owners[loaded])
        if is_inner[faces[0]]:
            there, given = rule, np.zeros_like(imbalance)
            if (periodic := problem.boundary.periodic) is not None and faces[0] in paired:
                there = rule.copy()
                there[:d], opposite = periodic.on_images(points, owners)
                given = periodic.jumps(there[:d], opposite)
            second = _side(level, degree, form, flux, seconds[faces], counts, there)
            imbalance, jump = imbalance + second.traction, varying(second.u - given - first.u)
            # Between thin cells, a jump can spread over many of them, and costs far less than within one.
            aspects = (
                side.thinness * np.repeat(lengths[side.batch.cells], counts) for side in (first, second)
            )
            jump = jump * np.minimum(_THIN / np.minimum(*aspects), 1.0)
            share, rest = (
                side.conductance / (first.conductance + second.conductance) for side in (first, second)
            )
            add(first, first.traction + share * imbalance, rest * jump, normals)
            add(second, rest * imbalance - second.traction, share * jump, normals)
            return
        jump = np.zeros_like(imbalance)
        if (fixed := np.repeat(faces >= level.n_free, counts)).any():
            given = problem.dirichlet(points[:, fixed], owners[fixed], normals[:, fixed])
            jump[:, fixed] = given - first.u[:, fixed]
            imbalance[:, fixed] = 0
        if (robin := problem.boundary.robin[owners]).any():
            alpha = problem.boundary.robin_coefficient(points[:, robin], normals[:, robin], owners[robin])
            # A polynomial of this degree reaches a boundary value within about this much less than a cell.
            inside = first.conductance[robin] * (degree + 1) ** 2
            jump[:, robin] = (imbalance[:, robin] - alpha * first.u[:, robin]) / (alpha + inside)
            imbalance[:, robin] = inside * jump[:, robin]
        if (partly := problem.boundary.partly_fixed[owners]).any():
            along, directions = normals[:, partly], problem.boundary.directions(owners[partly], d)
            given = problem.dirichlet(points[:, partly], owners[partly], along)
            jump[:, partly] = given - fixed_part(directions, along, first.u[:, partly])
            imbalance[:, partly] -= fixed_part(directions, along, imbalance[:, partly])
        add(first, first.traction + imbalance, varying(jump), normals)

    order = np.argsort(interfaces, kind="stable")
    kinds = is_inner.astype(np.int8)
    kinds[paired], kinds[images] = 2, -1
    for kind in (order[kinds[order] == each] for each in (1, 2, 0)):
        for start in range(0, len(kind), _FACES_AT_ONCE):
            integrate(kind[start : start + _FACES_AT_ONCE])
    return tractions, jumps
