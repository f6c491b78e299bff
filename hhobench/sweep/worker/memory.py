"""The peak resident memory of a solve."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_PROCESS = Path("/proc/self")
_SAMPLE_OWN_EVERY, _SAMPLE_CHILDREN_EVERY = 0.01, 0.25  # seconds


def children_memory(process: psutil.Process) -> int:
    """The memory of a process's descendants, which some peer solvers start. Finding them takes milliseconds."""
    total = 0
    with suppress(psutil.Error):
        for child in process.children(recursive=True):
            with suppress(psutil.Error):
                total += child.memory_info().rss
    return total


def _system_peak() -> int:
    """The peak that the system keeps for this process, or 0."""
    with suppress(OSError, IndexError):
        return 1024 * int((_PROCESS / "status").read_text().split("VmHWM:")[1].split()[0])
    if sys.platform == "win32":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _reset_system_peak() -> bool:
    """Only Linux can, and not in every container."""
    with suppress(OSError):
        return bool((_PROCESS / "clear_refs").write_text("5"))
    return False


@contextmanager
def tracking_peak_memory(include_children: bool) -> Iterator[Callable[[], int]]:
    """Yields a function that gives the peak since entry, in bytes.

    The system's peak is exact if it was reset or has risen. Otherwise it is an earlier task's, and samples serve.
    """
    process, ended = psutil.Process(), threading.Event()
    earlier_peak = 0 if _reset_system_peak() else _system_peak()
    sampled = {"own": 0, "children": 0}

    def sample(whose: str, measure: Callable[[], int], interval: float) -> None:
        while not ended.wait(interval):
            sampled[whose] = max(sampled[whose], measure())

    def resident() -> int:
        return int(process.memory_info().rss)

    def peak() -> int:
        exact = _system_peak()
        return (exact if exact > earlier_peak else max(sampled["own"], resident())) + sampled["children"]

    if earlier_peak or not _system_peak():
        threading.Thread(target=sample, args=("own", resident, _SAMPLE_OWN_EVERY), daemon=True).start()
    if include_children:
        arguments = "children", lambda: children_memory(process), _SAMPLE_CHILDREN_EVERY
        threading.Thread(target=sample, args=arguments, daemon=True).start()
    try:
        yield peak
    finally:
        ended.set()
