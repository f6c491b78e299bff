"""The default solver's iteration, which takes a sturdier method if the multigrid is going badly."""

import math
from dataclasses import replace

import numpy as np

from hhobench.linalg.direct.analysis import Analysis
from hhobench.linalg.krylov import TOO_SLOW
from hhobench.linalg.stopping import Tolerance, is_near_floor
from hhobench.multigrid.api import Multigrid, Outcome
from hhobench.multigrid.cycles import factorised_level
from hhobench.multigrid.factorising import analyse, predicted_bytes, predicted_seconds
from hhobench.multigrid.settings import ONE_SIDED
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


def _is_slow(history: list[float], target: float) -> bool:
    done = len(history) - 1
    return done >= _WINDOW and done + _remaining(history, target) > MANY_ITERATIONS


def _joined(first: Outcome, second: Outcome) -> Outcome:
    return replace(
        second,
        iterations=first.iterations + second.iterations,
        residual_history=(first.residual_history or (1.0,)) + second.residual_history[1:],
        work_units=second.work_units and (first.work_units or 0.0) + second.work_units,
    )


def _progress(outcome: Outcome) -> str:
    return f"had a residual of {outcome.residual:.0e}" if math.isfinite(outcome.residual) else "failed"


class Fallback:
    """With ``may_switch``, a factorisation that fits in memory may take the multigrid's place.

    Before that, with ``may_symmetrise``, the V-cycle may take the place of a one-sided cycle. CG then speeds up as it
    finds the few slow modes that a high contrast leaves, which flexible CG does not.
    """

    def __init__(self, multigrid: Multigrid, may_switch: bool, may_symmetrise: bool) -> None:
        self._may_symmetrise = (
            may_symmetrise and multigrid.levels > 1 and multigrid._settings.cycle in ONE_SIDED
        )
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
                self.notes += (
                    f"The multigrid converges slowly here. A factorisation would need {format_size(needed)} of "
                    f"memory, and {format_size(spare)} is free.",
                )
        return self._may_switch

    def _is_going_badly(self, history: list[float], entries: int, target: float) -> bool:
        if not (_is_slow(history, target) and self._can_factorise()):
            return False
        done, remaining = len(history) - 1, _remaining(history, target)
        assert self._analysis is not None
        spent, cost = (
            entries * _SECONDS_PER_ENTRY,
            predicted_seconds(self._analysis, self.multigrid._finest.equation.symmetric),
        )
        # CG often speeds up, so an expensive factorisation waits until the iteration has cost a fair part of it.
        return remaining * spent / done > cost and (
            spent > cost / 4 or (done >= MANY_ITERATIONS and spent > cost / 10)
        )

    def _is_final(self, outcome: Outcome, rhs: Floats) -> bool:
        """At the round-off floor no method does better."""
        grid = self.multigrid._finest
        return outcome.status == "converged" or is_near_floor(
            grid.operator.system, rhs, outcome.solution, outcome.residual, grid.residual_weights()
        )

    def _by_cycles(self, rhs: Floats, tolerance: Tolerance, limit: int, guess: Floats | None) -> Outcome:
        def give_up(history: list[float], entries: int) -> bool:
            if self._may_symmetrise:
                return _is_slow(history, tolerance.rtol)
            return self._is_going_badly(history, entries, tolerance.rtol)

        first = self.multigrid._iterate(rhs, tolerance, limit, guess, give_up)
        if not self._may_symmetrise or first.reason != TOO_SLOW or self._is_final(first, rhs):
            return first
        cycle = self.multigrid._settings.cycle
        self.multigrid, self._may_symmetrise = self.multigrid._symmetrised(), False
        self.notes = (
            f"After {first.iterations} iterations the {cycle} cycle {_progress(first)}, so the V-cycle took over.",
        )
        return _joined(first, self._by_cycles(rhs, tolerance, limit - first.iterations, first.solution))

    def iterate(self, rhs: Floats, tolerance: Tolerance, limit: int, guess: Floats | None = None) -> Outcome:
        first = self._by_cycles(rhs, tolerance, limit, guess)
        if not self._may_switch or self._is_final(first, rhs) or not self._can_factorise():
            return first
        assert self._analysis is not None
        start, old = now(), self.multigrid
        levels = factorised_level(old._finest, self._analysis)
        self.multigrid = Multigrid(old._finest, levels, old._settings, old._threads)
        self._may_switch = self._may_symmetrise = False
        self.factorising_seconds, self._analysis = now() - start, None
        self.notes = (
            f"After {first.iterations} iterations the multigrid {_progress(first)}, so the system was factorised.",
        )
        return _joined(first, self.multigrid._iterate(rhs, tolerance, limit))
