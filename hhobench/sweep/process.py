"""The process in which a Dask worker runs its jobs.

Compiled kernels cannot be interrupted. In a process of their own, a time-out, a crash or a want of memory
ends one job, and neither the worker nor its other tasks, whatever kind of cluster it is in.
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

from hhobench.sweep.jobs import Receipt
from hhobench.sweep.memory import helpers_memory

# Ctrl-C is the driver's to handle. The package is found as the parent found it.
_START = (
    "import json, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "sys.path[:] = json.loads(sys.argv[1]); from hhobench.sweep.runner import serve; serve(sys.argv[2])"
)
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_POLL = 0.05  # seconds


class Died(Exception):
    """The process ended before its job did."""


class Process:
    def __init__(self, token: str) -> None:
        self.token = token
        self.holds: frozenset[str] = frozenset()  # the artefacts of its last job
        self.idle_since = time.monotonic()
        self._scratch = tempfile.mkdtemp(prefix="hhobench-")  # so that a killed job leaves no files
        self._helpers, self._helpers_seen = 0, time.monotonic()
        environment = os.environ | dict.fromkeys(_ONE_THREAD, "1") | {"TMPDIR": self._scratch}
        environment.pop("MALLOC_TRIM_THRESHOLD_", None)  # the nanny's; it slows every allocation
        self._child = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-c",
                _START,
                json.dumps([str(entry) for entry in sys.path]),
                self._scratch,
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
        )
        self._facts = psutil.Process(self._child.pid)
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
        if time.monotonic() - self._helpers_seen > 1:
            self._helpers, self._helpers_seen = helpers_memory(self._facts), time.monotonic()
        with suppress(psutil.Error):
            return int(self._facts.memory_info().rss) + self._helpers
        return 0

    def close(self) -> None:
        with suppress(psutil.Error):
            for helper in self._facts.children(recursive=True):  # as a peer solver may start
                helper.kill()
        self._child.kill()
        self._child.wait()
        shutil.rmtree(self._scratch, ignore_errors=True)
        assert self._child.stdin
        with suppress(OSError):
            self._child.stdin.close()

    def ask(self, request: Any, timeout: float | None, watch: Callable[[], None]) -> Receipt:
        """Send a request and await its receipt. ``watch`` is called meanwhile, and may raise."""
        assert self._child.stdin
        with suppress(OSError, ValueError):  # a dead process is noticed below
            self._child.stdin.write(pickle.dumps(request))
            self._child.stdin.flush()
        # The process says when its clock runs, so that starting and compiling do not count.
        running, spent, last = False, 0.0, time.monotonic()
        while True:
            try:
                message = self._messages.get(timeout=_POLL)
            except queue.Empty:
                message = running
            if isinstance(message, Receipt):
                return message
            if message is None:
                raise Died(self._ending())
            now = time.monotonic()
            running, spent, last = message, spent + running * (now - last), now
            if timeout is not None and spent > timeout:
                raise TimeoutError
            watch()

    def _ending(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(5)
        self.close()
        code = self._child.returncode
        if code >= 0:
            return f"its worker process died with exit code {code}"
        hint = ", as when the machine runs out of memory" if -code == signal.SIGKILL else ""
        return f"its worker process died of signal {-code} ({signal.strsignal(-code)}){hint}"
