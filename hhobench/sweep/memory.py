"""The peak resident memory of a solve."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_SAMPLE_EVERY = 0.25  # seconds


def helpers_memory(process: psutil.Process) -> int:
    """Of the processes that this one started, as some peer solvers do. Finding them takes milliseconds."""
    total = 0
    with suppress(psutil.Error):
        for helper in process.children(recursive=True):
            with suppress(psutil.Error):
                total += helper.memory_info().rss
    return total


def _own_peak() -> int:
    with suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    if sys.platform == "darwin":  # It cannot be reset there, so earlier tasks count too.
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return int(psutil.Process().memory_info().rss)


@contextmanager
def watching_memory(helpers_too: bool) -> Iterator[Callable[[], int]]:
    """Yields a function that gives the peak since entry, in bytes."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
    ended, samples = threading.Event(), [0]

    def sample() -> None:
        while not ended.wait(_SAMPLE_EVERY):
            samples.append(helpers_memory(psutil.Process()))

    if helpers_too:
        threading.Thread(target=sample, daemon=True).start()
    try:
        yield lambda: _own_peak() + max(samples)
    finally:
        ended.set()
