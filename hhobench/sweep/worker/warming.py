"""Keeping the cost of being first out of a task's times.

The clock stops while kernels and libraries load. But the first run of any code also builds tables, and is the first
to touch its pages of memory, which can double the time of short work. Such work is done again.
"""

import sys
from collections.abc import Callable, Hashable
from typing import TypeVar

from hhobench.parameters import PARAMETERS
from hhobench.runtime import clock
from hhobench.runtime.kernel_cache import KernelCache
from hhobench.sweep.messages import CaseSpec

Value = TypeVar("Value")
_SHORT = 1.0  # seconds; longer work is never done again
_FEW_PAGES = 100
_most_pages: dict[Hashable, int] = {}  # the most new pages that each kind of work has touched in this process


def kind_of(spec: CaseSpec) -> Hashable:
    """Cases that agree in this run the same code, on the same tables."""
    case = spec.case
    choices = [getattr(case, name) for name, parameter in PARAMETERS.items() if parameter.words]
    words = [choice if isinstance(choice, str) else None for choice in choices]
    return spec.mesh.dimension, case.solver, case.degree, case.coarse_degree, *words


def _pages_touched() -> int:
    if sys.platform == "win32":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt


def _code_loaded() -> tuple[int, int]:
    return KernelCache.requests, len(sys.modules)


def warmed(kind: Hashable, work: Callable[[], Value]) -> Value:
    """The value of ``work``, which times itself. If it was short, and the first of its kind or size, it runs twice."""
    pages, code, start = _pages_touched(), _code_loaded(), clock.now()
    value = work()
    seconds, pages = clock.now() - start, _pages_touched() - pages
    is_first = kind not in _most_pages or pages > 2 * _most_pages[kind] + _FEW_PAGES or code != _code_loaded()
    _most_pages[kind] = max(pages, _most_pages.get(kind, 0))
    if seconds >= _SHORT or not is_first:
        return value
    del value  # Its memory serves the second run.
    with clock.paused():  # The task's timeout counts one run. Times taken within a pause are still right.
        return work()
