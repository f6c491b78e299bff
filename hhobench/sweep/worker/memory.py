"""The peak resident memory of a solve."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_SAMPLE_EVERY = 0.25  # seconds


def children_memory(process: psutil.Process) -> int:
    """The memory of a process's descendants, which some peer solvers start. Finding them takes milliseconds."""
    total = 0
    with suppress(psutil.Error):
        for child in process.children(recursive=True):
            with suppress(psutil.Error):
                total += child.memory_info().rss
    return total


def _own_peak() -> int:
    with suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    if sys.platform == "darwin":  # macOS cannot reset the peak, so earlier tasks count too.
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return int(psutil.Process().memory_info().rss)


@contextmanager
def tracking_peak_memory(include_children: bool) -> Iterator[Callable[[], int]]:
    """Yields a function that gives the peak since entry, in bytes."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # This resets the peak on Linux.
    ended, samples = threading.Event(), [0]

    def sample() -> None:
        while not ended.wait(_SAMPLE_EVERY):
            samples.append(children_memory(psutil.Process()))

    if include_children:
        threading.Thread(target=sample, daemon=True).start()
    try:
        yield lambda: _own_peak() + max(samples)
    finally:
        ended.set()
