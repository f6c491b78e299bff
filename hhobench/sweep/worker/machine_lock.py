"""A file lock for each machine and user. Ordinary tasks share it, and an exclusive task holds it alone."""

import platform
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from platformdirs import user_cache_path


def _lock(files: ExitStack, name: str, exclusive: bool, poll: Callable[[], None]) -> None:
    import fcntl

    folder = user_cache_path("hhobench") / "machines"
    folder.mkdir(parents=True, exist_ok=True)
    file = files.enter_context((folder / f"{platform.node()}.{name}").open("a+b"))
    while True:
        try:
            return fcntl.flock(file, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except BlockingIOError:
            poll()
            time.sleep(0.01)


@contextmanager
def machine_lock(exclusive: bool, poll: Callable[[], None]) -> Iterator[bool]:
    """Yields whether the lock is held exclusively. ``poll`` is called while waiting, and may raise."""
    with ExitStack() as held:
        try:
            # Hold the entry lock while waiting for exclusive access, so later tasks cannot starve this one.
            with ExitStack() as entry:
                _lock(entry, "entry", exclusive, poll)
                _lock(held, "tasks", exclusive, poll)
        except (ImportError, OSError):  # The system has no file locks, or the folder cannot be made.
            exclusive = False
        yield exclusive
