"""A case whose operators are built: it solves any number of loads, and reports on each."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hhobench.discretisation.assembly import Operator
from hhobench.equations.diffusion.solution import Solution
from hhobench.equations.diffusion.system import Load, problem_on
from hhobench.errors import NotApplicable
from hhobench.geometry.level import Level
from hhobench.linalg.amg.levels import AlgebraicLevels
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.exact_solvers import CoarsestFailure
from hhobench.linalg.krylov import Preconditioner, iterate
from hhobench.mesh.mesh import Mesh
from hhobench.multigrid.auxiliary.levels import cell_groups
from hhobench.multigrid.hierarchy import Hierarchy
from hhobench.multigrid.survey import Survey
from hhobench.multigrid.transfer import Transfer, prolongation_factors
from hhobench.parameters import Case
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.clock import timed
from hhobench.runtime.threads import thread_count
from hhobench.solvers.multigrid import (
    LARGEST_ALGEBRAIC_DIRECT,
    build_auxiliary_preconditioner,
    build_preconditioner,
)
from hhobench.solvers.peer_solve import solve_by_peer
from hhobench.solvers.presets import Settings, agglomeration_of
from hhobench.solvers.result import PHASES, Result
from hhobench.solvers.theory import measure_theory

DATA = ("solution", "source", "dirichlet", "neumann")


def data_of(case: Case) -> dict[str, Any]:
    """The parameters that decide the right-hand side."""
    return {name: getattr(case, name) for name in DATA}


@dataclass(frozen=True, eq=False)
class Parts:
    mesh: Mesh
    finest: Level
    survey: Survey
    load: Load
    operators: list[Operator]
    transfers: list[Transfer]
    hierarchy: Hierarchy | None
    auxiliary: list[AlgebraicLevels]  # of the cell space and then the vertex space, as far as they are used


def _level_count(settings: Settings, parts: Parts) -> int:
    """How many algebraic levels there can be is known only once they are built."""
    if not parts.auxiliary:
        return settings.levels or 1
    sizes = [parts.operators[0].matrix.shape[0], *(matrix.n_rows for matrix in parts.auxiliary[0].matrices)]
    if (settings.levels or 0) > len(sizes):
        raise NotApplicable(
            f"levels = {settings.levels} is more than this problem allows: it has {len(sizes)}, "
            f"of {', '.join(map(str, sizes))} unknowns."
        )
    return settings.levels or len(sizes)


class Prepared:
    def __init__(self, case: Case, settings: Settings, parts: Parts, seconds: dict[str, float]) -> None:
        self.n_levels = _level_count(settings, parts)
        self.case, self.settings, self.parts = case, replace(settings, levels=self.n_levels), parts
        self.seconds = dict.fromkeys(PHASES, 0.0) | seconds
        whole = parts.hierarchy or Hierarchy()
        self.levels = whole.levels(parts.finest)
        self.hierarchy = replace(whole, coarse=(), parents=whole.parents[: self.n_levels - 1])
        # Of each level that is used. Below an auxiliary space, these are the cell space's.
        self.matrices = [operator.matrix for operator in parts.operators[: self.n_levels]]
        self.cells = [level.n_cells for level in self.levels[: self.n_levels]]
        if parts.auxiliary:
            self.matrices += parts.auxiliary[0].matrices[: self.n_levels - 1]
            self.cells += [min(matrix.n_rows, self.cells[0]) for matrix in self.matrices[1:]]
        self.preconditioner: Preconditioner | None = None
        if case.solver == "multigrid":
            with timed(self.seconds, "setup"):
                self.preconditioner = self._build_cycle()

    def _build_cycle(self) -> Preconditioner:
        parts = self.parts
        if not parts.auxiliary:
            return build_preconditioner(self.levels, parts.operators, parts.transfers, self.settings)
        cells, vertices = parts.auxiliary[0], parts.auxiliary[1] if len(parts.auxiliary) > 1 else None
        return build_auxiliary_preconditioner(
            parts.finest, parts.operators[0], parts.survey.conductances, cells, vertices, self.settings
        )

    def prolongation_factors(self, index: int) -> tuple[BlockMatrix, ...]:
        """From the level of this index, counting from 0, to the one above."""
        parts = self.parts
        if parts.auxiliary:
            return (parts.auxiliary[0].prolongations[index - 1],)
        return prolongation_factors(
            parts.transfers[index - 1], parts.operators[index], self.settings.prolongation
        )

    def agglomerates(self) -> Callable[[], list[Indices]]:
        """A function that labels the cells of the mesh on each coarse level. It does not keep the solver alive."""
        if not self.parts.auxiliary:
            return partial(self.hierarchy.agglomerates, self.parts.finest)
        return partial(
            cell_groups, self.parts.finest, self.parts.auxiliary[0].prolongations[1 : self.n_levels - 1]
        )

    def _coarse_solver(self) -> str:
        if not self.parts.auxiliary:
            return "direct" if len(self.parts.operators) == self.n_levels else "multigrid"
        if self.matrices[-1].n_rows <= LARGEST_ALGEBRAIC_DIRECT:
            return "direct"
        return "multigrid" if self.n_levels <= len(self.parts.auxiliary[0].matrices) else "smoother"

    def solve_system(self, rhs: Floats, seconds: dict[str, float]) -> tuple[Floats | None, Result]:
        """The unknowns, and a result that says how they were reached. Adds to ``seconds``."""
        case, operator = self.case, self.parts.operators[0]
        if self.preconditioner is None:
            return solve_by_peer(case, self.parts.finest, operator, rhs, seconds)
        try:
            with timed(seconds, "solve"):
                found = iterate(
                    self.settings.krylov,
                    operator.matrix,
                    self.preconditioner,
                    rhs,
                    case.rtol,
                    case.max_iterations,
                )
        except CoarsestFailure as failure:
            return None, Result("failed", str(failure))
        at_vertices = [matrix for levels in self.parts.auxiliary[1:] for matrix in levels.matrices]
        entries = [matrix.entries for matrix in (*self.matrices, *at_vertices)]
        return found.solution, Result(
            status=found.status,
            reason=found.reason,
            iterations=len(found.history) - 1,
            residual=found.residual,
            residual_history=found.history,
            work_units=found.entries / max(entries[0], 1),
            operator_complexity=sum(entries) / entries[0] if entries[0] else 1.0,
            coarse_solver=self._coarse_solver(),
        )

    def solve(self, load: Load | None = None, data: dict[str, Any] | None = None, **spent: float) -> Result:
        """Solve the case's own load, or another with the ``data`` that it came from and the time it took."""
        parts, seconds = self.parts, self.seconds | spent
        load = load or parts.load
        unknowns, result = self.solve_system(load.rhs, seconds)
        solution = None
        errors: dict[str, Any] = {}
        if unknowns is not None and np.isfinite(unknowns).all():
            solution = Solution(
                parts.mesh, parts.finest, parts.operators[0], load.data, unknowns, self.agglomerates()
            )
            problem = problem_on(parts.mesh, parts.finest, data_of(self.case) if data is None else data)
            if problem.has_solution:
                with timed(seconds, "recover"):
                    errors = solution._errors(problem)
        diagnostics = {}
        if self.case.diagnostics and self.preconditioner and unknowns is not None:
            diagnostics = measure_theory(
                self.levels, parts.operators, parts.transfers, self.settings, self.preconditioner
            )
        return replace(
            result,
            cells=tuple(self.cells),
            dofs=tuple(matrix.shape[0] for matrix in self.matrices),
            h=float(parts.finest.diameters.max()),
            seconds=seconds,
            threads=thread_count(),
            settings=self._reported_settings(),
            notes=parts.mesh.repairs + self.hierarchy.notes + load.notes + result.notes,
            diagnostics=diagnostics,
            solution=solution,
            **errors,
        )

    def _reported_settings(self) -> dict[str, Any]:
        settings = {name: value for name, value in asdict(self.settings).items() if value is not None}
        if self.case.solver != "multigrid":
            return {
                name: settings[name] for name in ("stabilisation", "face_space", "tau") if name in settings
            }
        agglomeration = "algebraic" if self.settings.algebraic else agglomeration_of(self.case)
        return settings | {"agglomeration": agglomeration if isinstance(agglomeration, str) else "labels"}
