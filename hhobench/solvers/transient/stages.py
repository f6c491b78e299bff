"""Solving one stage, from a prediction of its face unknowns.

Residuals come from the cells, and only corrections from the assembled matrix. They are judged against the fluxes
through the faces, which no offset, step size or contrast inflates, as those do a right-hand side.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hhobench.discretisation.assembly import Operator
from hhobench.discretisation.floating import floating_parts
from hhobench.discretisation.periodic import Identification
from hhobench.equations.transient.assembly import StageMaps
from hhobench.equations.transient.data import Loads
from hhobench.equations.transient.maps import apply_maps
from hhobench.geometry.border import on_boundary
from hhobench.geometry.level import Level
from hhobench.linalg.border import NO_BORDER
from hhobench.linalg.vectors import dot, magnitude, norm, update
from hhobench.runtime.arrays import Floats, owners_of, take_lists
from hhobench.runtime.ranks import anywhere, greatest, least, sums_by

_EPSILON = float(np.finfo(np.float64).eps)
_LEAST_REDUCTION = 1e-3  # Extrapolation magnifies what a solve leaves, so even a good prediction is improved.
_TIGHTEST = 1e-13
_MOST_ROUNDS = 6


class Solved(NamedTuple):
    step: Floats
    iterations: int | None
    failure: str = ""  # why it has not converged
    work_units: float | None = None


class StageFailure(Exception):
    """The message is the result's reason."""


@dataclass
class Progress:
    """What the stages so far have learnt and cost."""

    largest_change: float = 0.0  # of u in a stage
    misprediction: float = math.inf  # of u in the last stage
    residual: float = 0.0  # the largest, over the fluxes
    extra_iterations: int = 0
    work_units: float = 0.0


class Stage(NamedTuple):
    faces: Floats
    change: Floats  # of the free ones, since the step's start
    outflows: Floats  # through each face on the boundary
    supply: float  # the source less what is absorbed, on this rank
    iterations: int | None


def _length(vector: Floats, copies: slice = slice(0, 0)) -> float:
    if 1e-140 < (length := norm(vector, copies)) < 1e140 or not (scale := magnitude(vector)):
        return length
    return scale * norm(vector / scale, copies)


class StageSolver:
    """``solve(residual, factor)`` reduces a residual by that factor. ``rtol`` is counted, and ``final`` is reached."""

    def __init__(
        self,
        level: Level,
        operator: Operator,
        solve: Callable[[Floats, float], Solved],
        rtol: float,
        final: float,
    ) -> None:
        assert isinstance(operator.load, StageMaps)
        self._maps, self._solve, self.progress = operator.load, solve, Progress()
        self._rtol, self._final = max(rtol, _TIGHTEST), max(final, _TIGHTEST)
        offsets, constant = operator.face_offsets, operator.load.unknowns.constant
        self.n_free, self._n_all, faces = int(offsets[level.n_free]), int(offsets[-1]), owners_of(offsets)
        self._pairs, self._border = Identification(level, operator), operator.border or NO_BORDER
        self._scales = 1 / np.sqrt(level.areas)[faces[: self.n_free]]  # from coefficients to values
        self._softest = least(float(np.abs(operator.matrix.diagonal()).min(initial=np.inf)))

        # What lies beyond a face with one cell counts as its second side: a given flux, or a Robin condition.
        self._lone = np.flatnonzero(level.face_cells[faces, 1] < 0)
        self._robin = self._maps.robin and self._maps.robin.to_scipy()[self._lone[self._lone < self.n_free]]
        self.boundary = np.flatnonzero(on_boundary(level))
        starts, places = take_lists(offsets, self.boundary)
        is_natural, carried = places < self._pairs.firsts.start, self._maps.carried
        weights, shape = constant[places] * np.where(is_natural, 1, -1), (len(self.boundary), 2 * self._n_all)
        self._conducted = csr_array((weights, places + self._n_all * is_natural, starts), shape=shape)
        self._carried = csr_array((carried[places], places, starts), shape=(shape[0], self._n_all))
        self._inner_constant, self._inner_carried = constant.copy(), carried.copy()
        self._inner_constant[places[is_natural]] = self._inner_constant[self.n_free :] = 0
        self._inner_carried[places] = 0
        self._absorbs, self._carries = self._maps.absorbed.any(), self._inner_carried.any()

        self._no_rows, self._out = self._maps.absorbed[:0], np.zeros(2 * self._n_all)
        self._of_constant = np.zeros_like(self._maps.absorbed), np.zeros_like(self._out)
        self._constant = constant[: self.n_free]
        self._add_change(self._constant, *self._of_constant)
        # Of the cells, the free unknowns, and the entries of `_out`, if there are several.
        self._parts: Any = None
        parts = floating_parts(level)
        self._floats = anywhere(parts)
        if greatest(int(parts.max())) > least(int(parts.min())):
            by_unknown = parts[level.face_cells[faces, 0]]
            self._parts = parts[:, None], by_unknown[: self.n_free], np.tile(by_unknown, 2)
        self._energies = -self._sums(self._residual(self._of_constant[1]))
        self._storage = self._energies[self._energies > 0].min(initial=np.inf) / (
            _length(self._constant, self._border.copies) ** 2 or 1
        )
        self._loads: Loads | None = None

    def _on_all_faces(self, free: Floats, given: Floats | None) -> Floats:
        out = np.concatenate(
            [free, np.zeros(self._n_all - self.n_free) if given is None else given[self.n_free :]]
        )
        if self._pairs:
            out[self._pairs.images] += self._pairs._change @ free
        return out

    def _add_change(self, step: Floats, own: Floats, out: Floats) -> None:
        given = self._no_rows, self._no_rows, self._on_all_faces(step, None)
        apply_maps(self._maps.unknowns, self._maps.stage, given, own, out)
        self._add_robin(step, out)

    def _add_robin(self, free: Floats, out: Floats) -> None:
        if self._robin is not None:
            out[self._n_all + self._lone[: self._robin.shape[0]]] += self._robin @ free

    def _residual(self, out: Floats) -> Floats:
        stop = self._pairs.images.stop
        sums = np.negative(out[:stop])
        sums -= out[self._n_all : self._n_all + stop]
        return self._border.add(self._pairs.folded(sums))

    def _sums(self, residual: Floats) -> Floats:
        """Over each connected part."""
        if self._parts is None:
            return np.array([dot(residual, self._constant, self._border.copies)])
        terms = residual * self._constant
        terms[self._border.copies] = 0
        return sums_by(self._parts[1], terms)

    def _balance(self, residual: Floats, own: Floats, step: Floats) -> None:
        """Add to each part's faces the constant that makes its residuals sum to zero. The stage then conserves."""
        energies = self._energies
        amounts = np.divide(self._sums(residual), energies, out=np.zeros(len(energies)), where=energies > 0)
        pairs = (own, self._of_constant[0]), (step, self._constant), (self._out, self._of_constant[1])
        for index, (target, change) in enumerate(pairs):
            if self._parts is None:
                update(target.reshape(-1), float(amounts[0]), change.reshape(-1))
            else:
                target += amounts[self._parts[index]] * change

    def _largest(self, coefficients: Floats) -> float:
        values = coefficients * self._scales
        return greatest(max(float(values.max(initial=0.0)), -float(values.min(initial=0.0))))

    def _use(self, loads: Loads) -> None:
        if loads is not self._loads:
            self._loads, self._loaded = loads, np.flatnonzero(loads.faces[: self.n_free])
            self._source = loads.cells if loads.cells.any() else self._no_rows
            self._supply = (
                loads.cells[:, 0] @ self._maps.unknowns.own_constant + loads.faces @ self._inner_constant
            )

    def __call__(self, history: Floats, loads: Loads, before: Floats, guess: Floats, own: Floats) -> Stage:
        """Fills ``own``. ``history`` is w, ``before`` has the free faces at the step's start. ``guess`` changes."""
        self._use(loads)
        progress, out, rtol, copies = self.progress, self._out, self._rtol, self._border.copies
        iterations, error, start = None, math.inf, math.inf
        for attempt in range(_MOST_ROUNDS):
            faces = self._on_all_faces(guess, loads.faces)
            apply_maps(self._maps.unknowns, self._maps.stage, (history, self._source, faces), own, out)
            out[self._n_all + self._lone] = 0
            out[self._n_all + self._loaded] -= loads.faces[self._loaded]
            self._add_robin(guess, out)
            residual, step = self._residual(out), np.zeros(self.n_free)
            if self._floats:  # After a long step, the matrix may hardly see the constant.
                self._balance(residual, own, step)
                residual = self._residual(out)
            last_start, start, size = start, _length(residual, copies), _length(out[: self._n_all])
            if not math.isfinite(start):
                raise StageFailure("The solution overflows.")
            if start == 0:
                guess += step
                moved = guess - before
                break
            wanted = self._final if attempt else rtol
            known = (
                progress.largest_change / error
                if attempt
                else progress.largest_change / progress.misprediction
            )
            factor = min(0.01 * wanted * size / start, 0.1 * rtol * known, _LEAST_REDUCTION)
            found = self._solve(residual, max(factor, rtol))
            if found.failure:
                raise StageFailure(found.failure)
            if attempt:
                progress.extra_iterations += found.iterations or 0
            else:
                iterations = found.iterations
            progress.work_units += found.work_units or 0.0
            self._add_change(found.step, own, out)
            step += found.step
            residual = self._residual(out)
            left, size, change = _length(residual, copies), _length(out[: self._n_all]), self._largest(step)
            self._balance(residual, own, step)
            guess += step
            if not attempt:
                progress.misprediction = change or math.inf
            progress.largest_change = max(progress.largest_change, self._largest(moved := guess - before))
            error = change * (left / start) or _EPSILON * progress.largest_change or math.inf
            # Rounding u leaves fluxes of this size in the softest material.
            floor = _EPSILON * self._softest * (extent := _length(guess, copies))
            left += 10 * _EPSILON * start
            is_balanced = left <= max(self._final * size, 0.01 * floor)
            # The round-off in a poor prediction's fluxes is a source, which a floating part keeps for the whole step.
            drifts = self._floats and max(1e3 * self._storage * extent, 10 * size) < start < last_start / 10
            if is_balanced and not drifts and change * (left / start) <= 10 * rtol * progress.largest_change:
                break
        else:
            if not left <= max(100 * rtol * size, floor, rtol * start):
                raise StageFailure(
                    f"The residual stalled at {left / size:.1e} of the fluxes, because of round-off."
                )
        if start:
            progress.residual = max(progress.residual, left / max(size, floor / rtol, left))
        return self._measured(own, self._on_all_faces(guess, loads.faces), moved, iterations)

    def _measured(self, own: Floats, faces: Floats, change: Floats, iterations: int | None) -> Stage:
        outflows = self._conducted @ self._out + self._carried @ faces
        supply = self._supply - (np.vdot(self._maps.absorbed, own) if self._absorbs else 0.0)
        supply -= self._inner_carried @ faces if self._carries else 0.0
        return Stage(faces, change, outflows, float(supply), iterations)
