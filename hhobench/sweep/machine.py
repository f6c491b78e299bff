"""A lock on the machine that all of a user's tasks share, and that a timed task holds alone."""

import platform
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from platformdirs import user_cache_path


def _lock(files: ExitStack, name: str, alone: bool, check: Callable[[], None]) -> None:
    import fcntl

    folder = user_cache_path("hhobench") / "machines"
    folder.mkdir(parents=True, exist_ok=True)
    file = files.enter_context((folder / f"{platform.node()}.{name}").open("a+b"))
    while True:
        try:
            return fcntl.flock(file, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except BlockingIOError:
            check()
            time.sleep(0.01)


@contextmanager
def holding_machine(alone: bool, check: Callable[[], None]) -> Iterator[bool]:
    """Yields whether the machine is held alone. ``check`` is called while waiting, and may raise."""
    with ExitStack() as held:
        try:
            # A task that waits to be alone keeps the door shut, or later tasks would starve it.
            with ExitStack() as door:
                _lock(door, "door", alone, check)
                _lock(held, "room", alone, check)
        except (ImportError, OSError):  # no locks on this system, or no folder for them
            alone = False
        yield alone
