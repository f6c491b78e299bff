"""What the user is told, on standard error, while kernels are compiled."""

import sys
from collections.abc import Callable
from time import monotonic
from typing import NamedTuple

_LINE_EVERY = 5  # seconds


class Compiling(NamedTuple):
    kernel: str
    file: str  # in the cache; a kernel has one for each set of argument types


class NotKept(NamedTuple):
    folder: str
    cause: str


def _say(text: str) -> None:
    print(f"hhobench: {text}", file=sys.stderr, flush=True)


class Reporter:
    """Announces the first kernel, and then gives a line every few seconds."""

    def __init__(self, announce: bool = True) -> None:
        self.kernels: set[Compiling] = set()
        self._unwritable: set[str] = set()
        self._last_line = None if announce else monotonic()

    def __call__(self, event: Compiling | NotKept) -> None:
        if isinstance(event, NotKept):
            if event.folder not in self._unwritable:
                self._unwritable.add(event.folder)
                _say(
                    f"cannot keep kernels in {event.folder} ({event.cause}), so each run compiles them again. "
                    "Set HHOBENCH_CACHE to a folder that can be written."
                )
            return
        self.kernels.add(event)
        if self._last_line is None:
            _say("compiling kernels; they are kept for later runs. 'hhobench compile' does this ahead.")
        elif monotonic() - self._last_line >= _LINE_EVERY:
            _say(f"compiling kernel {len(self.kernels)}: {event.kernel.removeprefix('hhobench.')}")
        else:
            return
        self._last_line = monotonic()


# A child process replaces this, to pass its events to its parent, which reports once for all its children.
report: Callable[[Compiling | NotKept], None] = Reporter()
