"""Writing to a process that may have ended."""

import signal
import threading


def survive_broken_pipes() -> None:
    """Make such a write raise `BrokenPipeError`, as it does when Python starts.

    Starting Gmsh in this process undoes that without Python's knowledge, and the write would then kill it in silence.
    """
    if not hasattr(signal, "SIGPIPE") or threading.current_thread() is not threading.main_thread():
        return
    if signal.getsignal(signal.SIGPIPE) == signal.SIG_IGN:
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)
