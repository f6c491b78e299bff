"""The worker's side of a child process, in which its tasks run. `child` is the other side.

A compiled kernel cannot be interrupted in a thread. With a process for each task, a timeout, a crash or a lack of
memory ends only that task, on any kind of cluster.
"""

import json
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psutil

from hhobench.runtime import progress
from hhobench.sweep.messages import TaskResult
from hhobench.sweep.worker.memory import children_memory

# The child ignores Ctrl-C, which the driver handles, and imports hhobench from the parent's sys.path.
_START = (
    "import json, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "sys.path[:] = json.loads(sys.argv[1]); from hhobench.sweep.worker.child import serve; serve(sys.argv[2])"
)
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_POLL = 0.05  # seconds


class ProcessDied(Exception):
    """The process ended before its task did."""


class ChildProcess:
    def __init__(self, run_id: str) -> None:
        self.run_id = run_id
        self.cached: frozenset[str] = frozenset()  # the artefacts of its last task
        self._scratch = tempfile.mkdtemp(prefix="hhobench-")  # so that a killed task leaves no files
        self._children_memory, self._measured_at = 0, time.monotonic()
        environment = os.environ | dict.fromkeys(_ONE_THREAD, "1") | {"TMPDIR": self._scratch}
        environment.pop("MALLOC_TRIM_THRESHOLD_", None)  # Dask's nanny sets it, and it slows allocation.
        command = [sys.executable, "-P", "-c", _START, json.dumps(list(map(str, sys.path))), self._scratch]
        self._child = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
        )
        self._psutil = psutil.Process(self._child.pid)
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True, name="hhobench-listen").start()

    def _listen(self) -> None:
        assert self._child.stdout
        with suppress(EOFError, OSError, pickle.UnpicklingError), self._child.stdout as pipe:
            while True:
                self._messages.put(pickle.load(pipe))
        self._messages.put(None)

    @property
    def alive(self) -> bool:
        return self._child.poll() is None

    def memory(self) -> int:
        """Resident bytes. Its descendants are included, but measured at most once a second."""
        if time.monotonic() - self._measured_at > 1:
            self._children_memory, self._measured_at = children_memory(self._psutil), time.monotonic()
        with suppress(psutil.Error):
            return int(self._psutil.memory_info().rss) + self._children_memory
        return 0

    def close(self) -> None:
        with suppress(psutil.Error):
            for descendant in self._psutil.children(recursive=True):  # A peer solver may have started some.
                descendant.kill()
        self._child.kill()
        self._child.wait()
        shutil.rmtree(self._scratch, ignore_errors=True)
        assert self._child.stdin
        with suppress(OSError):
            self._child.stdin.close()

    def request(self, request: Any, timeout: float | None, poll: Callable[[], None]) -> TaskResult:
        """Send a request and wait for its result. ``poll`` is called meanwhile, and may raise."""
        assert self._child.stdin
        with suppress(OSError, ValueError):  # A dead process is noticed below.
            self._child.stdin.write(pickle.dumps(request))
            self._child.stdin.flush()
        # The child sends True or False as its clock starts or stops, so start-up and compiling do not count.
        running, spent, last = False, 0.0, time.monotonic()
        while True:
            try:
                message = self._messages.get(timeout=_POLL)
            except queue.Empty:
                message = running
            if isinstance(message, TaskResult):
                return message
            if message is None:
                raise ProcessDied(self._cause_of_death())
            if isinstance(message, progress.Compiling | progress.NotKept):
                progress.report(message)
                message = running
            now = time.monotonic()
            running, spent, last = message, spent + running * (now - last), now
            if timeout is not None and spent > timeout:
                raise TimeoutError
            poll()

    def _cause_of_death(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(5)
        self.close()
        code = self._child.returncode
        if code >= 0:
            return f"its worker process died with exit code {code}"
        hint = ", as when the machine runs out of memory" if -code == signal.SIGKILL else ""
        return f"its worker process died of signal {-code} ({signal.strsignal(-code)}){hint}"
