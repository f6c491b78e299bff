"""Solving the finest system by a cycle or a peer, and checking the answer."""

import math
from collections.abc import MutableMapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from hhobench.discretisation.assembly import Load
from hhobench.discretisation.compensated import Unknowns
from hhobench.linalg.exact_solvers import CoarsestFailure
from hhobench.linalg.stopping import (
    Tolerance,
    floor_reason,
    is_near_floor,
    relative_residual,
)
from hhobench.linalg.vectors import magnitude
from hhobench.mesh.mesh import Mesh
from hhobench.multigrid.api import Multigrid, build
from hhobench.multigrid.interface import Grid
from hhobench.parameters import DEFAULT_RTOL, HIGHEST_FLOOR, Case
from hhobench.runtime.arrays import Floats
from hhobench.runtime.clock import now, timed
from hhobench.runtime.ranks import anywhere, everywhere
from hhobench.runtime.threads import thread_count
from hhobench.solvers.accuracy import (
    Checked,
    against_reference,
    as_checked,
    check,
    reference_answer,
    with_verdict,
)
from hhobench.solvers.fallback import Fallback
from hhobench.solvers.measured import Correct, Correction, DiscreteProblem, Measured, Work, watched_cells
from hhobench.solvers.peer_solve import correction_by_peer, prepared_peer, solve_by_peer
from hhobench.solvers.peers import PEERS
from hhobench.solvers.result import Result

_QUICK = 15  # iterations
_DEFAULT_TOLERANCE = Tolerance(DEFAULT_RTOL, HIGHEST_FLOOR)


class SystemSolver:
    """Of the ``case``, it reads the solver and its limits. With a ``multigrid``, that is the solver."""

    def __init__(self, case: Case, mesh: Mesh, finest: Grid, multigrid: Multigrid | None) -> None:
        self._case, self._mesh, self._grid = case, mesh, finest
        leaves_cycle_open = case.cycle is None and case.krylov is None
        self._iteration = (
            Fallback(multigrid, case.leaves_method_open, leaves_cycle_open) if multigrid else None
        )
        # A sweep sets this, so that its cases on one system share a reference.
        self.references: MutableMapping[Load, Checked | None] | None = None
        # Where the iteration starts, if not from zero. That is only for a solve whose count is not reported.
        self.guess: Floats | None = None

    @property
    def multigrid(self) -> Multigrid | None:
        """The one that was given, or the factorisation that has taken its place."""
        return self._iteration.multigrid if self._iteration else None

    def solve(self, load: Load, values: dict[str, Any], seconds: dict[str, float]) -> Result:
        """``values`` has the equation's parameters. Adds to ``seconds``."""
        with ExitStack() as stack:  # A peer stays set up until the answer is checked.
            unknowns, result, correct = self.iterate(load, seconds, stack)
            if everywhere(np.isfinite(unknowns)):
                result = self._with_outputs(result, load, unknowns, values, seconds, correct)
        return replace(result, notes=result.notes + self.notes)

    @property
    def notes(self) -> tuple[str, ...]:
        """On any change of method."""
        return self._iteration.notes if self._iteration else ()

    def iterate(
        self, load: Load, seconds: dict[str, float], stack: ExitStack
    ) -> tuple[Floats, Result, Correct]:
        """The first half of `solve`, without the check and the outputs."""
        if self._iteration:
            return self._by_cycle(self._iteration, load, seconds)
        return self._by_peer(load, seconds, stack)

    @cached_property
    def _null_space(self) -> Any:
        level, equation, operator, _ = self._grid
        return self.multigrid._null_space if self.multigrid else equation.null_space(level, operator)

    def _tolerance(self, load: Load) -> Tolerance:
        return load.tolerance(Tolerance(self._case.rtol) if self._case.rtol else _DEFAULT_TOLERANCE)

    def _by_peer(
        self, load: Load, seconds: dict[str, float], stack: ExitStack
    ) -> tuple[Floats, Result, Correct]:
        """The unknowns, a result that says how they were reached, and the way to correct them."""
        case, rhs, tolerance = self._case, load.rhs, self._tolerance(load)
        peer = stack.enter_context(prepared_peer(case, self._mesh, self._grid, rhs, tolerance))
        unknowns, result = solve_by_peer(case, self._grid, peer, rhs, tolerance, seconds)
        if case.solver in PEERS:
            return unknowns, result, partial(correction_by_peer, peer[1])
        # A user's solver may log or keep what it is given, so it is called only for the case's own system.
        return unknowns, result, self._default_correction

    def _by_cycle(
        self, iteration: Fallback, load: Load, seconds: dict[str, float]
    ) -> tuple[Floats, Result, Correct]:
        before = iteration.factorising_seconds
        with timed(seconds, "solve"):
            found = iteration.iterate(load.rhs, self._tolerance(load), self._case.max_iterations, self.guess)
        seconds["solve"] -= iteration.factorising_seconds - before
        seconds["setup"] = seconds.get("setup", 0.0) + iteration.factorising_seconds - before
        multigrid, correct = iteration.multigrid, partial(self._correction, iteration)
        if not found.residual_history:
            return found.solution, Result(found.status, found.reason), correct
        result = Result(
            **{name: value for name, value in vars(found).items() if name != "solution"},
            operator_complexity=multigrid.operator_complexity,
            coarse_solver=multigrid._levels.coarse_solver,
        )
        return found.solution, result, correct

    def _correction(self, iteration: Fallback, load: Floats, factor: float) -> Correction | None:
        start, limit = now(), max(self._case.max_iterations, Case.max_iterations)
        found = iteration.iterate(load, Tolerance(factor, math.inf), limit)
        if found.status == "failed":
            return None
        return Correction(found.solution, Work(found.iterations, now() - start), found.status == "converged")

    @cached_property
    def _default_solver(self) -> Fallback | None:
        with suppress(CoarsestFailure):
            return Fallback(build(self, threads=thread_count()), may_switch=True, may_symmetrise=True)
        return None

    def _default_correction(self, load: Floats, factor: float) -> Correction | None:
        return self._correction(self._default_solver, load, factor) if self._default_solver else None

    def _guarded(self, correct: Correct) -> Correct:
        """For any load, and with None for a correction that falls far short."""
        matrix, weights = self._grid.operator.system, self._grid.residual_weights()

        def guarded(load: Floats, factor: float) -> Correction | None:
            # The load may be nearly all null mode, and one pass then leaves a share of it that stalls the solver.
            load = self._null_space.project(self._null_space.project(load))
            if (scale := magnitude(load)) == 0:
                return Correction(np.zeros_like(load))
            if not math.isfinite(scale) or (found := correct(load := load / scale, factor)) is None:
                return None
            if not found.has_converged:
                residual = relative_residual(matrix, load, found.step, weights)
                if not (
                    residual <= factor**0.5 or is_near_floor(matrix, load, found.step, residual, weights)
                ):
                    return None
            return found._replace(step=scale * found.step)

        return guarded

    def _with_outputs(
        self,
        result: Result,
        load: Load,
        unknowns: Floats,
        values: dict[str, Any],
        seconds: dict[str, float],
        correct: Correct,
    ) -> Result:
        """The result with its checked solution, and what is measured on it. Only the first measurement is timed."""
        mesh, (level, equation, operator, _) = self._mesh, self._grid
        weights = self._grid.residual_weights()
        # Past `HIGHEST_FLOOR` a residual at the round-off floor says nothing, but refinement may still succeed.
        in_doubt = result.status == "not_converged" and self._case.rtol is None
        in_doubt = in_doubt and is_near_floor(
            operator.system, load.rhs, unknowns, result.residual or 0.0, weights
        )
        is_checked = in_doubt or (result.status == "converged" and self._case.rtol is None)
        with timed(seconds, "recover"):
            cells = equation.cell_equations(mesh, level, operator, load, values)
            group = watched_cells(mesh, cells, is_checked)
            agglomerates = self.multigrid._levels.agglomerates if self.multigrid else list
            problem = DiscreteProblem(
                mesh, equation, operator, load, values, agglomerates, cells, group, is_checked
            )
            answer = Measured(problem, Unknowns(cells.normalised(unknowns)))
            _ = answer.outputs
        if not is_checked and not (result.residual or 0) <= max(HIGHEST_FLOOR, self._case.rtol or 0):
            checked = as_checked(answer, "solver" if answer.errors else "")
        elif not anywhere(len(unknowns)):
            checked = as_checked(answer, "")
        elif is_checked and self._has_papers_cycle and (reference := self._reference(answer)):
            checked = against_reference(answer, reference)
        else:
            checked = check(answer, self._guarded(correct), (result.iterations or 0) <= _QUICK)
        outputs = dict(checked.outputs)
        outputs["errors_limited_by"] = checked.limit or outputs.get("errors_limited_by", "")
        outputs["notes"] = result.notes + outputs.get("notes", ())
        result = replace(result, solution=checked.solution, **outputs)
        if not is_checked:
            return result
        if in_doubt:
            if checked.error is None or checked.is_stuck or checked.error.is_wrong:
                return result
            result = replace(result, status="converged")
        if in_doubt or checked.unknowns is not answer.unknowns:
            residual = relative_residual(operator.system, load.rhs, checked.unknowns.leading, weights)
            reason = floor_reason(residual) if residual > self._tolerance(load).rtol else ""
            result = replace(result, residual=residual, reason=reason)
        return with_verdict(result, checked, bool(answer.errors) and values.get("solution") is None)

    @property
    def _has_papers_cycle(self) -> bool:
        """Corrections by that would take as long as the solve."""
        settings = self.multigrid.settings if self.multigrid else {}
        chosen = tuple(map(settings.get, ("relaxation", "coarse_space", "krylov")))
        return chosen == ("additive", "polynomial", "fgmres")

    def _reference(self, answer: Measured) -> Checked | None:
        """The default solver's answer, checked. It depends on the system alone. None if that solver fails."""
        load = answer.problem.load
        if self.references is not None and load in self.references:
            return self.references[load]
        found = reference_answer(answer, self._guarded(self._default_correction))
        if self.references is not None:  # A sweep keeps no solution.
            self.references[load] = found and found._replace(solution=None)
        return found
