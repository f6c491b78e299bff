"""A case with ``ranks``, on the processes that a launcher has given, or else on new ones."""

import pickle
import socket
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from hhobench.mesh.load import load_mesh
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.spec import parse_family
from hhobench.parameters import Case
from hhobench.runtime.launch import given_ranks, run_on_ranks
from hhobench.runtime.memory import machine_memory
from hhobench.runtime.ranks import deliver, from_all, is_spread, rank, rank_count, total, using_ranks
from hhobench.runtime.threads import using_threads
from hhobench.solvers.checks import check_case
from hhobench.solvers.estimates import MemoryLimit
from hhobench.solvers.joined import JoinedSolution, agree_on_pictures
from hhobench.solvers.on_ranks import solve_alone, solve_on
from hhobench.solvers.result import Result
from hhobench.solvers.solver import Solver
from hhobench.solvers.spreadable import is_spreadable

_MEMORY_SHARE = 0.25  # of a machine, for all its ranks' copies of the whole solution
_TOO_LARGE = (
    "The whole solution is too large for each rank to hold, so result.solution is the rank's own piece."
)


@dataclass
class _Work:
    case: Case
    threads: int | None
    memory_limit: Any
    write: Callable[[Any, int, int], None] | None
    with_solution: bool

    @cached_property
    def whole(self) -> Mesh:
        return load_mesh(self.case.mesh, self.case.geometry or "curved")

    def _keep(self, _solver: Solver, result: Result) -> None:
        if result.solution is not None and is_spread() and (self.write or self.with_solution):
            agree_on_pictures(result.solution)
        if result.solution is not None and self.write:
            self.write(result.solution, rank(), rank_count())

    def __call__(self, world: Any) -> tuple[Result, Mesh | None]:
        """The result with this rank's piece, and any whole mesh that it has read from a file."""
        options: dict[str, Any] = {"threads": self.threads, "memory_limit": self.memory_limit}
        result = solve_on(world, self.case, whole=lambda: self.whole, keep=self._keep, **options)
        if not self.with_solution:
            return replace(result, solution=None), None
        is_file = not isinstance(self.case.mesh, Mesh) and not parse_family(str(self.case.mesh))
        return result, vars(self).get("whole") if is_file else None


def _joined(case: Case, parts: list[tuple[Result, Mesh | None]]) -> Result:
    (first, mesh), pieces = parts[0], [result.solution for result, _ in parts if result.solution is not None]
    if len(pieces) < 2:
        return first
    whole = partial(load_mesh, mesh or case.mesh, case.geometry or "curved")
    return replace(first, solution=JoinedSolution(pieces, whole))


def _on_given(world: Any, work: _Work) -> Result:
    import cloudpickle

    result, mesh = work(world)
    with using_ranks(world):
        own, host = cloudpickle.dumps((result, mesh)), socket.gethostname()
        needed = 2 * total(len(own)) * from_all(host).count(host)
        if total(int(needed > _MEMORY_SHARE * machine_memory())):
            return replace(result, notes=(*result.notes, _TOO_LARGE))
        parts = deliver(dict.fromkeys(range(rank_count()), own))
    return _joined(work.case, [pickle.loads(part) for part in parts.values()])


def solve_with_ranks(
    case: Case,
    threads: int | None,
    memory_limit: Any,
    write: Callable[[Any, int, int], None] | None = None,
    with_solution: bool = True,
) -> Result:
    """``write(solution, rank, ranks)`` is called with each piece, by the rank that has it."""
    world, asked = given_ranks(), case.ranks
    work = _Work(
        replace(case, ranks=world.Get_size()) if world else case, threads, memory_limit, write, with_solution
    )
    if world:
        result, count = _on_given(world, work), work.case.ranks
        note = f"The launcher gave {count} processes, and they took the place of ranks = {asked}."
        return replace(result, notes=result.notes + (note,) * (count != asked))
    with using_threads(threads):  # Refuse bad input before any process starts.
        work.case, memory = check_case(case), MemoryLimit.of(memory_limit)
    if not is_spreadable(work.case):
        return solve_alone(work.case, threads, memory, work._keep)
    return _joined(work.case, run_on_ranks(case.ranks, work))
