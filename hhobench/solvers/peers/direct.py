"""What the direct peers share."""

from collections.abc import Callable

from hhobench.runtime import clock
from hhobench.runtime.arrays import Floats
from hhobench.solvers.peers.restarts import solve_with_restarts
from hhobench.solvers.peers.system import Answer, LinearSystem


def prefers_nested_dissection(system: LinearSystem) -> bool:
    """Nested dissection takes longer to compute than minimum degree, so it is faster only for large factors."""
    return system.dimension == 3 or len(system.rhs) > (450_000 if system.near_null.ndim == 1 else 50_000)


def factorise_and_solve(system: LinearSystem, factorise: Callable[[], Callable[[Floats], Floats]]) -> Answer:
    """Time the factorisation, then the solve with iterative refinement.

    ``factorise`` returns the function that applies the inverse. Convert the matrix to the library's format before
    this call, so that the conversion is not timed.
    """
    start = clock.now()
    solve = factorise()
    factorised = clock.now()
    solution = solve_with_restarts(system, lambda residual, _reduction: solve(residual))
    return Answer(solution, None, factorised - start, clock.now() - factorised)
