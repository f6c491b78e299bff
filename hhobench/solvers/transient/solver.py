"""A case in time whose operators are built. It marches from the initial value to the end."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from hhobench.discretisation.assembly import Load
from hhobench.equations.transient.assembly import StageMaps
from hhobench.equations.transient.capacity import as_form
from hhobench.equations.transient.data import Loads, TimeData
from hhobench.equations.transient.solution import Snapshot, Trajectory, conductivity_of
from hhobench.errors import InputError
from hhobench.linalg.stopping import Tolerance, is_near_floor, relative_residual
from hhobench.linalg.vectors import magnitude
from hhobench.parameters import DEFAULT_RTOL, EXPRESSION_PARAMETERS, HIGHEST_FLOOR, Case, values_of
from hhobench.problem.expressions.names import Names, name_in_expressions, words_in
from hhobench.runtime.arrays import Floats
from hhobench.runtime.clock import now, paused, timed
from hhobench.runtime.memory import machine_memory, memory_limit
from hhobench.runtime.ranks import least, total
from hhobench.solvers.peer_solve import _PINNED, _version, prepared_peer
from hhobench.solvers.peers import PEERS
from hhobench.solvers.problem_steps import bound
from hhobench.solvers.result import Result
from hhobench.solvers.solver import Solver
from hhobench.solvers.system_solver import SystemSolver
from hhobench.solvers.time_cases import (
    OF_TIME,
    at_time,
    coefficients_of,
    has_time,
    places_of,
    shift_of,
    time_at,
    varies_in_time,
)
from hhobench.solvers.time_schemes import SCHEMES
from hhobench.solvers.transient.checkpoints import Checkpoints, Saved
from hhobench.solvers.transient.history import Recorder
from hhobench.solvers.transient.stages import Solved, StageFailure, StageSolver
from hhobench.solvers.transient.stepping import March, take_step

_KEPT_BYTES, _KEPT_SHARE = 1e9, 0.1  # the most that the solutions at earlier times take, and of the memory
_FOR_ERRORS = 1e-12  # the tolerance to which the stages go on, if errors are measured


class TransientSolver(Solver):
    """Its matrix is that of a stage: the steady one, plus the capacity over γ Δt."""

    _system: SystemSolver
    _observer: Callable[[Snapshot], None] | None = None  # takes each time's solution, which is then not kept

    def __init__(self, *arguments: Any, steady: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._steady = steady

    def rhs(self) -> Floats:
        raise InputError("A problem with an end_time has no one right-hand side: each step has its own.")

    @property
    def _data_names(self) -> tuple[str, ...]:
        return (*super()._data_names, "initial")

    def _names(self, case: Case) -> Names:
        return super()._names(at_time(case))

    def _values_at(self, case: Case, time: float) -> dict[str, Any]:
        case, names = at_time(case, time), (*self._steady.matrix_parameters, *self._data_names, *OF_TIME)
        return bound(values_of(case, names), super()._names(case))

    def _new_load(self, case: Case, data: dict[str, Any], seconds: dict[str, float]) -> Load:
        self._check_same_places(case)
        old, new = (
            {name.lower(): value for name, value in {**(each.constants or {}), **(each.fields or {})}.items()}
            for each in (self._case, case)
        )
        used = words_in([coefficients_of(case), places_of(case).get("robin")])
        for name in sorted({*old, *new} if case.has_form else used):
            if not np.array_equal(old.get(name, ()), new.get(name, ())):
                raise InputError(f"This change of {name} changes the matrix: call setup again.")
        before, after = (
            (coefficients_of(each)["robin"], [*(each.robin or ())]) for each in (self._case, case)
        )
        if before != after:
            raise InputError("This change of robin changes the matrix: call setup again.")
        return self._load

    def _linear_solver(
        self, stack: ExitStack, seconds: dict[str, float]
    ) -> Callable[[Floats, float], Solved]:
        case, iteration, matrix = self._case, self._system._iteration, self._finest.operator.system
        null_space = self._system._null_space

        def by_cycle(residual: Floats, factor: float) -> Solved:
            assert iteration is not None
            before = iteration.factorising_seconds
            with timed(seconds, "solve"):
                found = iteration.iterate(residual, Tolerance(factor, HIGHEST_FLOOR), case.max_iterations)
            seconds["solve"] -= iteration.factorising_seconds - before
            seconds["setup"] += iteration.factorising_seconds - before
            failure = "" if found.status == "converged" else found.reason
            return Solved(found.solution, found.iterations, failure, found.work_units)

        @cache
        def peer() -> Any:
            ones, tolerance = np.ones(matrix.shape[0]), Tolerance(case.rtol or DEFAULT_RTOL, HIGHEST_FLOOR)
            return stack.enter_context(prepared_peer(case, self._mesh, self._finest, ones, tolerance))[1]

        def by_peer(residual: Floats, factor: float) -> Solved:
            is_first, scale = not peer.cache_info().currsize, magnitude(residual) or 1.0
            answer = peer()(residual / scale, factor / (_PINNED if null_space.is_singular else 1))
            seconds["setup"] += answer.setup_seconds * (is_first or case.solver not in PEERS)
            seconds["solve"] += answer.solve_seconds
            step = scale * np.array(answer.solution, np.float64).ravel()
            left = relative_residual(matrix, residual, step)
            failure = "" if left <= 2 * factor else f"{case.solver} stopped at a true residual of {left:.1e}."
            return Solved(step, answer.iterations, failure)

        def solve(residual: Floats, factor: float) -> Solved:
            residual = (
                null_space.project(null_space.project(residual)) if null_space.is_singular else residual
            )
            found = (by_cycle if iteration else by_peer)(residual, factor)
            # What round-off in the matrix leaves, a further round removes.
            if found.failure and is_near_floor(
                matrix, residual, found.step, relative_residual(matrix, residual, found.step)
            ):
                return found._replace(failure="")
            return found

        return solve

    def _answer(self, case: Case, load: Load, values: dict[str, Any], seconds: dict[str, float]) -> Result:
        with ExitStack() as stack:
            result = _Run(self, case, self._linear_solver(stack, seconds), seconds).result()
        if (multigrid := self._system.multigrid) is None:
            return replace(result, solver_version=_version(case.solver), work_units=None)
        assert self._system._iteration is not None
        return replace(
            result,
            operator_complexity=multigrid.operator_complexity,
            coarse_solver=multigrid._levels.coarse_solver,
            notes=result.notes + self._system._iteration.notes,
        )


class _Run:
    """One march of a `TransientSolver`. All its time but that of the data and the linear solves counts as recover."""

    def __init__(
        self,
        solver: TransientSolver,
        case: Case,
        solve: Callable[[Floats, float], Solved],
        seconds: dict[str, float],
    ) -> None:
        self._solver, self._case, self._seconds = solver, case, seconds
        mesh, (level, _, operator, _), maps = solver._mesh, solver._finest, solver._load
        assert isinstance(maps, StageMaps) and case.time_steps is not None and case.end_time is not None
        self._maps, self._count, self._shift = maps, case.time_steps, shift_of(case)
        self._equation, values = as_form(solver._steady, mesh), solver._values_at(case, case.end_time)
        with timed(seconds, "assemble"):
            self._data = TimeData(self._equation, level, operator, maps.bases, values)
            self._is_known, rtol = self._data.is_known, case.rtol or DEFAULT_RTOL
            final = _FOR_ERRORS if self._is_known and case.rtol is None else rtol
            self._stages = StageSolver(level, operator, solve, rtol, final)
            self._recorder = Recorder(mesh, level, maps, self._shift, self._stages.boundary, case.quantities)
            self._constant_loads = None if varies_in_time(case) else self._data.loads(values, has_time(case))
        conductivity, degree = (
            conductivity_of(mesh, level, solver._steady, values),
            operator.scheme.degree + 1,
        )
        self._trajectory = Trajectory(
            mesh, level, degree, self._stages.n_free, maps.unknowns, maps.potential, maps.bases, conductivity
        )
        size = total(maps.absorbed.nbytes + maps.carried.nbytes)
        room = max(
            int(min(_KEPT_BYTES, least(_KEPT_SHARE * (memory_limit() or machine_memory()))) // size), 1
        )
        self._checkpoints = Checkpoints.if_kept()
        self._keeps_times = not (self._checkpoints or solver._observer)  # A sweep keeps no solution.
        self._stride = math.ceil(self._count / room) if self._keeps_times else self._count

    def _loads(self, steps: float) -> Loads:
        if self._constant_loads is not None:
            return self._constant_loads
        time = time_at(self._case, steps)
        try:
            with timed(self._seconds, "assemble"):
                return self._data.loads(self._solver._values_at(self._case, time), True)
        except InputError as error:
            error.args = (f"At t = {time:g}: {error}",)
            raise

    def _snapshot(self, march: March) -> Snapshot:
        own, multigrid = march.state[: -self._recorder.n_rates], self._solver._system.multigrid
        state = own.reshape(self._maps.absorbed.shape), march.faces if march.steps else None
        agglomerates = multigrid._levels.agglomerates if multigrid else list
        return Snapshot(self._trajectory, time_at(self._case, march.steps), state, agglomerates)

    def _record(self, march: March, iterations: int | None, rates: Floats) -> None:
        solution = self._snapshot(march)
        march.rows.append(self._recorder.row(solution, iterations, rates, march.state[-len(rates) :]))
        if march.steps % self._stride == 0:
            self._trajectory.kept[solution.time] = solution._state
        if self._solver._observer:
            with paused():
                self._solver._observer(solution)

    def _start(self) -> March:
        with timed(self._seconds, "assemble"):
            values = self._solver._values_at(self._case, 0.0)
            own, faces = self._data.initial(values, self._maps.unknowns.own_constant)
        state = np.append(own, np.zeros(self._recorder.n_rates))
        self._record(march := March(0, state, faces, state), None, np.full(self._recorder.n_rates, np.nan))
        return march

    def _march(self) -> tuple[March, str]:
        """As far as it gets, and why it got no further."""
        seconds, checkpoints, scheme = self._seconds, self._checkpoints, SCHEMES[self._case.time_scheme]
        if saved := checkpoints and checkpoints.latest():
            march, self._stages.progress = saved.march, saved.progress
            seconds.update(saved.seconds)
            resumed = f"The case resumed from its checkpoint after step {march.steps} of {self._count}."
            self._data.notes |= dict.fromkeys([*saved.notes, resumed])
        else:
            march = self._start()
        try:
            while march.steps < self._count:
                start, before = now(), sum(seconds.values())
                found = take_step(
                    march,
                    scheme,
                    self._shift,
                    lambda at: self._loads(march.steps + at),
                    self._stages,
                    self._recorder,
                )
                self._record(march, *found)
                seconds["recover"] += max(now() - start - (sum(seconds.values()) - before), 0.0)
                if checkpoints and march.steps < self._count and checkpoints.is_due():
                    checkpoints.save(Saved(march, self._stages.progress, seconds, list(self._data.notes)))
        except StageFailure as failure:
            return march, f"In step {march.steps + 1} of {self._count}: {failure}"
        return march, ""

    def _errors(self, solution: Snapshot) -> dict[str, Any]:
        level, _, operator, _ = self._solver._finest
        values = self._solver._values_at(self._case, solution.time)
        errors = self._equation.errors(
            level, operator, self._data.without_source(values), solution._for_errors()
        )
        volume, size = (
            total(float(level.volumes.sum())),
            math.sqrt(total(float((solution._state[0] ** 2).sum()))),
        )
        if errors["error_l2"] < 1e-14 * size * self._count**0.5:
            errors["errors_limited_by"] = "round-off"
        elif (
            errors["error_l2"]
            < (self._case.rtol or _FOR_ERRORS) * self._stages.progress.largest_change * volume**0.5
        ):
            errors["errors_limited_by"] = "solver"
        return errors

    def result(self) -> Result:
        march, reason = self._march()
        if self._checkpoints:
            self._checkpoints.clear()
        solution, progress = self._snapshot(march), self._stages.progress
        self._trajectory.kept[solution.time] = solution._state
        with timed(self._seconds, "recover"):
            history = self._recorder.history(march.rows, solution)
            outputs = self._errors(solution) if self._is_known and not reason else {}
        if not reason:  # What stands for the end must not be from an earlier time.
            for name in ("boundary_flux", "quantities"):
                outputs[name] = {key: values[-1] for key, values in history[name].items()}
        iterations = max((each for each in history["iterations"] if each is not None), default=None)
        if iterations is None and self._solver._system.multigrid and not reason:
            iterations = 0
        notes = (*self._data.notes, *outputs.pop("notes", ()))
        if self._stride > 1 and self._keeps_times:
            notes += (
                f"To save memory, the solution keeps only one step in {self._stride}. The history has all.",
            )
        if "t" in words_in(values_of(self._case, EXPRESSION_PARAMETERS)):
            if not has_time(self._case):
                notes += ("In expressions t is the constant or field that was given, and not the time.",)
            elif "t" in map(name_in_expressions, self._solver._mesh.cell_arrays):
                notes += ("In expressions t is the time, and not the mesh file's array of that name.",)
        return Result(
            "not_converged" if reason else "converged",
            reason,
            iterations,
            progress.residual,
            work_units=progress.work_units,
            notes=notes,
            solution=None if reason else solution,
            extra_iterations=None if iterations is None else progress.extra_iterations,
            history=history,
            **outputs,
        )
