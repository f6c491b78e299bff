"""A case whose operators are built: it solves any number of loads, and reports on each."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hhobench.discretisation.assembly import Operator
from hhobench.discretisation.geometry.level import Level
from hhobench.discretisation.solution import Solution
from hhobench.discretisation.system import Load, problem_on
from hhobench.mesh.mesh import Mesh
from hhobench.multigrid.coarsest import CoarsestFailure
from hhobench.multigrid.hierarchy import Hierarchy
from hhobench.multigrid.krylov import Preconditioner, iterate
from hhobench.multigrid.transfer import Transfer
from hhobench.parameters import Case
from hhobench.runtime.arrays import Floats
from hhobench.runtime.clock import timed
from hhobench.runtime.threads import thread_count
from hhobench.solvers.multigrid import build_preconditioner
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
    load: Load
    operators: list[Operator]
    transfers: list[Transfer]
    hierarchy: Hierarchy | None


class Prepared:
    def __init__(self, case: Case, settings: Settings, parts: Parts, seconds: dict[str, float]) -> None:
        self.case, self.settings, self.parts = case, settings, parts
        self.seconds = dict.fromkeys(PHASES, 0.0) | seconds
        whole = parts.hierarchy or Hierarchy()
        self.levels = whole.levels(parts.finest)
        self.hierarchy = replace(whole, coarse=(), parents=whole.parents[: settings.levels - 1])
        self.preconditioner: Preconditioner | None = None
        if case.solver == "multigrid":
            with timed(self.seconds, "setup"):
                self.preconditioner = build_preconditioner(
                    self.levels, parts.operators, parts.transfers, settings
                )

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
        entries = [operator.matrix.entries for operator in self.parts.operators[: self.settings.levels]]
        return found.solution, Result(
            status=found.status,
            reason=found.reason,
            iterations=len(found.history) - 1,
            residual=found.residual,
            residual_history=found.history,
            work_units=found.entries / max(entries[0], 1),
            operator_complexity=sum(entries) / entries[0] if entries[0] else 1.0,
            coarse_solver="direct" if len(self.parts.operators) == self.settings.levels else "multigrid",
        )

    def solve(self, load: Load | None = None, data: dict[str, Any] | None = None, **spent: float) -> Result:
        """Solve the case's own load, or another with the ``data`` that it came from and the time it took."""
        parts, seconds = self.parts, self.seconds | spent
        load = load or parts.load
        unknowns, result = self.solve_system(load.rhs, seconds)
        solution = None
        errors: dict[str, Any] = {}
        if unknowns is not None and np.isfinite(unknowns).all():
            agglomerates = partial(self.hierarchy.agglomerates, parts.finest)
            solution = Solution(
                parts.mesh, parts.finest, parts.operators[0], load.data, unknowns, agglomerates
            )
            problem = problem_on(parts.mesh, parts.finest, data_of(self.case) if data is None else data)
            if problem.has_solution:
                with timed(seconds, "recover"):
                    errors = solution._errors(problem)
        used, diagnostics = self.settings.levels, {}
        if self.case.diagnostics and self.preconditioner and unknowns is not None:
            diagnostics = measure_theory(
                self.levels, parts.operators, parts.transfers, self.settings, self.preconditioner
            )
        return replace(
            result,
            cells=tuple(level.n_cells for level in self.levels[:used]),
            dofs=tuple(operator.matrix.shape[0] for operator in parts.operators[:used]),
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
        agglomeration = agglomeration_of(self.case)
        return settings | {"agglomeration": agglomeration if isinstance(agglomeration, str) else "labels"}
