"""The default solver's iteration, which factorises the system if the multigrid is going badly."""

import math
from dataclasses import replace

import numpy as np

from hhobench.linalg.direct.analysis import Analysis
from hhobench.linalg.stopping import Tolerance, is_near_floor
from hhobench.multigrid.api import Multigrid, Outcome
from hhobench.multigrid.cycles import factorised_level
from hhobench.multigrid.factorising import analyse, predicted_bytes, predicted_seconds
from hhobench.parameters import MANY_ITERATIONS
from hhobench.runtime.arrays import Floats
from hhobench.runtime.clock import now
from hhobench.runtime.memory import memory_limit, spare_memory
from hhobench.runtime.ranks import is_spread
from hhobench.runtime.sizes import format_size

_WINDOW = 8  # iterations, over which the rate of convergence is taken
_SECONDS_PER_ENTRY = 0.4e-9  # of a cycle, on the machine of `predicted_seconds`


def _remaining(history: list[float], target: float) -> float:
    """Iterations, at the recent rate. CG's residual rises and falls, so this takes the least so far."""
    least = np.minimum.accumulate(history)
    if least[-1] <= target:
        return 0.0
    gain = math.log(least[-1 - _WINDOW] / least[-1]) / _WINDOW
    return math.log(least[-1] / target) / gain if gain > 0 else math.inf


class Fallback:
    """With ``may_switch``, a factorisation that fits in memory may take the multigrid's place."""

    def __init__(self, multigrid: Multigrid, may_switch: bool) -> None:
        self.multigrid, self._memory_limit = multigrid, memory_limit()
        self._may_switch = may_switch and multigrid.levels > 1 and not is_spread()
        self._analysis: Analysis | None = None
        self.notes: tuple[str, ...] = ()
        self.factorising_seconds = 0.0

    def _can_factorise(self) -> bool:
        if self._may_switch and self._analysis is None:
            grid = self.multigrid._finest
            self._analysis = analyse(grid)
            needed, spare = (
                predicted_bytes(self._analysis, grid.equation.symmetric),
                spare_memory(self._memory_limit),
            )
            if needed > spare:
                self._may_switch = False
                self.notes = (
                    f"The multigrid converges slowly here. A factorisation would need {format_size(needed)} of "
                    f"memory, and {format_size(spare)} is free.",
                )
        return self._may_switch

    def _is_going_badly(self, history: list[float], entries: int, target: float) -> bool:
        done = len(history) - 1
        if (
            done < _WINDOW
            or done + (remaining := _remaining(history, target)) <= MANY_ITERATIONS
            or not self._can_factorise()
        ):
            return False
        assert self._analysis is not None
        spent, cost = (
            entries * _SECONDS_PER_ENTRY,
            predicted_seconds(self._analysis, self.multigrid._finest.equation.symmetric),
        )
        # CG often speeds up, so an expensive factorisation waits until the iteration has cost a fair part of it.
        return remaining * spent / done > cost and (
            spent > cost / 4 or (done >= MANY_ITERATIONS and spent > cost / 10)
        )

    def iterate(self, rhs: Floats, tolerance: Tolerance, limit: int, guess: Floats | None = None) -> Outcome:
        if not self._may_switch:
            return self.multigrid._iterate(rhs, tolerance, limit, guess)
        first = self.multigrid._iterate(
            rhs,
            tolerance,
            limit,
            guess,
            give_up=lambda history, entries: self._is_going_badly(history, entries, tolerance.rtol),
        )
        # At the round-off floor no method does better.
        matrix, weights = self.multigrid._finest.operator.system, self.multigrid._finest.residual_weights()
        if first.status == "converged" or is_near_floor(matrix, rhs, first.solution, first.residual, weights):
            return first
        if not self._can_factorise():
            return first
        assert self._analysis is not None
        start, old = now(), self.multigrid
        levels = factorised_level(old._finest, self._analysis)
        self.multigrid, self._may_switch = Multigrid(old._finest, levels, old._settings, old._threads), False
        self.factorising_seconds, self._analysis = now() - start, None
        progress = f"had a residual of {first.residual:.0e}" if math.isfinite(first.residual) else "failed"
        self.notes = (
            f"After {first.iterations} iterations the multigrid {progress}, so the system was factorised.",
        )
        second = self.multigrid._iterate(rhs, tolerance, limit)
        return replace(
            second,
            iterations=first.iterations + second.iterations,
            residual_history=(first.residual_history or (1.0,)) + second.residual_history[1:],
            work_units=(first.work_units or 0.0) + (second.work_units or 0.0),
        )
