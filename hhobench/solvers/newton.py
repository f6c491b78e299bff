"""Newton's method from rest. Each step's system goes to a `SystemSolver`, and the last one's answer is checked.

The first step gives Stokes flow. Picard's steps follow while they are large, as they converge from much further away.
A Newton step is shortened if it does not reduce the residual, and if it would become very short, Picard's go on.
"""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hhobench.discretisation.assembly import Load
from hhobench.equations.navier_stokes.coarse import coarse_operators
from hhobench.equations.navier_stokes.linearisation import Flow, flow_of
from hhobench.linalg.border import SharedMatrix, copies_in
from hhobench.linalg.direct.analysis import Analysis
from hhobench.linalg.exact_solvers import CoarsestFailure
from hhobench.linalg.stopping import Tolerance, accepted, relative_residual, round_off_floor, weighted
from hhobench.linalg.vectors import magnitude, norm
from hhobench.mesh.mesh import Mesh
from hhobench.multigrid.api import Multigrid
from hhobench.multigrid.cycles import build_levels, factorised_level
from hhobench.multigrid.factorising import analyse
from hhobench.multigrid.hierarchy import Hierarchy
from hhobench.multigrid.interface import Grid
from hhobench.multigrid.transfer import Transfer
from hhobench.parameters import HIGHEST_FLOOR, Case
from hhobench.runtime.arrays import Floats
from hhobench.runtime.clock import timed
from hhobench.runtime.ranks import anywhere
from hhobench.solvers.measured import Correct
from hhobench.solvers.result import Result
from hhobench.solvers.solver_error import ACCURACY
from hhobench.solvers.system_solver import SystemSolver

MOST_STEPS = 50
_FORCING = 1e-4  # the factor by which a step's linear solve reduces the residual
_NEAR = 0.15  # A Picard step of this size is near enough for Newton's method. Each failure of that halves it.
_PATIENCE = 5  # Picard steps, over which they must shrink
_LAST_CHANGE = 1e-6  # What such a step leaves is about the square of that.
_SHORTEST = 0.2  # of a Newton step


class Step(NamedTuple):
    is_newton: bool
    iterations: int | None
    change: float  # in the velocity, over its size
    length: float = 1.0


@dataclass(frozen=True, eq=False)
class _Correction(Load):
    """A residual, which is to be reduced by a factor of its own."""

    factor: float

    def tolerance(self, asked: Tolerance) -> Tolerance:
        return Tolerance(self.factor, max(self.factor, HIGHEST_FLOOR))


@dataclass(frozen=True, eq=False)
class _Point:
    """A flow, with the system of the step from it."""

    flow: Flow
    grid: Grid
    load: Load
    is_newton: bool

    def residual_of(self, unknowns: Floats) -> Floats:
        rhs = self.load.rhs
        return self.grid.operator.system.multiply(unknowns, np.empty_like(rhs), -1.0, rhs)

    @cached_property
    def residual(self) -> Floats:
        return weighted(self.residual_of(self.flow.unknowns), self.grid.residual_weights())

    def norm(self, vector: Floats) -> float:
        return norm(vector, copies_in(self.grid.operator.system))

    @property
    def size(self) -> float:
        return self.norm(self.residual)

    def floor(self, unknowns: Floats) -> float:
        """The size of a residual that round-off explains."""
        system, weights, rhs = self.grid.operator.system, self.grid.residual_weights(), self.load.rhs
        return 10 * round_off_floor(system, rhs, unknowns, weights) * self.norm(weighted(rhs, weights))


def _change(old: Flow, new: Flow) -> float:
    scale = magnitude(new.cells.ravel())
    return norm((new.cells - old.cells).ravel() / scale) / norm(new.cells.ravel() / scale) if scale else 0.0


class NewtonSolver:
    """It stands in for the `SystemSolver` of the Stokes system, whose agglomerates and transfers it keeps."""

    def __init__(
        self,
        case: Case,
        mesh: Mesh,
        finest: Grid,
        multigrid: Multigrid | None,
        hierarchy: Hierarchy | None,
        transfers: Sequence[Transfer],
    ) -> None:
        self.case, self.mesh, self.stokes, self.first = case, mesh, finest, multigrid
        self.hierarchy, self.transfers = hierarchy, transfers
        self.multigrid, self.steps = multigrid, list[Step]()  # those of the last solve
        self.references = self.guess = None  # as in `SystemSolver`, but neither is used

    @cached_property
    def analysis(self) -> Analysis:
        """All the steps' matrices have one pattern."""
        return analyse(self.stokes)

    def solve(self, load: Load, values: dict[str, Any], seconds: dict[str, float]) -> Result:
        run = _Run(self, load, values, seconds)
        try:
            result = run.result()
        except CoarsestFailure as failure:
            result = Result("failed", f"Step {len(run.steps) + 1} of Newton's method failed. {failure}")
        self.multigrid, self.steps = run.multigrid, run.steps
        return replace(result, nonlinear_iterations=len(run.steps), notes=result.notes + run.notes)


class _Run:
    """One solve."""

    def __init__(
        self, solver: NewtonSolver, load: Load, values: dict[str, Any], seconds: dict[str, float]
    ) -> None:
        self._solver, self._load, self._values, self._seconds = solver, load, values, seconds
        self._level, self._equation = solver.stokes.level, solver.stokes.equation
        self._null_space = self._equation.null_space(self._level, solver.stokes.operator)
        self._drift = self._equation.drift(solver.mesh, self._level, solver.stokes.operator, values)
        self.multigrid, self.steps, self.notes = solver.first, list[Step](), tuple[str, ...]()
        self._solves: list[Result] = []  # with their residuals over those of the whole right-hand side

    def _flow(self, grid: Grid, load: Load, unknowns: Floats) -> Flow:
        with timed(self._seconds, "assemble"):
            cells = self._equation.cell_equations(self._solver.mesh, self._level, grid.operator, load, {})
            return flow_of(cells, unknowns)

    def _point(self, flow: Flow, is_newton: bool) -> _Point:
        stokes = self._solver.stokes
        with timed(self._seconds, "assemble"):
            operator = self._equation.linearised(
                self._solver.mesh, self._level, stokes.operator, self._load, self._values, flow, is_newton
            )
        return _Point(flow, stokes._replace(operator=operator), operator.load, is_newton)

    def _system(self, point: _Point) -> SystemSolver:
        solver, old = self._solver, self.multigrid
        if old is not None and point.grid is not solver.stokes:
            settings, threads, is_cycle = old._settings, old._threads, old.levels > 1
            self.multigrid = old = None  # Its memory is needed.
            with timed(self._seconds, "setup"):
                if is_cycle:
                    assert solver.hierarchy is not None
                    about, transfers = point.load.linearisation, solver.transfers  # type: ignore[attr-defined]
                    operators = coarse_operators(about, solver.hierarchy, transfers)
                    levels = build_levels(point.grid, settings, solver.hierarchy, operators, transfers, [])
                else:
                    levels = factorised_level(point.grid, solver.analysis)
            self.multigrid = Multigrid(point.grid, levels, settings, threads)
        return SystemSolver(solver.case, solver.mesh, point.grid, self.multigrid)

    def _corrected(
        self, system: SystemSolver, point: _Point, unknowns: Floats, factor: float, stack: ExitStack
    ) -> tuple[Floats, Correct]:
        """The ``unknowns``, with their residual reduced by the ``factor``."""
        residual, spent = (
            self._null_space.project(point.residual_of(unknowns)),
            dict.fromkeys(("setup", "solve"), 0.0),
        )
        load = _Correction(self._null_space.project(residual), point.load.data, (), factor)
        step, result, correct = system.iterate(load, spent, stack)
        for phase, time in spent.items():
            self._seconds[phase] += time
        if notes := system.notes:
            self.notes = tuple(f"In step {len(self.steps) + 1} of Newton's method: {note}" for note in notes)
        self.multigrid, share = system.multigrid, self._relative(point, unknowns)
        history = tuple(share * each for each in result.residual_history)
        self._solves.append(replace(result, residual_history=history))
        return unknowns + step, correct

    def _relative(self, point: _Point, unknowns: Floats) -> float:
        grid = point.grid
        return relative_residual(grid.operator.system, point.load.rhs, unknowns, grid.residual_weights())

    def _solved(self, system: SystemSolver, point: _Point, stack: ExitStack) -> tuple[Floats, Correct]:
        """A load that only the pressure answers may be far larger than the viscous forces, which then set the aim."""
        unknowns, correct = self._corrected(system, point, point.flow.unknowns, _FORCING, stack)
        operator = point.grid.operator
        matrix = SharedMatrix(operator.matrix, operator.border) if operator.border else operator.matrix
        while self._solves[-1].status == "converged":
            aim = max(10 * _FORCING * point.norm(matrix @ unknowns[: matrix.shape[0]]), point.floor(unknowns))
            if (left := point.norm(point.residual_of(unknowns))) <= aim:
                break
            unknowns, correct = self._corrected(system, point, unknowns, _FORCING, stack)
            if point.norm(point.residual_of(unknowns)) > left / 2:
                break
        return unknowns, correct

    def _without_drift(self, point: _Point, flow: Flow, correct: Correct) -> Flow:
        """Of all the solutions of a singular step, the one with the right mean velocity."""
        modes, others = self._null_space.modes, []
        for row in np.flatnonzero(modes.indices[modes.indptr[:-1]] < point.grid.operator.matrix.shape[0]):
            mode = modes[[row]].toarray()[0] * (norm(flow.unknowns) or 1.0)
            image = point.grid.operator.system.multiply(mode, np.empty_like(mode), -1.0)
            with timed(self._seconds, "solve"):
                found = correct(image, _FORCING)
            if found is None:
                raise CoarsestFailure("The flow's mean velocity could not be set.")
            self._solves.insert(-1, Result("converged", iterations=found.work.iterations or None))
            others.append(self._flow(point.grid, point.load, flow.unknowns + mode + found.step))
        here = self._drift(flow.cells)
        slopes = np.column_stack([self._drift(other.cells) - here for other in others])
        steps = [other.unknowns - flow.unknowns for other in others]
        return self._flow(point.grid, point.load, flow.unknowns - np.linalg.solve(slopes, here) @ steps)

    def _after_newton(self, point: _Point, full: Flow) -> tuple[_Point, float]:
        """The point after a Newton step, and the share of the step that leads to it."""
        length, trial = 1.0, self._point(full, True)
        while not trial.size <= max((1 - length / 10) * point.size, trial.floor(trial.flow.unknowns)):
            # Along the step, the residual is about (1 - t) r + t² q.
            curvature = (trial.residual - (1 - length) * point.residual) / length**2
            lengths = length * np.linspace(0.05, 0.8, 16)
            sizes = [point.norm((1 - t) * point.residual + t**2 * curvature) for t in lengths]
            del trial
            if (length := float(lengths[np.argmin(sizes)])) < _SHORTEST:
                return self._point(point.flow, False), 0.0
            trial = self._point(point.flow.towards(full, length), True)
        return trial, length

    def _is_last(self, point: _Point) -> bool:
        """Whether the latest step leaves no error of its linearisation. The first has no such measure."""
        if len(self.steps) < 2:
            return False
        before, change = self.steps[-2].change, self.steps[-1].change
        is_small = change <= _LAST_CHANGE * (1.0 if point.is_newton else math.sqrt(before))
        # A large pressure can put the residual at round-off long before the steps stop shrinking.
        is_noise = point.is_newton and change > before / 2 and point.size <= point.floor(point.flow.unknowns)
        return is_small or (is_noise and anywhere(self._level.n_free))

    def _picard_has_stalled(self) -> bool:
        latest = self.steps[-_PATIENCE:]
        is_run = len(latest) == _PATIENCE and not any(step.is_newton for step in latest)
        return is_run and latest[-1].change > 0.7 * latest[0].change

    def result(self) -> Result:
        stokes, load, near = self._solver.stokes, self._load, _NEAR
        point = _Point(self._flow(stokes, load, np.zeros_like(load.rhs)), stokes, load, False)
        while True:
            with ExitStack() as stack:  # A peer stays set up until the answer is checked.
                system, first = self._system(point), len(self._solves)
                unknowns, correct = self._solved(system, point, stack)
                counts = [each.iterations for each in self._solves[first:] if each.iterations is not None]
                is_solved = self._solves[-1].status == "converged"
                flow = self._flow(point.grid, point.load, unknowns) if is_solved else point.flow
                if is_solved and self._drift:
                    flow = self._without_drift(point, flow, system._guarded(correct))
                change = _change(point.flow, flow)
                self.steps.append(Step(point.is_newton, sum(counts) if counts else None, change))
                if is_solved and self._is_last(point):
                    return self._finished(system, point, flow.unknowns, correct, stack)
                if not is_solved or len(self.steps) == MOST_STEPS or not math.isfinite(change):
                    return self._failed(point)
            del system, correct
            if point.is_newton:
                point, length = self._after_newton(point, flow)
                self.steps[-1], near = self.steps[-1]._replace(length=length), near if length else near / 2
            else:
                point = self._point(flow, change <= near or self._picard_has_stalled())

    def _totals(self) -> Result:
        counts, work = (
            [value for each in self._solves if (value := getattr(each, name)) is not None]
            for name in ("iterations", "work_units")
        )
        later = [value for each in self._solves for value in each.residual_history[1:]]
        return replace(
            self._solves[-1],
            iterations=sum(counts) if counts else None,
            work_units=sum(work) if work else None,
            residual_history=(1.0, *later) if later else (),
        )

    def _finished(
        self, system: SystemSolver, point: _Point, unknowns: Floats, correct: Correct, stack: ExitStack
    ) -> Result:
        """The last system is solved to the case's own tolerance, and its answer is checked as any other."""
        grid, tolerance = point.grid, system._tolerance(point.load)
        if (residual := self._relative(point, unknowns)) > tolerance.rtol:
            factor = min(tolerance.rtol / residual / 2, 0.1)
            unknowns, correct = self._corrected(system, point, unknowns, factor, stack)
            residual = self._relative(point, unknowns)
        tolerance = tolerance._replace(weights=grid.residual_weights())
        reason = accepted(grid.operator.system, point.load.rhs, unknowns, residual, tolerance)
        status = "not_converged" if reason is None else "converged"
        reason = (
            f"The residual of Newton's last step stalled at {residual:.1e}." if reason is None else reason
        )
        # The check takes a solver that needed few iterations to have no slow modes, so it is told one step's count.
        totals = replace(self._totals(), status=status, reason=reason, residual=residual)
        one = replace(totals, iterations=totals.iterations and 2 * (self.steps[-1].iterations or 0))
        checked = system._with_outputs(one, point.load, unknowns, self._values, self._seconds, correct)
        left = float(f"{min(self.steps[-1].change ** 2, 1.0):.1e}")
        if checked.solver_error is not None and left > max(checked.solver_error, ACCURACY):
            reason = f"{checked.reason} Round-off ended Newton's method with an error of about {left:.0e}."
            checked = replace(checked, solver_error=left, reason=reason.strip())
        return replace(checked, iterations=totals.iterations)

    def _failed(self, point: _Point) -> Result:
        """It has no solution and no outputs, since the last iterate need not be near any."""
        last, count = self._solves[-1], len(self.steps)
        reynolds, in_cell = self._equation.reynolds_numbers(self._level, point.flow)
        numbers = f"The Reynolds number is about {reynolds:.2g}, and up to {in_cell:.2g} in one cell."
        if last.status != "converged":
            reason = f"The linear solve of Newton's step {count} failed. {last.reason}"
            if count > 1:
                reason += f" {numbers}" + ' Try solver = "direct".' * (self._solver.case.solver != "direct")
        else:
            reason = (
                f"Newton's method did not converge: step {count} still changed the velocity by "
                f"{self.steps[-1].change:.0e} of its size. {numbers} There may be no steady flow near, or the mesh "
                "may be too coarse for it, or fluid may be entering through an open boundary."
            )
        status = "failed" if last.status == "failed" else "not_converged"
        residual = self._relative(point, point.flow.unknowns)
        return replace(self._totals(), status=status, reason=reason, residual=residual)
