"""`solve` for one answer, and `setup` for the parts and for more right-hand sides."""

from typing import Any

from hhobench.errors import InputError
from hhobench.parameters import make_case
from hhobench.solvers.estimates import MemoryLimit
from hhobench.solvers.result import Result
from hhobench.solvers.setting_up import set_up
from hhobench.solvers.solver import Solver
from hhobench.solvers.steps import measured


def setup(
    mesh: Any, *, threads: int | None = None, memory_limit: str | int | None = None, **parameters: Any
) -> Solver:
    """Build all that `solve` builds before it iterates."""
    if (case := make_case({"mesh": mesh, **parameters})).ranks > 1:
        raise InputError("setup builds a solver in this one process. For more ranks, call solve.", "ranks")
    return set_up(case, threads, MemoryLimit.of(memory_limit))


def solve(
    mesh: Any, *, threads: int | None = None, memory_limit: str | int | None = None, **parameters: Any
) -> Result:
    """Solve one case, on ``threads`` threads (by default, every core).

    ``mesh`` is a family such as ``"voronoi:100"``, a file or a `Mesh`. The keywords are a pipeline's keys.
    A case is refused if it is estimated to need more than ``memory_limit`` (by default, the machine's memory).
    With ``ranks``, that many processes share the solve. Each has ``threads`` (by default, one) and ``memory_limit``.
    """
    if (case := make_case({"mesh": mesh, **parameters})).ranks > 1:
        from hhobench.solvers.launched import solve_with_ranks

        return solve_with_ranks(case, threads, memory_limit)
    solver = set_up(case, threads, MemoryLimit.of(memory_limit))
    return measured(solver.solve(), solver._case.refinements > 0)
