"""The unknowns of periodic faces. See `geometry/periodic.py` for their place in a level.

An image's coefficients are Q x + jump, where x are the first face's, and Q changes from one orthonormal basis to the
other. With E = [I; Q], a system that was assembled with unknowns on both faces becomes Eᵀ A E.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, eye_array, vstack

from hhobench.discretisation.assembly import FaceSpace, Operator
from hhobench.discretisation.compensated import Unknowns
from hhobench.discretisation.data import project_on_faces
from hhobench.discretisation.monomials import exponents
from hhobench.discretisation.vector_faces import VectorSpace, rotations, tabulate
from hhobench.discretisation.vector_operator import VectorOperator
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import paired_faces
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.conversion import from_scipy, with_rows
from hhobench.runtime.arrays import Floats, Indices, owners_of, take_lists

# From the (d, N) points and normals of periodic faces, and the number of each point's face among those.
_Function = Callable[[Floats, Floats, Indices], Floats]


def _test_functions(level: Level, degree: int) -> Iterator[_Function]:
    """Functions that span the face spaces, and are the same on both faces of a pair. The first is 1."""
    d, (firsts, images) = level.dimension, paired_faces(level)
    starts, facets = take_lists(level.face_facets, firsts)
    corners = level.points[level.facets[facets], :d]
    centres = np.add.reduceat(corners.mean(axis=1), starts[:-1]) / np.diff(starts)[:, None]
    arms = corners - centres[owners_of(starts), None]
    squares, axes = np.linalg.eigh(
        np.add.reduceat(arms.mT @ arms, starts[:-1]) / np.diff(starts)[:, None, None]
    )
    # These coordinates make a face round. The first is across it, where it may have no extent.
    frames = np.tile(axes / np.sqrt(np.maximum(squares, squares[:, 1:2]))[:, None], (2, 1, 1))
    origins, signs = np.vstack([centres, centres + level.periods[:, :d]]), np.repeat([1, -1], len(firsts))
    is_flat = level.flat[firsts].all() and level.flat[images].all()
    for axis in range(-1, 0 if is_flat else d):
        for powers in exponents(d, degree):

            def function(
                x: Floats, n: Floats, faces: Indices, axis: int = axis, powers: Any = powers
            ) -> Floats:
                values = np.prod(
                    np.einsum("qa,qab->qb", x.T - origins[faces], frames[faces]) ** powers, axis=1
                )
                return values if axis < 0 else values * n[axis] * signs[faces]

            if not (is_flat and powers[0]):
                yield function


def _scalar_moments(level: Level, space: FaceSpace, faces: Indices) -> Floats:
    """(coefficients of these faces, test functions)."""
    offsets, numbers, columns = space.face_offsets, np.empty(level.mesh_faces.max() + 1, np.int64), []
    numbers[level.mesh_faces[faces]] = np.arange(len(faces))
    for function in _test_functions(level, space.scheme.degree):
        out = np.zeros(offsets[faces[-1] + 1])

        def values(points: Floats, normals: Floats, owners: Indices, function: Any = function) -> Floats:
            return function(points, normals, numbers[owners])

        project_on_faces(level, space.scheme, offsets, faces, values, out)
        columns.append(out[offsets[faces[0]] :].copy())
    return np.column_stack(columns)


def _vector_moments(level: Level, space: VectorSpace, faces: Indices) -> Floats:
    """As `_scalar_moments`, for each test function along each axis in turn."""
    degree, offsets, parts = space.scheme.degree, space.face_offsets, []
    functions = list(_test_functions(level, max(degree, 1)))
    for batch in tabulate(level, degree, offsets, faces):
        values = (each(batch.points, batch.normals, batch.owners - faces[0]) for each in functions)
        sums = np.hstack(
            [np.add.reduceat(each[:, None, None] * batch.basis, batch.starts) for each in values]
        )
        parts.append(sums.mT[np.arange(sums.shape[2]) < np.diff(offsets)[batch.faces, None]])
    return np.concatenate(parts)


def _rigid_moments(level: Level, space: VectorSpace, faces: Indices) -> Floats:
    """Against the translations, and the rotations about the first face's anchor or about its image."""
    d, count = level.dimension, len(level.periods)
    anchors = level.points[level.facets[level.face_facets[faces], 0]]
    shifts = np.vstack([np.zeros((count, 3)), anchors[count:] - anchors[:count] - level.periods])
    offsets, rows = take_lists(space.face_offsets, faces)
    moments = space.moments[rows, : d * (d + 1)].reshape(-1, d, d + 1)
    slopes = moments[:, :, 1:] + moments[:, :, :1] * shifts[owners_of(offsets), None, :d]
    sizes = np.tile(level.areas[faces[:count]] ** (1 / (d - 1)), 2)[owners_of(offsets), None]
    return np.hstack([moments[:, :, 0], np.einsum("nab,rab->nr", slopes, rotations(d)[:, :d, :d]) / sizes])


def _polar(matrices: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right


def _change_of_basis(first: Floats, second: Floats, constants: int) -> Floats:
    """The orthogonal Q that best takes the (pairs, coefficients, test functions) moments to their images'.

    It is corrected to be exact on the ``constants``, which come first, even if round-off makes the areas differ.
    """
    blocks = _polar(second @ _polar(first).mT)
    here, there = first[..., :constants], second[..., :constants]
    return blocks + (there - blocks @ here) @ (here / (here**2).sum(axis=1, keepdims=True)).mT


class Identification:
    """Takes the images' unknowns out of vectors and matrices. Without periodic faces it changes nothing.

    ``space`` has the unknowns of that many scalar ``components`` on each face, or those of one vector.
    """

    def __init__(self, level: Level, space: FaceSpace, components: int = 1) -> None:
        firsts, images = paired_faces(level)
        self._offsets, self._count = space.face_offsets[: level.n_free + 1], len(images)
        self._starts = space.face_offsets[level.n_free - len(images) : level.n_free + len(images) + 1]
        # The places of the first faces' coefficients in a vector over all faces, and those of the images'.
        self.firsts, self.images = (
            slice(self._starts[0], self._offsets[-1]),
            slice(self._offsets[-1], self._starts[-1]),
        )
        if not self._count:
            return
        faces, space = np.append(firsts, images), space.space if isinstance(space, VectorOperator) else space
        if isinstance(space, VectorSpace):
            moments = (_rigid_moments if len(space.moments) else _vector_moments)(level, space, faces)
        else:
            moments = _scalar_moments(level, FaceSpace(space.scheme, space.face_offsets // components), faces)
        sizes = np.diff(self._starts) // components
        real = np.arange(sizes.max()) < sizes[:, None]
        padded = np.zeros((*real.shape, moments.shape[1]))
        padded[real] = moments
        first, second = np.split(padded, 2)
        blocks = _change_of_basis(first, second, level.dimension if isinstance(space, VectorSpace) else 1)
        pair, i, j = np.nonzero(real[self._count :, :, None] & real[: self._count, None])
        rows, columns = (
            (self._starts[face] + within + np.arange(components)[:, None] * sizes[face]).ravel()
            for face, within in ((pair + self._count, i), (pair, j))
        )
        shape = self.images.stop - self.images.start, self.images.start
        entries = np.tile(blocks[pair, i, j], components), (rows - self.images.start, columns)
        self._change = csr_array(coo_array(entries, shape=shape))

    def __bool__(self) -> bool:
        return self._count > 0

    def folded(self, loads: Floats) -> Floats:
        """Eᵀ times a vector that covers the images too. Any entries after those are left out."""
        free = loads[: self.images.start]
        return free + self._change.T @ loads[self.images] if self else free

    def on_images(self, unknowns: Floats, constants: Floats) -> Unknowns:
        """Q x. Each face's share of the (all faces, components) ``constants`` is passed on to twice the digits."""
        own, starts = unknowns[self.firsts], self._starts[: self._count + 1] - self._starts[0]
        here, there = constants[self.firsts], constants[self.images]
        means = np.add.reduceat(here * own[:, None], starts[:-1]) / np.add.reduceat(here**2, starts[:-1])
        rest, total = Unknowns(own), Unknowns(np.zeros(len(there)))
        for mean, first, second in zip(means.T, here.T, there.T, strict=True):
            rest = rest.plus_product(-mean[owners_of(starts)], first)
            total = total.plus_product(mean[owners_of(self._starts[self._count :])], second)
        return total.plus(self._change[:, self.firsts] @ (rest.leading + rest.remainder))

    def _product(self, matrix: BlockMatrix, left: csr_array | None, right: csr_array | None) -> BlockMatrix:
        """left · matrix · right, where None is the identity. Only the rows that change go through SciPy."""
        changed = np.zeros(matrix.n_rows, bool)
        if right is not None:  # A row's columns ascend, and the images come last.
            filled = np.flatnonzero(np.diff(matrix.pointers))
            changed[filled] = matrix.columns[matrix.pointers[filled + 1] - 1] >= self.images.start
            # The images' sizes may have decided the length of the runs.
            changed |= np.gcd.reduce(np.diff(self._offsets)) != np.gcd.reduce(np.diff(matrix.column_offsets))
        if left is not None:
            changed[-2 * self._count :] = True
        part = matrix.only_rows(np.flatnonzero(changed), np.float64).to_scipy()
        rows = matrix.row_offsets if left is None else self._offsets
        columns = matrix.column_offsets if right is None else self._offsets
        # A block whose entries happen to be zero must stay, so the pattern comes from a product without cancellation.
        pattern = csr_array((np.ones(part.nnz), part.indices, part.indptr), shape=part.shape)
        if left is not None:
            part, pattern = left @ part, abs(left) @ pattern
        if right is not None:
            part, pattern = part @ right, pattern @ abs(right)
        found, zeros = coo_array(part), coo_array(pattern)
        places = np.append(found.row, zeros.row), np.append(found.col, zeros.col)
        whole = coo_array((np.append(found.data, 0 * zeros.data), places), shape=part.shape)
        return with_rows(matrix, changed[: len(rows) - 1], from_scipy(whole, rows, columns))

    @property
    def _expansion(self) -> csr_array:
        return csr_array(vstack([eye_array(self.images.start), self._change]))

    def system(self, matrix: BlockMatrix) -> BlockMatrix:
        """Eᵀ A E."""
        return self._product(matrix, csr_array(self._expansion.T), self._expansion) if self else matrix

    def columns(self, matrix: BlockMatrix) -> BlockMatrix:
        """B E, for a matrix from the faces to the cells."""
        return self._product(matrix, None, self._expansion) if self else matrix

    def averaged(self, matrix: BlockMatrix, weights: Floats) -> BlockMatrix:
        """Of a matrix that leads to the faces: the mean of each pair's rows, with these (2 × pairs,) ``weights``."""
        if not self:
            return matrix
        shares = np.ones(self.images.stop)
        shares[self.firsts.start :] = np.repeat(
            weights / (weights + np.roll(weights, self._count)), np.diff(self._starts)
        )
        return self._product(matrix, csr_array(self._expansion.T @ diags_array(shares)), None)

    def operator(self, operator: Operator) -> Operator:
        """One that was assembled with unknowns on the images: its matrix, its liftings and its divergence."""
        if not self:
            return operator
        changes: dict[str, Any] = {"matrix": self.system(operator.matrix)}
        for name in ("cell", "reconstruction"):
            changes[name] = (lifting := getattr(operator, name)) and self.columns(lifting)
        if pressures := getattr(operator, "pressures", None):
            changes["pressures"] = replace(pressures, divergence=self.columns(pressures.divergence))
        return replace(operator, **changes)
