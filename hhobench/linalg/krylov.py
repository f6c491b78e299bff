"""The iterations around a preconditioner. Only a recomputed residual counts as convergence."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hhobench.linalg.border import copies_in
from hhobench.linalg.mixed import SystemMatrix
from hhobench.linalg.null_space import NO_NULL_SPACE, NullSpace
from hhobench.linalg.stopping import Tolerance, accepted, weighted
from hhobench.linalg.vectors import dot, magnitude, norm, update
from hhobench.runtime.arrays import Floats
from hhobench.runtime.ranks import greatest

# Writes its answer into the second vector, and returns the matrix entries that it applied. It may work in single
# precision, so the first vector's `magnitude` should not be far from 1.
Preconditioner = Callable[[Floats, Floats], int]

# Of the relative residuals so far, and the matrix entries that they took: whether to end the iteration.
GiveUp = Callable[[list[float], int], bool]
TOO_SLOW = "The iteration was converging too slowly."  # the reason, if it does

_DIVERGED = 1e10
# The iteration never aims lower. This is far below round-off, but a cycle in single precision does not underflow.
_LEAST_TARGET = 1e-20
# FGMRES restarts only when its basis holds this many vectors and this many bytes.
_BASIS_VECTORS, _BASIS_BYTES = 40, 4e9


@dataclass(frozen=True)
class Outcome:
    solution: Floats
    status: str
    reason: str
    residual: float
    history: tuple[float, ...]
    entries: int  # of all the matrices, each time they were applied


class _Breakdown(Exception):
    pass


class _System:
    """The matrix and the preconditioner, counting what they cost."""

    def __init__(
        self,
        matrix: SystemMatrix,
        preconditioner: Preconditioner,
        null_space: NullSpace,
        weights: Floats | None,
    ) -> None:
        self.matrix, self._preconditioner, self.entries = matrix, preconditioner, 0
        self._null_space, self._weights, self.copies = null_space, weights, copies_in(matrix)

    def norm(self, residual: Floats) -> float:
        return norm(weighted(residual, self._weights), self.copies)

    def dot(self, first: Floats, second: Floats) -> float:
        """The inner product of residuals that goes with `norm`."""
        return dot(weighted(first, self._weights), weighted(second, self._weights), self.copies)

    def into_range(self, residual: Floats) -> Floats:
        """Remove the null modes that round-off leaves in a residual. CG cannot reduce them, and would break down."""
        self._null_space.project(residual, out=residual)
        return residual

    def multiply(self, x: Floats, out: Floats, factor: float = 1.0, plus: Floats | None = None) -> Floats:
        self.entries += self.matrix.entries
        return self.matrix.multiply(x, out, factor, plus)

    def precondition(self, residual: Floats, out: Floats) -> Floats:
        self.entries += self._preconditioner(residual, out)
        return out


def _richardson(system: _System, residual: Floats, x: Floats) -> Iterator[float]:
    step = np.empty_like(x)
    while True:
        update(x, 1.0, system.precondition(residual, step))
        yield system.norm(system.multiply(step, residual, -1.0, residual))


def _conjugate_gradients(system: _System, residual: Floats, x: Floats) -> Iterator[float]:
    direction, work = np.zeros_like(x), np.empty_like(x)
    previous = math.inf
    system.into_range(residual)
    while True:
        product = dot(residual, system.precondition(residual, work), system.copies)
        update(direction, 1.0, work, keep=product / previous)
        curvature = dot(direction, system.multiply(direction, work), system.copies)
        if product <= 0 or curvature <= 0:
            raise _Breakdown(
                "CG broke down: the cycle is not positive definite. Lower the damping, or use fgmres."
            )
        update(x, product / curvature, direction)
        update(residual, -product / curvature, work)
        previous = product
        yield system.norm(system.into_range(residual))


def _flexible_cg(system: _System, residual: Floats, x: Floats) -> Iterator[float]:
    """Notay's FCG(1). The preconditioner need not be symmetric: no step can increase the error's energy."""
    direction, product, step = np.zeros_like(x), np.zeros_like(x), np.empty_like(x)
    curvature = math.inf
    system.into_range(residual)
    while True:
        system.precondition(residual, step)
        update(direction, 1.0, step, keep=-dot(step, product, system.copies) / curvature)
        curvature = dot(direction, system.multiply(direction, product), system.copies)
        if curvature <= 0:
            raise _Breakdown("Flexible CG broke down: the cycle is singular, or the matrix is not definite.")
        length = dot(direction, residual, system.copies) / curvature
        update(x, length, direction)
        update(residual, -length, product)
        yield system.norm(system.into_range(residual))


def _fgmres(system: _System, residual: Floats, x: Floats) -> Iterator[float]:
    """Right-preconditioned, with modified Gram-Schmidt and Givens rotations. x changes when this is closed."""
    projected = [system.norm(residual)]
    basis, directions = [residual / projected[0]], []
    columns: list[Floats] = []
    rotations: list[tuple[float, float]] = []
    try:
        while len(basis) <= _BASIS_VECTORS or 2 * len(basis) * greatest(x.nbytes) < _BASIS_BYTES:
            directions.append(system.precondition(basis[-1], np.empty_like(x)))
            vector, column = system.multiply(directions[-1], np.empty_like(x)), []
            for earlier in basis:
                column.append(system.dot(earlier, vector))
                update(vector, -column[-1], earlier)
            length = system.norm(vector)
            for i, (cosine, sine) in enumerate(rotations):
                column[i : i + 2] = (
                    cosine * column[i] + sine * column[i + 1],
                    cosine * column[i + 1] - sine * column[i],
                )
            diagonal = math.hypot(column[-1], length)
            if diagonal == 0:
                raise _Breakdown("FGMRES broke down: the cycle is singular.")
            rotations.append((column[-1] / diagonal, length / diagonal))
            columns.append(np.array([*column[:-1], diagonal]))
            projected[-1:] = rotations[-1][0] * projected[-1], -rotations[-1][1] * projected[-1]
            yield abs(projected[-1]) if math.isfinite(diagonal) else math.nan
            update(vector, 0.0, vector, keep=1 / length)
            basis.append(vector)
    finally:
        weights = np.array(projected)
        for j in reversed(range(len(columns))):
            weights[j] /= columns[j][j]
            weights[:j] -= weights[j] * columns[j][:j]
            update(x, float(weights[j]), directions[j])


_METHODS = {"none": _richardson, "cg": _conjugate_gradients, "fcg": _flexible_cg, "fgmres": _fgmres}


def _advance(
    steps: Iterator[float],
    size: float,
    target: float,
    limit: int,
    history: list[float],
    give_up: Callable[[], bool],
) -> str:
    """Iterate until the method's own residual meets the target. Returns why it could not, if it could not."""
    try:
        for estimate in steps:
            history.append(estimate / size)
            if not history[-1] < _DIVERGED * history[0]:
                return f"The iteration diverged: the residual grew past {_DIVERGED:g}."
            if history[-1] <= target:
                break
            if len(history) > limit:
                return f"The limit of {limit} iterations was reached."
            if give_up():
                return TOO_SLOW
    except _Breakdown as breakdown:
        return str(breakdown)
    finally:
        steps.close()  # type: ignore[attr-defined]
    return ""


def iterate(
    method: str,
    matrix: SystemMatrix,
    preconditioner: Preconditioner,
    rhs: Floats,
    tolerance: Tolerance,
    limit: int,
    restart: bool = True,
    null_space: NullSpace = NO_NULL_SPACE,
    start: Floats | None = None,
    give_up: GiveUp | None = None,
) -> Outcome:
    """Solve from ``start`` or zero. With ``restart``, go on from the true residual if that is not yet small."""
    system, x, history = (
        _System(matrix, preconditioner, null_space, tolerance.weights),
        np.zeros_like(rhs),
        [1.0],
    )
    scale = magnitude(rhs)
    if scale == 0:
        return Outcome(x, "converged", "", 0.0, (0.0,), 0)
    rhs = rhs / scale
    residual, size = rhs.copy(), system.norm(rhs)
    true, reason, target = 1.0, "", max(tolerance.rtol, _LEAST_TARGET)
    verdict = None
    if start is not None:
        x[:] = start / scale
        true = history[0] = system.norm(system.multiply(x, residual, -1.0, rhs)) / size
        verdict = accepted(matrix, rhs, x, true, tolerance)
    with np.errstate(all="ignore"):
        while verdict is None and not reason:
            reason = _advance(
                _METHODS[method](system, residual, x),
                size,
                target,
                limit,
                history,
                lambda: bool(give_up and give_up(history, system.entries)),
            )
            before, true = true, system.norm(system.multiply(x, residual, -1.0, rhs)) / size
            verdict = accepted(matrix, rhs, x, true, tolerance)
            if history[-1] <= target and (true > 0.7 * before or not restart):
                reason = f"The residual stalled at {true:.1e}: round-off allows no less on this system."
            elif len(history) > limit:
                reason = reason or f"The limit of {limit} iterations was reached."
            target = max(min(tolerance.rtol, true / 2), _LEAST_TARGET)
        x *= scale
    if math.isnan(true):
        return Outcome(x, "failed", "The iteration produced NaN.", true, tuple(history), system.entries)
    status, reason = ("not_converged", reason) if verdict is None else ("converged", verdict)
    return Outcome(x, status, reason, true, tuple(history), system.entries)
